"""The full spectrum of a sector of a cyclic cluster, one total momentum at a time."""

from typing import NamedTuple

import numpy as np
from numba import prange

from ._jit import ROWS, Complex, Index, Real, Worker, kernel, scratch
from ._lanes import WIDTH, store, zero
from .eigenvalues import SPARE_ROWS, add_entry, tridiagonal_eigenvalues, tridiagonalise
from .fourier import roots_of_unity
from .sectors import Hops


class Orbits(NamedTuple):
    """The states of a sector under the translation T, of which ``cells`` make a full turn.

    If an antiunitary symmetry reverses T, it takes the first state of orbit r to T^mirror_place[r] times the
    first of mirror[r], with one place for both orbits. The blocks are then real. Else both arrays are empty.
    """

    cells: int
    period: Index  #: (orbits,)
    orbit: Index  #: (states,) each state is T^place times the first of its orbit
    place: Index  #: (states,)
    mirror: Index
    mirror_place: Index


@kernel()
def _block_share(
    hops: Hops, orbits: Orbits, amplitudes: Complex, out: Real, worker: Worker, workers: int
) -> None:
    cells = orbits.cells
    count = orbits.period.size
    real = orbits.mirror.size > 0
    each = ROWS if real else WIDTH
    roots = roots_of_unity(2 * cells)
    longest = (count + each - 1) // each
    a = scratch((each * longest + SPARE_ROWS) * longest)
    row_of = np.empty(count, np.int64)
    gauge = np.empty(count, np.complex128)
    diagonal = np.empty(count)
    squares = np.zeros(count)
    for block in range(worker, len(amplitudes) * cells, workers):
        twist = block // cells
        momentum = block % cells
        size = 0
        for r in range(count):
            row_of[r] = size if momentum * orbits.period[r] % cells == 0 else -1
            size += row_of[r] >= 0
            half_turn = roots[momentum * orbits.mirror_place[r] % (2 * cells)].conjugate() if real else 1 + 0j
            gauge[r] = half_turn / np.sqrt(orbits.period[r])
        stride = (size + each - 1) // each
        for element in range(each * stride * stride):
            store(a, element, zero(a))
        for r in range(count):
            if row_of[r] < 0:
                continue
            start = row_of[r] * stride
            left = 1 / gauge[r]
            add_entry(a, start, row_of[r], real, complex(hops.diagonal[r]))
            for h in range(hops.counts[r]):
                other, place = orbits.orbit[hops.targets[r, h]], orbits.place[hops.targets[r, h]]
                if row_of[other] >= 0:
                    value = (
                        left
                        * amplitudes[twist, hops.kinds[r, h]]
                        * roots[2 * (momentum * place % cells)]
                        * gauge[other]
                    )
                    add_entry(a, start, row_of[other], real, value)
                    if real:  # Re H - Im H P is unitarily equivalent to H if P H P is its conjugate
                        add_entry(a, start, row_of[orbits.mirror[other]], real, complex(-value.imag))
        tridiagonalise(a, size, stride, real, diagonal, squares)
        tridiagonal_eigenvalues(diagonal, squares, size)
        for r in range(count):
            out[twist, momentum, r] = diagonal[r] if r < size else np.inf


@kernel(parallel=True)
def block_spectra(hops: Hops, orbits: Orbits, amplitudes: Complex, out: Real, workers: int) -> None:
    """The eigenvalues of H in each block of total momentum, for several sets of hopping amplitudes.

    ``hops`` has the row of the first state of each orbit. amplitudes: (sets, kinds).
    out: (sets, cells, orbits), unsorted, and inf where a block has fewer states.
    """
    if out.shape != (len(amplitudes), orbits.cells, orbits.period.size) or hops.diagonal.size != out.shape[2]:
        raise ValueError(
            "block_spectra: out must have shape (sets, cells, orbits), and hops a row for each orbit"
        )
    for worker in prange(workers):
        _block_share(hops, orbits, amplitudes, out, np.int64(worker), workers)


@kernel()
def bin_levels(energies: Real, weights: Real, nodes: Real, order: int, out: Real) -> None:
    """Move weights onto nodes, so that sums of smooth functions of the energy stay as they were.

    nodes: ascending panels of ``order`` + 1 points, which share their ends and span the energies (n,). Each
    level is shared by Lagrange's polynomials. weights: (m, n). out: (m, len(nodes)), which is added to.
    """
    if (
        weights.shape[1] != energies.size
        or out.shape != (len(weights), nodes.size)
        or (nodes.size - 1) % order
    ):
        raise ValueError("bin_levels: weights must have shape (m, n), and out (m, len(nodes))")
    panels = (nodes.size - 1) // order
    shares = np.empty(order + 1)
    factors = np.ones((panels, order + 1))
    for panel in range(panels):
        for j in range(order + 1):
            for k in range(order + 1):
                factors[panel, j] /= nodes[panel * order + j] - nodes[panel * order + k] if k != j else 1.0
    for level, energy in enumerate(energies):
        panel = 0
        above = panels
        while above - panel > 1:
            middle = (panel + above) // 2
            panel, above = (middle, above) if nodes[middle * order] <= energy else (panel, middle)
        first = panel * order
        product = 1.0
        for j in range(order + 1):
            shares[j] = product * factors[panel, j]
            product = product * (energy - nodes[first + j])
        product = 1.0
        for j in range(order, -1, -1):
            for m in range(len(weights)):
                out[m, first + j] += weights[m, level] * shares[j] * product
            product *= energy - nodes[first + j]
