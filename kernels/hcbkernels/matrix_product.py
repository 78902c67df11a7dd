"""An operator on an infinite chain as a product of matrices, in blocks of conserved charge.

A block of w neighbouring spins has the index s = 2^w ket + bra, whose bits are its magnons, and the charge
"magnons of the ket less those of the bra". A bond has ``CHARGES`` sectors, with charge 0 in the middle and
the number of states of each in ``sizes``. A tensor has shape (4^w, CHARGES, room), in float64 or complex128:
entry [s, q] starts with the matrix from sector q of its left bond to sector q + charge(s) of its right one.

The representation is that of Verstraete, Garcia-Ripoll and Cirac, Phys. Rev. Lett. 93, 207204 (2004), and of
Zwolak and Vidal, Phys. Rev. Lett. 93, 207205 (2004).
"""

from typing import Any, NamedTuple

import numpy as np

from ._jit import Index, Real, kernel

CHARGES = 21
#: Beyond those kept before, a sector gets so many trial vectors and this share more.
_SPARE, _SPARE_SHARE = 4, 0.2
#: Trial vectors pay off if they are fewer than this share of the rows.
_WORTH_PROJECTING = 0.7
#: Weights that agree to this are one multiplet, which is kept or dropped whole.
_DEGENERATE = 1e-4

#: Of float64 or complex128.
Array = Any


class _Layout(NamedTuple):
    """Two tensors multiplied: one matrix for each charge c of the bond between them, in one flat array."""

    rows: Index  #: (CHARGES,)
    columns: Index  #: (CHARGES,)
    start: Index  #: (CHARGES + 1,) of each matrix
    row_of: Index  #: (s, c) where the rows of this left index begin
    column_of: Index  #: (s, c) the same for the right index
    left_charge: Index  #: (s,)
    right_charge: Index


@kernel(inner=True)
def _magnons(bits: int) -> int:
    count = 0
    while bits:
        count += bits & 1
        bits >>= 1
    return count


@kernel(inner=True)
def _states_of(tensor: Array) -> int:
    """2^w"""
    return int(np.sqrt(len(tensor)) + 0.5)


@kernel(inner=True)
def _size(sizes: Index, sector: int) -> int:
    return sizes[sector] if 0 <= sector < CHARGES else 0


