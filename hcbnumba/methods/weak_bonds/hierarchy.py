"""Which bonds of a model are weak, and the chains or planes that are left without them: its "units"."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...base.arrays import Complex, Flags, Index, Real
from ...base.units import unit_names, with_unit
from ...lattice.network import Network
from ...lattice.parts import (
    Part,
    bond_strengths,
    connected_parts,
    integer_basis,
    leaves_its_part,
    parts_joined_by,
    places_in,
    reduced_cell,
)
from ...model import Bond, SpinModel
from ..matrix_product.blocks import MOST_BLOCK_SPINS, widest_block
from ..matrix_product.uncertainty import is_bundle

#: No bond counts as weak above this fraction of the weakest bond that the units need to be infinite.
LARGEST_RATIO = 0.35
#: Ratios of couplings that agree to this number of digits are equal.
_DIGITS = 9
#: A bond has an easy axis if its Jz exceeds its hopping by this factor.
EASY_AXIS = 1.001
#: A channel is named by its change in the number of magnons. This is that of b+, across the field.
ACROSS = 1
#: That of n, along the field.
ALONG = 0


@dataclass(frozen=True, eq=False)
class Hierarchy:
    network: Network
    is_weak: Flags  #: (bonds,); each of these joins two different units
    dim: int  #: of the units that they join
    whole_dim: int  #: of the largest connected part with them
    strong_bond: float  #: the weakest one that those units need

    @cached_property
    def units(self) -> list[Part]:
        return parts_joined_by(self.network, ~self.is_weak)

    @cached_property
    def weak(self) -> Network:
        whole, chosen = self.network, self.is_weak
        return Network(whole.site_count, whole.ends[chosen], whole.offsets[chosen], whole.couplings[chosen])

    @cached_property
    def coupled_units(self) -> list[Part]:
        return [unit for unit in self.units if np.isin(unit.sites, self.weak.ends).any()]

    @property
    def kind(self) -> str:
        return "chains" if self.dim == 1 else "planes"

    @property
    def ratio(self) -> float:
        return round(self.weak.largest_coupling / self.strong_bond, _DIGITS)

    def amplitudes(self, channel: int) -> Real:
        """For each weak bond, the size of its coupling between the operators of this channel."""
        return np.abs(self.weak.hoppings if channel == ACROSS else self.weak.interactions)

    def coupling_sum(self, channel: int) -> float:
        """The largest sum of ``amplitudes`` over the bonds of a spin. No momentum has a larger coupling."""
        return float(2 * self.weak.per_site(self.amplitudes(channel)).max())

    def coupling_matrices(self, channel: int, fractional: Real) -> Complex:
        """The weak coupling J'(q) between the operators of this channel, with the shape (m, sites, sites)."""
        weak = self.weak
        amplitudes = weak.hoppings if channel == ACROSS else weak.interactions
        return weak.assemble(weak.bond_phases(fractional), amplitudes, np.zeros(weak.site_count))

    @cached_property
    def squared_couplings(self) -> dict[int, float]:
        """For each channel, a bound on the sum of the squared couplings from a unit to its neighbours."""
        return {channel: self._squared_coupling(channel) for channel in (ACROSS, ALONG)}

    def _squared_coupling(self, channel: int) -> float:
        owners, shifts = places_in(self.network, self.units)
        on_sites: dict[tuple[int, ...], Real] = defaultdict(lambda: np.zeros((2, self.network.site_count)))
        for (i, j), offset, size in zip(
            self.weak.ends, self.weak.offsets, self.amplitudes(channel), strict=True
        ):
            lattice = integer_basis(np.vstack([self.units[owners[site]].basis for site in (i, j)]))
            for near, far, step in ((i, j, offset), (j, i, -offset)):
                cell = step + shifts[near] - shifts[far]
                neighbour = owners[near], owners[far], *reduced_cell(cell, lattice)
                on_sites[neighbour][[0, 1], [near, far]] += size
        totals = np.zeros(len(self.units))
        for (owner, *_), sums in on_sites.items():
            totals[owner] += sums.max(axis=1).prod()
        return float(totals.max())

    def unit_couplings(self, sign: int = 0) -> Real:
        """The summed Jz (units, units) from an average spin of one unit to another, or that of one sign."""
        weak = self.weak
        members = np.array([np.isin(np.arange(weak.site_count), unit.sites) for unit in self.units], float)
        couplings = np.where(sign * weak.interactions >= 0, weak.interactions, 0.0)
        half = members[:, weak.ends[:, 0]] * couplings @ members[:, weak.ends[:, 1]].T
        return np.asarray((half + half.T) / members.sum(axis=1, keepdims=True))

    def describe(self, units: str) -> str:
        largest = with_unit(self.weak.largest_coupling, unit_names(units)["energy"])
        return f"{self.kind} with weak bonds of up to {largest}"


