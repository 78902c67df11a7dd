"""The connected sets of sites of a periodic graph, counted by the graphs that they form.

A graph is a square matrix of int32. Its diagonal holds the colours of the sites, and the entry [a, b] the
kind of the link from a to b, which is 0 if there is none.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._jit import Index, Real, kernel

Graphs = NDArray[np.int32]
#: Slots of the hash table for each graph that there is room for. A graph is reached in about ten ways.
_SLOTS_PER_GRAPH = 32


class PeriodicGraph(NamedTuple):
    """A lattice whose site i of cell c has the number i + sites * c.

    The cells of a large box are numbered in a row, so that a link is a fixed step in that number.
    """

    colours: Index  #: (sites,)
    degrees: Index  #: (sites,) how many links each has
    steps: Index  #: (sites, links)
    kinds: Index  #: (sites, links), from 1
    opposite: Index  #: for each kind, that of the same link in the other direction


@kernel(inline=True)
def _mixed(key: Any, value: Any) -> Any:
    """A hash of both, by the finaliser of Steele, Lea and Flood's SplitMix64."""
    x = np.uint64(key) + (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel(inner=True)
def _canonical_order(graph: Graphs, size: int, labels: Any, order: Index) -> Any:
    """Fill ``order`` with a canonical order of the sites, and return a hash of the graph in that order.

    Each site's label is hashed with those of its neighbours until no further sites become distinct. Then one
    site of a tie is marked, and the process repeats. ``labels`` (2, size) is scratch.
    """
    for a in range(size):
        labels[0, a] = _mixed(0, graph[a, a])
    distinct = 0
    while distinct < size:
        for a in range(size):
            total = labels[0, a]
            for b in range(size):
                if graph[a, b] and a != b:
                    total += _mixed(labels[0, b], graph[a, b])
            labels[1, a] = _mixed(total, 0)
        before = distinct
        distinct = 0
        tied = -1
        for a in range(size):
            labels[0, a] = labels[1, a]
            lower = 0
            is_first = True
            for b in range(size):
                lower += labels[1, b] < labels[1, a]
                is_first &= b >= a or labels[1, b] != labels[1, a]
            order[lower] = a
            distinct += is_first
            if not is_first and (tied < 0 or labels[1, a] < labels[1, tied]):
                tied = a
        if distinct == before:
            labels[0, tied] = _mixed(labels[0, tied], 1)
    key = np.uint64(size)
    for a in range(size):
        for b in range(a + 1):
            key = _mixed(key, graph[order[a], order[b]])
    return key


@kernel()
def canonical_orders(graphs: Graphs, orders: Index, keys: Index) -> None:
    """An order of the sites (count, n) for each of the graphs (count, n, n), and a key (count,).

    Graphs with one key are equal in their orders. Isomorphic graphs nearly always get the same key.
    """
    count, size, _ = graphs.shape
    if graphs.shape[2] != size or orders.shape != (count, size) or keys.size != count:
        raise ValueError("canonical_orders: the shapes must be (count, n, n), (count, n) and (count,)")
    labels = np.empty((2, size), np.uint64)
    for row in range(count):
        keys[row] = np.int64(_canonical_order(graphs[row], size, labels, orders[row]))


@kernel(inline=True)
def _slot(keys: Any, key: Any) -> int:
    """The slot in which an open hash table holds this key, or would hold it."""
    mask = keys.size - 1
    slot = np.int64(key >> np.uint64(1)) & mask
    while keys[slot] and keys[slot] != key:
        slot = (slot + 1) & mask
    return int(slot)


@kernel()
def count_clusters(
    lattice: PeriodicGraph, graphs: Graphs, members: Index, sizes: Index, weights: Real
) -> int:
    """Fill one row of each array for each distinct graph of up to n sites, and return their number.

    That is -1 if the arrays have too few rows. graphs: (rows, n, n). members: (rows, n), the sites of one set
    that forms the graph. sizes: (rows,). weights: (rows, n).

    For a property P that adds up over disconnected pieces, the linked-cluster sum through k sites is
    sum_g weights[g, k - 1] P(g) per cell. A set s that is touched by t other sites adds
    (-1)^(k - |s|) binomial(t - 1, k - |s|) to it: Sykes and Essam, J. Math. Phys. 5, 1117 (1964). The sets
    are listed as in Redelmeier, Discrete Math. 36, 191 (1981).
    """
    rows, most, _ = graphs.shape
    if graphs.shape[2] != most or members.shape != (rows, most) or weights.shape != (rows, most):
        raise ValueError("count_clusters: graphs must have shape (rows, n, n), members and weights (rows, n)")
    if sizes.size != rows or not 0 < most < 128:
        raise ValueError("count_clusters: sizes must have shape (rows,), and n must be from 1 to 127")
    sites, links = lattice.steps.shape
    longest = 0
    for site in range(sites):
        for link in range(lattice.degrees[site]):
            longest = max(longest, abs(lattice.steps[site, link]))
    origin = sites * (longest // sites + 1)
    place = np.zeros(origin + sites + most * longest, np.int8)  # of a member: 1 + its position in the graph
    touches = np.zeros(place.size, np.int8)

    # The table takes a graph to its row, and also a row with the links of a further site to the next row.
    slots = 1
    while slots < _SLOTS_PER_GRAPH * rows:
        slots *= 2
    keys = np.zeros(slots, np.uint64)
    row_of = np.zeros(slots, np.int32)
    moved_to = np.zeros((slots, most), np.int8)
    found = filled = 0
    link_keys = np.zeros((sites, links, most + 1), np.uint64)  # by the place of the other end
    for site in range(sites):
        for link in range(lattice.degrees[site]):
            for other in range(1, most + 1):
                link_keys[site, link, other] = _mixed(_mixed(1, other), lattice.kinds[site, link])

    untried = np.zeros(most * links + 1, np.int64)
    chosen = np.zeros(most, np.int64)
    cursor = np.zeros(most, np.int64)
    end = np.zeros(most, np.int64)
    perimeter = np.zeros(most, np.int64)
    parent = np.zeros(most, np.int64)
    position = np.zeros((most, most), np.int64)  # at each depth, of each member in the graph of the parent
    order = np.zeros(most, np.int64)
    labels = np.zeros((2, most), np.uint64)
    grown = np.zeros((most, most), np.int32)

    for root in range(origin, origin + sites):
        untried[0] = root
        cursor[0], end[0], perimeter[0], parent[0] = 0, 1, 1, -1
        touches[root] += 1
        depth = 0
        while depth >= 0:
            if cursor[depth] == end[depth]:
                depth -= 1
                node = chosen[depth]
                if depth >= 0:
                    place[node] = 0
                    for a in range(depth):
                        place[chosen[a]] = 1 + position[depth, a]
                    for link in range(lattice.degrees[node % sites]):
                        touches[node + lattice.steps[node % sites, link]] -= 1
                continue
            node = chosen[depth] = untried[cursor[depth]]
            cursor[depth] += 1
            site = int(np.int32(np.uint32(node) % np.uint32(sites)))
            key = _mixed(_mixed(0, parent[depth] + 1), lattice.colours[site])
            for link in range(np.uint64(lattice.degrees[site])):
                key += link_keys[site, link, np.uint8(place[np.uint64(node + lattice.steps[site, link])])]
            slot = _slot(keys, key)

            if not keys[slot]:
                if found == rows or 4 * filled > 3 * slots:
                    return -1
                for a in range(depth):
                    grown[a, depth] = grown[depth, a] = 0
                    for b in range(depth):
                        grown[a, b] = graphs[parent[depth], a, b]
                grown[depth, depth] = lattice.colours[site]
                for link in range(lattice.degrees[site]):
                    other = place[node + lattice.steps[site, link]]
                    if other:
                        grown[depth, other - 1] = lattice.kinds[site, link]
                        grown[other - 1, depth] = lattice.opposite[lattice.kinds[site, link]]
                keys[slot] = key
                key = _canonical_order(grown, depth + 1, labels, order)
                for a in range(depth + 1):
                    moved_to[slot, order[a]] = a
                own = _slot(keys, key)
                if not keys[own]:
                    keys[own] = key
                    row_of[own] = found
                    sizes[found] = depth + 1
                    for a in range(most):
                        weights[found, a] = 0.0
                    for a in range(depth + 1):
                        before = position[depth, a] if a < depth else depth
                        members[found, moved_to[slot, before]] = chosen[a] - origin
                        for b in range(depth + 1):
                            graphs[found, a, b] = grown[order[a], order[b]]
                    found += 1
                    filled += 1
                row_of[slot] = row_of[own]
                filled += 1

            row = row_of[slot]
            weights[row, depth] += 1.0
            if depth + 1 == most:
                continue

            for a in range(depth):
                position[depth + 1, a] = moved_to[slot, position[depth, a]]
            position[depth + 1, depth] = moved_to[slot, depth]
            depth += 1
            for a in range(depth):
                place[chosen[a]] = 1 + position[depth, a]
            parent[depth] = row
            cursor[depth], end[depth] = cursor[depth - 1], end[depth - 1]
            perimeter[depth] = perimeter[depth - 1] - 1
            for link in range(lattice.degrees[site]):
                neighbour = node + lattice.steps[site, link]
                if not touches[neighbour]:
                    perimeter[depth] += 1
                    if neighbour > root:  # each set is found once, from its lowest site
                        untried[end[depth]] = neighbour
                        end[depth] += 1
                touches[neighbour] += 1
            weight = 1.0
            for more in range(1, most - depth + 1):
                weight = -weight * (perimeter[depth] - more) / more
                weights[row, depth - 1 + more] += weight
        touches[root] -= 1
    return found
