"""The vertices of the stochastic series expansion, and the solutions of the directed-loop equations."""

import math
from functools import lru_cache

import numpy as np

from hcbkernels import HOP_TO_FIRST, HOP_TO_SECOND, VertexModel

from ...base.arrays import Index, Real, Shape
from ...lattice.network import Network

#: The codes of the vertices that move no magnon.
_DIAGONAL = [0b0000, 0b0101, 0b1010, 0b1111]
#: Each diagonal weight is at least this fraction of the amount by which a loop would have to bounce. On the
#: square lattice, the error in a given time hardly changes around this value and the next.
_SHARE_OF_BOUNCE = 0.25
#: It is also at least this fraction of the hopping.
_SHARE_OF_HOPPING = 0.02
#: The most bonds in a cell, since the code of a vertex has 16 bits.
MOST_BONDS = 4000


def as_thresholds(chances: Real) -> Index:
    """Convert probabilities to thresholds, which the kernels compare with 31 random bits."""
    return np.round(chances * 2**31).astype(np.uint32)


def _vertex_weights(hopping: float, Jz: float, fields: Real) -> Real:
    """The weights of the 16 vertices of a bond.

    The constant that is added to the diagonal ones is the smallest that avoids needless bounces.
    """
    energies = np.array([0.0, fields[0] - Jz / 2, fields[1] - Jz / 2, fields.sum()])
    diagonal = energies.max() - energies
    one, other = diagonal[[0, 0, 3, 3]], diagonal[[1, 2, 1, 2]]
    bounce = np.abs(one - other).max() - hopping
    constant = max((hopping - one - other).max() / 2, _SHARE_OF_BOUNCE * bounce, _SHARE_OF_HOPPING * hopping)
    weights = np.zeros(16)
    weights[_DIAGONAL] = diagonal + constant
    weights[[HOP_TO_SECOND, HOP_TO_FIRST]] = hopping
    return weights


def _exit_chances(weights: Real) -> Real:
    """The exit probabilities (16, 4 entrances, 4 exits) of a directed loop, with the fewest bounces."""
    chances = np.zeros((16, 4, 4))
    for opened in range(16):  # a vertex with one leg flipped, which each of three others closes
        legs = sorted(range(4), key=lambda leg: -weights[opened ^ 1 << leg])[:3]
        first, second, third = own = weights[[opened ^ 1 << leg for leg in legs]]
        bounce = max(first - second - third, 0.0)
        a, b = (first - bounce + second - third) / 2, (first - bounce - second + third) / 2
        flows = np.array([[bounce, a, b], [a, 0, second - a], [b, second - a, 0]])
        for leg, weight, flow in zip(legs, own, flows, strict=True):
            if weight > 0:
                chances[opened ^ 1 << leg, leg, legs] = np.maximum(flow, 0.0) / weight
    return chances


@lru_cache(maxsize=16)
def vertex_model(network: Network, shape: Shape, h: float) -> VertexModel:
    """The tables of the series expansion for this lattice.

    Every site must have a bond. Its field is shared among its bonds in proportion to their strengths.
    """
    sites, cells = network.site_count, math.prod(shape)
    strengths = (
        network.hopping_strengths + np.abs(network.interactions) + 1e-9 * (network.largest_coupling or 1.0)
    )
    fields = h * strengths[:, None] / (2 * network.per_site(strengths))[network.ends]
    couplings = zip(np.abs(network.hoppings), network.interactions, fields, strict=True)
    weights = np.array([_vertex_weights(*own) for own in couplings])
    thresholds = np.array([_exit_chances(own) for own in weights]).cumsum(axis=-1)
    thresholds[thresholds > 1 - 1e-12] = 1.0
    hops = np.zeros((len(weights), 16, 4))
    hops[:, HOP_TO_SECOND, 0] = -np.angle(-network.hoppings)
    hops[:, HOP_TO_SECOND, 1 : 1 + network.dim] = network.steps / np.array(shape)
    hops[:, HOP_TO_FIRST] = -hops[:, HOP_TO_SECOND]

    grid = np.arange(cells).reshape(shape)
    others = [
        np.roll(grid, tuple(-offset), range(grid.ndim)).ravel() if shape else [0]
        for offset in network.offsets
    ]
    ends = np.stack(np.broadcast_arrays(np.arange(cells)[:, None], np.array(others).T), axis=-1)
    ends = (ends * sites + network.ends).reshape(-1, 2)
    kinds = np.tile(np.arange(len(weights)), cells)
    Jz = network.interactions[kinds]
    pairs = np.vstack([ends, ends[:, ::-1]])[np.tile(Jz != 0, 2)]
    order = np.argsort(pairs[:, 0], kind="stable")
    spin = pairs[order, 0]
    column = np.arange(spin.size) - np.searchsorted(spin, spin)
    neighbours = np.zeros((cells * sites, column.max(initial=-1) + 1), np.uint32)
    interactions = np.zeros(neighbours.shape)
    neighbours[spin, column] = pairs[order, 1]
    interactions[spin, column] = np.tile(Jz[Jz != 0], 2)[order]
    return VertexModel(
        ends.astype(np.uint32),
        (16 * kinds).astype(np.uint16),
        weights.ravel(),
        as_thresholds(thresholds).reshape(-1, 4),
        hops.reshape(-1, 4),
        neighbours,
        interactions,
        float(h),
        float(Jz.sum() / 4),
        sites,
    )
