"""Momentum convolutions at fixed time, shared by the real and the imaginary axis.

Arrays hold one row for each symmetry-inequivalent momentum and one column for each time; with several
sites, a line has sites^2 components in consecutive rows (see ``matrices``). Eight columns at a time are
unfolded to the whole mesh, so transforms and products stay in cache.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ._jit import Complex, Index, Real, Worker, kernel, scratch, share
from ._lanes import WIDTH, conjugate, load, load_complex, multiply_add, prefetch, store, store_complex, zero
from .fourier import roots_of_unity, transform
from .matrices import mix

#: Rows are asked for so many turns of a loop before they are needed.
_AHEAD = 6
#: Points for which all terms are added while their fields are in the first cache.
_TILE = 32


class PairTables(NamedTuple):
    """Index tables of a mesh with N points and of C pair channels, whose matrices have P components.

    With one site, matrices over channels are stored in the centre-of-mass gauge, where they are symmetric,
    as their upper triangle row by row: P = C (C + 1) / 2. With several, P = C^2, and the first channels are
    the sites. At mesh point p, with a' = channel_source[p, a] and u = channel_phase[p],
    X_ab(p) = u_a conj(u_b) X_a'b'(row_of_point[p]), or X_b'a' where ``transposed``.

    In a term, the shift of the line element e = i sites + j is stored as e len(shifted) + shift, and a
    closing pair as e P + pair for the element of the self-energy. Terms with equal first entries are
    adjacent.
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
    sites: int = 1
    transposed: Index = np.zeros(0, np.int64)  #: (N,), needed with several sites


class _Bench(NamedTuple):
    """Scratch for fields on the mesh, N elements each. Room for transforms lies before them."""

    space: Real
    roots: tuple[Complex, Complex, Complex]
    first_field: int


@kernel()
def _bench(tables: PairTables, fields: int) -> _Bench:
    shape, spare = tables.shape, 2 * max(tables.shape[0], tables.shape[1], tables.shape[2])
    roots = roots_of_unity(shape[0]), roots_of_unity(shape[1]), roots_of_unity(shape[2])
    return _Bench(scratch(spare + fields * tables.row_of_point.size), roots, spare)


@kernel(inner=True)
def _transform_mesh(bench: _Bench, at: int, points: int) -> None:
    stride = points
    for axis in range(3):
        roots = bench.roots[axis]
        stride //= roots.size
        for plane in range(at, at + (points if roots.size > 1 else 0), stride * roots.size):
            for line in range(plane, plane + stride):
                transform(bench.space, roots, line, stride, 0)


