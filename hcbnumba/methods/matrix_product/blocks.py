"""A chain cut into blocks of spins, so that every bond stays within a block or joins two neighbouring ones.

Spin ladders and zigzag chains then need no swap gates, and are truncated only between their blocks.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...lattice.gauge import hoppings_made_real
from ...lattice.network import Network
from ..common.molecules import occupations, sector_hamiltonian

#: Each further spin in a block makes an update sixteen times as expensive.
MOST_BLOCK_SPINS = 4


class Blocks(NamedTuple):
    """One period of the chain, which has an even number of blocks. Pair b is the blocks b and b + 1."""

    sites: list[Index]  #: for each block, the site of the cell that each of its spins is
    cells: list[Index]  #: and the cell that it is in
    #: For each pair, at h = 0: the bonds between its blocks, and half of those within them.
    hamiltonians: list[Complex]

    @property
    def spins(self) -> int:
        return sum(own.size for own in self.sites)

    @property
    def work(self) -> float:
        """The cost of updating every pair once, divided by the cube of the bond dimension."""
        return float(sum(len(pair) ** 2 for pair in self.hamiltonians))

    def magnons(self, block: int) -> Real:
        """The number of magnons in each basis state of a block."""
        spins = self.sites[block].size
        return occupations(np.arange(2**spins), spins).sum(axis=1).astype(float)

    def places(self, span: range, sites: int) -> tuple[Index, Index]:
        """The cell and the site of each spin in these blocks of the infinite chain."""
        turns, kinds = np.divmod(span, len(self.sites))
        cells = [
            self.cells[kind] + turn * self.spins // sites for turn, kind in zip(turns, kinds, strict=True)
        ]
        return np.concatenate(cells), np.concatenate([self.sites[kind] for kind in kinds])


class _Order(NamedTuple):
    """An order of the spins along the chain. Site i of cell R is the spin number place[i] + R sites."""

    place: Index
    cuts: list[int]  #: the first spin of each block of a period, and of the next period

    def spin_pairs(self, network: Network) -> Index:
        """The numbers of the two spins of each bond, with the shape (bonds, 2)."""
        return self.place[network.ends] + network.offsets * [0, network.site_count]


def widest_block(network: Network) -> int:
    return int(np.diff(_best_order(network).cuts).max())


@lru_cache(maxsize=16)
def _best_order(network: Network) -> _Order:
    """The cheapest order of the spins.

    It tries the order along the embedding, with and without the strengths of the bonds, and every first cut.
    """
    plain = Network(network.site_count, network.ends, network.offsets, np.ones_like(network.couplings))
    orders = []
    for positions in (network.embedding[:, 0], plain.embedding[:, 0]):
        cells, fractions = np.divmod((positions - positions[0]).round(6), 1)
        place = np.argsort(np.argsort(fractions, kind="stable")) + network.site_count * cells.astype(int)
        pairs = np.sort(_Order(place, []).spin_pairs(network), axis=1)
        orders += [
            _Order(place, _cuts_from(first, pairs, network.site_count)) for first in range(network.site_count)
        ]
    return min(orders, key=lambda order: _cost(network, order))


def _crossings(pairs: Index, cut: int, sites: int) -> Index:
    """For each bond, the right end of its last copy that starts before the cut."""
    return np.asarray(pairs[:, 1] + (cut - 1 - pairs[:, 0]) // sites * sites)


def _cuts_from(first: int, pairs: Index, sites: int) -> list[int]:
    """The cuts of one period. Each block ends as soon as it holds all partners of the spins before it."""
    cuts = [first]
    while not (repeats := [cut for cut in cuts[-3::-2] if (cuts[-1] - cut) % sites == 0]):
        cuts.append(max(cuts[-1], int(_crossings(pairs, cuts[-1], sites).max())) + 1)
    return cuts[cuts.index(repeats[0]) :]


def _cost(network: Network, order: _Order) -> tuple[float, ...]:
    """A key to rank orders: first by the work of the updates, and then by the bonds that the cuts cross."""
    widths = np.diff(order.cuts)
    pairs = np.sort(order.spin_pairs(network), axis=1)
    crossing = [
        (_crossings(pairs, cut, network.site_count) - cut) // network.site_count + 1 for cut in order.cuts[1:]
    ]
    strength = np.maximum(crossing, 0) @ (network.couplings**2).sum(axis=1)
    return (
        widths.max(),
        round(float((4.0 ** np.minimum(widths + np.roll(widths, 1), 30)).mean())),
        strength.mean().round(9),
    )


@lru_cache(maxsize=16)
def blocks_of(network: Network, may_rotate: bool = True) -> Blocks:
    """The blocks of a connected chain. With ``may_rotate``, spins are turned about z to make H real."""
    order = _best_order(network)
    sites = network.site_count
    cuts = [*order.cuts, order.cuts[-1] + order.cuts[1] - order.cuts[0]]
    site_at = np.argsort(order.place % sites)
    pairs = order.spin_pairs(network)
    hoppings = (
        hoppings_made_real(network) if may_rotate or not network.hoppings.imag.any() else network.hoppings
    )
    hamiltonians = []
    for start, middle, stop in zip(cuts, cuts[1:], cuts[2:], strict=False):
        cells = np.arange((start - pairs.max()) // sites, (stop - pairs.min()) // sites + 1)
        copies = pairs + sites * cells[:, None, None]
        inside = ((copies >= start) & (copies < stop)).all(axis=2)
        ends, bonds = copies[inside], np.nonzero(inside)[1]
        shares = np.where((ends[:, 0] < middle) == (ends[:, 1] < middle), 0.5, 1.0)
        spins = stop - start
        couplings = shares * hoppings[bonds], shares * network.interactions[bonds]
        hamiltonians.append(sector_hamiltonian(spins, ends - start, *couplings, np.arange(2**spins)))
    numbers = [np.arange(start, stop) for start, stop in itertools.pairwise(order.cuts)]
    members = [site_at[own % sites] for own in numbers]
    homes = [(own - order.place[kinds]) // sites for own, kinds in zip(numbers, members, strict=True)]
    return Blocks(members, homes, hamiltonians)
