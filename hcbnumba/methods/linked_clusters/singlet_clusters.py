"""Clusters of dimers or tetramers, as molecules of spins."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hcbkernels import canonical_orders

from ...base.arrays import Complex, Index, Real
from ...base.threads import interruptible
from ...lattice.network import Network
from ..common.molecules import sector_hamiltonian, sector_states
from ..common.singlets import Singlets, find_singlets
from .expansion import Topology, affordable_size, between_singlets, clusters_up_to, expected_counts
from .series import coloured

#: The spins of a cluster. The largest sector of the next size would take ten seconds.
_MOST_CLUSTER_SPINS = 12
#: The number of highest orders whose sums are compared.
ORDERS = 3
#: The seconds of one core for a set. The next are the factors of 1, n^2 and n^3 for a sector of n states.
_SET_WORK = 1.5e-5
_LEVEL_WORK = (1.5e-3, 1e-7, 2e-10)
#: The most work of the smallest clusters, which are taken whatever the ``tol``.
_MOST_WORK = 20.0


class Molecule(NamedTuple):
    """One distinct cluster, with the sets of units that form it. The spins of each unit are adjacent."""

    graph: Any  #: (spins, spins), as in ``hcbkernels.count_clusters``
    units: Index  #: which unit of the cell each is
    sites: Index  #: (sets, spins)
    cells: Index  #: (sets, spins, dim)
    weights: Real  #: (sets, ORDERS): per cell, in the sums through the largest size and the next smaller ones


class _Cut(NamedTuple):
    """The lattice and its division into units, without couplings, so that a fit finds its clusters once."""

    of_spins: Topology
    of_units: Topology
    #: For each unit, its spins as (site, *cell).
    spins: tuple[tuple[tuple[int, ...], ...], ...]


def _cut(network: Network, singlets: Singlets) -> _Cut:
    spins = tuple(tuple(map(tuple, np.c_[unit.sites, unit.shifts].tolist())) for unit in singlets.units)
    return _Cut(coloured(network)[0], between_singlets(network, singlets), spins)


def singlets_of(network: Network) -> Singlets:
    singlets = find_singlets(network)
    assert singlets is not None
    return singlets


@lru_cache(maxsize=64)
def usable_singlets(network: Network) -> Singlets | None:
    """The singlets of a connected lattice, or None if even their smallest clusters are too much work."""
    singlets = find_singlets(network) if network.dim else None
    return singlets if singlets and _work(network, ORDERS, _MOST_WORK) < _MOST_WORK else None


def singlet_count(network: Network, work: float) -> int:
    """The number of units in the largest clusters that this work allows."""
    cut = _cut(network, singlets_of(network))
    sizes = range(ORDERS, _MOST_CLUSTER_SPINS // len(cut.spins[0]) + 1)
    return affordable_size(cut.of_units, work, sizes, lambda size: _work(network, size, work))


def _work(network: Network, size: int, limit: float) -> float:
    """The work of clusters of this size in seconds of one core. Beyond ``limit`` it is only a lower bound."""
    cut = _cut(network, singlets_of(network))
    listing = float(_SET_WORK * expected_counts(cut.of_units, size)[0].sum())
    if listing > limit:
        return listing
    states = np.array(
        [float(math.comb(len(one.graph), len(one.graph) // 2)) for one in _molecules(cut, size)]
    )
    of_complex = 3.0 if network.couplings[:, 2].any() else 1.0
    return listing + of_complex * float((np.power.outer(states, (0, 2, 3)) @ _LEVEL_WORK).sum())


def molecules(network: Network, size: int) -> list[Molecule]:
    """The clusters of up to ``size`` units."""
    return _molecules(_cut(network, singlets_of(network)), size)


@lru_cache(maxsize=16)
@interruptible
def _molecules(cut: _Cut, size: int) -> list[Molecule]:
    found = []
    spins = np.array(cut.spins)
    for clusters in clusters_up_to(cut.of_units, size):
        if not (count := len(clusters.sites)):
            continue
        sites = spins[clusters.sites, :, 0].reshape(count, -1)
        cells = (spins[clusters.sites, :, 1:] + clusters.cells[:, :, None]).reshape(*sites.shape, -1)
        graphs = _graphs(cut.of_spins, sites, cells)
        orders, keys = np.zeros(sites.shape, np.int64), np.zeros(count, np.int64)
        canonical_orders(graphs, orders, keys)
        for key, first in zip(*np.unique(keys, return_index=True), strict=True):
            sets = np.flatnonzero(keys == key)[:, None]
            like_first = orders[sets, np.argsort(orders[first])]
            weights = clusters.weights[sets[:, 0], ::-1][:, :ORDERS]
            found.append(
                Molecule(
                    graphs[first],
                    clusters.sites[first],
                    sites[sets, like_first],
                    cells[sets, like_first],
                    weights,
                )
            )
    return found


def _graphs(topology: Topology, sites: Index, cells: Index) -> Any:
    """The adjacency matrix of each set of spins, with the shape (sets, spins, spins)."""
    links = np.array(topology.links)
    side = 1 + 2 * max(np.ptp(cells), np.abs(links[:, 3:]).max())
    strides = len(topology.colours) ** 2 * side ** np.arange(cells.shape[-1])

    def number(first: Index, second: Index, step: Index) -> Index:
        return first * len(topology.colours) + second + step

    known = number(links[:, 0], links[:, 1], links[:, 3:] @ strides)
    order = np.argsort(known)
    places = cells @ strides
    wanted = number(sites[:, :, None], sites[:, None], places[:, None] - places[:, :, None])
    nearest = order[np.searchsorted(known, wanted, sorter=order) % known.size]
    graphs = np.where(known[nearest] == wanted, links[nearest, 2], 0).astype(np.int32)
    np.einsum("sii->si", graphs)[:] = np.array(topology.colours)[sites]
    return graphs


def hamiltonian(molecule: Molecule, couplings: Real, magnons: int) -> Complex:
    """The Hamiltonian of a cluster in the basis ``sector_states``. ``couplings`` has J, Jz and D by kind."""
    ends = np.argwhere(np.triu(molecule.graph, 1))
    J, Jz, D = couplings[molecule.graph[tuple(ends.T)]].T
    hoppings = (J - 1j * D) / 2 if D.any() else J / 2
    spins = len(molecule.graph)
    return sector_hamiltonian(spins, ends, hoppings, Jz, sector_states(spins, magnons))
