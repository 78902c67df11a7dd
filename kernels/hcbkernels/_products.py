"""Products of small matrices, real or complex, that lie anywhere in flat arrays.

BLAS takes longer to start on such matrices than to multiply them, and threads wait for the lock on its
buffers. The transfer matrix of a spin ladder with a bond dimension of 80 took three times as long with it.
"""

from typing import Any, NamedTuple

import numpy as np

from ._jit import ROWS, kernel
from ._lanes import WIDTH, conjugate, load_complex, load_parts, store_complex, store_parts, zero

#: An array of float64 or complex128.
Array = Any
#: The rows of the result that are summed at once, each in its own registers.
_BLOCK = 4


class Factor(NamedTuple):
    """The left factor of a product. Entry (i, j) is ``values[start + i * row_step + j * column_step]``."""

    values: Array
    start: int
    row_step: int
    column_step: int


class Rows(NamedTuple):
    """A matrix whose row i begins at ``values[start + i * step]``."""

    values: Array
    start: int
    step: int


@kernel(inner=True)
def is_like(one: Array, other: Array) -> bool:
    """Whether both are float64 or both are complex128. ``multiply`` cannot check that."""
    size = 16 if isinstance(one.dtype.type(0), complex) else 8
    return one.dtype == other.dtype and one.itemsize == size


@kernel(inline=True)
def _load(values: Array, at: int, count: int, is_complex: bool) -> Any:
    if is_complex:
        return load_complex(values, at, count)
    return load_parts(values, at, count, at + WIDTH, count - WIDTH)


@kernel(inner=True)
def multiply(
    left: Factor,
    right: Rows,
    out: Rows,
    shape: tuple[int, int, int],
    conjugates: bool,
    weight: float,
    adds: bool,
) -> None:
    """out = weight left right, for the ``shape`` (rows, inner, columns).

    It ``conjugates`` the left factor if asked to, and ``adds`` to ``out`` in place of overwriting it.
    """
    rows, inner, columns = shape
    values = left.values
    is_complex = isinstance(values[0], complex)
    for row in range(0, rows, _BLOCK):
        # Rows beyond the end repeat the last one, and are not stored.
        first = left.start + row * left.row_step
        second = left.start + min(row + 1, rows - 1) * left.row_step
        third = left.start + min(row + 2, rows - 1) * left.row_step
        fourth = left.start + min(row + 3, rows - 1) * left.row_step
        for column in range(0, columns, WIDTH if is_complex else ROWS):
            count = columns - column
            s0 = s1 = s2 = s3 = zero(out.values)
            for i in range(inner):
                x = _load(right.values, right.start + i * right.step + column, count, is_complex)
                x = conjugate(x) if conjugates and is_complex else x
                shift = i * left.column_step
                s0 += x * values[np.uint64(first + shift)]
                s1 += x * values[np.uint64(second + shift)]
                s2 += x * values[np.uint64(third + shift)]
                s3 += x * values[np.uint64(fourth + shift)]
            for k in range(min(_BLOCK, rows - row)):
                at = out.start + (row + k) * out.step + column
                total = (s0 if k == 0 else s1 if k == 1 else s2 if k == 2 else s3) * weight
                total = conjugate(total) if conjugates and is_complex else total
                if adds:
                    total += _load(out.values, at, count, is_complex)
                if is_complex:
                    store_complex(out.values, at, count, total)
                else:
                    store_parts(out.values, at, count, at + WIDTH, count - WIDTH, total)
