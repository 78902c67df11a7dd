"""Layouts, products and gates of the block-sparse tensors that ``matrix_product`` describes."""

from typing import NamedTuple

import numpy as np

from ._jit import Index, kernel
from ._products import Array, Factor, Rows, multiply

CHARGES = 21


class Layout(NamedTuple):
    """Where the product of two tensors lies in a flat array, as one matrix for each charge c between them."""

    rows: Index  #: (CHARGES,)
    columns: Index  #: (CHARGES,)
    start: Index  #: (CHARGES + 1,) of each matrix
    row_of: Index  #: (s, c) where the rows of this left index begin
    column_of: Index  #: (s, c) the same for the right index
    left_charge: Index  #: (s,)
    right_charge: Index


@kernel(inner=True)
def magnons_in(bits: int) -> int:
    count = 0
    while bits:
        count += bits & 1
        bits >>= 1
    return count


@kernel(inner=True)
def states_of(tensor: Array) -> int:
    """The number 2^w of basis states of the tensor's w spins."""
    return int(np.sqrt(len(tensor)) + 0.5)


@kernel(inner=True)
def largest(sizes: Index) -> int:
    most = 1
    for size in sizes:
        most = max(most, size)
    return most


@kernel(inner=True)
def sector_size(sizes: Index, sector: int) -> int:
    return sizes[sector] if 0 <= sector < CHARGES else 0