@kernel(inline=True)
def _fetch(values: Complex, at: int) -> None:
    """Rows lie pages apart, where the processor's own prefetching does not follow."""
    prefetch(values, at // WIDTH)
    prefetch(values, at // WIDTH + 1)


@kernel(inner=True)
def _to_sites(
    values: Complex,
    start: int,
    width: int,
    by_row: int,
    by_component: int,
    first_row: int,
    rows: int,
    a: int,
    b: int,
    of_line: bool,
    tables: PairTables,
    bench: _Bench,
    at: int,
) -> None:
    """conj sum_p X_ab(p) exp(i p.R), for a line or a vertex that is zero outside its block of rows.

    A component of a row begins at values[start + row by_row + component by_component].
    """
    space, sites, points = bench.space, tables.sites, tables.row_of_point.size
    for point in range(points):
        ahead = min(point + _AHEAD, points - 1)
        i, j = tables.channel_source[ahead, a], tables.channel_source[ahead, b]
        row = min(max(tables.row_of_point[ahead] - first_row, 0), rows - 1)
        _fetch(
            values,
            start + row * by_row + (i * sites + j if of_line else tables.pair_index[i, j]) * by_component,
        )
        row, value = tables.row_of_point[point] - first_row, zero(space)
        if of_line and sites == 1:
            value = load_complex(values, start + row * by_row, width)
        elif 0 <= row < rows:
            i, j = tables.channel_source[point, a], tables.channel_source[point, b]
            if sites > 1 and tables.transposed[point]:
                i, j = j, i
            own = i * sites + j if of_line else tables.pair_index[i, j]
            mirrored = j * sites + i if of_line else tables.pair_index[j, i]
            value = load_complex(values, start + row * by_row + own * by_component, width)
            if own != mirrored:
                value = mix(
                    value, load_complex(values, start + row * by_row + mirrored * by_component, width)
                )
            value *= tables.channel_phase[point, a] * tables.channel_phase[point, b].conjugate()
        store(space, at + point, conjugate(value))
    _transform_mesh(bench, at, points)


@kernel(inner=True)
def _lines_to_sites(
    lines: Complex, shape: tuple[int, int, int], start: int, width: int, tables: PairTables, bench: _Bench
) -> None:
    """The first fields receive conj G_ij(R), by branch, i and j."""
    (branches, entries, n), sites, points = shape, tables.sites, tables.row_of_point.size
    for field in range(branches * sites * sites):
        branch, i, j = field // (sites * sites), field // sites % sites, field % sites
        at = bench.first_field + field * points
        _to_sites(
            lines,
            branch * entries * n + start,
            width,
            sites * sites * n,
            n,
            0,
            entries,
            i,
            j,
            True,
            tables,
            bench,
            at,
        )


@kernel()
def _bubble_columns(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, worker: Worker, workers: int
) -> None:
    branches, points, (_, rows, n) = lines.shape[0], tables.row_of_point.size, out.shape
    terms, shifted, each = tables.bubble_terms, tables.shifted, tables.sites**2 * points
    bench, source, target = (
        _bench(tables, branches * tables.sites**2 + 1),
        lines.ravel(),
        out.reshape(out.size),
    )
    space, product = bench.space, bench.first_field + branches * each
    first, last = share((times + WIDTH - 1) // WIDTH, worker, workers)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, times - start)
        _lines_to_sites(source, lines.shape, start, width, tables, bench)
        for term in range(terms.shape[0]):
            pair, factor = terms[term, 0], tables.bubble_factors[term] / points**2
            left, right = terms[term, 1] % len(shifted), terms[term, 2] % len(shifted)
            first_line = bench.first_field + terms[term, 1] // len(shifted) * points
            second_line = bench.first_field + terms[term, 2] // len(shifted) * points
            fresh = term == 0 or terms[term - 1, 0] != pair
            for point in range(points):
                x, y, total = (
                    first_line + shifted[left, point],
                    second_line + shifted[right, point],
                    zero(space),
                )
                for branch in range(branches):
                    total = multiply_add(
                        load(space, x + branch * each), load(space, y + branch * each), total
                    )
                store(
                    space,
                    product + point,
                    conjugate(total) * factor + (zero(space) if fresh else load(space, product + point)),
                )
            if term + 1 < terms.shape[0] and terms[term + 1, 0] == pair:
                continue
            _transform_mesh(bench, product, points)
            a, b = tables.pair_channels[pair, 0], tables.pair_channels[pair, 1]
            mirrored = tables.pair_index[b, a]
            for row in range(rows):
                gauge = (
                    tables.row_phase[first_row + row, a].conjugate() * tables.row_phase[first_row + row, b]
                )
                value = load(space, product + tables.point_of_row[first_row + row]) * gauge
                own, other = (pair * rows + row) * n + start, (mirrored * rows + row) * n + start
                _fetch(target, own + _AHEAD * n)
                if mirrored < pair:  # the mirrored element is waiting in its place
                    waiting = load_complex(target, other, width)
                    store_complex(target, other, width, mix(value, waiting))
                    value = mix(waiting, value)
                store_complex(target, own, width, value)


@kernel(parallel=True)
def pair_bubble(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, workers: int
) -> None:
    """The two-particle propagator, summed over branches.

    Pi_ab(R) = c_a c_b sum_branch [G(R) G(R + d_a - d_b) + G(R - d_b) G(R + d_a)]

    lines: (branches, rows sites^2, n). out: (P, block, n), for ``block`` rows from ``first_row``. Only the
    first ``times`` columns are computed.
    """
    if out.shape[0] != tables.pair_channels.shape[0] or not 0 <= times <= out.shape[2] == lines.shape[2]:
        raise ValueError("pair_bubble: out must have shape (pairs, block, n), with times <= n")
    rows = tables.point_of_row.size
    if lines.shape[1] != rows * tables.sites**2 or not 0 <= first_row <= rows - out.shape[1]:
        raise ValueError("pair_bubble: the rows do not match the tables")
    for worker in prange(workers):
        _bubble_columns(lines, tables, first_row, times, out, np.int64(worker), workers)


@kernel(inner=True)
def _add_closings(
    tables: PairTables, first: int, last: int, space: Real, vertex: int, lines: int, total: int
) -> None:
    """The field ``total`` gains the terms from ``first`` to ``last``; ``vertex`` and ``lines`` are
    conjugated.
    """
    terms, points, shifts = tables.closing_terms, tables.row_of_point.size, len(tables.shifted)
    shifted, factors = tables.shifted, tables.closing_factors
    for begin in range(0, points, _TILE):
        for term in range(first, last):
            left, right = shifted[terms[term, 1]], shifted[terms[term, 2] % shifts]
            line, factor = lines + terms[term, 2] // shifts * points, factors[term]
            for point in range(np.uint64(begin), np.uint64(min(begin + _TILE, points))):
                x, y = load(space, vertex + left[point]), load(space, line + right[point])
                at = total + np.int64(point)
                store(space, at, multiply_add(conjugate(x * factor), y, load(space, at)))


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
    (branches, pairs, rows, n), points, sites = vertex.shape, tables.row_of_point.size, tables.sites
    terms, each = tables.closing_terms, sites * sites * points
    bench = _bench(tables, (branches + 1) * sites * sites + 1)
    space, total = bench.space, bench.first_field + branches * each
    element, vertices, source, target = total + each, vertex.ravel(), lines.ravel(), out.reshape(out.size)
    first, last = share((times + WIDTH - 1) // WIDTH, worker, workers)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, times - start)
        _lines_to_sites(source, lines.shape, start, width, tables, bench)
        for at in range(total, element):
            store(space, at, zero(space))
        for branch in range(branches):
            line, begun, held = bench.first_field + (branches - 1 - branch) * each, 0, -1
            for term in range(len(terms)):
                if term + 1 < len(terms) and terms[term + 1, 0] == terms[term, 0]:
                    continue
                pair = terms[term, 0] % pairs
                if pair != held:
                    a, b, base = (
                        tables.pair_channels[pair, 0],
                        tables.pair_channels[pair, 1],
                        branch * pairs * rows * n + start,
                    )
                    _to_sites(
                        vertices,
                        base,
                        width,
                        n,
                        rows * n,
                        first_row,
                        rows,
                        a,
                        b,
                        False,
                        tables,
                        bench,
                        element,
                    )
                _add_closings(
                    tables,
                    begun,
                    term + 1,
                    space,
                    element,
                    line,
                    total + terms[term, 0] // pairs * points,
                )
                begun, held = term + 1, pair
        for at in range(total, element, points):
            _transform_mesh(bench, at, points)
        for c in range(sites * sites):
            own, mirrored = total + c * points, total + (c % sites * sites + c // sites) * points
            for row, point in enumerate(tables.point_of_row):
                value = mix(load(space, mirrored + point), load(space, own + point)) * (1.0 / points**2)
                at = (row * sites * sites + c) * n + start
                store_complex(target, at, width, value + load_complex(target, at, width if first_row else 0))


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

    vertex: (branches, P, block, n), for ``block`` rows from ``first_row``. out: (rows sites^2, n), like a
    branch of ``lines``; it is overwritten by the block that starts at row 0 and added to by the
    others. With a single block, ``out`` may be a branch of ``lines``. Only the first ``times`` columns
    are computed.
    """
    if vertex.shape[0] != lines.shape[0] or vertex.shape[1] != tables.pair_channels.shape[0]:
        raise ValueError("close_vertex: vertex must have shape (branches, pairs, block, times)")
    if vertex.shape[3] != lines.shape[2] or not 0 <= times <= out.shape[1] == lines.shape[2]:
        raise ValueError("close_vertex: the arrays differ in their number of times")
    if lines.shape[1] != tables.point_of_row.size * tables.sites**2 or out.shape[0] != lines.shape[1]:
        raise ValueError("close_vertex: the rows do not match the tables")
    for worker in prange(workers):
        _close_columns(vertex, lines, tables, first_row, times, out, np.int64(worker), workers)
