"""The spectra of the infinite lattice, from the correlations of a few tori for each part of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Complex, Real, from_parts, to_parts
from ...base.errors import ConvergenceError
from ...base.numerics import FWHM_PER_SIGMA, logistic, smooth_step
from ...base.units import labels
from ...interface.line_spectra import LineSpectra, Transverse
from ...interface.spectra import Channel, Energies, Stored
from ...lattice.growth import smooth_size
from ...lattice.network import Network
from ...lattice.parts import Part, connected_parts
from ...lattice.tori import Torus
from ...model import Conditions, SpinModel
from .correlations import Correlations, TorusPlan
from .memory import Interpolated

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
#: The distance of two line shapes of equal weight that do not overlap.
_NOTHING_KNOWN = 2.0

Mixture = list[tuple[Part, float, Interpolated]]


def coupling_scale(model: SpinModel, at: Conditions) -> float:
    return model.largest_coupling or at.T


def scaled_parts(model: SpinModel, at: Conditions) -> list[Part]:
    """With couplings in units of ``coupling_scale``."""
    unit = coupling_scale(model, at)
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


@dataclass(frozen=True, eq=False)
class ClusterLines(LineSpectra):
    """It holds anticommutators, from whose spectra Fermi functions give the rest in detailed balance."""

    step: float  #: of time, in the inverse of ``coupling_scale``
    tori: Sequence[Sequence[Correlations]]  #: for each part
    plans: Sequence[Sequence[TorusPlan]] = ()  #: behind ``tori``, unless they are from a file

    def _with(self, mixture: Mixture, **changes: Any) -> "ClusterLines":
        changed = replace(self, **changes)
        vars(changed)["_mixture"] = mixture
        return changed

    def with_band_of(self, model: SpinModel, at: Conditions) -> "ClusterLines":
        """The same memory on the bare band of a similar model."""
        parts = {tuple(part.sites): part for part in scaled_parts(model, at)}
        mixture = []
        for old, share, torus in self._mixture:
            new = parts.get(tuple(old.sites))
            if new is None or not np.array_equal(new.basis, old.basis):
                raise ValueError("the models differ in which spins they couple")
            mixture.append((new, share, torus))
        return self._with(mixture, model=model, at=at)

    def _mix(self, share_of_times: float) -> Mixture:
        unit = coupling_scale(self.model, self.at)
        needed = needed_times(self.resolution / unit, self.step)
        mixture = []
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
    def _cut_earlier(self) -> "ClusterLines":
        return self._with(self._mix(_EARLIER))

    @cached_property
    def _taper(self) -> Real:
        """1 for the times that the resolution needs, then fading over those that the Fermi function adds."""
        step = self.step / coupling_scale(self.model, self.at)
        known = needed_times(self.resolution, step)
        most = _MOST_CONTINUED * known + _FEWEST_CONTINUED
        more = int(np.clip(_THERMAL_TIME / (self.at.T * step), _FEWEST_CONTINUED, most))
        return np.r_[0.5, np.ones(known - 1), 1 - smooth_step(np.arange(more) / more)]

    def _spectrum(self, series: Complex, centre: float) -> tuple[Real, Real]:
        """Energies (x,) around ``centre`` on which sums are exact, and the weights (m, x) of series
        in time.
        """
        from scipy import fft

        step = self.step / coupling_scale(self.model, self.at)
        count = smooth_size(2.5 * self._taper.size)
        tapered = series * (2 * self._taper * np.exp(1j * centre * step * np.arange(self._taper.size)))
        return centre + 2 * np.pi * fft.fftfreq(count, step), fft.ifft(tapered, count).real

    def _series(self, fractional: Real, probes: Complex, longitudinal: bool) -> Complex:
        times = self._taper.size
        total = np.zeros((len(fractional), times), complex)
        with np.errstate(all="ignore"):  # a series that blows up is refused with the reason
            for part, share, torus in self._mixture:
                own = fractional @ part.basis.T
                vectors = probes[:, part.sites] * np.exp(2j * np.pi * fractional @ part.shifts.T)
                if longitudinal:
                    total += share * torus.longitudinal(own, vectors, times)
                else:
                    total += share * torus.transverse(own, vectors[..., None], times, part.network)[..., 0, 0]
        return total

    def transverse(self, fractional: Real, probes: Complex) -> Transverse:
        centre = -float(self.model.per_site(self.model.interactions).mean())
        energies, weights = self._spectrum(self._series(fractional, probes, False), centre)
        energies += self.at.h
        return Transverse(
            energies, weights * logistic(energies / self.at.T), weights * logistic(-energies / self.at.T)
        )

    def longitudinal(self, fractional: Real, probes: Complex) -> tuple[Real, Real]:
        energies, weights = self._spectrum(self._series(fractional, probes, True), 0.0)
        return energies, weights * logistic(energies / self.at.T)

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        """The larger of those at k and -k, since the sign of k is a matter of convention."""
        channels = [Channel.LONGITUDINAL] if longitudinal else [Channel.CREATION, Channel.REMOVAL]
        origin = np.zeros((1, self.model.dim))
        reach = np.abs(self._with([]).weights(channels[0], origin)[0])
        omega = self.frequencies(-reach.max(), reach.max())
        omega = omega[np.abs(np.abs(omega)[:, None] - reach).min(axis=1) < 2 * self.resolution]
        both = np.array([fractional, -fractional])

        def shape(lines: ClusterLines) -> Real:
            return np.sum([lines.evaluate(channel, both, Energies(omega)) for channel in channels], axis=0)

        try:
            each = [shape(self._with([(part, 1.0, torus)])) for part, _, torus in self._mixture]
            rough = shape(self._cut_earlier)
        except ConvergenceError:
            return np.full(fractional.shape[:-1], _NOTHING_KNOWN)
        shares = np.array([share for _, share, _ in self._mixture])
        best = np.tensordot(shares, each, 1)

        def distance(change: Real) -> Real:
            return np.abs(change).sum(axis=-1) / (best.sum(axis=-1) + 1e-300)

        scatter = np.zeros(both.shape[:-1])
        for first in {part.sites[0] for part, _, _ in self._mixture}:
            own = np.flatnonzero([part.sites[0] == first for part, _, _ in self._mixture])
            spectra = np.take(each, own, axis=0)
            weights = shares[own]
            squares = distance(spectra - np.tensordot(weights, spectra, 1)) ** 2
            overlap = weights @ weights
            scatter += np.sqrt(
                np.tensordot(weights, squares, 1) / (1 - overlap + 1e-12) * (overlap + _COMMON_ERROR)
            )
        dropped = max(max(tori, key=lambda one: one.torus.cells).dropped for tori in self.tori)
        if (
            longitudinal
        ):  # it comes from the magnons alone, of which the last sectors hold more than their share
            dropped *= 3
        total = np.sqrt(scatter**2 + distance(rough - best) ** 2 + dropped**2 + TRUNCATION**2)
        return np.minimum(total.max(axis=0), _NOTHING_KNOWN)

    def summary(self, solved: Any) -> dict[str, str]:
        spins = sorted({one.torus.spins for tori in self.tori for one in tori})
        return super().summary(solved) | {"tori": f"{', '.join(map(str, spins))} spins"}

    def store(self) -> Stored:
        variables = {}
        described: list[dict[str, Any]] = []
        for part, one in ((part, one) for part, tori in enumerate(self.tori) for one in tori):
            number = len(described)
            axes = [*(f"{name}_{number}" for name in ("cell", "time", "i", "j")), "part"]
            for name, dims in (("transverse", ["twist", *axes]), ("longitudinal", axes)):
                variables[f"{name}_{number}"] = (
                    dims,
                    to_parts(getattr(one, name)),
                    labels("1", f"{name} correlation"),
                )
            arrays = {"periods": one.periods.tolist(), "twists": one.twists.tolist()}
            described.append(
                {"part": part, "generator": one.torus.generator, "dropped": one.dropped, **arrays}
            )
        return variables, {"resolution": self.resolution, "step": self.step, "tori": described}


def load_lines(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> ClusterLines:
    parts = scaled_parts(model, at)
    tori: list[list[Correlations]] = [[] for _ in parts]
    for number, entry in enumerate(solver["tori"]):
        transverse, longitudinal = (
            from_parts(stored[f"{name}_{number}"]) for name in ("transverse", "longitudinal")
        )
        network = parts[entry["part"]].network
        torus = Torus(network, len(longitudinal), tuple(entry["generator"]))
        periods = np.array(entry["periods"], np.int64).reshape(network.dim, network.dim)
        twists = np.array(entry["twists"], float)
        tori[entry["part"]].append(
            Correlations(torus, periods, twists, transverse, longitudinal, float(entry["dropped"]))
        )
    return ClusterLines(model, at, float(solver["resolution"]), float(solver["step"]), tori)
