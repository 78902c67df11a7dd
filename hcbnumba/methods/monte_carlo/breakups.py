"""The graphs of the loop algorithm for each kind of bond. See Evertz, Adv. Phys. 52, 1 (2003)."""

import math
from functools import lru_cache

import numpy as np

from hcbkernels import Breakups

from ...base.arrays import Index, Real, Shape
from ...lattice.gauge import is_unfrustrated
from ...lattice.network import Network
from .vertices import as_thresholds


@lru_cache(maxsize=64)
def suits_clusters(network: Network, shape: Shape) -> bool:
    """Whether the loop algorithm can be used.

    Its loops are not ergodic if there is a sign, and a frustrated Jz freezes the lattice into one cluster.
    """
    return bool(network.largest_coupling) and all(
        is_unfrustrated(network, shape, couplings) for couplings in (network.hoppings, network.interactions)
    )


def _graph_weights(hopping: float, Jz: float) -> Real:
    """The weights (3, 3) of the horizontal, the crossed and the frozen graph.

    The rows are for parallel spins, antiparallel spins and a hop. The sums of the first two rows must differ
    by Jz / 2, and the last must sum to the hopping. The frozen weight is as small as possible, and is zero
    unless the bond is Ising-like.
    """
    horizontal = np.clip(hopping / 2 + Jz / 4, 0.0, hopping)
    crossed = hopping - horizontal
    frozen = max(abs(Jz) / 2 - hopping, 0.0)
    return np.array(
        [
            [0.0, crossed, frozen if Jz < 0 else 0.0],
            [horizontal, 0.0, frozen if Jz > 0 else 0.0],
            [horizontal, crossed, 0.0],
        ]
    )


def _alias_table(rates: Real) -> Index:
    """Walker's table (kinds, 2): the chance that a uniformly drawn kind stays, and its replacement."""
    shares = rates / rates.mean()
    aliases = np.arange(rates.size)
    short, long = (np.flatnonzero(side).tolist() for side in (shares < 1, shares >= 1))
    while short and long:
        kind = short.pop()
        aliases[kind] = long[-1]
        shares[long[-1]] -= 1 - shares[kind]
        if shares[long[-1]] < 1:
            short.append(long.pop())
    return np.c_[as_thresholds(np.minimum(shares, 1.0)), aliases.astype(np.uint32)]


@lru_cache(maxsize=16)
def breakups(network: Network, shape: Shape) -> Breakups:
    """The tables of the loop algorithm for this lattice. At least one bond must have a coupling."""
    couplings = zip(np.abs(network.hoppings), network.interactions, strict=True)
    weights = np.array([_graph_weights(*own) for own in couplings])
    summed = weights.cumsum(axis=-1)
    rates = summed[:, :2, -1].max(axis=1)
    totals = np.c_[rates, rates, summed[:, 2, -1]]
    chances = summed / np.where(totals > 0, totals, 1.0)[..., None]
    rate = float(rates.sum() * math.prod(shape))
    return Breakups(rate, _alias_table(rates), as_thresholds(chances), weights.max(axis=1))
