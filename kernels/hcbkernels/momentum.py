"""Momentum convolutions at fixed time, shared by the real and the imaginary axis.

Arrays hold one row for each symmetry-inequivalent momentum and one column for each time; with several
sites, a line has sites^2 components in consecutive rows (see ``matrices``). Eight columns at a time are
unfolded to the whole mesh, so transforms and products stay in cache.
"""

import numpy as np
from numba import prange

from ._flat import flat_input, flat_output
from ._jit import Complex, Index, Real, Worker, kernel, share
from ._lanes import WIDTH, conjugate, load, load_complex, multiply_add, store, store_complex, zero
from .matrices import mix
from .mesh_fields import TILE, PairTables, fetch, lines_to_sites, new_bench, to_sites, transform_mesh

#: Rows are prefetched this many iterations ahead.
_AHEAD = 6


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
    """Store a field of X_ab as its component, whose rows begin at ``own`` in ``out`` and are n apart."""
    for row in range(rows):
        at = np.uint64(first_row + row)
        place = own + row * n
        value = conjugate(conjugate(load(space, field + points[at])) * phases[at, np.uint64(a)])
        value *= phases[at, np.uint64(b)]
        fetch(out, place + _AHEAD * n)
        if mirrored < own:  # the mirrored element is waiting in its place
            waiting = load_complex(out, mirrored + row * n, width)
            store_complex(out, mirrored + row * n, width, mix(value, waiting))
            value = mix(waiting, value)
        store_complex(out, place, width, value)


@kernel()
def _bubble_columns(
    lines: Complex, tables: PairTables, first_row: int, times: int, out: Complex, worker: Worker, workers: int
) -> None:
    branches = lines.shape[0]
    points = tables.row_of_point.size
    pairs, rows, n = out.shape
    terms = tables.bubble_terms
    shifted = tables.shifted
    elements = tables.sites * tables.sites
    bench = new_bench(tables.shape, branches * elements + 1)
    each = elements * points
    shifts = len(shifted)
    space = bench.space
    product = bench.first_field + branches * each
    source = flat_input(lines)
    target = flat_output(out)
    related = len(tables.origin) > 0
    first, last = share((times + WIDTH - 1) // WIDTH, worker, workers)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, times - start)
        lines_to_sites(source, lines.shape, start, width, tables, bench)
        for term in range(len(terms)):
            pair = terms[term, 0]
            factor = tables.bubble_factors[term] / (points * points)
            left, right = np.uint64(terms[term, 1] % shifts), np.uint64(terms[term, 2] % shifts)
            first_line = bench.first_field + terms[term, 1] // shifts * points
            second_line = bench.first_field + terms[term, 2] // shifts * points
            fresh = term == 0 or terms[term - 1, 0] != pair
            for point in range(points):
                x = first_line + shifted[left, np.uint64(point)]
                y = second_line + shifted[right, np.uint64(point)]
                total = load(space, x) * load(space, y)
                for branch in range(1, branches):
                    total = multiply_add(
                        load(space, x + branch * each), load(space, y + branch * each), total
                    )
                total = conjugate(total) * factor
                store(space, product + point, total if fresh else total + load(space, product + point))
            if term + 1 < len(terms) and terms[term + 1, 0] == pair:
                continue
            transform_mesh(bench, product, points)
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
    """The two-particle propagator, summed over branches: Eqs. (3.26) and (3.36) of the paper.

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
    """Add the terms from ``first`` to ``last`` to the field ``total``.

    ``vertex`` and ``lines`` are conjugated.
    """
    terms = tables.closing_terms
    points = tables.row_of_point.size
    shifts = len(tables.shifted)
    shifted, factors = tables.shifted, tables.closing_factors
    for begin in range(0, points, TILE):
        for term in range(first, last):
            left, right = shifted[terms[term, 1]], shifted[terms[term, 2] % shifts]
            line = lines + terms[term, 2] // shifts * points
            factor = factors[term]
            for point in range(np.uint64(begin), np.uint64(min(begin + TILE, points))):
                x, y = load(space, vertex + left[point]), load(space, line + right[point])
                at = total + np.int64(point)
                store(space, at, multiply_add(conjugate(x * factor), y, load(space, at)))


@kernel(inner=True)
def _store_rows(
    tables: PairTables, space: Real, total: int, out: Real, start: int, n: int, width: int, adds: bool
) -> None:
    """Store the fields of a self-energy as its components, whose rows begin at ``start`` in ``out``."""
    points = tables.row_of_point.size
    sites = tables.sites
    images = tables.images
    factor = 1.0 / (points * points * max(1, len(images)))
    for c in range(sites * sites):
        own = total + c * points
        mirrored = total + (c % sites * sites + c // sites) * points
        for row in range(tables.point_of_row.size):
            point = tables.point_of_row[np.uint64(row)]
            at = start + (row * sites * sites + c) * n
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
    branches, pairs, rows, n = vertex.shape
    points = tables.row_of_point.size
    sites = tables.sites
    terms = tables.closing_terms
    elements = sites * sites
    results = len(lines) // branches
    bench = new_bench(tables.shape, (len(lines) + results) * elements + 1)
    each = elements * points
    space = bench.space
    total = bench.first_field + len(lines) * each
    element = total + results * each
    vertices = flat_input(vertex)
    source = flat_input(lines)
    target = flat_output(out)
    first, last = share((times + WIDTH - 1) // WIDTH, worker, workers)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        width = min(WIDTH, times - start)
        lines_to_sites(source, lines.shape, start, width, tables, bench)
        for at in range(total, element):
            store(space, at, zero(space))
        for branch in range(branches):
            begun = 0
            held = -1
            base = branch * pairs * rows * n + start
            for term in range(len(terms)):
                if term + 1 < len(terms) and terms[term + 1, 0] == terms[term, 0]:
                    continue
                pair = terms[term, 0] % pairs
                if pair != held:
                    a, b = tables.pair_channels[pair, 0], tables.pair_channels[pair, 1]
                    to_sites(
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
                begun = term + 1
                held = pair
        for at in range(total, element, points):
            transform_mesh(bench, at, points)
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
    """Close a vertex with a line that runs backwards: Eqs. (3.27) and (3.48c) of the paper.

    The branches pair up in reverse order.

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
