"""The frequency half of one iteration of the ladder approximation, on the imaginary axis.

A function is a row of values at a few times, or at n Matsubara frequencies nu >= 0: n real parts
followed by n imaginary parts. Fixed real matrices take one form to the other.
"""

import numpy as np
from numba import prange

from ._flat import flat_input, flat_output
from ._jit import Complex, Index, Real, Worker, kernel, scratch, share
from ._lanes import (
    WIDTH,
    lane_sum,
    load,
    load_parts,
    multiply_add,
    multiply_parts,
    store,
    store_parts,
    zero,
)
from ._products import Factor, Rows, multiply
from .matrices import invert, invert_rows, mix, pair_count

#: The momenta whose vertices are transformed at once.
_BLOCK = 4


@kernel(inline=True)
def _multiply(values: Real, matrix: Real, inner: int, columns: int, out: Real, first: int, last: int) -> None:
    """out = values @ matrix for a range of rows, on flat arrays."""
    left = Factor(values, first * inner, inner, 1)
    shape = last - first, inner, columns
    multiply(left, Rows(matrix, 0, columns), Rows(out, first * columns, columns), shape, False, 1.0, False)


@kernel()
def _multiply_share(values: Real, matrix: Real, out: Real, worker: Worker, workers: int) -> None:
    first, last = share(values.shape[0], worker, workers)
    _multiply(
        flat_input(values), flat_input(matrix), len(matrix), matrix.shape[1], flat_output(out), first, last
    )


@kernel(parallel=True)
def change_basis(values: Real, matrix: Real, out: Real, workers: int) -> None:
    """out (rows, m) = values (rows, n) @ matrix (n, m)."""
    if values.shape[1] != matrix.shape[0] or out.shape != (values.shape[0], matrix.shape[1]):
        raise ValueError("change_basis: the shapes do not form a matrix product")
    for worker in prange(workers):
        _multiply_share(values, matrix, out, np.int64(worker), workers)


@kernel(inner=True)
def _matrix_product(space: Real, left: int, right: int, out: int, size: int) -> None:
    for a in range(size):
        for b in range(size):
            total = zero(space)
            for c in range(size):
                total = multiply_add(
                    load(space, left + a * size + c), load(space, right + c * size + b), total
                )
            store(space, out + a * size + b, total)


@kernel()
def dress_matsubara_lines(
    level: Real, memory: Real, frequencies: Real, to_trace: Real, green: Real, sums: Real
) -> None:
    """Dyson's equation G = 1 / (z - level - M(z)) at z = i nu, Eq. (3.20), and its sums beyond one pole.

    level: (rows,), or (rows, sites^2) components; ``entries`` is its size. memory, green: (entries, 2 n).
    to_trace: (2 n,), the weights of a Matsubara sum. With the pole E = level + M(0) and
    F = G - 1 / (z - E), sums (3, entries) receives E and the sums of F and z F.
    """
    count = frequencies.size
    each = level.size // max(1, level.shape[0])
    if memory.shape != (level.size, 2 * count) or green.shape != memory.shape:
        raise ValueError("dress_matsubara_lines: memory and green must have shape (rows, 2 n)")
    if to_trace.size != 2 * count or sums.shape != (3, level.size):
        raise ValueError("dress_matsubara_lines: to_trace must have shape (2 n,) and sums (3, rows)")
    size = round(each**0.5)
    space = scratch(6 * each)
    levels = flat_input(level)
    source = flat_input(memory)
    target = flat_output(green)
    nodes = flat_input(frequencies)
    weights = flat_input(to_trace)
    full = 0
    free = 2 * each
    rest = 4 * each
    product = 5 * each
    for entry in range(level.size):
        sums[0, entry] = levels[entry] + memory[entry, 0]
        sums[1, entry] = 0.0
        sums[2, entry] = 0.0
    for base in range(0, level.size, each):
        for start in range(0, count, WIDTH):
            left = count - start
            z = load_parts(nodes, 0, 0, start, left)
            weight = load_parts(weights, start, left, count + start, left)
            for c in range(each):
                at = 2 * count * (base + c) + start
                store(
                    space, product + c, load_parts(source, at, left, at + count, left) - memory[base + c, 0]
                )
            for c in range(each):
                other = c % size * size + c // size if size > 1 else 0
                pole = mix(zero(space) + sums[0, base + c], zero(space) + sums[0, base + other])
                store(space, rest + c, mix(load(space, product + c), load(space, product + other)))
                store(space, free + c, (z if c == other else zero(space)) - pole)
                store(space, full + c, load(space, free + c) - load(space, rest + c))
            invert(space, full, size)
            invert(space, free, size)
            # As a product, F keeps its relative precision when M is small.
            _matrix_product(space, full, rest, product, size)
            _matrix_product(space, product, free, rest, size)
            for c in range(each):
                other = c % size * size + c // size if size > 1 else 0
                at = 2 * count * (base + c) + start
                store_parts(
                    target, at, left, at + count, left, mix(load(space, full + other), load(space, full + c))
                )
                beyond = mix(load(space, rest + other), load(space, rest + c))
                total = lane_sum(multiply_parts(beyond, weight))
                moment = lane_sum(multiply_parts(beyond * z, weight))
                sums[1, base + c] += total.real + total.imag
                sums[2, base + c] += moment.real + moment.imag


