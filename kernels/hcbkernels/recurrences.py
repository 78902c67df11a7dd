"""A correlation C on a grid of times, and its memory M: the matrices with C_n = sum_(m > 0) M_m C_(n - m)."""

import numpy as np

from ._jit import Complex, Real, kernel

#: The points of Lagrange's formula in ``resample_series``.
STENCIL = 8


@kernel(borrows=True)
def find_memory(correlation: Complex, out: Complex) -> None:
    """Compute the memory M of a correlation C with C_0 = 1. Both are (count, times, n, n), and M_0 is 0."""
    count, times, size, _ = correlation.shape
    if out.shape != correlation.shape or correlation.shape[3] != size:
        raise ValueError("find_memory: correlation and out must have shape (count, times, n, n)")
    for row in range(count):
        for time in range(times):
            for a in range(size):
                for c in range(size):
                    total = correlation[row, time, a, c] if time else 0j
                    for m in range(1, time):
                        for b in range(size):
                            total -= out[row, m, a, b] * correlation[row, time - m, b, c]
                    out[row, time, a, c] = total


@kernel(borrows=True, reorder_sums=True)
def continue_series(memory: Complex, series: Complex) -> None:
    """Fill in C from its memory.

    memory: (count, n, known n), the matrices from M_known down to M_1 side by side. series: (count, columns,
    times n), each column of C at one time after another, of which the first n entries are given.
    """
    count, size, length = memory.shape
    if len(series) != count or length % size or series.shape[2] % size:
        raise ValueError(
            "continue_series: memory must have shape (count, n, known n), and series (count, j, times n)"
        )
    for row in range(count):
        for column in range(series.shape[1]):
            for now in range(size, series.shape[2], size):
                for a in range(size):
                    total = 0j
                    for at in range(max(length - now, 0), length):
                        total += (
                            memory[row, a, np.uint64(at)] * series[row, column, np.uint64(now - length + at)]
                        )
                    series[row, column, now + a] = total


@kernel(borrows=True)
def resample_series(values: Complex, positions: Real, out: Complex) -> None:
    """Interpolate rows (count, times) of functions with f(-t) = conj f(t) to positions (count, j).

    Positions are counted in steps, and give NaN unless they lie between 0 and times - 1. out: (count, j).
    """
    count, times = values.shape
    if out.shape != positions.shape or len(out) != count or times < STENCIL:
        raise ValueError(
            "resample_series: positions and out must have shape (count, j), and values 8 times or more"
        )
    for row in range(count):
        for column in range(out.shape[1]):
            position = positions[row, column]
            if not 0 <= position <= times - 1:
                out[row, column] = np.nan
                continue
            first = min(int(position) - STENCIL // 2 + 1, times - STENCIL)
            total = 0j
            for j in range(STENCIL):
                above = below = 1.0
                for i in range(STENCIL):
                    above *= position - first - i if i != j else 1.0
                    below *= j - i if i != j else 1
                known = values[row, abs(first + j)]
                total += (known.conjugate() if first + j < 0 else known) * (above / below)
            out[row, column] = total
