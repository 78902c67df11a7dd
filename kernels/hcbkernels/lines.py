"""Values and integrals of a spectral function whose lines may be far narrower than the grid."""

from typing import Any

import numpy as np
from numba import prange

from ._jit import Complex, Real, Worker, kernel, share


@kernel(inline=True)
def _cell_of(position: float, columns: int) -> tuple[Any, float]:
    """The column below a position, and the part of the way to the next."""
    cell = max(0, min(int(position), columns - 2))
    return np.uint64(cell), position - cell


@kernel(inline=True)
def _between(values: Real, row: int, cell: Any, part: float) -> float:
    return float(values[row, cell] * (1 - part) + values[row, cell + np.uint64(1)] * part)


@kernel(inline=True)
def lorentz(distance: float, damping: float, noise: float) -> float:
    return noise / (distance * distance + (damping * noise) * (damping * noise) + 1e-300)


@kernel()
def interpolate_rows(values: Real, position: Real, out: Real) -> None:
    """out (rows, m) = values (rows, n), linear between columns, at the positions (m,) from 0 to n - 1."""
    if out.shape != (values.shape[0], position.size) or values.shape[1] < 2:
        raise ValueError("interpolate_rows: out must have shape (rows, m), and values two columns")
    for row in range(values.shape[0]):
        for j in range(position.size):
            cell, part = _cell_of(position[j], values.shape[1])
            out[row, j] = _between(values, row, cell, part)


@kernel()
def sample_lines(
    omega: Real,
    position: Real,
    level: Real,
    real_part: Real,
    noise: Real,
    damping: Real,
    weight: Real,
    out: Real,
) -> None:
    """``lorentz_rows`` of ``interpolate_rows`` in one pass, with a weight for each frequency.

    omega, position, damping, weight: (m,). level: (rows,). real_part, noise: (rows, n). out: (rows, m).
    """
    count = noise.shape[1]
    if (
        out.shape != (level.size, omega.size)
        or not omega.size == position.size == damping.size == weight.size
    ):
        raise ValueError("sample_lines: out must have shape (rows, m)")
    if real_part.shape != noise.shape or len(noise) != level.size or count < 2:
        raise ValueError("sample_lines: real_part and noise must have shape (rows, n), n >= 2")
    cells = np.empty(omega.size, np.int64)
    parts = np.empty(omega.size)
    for j in range(omega.size):
        cells[j], parts[j] = _cell_of(position[j], count)
    for row in range(level.size):
        for j in range(omega.size):
            cell = np.uint64(cells[j])
            part = parts[j]
            distance = omega[j] - level[row] - _between(real_part, row, cell, part)
            out[row, j] = weight[j] * lorentz(distance, damping[j], _between(noise, row, cell, part))


@kernel(inner=True)
def _segment(left: complex, right: complex) -> tuple[float, float]:
    """-Im int ds (1, s) / D(s) / pi over |s| < 1/2, where D runs linearly from ``left`` to ``right``."""
    half = 0.5 * (right - left)
    middle = left + half
    half_norm, middle_norm = half.real**2 + half.imag**2, middle.real**2 + middle.imag**2
    if half_norm < 4e-4 * middle_norm:
        inverse = middle.conjugate() * (1.0 / middle_norm)
        ratio = half * inverse
        series = ratio * (1 / 3 + 0.2 * ratio * ratio)
        return -(inverse * (1.0 + ratio * series)).imag / np.pi, (inverse * series).imag / (2 * np.pi)
    # The angle from the cross product keeps the sign of a vanishing Im D, and so a line of zero width.
    angle = np.arctan2(
        right.imag * left.real - right.real * left.imag, right.real * left.real + right.imag * left.imag
    )
    growth = np.log(np.hypot(right.real, right.imag)) - np.log(np.hypot(left.real, left.imag))
    by_slope = half.conjugate() * (0.5 / half_norm)
    integral = complex(growth, angle) * by_slope
    return -integral.imag / np.pi, -((1.0 - middle * integral) * by_slope).imag / np.pi


@kernel()
def _bin_rows(grid: Real, inverse: Real, edges: Real, out: Real, worker: Worker, workers: int) -> None:
    first, last = share(inverse.shape[0], worker, workers)
    for row in range(first, last):
        re, im = inverse[row, 0], inverse[row, 1]
        cell = 0
        for index in range(edges.size - 1):
            total = 0.0
            moment = 0.0
            low, high = max(edges[index], grid[0]), min(edges[index + 1], grid[-1])
            while low < high:
                while grid[cell + 1] <= low:
                    cell += 1
                stop = min(high, grid[cell + 1])
                before = complex(re[cell], im[cell])
                after = complex(re[cell + 1], im[cell + 1])
                slope = (after - before) * (1.0 / (grid[cell + 1] - grid[cell]))
                left = before + slope * (low - grid[cell])
                right = after if stop == grid[cell + 1] else before + slope * (stop - grid[cell])
                weight, offset = _segment(left, right)
                width = stop - low
                total += width * weight
                moment += width * (weight * (low + width / 2 - edges[index]) + width * offset)
                low = stop
            out[row, 0, index], out[row, 1, index] = total, moment


