"""An operator on an infinite chain as a product of matrices, in blocks of conserved charge.

A block of w neighbouring spins has the index s = 2^w ket + bra, whose bits are its magnons. Its charge is the
magnons of the ket minus those of the bra. A bond has ``CHARGES`` sectors, with charge 0 in the middle, and
``sizes`` holds the number of states in each. A tensor has the shape (4^w, CHARGES, room), in float64 or
complex128. Its entry [s, q] starts with the matrix from sector q of its left bond to sector q + charge(s) of
its right one.

The representation is that of Verstraete, Garcia-Ripoll and Cirac, Phys. Rev. Lett. 93, 207204 (2004), and of
Zwolak and Vidal, Phys. Rev. Lett. 93, 207205 (2004).
"""

import numpy as np

from ._charge_blocks import (
    CHARGES,
    Layout,
    adjoint,
    apply_gate,
    as_matrix,
    copy_rectangle,
    largest,
    layout_of,
    multiplied,
    sector_size,
    stack_left,
    stack_right,
    states_of,
)
from ._jit import Index, Real, kernel
from ._products import Array, is_like

#: A sector gets these trial vectors beyond the states that it kept before.
_SPARE_VECTORS = 4
#: It also gets this fraction of those states.
_SPARE_SHARE = 0.2
#: Trial vectors pay off if they are fewer than this fraction of the rows.
_WORTH_PROJECTING = 0.7
#: Weights that agree to this are one multiplet, which is kept or dropped whole.
_DEGENERATE = 1e-4


@kernel(inner=True, allocates=True)
def _row_space(weighted: Array, trial: Array) -> Array:
    """Q+ weighted, for the orthonormal columns Q of weighted trial+: one step of subspace iteration.

    See Halko, Martinsson and Tropp, SIAM Rev. 53, 217 (2011).
    """
    basis = np.linalg.qr(np.dot(weighted, adjoint(trial)))[0]
    return np.dot(adjoint(basis), weighted)


@kernel(inner=True, allocates=True)
def _trial_rows(right: Array, sizes: Index, layout: Layout, c: int, count: int) -> Array:
    """Trial vectors for the subspace iteration: the right tensor's own rows, and then pseudo-random ones."""
    columns, known = layout.columns[c], min(sizes[1, c], count)
    trial = np.empty(count * columns, right.dtype)
    stack_right(right, sizes, layout, c, known, trial)
    state = np.uint64(88172645463325252)
    for index in range(known * columns, trial.size):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        trial[index] = np.int64(state >> np.uint64(40)) / 2**23 - 1
    return as_matrix(trial, 0, count, columns)


@kernel(inner=True, allocates=True)
def _weighted(matrix: Array, layout: Layout, sizes: Index, schmidt: Real, c: int) -> Array:
    result = np.empty(matrix.shape, matrix.dtype)
    for s in range(len(layout.left_charge)):
        q = c - layout.left_charge[s]
        for state in range(sector_size(sizes[0], q)):
            row, factor = layout.row_of[s, c] + state, schmidt[q, state]
            for column in range(matrix.shape[1]):
                result[row, column] = factor * matrix[row, column]
    return result


