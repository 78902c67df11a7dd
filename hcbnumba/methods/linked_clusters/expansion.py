"""The clusters of a lattice, and their weights in the linked-cluster sums."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hcbkernels import PeriodicGraph, count_clusters

from ...base.arrays import Index, Real
from ...base.threads import interruptible
from ...lattice.network import Network
from ..common.singlets import Singlets

#: The seconds of one core that the kernel takes for a set, per link of a site, and then for a new graph.
_SET_WORK = 5e-9
_GRAPH_WORK = 2e-5
#: The sites of the box in which clusters grow, at two bytes each.
_LARGEST_BOX = 10**8
_FEWEST_ROWS = 256
#: More would take over a gibibyte.
_MOST_GRAPHS = 250_000


class Topology(NamedTuple):
    """The lattice without the values of its couplings, so that a fit counts its clusters only once."""

    colours: tuple[int, ...]  #: of each site
    #: Each link in both directions, as (from, to, kind, *offset). Kinds count from 1.
    links: tuple[tuple[int, ...], ...]


class Clusters(NamedTuple):
    """The distinct clusters of one size."""

    graphs: Any  #: (count, size, size), as in ``hcbkernels.count_clusters``
    sites: Index  #: (count, size), of one set that forms each
    cells: Index  #: (count, size, dim)
    weights: Real  #: (count, largest size): per cell, in the sum through each size


def kinds_of_bonds(network: Network, colours: Index) -> tuple[Topology, Real]:
    """The topology of a network, and the J, Jz and D (kinds + 1, 3) of each kind of bond.

    D changes its sign with the direction of a bond.
    """
    bonds = np.flatnonzero(network.bond_weights)
    forward = network.couplings[bonds]
    couplings, kinds = np.unique(
        np.vstack([forward, forward * [1, 1, -1] + 0.0]), axis=0, return_inverse=True
    )
    # Numbered as they come, so that the topology does not depend on which coupling is the larger.
    order = np.array(list(dict.fromkeys(kinds.ravel().tolist())), np.int64)
    ends, offsets = network.ends[bonds], network.offsets[bonds]
    links = np.c_[
        np.vstack([ends, ends[:, ::-1]]), 1 + np.argsort(order)[kinds.ravel()], np.vstack([offsets, -offsets])
    ]
    topology = Topology(tuple(colours.tolist()), tuple(map(tuple, links.tolist())))
    return topology, np.vstack([np.zeros(3), couplings[order]])


def between_singlets(network: Network, singlets: Singlets) -> Topology:
    """The topology of the lattice of singlets.

    Every link is a kind of its own, so that each distinct cluster is one particular set of singlets.
    """
    bonds = np.flatnonzero(network.bond_weights)
    first, second = network.ends[bonds].T
    offsets = network.offsets[bonds] + singlets.shift_of[first] - singlets.shift_of[second]
    forward = np.c_[singlets.unit_of[first], singlets.unit_of[second], offsets]
    forward = forward[(forward[:, 0] != forward[:, 1]) | offsets.any(axis=1)]
    backward = np.c_[forward[:, 1::-1], -forward[:, 2:]]
    links = np.unique(np.vstack([forward, backward]), axis=0)
    links = np.insert(links, 2, 1 + np.arange(len(links)), axis=1)
    return Topology(tuple(range(len(singlets.units))), tuple(map(tuple, links.tolist())))


def _box(topology: Topology, size: int) -> tuple[int, ...]:
    """A box of cells that holds any cluster of this size around its centre, and the sites that touch it."""
    reach = np.abs(np.array(topology.links)[:, 3:]).max(axis=0)
    return tuple((2 * size * reach + 1).tolist())


def _periodic_graph(topology: Topology, box: tuple[int, ...]) -> PeriodicGraph:
    count = len(topology.colours)
    strides = [count * math.prod(box[axis + 1 :]) for axis in range(len(box))]
    kind_of = {(i, j, *offset): kind for i, j, kind, *offset in topology.links}
    degrees = np.zeros(count, np.int64)
    steps, kinds = np.zeros((2, count, _most_links(topology)), np.int64)
    opposite = np.zeros(1 + max(kind_of.values()), np.int64)
    for i, j, kind, *offset in topology.links:
        steps[i, degrees[i]] = j - i + np.dot(offset, strides)
        kinds[i, degrees[i]] = kind
        opposite[kind] = kind_of[(j, i, *(-step for step in offset))]
        degrees[i] += 1
    return PeriodicGraph(np.array(topology.colours), degrees, steps, kinds, opposite)


def _most_links(topology: Topology) -> int:
    return int(np.bincount([link[0] for link in topology.links]).max())


@lru_cache(maxsize=32)
@interruptible
def clusters_up_to(topology: Topology, size: int) -> list[Clusters]:
    """The distinct clusters of each size from 1 to ``size``."""
    box = _box(topology, size)
    lattice = _periodic_graph(topology, box)
    rows = _FEWEST_ROWS + (int(1.5 * expected_counts(topology, size)[1].sum()) if size > 2 else 0)
    while True:
        graphs = np.zeros((rows, size, size), np.int32)
        members, sizes = np.zeros((rows, size), np.int64), np.zeros(rows, np.int64)
        weights = np.zeros((rows, size))
        if count_clusters(lattice, graphs, members, sizes, weights) >= 0:
            break
        rows *= 3
    found = []
    for own in range(1, size + 1):
        cell_numbers, sites = np.divmod(members[sizes == own, :own], len(topology.colours))
        cells = np.zeros((*sites.shape, len(box)), np.int64)
        if box:
            cells[:] = np.stack(np.unravel_index(cell_numbers + math.prod(box) // 2, box), axis=-1)
        own_graphs = np.ascontiguousarray(graphs[sizes == own, :own, :own])
        found.append(Clusters(own_graphs, sites, cells - np.array(box, np.int64) // 2, weights[sizes == own]))
    return found


def expected_counts(topology: Topology, size: int) -> Real:
    """The numbers (2, size) of connected sets and of distinct graphs, extrapolated for the last size."""
    smaller = clusters_up_to(topology, size - 1)
    counts = np.array([(one.weights[:, own].sum(), len(one.graphs)) for own, one in enumerate(smaller)]).T
    return np.c_[counts, counts[:, -1] ** 2 / np.maximum(counts[:, -2], 1)]


def affordable_size(topology: Topology, work: float, sizes: range, work_of: Callable[[int], float]) -> int:
    """The largest of ``sizes`` that fits this work, or else the first.

    ``work_of`` gives the cost of solving the clusters of a size.
    """

    def is_affordable(size: int) -> bool:
        if len(topology.colours) * math.prod(_box(topology, size)) > _LARGEST_BOX:
            return False
        sets, graphs = expected_counts(topology, size).sum(axis=1)
        counting = _SET_WORK * _most_links(topology) * sets + _GRAPH_WORK * graphs
        return bool(graphs < _MOST_GRAPHS and counting < work and counting + work_of(size) < work)

    return next((size - 1 for size in sizes[1:] if not is_affordable(size)), sizes[-1])
