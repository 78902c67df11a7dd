"""Ising-like magnets, whose domain walls directed loops hardly move."""

from functools import lru_cache

import numpy as np

from ...base.arrays import Index, Shape
from ...lattice.network import Network
from ...lattice.parts import bond_strengths, parts_joined_by
from .breakups import suits_clusters
from .updates import DirectedLoops, LoopClusters

#: The cells along an axis of a small lattice whose copies fill a large one.
_TILES = (6, 4, 3, 2)
_ANNEALING_STAGES = 12
_SWEEPS_OF_A_STAGE = 48
#: Up to this h / T, the loop algorithm still moves the walls.
WEAK_FIELD_IF_ISING = 3.0
#: Walls stick if every J is below this and T is below the next, both in units of the largest coupling.
_NEARLY_CLASSICAL = 0.2
_GLASSY_T = 0.1
#: Bonds below this fraction of the largest coupling do not order the chains before their walls stick.
_STRONG_BOND = 0.2


def is_ising_like(network: Network) -> bool:
    return bool((np.abs(network.interactions) > 1.001 * network.hopping_strengths).any())


def has_slow_walls(network: Network, beta: float) -> bool:
    """Whether the Ising part of some bond is a barrier at this temperature."""
    return bool(beta * (np.abs(network.interactions) - network.hopping_strengths).max(initial=0.0) > 1)


@lru_cache(maxsize=64)
def _is_made_of_classical_chains(network: Network) -> bool:
    unit = network.largest_coupling
    if not network.hopping_strengths.max(initial=0.0) < _NEARLY_CLASSICAL * unit:
        return False
    parts = parts_joined_by(network, bond_strengths(network) > _STRONG_BOND * unit)
    return max(part.network.dim for part in parts) == 1


def has_stuck_walls(network: Network, T: float, h: float) -> bool:
    """Whether no update moves the domain walls of nearly pure Ising chains.

    Chains keep thermal walls down to low T. If those are stuck, all runs agree on a wrong density of walls.
    """
    if not (_GLASSY_T * network.largest_coupling > T and _is_made_of_classical_chains(network)):
        return False
    infinite = (0,) * network.dim
    return h > WEAK_FIELD_IF_ISING * T or not suits_clusters(network, infinite)


def annealed_start(
    network: Network, shape: Shape, h: float, beta: float, generator: np.random.Generator
) -> Index:
    """A starting state made of copies of a small lattice, which is first cooled from T = J.

    The loop algorithm flips whole domains there, and directed loops flip the spins that the field pins.
    """
    tile = tuple(next((part for part in _TILES if length % part == 0), length) for length in shape)
    updates = (LoopClusters, DirectedLoops) if suits_clusters(network, tile) else (DirectedLoops,)
    magnons = generator.integers(0, 2, np.prod(tile, dtype=int) * network.site_count)
    for warmer in np.geomspace(min(beta, 1 / network.largest_coupling), beta, _ANNEALING_STAGES).tolist():
        for update in updates:
            chain = update(network, tile, h, warmer, generator, magnons)
            chain.thermalise(_SWEEPS_OF_A_STAGE)
            magnons = chain.magnons
    return np.tile(magnons.reshape(*tile, -1), (*np.floor_divide(shape, tile), 1)).ravel()
