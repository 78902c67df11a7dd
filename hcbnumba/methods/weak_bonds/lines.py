"""The spectra of weakly coupled units: those of the units, and what the weak bonds change in them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...base.numerics import FWHM_PER_SIGMA
from ...interface.line_spectra import Transverse
from ...interface.spectra import Channel, Stored, site_entries
from ...lattice.band import mesh_points
from ...lattice.growth import mesh_for_length
from ...lattice.parts import Part
from ...model import Conditions, SpinModel
from ..clusters import lines as of_clusters
from ..common.balance import balanced, in_detailed_balance
from ..common.measured_lines import MeasuredLines
from ..common.time_series import distance
from ..matrix_product import lines as of_chains
from .hierarchy import ACROSS, ALONG, Hierarchy, hierarchies, without_weak_bonds
from .random_phase import STRONGEST, Change, attraction, change_of_lines

#: The units are taken to be no colder than the resolution over this, which hides the difference.
_UNRESOLVED = 24.0
#: Order counts as far away if it is far at a temperature of this fraction of the resolution.
_SEEN_SHARE = 0.25
#: The mesh on which it is looked for: the cells along the longest axis, and the fewest along any.
_SEARCH_MESH = (48, 6)
#: The next three were set on spin ladders with weak rungs. The first is the variance with which fluctuating
#: neighbours broaden a line, in units of the squared couplings.
_OF_BROADENING = 0.45
#: The relative error of what the weak bonds change, over the nearness of order at that momentum.
_OF_CHANGE = 1.0
#: The error at every momentum, over the squared nearness of order at the worst one.
_OF_ORDER = 0.5
#: A line counts as no fainter than the usual weight over this.
_FAINTEST = 10.0
#: A mode is found from the weights plus this multiple of their second moment, which parts two equal weights.
_OF_SECOND_MOMENT = 0.2


class _Modes(NamedTuple):
    """At each momentum, combinations of the spins of a unit that are nearly uncorrelated with each other."""

    vectors: Complex  #: (m, sites, n)
    energies: Real
    weights: Real  #: (m, n, energies), of creation and removal together


@dataclass(frozen=True, eq=False, repr=False)
class CoupledLines(MeasuredLines):
    units: MeasuredLines  #: of the model without its weak bonds, in the mean field
    hierarchy: Hierarchy
    density: float
    #: How far the mean field on a spin may be from that of ``units``.
    field_error: float

    @property
    def measured_parts(self) -> Collection[int]:
        sites = [site for number in self.units.measured_parts for site in self.units.parts[number].sites]
        return [number for number, part in enumerate(self.parts) if part.sites[0] in sites]

    @property
    def is_frozen(self) -> bool:
        return self.units.is_frozen

    def _of_unit(self, unit: Part, fractional: Real, longitudinal: bool, fits: bool) -> _Modes:
        """The modes of one unit. Without ``fits`` to positive lines, their weights ring.

        Momenta that differ only across the unit are computed once.
        """
        _, first, inverse = np.unique(
            (fractional @ unit.basis.T).round(12), axis=0, return_index=True, return_inverse=True
        )
        k = fractional[first]

        def lines(probes: Complex) -> Transverse:
            whole = np.zeros((len(k), self.model.site_count), complex)
            whole[:, unit.sites] = probes * np.exp(-2j * np.pi * k @ unit.shifts.T)
            return self.units.measured(k, whole, longitudinal)

        def moments(probe: Complex) -> Real:
            energies, greater, lesser = lines(probe)
            return np.asarray(
                (greater + lesser) @ (1 + _OF_SECOND_MOMENT * energies**2 / self.model.coupling_sum**2)
            )

        count = unit.sites.size
        matrices = np.zeros((len(k), count, count), complex)
        for i, j, entry in site_entries(moments, count) if count > 1 else ():
            matrices[:, i, j], matrices[:, j, i] = entry, entry.conj()
        vectors = np.linalg.eigh(matrices)[1]
        found = [lines(vectors[..., mode]) for mode in range(count)]
        if fits:
            found = [balanced(one, self.at.T, self.resolution) for one in found]
        weights = np.stack([one.greater + one.lesser for one in found], axis=1)
        placed = np.zeros((len(fractional), self.model.site_count, count), complex)
        placed[:, unit.sites] = (
            vectors[inverse.ravel()] * np.exp(-2j * np.pi * fractional @ unit.shifts.T)[..., None]
        )
        return _Modes(placed, found[0].energies, weights[inverse.ravel()])

    def _modes(self, fractional: Real, longitudinal: bool, fits: bool = True) -> tuple[_Modes, Complex]:
        """The modes of all units, and the couplings (m, n, n) between them."""
        each = [self._of_unit(unit, fractional, longitudinal, fits) for unit in self.hierarchy.coupled_units]
        vectors = np.concatenate([one.vectors for one in each], axis=2)
        modes = _Modes(vectors, each[0].energies, np.concatenate([one.weights for one in each], axis=1))
        couplings = self.hierarchy.coupling_matrices(ALONG if longitudinal else ACROSS, fractional)
        return modes, vectors.conj().swapaxes(1, 2) @ couplings @ vectors

    def _change(self, fractional: Real, probes: Complex, longitudinal: bool) -> tuple[Real, Change]:
        """A grid of energies, and the change of the lines on it that the weak bonds cause."""
        modes, couplings = self._modes(fractional, longitudinal)
        step = modes.energies[1] - modes.energies[0]
        margin = int(self.hierarchy.coupling_sum(ALONG if longitudinal else ACROSS) / step) + 10
        energies = step * (round(modes.energies[0] / step) + np.arange(-margin, modes.energies.size + margin))
        weights = np.pad(modes.weights, [(0, 0), (0, 0), (margin, margin)])
        own = np.einsum("min,mi->mn", modes.vectors.conj(), probes)
        T = max(self.at.T, self.resolution / _UNRESOLVED)
        return energies, change_of_lines(energies, weights, couplings, own, T)

    def measured(self, fractional: Real, probes: Complex, longitudinal: bool) -> Transverse:
        bare = self.units.measured(fractional, probes, longitudinal)
        energies, change = self._change(fractional, probes, longitudinal)
        added = in_detailed_balance(energies, change.weights, self.at.T)
        return Transverse(*(np.concatenate(both, axis=-1) for both in zip(bare, added, strict=True)))

    @cached_property
    def nearness(self) -> float:
        """How near the crystal is to order: the weak coupling times the susceptibility.

        Only fluctuations that are too slow for the resolution to tell from order are counted.
        """
        T = max(self.at.T, _SEEN_SHARE * self.resolution)
        longest, fewest = _SEARCH_MESH
        mesh = mesh_points(tuple(np.maximum(mesh_for_length(self.model, longest), fewest).tolist()))
        found = [0.0]
        for longitudinal in (False, True):
            for batch in np.array_split(mesh, 1 + len(mesh) * self.model.site_count**2 // 2048):
                modes, couplings = self._modes(batch, longitudinal, fits=False)
                slow = 1 / (2 * T * np.cosh(np.minimum(np.abs(modes.energies) / (2 * T), 50.0)))
                found.append(attraction(couplings, modes.weights @ slow).max())
        return float(max(found))

    def _broadening(self, best: Real, longitudinal: bool) -> Real:
        """How much the line shapes would change if fluctuating neighbours broadened them, in second order.

        That adds the same to the second moment at every momentum, so a faint line changes the most.
        """
        from scipy.ndimage import gaussian_filter1d

        usual_weight = self._unsaturated / 4 if longitudinal else 1.0
        weights = best.sum(axis=-1) * self.energy_step
        faintness = np.clip(usual_weight / (np.abs(weights) + 1e-30), 1.0, _FAINTEST)
        squares = 8 * self.hierarchy.squared_couplings[ACROSS] + self.hierarchy.squared_couplings[ALONG]
        variances = _OF_BROADENING * self._unsaturated * squares * faintness / self.energy_step**2
        # The effect goes with the variance while that is small, and cannot exceed 2.
        per_variance = distance(gaussian_filter1d(best, 1.0, mode="constant") - best, np.abs(best))
        return np.asarray(2 * np.tanh(per_variance * variances / 2))

    @property
    def _unsaturated(self) -> float:
        """A factor that vanishes in the polarised state, where the approximation is exact."""
        return 4 * self.density * (1 - self.density)

    def error_of_weak_bonds(self, channels: list[Channel], fractional: Real, best: Real) -> Real:
        """The part of ``method_error`` that comes from the weak bonds."""
        longitudinal = channels == [Channel.LONGITUDINAL]
        both = np.array([fractional, -fractional])
        flat = both.reshape(-1, self.model.dim)
        nearness = self._change(flat, self.neutron_probes(flat), longitudinal)[1].nearness
        nearness = np.abs(nearness).reshape(both.shape[:-1]).max(axis=0)
        share = _OF_CHANGE * self._unsaturated * np.maximum(nearness, self.hierarchy.ratio)
        share = np.where(nearness > STRONGEST, 1.0, share)
        share /= 1 - self._unsaturated * np.minimum(nearness, STRONGEST)
        bare = self.whole_shapes(channels, fractional, self.units)
        errors = (
            share * distance(best - bare, np.abs(best)),
            self._broadening(best, longitudinal),
            _OF_ORDER * self.nearness**2,
            self.field_error * FWHM_PER_SIGMA / self.resolution,
        )
        return np.asarray(sum(errors))

    def method_error(self, channels: list[Channel], fractional: Real, best: Real) -> Real:
        own = self.units.method_error(channels, fractional, self.units.whole_shapes(channels, fractional))
        return np.hypot(own, self.error_of_weak_bonds(channels, fractional, best))

    def with_band_of(self, model: SpinModel, at: Conditions) -> "CoupledLines":
        """A guess for a similar model: that of the units, coupled by the new weak bonds."""
        hierarchy = _hierarchy_like(model, self.hierarchy.dim)
        strong = without_weak_bonds(model, hierarchy)
        h = self.units.at.h + at.h - self.at.h
        units = self.units.with_band_of(strong, Conditions(at.T, h, h + strong.band_minimum.energy))
        assert isinstance(units, MeasuredLines)
        return replace(self, model=model, at=at, units=units, hierarchy=hierarchy)

    def summary(self, solved: Any) -> dict[str, str]:
        treated = f"{self.hierarchy.describe(self.model.units)}, in the random-phase approximation"
        return {"solved as": treated} | super().summary(solved)

    def store(self) -> Stored:
        variables, of_units = self.units.store()
        return variables, {
            "units": of_units,
            "units_at": list(self.units.at),
            "are_tori": isinstance(self.units, of_clusters.ClusterLines),
            "weak_bonds": np.flatnonzero(self.hierarchy.is_weak).tolist(),
            "hierarchy": [self.hierarchy.dim, self.hierarchy.whole_dim, self.hierarchy.strong_bond],
            "density": self.density,
            "field_error": self.field_error,
            "uniform_error": self.uniform_error,
        }


def _hierarchy_like(model: SpinModel, dim: int) -> Hierarchy:
    for hierarchy in hierarchies(model):
        if hierarchy.dim == dim:
            return hierarchy
    raise ValueError("the models differ in which bonds are weak")


def coupled_lines(
    model: SpinModel,
    at: Conditions,
    units: MeasuredLines,
    hierarchy: Hierarchy,
    density: float,
    field_error: float,
) -> CoupledLines:
    return CoupledLines(
        model, at, units.resolution, units.step, units, hierarchy, density, field_error, is_balanced=True
    )


def load_lines(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> CoupledLines:
    """Read stored spectra. The file says which bonds were weak, so a later rule cannot change that."""
    dim, whole_dim, strong_bond = solver["hierarchy"]
    is_weak = np.isin(np.arange(len(model.bonds)), solver["weak_bonds"])
    hierarchy = Hierarchy(model, is_weak, int(dim), int(whole_dim), float(strong_bond))
    load = of_clusters.load_lines if solver["are_tori"] else of_chains.load_lines
    own = Conditions(*map(float, solver["units_at"]))
    units = load(without_weak_bonds(model, hierarchy), own, stored, solver["units"])
    lines = coupled_lines(model, at, units, hierarchy, float(solver["density"]), float(solver["field_error"]))
    return replace(lines, uniform_error=float(solver["uniform_error"]))
