"""The states of p hard-core bosons on a cluster, and the hops between them.

The state with particles on the sites x_1 < ... < x_p has the rank sum_i binomial(x_i, i).
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from ._jit import Index, Real, Worker, kernel, share


class Graph(NamedTuple):
    """H = sum_x levels[x] n_x + sum_xl (amplitude[kind] b+_x b_y + interactions[kind] n_x n_y / 2).

    Link l of site x leads to y = neighbours[x, l] and has kind = kinds[x, l]. A bond is two links.
    """

    neighbours: Index  #: (sites, links), padded with -1
    kinds: Index  #: (sites, links)
    interactions: Real  #: (kinds,)
    levels: Real  #: (sites,)


class Hops(NamedTuple):
    """Rows of H: for h < counts[row], the amplitude kinds[row, h] stands in the column targets[row, h]."""

    diagonal: Real  #: (rows,)
    counts: NDArray[np.uint16]  #: (rows,)
    targets: NDArray[np.uint32]  #: (rows, most), ranks
    kinds: NDArray[np.uint16]  #: (rows, most)


@kernel()
def binomials(sites: int, particles: int) -> Index:
    """The table of binomial(x, i), with the shape (sites + 1, particles + 2)."""
    table = np.zeros((sites + 1, particles + 2), np.int64)
    for x in range(sites + 1):
        table[x, 0] = 1
        for i in range(1, particles + 2 if x else 0):
            table[x, i] = table[x - 1, i - 1] + table[x - 1, i]
    return table


@kernel(inner=True)
def unrank(rank: int, table: Index, positions: Index) -> None:
    x = len(table) - 1
    for i in range(positions.size, 0, -1):
        while table[x, i] > rank:
            x -= 1
        positions[i - 1] = x
        rank -= table[x, i]


@kernel()
def _hop_rows(graph: Graph, particles: int, ranks: Index, hops: Hops, worker: Worker, workers: int) -> None:
    sites = len(graph.levels)
    table = binomials(sites, particles)
    x = np.empty(particles, np.int64)
    filled = np.zeros(sites, np.bool_)
    first, last = share(ranks.size, worker, workers)
    for row in range(first, last):
        unrank(ranks[row], table, x)
        for site in x:
            filled[site] = True
        energy = 0.0
        count = 0
        for i in range(particles):
            energy += graph.levels[x[i]]
            for link in range(graph.neighbours.shape[1]):
                y, kind = graph.neighbours[x[i], link], graph.kinds[x[i], link]
                if y >= 0 and filled[y]:
                    energy += graph.interactions[kind] / 2
                elif y >= 0:
                    # The particles that it passes each move one place in the order.
                    rank = ranks[row] - table[x[i], i + 1]
                    place = i
                    while place + 1 < particles and x[place + 1] < y:
                        rank += table[x[place + 1], place + 1] - table[x[place + 1], place + 2]
                        place += 1
                    while place > 0 and x[place - 1] > y:
                        rank += table[x[place - 1], place + 1] - table[x[place - 1], place]
                        place -= 1
                    hops.targets[row, count] = rank + table[y, place + 1]
                    hops.kinds[row, count] = kind
                    count += 1
        hops.diagonal[row], hops.counts[row] = energy, count
        for site in x:
            filled[site] = False


@kernel(parallel=True)
def find_hops(graph: Graph, particles: int, ranks: Index, hops: Hops, workers: int) -> None:
    """Fill ``hops`` with the rows of H for the states ``ranks``.

    A row needs room for the links of a spin times the smaller of the numbers of particles and holes.
    """
    sites, links = graph.neighbours.shape
    if (
        not 0 <= particles <= sites
        or hops.targets.shape != hops.kinds.shape
        or hops.targets.shape[1] < links * min(particles, sites - particles)
    ):
        raise ValueError("find_hops: targets and kinds must have room for links * min(particles, holes) hops")
    if not ranks.size == hops.diagonal.size == hops.counts.size == len(hops.targets):
        raise ValueError("find_hops: hops must have one row for each rank")
    for worker in prange(workers):
        _hop_rows(graph, particles, ranks, hops, np.int64(worker), workers)


@kernel()
def occupied_sites(sites: int, particles: int) -> Any:
    """The occupied sites of every state in ascending order, as int16 with the shape (states, particles)."""
    table = binomials(sites, particles)
    x = np.arange(particles)
    out = np.empty((table[sites, particles], particles), np.int16)
    for rank in range(len(out)):
        for i in range(particles):
            out[rank, i] = x[i]
        for i in range(particles):
            x[i] += 1
            if i + 1 == particles or x[i] < x[i + 1]:
                break
            x[i] = i
    return out


@kernel()
def permuted_ranks(occupied: Any, permutation: Index) -> Index:
    """The rank of each state of ``occupied`` after site x has moved to permutation[x]."""
    particles = occupied.shape[1]
    table = binomials(permutation.size, particles)
    ranks = np.zeros(len(occupied), np.int64)
    for state in range(len(occupied)):
        for i in range(particles):
            y = permutation[occupied[state, i]]
            place = 1
            for other in range(particles):
                place += permutation[occupied[state, other]] < y
            ranks[state] += table[y, place]
    return ranks


@kernel()
def find_orbits(images: Index) -> tuple[Index, Index, Index, Index]:
    """The cycles of a permutation.

    Returns the first member and the length of each cycle, and the cycle and the place of each state.
    """
    orbit = np.full(images.size, -1)
    place = np.empty(images.size, np.int64)
    first = np.empty(images.size, np.int64)
    period = np.zeros(images.size, np.int64)
    count = 0
    for start in range(images.size):
        if orbit[start] < 0:
            first[count], state = start, start
            while orbit[state] < 0:
                orbit[state] = count
                place[state] = period[count]
                state = images[state]
                period[count] += 1
            count += 1
    return first[:count], period[:count], orbit, place


@kernel()
def sector_orbits(permutation: Index, particles: int) -> tuple[Index, Index, NDArray[np.uint32]]:
    """The cycles of all states under x -> permutation[x], on at most 32 sites.

    It returns the rank of the first state of each cycle, the cycle's length, and a label of four bytes for
    each state, which is 64 cycle + place. No cycle may be longer than 64.
    """
    sites = permutation.size
    table = binomials(sites, particles)
    if sites > 32 or table[sites, particles] >= 2**26:
        raise ValueError("sector_orbits: at most 32 sites and 2^26 states")
    # Each half of a state's bits is looked up by itself (Lin, Phys. Rev. B 42, 6561 (1990)).
    half = (sites + 1) // 2
    images = np.zeros((2, 1 << half), np.int64)
    ranks = np.zeros((2, 1 << half), np.int64)
    for bits in range(1 << half):
        below = 0
        above = 0
        for x in range(half):
            if bits >> x & 1:
                below += 1
                images[0, bits] |= 1 << permutation[x]
                ranks[0, bits] += table[x, min(below, particles)]
            y = 2 * half - 1 - x
            if bits >> (y - half) & 1 and y < sites:
                images[1, bits] |= 1 << permutation[y]
                ranks[1, bits] += table[y, max(particles - above, 0)]
                above += 1
    unseen = np.uint32(2**32 - 1)
    labels = np.full(table[sites, particles], unseen, np.uint32)
    first = np.empty(labels.size, np.int64)
    period = np.empty(labels.size, np.int64)
    count = 0
    state = (1 << particles) - 1
    for rank in range(labels.size):
        if labels[rank] == unseen:
            image = state
            place = 0
            while place == 0 or image != state:
                if place == 64:
                    raise ValueError("sector_orbits: a cycle is longer than 64")
                low, high = image & (1 << half) - 1, image >> half
                labels[ranks[0, low] + ranks[1, high]] = 64 * count + place
                image = images[0, low] | images[1, high]
                place += 1
            first[count], period[count] = rank, place
            count += 1
        if particles:  # the next larger number with as many bits
            lowest = state & -state
            state = (state + lowest) | ((state ^ (state + lowest)) >> 2) // lowest
    return first[:count].copy(), period[:count].copy(), labels


@kernel()
def fold_hops(hops: Hops, labels: NDArray[np.uint32], lengths: Index, kinds: Index) -> Index:
    """Turn the rows of the first states of ``sector_orbits`` into a Hamiltonian among the cycles, in place.

    lengths: (cycles,) small numbers that stand for their lengths. kinds: for each old kind, a number that it
    shares with those of equal amplitude. Row i of the result describes the new kind i: that number, the place
    of the target in its cycle, and the ``lengths`` of the row and of the target.
    """
    most = lengths.max() + 1
    known = np.full((kinds.max() + 1, 64, most, most), -1, np.int32)
    found = np.empty((2**16, 4), np.int64)
    count = 0
    for row in range(hops.counts.size):
        for h in range(hops.counts[row]):
            label = np.int64(labels[hops.targets[row, h]])
            key = kinds[hops.kinds[row, h]], label % 64, lengths[row], lengths[label // 64]
            if known[key] < 0:
                if count == len(found):
                    raise ValueError("fold_hops: more than 65536 kinds of hops")
                known[key] = count
                for column in range(4):
                    found[count, column] = key[column]
                count += 1
            hops.targets[row, h] = label // 64
            hops.kinds[row, h] = known[key]
    return found[:count].copy()


@kernel()
def diagonal_sums(values: Real, particles: int, ranks: Index) -> NDArray[np.float32]:
    """The sums (ranks, columns) of values (sites, columns) over the occupied sites of each state."""
    table = binomials(len(values), particles)
    x = np.empty(particles, np.int64)
    out = np.zeros((ranks.size, values.shape[1]), np.float32)
    for row in range(ranks.size if values.shape[1] else 0):
        unrank(ranks[row], table, x)
        for site in x:
            for column in range(values.shape[1]):
                out[row, column] += values[site, column]
    return out
