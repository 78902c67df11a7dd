"""Copies 16 rows of real numbers to and from lanes, one column to an element, and transforms them."""

from ._jit import Complex, Real, kernel
from ._lanes import WIDTH, load, load_parts, store, store_parts, times_i, transpose, zero
from .fourier import transform


@kernel(inner=True)
def gather(source: Real, start: int, stride: int, rows: int, columns: int, space: Real, at: int) -> None:
    """Element at + j receives source[start + r stride + j]. It may write ``WIDTH`` elements too many.

    Missing rows repeat the last, because a transform would carry a NaN into the row it is paired with.
    """
    for column in range(0, columns, WIDTH):
        left = columns - column
        for row in range(WIDTH):
            re, im = start + stride * min(row, rows - 1), start + stride * min(row + WIDTH, rows - 1)
            store(space, at + column + row, load_parts(source, re + column, left, im + column, left))
        transpose(space, at + column)


@kernel(inner=True)
def scatter(target: Real, start: int, stride: int, rows: int, columns: int, space: Real, at: int) -> None:
    """The reverse of ``gather``. It leaves the elements scrambled."""
    for column in range(0, columns, WIDTH):
        transpose(space, at + column)
        left = columns - column
        for row in range(min(rows, WIDTH)):
            re = start + stride * row + column
            value = load(space, at + column + row)
            store_parts(target, re, left, re + stride * WIDTH, left * (row + WIDTH < rows), value)


@kernel(inner=True)
def to_times(space: Real, roots: Complex, at: int, times: int, spare: int) -> None:
    """The transform of the real elements from ``at``: Re and Im of the first ``times`` go to ``spare``."""
    transform(space, roots, at, spare)
    for m in range(times):
        ahead, behind = load(space, at + m), load(space, at + (roots.size - m if m else 0))
        store(space, spare + 2 * m, (ahead + behind) * 0.5)
        store(space, spare + 2 * m + 1, times_i(behind - ahead) * 0.5)


@kernel(inner=True)
def from_times(space: Real, roots: Complex, at: int, times: int, spare: int) -> None:
    """The reverse of ``to_times``, times the length. Later times count as zero."""
    length = roots.size
    for m in range(times, length - times + 1):
        store(space, at + m, zero(space))
    for m in range(times):
        re = load(space, spare + 2 * m)
        im = times_i(load(space, spare + 2 * m + 1)) if 0 < 2 * m < length else zero(space)
        store(space, at + m, re - im)
        store(space, at + (length - m if m else 0), re + im)
    transform(space, roots, at, spare)