@kernel(inner=True, allocates=True)
def charges_of(tensor: Array) -> Index:
    states = states_of(tensor)
    charges = np.empty(len(tensor), np.int64)
    for s in range(len(tensor)):
        charges[s] = magnons_in(s // states) - magnons_in(s % states)
    return charges


@kernel(inner=True)
def copy_rectangle(
    source: Array, start: int, stride: int, target: Array, to: int, step: int, rows: int, columns: int
) -> None:
    """Copy a rectangle from one flat array to another."""
    for row in range(rows):
        here = np.uint64(start + row * stride)
        there = np.uint64(to + row * step)
        for column in range(np.uint64(columns)):
            target[there + column] = source[here + column]


@kernel(inner=True, allocates=True)
def layout_of(left: Array, right: Array, sizes: Index) -> Layout:
    table = np.empty((3 + len(left) + len(right), CHARGES + 1), np.int64)
    layout = Layout(
        table[0],
        table[1],
        table[2],
        table[3 : 3 + len(left)],
        table[3 + len(left) :],
        charges_of(left),
        charges_of(right),
    )
    layout.start[0] = 0
    for c in range(CHARGES):
        layout.rows[c] = layout.columns[c] = 0
        for s in range(len(left)):
            layout.row_of[s, c] = layout.rows[c]
            layout.rows[c] += sector_size(sizes[0], c - layout.left_charge[s])
        for s in range(len(right)):
            layout.column_of[s, c] = layout.columns[c]
            layout.columns[c] += sector_size(sizes[2], c + layout.right_charge[s])
        layout.start[c + 1] = layout.start[c] + layout.rows[c] * layout.columns[c]
    return layout


@kernel(inner=True, allocates=True)
def as_matrix(values: Array, start: int, rows: int, columns: int) -> Array:
    return values[start : start + rows * columns].reshape(rows, columns)


@kernel(inner=True)
def stack_right(right: Array, sizes: Index, layout: Layout, c: int, rows: int, out: Array) -> None:
    """Copy the first ``rows`` rows of sector c of the right tensor to ``out``, side by side for all s."""
    for s in range(len(right)):
        width = sector_size(sizes[2], c + layout.right_charge[s])
        copy_rectangle(right[s, c], 0, width, out, layout.column_of[s, c], layout.columns[c], rows, width)


@kernel(inner=True)
def stack_left(left: Array, sizes: Index, layout: Layout, c: int, columns: int, out: Array) -> None:
    """Copy the matrices of the left tensor that end in sector c to ``out``, one below the other."""
    for s in range(len(left)):
        q = c - layout.left_charge[s]
        if sector_size(sizes[0], q):
            copy_rectangle(left[s, q], 0, 0, out, layout.row_of[s, c] * columns, 0, 1, sizes[0, q] * columns)


@kernel(inner=True, allocates=True)
def multiplied(left: Array, right: Array, sizes: Index, layout: Layout) -> Array:
    pair = np.empty(layout.start[CHARGES], left.dtype)
    for c in range(CHARGES):
        rows, inner, columns = layout.rows[c], sizes[1, c], layout.columns[c]
        if rows * inner * columns == 0:
            for index in range(layout.start[c], layout.start[c + 1]):
                pair[index] = 0
            continue
        first = np.empty(rows * inner, left.dtype)
        second = np.empty(inner * columns, left.dtype)
        stack_left(left, sizes, layout, c, inner, first)
        stack_right(right, sizes, layout, c, inner, second)
        np.dot(
            as_matrix(first, 0, rows, inner),
            as_matrix(second, 0, inner, columns),
            as_matrix(pair, layout.start[c], rows, columns),
        )
    return pair


@kernel(inner=True, allocates=True)
def by_magnons(states: int) -> tuple[Index, Index]:
    """The basis states of a pair sorted by their magnons, and where each number of magnons begins."""
    spins = magnons_in(states - 1)
    order = np.empty(states, np.int64)
    begins = np.empty(spins + 2, np.int64)
    count = 0
    for magnons in range(spins + 1):
        begins[magnons] = count
        for state in range(states):
            if magnons_in(state) == magnons:
                order[count] = state
                count += 1
    begins[spins + 1] = count
    return order, begins


@kernel(inner=True)
def exchange_tiles(
    pair: Array,
    layout: Layout,
    kets: Index,
    bras: Index,
    q: int,
    height: int,
    width: int,
    tiles: Array,
    gather: bool,
) -> None:
    """Copy the left sector q from the pair to tiles (kets, bras, height, width), or else back."""
    near, far = states_of(layout.left_charge), states_of(layout.right_charge)
    place = 0
    for ket in kets:
        for bra in bras:
            first = ket // far * near + bra // far
            second = ket % far * far + bra % far
            c = q + layout.left_charge[first]
            if 0 <= c < CHARGES:
                start = (
                    layout.start[c]
                    + layout.row_of[first, c] * layout.columns[c]
                    + layout.column_of[second, c]
                )
                if gather:
                    copy_rectangle(pair, start, layout.columns[c], tiles, place, width, height, width)
                else:
                    copy_rectangle(tiles, place, width, pair, start, layout.columns[c], height, width)
            elif gather:
                for index in range(place, place + height * width):
                    tiles[index] = 0
            place += height * width


@kernel(inner=True, allocates=True)
def room_for_tiles(like: Array, begins: Index, sizes: Index) -> Array:
    middle = (len(begins) - 1) // 2
    most = 0
    for size in sizes.ravel():
        most = max(most, int(size))
    return np.empty((2, ((begins[middle + 1] - begins[middle]) * most) ** 2), like.dtype)


@kernel(inner=True, allocates=True)
def _block(gate: Array, states: Index) -> Factor:
    block = np.empty(states.size**2, gate.dtype)
    for i in range(states.size):
        for j in range(states.size):
            block[i * states.size + j] = gate[states[i], states[j]]
    return Factor(block, 0, states.size, 1)


@kernel(inner=True, allocates=True)
def apply_gate(pair: Array, layout: Layout, sizes: Index, gate: Array) -> None:
    """pair <- gate pair gate+"""
    order, begins = by_magnons(len(gate))
    tiles = room_for_tiles(pair, begins, sizes)
    for n in range(len(begins) - 1):
        kets = order[begins[n] : begins[n + 1]]
        on_ket = _block(gate, kets)
        for m in range(len(begins) - 1):
            bras = order[begins[m] : begins[m + 1]]
            on_bra = _block(gate, bras)
            for q in range(CHARGES):
                height, width = sizes[0, q], sector_size(sizes[2], q + n - m)
                area = height * width
                if area:
                    exchange_tiles(pair, layout, kets, bras, q, height, width, tiles[0], True)
                    line = bras.size * area
                    shape = kets.size, kets.size, line
                    multiply(
                        on_ket, Rows(tiles[0], 0, line), Rows(tiles[1], 0, line), shape, False, 1.0, False
                    )
                    for at in range(0, kets.size * line, line):
                        before, after = Rows(tiles[1], at, area), Rows(tiles[0], at, area)
                        multiply(on_bra, before, after, (bras.size, bras.size, area), True, 1.0, False)
                    exchange_tiles(pair, layout, kets, bras, q, height, width, tiles[0], False)


@kernel(inner=True, allocates=True)
def adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for i in range(matrix.shape[1]):
        for j in range(matrix.shape[0]):
            result[i, j] = np.conj(matrix[j, i])
    return result
