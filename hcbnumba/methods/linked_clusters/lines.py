"""The cold spectrum of coupled singlets: one sharp line for each triplon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Complex, Real, from_parts, to_parts
from ...base.numerics import FWHM_PER_SIGMA
from ...base.units import labels, unit_names, with_unit
from ...interface.line_spectra import LineSpectra, Transverse
from ...interface.spectra import Stored
from ...lattice.network import Network
from ...lattice.parts import Part
from ...model import Conditions, SpinModel
from ...model.spin_model import describe
from ..common.parts import normalised_parts
from ..common.time_series import in_part
from .singlet_clusters import singlet_count, singlets_of, usable_singlets
from .triplons import Triplons, band_bottom, branches, low_branches

#: The factors on the change with the last order, and on that with the order before it.
_ORDER_WEIGHTS = (1.0, 0.3)
#: Two line shapes are compared at these distances from each line, in standard deviations.
_NODES = np.linspace(-3.5, 3.5, 15)
#: Below this weight a relative error means nothing. The whole weight of a spin is 1/4.
_NO_WEIGHT = 1e-4
#: With fewer thermal triplons on a unit than this, no torus holds enough units to show their effect.
_FEW_TRIPLONS = 0.02
#: With more thermal triplons on a unit than this, the lines of T = 0 say nothing.
_MOST_TRIPLONS = 0.3
#: The seconds of one core for each of the hundred models of a fit, and then for each trial of its search.
WORK_IN_A_FIT = 0.1
_WORK_IN_A_SEARCH = 0.02
_TABLES = ("hopping", "amplitude", "equal_time")


class PartTriplons(NamedTuple):
    """The triplons of one connected part, in units of its largest coupling."""

    transverse: Triplons
    longitudinal: Triplons
    density: float  #: of thermal triplons, per spin
    band_width: float
    units: int  #: of the largest cluster
    spins: int  #: of a unit

    def of(self, longitudinal: bool) -> Triplons:
        return self.longitudinal if longitudinal else self.transverse


@dataclass(frozen=True, eq=False, repr=False)
class TriplonLines(LineSpectra):
    triplons: Sequence[PartTriplons]  #: for each part

    has_fixed_energies = False

    def _of_parts(self) -> Iterator[tuple[Part, float, PartTriplons]]:
        for (part, unit), own in zip(normalised_parts(self.model), self.triplons, strict=True):
            yield part, unit, own

    def at_zero_temperature(
        self, fractional: Real, probes: Complex, longitudinal: bool, order: int = 0
    ) -> tuple[Real, Real]:
        """Energies at h = 0 and weights at T = 0, each (m, bands)."""
        energies, weights = [], []
        for part, unit, own in self._of_parts():
            lines = own.of(longitudinal).lines(*in_part(part, fractional, probes), order)
            energies.append(unit * lines[0])
            weights.append(lines[1])
        return np.hstack(energies), np.hstack(weights)

    @cached_property
    def _density(self) -> float:
        return max(own.density for own in self.triplons)

    @cached_property
    def _per_unit(self) -> float:
        """The number of thermal triplons on a dimer or tetramer."""
        return max(own.density * own.spins for own in self.triplons)

    @property
    def is_cold(self) -> bool:
        return self._per_unit < _FEW_TRIPLONS

    def _thermal(self, energies: Real, weights: Real) -> tuple[Real, Real]:
        """The weights of creating a triplon and of removing a thermal one, as on an isolated unit."""
        made = weights / (1 + self._per_unit)
        return made, made * np.exp(-np.maximum(energies, 0.0) / self.at.T) if self.at.T else 0 * made

    def transverse(self, fractional: Real, probes: Complex) -> Transverse:
        """The transverse lines.

        By time reversal, b creates the opposite triplon with the same weight as b+.
        """
        energies, weights = self.at_zero_temperature(fractional, probes, False)
        upper, lower = energies + self.at.h, energies - self.at.h
        made_upper, taken_upper = self._thermal(upper, weights)
        made_lower, taken_lower = self._thermal(lower, weights)
        return Transverse(
            np.hstack([upper, -lower]),
            np.hstack([made_upper, taken_lower]),
            np.hstack([taken_upper, made_lower]),
        )

    def longitudinal(self, fractional: Real, probes: Complex) -> tuple[Real, Real]:
        energies, weights = self.at_zero_temperature(fractional, probes, True)
        return np.hstack([energies, -energies]), np.hstack(self._thermal(energies, weights))

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        truncation, rest = self.errors(fractional, longitudinal)
        return self.bounded(truncation + rest)

    def errors(self, fractional: Real, longitudinal: bool) -> tuple[Real, Real]:
        """Two relative errors, each (2, ...) for k and -k.

        The first comes from the finite clusters, and the second from the missing continuum and from T.
        """
        k = np.array([fractional, -fractional]).reshape(-1, self.model.dim)
        probes = self.neutron_probes(k)
        orders = [self.at_zero_temperature(k, probes, longitudinal, order) for order in range(3)]
        sigma = self.resolution / FWHM_PER_SIGMA
        changes = [
            weight * _distance(better, worse, sigma)
            for weight, better, worse in zip(_ORDER_WEIGHTS, orders, orders[1:], strict=False)
        ]
        totals = np.array(
            [
                sum(
                    own.of(longitudinal).total_weight(*in_part(part, k, probes), order)
                    for part, _, own in self._of_parts()
                )
                for order in range(2)
            ]
        )
        sharp = orders[0][1].sum(axis=1)
        continuum = np.abs(totals[0] - sharp) + np.abs(totals[0] - totals[1])
        per_spin = 1 if longitudinal else 2  # b+ has twice the weight of Sz
        # A triplon meets the thermal ones at a rate of their density times the width of the band.
        width = self._per_unit * max(unit * own.band_width for _, unit, own in self._of_parts())
        thermal = per_spin * self._density + sharp * (self._per_unit + width / (sigma + width / 2))
        size = np.maximum(totals[0], sharp) + per_spin * (self._density + _NO_WEIGHT)
        shape = (2, *fractional.shape[:-1])
        return (np.hypot(*changes) / size).reshape(shape), ((continuum + thermal) / size).reshape(shape)

    def with_band_of(self, model: SpinModel, at: Conditions) -> "TriplonLines":
        return triplon_lines(model, at, self.resolution, _WORK_IN_A_SEARCH)

    def summary(self, solved: Any) -> dict[str, str]:
        units = min(own.units for own in self.triplons)
        return super().summary(solved) | {"clusters": f"up to {units} singlets"}

    def store(self) -> Stored:
        variables = {}
        described = []
        for number, own in enumerate(self.triplons):
            axes = [*(f"{name}_{number}" for name in ("order", "cell", "i", "j")), "part"]
            for name in _TABLES:
                values = to_parts(np.array([getattr(one, name) for one in own[:2]]))
                variables[f"{name}_{number}"] = ["channel", *axes], values, labels("1", f"{name} of triplons")
            numbers = {name: getattr(own, name) for name in own._fields[2:]}
            described.append(
                numbers | {"cells": own[0].cells.tolist(), "bands": [one.bands for one in own[:2]]}
            )
        return variables, {"resolution": self.resolution, "triplons": described}


def is_made_of_singlets(model: SpinModel) -> bool:
    return all(usable_singlets(part.network) for part, _ in normalised_parts(model))


def triplon_lines(model: SpinModel, at: Conditions, resolution: float, work: float) -> TriplonLines:
    """The spectra of coupled singlets. A state without a gap, or with many triplons, is refused."""
    if not is_made_of_singlets(model):
        raise ValueError(
            'method="linked-clusters" has spectra only for lattices of weakly coupled dimers or tetramers, '
            'each with a gapped singlet and not too many kinds of neighbours; use method="auto"'
        )
    parts = [_of_part(model, at, part.network, unit, work) for part, unit in normalised_parts(model)]
    return TriplonLines(model, at, resolution, parts)


def _of_part(model: SpinModel, at: Conditions, network: Network, unit: float, work: float) -> PartTriplons:
    size = singlet_count(network, work)
    refusal = f'method="linked-clusters" has no spectrum at {describe(model, at)}'
    count = 0.0
    for branch, moment in low_branches(network, size):
        gap, width = band_bottom(branch)
        if gap < 2 * width:
            raise ValueError(f"{refusal}: the singlets are coupled so strongly that they may have no gap")
        if gap + moment * at.h / unit < width:
            energy = with_unit(float(f"{gap * unit:.3g}"), unit_names(model.units)["energy"])
            raise ValueError(f"{refusal}: the field closes the gap of the triplons, which is {energy}")
        if at.T:
            count += np.exp(-(unit * branch.on_mesh[0] + moment * at.h) / at.T).mean(axis=0).sum()
    density = float(count) / network.site_count
    spins = singlets_of(network).units[0].sites.size
    if density * spins > _MOST_TRIPLONS:
        raise ValueError(f'{refusal}: it is too warm for sharp triplons; use method="auto"')
    transverse, longitudinal = branches(network, size)
    width = float(np.ptp(transverse.on_mesh[0, :, 0]))
    return PartTriplons(transverse.triplons, longitudinal.triplons, density, width, size, spins)


def _distance(one: tuple[Real, Real], other: tuple[Real, Real], sigma: float) -> Real:
    """The integral of |one - other| for two sums of Gaussians, given as energies and weights (m, n).

    The integral is split among the Gaussians by their share of the total, so its cost does not depend on
    sigma.
    """
    energies = np.hstack([one[0], other[0]]) / sigma
    weights = np.hstack([one[1], -other[1]])
    shares = np.exp(-(_NODES**2) / 2)
    total = np.zeros(len(energies))
    for centre in energies.T:
        heights = np.exp(-(((centre[:, None] - energies)[:, None] + _NODES[:, None]) ** 2) / 2)
        total += (np.abs(np.einsum("mxl,ml->mx", heights, weights)) / heights.sum(axis=2)) @ shares
    return total / shares.sum()


def load_lines(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> TriplonLines:
    parts = []
    for number, entry in enumerate(solver["triplons"]):
        tables = np.array([from_parts(stored[f"{name}_{number}"]) for name in _TABLES])
        cells = np.array(entry["cells"], np.int64)
        transverse, longitudinal = (
            Triplons(cells, hopping, amplitude, equal_time, int(bands))
            for (hopping, amplitude, equal_time), bands in zip(
                tables.swapaxes(0, 1), entry["bands"], strict=True
            )
        )
        parts.append(
            PartTriplons(transverse, longitudinal, *(entry[name] for name in PartTriplons._fields[2:]))
        )
    return TriplonLines(model, at, float(solver["resolution"]), parts)
