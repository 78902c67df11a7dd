"""Momentum convolutions at fixed time, shared by the real and the imaginary axis.

Arrays hold one row for each symmetry-inequivalent momentum and one column for each time. A few
columns at a time are unfolded to the whole mesh, so transforms and products stay in cache.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from rocket_fft import c2c

from ._jit import Complex, Index, Real, Worker, kernel, share


class PairTables(NamedTuple):
    """Index tables of a mesh with N points and of C pair channels, which form P = C (C + 1) / 2 pairs.

    Matrices over channels are stored in the centre-of-mass gauge, where they are symmetric, as their
    upper triangle row by row. At mesh point p, with a' = channel_source[p, a] and u = channel_phase[p],
    X_ab(p) = u_a conj(u_b) stored[pair_index[a', b'], row_of_point[p]].
    """

    shape: Index  #: (3,) mesh size, padded with ones
    row_of_point: Index  #: (N,)
    point_of_row: Index  #: (rows,)
    pair_channels: Index  #: (P, 2)
    pair_index: Index  #: (C, C)
    channel_source: Index  #: (N, C)
    channel_phase: Complex  #: (N, C)
    row_phase: Complex  #: (rows, C) exp(i p.d_a / 2) at the points of the rows
    shifted: Index  #: (shifts, N) the site R + shift
    bubble_terms: Index  #: (terms, 3) pair, shift of the first line, shift of the second
    bubble_factors: Real  #: (terms,)
    closing_terms: Index  #: (terms, 3) pair, shift of the vertex, shift of the line
    closing_factors: Real  #: (terms,)


@kernel(inner=True)
def _block_width(points: int, times: int) -> int:
    """Wider blocks read long rows with fewer cache misses, while the block itself still fits the cache."""
    return 16 if times > 256 and points <= 4096 else max(1, min(8, times))


@kernel(inner=True)
def _clear(values: Complex) -> None:
    for index in range(values.size):
        values[index] = 0.0


@kernel(inner=True)
def _transform(values: Complex, shape: Index, width: int, to_momentum: np.bool_, factor: float) -> None:
    """In-place Fourier transform over the mesh of the first ``width`` columns of values (N, columns)."""
    grid = values.reshape((shape[0], shape[1], shape[2], values.shape[1]))[..., :width]
    axes = np.arange(3 if shape[2] > 1 else 2 if shape[1] > 1 else 1)
    c2c(grid, grid, axes, to_momentum, factor, 1)


@kernel(inner=True)
def _add_products(
    factor: float,
    left: Complex,
    left_site: Index,
    right: Complex,
    right_site: Index,
    sign: float,
    out: Complex,
) -> None:
    """out[R] += factor left[left_site[R]] right[right_site[R]], with ``right`` conjugated if sign = -1."""
    first, second, total = left.reshape(left.size), right.reshape(right.size), out.reshape(out.size)
    start, columns = 0, out.shape[1]
    while start < left_site.size:
        # Shifts keep long runs of sites together, and a loop over a run vectorises.
        stop = start + 1
        while (
            stop < left_site.size
            and left_site[stop] == left_site[stop - 1] + 1
            and right_site[stop] == right_site[stop - 1] + 1
        ):
            stop += 1
        i, j = np.uint64(columns * left_site[start]), np.uint64(columns * right_site[start])
        k = np.uint64(columns * start)
        for step in range(np.uint64(columns * (stop - start))):
            b = second[j + step]
            total[k + step] += first[i + step] * complex(factor * b.real, sign * factor * b.imag)
        start = stop


@kernel(inner=True)
def _lines_to_sites(lines: Complex, tables: PairTables, start: int, width: int, out: Complex) -> None:
    """out[branch, R] = sum_k lines[branch, k] exp(i k.R) for the columns from ``start``."""
    row_of_point = tables.row_of_point
    for branch in range(lines.shape[0]):
        for point in range(row_of_point.size):
            row = row_of_point[point]
            for column in range(width):
                out[branch, point, column] = lines[branch, row, start + column]
        _transform(out[branch], tables.shape, width, np.bool_(False), 1.0)


@kernel()
def _bubble_columns(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, worker: Worker, workers: int
) -> None:
    branches = lines.shape[0]
    points = tables.row_of_point.size
    columns = _block_width(points, times)
    terms, shifted = tables.bubble_terms, tables.shifted
    sites = np.zeros((branches, points, columns), np.complex128)
    product = np.empty((points, columns), np.complex128)
    first, last = share((times + columns - 1) // columns, worker, workers)
    for start in range(first * columns, last * columns, columns):
        width = min(columns, times - start)
        _lines_to_sites(lines, tables, start, width, sites)
        for pair in range(out.shape[0]):
            _clear(product.reshape(product.size))
            for term in range(terms.shape[0]):
                if terms[term, 0] != pair:
                    continue
                factor, left, right = (
                    tables.bubble_factors[term],
                    shifted[terms[term, 1]],
                    shifted[terms[term, 2]],
                )
                for branch in range(branches):
                    _add_products(factor, sites[branch], left, sites[branch], right, np.float64(1), product)
            _transform(product, tables.shape, width, np.bool_(True), 1.0 / points**2)
            a, b = tables.pair_channels[pair, 0], tables.pair_channels[pair, 1]
            for row in range(out.shape[1]):
                point = tables.point_of_row[first_row + row]
                gauge = (
                    tables.row_phase[first_row + row, a].conjugate() * tables.row_phase[first_row + row, b]
                )
                for column in range(width):
                    out[pair, row, start + column] = gauge * product[point, column]


@kernel(parallel=True)
def pair_bubble(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, workers: int
) -> None:
    """The two-particle propagator, summed over branches.

    Pi_ab(R) = c_a c_b sum_branch [G(R) G(R + d_a - d_b) + G(R - d_b) G(R + d_a)]

    lines: (branches, rows, n). out: (P, block, n), for ``block`` rows from ``first_row``. Only the first
    ``times`` columns are computed.
    """
    if out.shape[0] != tables.pair_channels.shape[0] or not 0 <= times <= out.shape[2] == lines.shape[2]:
        raise ValueError("pair_bubble: out must have shape (pairs, block, n), with times <= n")
    if lines.shape[1] != tables.point_of_row.size or not 0 <= first_row <= lines.shape[1] - out.shape[1]:
        raise ValueError("pair_bubble: the rows do not match the tables")
    for worker in prange(workers):
        _bubble_columns(lines, tables, first_row, times, out, np.int64(worker), workers)


@kernel(inner=True)
def _vertex_to_sites(
    vertex: Complex, tables: PairTables, pair: int, first_row: int, start: int, width: int, out: Complex
) -> None:
    """out[R] = sum_p X_ab(p) exp(i p.R), with X = 0 outside the block of rows."""
    a, b = tables.pair_channels[pair, 0], tables.pair_channels[pair, 1]
    source, phase = tables.channel_source, tables.channel_phase
    for point in range(out.shape[0]):
        row = tables.row_of_point[point] - first_row
        filled = width if 0 <= row < vertex.shape[1] else 0
        stored = tables.pair_index[source[point, a], source[point, b]]
        gauge = phase[point, a] * phase[point, b].conjugate()
        for column in range(filled):
            out[point, column] = gauge * vertex[stored, row, start + column]
        for column in range(filled, out.shape[1]):
            out[point, column] = 0.0
    _transform(out, tables.shape, width, np.bool_(False), 1.0)


@kernel()
def _close_columns(
    vertex: Complex,
    lines: Complex,
    tables: PairTables,
    first_row: int,
    times: int,
    out: Complex,
    worker: Worker,
    workers: int,
) -> None:
    branches = lines.shape[0]
    points = tables.row_of_point.size
    columns = _block_width(points, times)
    terms, shifted = tables.closing_terms, tables.shifted
    sites = np.zeros((branches, points, columns), np.complex128)
    element = np.empty((points, columns), np.complex128)
    total = np.empty((points, columns), np.complex128)
    first, last = share((times + columns - 1) // columns, worker, workers)
    for start in range(first * columns, last * columns, columns):
        width = min(columns, times - start)
        _lines_to_sites(lines, tables, start, width, sites)
        _clear(total.reshape(total.size))
        for branch in range(branches):
            line = sites[branches - 1 - branch]
            for pair in range(vertex.shape[1]):
                _vertex_to_sites(vertex[branch], tables, pair, first_row, start, width, element)
                for term in range(terms.shape[0]):
                    if terms[term, 0] != pair:
                        continue
                    left, right = shifted[terms[term, 1]], shifted[terms[term, 2]]
                    _add_products(
                        tables.closing_factors[term], element, left, line, right, np.float64(-1), total
                    )
        _transform(total, tables.shape, width, np.bool_(True), 1.0 / points**2)
        for row in range(out.shape[0]):
            point = tables.point_of_row[row]
            for column in range(width):
                previous = out[row, start + column] if first_row > 0 else 0j
                out[row, start + column] = previous + total[point, column]


@kernel(parallel=True)
def close_vertex(
    vertex: Complex,
    lines: Complex,
    tables: PairTables,
    first_row: int,
    times: int,
    out: Complex,
    workers: int,
) -> None:
    """Close a vertex with a line that runs backwards; the branches pair up in reverse order.

    Sigma(R + i - j) = sum c_a c_b X_ab(R) conj(Y(R + i' - j')), with (i, i') = (0, d_a) or (d_a, 0)
    and (j, j') likewise for b. For one channel this is Sigma(k) = 2 <X(k + q) conj(Y(q))>_q.

    vertex: (branches, P, block, n), for ``block`` rows from ``first_row``. lines: (branches, rows, n).
    out: (rows, n), overwritten by the block that starts at row 0 and added to by the
    others. With a single block, ``out`` may be a branch of ``lines``. Only the first ``times`` columns
    are computed.
    """
    if vertex.shape[0] != lines.shape[0] or vertex.shape[1] != tables.pair_channels.shape[0]:
        raise ValueError("close_vertex: vertex must have shape (branches, pairs, block, times)")
    if vertex.shape[3] != lines.shape[2] or not 0 <= times <= out.shape[1] == lines.shape[2]:
        raise ValueError("close_vertex: the arrays differ in their number of times")
    if lines.shape[1] != tables.point_of_row.size or out.shape[0] != lines.shape[1]:
        raise ValueError("close_vertex: the rows do not match the tables")
    for worker in prange(workers):
        _close_columns(vertex, lines, tables, first_row, times, out, np.int64(worker), workers)
