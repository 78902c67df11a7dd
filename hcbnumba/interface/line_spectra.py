"""``Spectra`` for every method whose spectrum is a list of lines, known at some resolution."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Complex, Real, Shape
from ..base.errors import ValidityWarning, warn_accuracy
from ..base.numerics import FWHM_PER_SIGMA
from ..base.units import percent, unit_names, with_unit
from ..lattice.band import mesh_points
from ..lattice.growth import mesh_for_length
from ..model import Conditions, SpinModel
from ..model.spin_model import describe
from .point import Point
from .spectra import (
    Broadened,
    Channel,
    Energies,
    Solved,
    Spectra,
    Stored,
    Widths,
    checked,
    short_repr,
    site_entries,
    unphysical,
)

#: A function from true energies (x,) to the matrix (x, n) that turns a weight at each into what is shown.
Kernel = Callable[[Real], Real]

#: The length of the mesh of ``Solution.A``, in cells along the longest axis.
_MESH_LENGTH = 16
_MOST_FREQUENCIES = 2**14
#: The finest resolution that may be asked for, over that of the solution. It allows for rounding.
_ROUNDING = 0.999
#: Ringing makes the absolute sum of the weights exceed their sum. A series that diverged exceeds this ratio.
_MOST_RINGING = 8.0
#: A smaller weight counts as none. The whole weight of a spin is 1.
_NEGLIGIBLE = 2e-2
#: A line with a smaller weight is not drawn.
_UNSEEN = 1e-15
#: The number of momenta at which the typical uncertainty is sampled.
_SAMPLED_MOMENTA = 16
#: These steps spread them evenly.
_IRRATIONAL_STEPS = np.array([0.7548777, 0.5698403, 0.4142136])
#: A momentum with less than this fraction of the usual weight is skipped, as its relative error says little.
_DARK = 0.15
#: The distance of two line shapes of equal weight that do not overlap.
NOTHING_KNOWN = 2.0
#: Line shapes are good enough if the median of their sampled uncertainties is this far below tol.
_MEDIAN_SHARE = 0.75
#: An uncertainty above this is warned about even if it is that of a single momentum.
_FAR_OFF = 0.3
#: Momenta times sites squared that are evaluated at once.
_BATCH = 512


class Transverse(NamedTuple):
    energies: Real  #: (x,) or (m, x)
    greater: Real  #: (m, x) the weights of <b_k(t) b+_k>
    lesser: Real  #: (m, x) and of <b+_k b_k(t)>


def gaussians(omega: Real, widths: Callable[[Real], Any]) -> Kernel:
    """A kernel that turns each line into a Gaussian on ``omega``, with the FWHM ``widths(energy)``."""

    def kernel(x: Real) -> Real:
        sigma = np.reshape(widths(x), (-1, 1)) / FWHM_PER_SIGMA
        return np.exp(-0.5 * ((omega - x[:, None]) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)

    return kernel


@dataclass(frozen=True, eq=False, repr=False)
class LineSpectra(ABC):
    """The base class of spectra that are lists of lines.

    A subclass defines ``transverse``, ``longitudinal`` and ``store``. The first two take momenta (m, dim) in
    reciprocal vectors and probes (m, sites), for the operator sum_i conj(probes_i) b_ki. Unless
    ``has_fixed_energies`` is true, each momentum has energies of its own.
    """

    model: SpinModel
    at: Conditions
    resolution: float

    reversed = False
    has_longitudinal = True
    has_fixed_energies = True
    quasiparticles = None

    def __repr__(self) -> str:
        return short_repr(self)

    @abstractmethod
    def transverse(self, fractional: Real, probes: Complex) -> Transverse: ...

    @abstractmethod
    def longitudinal(self, fractional: Real, probes: Complex) -> tuple[Real, Real]:
        """Energies (x,) and weights (m, x) of <n_k(t) n+_k>, without Bragg peaks."""

    def store(self) -> Stored:
        return {}, {"resolution": self.resolution}

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real | None:
        return None

    def with_band_of(self, model: SpinModel, at: Conditions) -> Spectra:
        raise NotImplementedError  # the search of a fit then solves again

    @property
    def kmesh(self) -> Shape:
        return mesh_for_length(self.model, _MESH_LENGTH)

    def neutron_probes(self, fractional: Real) -> Complex:
        return np.exp(2j * np.pi * fractional @ self.model.sites.T) / np.sqrt(self.model.site_count)

    def weights(self, channel: Channel, fractional: Real, probes: Complex | None = None) -> tuple[Real, Real]:
        """Energies (x,) and weights (m, x). By default the probes are a neutron's."""
        k = -fractional if channel in (Channel.CREATION, Channel.LONGITUDINAL) else fractional
        if probes is None:
            probes = self.neutron_probes(k)
        if channel is Channel.LONGITUDINAL:
            energies, weights = self.longitudinal(k, probes)
            require_bounded(weights)
            return energies, weights
        energies, greater, lesser = self.transverse(k, probes)
        require_bounded(greater + lesser)
        if channel is Channel.SPECTRAL:
            return energies, greater - lesser
        if channel is Channel.BOTH_BRANCHES:
            return np.hstack([energies, -energies]), np.hstack([greater, lesser])
        return (energies, greater) if channel is Channel.CREATION else (-energies, lesser)

    def seen(self, channel: Channel, fractional: Real, kernel: Kernel, probes: Complex | None = None) -> Real:
        return checked(
            self._unchecked(channel, fractional, kernel, probes), channel, _NEGLIGIBLE / self.resolution
        )

    def _unchecked(
        self, channel: Channel, fractional: Real, kernel: Kernel, probes: Complex | None = None
    ) -> Real:
        flat = fractional.reshape(-1, self.model.dim)
        matrix = None
        parts = []
        for batch in np.array_split(np.arange(len(flat)), 1 + len(flat) * self.model.site_count**2 // _BATCH):
            if batch.size or not len(flat):
                k = flat[batch] if batch.size else np.zeros((1, self.model.dim))
                energies, weights = self.weights(channel, k, None if probes is None else probes[batch])
                if self.has_fixed_energies:
                    matrix = kernel(energies) if matrix is None else matrix
                    parts.append(weights[: batch.size] @ matrix)
                else:
                    parts.append(_sum_of_lines(energies[: batch.size], weights[: batch.size], kernel))
        return np.concatenate(parts).reshape(*fractional.shape[:-1], parts[0].shape[-1])

    def kernel(self, energies: Energies) -> Kernel:
        from scipy.special import ndtr

        if not energies.are_edges:
            return gaussians(energies.values, lambda _: self.resolution)
        edges = energies.values
        return lambda x: (
            np.diff(ndtr((edges - x[:, None]) * FWHM_PER_SIGMA / self.resolution)) / np.diff(edges)
        )

    def evaluate(self, channel: Channel, fractional: Real, energies: Energies) -> Real:
        return self.seen(channel, fractional, self.kernel(energies))

    def broaden(self, energies: Real, widths: Widths) -> Broadened:
        if not (finest := np.min(widths(energies))) >= _ROUNDING * self.resolution:
            raise ValueError(
                f"resolution is {finest:g}, finer than the {self.resolution:g} of this solution; solve again "
                f"with resolution={finest:g}"
            )
        # The lines are known before their own Gaussian, so applying the whole adds just what is missing.
        kernel = gaussians(energies, lambda x: np.fmax(np.nan_to_num(widths(x), posinf=0.0), self.resolution))
        matrices: dict[Channel, Real] = {}

        def seen(channel: Channel, fractional: Real, probes: Complex | None = None) -> Real:
            def remembered(x: Real) -> Real:
                return matrices[channel] if channel in matrices else matrices.setdefault(channel, kernel(x))

            # A form for some probes may be all but zero, and then says nothing by its sign.
            evaluate = self.seen if probes is None else self._unchecked
            return evaluate(channel, fractional, remembered if self.has_fixed_energies else kernel, probes)

        return seen

    def matrix(self, fractional: Real, omega: Real) -> Complex:
        sites = self.model.site_count

        def form(probe: Complex) -> Real:
            probes = np.tile(probe, (fractional.size // self.model.dim, 1))
            return self.seen(Channel.SPECTRAL, fractional, self.kernel(Energies(omega)), probes)

        values = np.zeros((*fractional.shape[:-1], omega.size, sites, sites), complex)
        for i, j, entry in site_entries(form, sites):
            values[..., i, j], values[..., j, i] = entry, entry.conj()
        return values

    def on_mesh(self, omega: Real) -> Real:
        return self.evaluate(Channel.SPECTRAL, mesh_points(self.kmesh), Energies(omega)).reshape(
            *self.kmesh, -1
        )

    def frequencies(self, low: float, high: float) -> Real:
        """A grid that resolves the Gaussian, unless that would take too many points."""
        step = max(self.energy_step, (high - low) / _MOST_FREQUENCIES)
        return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)

    def spread(self, density: float) -> tuple[float, float]:
        filling = 0.5 - abs(np.nan_to_num(0.5 - density))
        width = self.resolution + 2 * filling * (self.model.largest_coupling or self.at.T)
        return width, 2 * filling * self.model.coupling_sum

    @cached_property
    def sampled_momenta(self) -> Real:
        """The momenta at which the uncertainty is sampled.

        They are the bottom of the band, and points across two zones at which the spectrum has some weight.
        """
        spread = 2 * (np.outer(np.arange(1, _SAMPLED_MOMENTA), _IRRATIONAL_STEPS[: self.model.dim]) % 1)
        momenta = np.vstack([self.model.fractional(self.model.band_minimum.k), spread])
        sizes = sum(self.weights(one, momenta)[1].sum(axis=1) for one in (Channel.CREATION, Channel.REMOVAL))
        return momenta[sizes >= _DARK * np.median(sizes)]

    @property
    def energy_step(self) -> float:
        """A step of energy that resolves the Gaussian."""
        return self.resolution / FWHM_PER_SIGMA / 2

    def _whole_range(self, channel: Channel) -> Kernel:
        reach = np.abs(self.weights(channel, np.zeros((1, self.model.dim)))[0])
        steps = np.unique(np.round(reach / self.energy_step))
        near = np.unique(np.add.outer(np.r_[steps, -steps], np.arange(-10, 11)))
        return self.kernel(Energies(self.energy_step * near))

    def whole_shapes(
        self, channels: list[Channel], fractional: Real, of: "LineSpectra | None" = None
    ) -> Real:
        """The sum of these channels at k and at -k, with shape (2, ..., n), on a grid that holds all weight.

        The values are not checked. With ``of``, they are those of other spectra on the same grid.
        """
        both = np.array([fractional, -fractional])
        kernel = self._whole_range(channels[0])
        return np.sum([(of or self)._unchecked(one, both, kernel) for one in channels], axis=0)

    @staticmethod
    def bounded(uncertainties: Real) -> Real:
        """The larger of the uncertainties at k and -k, since the sign of k is a matter of convention."""
        return np.minimum(np.nan_to_num(uncertainties.max(axis=0), nan=NOTHING_KNOWN), NOTHING_KNOWN)

    def meets(self, tol: float) -> bool:
        sampled = self.sampled_uncertainty
        return bool(np.median(sampled) < _MEDIAN_SHARE * tol and sampled.max() < tol)

    @cached_property
    def sampled_uncertainty(self) -> Any:
        """The uncertainty of S^xx at ``sampled_momenta``."""
        return self.uncertainty(self.sampled_momenta, False)

    def summary(self, solved: Any) -> dict[str, str]:
        rows = {"resolution": f"{with_unit(self.resolution, unit_names(self.model.units)['energy'])} (FWHM)"}
        if (sampled := self.sampled_uncertainty) is not None:
            rows["line shapes"] = f"uncertain by {np.median(sampled):.1%}, at worst {sampled.max():.1%}"
        return rows

    def solved(self, point: Point, spectrum_error: float = 0.0, **settings: Any) -> Solved:
        """Combine these spectra with the thermodynamic ``point``, and check the sum rule against it."""
        mesh = mesh_points(self.kmesh)
        on_sites = [
            self.transverse(mesh, np.tile(probe + 0j, (len(mesh), 1)))
            for probe in np.eye(self.model.site_count)
        ]
        greater = np.mean([lines.greater.sum(axis=1) for lines in on_sites], axis=0)
        lesser = np.mean([lines.lesser.sum(axis=1) for lines in on_sites], axis=0)
        # The lines give the density where the thermodynamics do not.
        density = point.density if np.isfinite(point.density) else lesser.mean()
        energies = on_sites[0].energies
        return Solved(
            self,
            point,
            lesser.reshape(self.kmesh),
            self.frequencies(energies.min() - 2 * self.resolution, energies.max() + 2 * self.resolution),
            float(np.abs(greater - lesser - 1 + 2 * density).max()),
            spectrum_error,
            {"resolution": self.resolution, **settings},
        )


def _sum_of_lines(energies: Real, weights: Real, kernel: Kernel) -> Real:
    """The spectra (m, n) of the lines (m, x). Lines without weight, which are many when cold, are skipped."""
    is_seen = np.abs(weights) > _UNSEEN
    shapes = kernel(energies[is_seen])
    every = np.zeros((*weights.shape, shapes.shape[1]))
    every[is_seen] = shapes
    return np.einsum("mx,mxn->mn", weights, every)


def warn_about(solved: Solved, tol: float, method: str, effort: str) -> None:
    """Warn if the line shapes miss ``tol``, or if the density or the energy is NaN."""
    lines = solved.spectra
    assert isinstance(lines, LineSpectra)
    where = f"method={method!r} at {describe(lines.model, lines.at)}"
    typical, worst = np.median(lines.sampled_uncertainty), lines.sampled_uncertainty.max()
    if typical > tol or worst > max(tol, _FAR_OFF):
        k = lines.sampled_momenta[lines.sampled_uncertainty.argmax()] @ lines.model.reciprocal_lattice
        warn_accuracy(
            f"The line shapes of {where} are uncertain by {percent(typical)}, and by {percent(worst)} at "
            f"k = {(k.round(2) + 0.0).tolist()}, {effort}; tol is {percent(tol)}. Read uncertainty(k). A "
            "coarser resolution helps, and a smaller tol allows more work.",
            ValidityWarning,
        )
    if solved.point.failure and np.isnan([solved.point.density, solved.point.energy]).any():
        warn_accuracy(
            f"The density or energy of {where} is NaN, since {solved.point.failure}", ValidityWarning
        )


def require_bounded(weights: Real, slack: float = 1.0) -> None:
    size = np.abs(weights).sum(axis=1)
    if not (size <= slack * (_MOST_RINGING * np.abs(weights.sum(axis=1)) + _NEGLIGIBLE)).all():
        raise unphysical(
            f"its weights add up to {size.max():.1e} in size, far off their sum rule; try another method, a "
            "higher T or a coarser resolution"
        )
