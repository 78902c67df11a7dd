"""Overlaps and averages of the tensors that ``matrix_product`` describes."""

from typing import Any, NamedTuple

import numpy as np

from ._charge_blocks import CHARGES, charges_of, copy_rectangle, largest, magnons_in, sector_size, states_of
from ._jit import Index, Real, kernel
from ._products import Array, Factor, Rows, is_like, multiply


@kernel(inner=True, allocates=True)
def _starts(rows: Index, columns: Index) -> Index:
    starts = np.empty(CHARGES + 1, np.int64)
    starts[0] = 0
    for q in range(CHARGES):
        starts[q + 1] = starts[q] + rows[q] * columns[q]
    return starts


@kernel(inner=True)
def _copy_adjoint(tile: Array, rows: int, columns: int, out: Array, to: int, step: int) -> None:
    """Fill a rectangle (rows, columns), whose rows are ``step`` apart, with the adjoint of a matrix."""
    for row in range(rows):
        here, there = np.uint64(row), np.uint64(to + row * step)
        for column in range(np.uint64(columns)):
            out[there + column] = np.conj(tile[here + column * np.uint64(rows)])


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
    """Apply the transfer matrix of one site to an environment, for the overlap Tr A+ W B.

    From the left this is sum_s W_s A_s+ L B_s, and from the right sum_s W_s A_s R B_s+. The whole trace is
    vdot(R, L).

    bra_sizes, ket_sizes: (2, CHARGES), those of the bonds of A and B. weights: (2^w,), the diagonal of W. An
    environment holds a matrix (bra, ket) for each sector of a bond, one after the other.
    """
    near, far = 1 - from_left, 0 + from_left
    starts, ends = _starts(bra_sizes[near], ket_sizes[near]), _starts(bra_sizes[far], ket_sizes[far])
    if environment.size != starts[CHARGES] or not weights.size**2 == len(bra) == len(ket):
        raise ValueError("transfer: the environment and the weights do not fit the tensors")
    if not (is_like(bra, ket) and is_like(environment, ket)):
        raise ValueError("transfer: the tensors and the environment must all be float64 or all complex128")
    bra, ket = np.ascontiguousarray(bra), np.ascontiguousarray(ket)
    result = np.zeros(ends[CHARGES], ket.dtype)
    charges = charges_of(ket)
    room = largest(ket_sizes[far]) * max(largest(bra_sizes[near]), largest(ket_sizes[near]))
    half, adjoint = np.empty(room, ket.dtype), np.empty(room, ket.dtype)
    for target in range(CHARGES):
        rows, columns = bra_sizes[far, target], ket_sizes[far, target]
        for s in range(len(ket) if rows * columns else 0):
            source = target - charges[s] if from_left else target + charges[s]
            height, width = sector_size(bra_sizes[near], source), sector_size(ket_sizes[near], source)
            if not height * width:
                continue
            if from_left:
                outer = Factor(bra[s, source], 0, 1, rows)
                inner = Rows(ket[s, source], 0, columns)
            else:
                outer = Factor(bra[s, target], 0, height, 1)
                _copy_adjoint(ket[s, target], width, columns, adjoint, 0, columns)
                inner = Rows(adjoint, 0, columns)
            block = Factor(environment, starts[source], width, 1)
            closed = Rows(half, 0, columns)
            multiply(block, inner, closed, (height, width, columns), False, 1.0, False)
            out = Rows(result, ends[target], columns)
            multiply(outer, closed, out, (rows, height, columns), from_left, weights[s // weights.size], True)
    return result


class _OpenKets(NamedTuple):
    """A tensor and its adjoint, contracted with an environment and over the bra, but not over the kets.

    It is block diagonal. In block u, the ket k goes with the sector u - w + magnons(k) of the open bond if
    the tensor is the left one, and with u - magnons(k) if it is the right one.
    """

    values: Array
    start: Index  #: (blocks,) of each block in ``values``
    place: Index  #: (blocks, 2^w + 1) the first row of each ket, and last the size of the block


@kernel(inner=True)
def _sector_in(block: int, state: int, states: int, from_left: bool) -> int:
    return block - magnons_in(states - 1 - state if from_left else state)


@kernel(inner=True, allocates=True)
def _places(sizes: Index, states: int, from_left: bool) -> Index:
    places = np.zeros((CHARGES + magnons_in(states - 1), states + 1), np.int64)
    for block in range(len(places)):
        for state in range(states):
            size = sector_size(sizes, _sector_in(block, state, states, from_left))
            places[block, state + 1] = places[block, state] + size
    return places


@kernel(inner=True, allocates=True)
def _open_kets(tensor: Array, outer: Index, middle: Index, environment: Array, from_left: bool) -> _OpenKets:
    """sum_bra T_k'+ E T_k, where T is the left tensor, or the adjoint of the right one."""
    states = states_of(tensor)
    rows, columns = _places(outer, states, from_left), _places(middle, states, from_left)
    starts = _starts(outer, outer)
    start = np.zeros(len(rows) + 1, np.int64)
    for block in range(len(rows)):
        start[block + 1] = start[block] + columns[block, states] ** 2
    values = np.zeros(start[-1], tensor.dtype)
    room = states**2 * largest(outer) * largest(middle)
    plain, closed = np.empty(room, tensor.dtype), np.empty(room, tensor.dtype)
    for block in range(len(rows)):
        height, width = rows[block, states], columns[block, states]
        if not height * width:
            continue
        for bra in range(states):
            q = _sector_in(block, bra, states, from_left)
            size, top = sector_size(outer, q), rows[block, bra] * width
            if not size:
                continue
            for ket in range(states):
                c = _sector_in(block, ket, states, from_left)
                inner, to = sector_size(middle, c), top + columns[block, ket]
                if inner and from_left:
                    copy_rectangle(tensor[ket * states + bra, q], 0, inner, plain, to, width, size, inner)
                elif inner:
                    _copy_adjoint(tensor[ket * states + bra, c], size, inner, plain, to, width)
            square = Factor(environment, starts[q], size, 1)
            stripe = Rows(plain, top, width)
            multiply(square, stripe, Rows(closed, top, width), (size, size, width), False, 1.0, False)
        out = Rows(values, start[block], width)
        multiply(
            Factor(plain, 0, 1, width), Rows(closed, 0, width), out, (width, height, width), True, 1.0, False
        )
    return _OpenKets(values, start, columns)


@kernel(inner=True)
def _corner(kets: _OpenKets, block: int, row_ket: int, column_ket: int) -> tuple[int, int]:
    """Where the matrix of two kets begins, and the distance of its rows."""
    width = kets.place[block, -1]
    return kets.start[block] + kets.place[block, row_ket] * width + kets.place[block, column_ket], width


@kernel(inner=True, reorder_sums=True)
def _trace(first: Array, first_at: Any, second: Array, second_at: Any, rows: int, columns: int) -> Any:
    """The trace of a matrix (rows, columns) times one (columns, rows), each given by its ``_corner``."""
    total = 0 * first[0]
    step = np.uint64(second_at[1])
    for row in range(rows):
        here, there = np.uint64(first_at[0] + row * first_at[1]), np.uint64(second_at[0] + row)
        for column in range(np.uint64(columns)):
            total += first[here + column] * second[there + column * step]
    return total


@kernel()
def pair_density(
    left: Array, right: Array, sizes: Index, left_environment: Array, right_environment: Array
) -> Array:
    """The reduced density matrix (2^w, 2^w) of M M+ on the w spins of two neighbouring tensors.

    It is not normalised. sizes: as for ``update_pair``. The environments are those of ``transfer``, on the
    outer bonds.
    """
    starts, ends = _starts(sizes[0], sizes[0]), _starts(sizes[2], sizes[2])
    if (left_environment.size, right_environment.size) != (starts[CHARGES], ends[CHARGES]):
        raise ValueError("pair_density: the environments do not fit the sizes")
    if not (is_like(left, right) and is_like(left_environment, left) and is_like(right_environment, left)):
        raise ValueError("pair_density: the tensors and environments must all be float64 or all complex128")
    on_left = _open_kets(left, sizes[0], sizes[1], left_environment, True)
    on_right = _open_kets(right, sizes[2], sizes[1], right_environment, False)
    near, far = states_of(left), states_of(right)
    density = np.zeros((near * far, near * far), left.dtype)
    for ket in range(len(density)):
        for other in range(len(density)):
            if magnons_in(ket) != magnons_in(other):
                continue
            for c in range(CHARGES):
                left_block = c + magnons_in(near - 1 - ket // far)
                right_block = c + magnons_in(ket % far)
                other_size = sector_size(sizes[1], _sector_in(left_block, other // far, near, True))
                if sizes[1, c] * other_size:
                    density[ket, other] += _trace(
                        on_left.values,
                        _corner(on_left, left_block, other // far, ket // far),
                        on_right.values,
                        _corner(on_right, right_block, ket % far, other % far),
                        other_size,
                        sizes[1, c],
                    )
    return density