@kernel(parallel=True)
def bin_weights(grid: Real, inverse: Real, edges: Real, out: Real, workers: int) -> None:
    """The integral -Im int dx (1, x - edges[b]) G(x) / pi over each bin b.

    It is exact if 1 / G is linear between the grid points.

    grid: (n,) ascending. inverse: (rows, 2, n), the real and imaginary part of 1 / G; the imaginary
    part must not be exactly zero. edges: (bins + 1,) ascending. out: (rows, 2, bins), the weight and
    its first moment. Nothing is counted outside the grid.
    """
    if inverse.shape[1] != 2 or inverse.shape[2] != grid.size or grid.size < 2:
        raise ValueError("bin_weights: inverse must have shape (rows, 2, n), n >= 2")
    if out.shape != (inverse.shape[0], 2, edges.size - 1):
        raise ValueError("bin_weights: out must have shape (rows, 2, bins)")
    for worker in prange(workers):
        _bin_rows(grid, inverse, edges, out, np.int64(worker), workers)


#: The longest step for Gauss's rule with one point, in units of the distance from the nearest pole.
_MIDPOINT_STEP = 0.04
#: The same with two points.
_GAUSS_STEP = 0.25
_GAUSS_POINT = 0.5 / np.sqrt(3.0)
#: The shortest step, in cells. It only guards against a singular matrix.
_SHORTEST_STEP = 1e-12


@kernel(inner=True)
def _projected_inverse(
    inverse: Complex, row: int, cell: int, part: float, vector: Complex, work: Complex
) -> tuple[float, float]:
    """-Im v+ G v / pi and the norm of G, at ``part`` of the way through a cell."""
    size = work.shape[0]
    for a in range(size):
        for b in range(size):
            work[a, b] = (
                inverse[row, cell, a, b] + (inverse[row, cell + 1, a, b] - inverse[row, cell, a, b]) * part
            )
    for c in range(size):
        pivot = work[c, c].conjugate() * (1.0 / (work[c, c].real ** 2 + work[c, c].imag ** 2))
        work[c, c] = 1.0
        for b in range(size):
            work[c, b] *= pivot
        for a in range(size):
            if a != c:
                factor = work[a, c]
                work[a, c] = 0.0
                for b in range(size):
                    work[a, b] -= factor * work[c, b]
    total = 0j
    norm = 0.0
    for a in range(size):
        for b in range(size):
            total += vector[row, a].conjugate() * work[a, b] * vector[row, b]
            norm += work[a, b].real ** 2 + work[a, b].imag ** 2
    return -total.imag / np.pi, np.sqrt(norm)


@kernel()
def _bin_matrix_rows(
    grid: Real, inverse: Complex, vectors: Complex, edges: Real, out: Real, worker: Worker, workers: int
) -> None:
    work = np.empty(inverse.shape[2:], np.complex128)
    first, last = share(inverse.shape[0], worker, workers)
    for row in range(first, last):
        cell = 0
        norm = 1.0 / _SHORTEST_STEP / (grid[1] - grid[0])
        for index in range(edges.size - 1):
            total = 0.0
            moment = 0.0
            low, high = max(edges[index], grid[0]), min(edges[index + 1], grid[-1])
            while low < high:
                while grid[cell + 1] <= low:
                    cell += 1
                width = grid[cell + 1] - grid[cell]
                stop = min(high, grid[cell + 1])
                change = 0.0
                for a in range(len(work)):
                    change = max(change, width, abs(inverse[row, cell + 1, a, a] - inverse[row, cell, a, a]))
                part, end = (low - grid[cell]) / width, (stop - grid[cell]) / width
                while part < end:
                    step = min(end - part, max(_SHORTEST_STEP, _GAUSS_STEP / (norm * change)))
                    points = 1 if step * norm * change < _MIDPOINT_STEP else 2
                    for point in range(points):
                        at = part + step * (0.5 + (points - 1) * (2 * point - 1) * _GAUSS_POINT)
                        value, norm = _projected_inverse(inverse, row, cell, at, vectors, work)
                        total += value * step * width / points
                        moment += value * step * width / points * (grid[cell] + at * width - edges[index])
                    part = end if step == end - part else part + step
                low = stop
            out[row, 0, index], out[row, 1, index] = total, moment


@kernel(parallel=True)
def bin_matrix_weights(
    grid: Real, inverse: Complex, vectors: Complex, edges: Real, out: Real, workers: int
) -> None:
    """``bin_weights`` of v+ G v for matrices, to about 1e-4, in steps that shrink near each pole.

    inverse: (rows, n, size, size), 1 / G; no line may be narrower than 1e-8 of a cell. vectors: (rows, size).
    """
    rows, size = vectors.shape
    if (
        inverse.shape != (rows, grid.size, size, size)
        or grid.size < 2
        or out.shape != (rows, 2, edges.size - 1)
    ):
        raise ValueError("bin_matrix_weights: inverse must be (rows, n, size, size), and out (rows, 2, bins)")
    for worker in prange(workers):
        _bin_matrix_rows(grid, inverse, vectors, edges, out, np.int64(worker), workers)