def _can_be_solved(unit: Network) -> bool:
    if unit.dim == 2:  # with an easy axis it orders by itself, and nothing here can tell how near that is
        return bool((np.abs(unit.interactions) <= EASY_AXIS * unit.hopping_strengths).all())
    return not unit.dim or (widest_block(unit) <= MOST_BLOCK_SPINS and not is_bundle(unit))


def _dims(units: list[Part]) -> Index:
    """For each site, the dimension of its unit."""
    dims = np.zeros(sum(unit.sites.size for unit in units), np.int64)
    for unit in units:
        dims[unit.sites] = unit.network.dim
    return dims


@lru_cache(maxsize=64)
def hierarchies(network: Network) -> list[Hierarchy]:
    """The ways to divide a model into chains, and a crystal into planes.

    Each division treats as few bonds as possible as weak.
    """
    strengths = (bond_strengths(network) / (network.largest_coupling or 1.0)).round(_DIGITS)
    levels = np.unique(strengths[network.bond_weights > 0])
    whole_dim = int(_dims(connected_parts(network)).max())
    if not whole_dim or levels[0] > LARGEST_RATIO:
        return []
    cuts = [parts_joined_by(network, strengths >= level) for level in levels]
    dims = np.array([_dims(units) for units in cuts])

    def with_units_of(dim: int) -> Iterator[Hierarchy]:
        for cut in np.flatnonzero((dims[1:].max(axis=1) <= dim) & (levels[:-1] <= LARGEST_RATIO)) + 1:
            is_weak = leaves_its_part(network, cuts[cut]) & (network.bond_weights > 0)
            is_held = np.min(dims[:, network.ends[is_weak].ravel()], axis=1, initial=dim) == dim
            if is_weak.any() and is_held[cut]:
                strong_bond = float(levels[is_held].max()) * network.largest_coupling
                yield Hierarchy(network, is_weak, dim, whole_dim, strong_bond)

    def is_usable(one: Hierarchy) -> bool:
        return one.ratio <= LARGEST_RATIO and all(_can_be_solved(unit.network) for unit in one.units)

    found = [
        next(filter(is_usable, with_units_of(dim)), None) for dim in ((1, 2) if whole_dim == 3 else (1,))
    ]
    return [one for one in found if one is not None]


def check_hierarchy(model: Network, kmesh: object = None) -> None:
    if not hierarchies(model):
        raise ValueError(
            f'method="weak-bonds" needs chains, spin ladders or planes that are joined only by bonds below '
            f'{LARGEST_RATIO:g} of their own, and this model has none; use method="auto"'
        )


@lru_cache(maxsize=64)
def model_of(unit: Network) -> SpinModel:
    """One unit as a model of its own, with the same energies in natural units."""
    dim = max(unit.dim, 1)
    bonds = [
        Bond(offset or (0,), J, Jz, D, ends)
        for ends, offset, (J, Jz, D) in zip(
            unit.ends.tolist(), unit.offsets.tolist(), unit.couplings.tolist(), strict=True
        )
    ]
    return SpinModel(np.eye(dim), bonds or [Bond((1,), 0.0)], sites=np.zeros((unit.site_count, dim)))


def without_weak_bonds(model: SpinModel, hierarchy: Hierarchy) -> SpinModel:
    bonds = [bond for bond, is_weak in zip(model.bonds, hierarchy.is_weak, strict=True) if not is_weak]
    return SpinModel(model.lattice, bonds, model.units, model.g_tensor, sites=model.sites)
