"""The frequency half of one ladder iteration on the imaginary axis.

A function is a row of values at a few times, or at n Matsubara frequencies nu >= 0: n real parts
followed by n imaginary parts. Fixed real matrices take one form to the other.
"""

import numpy as np
from numba import prange

from ._jit import Complex, Index, Real, Worker, kernel, share
from .matrices import invert_symmetric


@kernel()
def _multiply(values: Real, matrix: Real, out: Real) -> None:
    """out = values @ matrix. Threaded BLAS would fight Numba's threads for the cores."""
    inner = matrix.shape[0]
    for row in range(values.shape[0]):
        source, target = values[row], out[row]
        for j in range(target.size):
            target[j] = 0.0
        for i in range(0, inner - 3, 4):
            v0, v1, v2, v3 = source[i], source[i + 1], source[i + 2], source[i + 3]
            for j in range(target.size):
                target[j] += (
                    v0 * matrix[i, j] + v1 * matrix[i + 1, j] + v2 * matrix[i + 2, j] + v3 * matrix[i + 3, j]
                )
        for i in range(inner - inner % 4, inner):
            for j in range(target.size):
                target[j] += source[i] * matrix[i, j]


@kernel(parallel=True)
def change_basis(values: Real, matrix: Real, out: Real, workers: int) -> None:
    """out (rows, m) = values (rows, n) @ matrix (n, m)."""
    if values.shape[1] != matrix.shape[0] or out.shape != (values.shape[0], matrix.shape[1]):
        raise ValueError("change_basis: the shapes do not form a matrix product")
    for worker in prange(workers):
        first, last = share(values.shape[0], np.int64(worker), workers)
        _multiply(values[first:last], matrix, out[first:last])


@kernel(reorder_sums=True)
def dress_matsubara_lines(
    level: Real, memory: Real, frequencies: Real, to_trace: Real, green: Real, sums: Real
) -> None:
    """Dyson's equation G = 1 / (z - level - M(z)) at z = i nu, and its sums beyond one pole.

    level: (rows,). memory, green: (rows, 2 n). to_trace: (2 n,), the weights of a Matsubara sum. With the
    pole E = level + M(0) and F = G - 1 / (z - E), sums (3, rows) receives E and the sums of F and z F.
    """
    count = frequencies.size
    if memory.shape != (level.size, 2 * count) or green.shape != memory.shape:
        raise ValueError("dress_matsubara_lines: memory and green must have shape (rows, 2 n)")
    if to_trace.size != 2 * count or sums.shape != (3, level.size):
        raise ValueError("dress_matsubara_lines: to_trace must have shape (2 n,) and sums (3, rows)")
    for row in range(level.size):
        pole, total, moment = level[row] + memory[row, 0], 0.0, 0.0
        for j in range(count):
            nu, rest = frequencies[j], complex(memory[row, j] - memory[row, 0], memory[row, count + j])
            re, im = -pole - rest.real, nu - rest.imag
            norm, free_norm = 1.0 / (re * re + im * im), 1.0 / (pole * pole + nu * nu)
            value = complex(re * norm, -im * norm)
            # As a product, F keeps its relative precision when M is small.
            beyond = value * rest * complex(-pole * free_norm, -nu * free_norm)
            green[row, j], green[row, count + j] = value.real, value.imag
            total += to_trace[j] * beyond.real + to_trace[count + j] * beyond.imag
            moment += nu * (to_trace[count + j] * beyond.real - to_trace[j] * beyond.imag)
        sums[0, row], sums[1, row], sums[2, row] = pole, total, moment


@kernel()
def _vertex_rows(
    vertex: Complex,
    tail: Real,
    slope: float,
    frequencies: Real,
    to_frequency: Real,
    to_time: Real,
    inverse_couplings: Real,
    pair_index: Index,
    pivots: Real,
    worker: Worker,
    workers: int,
) -> None:
    pairs, rows, _ = vertex.shape
    times, count = to_frequency.shape[0], frequencies.size
    series, matrix = np.empty((pairs, times)), np.empty((pairs, 2, count))
    stacked = matrix.reshape((pairs, 2 * count))
    first, last = share(rows, worker, workers)
    for row in range(first, last):
        for pair in range(pairs):
            for t in range(times):
                series[pair, t] = vertex[pair, row, t].real
        _multiply(series, to_frequency, stacked)
        for channel in range(1, inverse_couplings.size):
            for j in range(count):
                matrix[pair_index[channel, channel], 0, j] += inverse_couplings[channel]
        invert_symmetric(matrix, pair_index, pivots[row])
        for j in range(count):
            matrix[0, 1, j] -= slope * frequencies[j]
        for pair in range(pairs):
            for j in range(count):
                matrix[pair, 0, j] -= tail[pair, row]
        _multiply(stacked, to_time, series)
        for pair in range(pairs):
            for t in range(times):
                vertex[pair, row, t] = series[pair, t]


@kernel(parallel=True)
def sum_matsubara_ladder(
    vertex: Complex,
    tail: Real,
    slope: float,
    frequencies: Real,
    to_frequency: Real,
    to_time: Real,
    inverse_couplings: Real,
    pair_index: Index,
    pivots: Real,
    workers: int,
) -> None:
    """Gamma_reg = [diag(1 / V) + Pi(i nu)]^-1 - i nu alpha - gamma, in place from Pi(tau) to Gamma_reg(tau).

    vertex: (P, rows, times), real values in a complex array. tail: (P, rows), gamma. slope: alpha_00.
    to_frequency: (times, 2 n). to_time: (2 n, times). pivots: (rows, C, 2, n) receives the factors of
    det[diag(1 / V) + Pi].
    """
    pairs, rows, times = vertex.shape
    channels, count = inverse_couplings.size, frequencies.size
    if to_frequency.shape != (times, 2 * count) or to_time.shape != (2 * count, times):
        raise ValueError("sum_matsubara_ladder: the matrices do not match the times and frequencies")
    if tail.shape != (pairs, rows) or pivots.shape != (rows, channels, 2, count):
        raise ValueError("sum_matsubara_ladder: tail must be (pairs, rows) and pivots (rows, C, 2, n)")
    for worker in prange(workers):
        _vertex_rows(
            vertex,
            tail,
            slope,
            frequencies,
            to_frequency,
            to_time,
            inverse_couplings,
            pair_index,
            pivots,
            np.int64(worker),
            workers,
        )