@kernel()
def _vertex_rows(
    vertex: Complex,
    tail: Real,
    slopes: Real,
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
    times = to_frequency.shape[0]
    count = frequencies.size
    channels = inverse_couplings.size
    series = np.empty((_BLOCK * pairs, times))
    stacked = np.empty((_BLOCK * pairs, 2 * count))
    matrices = flat_output(stacked)
    space = scratch(3 * pair_index.size)
    found = flat_output(pivots)
    forward = flat_input(to_frequency)
    backward = flat_input(to_time)
    first, last = share(rows, worker, workers)
    for start in range(first, last, _BLOCK):
        held = min(_BLOCK, last - start)
        for line in range(held * pairs):
            source = vertex[line % pairs, start + line // pairs]
            target = series[line]
            for t in range(times):
                target[np.uint64(t)] = source[np.uint64(t)].real
        _multiply(flat_output(series), forward, times, 2 * count, matrices, 0, held * pairs)
        for row in range(start, start + held):
            base = (row - start) * pairs
            for channel in range(channels):
                diagonal = np.uint64(base + pair_index[channel, channel])
                for j in range(count):
                    stacked[diagonal, np.uint64(j)] += inverse_couplings[channel]
            invert_rows(
                matrices, 2 * count * base, count, pair_index, found, 2 * count * channels * row, space
            )
            for site in range(slopes.size):
                diagonal = np.uint64(base + pair_index[site, site])
                for j in range(count):
                    stacked[diagonal, np.uint64(count + j)] -= slopes[site] * frequencies[np.uint64(j)]
            for pair in range(pairs):
                for j in range(count):
                    stacked[base + pair, np.uint64(j)] -= tail[pair, row]
        _multiply(matrices, backward, 2 * count, times, flat_output(series), 0, held * pairs)
        for line in range(held * pairs):
            values = series[line]
            result = vertex[line % pairs, start + line // pairs]
            for t in range(times):
                result[np.uint64(t)] = values[np.uint64(t)]


@kernel(parallel=True)
def sum_matsubara_ladder(
    vertex: Complex,
    tail: Real,
    slope: float | Real,
    frequencies: Real,
    to_frequency: Real,
    to_time: Real,
    inverse_couplings: Real,
    pair_index: Index,
    pivots: Real,
    workers: int,
) -> None:
    """Gamma_reg = [diag(1 / V) + Pi(i nu)]^-1 - i nu alpha - gamma, in place from Pi(tau) to Gamma_reg(tau).

    Gamma is Eq. (3.25) of the paper, and alpha and gamma come from its expansion (3.41).

    vertex: (P, rows, at least times), real values in a real or complex array. tail: (P, rows), gamma.
    slope: alpha_00, or an array with one for each site. to_frequency: (times, 2 n). to_time: (2 n, times).
    pivots: (rows, C, 2, n) receives the factors of det[diag(1 / V) + Pi].
    """
    pairs, rows, columns = vertex.shape
    channels = inverse_couplings.size
    count = frequencies.size
    times = min(columns, len(to_frequency))
    if to_frequency.shape != (times, 2 * count) or to_time.shape != (2 * count, times):
        raise ValueError("sum_matsubara_ladder: the matrices do not match the times and frequencies")
    if pair_index.shape != (channels, channels) or pairs != pair_count(pair_index):
        raise ValueError("sum_matsubara_ladder: the arrays differ in their channels")
    if tail.shape != (pairs, rows) or pivots.shape != (rows, channels, 2, count):
        raise ValueError("sum_matsubara_ladder: tail must be (pairs, rows) and pivots (rows, C, 2, n)")
    slopes = np.atleast_1d(np.asarray(slope))
    for worker in prange(workers):
        _vertex_rows(
            vertex,
            tail,
            slopes,
            frequencies,
            to_frequency,
            to_time,
            inverse_couplings,
            pair_index,
            pivots,
            np.int64(worker),
            workers,
        )
