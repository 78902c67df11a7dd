"""The transitions of a molecule, gathered on a grid of energies."""

from typing import Any

import numpy as np
from numba import prange

from ._jit import Index, Real, Worker, kernel

#: An array of float64 or complex128.
Array = Any


@kernel(borrows=True)
def _bin_share(
    positions: Real,
    amplitudes: Array,
    chances: Real,
    nodes: Real,
    ranges: Index,
    out: Array,
    worker: Worker,
    workers: int,
) -> None:
    sites = np.uint64(amplitudes.shape[1])
    for node in range(worker, nodes.size, workers):
        for kind in range(len(chances)):
            weights = out[kind, node]
            for line in range(ranges[0, node], ranges[1, node]):
                weight = chances[kind, line] * (1 - abs(positions[line] - nodes[node]))
                own = amplitudes[line]
                for i in range(sites):
                    factor = weight * own[i].conjugate()
                    for j in range(sites):
                        weights[i, j] += factor * own[j]


@kernel(parallel=True)
def bin_transitions(
    positions: Real, amplitudes: Array, chances: Real, nodes: Real, ranges: Index, out: Array, workers: int
) -> None:
    """out[kind, node, i, j] += sum_t (1 - |positions[t] - nodes[node]|) chances[kind, t] conj(a_ti) a_tj.

    That is the Lehmann sum, with each transition t shared linearly between two nodes. positions: (n,).
    amplitudes a: (n, sites), of the type of out. chances: (kinds, n). ranges: (2, nodes), the first
    transition of each node and the one after its last.
    """
    lines, sites = amplitudes.shape
    if (
        positions.size != lines
        or chances.shape[1] != lines
        or ranges.shape != (2, nodes.size)
        or out.shape != (len(chances), nodes.size, sites, sites)
    ):
        raise ValueError("bin_transitions: the arrays do not fit the transitions, the nodes or the sites")
    for worker in prange(workers):
        _bin_share(positions, amplitudes, chances, nodes, ranges, out, np.int64(worker), workers)
