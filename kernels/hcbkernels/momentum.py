"""Momentum convolutions at fixed time, shared by the real and the imaginary axis.

Arrays hold one row for each symmetry-inequivalent momentum and one column for each time; with several
sites, a line has sites^2 components in consecutive rows (see ``matrices``). Eight columns at a time are
unfolded to the whole mesh, so transforms and products stay in cache.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ._flat import flat_input, flat_output
from ._jit import Complex, Index, Real, Worker, kernel, scratch, share
from ._lanes import WIDTH, conjugate, load, load_complex, multiply_add, prefetch, store, store_complex, zero
from .fourier import roots_of_unity, transform_lines
from .matrices import mix

#: Rows are asked for so many turns of a loop before they are needed.
_AHEAD = 6
#: Points that are worked on while their fields are in the first cache.
_TILE = 32
#: Short lines are transformed together, up to this many elements.
_BATCH = 96


class PairTables(NamedTuple):
    """Index tables of a mesh with N points and of C pair channels, whose matrices have P components.

    With one site, matrices over channels are stored in the centre-of-mass gauge, where they are symmetric,
    as their upper triangle row by row: P = C (C + 1) / 2. With several, P = C^2, and the first channels are
    the sites. At mesh point p, with a' = channel_source[p, a] and u = channel_phase[p],
    X_ab(p) = u_a conj(u_b) X_a'b'(row_of_point[p]), or X_b'a' where ``transposed``.

    In a term, the shift of the line element e = i sites + j is stored as e len(shifted) + shift, and a
    closing pair as e P + pair for the element of the self-energy. Terms with equal first entries are
    adjacent.

    With ``images``, the terms cover only one of the pairs that symmetries relate. The pair c at a row is then
    the pair origin[c, 0] at its image origin[c, 1], and the self-energy is the mean over all images.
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
    origin: Index = np.zeros((0, 2), np.int64)  #: (P, 2)
    images: Index = np.zeros((0, 0), np.int64)  #: (operations, rows) points, the identity first
    image_phase: Complex = np.zeros((0, 0, 0), complex)  #: (operations, rows, C) as ``row_phase``


class _Bench(NamedTuple):
    """Scratch for fields on the mesh, N elements each. Room for transforms lies before them."""

    space: Real
    roots: tuple[Complex, Complex, Complex]
    first_field: int
    places: Index  #: for a tile of points: where each reads its own component, then the mirrored one


@kernel(inner=True, allocates=True)
def _bench(shape: Index, fields: int) -> _Bench:
    spare = 2 * max(max(shape[0], shape[1]), max(shape[2], _BATCH))
    roots = roots_of_unity(shape[0]), roots_of_unity(shape[1]), roots_of_unity(shape[2])
    room = scratch(spare + fields * shape[0] * shape[1] * shape[2])
    return _Bench(room, roots, spare, np.empty(2 * _TILE, np.int64))


