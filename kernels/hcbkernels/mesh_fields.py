"""Transforms the stored rows of lines and vertices to fields in real space, for eight times at once."""

from typing import NamedTuple

import numpy as np

from ._jit import Complex, Index, Real, kernel, scratch
from ._lanes import WIDTH, conjugate, load_complex, prefetch, store
from .fourier import roots_of_unity, transform_lines
from .matrices import mix

#: Points that are worked on while their fields are in the first cache.
TILE = 32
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
def new_bench(shape: Index, fields: int) -> _Bench:
    spare = 2 * max(max(shape[0], shape[1]), max(shape[2], _BATCH))
    roots = roots_of_unity(shape[0]), roots_of_unity(shape[1]), roots_of_unity(shape[2])
    room = scratch(spare + fields * shape[0] * shape[1] * shape[2])
    return _Bench(room, roots, spare, np.empty(2 * TILE, np.int64))


@kernel(inner=True)
def transform_mesh(bench: _Bench, at: int, points: int) -> None:
    stride = 1
    for axis in range(2, -1, -1):
        roots = bench.roots[axis]
        batch = max(1, _BATCH // roots.size)
        plane = stride * roots.size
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
def fetch(values: Real, at: int) -> None:
    """Start to load a row. Rows lie pages apart, where the processor's own prefetching does not follow."""
    prefetch(values, at // WIDTH)
    prefetch(values, at // WIDTH + 1)


@kernel(inner=True)
def to_sites(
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
    space = bench.space
    places = bench.places
    sites = tables.sites
    points = tables.row_of_point.size
    left = np.uint64(a)
    right = np.uint64(b)
    is_plain = sites == 1 and b == 0
    for begin in range(0, points, TILE):
        count = min(TILE, points - begin)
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
            places[np.uint64(slot)], places[np.uint64(TILE + slot)] = own, mirrored
            fetch(values, own)
        for slot in range(count):
            point = np.uint64(begin + slot)
            own = places[np.uint64(slot)]
            mirrored = places[np.uint64(TILE + slot)]
            value = load_complex(values, own, width * (own >= 0))
            if own != mirrored:
                value = mix(value, load_complex(values, mirrored, width))
            if not is_plain:
                value = conjugate(
                    conjugate(value * tables.channel_phase[point, left]) * tables.channel_phase[point, right]
                )
            store(space, at + begin + slot, conjugate(value))
    transform_mesh(bench, at, points)


@kernel(inner=True)
def lines_to_sites(
    lines: Real, shape: tuple[int, int, int], start: int, width: int, tables: PairTables, bench: _Bench
) -> None:
    """Transform lines to real space. The first fields receive conj G_ij(R), ordered by branch, i and j."""
    branches, entries, n = shape
    sites = tables.sites
    points = tables.row_of_point.size
    for field in range(branches * sites * sites):
        branch = field // (sites * sites)
        i = field // sites % sites
        j = field % sites
        at = bench.first_field + field * points
        to_sites(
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