@kernel(inner=True, allocates=True)
def _kept_states(weights: Real, states: int, cutoff: float) -> tuple[Index, float, float]:
    """Choose the states to keep, from descending weights (CHARGES, n).

    It returns their number in each sector, the sum of their weights, and the largest weight that is dropped.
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


@kernel(inner=True, allocates=True)
def _sector(pair: Array, layout: Layout, c: int) -> Array:
    return as_matrix(pair, layout.start[c], layout.rows[c], layout.columns[c])


@kernel(inner=True, allocates=True)
def _empty_tensor(like: Array, left_sizes: Index, right_sizes: Index) -> Array:
    return np.empty((len(like), CHARGES, largest(left_sizes) * largest(right_sizes)), like.dtype)


@kernel(inner=True)
def _unstack_right(stack: Array, sizes: Index, layout: Layout, c: int, rows: int, right: Array) -> None:
    for s in range(len(right)):
        width = sector_size(sizes[2], c + layout.right_charge[s])
        copy_rectangle(stack, layout.column_of[s, c], layout.columns[c], right[s, c], 0, width, rows, width)


@kernel(inner=True, allocates=True)
def _project(
    pair: Array, basis: Array, sizes: Index, layout: Layout, c: int, count: int, factor: float, left: Array
) -> None:
    """left <- factor pair basis+, in sector c."""
    rest = np.empty(layout.rows[c] * count, left.dtype)
    np.dot(
        _sector(pair, layout, c),
        adjoint(as_matrix(basis, 0, count, layout.columns[c])),
        as_matrix(rest, 0, layout.rows[c], count),
    )
    for s in range(len(left)):
        q = c - layout.left_charge[s]
        for index in range(sector_size(sizes[0], q) * count):
            left[s, q, index] = rest[layout.row_of[s, c] * count + index] * factor


@kernel()
def update_pair(
    left: Array,
    right: Array,
    sizes: Index,
    schmidt: Real,
    gate: Array,
    states: int,
    cutoff: float,
    norm: float,
) -> tuple[Array, Array, Index, Real, float, float]:
    """Apply M <- gate M gate+ to two neighbouring tensors, and truncate their bond to about ``states``.

    sizes: (3, CHARGES), those of the bonds on the left, in the middle and on the right. schmidt: (CHARGES,
    n), the Schmidt values of the left bond. gate: (2^w, 2^w) on the w spins of both tensors, with the left
    ones in the high bits. It must conserve the magnons. Weights below ``cutoff`` are dropped too.

    It returns both tensors, the sizes and Schmidt values of the middle bond, the largest weight dropped, and
    the ``norm`` by which the left tensor was divided. A ``norm`` of 0 asks for that of the pair. As in
    Hastings, J. Math. Phys. 50, 095207 (2009), it never divides by a Schmidt value.
    """
    kets = states_of(left) * states_of(right)
    if sizes.shape != (3, CHARGES) or gate.shape != (kets, kets):
        raise ValueError("update_pair: sizes must have shape (3, CHARGES), and the gate fit both tensors")
    if not (is_like(gate, left) and is_like(left, right)):
        raise ValueError("update_pair: the tensors and the gate must all be float64 or all complex128")
    layout = layout_of(left, right, sizes)
    pair = multiplied(left, right, sizes, layout)
    apply_gate(pair, layout, sizes, gate)

    held = 0
    for size in sizes[1]:
        held += size
    growth = 1 + (_SPARE_SHARE if held >= states else 1.0)
    weights = np.zeros((CHARGES, 2 * states + 1))
    directions = []
    for c in range(CHARGES):
        rows = _weighted(_sector(pair, layout, c), layout, sizes, schmidt, c)
        if rows.size:
            count = min(
                int(growth * sizes[1, c]) + _SPARE_VECTORS + len(right) * (held < len(right)), rows.shape[1]
            )
            if count < _WORTH_PROJECTING * len(rows):
                rows = _row_space(rows, _trial_rows(right, sizes, layout, c, count))
            squares, vectors = np.linalg.eigh(np.dot(rows, adjoint(rows)))
            for state in range(min(squares.size, 2 * states)):
                weights[c, state] = squares[squares.size - 1 - state]
            rows = np.dot(adjoint(vectors), rows)
        directions.append(rows)

    kept, total, dropped = _kept_states(weights, states, cutoff)
    norm = norm if norm else total**0.5
    new_left, new_right = _empty_tensor(left, sizes[0], kept), _empty_tensor(right, kept, sizes[2])
    values = np.zeros((CHARGES, largest(kept)))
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
        _unstack_right(basis, sizes, layout, c, count, new_right)
        _project(pair, basis, sizes, layout, c, count, 1 / norm, new_left)
    return new_left, new_right, kept, values, dropped / total, norm


@kernel()
def update_edge(
    left: Array,
    right: Array,
    sizes: Index,
    schmidt: Real,
    gate: Array,
    known: Array,
    known_sizes: Index,
    is_left: bool,
    norm: float,
) -> Array:
    """``update_pair`` at the edge of a window, whose infinite chain has already received the gate.

    ``known`` is the new tensor of that chain, the left or the right one of the pair, and ``known_sizes`` and
    ``norm`` are what its update returned. The result is the other tensor, by least squares: Zauner, Ganahl,
    Evertz and Nishino, J. Phys. Condens. Matter 27, 425602 (2015).
    """
    kets = states_of(left) * states_of(right)
    if sizes.shape != (3, CHARGES) or gate.shape != (kets, kets):
        raise ValueError("update_edge: sizes must have shape (3, CHARGES), and the gate fit both tensors")
    if not (is_like(gate, left) and is_like(left, right)):
        raise ValueError("update_edge: the tensors and the gate must all be float64 or all complex128")
    layout = layout_of(left, right, sizes)
    pair = multiplied(left, right, sizes, layout)
    apply_gate(pair, layout, sizes, gate)
    other = (
        _empty_tensor(right, known_sizes, sizes[2]) if is_left else _empty_tensor(left, sizes[0], known_sizes)
    )
    for c in range(CHARGES):
        count, rows, columns = known_sizes[c], layout.rows[c], layout.columns[c]
        if not count * rows * columns:
            continue
        stack = np.empty(count * (rows if is_left else columns), left.dtype)
        if is_left:
            stack_left(known, sizes, layout, c, count, stack)
            design = _weighted(as_matrix(stack, 0, rows, count), layout, sizes, schmidt, c)
            target = _weighted(_sector(pair, layout, c), layout, sizes, schmidt, c)
            inverse = np.ascontiguousarray(np.linalg.inv(np.dot(adjoint(design), design) * norm))
            _unstack_right(
                np.dot(inverse, np.dot(adjoint(design), target)).ravel(), sizes, layout, c, count, other
            )
        else:
            stack_right(known, sizes, layout, c, count, stack)
            _project(pair, stack, sizes, layout, c, count, 1 / norm, other)
    return other
