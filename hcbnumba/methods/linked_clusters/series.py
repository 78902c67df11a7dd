"""The high-temperature series from linked clusters of spins, at a fixed density of magnons n.

With x = n (1 - n), ln Z + n h / T = -n ln n - (1 - n) ln(1 - n) + x sum_k q_k(x) / T^k, per spin. Clusters of
up to m spins give the polynomials q_k exactly for k < m, in any field.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hcbkernels import add_traces

from ...base.arrays import Index, Real
from ...base.threads import interruptible, run
from ...lattice.network import Network
from ...lattice.symmetry import equivalent_sites
from .expansion import Clusters, Topology, affordable_size, clusters_up_to, expected_counts, kinds_of_bonds

#: The spins of the largest clusters. Beyond these, round-off would show in the last terms.
SIZES = range(3, 14)
#: The seconds of one core in which H adds one amplitude to another, and in which a sector is set up.
_HOP_WORK = 1.2e-10
_STATE_WORK = 2e-7
#: The same for the series of a graph, per class of sites and per squared order.
_SERIES_WORK = 1e-7
#: Graphs whose traces are held at once.
_BATCH = 2048


class Series(NamedTuple):
    """The polynomials q_k. Their Chebyshev coefficients in 8 x - 1 are the first axis, and k is the last."""

    free_energy: Real  #: q_k
    #: The series (degrees, classes, k) of (n_class - n) / (x (1 - 2 n)) for each class of sites.
    excess: Real
    class_of: Index  #: for each site


@lru_cache(maxsize=64)
def coloured(network: Network) -> tuple[Topology, Real]:
    """``kinds_of_bonds``, with a colour for each class of equivalent sites."""
    return kinds_of_bonds(network, np.unique(equivalent_sites(network), return_inverse=True)[1])


def series_size(network: Network, work: float) -> int:
    """The number of spins in the largest clusters that this work allows."""
    topology, couplings = coloured(network)
    of_complex = 3.0 if couplings[:, 2].any() else 1.0

    def work_of_traces(size: int) -> float:
        graphs = expected_counts(topology, size)[1]
        links = np.count_nonzero(clusters_up_to(topology, size - 1)[-1].graphs) / max(graphs[-2], 1)
        total = _SERIES_WORK * (1 + max(topology.colours)) * size**2 * graphs.sum()
        for spins, count in enumerate(graphs, 1):
            states = np.array([math.comb(spins, p) for p in range(spins // 2 + 1)])
            hops = (states**2).sum() * (3 + links / 4) * (size // 2)
            total += count * (of_complex * _HOP_WORK * hops + _STATE_WORK * states.sum())
        return float(total)

    return affordable_size(topology, work, SIZES, work_of_traces)


@lru_cache(maxsize=64)
@interruptible
def high_temperature_series(network: Network, size: int) -> Series:
    """The series of a connected network through the order size - 1."""
    topology, _ = coloured(network)
    class_of = np.array(topology.colours)
    # The polynomials have the degree 2 k + 1 at most in 1 - 2 n, and are known by their values.
    nodes = chebyshev.chebpts1(2 * size)
    logarithm, *densities = linked_sums(network, size, nodes, size - 1)
    to_polynomials = np.linalg.inv(chebyshev.chebvander(nodes, nodes.size - 1))
    slope = chebyshev.chebval(nodes, chebyshev.chebder(to_polynomials @ logarithm)).T
    basis = _chebyshev_of(_of_free_spins(nodes, (1 - nodes**2)[:, None] * slope, to_polynomials))

    def at_fixed_density(values: Real) -> Real:
        return _composed(to_polynomials @ values, basis)

    x = (1 - nodes**2) / 4
    k = np.arange(1, size)
    # The derivative by 1 / T is the same at a fixed density as at a fixed h / T.
    by_beta = at_fixed_density(np.pad(logarithm[:, 1:] * k, [(0, 0), (0, 1)]))[:, :-1]
    in_x = chebyshev.chebvander(8 * x - 1, size - 2) * x[:, None]
    shares = np.bincount(class_of) / class_of.size
    excess = np.zeros((size - 1, shares.size, size - 1))
    for number, density in enumerate(densities):
        own = at_fixed_density(density / shares[number] - sum(densities))[:, 1:]
        excess[:, number] = np.linalg.lstsq(in_x * nodes[:, None], own)[0]
    return Series(np.linalg.lstsq(in_x, by_beta / k)[0], excess, class_of)


def linked_sums(network: Network, size: int, polarisations: Real, order: int) -> Real:
    """The series in 1 / T per spin at a fixed h / T, with the shape (1 + classes, polarisations, order + 1).

    The first row is ln Z minus that of free spins, whose 1 - 2 n are the ``polarisations``. If the sites are
    not all equivalent, the further rows are the magnons on each class of sites. At h = 0, ln Z is also exact
    in the order ``size``.
    """
    topology, couplings = coloured(network)
    classes = max(topology.colours) + 1
    total = np.zeros((1 + classes * (classes > 1), polarisations.size, order + 1))
    # Each order comes from the smallest clusters that make it exact, in which the least cancels.
    through = np.minimum(np.arange(order + 1), size - 1)
    for clusters in clusters_up_to(topology, size):
        for first in range(0, len(clusters.graphs), _BATCH):
            own = Clusters(*(array[first : first + _BATCH] for array in clusters))
            series = _of_clusters(own.graphs, couplings, polarisations, total.shape)
            total += np.einsum("kopg,gk->opk", series, own.weights[:, through])
    return total / network.site_count


def _of_clusters(graphs: Index, couplings: Real, polarisations: Real, shape: tuple[int, ...]) -> Real:
    """The series of ln Z and of the magnons on each class, (powers, operators, polarisations, graphs)."""
    count, spins, _ = graphs.shape
    operators, _, powers = shape
    traces = np.zeros((count, spins // 2 + 1, operators, powers))
    hoppings = (couplings[:, 0] - 1j * couplings[:, 2]) / 2
    run(add_traces, graphs, hoppings, np.ascontiguousarray(couplings[:, 1]), traces)

    # Time reversal maps the sector p onto spins - p, and its magnons onto the empty sites.
    mirrored = traces[:, : (spins + 1) // 2][:, ::-1].copy()
    of_class = (np.diagonal(graphs, axis1=1, axis2=2)[..., None] == np.arange(operators - 1)).sum(axis=1)
    mirrored[:, :, 1:] = of_class[:, None, :, None] * mirrored[:, :, :1] - mirrored[:, :, 1:]
    traces = np.concatenate([traces, mirrored], axis=1)
    traces *= [(-1) ** k / math.factorial(k) for k in range(powers)]

    n = (1 - polarisations[:, None]) / 2
    p = np.arange(spins + 1)
    moments = n**p * (1 - n) ** (spins - p) @ np.ascontiguousarray(traces.transpose(3, 2, 1, 0))
    partition = moments[:, 0].copy()
    # Divide by Z. For the first row that gives (1 / T) d ln Z / d(1 / T).
    moments[:, 0] *= np.arange(powers)[:, None, None]
    for k in range(1, powers):
        moments[k] -= np.einsum("jopg,jpg->opg", moments[:k], partition[k:0:-1])
    moments[1:, 0] /= np.arange(1, powers)[:, None, None]
    return moments


def _of_free_spins(nodes: Real, change: Real, to_polynomials: Real) -> Real:
    """Invert the relation "true polarisation = that of free spins + ``change``", order by order.

    The result (nodes, powers) is the series of the free polarisation for which the true one lies at each
    node.
    """
    free = np.zeros(change.shape)
    free[:, 0] = nodes
    for _ in range(1, change.shape[1]):
        free[:, 1:] = -_composed(to_polynomials @ change, _chebyshev_of(free))[:, 1:]
    return free


def _times(series: Real) -> Real:
    """The matrices (..., powers, powers) that multiply a truncated power series by each of these."""
    lag = np.subtract.outer(*[np.arange(series.shape[-1])] * 2)
    return np.where(lag >= 0, series[..., lag], 0.0)


def _chebyshev_of(series: Real) -> Real:
    """The Chebyshev polynomials T_j of power series (nodes, powers), as (degrees, nodes, powers)."""
    twice = 2 * _times(series)
    found = [np.zeros(series.shape), series]
    found[0][:, 0] = 1.0
    while len(found) < len(series):
        found.append(np.einsum("nab,nb->na", twice, found[-1]) - found[-2])
    return np.array(found)


def _composed(coefficients: Real, basis: Real) -> Real:
    """Evaluate a series of polynomials (degrees, powers) at the series behind a ``_chebyshev_of``."""
    return np.tensordot(basis, _times(coefficients), ([0, 2], [0, 2]))