@kernel(inner=True, allocates=True)
def _charges(tensor: Array) -> Index:
    states = _states_of(tensor)
    charges = np.empty(len(tensor), np.int64)
    for s in range(len(tensor)):
        charges[s] = _magnons(s // states) - _magnons(s % states)
    return charges


@kernel(inner=True)
def _copy(
    source: Array, start: int, stride: int, target: Array, to: int, step: int, rows: int, columns: int
) -> None:
    """A rectangle between flat arrays."""
    for row in range(rows):
        here = np.uint64(start + row * stride)
        there = np.uint64(to + row * step)
        for column in range(np.uint64(columns)):
            target[there + column] = source[here + column]


@kernel(inner=True, allocates=True)
def _layout(left: Array, right: Array, sizes: Index) -> _Layout:
    table = np.empty((3 + len(left) + len(right), CHARGES + 1), np.int64)
    layout = _Layout(
        table[0],
        table[1],
        table[2],
        table[3 : 3 + len(left)],
        table[3 + len(left) :],
        _charges(left),
        _charges(right),
    )
    layout.start[0] = 0
    for c in range(CHARGES):
        layout.rows[c] = layout.columns[c] = 0
        for s in range(len(left)):
            layout.row_of[s, c] = layout.rows[c]
            layout.rows[c] += _size(sizes[0], c - layout.left_charge[s])
        for s in range(len(right)):
            layout.column_of[s, c] = layout.columns[c]
            layout.columns[c] += _size(sizes[2], c + layout.right_charge[s])
        layout.start[c + 1] = layout.start[c] + layout.rows[c] * layout.columns[c]
    return layout


@kernel(inner=True, allocates=True)
def _matrix(values: Array, start: int, rows: int, columns: int) -> Array:
    return values[start : start + rows * columns].reshape(rows, columns)


@kernel(inner=True)
def _stack_right(right: Array, sizes: Index, layout: _Layout, c: int, rows: int, out: Array) -> None:
    """The first ``rows`` rows of sector c of the right tensor, side by side for all s."""
    for s in range(len(right)):
        width = _size(sizes[2], c + layout.right_charge[s])
        _copy(right[s, c], 0, width, out, layout.column_of[s, c], layout.columns[c], rows, width)


@kernel(inner=True, allocates=True)
def _multiplied(left: Array, right: Array, sizes: Index, layout: _Layout) -> Array:
    pair = np.empty(layout.start[CHARGES], left.dtype)
    for c in range(CHARGES):
        rows, inner, columns = layout.rows[c], sizes[1, c], layout.columns[c]
        if rows * inner * columns == 0:
            for index in range(layout.start[c], layout.start[c + 1]):
                pair[index] = 0
            continue
        first = np.empty(rows * inner, left.dtype)
        second = np.empty(inner * columns, left.dtype)
        for s in range(len(left)):
            height = _size(sizes[0], c - layout.left_charge[s])
            if height:
                _copy(
                    left[s, c - layout.left_charge[s]],
                    0,
                    0,
                    first,
                    layout.row_of[s, c] * inner,
                    0,
                    1,
                    height * inner,
                )
        _stack_right(right, sizes, layout, c, inner, second)
        np.dot(
            _matrix(first, 0, rows, inner),
            _matrix(second, 0, inner, columns),
            _matrix(pair, layout.start[c], rows, columns),
        )
    return pair


@kernel(inner=True, allocates=True)
def _by_magnons(states: int) -> tuple[Index, Index]:
    """The states of the pair in order of their magnons, and where each number begins."""
    spins = _magnons(states - 1)
    order = np.empty(states, np.int64)
    begins = np.empty(spins + 2, np.int64)
    count = 0
    for magnons in range(spins + 1):
        begins[magnons] = count
        for state in range(states):
            if _magnons(state) == magnons:
                order[count] = state
                count += 1
    begins[spins + 1] = count
    return order, begins


@kernel(inner=True)
def _exchange(
    pair: Array,
    layout: _Layout,
    kets: Index,
    bras: Index,
    q: int,
    height: int,
    width: int,
    tiles: Array,
    gather: bool,
) -> None:
    """Between the pair and tiles (kets, bras, height, width), for the left sector q."""
    near, far = _states_of(layout.left_charge), _states_of(layout.right_charge)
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
                    _copy(pair, start, layout.columns[c], tiles, place, width, height, width)
                else:
                    _copy(tiles, place, width, pair, start, layout.columns[c], height, width)
            elif gather:
                for index in range(place, place + height * width):
                    tiles[index] = 0
            place += height * width


@kernel(inner=True, allocates=True)
def _room_for_tiles(like: Array, begins: Index, sizes: Index) -> Array:
    middle = (len(begins) - 1) // 2
    most = 0
    for size in sizes.ravel():
        most = max(most, size)
    return np.empty((2, ((begins[middle + 1] - begins[middle]) * most) ** 2), like.dtype)


@kernel(inner=True, allocates=True)
def _block(gate: Array, states: Index, conjugate: bool) -> Array:
    block = np.empty((states.size, states.size), gate.dtype)
    for i in range(states.size):
        for j in range(states.size):
            value = gate[states[i], states[j]]
            block[i, j] = np.conj(value) if conjugate else value
    return block


@kernel(inner=True, allocates=True)
def _apply_gate(pair: Array, layout: _Layout, sizes: Index, gate: Array) -> None:
    """pair <- gate pair gate+"""
    order, begins = _by_magnons(len(gate))
    tiles = _room_for_tiles(pair, begins, sizes)
    for n in range(len(begins) - 1):
        kets = order[begins[n] : begins[n + 1]]
        on_ket = _block(gate, kets, False)
        for m in range(len(begins) - 1):
            bras = order[begins[m] : begins[m + 1]]
            on_bra = _block(gate, bras, True)
            for q in range(CHARGES):
                height, width = sizes[0, q], _size(sizes[2], q + n - m)
                area = height * width
                if area:
                    _exchange(pair, layout, kets, bras, q, height, width, tiles[0], True)
                    line = bras.size * area
                    np.dot(
                        on_ket, _matrix(tiles[0], 0, kets.size, line), _matrix(tiles[1], 0, kets.size, line)
                    )
                    for at in range(0, kets.size * line, line):
                        np.dot(
                            on_bra,
                            _matrix(tiles[1], at, bras.size, area),
                            _matrix(tiles[0], at, bras.size, area),
                        )
                    _exchange(pair, layout, kets, bras, q, height, width, tiles[0], False)


@kernel(inner=True, allocates=True)
def _adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for i in range(matrix.shape[1]):
        for j in range(matrix.shape[0]):
            result[i, j] = np.conj(matrix[j, i])
    return result


@kernel(inner=True, allocates=True)
def _row_space(weighted: Array, trial: Array) -> Array:
    """Q+ weighted, for the orthonormal columns Q of weighted trial+: one step of subspace iteration.

    See Halko, Martinsson and Tropp, SIAM Rev. 53, 217 (2011).
    """
    basis = np.linalg.qr(np.dot(weighted, _adjoint(trial)))[0]
    return np.dot(_adjoint(basis), weighted)


@kernel(inner=True, allocates=True)
def _trial_rows(right: Array, sizes: Index, layout: _Layout, c: int, count: int) -> Array:
    """The right tensor's own rows, and then a fixed sequence that looks random."""
    columns, known = layout.columns[c], min(sizes[1, c], count)
    trial = np.empty(count * columns, right.dtype)
    _stack_right(right, sizes, layout, c, known, trial)
    state = np.uint64(88172645463325252)
    for index in range(known * columns, trial.size):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        trial[index] = np.int64(state >> np.uint64(40)) / 2**23 - 1
    return _matrix(trial, 0, count, columns)


@kernel(inner=True, allocates=True)
def _weighted(pair: Array, layout: _Layout, sizes: Index, schmidt: Real, c: int) -> Array:
    matrix = _matrix(pair, layout.start[c], layout.rows[c], layout.columns[c])
    result = np.empty(matrix.shape, pair.dtype)
    for s in range(len(layout.left_charge)):
        q = c - layout.left_charge[s]
        for state in range(_size(sizes[0], q)):
            row, factor = layout.row_of[s, c] + state, schmidt[q, state]
            for column in range(matrix.shape[1]):
                result[row, column] = factor * matrix[row, column]
    return result


@kernel(inner=True, allocates=True)
def _kept_states(weights: Real, states: int, cutoff: float) -> tuple[Index, float, float]:
    """From descending weights (CHARGES, n): how many each sector keeps, their sum, and the largest one
    dropped.
    """
    kept = np.empty(CHARGES, np.int64)
    kept[:] = 0
    total = last = 0.0
    for count in range(2 * states):
        best = 0
        for c in range(CHARGES):
            best = c if weights[c, kept[c]] > weights[best, kept[best]] else best
        weight = weights[best, kept[best]]
        if weight <= cutoff * total or (count >= states and weight < last * (1 - _DEGENERATE)):
            break
        kept[best] += 1
        total += weight
        last = weight
    return kept, total, weight


@kernel()
def update_pair(
    left: Array, right: Array, sizes: Index, schmidt: Real, gate: Array, states: int, cutoff: float
) -> tuple[Array, Array, Index, Real, float]:
    """M <- gate M gate+ on two neighbouring tensors, with the bond between them cut back to about ``states``.

    sizes: (3, CHARGES) of the bonds on the left, in the middle and on the right. schmidt: (CHARGES, n), the
    Schmidt values of the left bond. gate: (2^w, 2^w) on the w spins of both, the left ones in the high bits;
    it conserves the magnons. Weights below ``cutoff`` are dropped too.
    Returns both tensors, the sizes and Schmidt values of the middle bond, and the largest weight dropped.
    No Schmidt value is divided by, as in Hastings, J. Math. Phys. 50, 095207 (2009).
    """
    kets = _states_of(left) * _states_of(right)
    if sizes.shape != (3, CHARGES) or gate.shape != (kets, kets):
        raise ValueError("update_pair: sizes must have shape (3, CHARGES), and the gate fit both tensors")
    layout = _layout(left, right, sizes)
    pair = _multiplied(left, right, sizes, layout)
    _apply_gate(pair, layout, sizes, gate)

    held = 0
    for size in sizes[1]:
        held += size
    growth = 1 + (_SPARE_SHARE if held >= states else 1.0)
    weights = np.zeros((CHARGES, 2 * states + 1))
    directions = []
    for c in range(CHARGES):
        rows = _weighted(pair, layout, sizes, schmidt, c)
        if rows.size:
            count = min(int(growth * sizes[1, c]) + _SPARE + len(right) * (held < len(right)), rows.shape[1])
            if count < _WORTH_PROJECTING * len(rows):
                rows = _row_space(rows, _trial_rows(right, sizes, layout, c, count))
            squares, vectors = np.linalg.eigh(np.dot(rows, _adjoint(rows)))
            for state in range(min(squares.size, 2 * states)):
                weights[c, state] = squares[squares.size - 1 - state]
            rows = np.dot(_adjoint(vectors), rows)
        directions.append(rows)

    kept, total, dropped = _kept_states(weights, states, cutoff)
    most = outer = 1
    for c in range(CHARGES):
        most = max(most, kept[c])
        outer = max(outer, sizes[0, c], sizes[2, c])
    new_left = np.empty((len(left), CHARGES, outer * most), left.dtype)
    new_right = np.empty((len(right), CHARGES, outer * most), left.dtype)
    values = np.zeros((CHARGES, most))
    for c in range(CHARGES):
        count, columns = kept[c], layout.columns[c]
        if not count:
            continue
        basis = np.empty(count * columns, left.dtype)
        for state in range(count):
            values[c, state] = np.sqrt(weights[c, state] / total)
            row, factor = directions[c][len(directions[c]) - 1 - state], weights[c, state] ** -0.5
            for column in range(columns):
                basis[state * columns + column] = factor * row[column]
        for s in range(len(right)):
            width = _size(sizes[2], c + layout.right_charge[s])
            _copy(basis, layout.column_of[s, c], columns, new_right[s, c], 0, width, count, width)
        rest = np.empty(layout.rows[c] * count, left.dtype)
        whole = _matrix(pair, layout.start[c], layout.rows[c], columns)
        np.dot(whole, _adjoint(_matrix(basis, 0, count, columns)), _matrix(rest, 0, layout.rows[c], count))
        for s in range(len(left)):
            q = c - layout.left_charge[s]
            for index in range(_size(sizes[0], q) * count):
                new_left[s, q, index] = rest[layout.row_of[s, c] * count + index] * total**-0.5
    return new_left, new_right, kept, values, dropped / total


@kernel(inner=True, allocates=True)
def _square_starts(sizes: Index) -> Index:
    starts = np.empty(CHARGES + 1, np.int64)
    starts[0] = 0
    for q in range(CHARGES):
        starts[q + 1] = starts[q] + sizes[q] ** 2
    return starts


@kernel()
def transfer(tensor: Array, sizes: Index, weights: Real, environment: Array, from_left: bool) -> Array:
    """The transfer matrix of Tr M+ W M on one tensor B: sum_s W_s B_s+ L B_s, or sum_s W_s B_s R B_s+.

    sizes: (2, CHARGES) of its bonds. weights: (2^w,) the diagonal W for each ket. An environment holds the
    square matrices of all sectors of a bond, one after the other.
    """
    starts, ends = _square_starts(sizes[1 - from_left]), _square_starts(sizes[0 + from_left])
    if sizes.shape != (2, CHARGES) or environment.size != starts[CHARGES] or weights.size**2 != len(tensor):
        raise ValueError("transfer: the environment and the weights do not fit the tensor")
    result = np.zeros(ends[CHARGES], tensor.dtype)
    charges = _charges(tensor)
    for target in range(CHARGES):
        size = sizes[0 + from_left, target]
        inner = 0
        for s in range(len(tensor)):
            inner += _size(sizes[1 - from_left], target - charges[s] if from_left else target + charges[s])
        if size * inner == 0:
            continue
        # Both factors for all s at once, with the summed index along the rows.
        stacks = np.empty((2, inner * size), tensor.dtype)
        at = 0
        for s in range(len(tensor)):
            source = target - charges[s] if from_left else target + charges[s]
            other = _size(sizes[1 - from_left], source)
            if other:
                square = _matrix(environment, starts[source], other, other)
                plain = _matrix(stacks[0], at, other, size)
                tile = tensor[s, source if from_left else target]
                for i in range(other):
                    for j in range(size):
                        plain[i, j] = tile[i * size + j] if from_left else np.conj(tile[j * other + i])
                np.dot(square, plain, _matrix(stacks[1], at, other, size))
                factor = weights[s // weights.size]
                for index in range(at, at + other * size):
                    stacks[0, index] = factor * np.conj(stacks[0, index])
                at += other * size
        np.dot(
            _matrix(stacks[0], 0, inner, size).T,
            _matrix(stacks[1], 0, inner, size),
            _matrix(result, ends[target], size, size),
        )
    return result


@kernel()
def pair_density(
    left: Array, right: Array, sizes: Index, left_environment: Array, right_environment: Array
) -> Array:
    """rho (2^w, 2^w), the trace of M M+ over all but the w spins of two neighbouring tensors; not normalised.

    sizes: as for ``update_pair``. The environments are those of ``transfer``, on the outer bonds.
    """
    starts, ends = _square_starts(sizes[0]), _square_starts(sizes[2])
    if (left_environment.size, right_environment.size) != (starts[CHARGES], ends[CHARGES]):
        raise ValueError("pair_density: the environments do not fit the sizes")
    layout = _layout(left, right, sizes)
    closed_left = np.empty(left.shape, left.dtype)
    closed_right = np.empty(right.shape, left.dtype)
    for c in range(CHARGES):
        inner = sizes[1, c]
        for s in range(len(left)):
            q = c - layout.left_charge[s]
            size = _size(sizes[0], q)
            if inner * size:
                square = _matrix(left_environment, starts[q], size, size)
                np.dot(
                    square, _matrix(left[s, q], 0, size, inner), _matrix(closed_left[s, q], 0, size, inner)
                )
        for s in range(len(right)):
            q = c + layout.right_charge[s]
            size = _size(sizes[2], q)
            if inner * size:
                square = _matrix(right_environment, ends[q], size, size)
                np.dot(
                    _matrix(right[s, c], 0, inner, size), square, _matrix(closed_right[s, c], 0, inner, size)
                )
    plain = _multiplied(left, right, sizes, layout)
    closed = _multiplied(closed_left, closed_right, sizes, layout)
    order, begins = _by_magnons(_states_of(left) * _states_of(right))
    tiles = _room_for_tiles(plain, begins, sizes)
    density = np.zeros((order.size, order.size), left.dtype)
    for n in range(len(begins) - 1):
        kets = order[begins[n] : begins[n + 1]]
        for m in range(len(begins) - 1):
            bras = order[begins[m] : begins[m + 1]]
            for q in range(CHARGES):
                height, width = sizes[0, q], _size(sizes[2], q + n - m)
                line = bras.size * height * width
                if line:
                    _exchange(closed, layout, kets, bras, q, height, width, tiles[0], True)
                    _exchange(plain, layout, kets, bras, q, height, width, tiles[1], True)
                    for index in range(kets.size * line):
                        tiles[1, index] = np.conj(tiles[1, index])
                    block = np.dot(
                        _matrix(tiles[0], 0, kets.size, line), _matrix(tiles[1], 0, kets.size, line).T
                    )
                    for i in range(kets.size):
                        for j in range(kets.size):
                            density[kets[i], kets[j]] += block[i, j]
    return density
