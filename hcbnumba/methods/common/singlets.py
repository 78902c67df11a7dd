"""Lattices that their strongest bonds cut into dimers or tetramers, each with a gapped singlet."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index
from ...lattice.network import Network
from ...lattice.parts import Part, bond_strengths, leaves_its_part, parts_joined_by, places_in
from .molecules import molecule_levels

_SIZES = (2, 4)
#: The strongest bond between the units, over their gap.
_STRONGEST_BOND = 0.8


class Singlets(NamedTuple):
    """A division of a lattice into singlets.

    Site i of the cell R + shift_of[i] belongs to the unit unit_of[i] of the cell R.
    """

    units: list[Part]
    unit_of: Index
    shift_of: Index
    states: list[Complex]  #: of each unit, among all its 2^spins states
    gap: float  #: the least of the isolated units


@lru_cache(maxsize=64)
def find_singlets(network: Network) -> Singlets | None:
    """Divide a connected network into singlets, or return None if that is not possible.

    Among several divisions, it takes the one whose remaining bonds are weakest relative to the gap.
    """
    strengths = bond_strengths(network)
    best, least = None, _STRONGEST_BOND
    for weakest in np.unique(strengths[strengths > 0])[::-1]:
        units = parts_joined_by(network, strengths >= weakest)
        sizes = {unit.sites.size for unit in units}
        if any(unit.network.dim for unit in units) or max(sizes) > _SIZES[-1]:
            break
        if len(sizes) == 1 and sizes <= set(_SIZES):
            found, is_between = _with_inner_bonds(network, units)
            if (between := strengths[is_between].max(initial=0.0)) < least * found.gap:
                best, least = found, between / found.gap
    return best


def _with_inner_bonds(network: Network, cut: list[Part]) -> tuple[Singlets, Index]:
    """The singlets, each including any weak bonds within it, and a flag for each bond between singlets."""
    unit_of, shift_of = places_in(network, cut)
    is_between = leaves_its_part(network, cut)
    units = parts_joined_by(network, ~is_between)
    states, gaps = zip(*(_singlet(unit.network) for unit in units), strict=True)
    return Singlets(units, unit_of, shift_of, list(states), min(gaps)), is_between


def _singlet(unit: Network) -> tuple[Complex, float]:
    """The lowest state with Sz = 0, and the gap above it. The gap is negative if another state is lower."""
    sectors = molecule_levels(unit)
    own = sectors[unit.site_count // 2]
    state = np.zeros(2**unit.site_count, own.vectors.dtype)
    state[own.states] = own.vectors[:, 0]
    others = [sector.energies[int(sector is own)] for sector in sectors]
    return state, float(min(others) - own.energies[0])
