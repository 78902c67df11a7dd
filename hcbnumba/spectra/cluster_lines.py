"""The spectra of the infinite lattice, from the correlations of a few tori for each part of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Complex, Real, Shape
from ..base.numerics import FWHM_PER_SIGMA, logistic, smooth_step
from ..clusters.correlations import Correlations, Plan
from ..clusters.memory import Interpolated
from ..lattice.growth import mesh_for_length, smooth_size
from ..lattice.network import Network
from ..lattice.parts import Part, connected_parts
from ..model import Conditions, SpinModel

#: A Gaussian of standard deviation sigma needs times up to this over sigma.
LONGEST_TIME = 3.4
TRUNCATION = float(np.exp(-(LONGEST_TIME**2) / 2))
#: The Fermi function reaches this far in time, over T; but it gets at most so many longest times.
_THERMAL_TIME, _MOST_CONTINUED = 3.0, 6
_FEWEST_CONTINUED = 24
#: By dimension: a torus counts with this power of its size. In a plane its shape matters as much as that.
_SIZE_POWERS = (0, 10, 4, 4)
#: The variance of the mean over tori is that of one torus times (the sum of squared shares + this).
_COMMON_ERROR = 0.6
#: The error from cutting the memory off is estimated by cutting it this much earlier.
_EARLIER = 0.7
_MESH_LENGTH = 16
_SAMPLED, _IRRATIONAL = 16, np.array([0.7548777, 0.5698403, 0.4142136])
_BATCH = 2**21

#: From true energies (x,) to the matrix (x, n) that takes a weight at each to what is shown.
Kernel = Callable[[Real], Real]
Mixture = list[tuple[Part, float, Interpolated]]


def energy_unit(model: SpinModel, at: Conditions) -> float:
    return model.largest_coupling or at.T


def scaled_parts(model: SpinModel, at: Conditions) -> list[Part]:
    """With couplings in units of ``energy_unit``."""
    unit = energy_unit(model, at)
    return [
        part._replace(
            network=Network(
                part.sites.size, part.network.ends, part.network.offsets, part.network.couplings / unit
            )
        )
        for part in connected_parts(model)
    ]


def needed_times(resolution: float, step: float) -> int:
    """For a FWHM and a step in reciprocal units."""
    return max(_FEWEST_CONTINUED, int(LONGEST_TIME * FWHM_PER_SIGMA / (resolution * step)) + 2)


def gaussians(omega: Real, widths: Callable[[Real], Any]) -> Kernel:
    """``widths`` gives the FWHM at each true energy."""

    def kernel(x: Real) -> Real:
        sigma = np.reshape(widths(x), (-1, 1)) / FWHM_PER_SIGMA
        return np.exp(-0.5 * ((omega - x[:, None]) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)

    return kernel


@dataclass(frozen=True, eq=False)
class ClusterLines:
    """It holds the spectra K of anticommutators, from which Fermi functions give the rest in detailed
    balance.
    """

    model: SpinModel
    at: Conditions  #: with h >= 0
    reversed: bool  #: whether the user's field is -h
    resolution: float
    step: float  #: of time, in the inverse of ``energy_unit``
    tori: Sequence[Sequence[Correlations]]  #: for each part
    plans: Sequence[Sequence[Plan]] = ()  #: behind ``tori``, unless they are from a file

    def with_band_of(self, model: SpinModel, at: Conditions) -> "ClusterLines":
        """The same memory on the bare band of a similar model."""
        moved = replace(self, model=model, at=model.time_reversed(at) if self.reversed else at)
        parts = {tuple(part.sites): part for part in scaled_parts(model, moved.at)}
        same = [parts.get(tuple(part.sites)) for part, _, _ in self._mixture]
        if any(
            new is None or not np.array_equal(new.basis, old.basis)
            for new, (old, _, _) in zip(same, self._mixture, strict=True)
        ):
            raise ValueError("the models differ in which spins they couple")
        vars(moved)["_mixture"] = [
            (part, *rest) for part, (_, *rest) in zip(same, self._mixture, strict=True)
        ]
        return moved

    @property
    def kmesh(self) -> Shape:
        return mesh_for_length(self.model, _MESH_LENGTH)

    def _mix(self, share_of_times: float) -> Mixture:
        unit, mixture = energy_unit(self.model, self.at), []
        needed = needed_times(self.resolution / unit, self.step)
        for part, tori in zip(scaled_parts(self.model, self.at), self.tori, strict=True):
            sizes = np.array([float(one.torus.cells) ** _SIZE_POWERS[part.network.dim] for one in tori])
            mixture += [
                (part, share, Interpolated(one, self.at.T / unit, self.step, needed, share_of_times))
                for share, one in zip(sizes / sizes.sum(), tori, strict=True)
            ]
        return mixture

    @cached_property
    def _mixture(self) -> Mixture:
        return self._mix(1.0)

    @cached_property
    def _rough_mixture(self) -> Mixture:
        return self._mix(_EARLIER)

    @cached_property
    def _taper(self) -> Real:
        """Over all times: 1 for those that the resolution needs, then fading over those that the Fermi
        function adds.
        """
        step = self.step / energy_unit(self.model, self.at)
        known = needed_times(self.resolution, step)
        more = int(
            np.clip(
                _THERMAL_TIME / (self.at.T * step),
                _FEWEST_CONTINUED,
                _MOST_CONTINUED * known + _FEWEST_CONTINUED,
            )
        )
        return np.r_[0.5, np.ones(known - 1), 1 - smooth_step(np.arange(more) / more)]

    def _grid(self, longitudinal: bool) -> tuple[Real, Complex]:
        """Energies (x,) on which sums are exact, and the matrix (times, x) whose real part gives their
        weights.
        """
        step, count = self.step / energy_unit(self.model, self.at), smooth_size(2.5 * self._taper.size)
        centre = 0.0 if longitudinal else -float(self.model.per_site(self.model.interactions).mean())
        x = centre + 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(count, step))
        matrix = np.exp(1j * step * np.outer(np.arange(self._taper.size), x)) * (
            2 * self._taper[:, None] / count
        )
        return (x, matrix) if longitudinal else ((x + self.at.h) * (-1 if self.reversed else 1), matrix)

    def energies(self, longitudinal: bool = False) -> Real:
        """The true energies that can have weight."""
        return self._grid(longitudinal)[0]

    def transform(
        self,
        fractional: Real,
        kernel: Kernel,
        *,
        longitudinal: bool = False,
        matrix: bool = False,
        mixture: Mixture | None = None,
    ) -> NDArray[Any]:
        """sum_x K(k, x) kernel(x) at momenta (..., dim): (..., n), or (..., n, sites, sites) for the
        ``matrix``.
        """
        model, (x, to_weights), times = self.model, self._grid(longitudinal), self._taper.size
        flat, sites, folded = fractional.reshape(-1, model.dim), model.site_count, to_weights @ kernel(x)
        flat = -flat if longitudinal and self.reversed else flat
        results = []
        for k in np.array_split(flat, 1 + len(flat) * times * 16 * sites**2 // _BATCH):
            probes = (
                np.eye(sites) + 0 * k[:, :1, None]
                if matrix
                else np.exp(2j * np.pi * k @ model.sites.T)[..., None] / np.sqrt(sites)
            )
            total = np.zeros((len(k), times, probes.shape[-1], probes.shape[-1]), complex)
            for part, share, torus in (mixture or self._mixture) if len(k) else ():
                own, vectors = (
                    k @ part.basis.T,
                    probes[:, part.sites] * np.exp(2j * np.pi * k @ part.shifts.T)[..., None],
                )
                if longitudinal:
                    total[..., 0, 0] += share * torus.longitudinal(own, vectors[..., 0], times)
                else:
                    total += share * torus.transverse(own, vectors, times, part.network)
            half = np.moveaxis(np.tensordot(total, folded, (1, 0)), -1, 1)
            results.append((half + half.conj().swapaxes(-1, -2)) / 2 if matrix else half[..., 0, 0].real)
        return np.concatenate(results).reshape(*fractional.shape[:-1], *results[0].shape[1:])

    def branch(
        self,
        fractional: Real,
        kernel: Kernel,
        sign: int,
        *,
        longitudinal: bool = False,
        mixture: Mixture | None = None,
    ) -> Real:
        """One branch of the structure factor at k, as in ``structure_factor``; S^zz has only +1."""

        def thermal(x: Real) -> Real:
            return logistic(sign * x / self.at.T)[:, None] * kernel(sign * x)

        return np.maximum(
            self.transform(-sign * fractional, thermal, longitudinal=longitudinal, mixture=mixture), 0.0
        )

    def structure_factor(
        self, fractional: Real, kernel: Kernel, longitudinal: bool, mixture: Mixture | None = None
    ) -> Real:
        """S^zz or S^xx"""
        signs = (1,) if longitudinal else (1, -1)
        branches = [
            self.branch(fractional, kernel, sign, longitudinal=longitudinal, mixture=mixture)
            for sign in signs
        ]
        return np.sum(branches, axis=0) / len(signs) ** 2

    def frequencies(self, low: float, high: float) -> Real:
        """A grid that resolves the Gaussian."""
        step = self.resolution / FWHM_PER_SIGMA / 2
        return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        """The larger of those at k and -k, since the sign of k is a matter of convention."""
        reach = np.abs(self.energies(longitudinal)).max()
        omega = self.frequencies(-reach, reach)
        omega = omega[
            np.abs(np.abs(omega)[:, None] - np.abs(self.energies(longitudinal))).min(axis=1)
            < 2 * self.resolution
        ]
        kernel = gaussians(omega, lambda _: self.resolution)
        both = np.array([fractional, -fractional])
        each = [
            self.structure_factor(both, kernel, longitudinal, [(part, 1.0, torus)])
            for part, _, torus in self._mixture
        ]
        shares = np.array([share for _, share, _ in self._mixture])
        best = np.tensordot(shares, each, 1)

        def distance(change: Real) -> Real:
            return np.abs(change).sum(axis=-1) / (best.sum(axis=-1) + 1e-300)

        scatter = np.zeros(both.shape[:-1])
        for first in {part.sites[0] for part, _, _ in self._mixture}:
            own = np.flatnonzero([part.sites[0] == first for part, _, _ in self._mixture])
            spectra, weights = np.take(each, own, axis=0), shares[own]
            squares, overlap = distance(spectra - np.tensordot(weights, spectra, 1)) ** 2, weights @ weights
            scatter += np.sqrt(
                np.tensordot(weights, squares, 1) / (1 - overlap + 1e-12) * (overlap + _COMMON_ERROR)
            )
        cut = distance(self.structure_factor(both, kernel, longitudinal, self._rough_mixture) - best)
        # S^zz comes from the magnons alone, of which the last sectors hold more than their share.
        dropped = max(max(tori, key=lambda one: one.torus.cells).dropped for tori in self.tori) * (
            1 + 2 * longitudinal
        )
        total = np.sqrt(scatter**2 + cut**2 + dropped**2 + TRUNCATION**2)
        return np.minimum(total.max(axis=0), 2.0)

    @cached_property
    def sampled_uncertainty(self) -> Real:
        """Of S^xx, at the bottom of the band and at momenta that are spread over two zones."""
        spread = 2 * (np.outer(np.arange(1, _SAMPLED), _IRRATIONAL[: self.model.dim]) % 1)
        return self.uncertainty(np.vstack([self.model.fractional(self.model.band_minimum.k), spread]), False)