@kernel(inner=True)
def _transform_mesh(bench: _Bench, at: int, points: int) -> None:
    stride = 1
    for axis in range(2, -1, -1):
        roots = bench.roots[axis]
        batch, plane = max(1, _BATCH // roots.size), stride * roots.size
        count, apart, step = (points // plane, plane, points) if stride == 1 else (stride, 1, plane)
        for start in range(at, at + (points if roots.size > 1 else 0), step):
            for line in range(0, count, batch):
                transform_lines(
                    bench.space,
                    roots,
                    roots.size,
                    start + line * apart,
                    stride,
                    min(batch, count - line),
                    apart,
                    0,
                )
        stride = plane


@kernel(inline=True)
def _fetch(values: Real, at: int) -> None:
    """Rows lie pages apart, where the processor's own prefetching does not follow."""
    prefetch(values, at // WIDTH)
    prefetch(values, at // WIDTH + 1)


@kernel(inner=True)
def _to_sites(
    values: Real,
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

    A component of a row begins at the complex index start + row by_row + component by_component.
    """
    space, places, sites, points = bench.space, bench.places, tables.sites, tables.row_of_point.size
    left, right, is_plain = np.uint64(a), np.uint64(b), sites == 1 and b == 0
    for begin in range(0, points, _TILE):
        count = min(_TILE, points - begin)
        for slot in range(count):
            point = np.uint64(begin + slot)
            row = tables.row_of_point[point] - first_row
            own = mirrored = start + row * by_row if 0 <= row < rows else -1
            if own >= 0 and not is_plain:
                i, j = tables.channel_source[point, left], tables.channel_source[point, right]
                if sites > 1 and tables.transposed[point]:
                    i, j = j, i
                own += (
                    i * sites + j if of_line else tables.pair_index[np.uint64(i), np.uint64(j)]
                ) * by_component
                mirrored += (
                    j * sites + i if of_line else tables.pair_index[np.uint64(j), np.uint64(i)]
                ) * by_component
            places[np.uint64(slot)], places[np.uint64(_TILE + slot)] = own, mirrored
            _fetch(values, own)
        for slot in range(count):
            point, own, mirrored = (
                np.uint64(begin + slot),
                places[np.uint64(slot)],
                places[np.uint64(_TILE + slot)],
            )
            value = load_complex(values, own, width * (own >= 0))
            if own != mirrored:
                value = mix(value, load_complex(values, mirrored, width))
            if not is_plain:
                value = conjugate(
                    conjugate(value * tables.channel_phase[point, left]) * tables.channel_phase[point, right]
                )
            store(space, at + begin + slot, conjugate(value))
    _transform_mesh(bench, at, points)


@kernel(inner=True)
def _lines_to_sites(
    lines: Real, shape: tuple[int, int, int], start: int, width: int, tables: PairTables, bench: _Bench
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


@kernel(inner=True)
def _store_pair(
    space: Real,
    field: int,
    points: Index,
    phases: Complex,
    first_row: int,
    a: int,
    b: int,
    out: Real,
    rows: int,
    n: int,
    own: int,
    mirrored: int,
    width: int,
) -> None:
    """From a field of X_ab to its component, whose rows begin at ``own`` in ``out``, n apart."""
    for row in range(rows):
        at, place = np.uint64(first_row + row), own + row * n
        value = conjugate(conjugate(load(space, field + points[at])) * phases[at, np.uint64(a)])
        value *= phases[at, np.uint64(b)]
        _fetch(out, place + _AHEAD * n)
        if mirrored < own:  # the mirrored element is waiting in its place
            waiting = load_complex(out, mirrored + row * n, width)
            store_complex(out, mirrored + row * n, width, mix(value, waiting))
            value = mix(waiting, value)
        store_complex(out, place, width, value)


@kernel()
def _bubble_columns(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, worker: Worker, workers: int
) -> None:
    branches, points, (pairs, rows, n) = lines.shape[0], tables.row_of_point.size, out.shape
    terms, shifted, elements = tables.bubble_terms, tables.shifted, tables.sites * tables.sites
    bench, each, shifts = _bench(tables.shape, branches * elements + 1), elements * points, len(shifted)
    space, product = bench.space, bench.first_field + branches * each
    source, target, related = flat_input(lines), flat_output(out), len(tables.origin) > 0
    first, last = share((times + WIDTH - 1) // WIDTH, worker, workers)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, times - start)
        _lines_to_sites(source, lines.shape, start, width, tables, bench)
        for term in range(len(terms)):
            pair, factor = terms[term, 0], tables.bubble_factors[term] / (points * points)
            left, right = np.uint64(terms[term, 1] % shifts), np.uint64(terms[term, 2] % shifts)
            first_line = bench.first_field + terms[term, 1] // shifts * points
            second_line = bench.first_field + terms[term, 2] // shifts * points
            fresh = term == 0 or terms[term - 1, 0] != pair
            for point in range(points):
                x, y = (
                    first_line + shifted[left, np.uint64(point)],
                    second_line + shifted[right, np.uint64(point)],
                )
                total = load(space, x) * load(space, y)
                for branch in range(1, branches):
                    total = multiply_add(
                        load(space, x + branch * each), load(space, y + branch * each), total
                    )
                total = conjugate(total) * factor
                store(space, product + point, total if fresh else total + load(space, product + point))
            if term + 1 < len(terms) and terms[term + 1, 0] == pair:
                continue
            _transform_mesh(bench, product, points)
            a, b = tables.pair_channels[pair, 0], tables.pair_channels[pair, 1]
            for own in range(pairs):
                if (tables.origin[own, 0] if related else own) == pair:
                    image, mirrored = (
                        (tables.origin[own, 1], own) if related else (0, tables.pair_index[b, a])
                    )
                    _store_pair(
                        space,
                        product,
                        tables.images[image] if related else tables.point_of_row,
                        tables.image_phase[image] if related else tables.row_phase,
                        first_row,
                        a,
                        b,
                        target,
                        rows,
                        n,
                        own * rows * n + start,
                        mirrored * rows * n + start,
                        width,
                    )


@kernel(parallel=True)
def pair_bubble(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, workers: int
) -> None:
    """The two-particle propagator, summed over branches.

    Pi_ab(R) = c_a c_b sum_branch [G(R) G(R + d_a - d_b) + G(R - d_b) G(R + d_a)]

    lines: (branches, rows sites^2, n). out: (P, block, n), for ``block`` rows from ``first_row``. Only the
    first ``times`` columns are computed.
    """
    if len(lines) < 1:
        raise ValueError("pair_bubble: lines must have a branch")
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


@kernel(inner=True)
def _store_rows(
    tables: PairTables, space: Real, total: int, out: Real, start: int, n: int, width: int, adds: bool
) -> None:
    """From the fields of a self-energy to its components, whose rows begin at ``start`` in ``out``."""
    points, sites, images = tables.row_of_point.size, tables.sites, tables.images
    factor = 1.0 / (points * points * max(1, len(images)))
    for c in range(sites * sites):
        own, mirrored = total + c * points, total + (c % sites * sites + c // sites) * points
        for row in range(tables.point_of_row.size):
            point, at = tables.point_of_row[np.uint64(row)], start + (row * sites * sites + c) * n
            value = mix(load(space, mirrored + point), load(space, own + point))
            for image in range(1, len(images)):
                value += load(space, own + images[np.uint64(image), np.uint64(row)])
            store_complex(out, at, width, value * factor + load_complex(out, at, width * adds))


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
    terms, elements, results = tables.closing_terms, sites * sites, len(lines) // branches
    bench, each = _bench(tables.shape, (len(lines) + results) * elements + 1), elements * points
    space, total = bench.space, bench.first_field + len(lines) * each
    element, vertices, source, target = (
        total + results * each,
        flat_input(vertex),
        flat_input(lines),
        flat_output(out),
    )
    first, last = share((times + WIDTH - 1) // WIDTH, worker, workers)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, times - start)
        _lines_to_sites(source, lines.shape, start, width, tables, bench)
        for at in range(total, element):
            store(space, at, zero(space))
        for branch in range(branches):
            begun, held, base = 0, -1, branch * pairs * rows * n + start
            for term in range(len(terms)):
                if term + 1 < len(terms) and terms[term + 1, 0] == terms[term, 0]:
                    continue
                pair = terms[term, 0] % pairs
                if pair != held:
                    a, b = tables.pair_channels[pair, 0], tables.pair_channels[pair, 1]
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
                for result in range(results):
                    line = bench.first_field + ((result + 1) * branches - 1 - branch) * each
                    sums = total + result * each + terms[term, 0] // pairs * points
                    _add_closings(tables, begun, term + 1, space, element, line, sums)
                begun, held = term + 1, pair
        for at in range(total, element, points):
            _transform_mesh(bench, at, points)
        for result in range(results):
            at = result * lines.shape[1] * n + start
            _store_rows(tables, space, total + result * each, target, at, n, width, first_row > 0)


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
    are computed. If ``lines`` holds several sets of branches, ``out`` holds the result of each in turn.
    """
    results = max(1, len(lines) // max(1, len(vertex)))
    if not 0 < results * len(vertex) == len(lines) or vertex.shape[1] != tables.pair_channels.shape[0]:
        raise ValueError("close_vertex: vertex must have shape (branches, pairs, block, times)")
    if vertex.shape[3] != lines.shape[2] or not 0 <= times <= out.shape[1] == lines.shape[2]:
        raise ValueError("close_vertex: the arrays differ in their number of times")
    if (
        lines.shape[1] != tables.point_of_row.size * tables.sites**2
        or out.shape[0] != results * lines.shape[1]
    ):
        raise ValueError("close_vertex: the rows do not match the tables")
    for worker in prange(workers):
        _close_columns(vertex, lines, tables, first_row, times, out, np.int64(worker), workers)
