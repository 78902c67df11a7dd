"""Many small matrices at once, one in each lane.

A matrix function with a Hermitian spectral density rho is stored as the scalar functions whose real
densities are Re rho_ab + Im rho_ab. Every transform in frequency or time acts on these "components" one
by one. ``pair_index[a, b]`` says where a component is; if it is symmetric, so is the matrix.
"""

from typing import Any

import numpy as np

from ._jit import Index, Real, kernel
from ._lanes import WIDTH, load, load_parts, multiply_add, reciprocal, store, store_parts, times_i, zero


@kernel(inline=True)
def mix(own: Any, mirrored: Any) -> Any:
    """F_ab from the components ab and ba, and the component ab from F_ba and F_ab."""
    return (own + mirrored + times_i(own - mirrored)) * 0.5


@kernel(inner=True)
def invert(space: Real, at: int, size: int) -> None:
    """Invert in place the matrix whose entry (a, b) is the element at + a size + b. The pivots follow it."""
    for c in range(size):
        row = at + c * size
        pivot = load(space, row + c)
        store(space, at + size * size + c, pivot)
        store(space, row + c, zero(space) + 1.0)
        inverse = reciprocal(pivot)
        for b in range(size):
            store(space, row + b, load(space, row + b) * inverse)
        for a in range(size):
            if a != c:
                other = at + a * size
                factor = zero(space) - load(space, other + c)
                store(space, other + c, zero(space))
                for b in range(size):
                    store(
                        space, other + b, multiply_add(factor, load(space, row + b), load(space, other + b))
                    )


@kernel(inner=True)
def _invert_triangle(space: Real, at: int, pair_index: Index, pivots: int) -> None:
    """Invert a symmetric matrix in place, in a third of the work. It needs a column after the pivots."""
    size = np.uint64(len(pair_index))
    column = pivots + len(pair_index)
    for c in range(size):
        for a in range(size):
            store(space, column + np.int64(a), load(space, at + pair_index[c, a]))
        pivot = load(space, column + np.int64(c))
        store(space, pivots + np.int64(c), pivot)
        inverse = reciprocal(pivot) * -1.0
        for a in range(size):
            if a != c:
                factor = load(space, column + np.int64(a)) * inverse
                for b in range(a, size):
                    own = at + pair_index[a, b]
                    store(
                        space, own, multiply_add(factor, load(space, column + np.int64(b)), load(space, own))
                    )
                store(space, at + pair_index[a, c], factor)
        store(space, at + pair_index[c, c], inverse)
    for own in range(at, at + pair_count(pair_index)):
        store(space, own, load(space, own) * -1.0)


@kernel(inner=True)
def invert_components(space: Real, at: int, pair_index: Index) -> int:
    """Invert a matrix that is stored as components from ``at``, and return where its pivots are.

    It needs room for 2 C^2 + C elements.
    """
    size = pair_index.shape[0]
    matrix = at + size * size
    if pair_count(pair_index) < size * size:
        _invert_triangle(space, at, pair_index, matrix)
        return matrix
    for a in range(size):
        for b in range(size):
            value = mix(load(space, at + pair_index[a, b]), load(space, at + pair_index[b, a]))
            store(space, matrix + a * size + b, value)
    invert(space, matrix, size)
    for a in range(size):
        for b in range(size):
            value = mix(load(space, matrix + b * size + a), load(space, matrix + a * size + b))
            store(space, at + pair_index[a, b], value)
    return matrix + size * size


@kernel(inner=True)
def invert_rows(
    matrix: Real, at: int, count: int, pair_index: Index, pivots: Real, pivots_at: int, space: Real
) -> None:
    """``invert_symmetric`` at places in flat arrays, with the caller's scratch."""
    pairs = pair_count(pair_index)
    for start in range(0, count, WIDTH):
        left = count - start
        found = 1
        for pair in range(pairs):
            re = at + 2 * pair * count + start
            store(space, pair, load_parts(matrix, re, left, re + count, left))
        if pairs == 1:
            store(space, found, load(space, 0))
            store(space, 0, reciprocal(load(space, 0)))
        else:
            found = invert_components(space, 0, pair_index)
        for pair in range(pairs):
            re = at + 2 * pair * count + start
            store_parts(matrix, re, left, re + count, left, load(space, pair))
        for channel in range(pair_index.shape[0]):
            re = pivots_at + 2 * channel * count + start
            store_parts(pivots, re, left, re + count, left, load(space, found + channel))


@kernel(borrows=True)
def pair_count(pair_index: Index) -> int:
    """How many components a matrix has."""
    return pair_index[-1, -1] + 1
