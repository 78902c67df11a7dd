"""One step of Arnoldi's method, for an operator that the caller applies."""

import numpy as np

from ._jit import kernel
from ._products import Array


@kernel(borrows=True, reorder_sums=True)
def extend_basis(vector: Array, basis: Array, count: int, hessenberg: Array) -> float:
    """Orthogonalise ``vector`` to the first ``count`` rows of ``basis``, and store it normalised as the next.

    This is the modified Gram-Schmidt method, run twice against round-off. It returns the norm that was left.

    vector: (size,), which is overwritten. basis: (more than count, size).
    hessenberg: (more than count, at least count). Its column count - 1 gains the overlaps and that norm.
    """
    if not 0 < count < min(len(basis), len(hessenberg), hessenberg.shape[1] + 1):
        raise ValueError("extend_basis: basis and hessenberg must have room for one more vector")
    if vector.size != basis.shape[1]:
        raise ValueError("extend_basis: the vector must be as long as a row of the basis")
    size = np.uint64(vector.size)
    for step in range(2 * count):
        row = basis[step % count]
        overlap = hessenberg.dtype.type(0)
        for index in range(size):
            overlap += np.conj(row[index]) * vector[index]
        for index in range(size):
            vector[index] -= overlap * row[index]
        hessenberg[step % count, count - 1] += overlap
    square = 0.0
    for index in range(size):
        square += vector[index].real ** 2 + vector[index].imag ** 2
    hessenberg[count, count - 1] = length = np.sqrt(square)
    row, factor = basis[count], 1 / length if length else 0.0
    for index in range(size):
        row[index] = factor * vector[index]
    return float(length)
