"""Overlaps and averages of the tensors that ``matrix_product`` describes."""

import numpy as np

from ._charge_blocks import (
    CHARGES,
    Array,
    as_matrix,
    by_magnons,
    charges_of,
    exchange_tiles,
    layout_of,
    multiplied,
    room_for_tiles,
    sector_size,
    states_of,
)
from ._jit import Index, Real, kernel


@kernel(inner=True, allocates=True)
def _starts(rows: Index, columns: Index) -> Index:
    starts = np.empty(CHARGES + 1, np.int64)
    starts[0] = 0
    for q in range(CHARGES):
        starts[q + 1] = starts[q] + rows[q] * columns[q]
    return starts


@kernel(inner=True)
def _facing(tile: Array, other: int, size: int, from_left: bool, out: Array) -> None:
    """A tensor's matrix or its adjoint, whichever has the index of the environment along its rows."""
    for i in range(other):
        for j in range(size):
            out[i * size + j] = tile[i * size + j] if from_left else np.conj(tile[j * other + i])


@kernel()
def transfer(
    bra: Array,
    ket: Array,
    bra_sizes: Index,
    ket_sizes: Index,
    weights: Real,
    environment: Array,
    from_left: bool,
) -> Array:
    """The transfer matrix of Tr A+ W B on one tensor of each: sum_s W_s A_s+ L B_s, or sum_s W_s A_s R B_s+.

    The sizes (2, CHARGES) are those of their bonds. weights: (2^w,) the diagonal W. An environment holds a
    matrix (bra, ket) for each sector of a bond, one after the other. The whole trace is vdot(R, L).
    """
    near, far = 1 - from_left, 0 + from_left
    starts, ends = _starts(bra_sizes[near], ket_sizes[near]), _starts(bra_sizes[far], ket_sizes[far])
    if environment.size != starts[CHARGES] or not weights.size**2 == len(bra) == len(ket):
        raise ValueError("transfer: the environment and the weights do not fit the tensors")
    result = np.zeros(ends[CHARGES], ket.dtype)
    charges = charges_of(ket)
    for target in range(CHARGES):
        rows, columns = bra_sizes[far, target], ket_sizes[far, target]
        if rows * columns == 0:
            continue
        # Both factors for all s at once, with the summed index along the rows.
        room = len(ket) * max(bra_sizes[near])
        first, second = np.empty(room * rows, ket.dtype), np.empty(room * columns, ket.dtype)
        facing = np.empty(max(ket_sizes[near]) * columns, ket.dtype)
        inner = 0
        for s in range(len(ket)):
            source = target - charges[s] if from_left else target + charges[s]
            height, width = sector_size(bra_sizes[near], source), sector_size(ket_sizes[near], source)
            if height * width:
                stored = source if from_left else target
                _facing(ket[s, stored], width, columns, from_left, facing)
                np.dot(
                    as_matrix(environment, starts[source], height, width),
                    as_matrix(facing, 0, width, columns),
                    as_matrix(second, inner * columns, height, columns),
                )
                own = first[inner * rows : (inner + height) * rows]
                _facing(bra[s, stored], height, rows, from_left, own)
                for index in range(own.size):
                    own[index] = weights[s // weights.size] * np.conj(own[index])
                inner += height
        if inner:
            np.dot(
                as_matrix(first, 0, inner, rows).T,
                as_matrix(second, 0, inner, columns),
                as_matrix(result, ends[target], rows, columns),
            )
    return result


@kernel()
def pair_density(
    left: Array, right: Array, sizes: Index, left_environment: Array, right_environment: Array
) -> Array:
    """rho (2^w, 2^w), the trace of M M+ over all but the w spins of two neighbouring tensors; not normalised.

    sizes: as for ``update_pair``. The environments are those of ``transfer``, on the outer bonds.
    """
    starts, ends = _starts(sizes[0], sizes[0]), _starts(sizes[2], sizes[2])
    if (left_environment.size, right_environment.size) != (starts[CHARGES], ends[CHARGES]):
        raise ValueError("pair_density: the environments do not fit the sizes")
    layout = layout_of(left, right, sizes)
    closed_left = np.empty(left.shape, left.dtype)
    closed_right = np.empty(right.shape, left.dtype)
    for c in range(CHARGES):
        inner = sizes[1, c]
        for s in range(len(left)):
            q = c - layout.left_charge[s]
            size = sector_size(sizes[0], q)
            if inner * size:
                square = as_matrix(left_environment, starts[q], size, size)
                np.dot(
                    square,
                    as_matrix(left[s, q], 0, size, inner),
                    as_matrix(closed_left[s, q], 0, size, inner),
                )
        for s in range(len(right)):
            q = c + layout.right_charge[s]
            size = sector_size(sizes[2], q)
            if inner * size:
                square = as_matrix(right_environment, ends[q], size, size)
                np.dot(
                    as_matrix(right[s, c], 0, inner, size),
                    square,
                    as_matrix(closed_right[s, c], 0, inner, size),
                )
    plain = multiplied(left, right, sizes, layout)
    closed = multiplied(closed_left, closed_right, sizes, layout)
    order, begins = by_magnons(states_of(left) * states_of(right))
    tiles = room_for_tiles(plain, begins, sizes)
    density = np.zeros((order.size, order.size), left.dtype)
    for n in range(len(begins) - 1):
        kets = order[begins[n] : begins[n + 1]]
        for m in range(len(begins) - 1):
            bras = order[begins[m] : begins[m + 1]]
            for q in range(CHARGES):
                height, width = sizes[0, q], sector_size(sizes[2], q + n - m)
                line = bras.size * height * width
                if line:
                    exchange_tiles(closed, layout, kets, bras, q, height, width, tiles[0], True)
                    exchange_tiles(plain, layout, kets, bras, q, height, width, tiles[1], True)
                    for index in range(kets.size * line):
                        tiles[1, index] = np.conj(tiles[1, index])
                    block = np.dot(
                        as_matrix(tiles[0], 0, kets.size, line), as_matrix(tiles[1], 0, kets.size, line).T
                    )
                    for i in range(kets.size):
                        for j in range(kets.size):
                            density[kets[i], kets[j]] += block[i, j]
    return density
