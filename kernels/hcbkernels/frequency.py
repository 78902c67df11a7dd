"""Transforms along the real frequency axis, one row at a time.

A spectral density is a row of weights on the grid x_j = (first + j) step. A Green function is
sampled on the line z = x + i eta above it, where it is smooth however sharp its poles are.
"""

import numpy as np
from numba import prange
from rocket_fft import c2r, good_size, r2c

from ._jit import ROWS, Complex, Real, Worker, kernel, share

_CHUNK = 512


@kernel()
def cauchy_spectrum(count: int, margin: int | np.int64, height: float) -> Complex:
    """What ``cauchy_rows`` needs to sum weights against 1 / (j - l + i height).

    ``count`` weights give ``count + 2 margin`` values. The transform is long enough that nothing
    wraps around. With height = 0 the weights are those of hat functions, and the real part is their
    principal value. Returns (2, length / 2 + 1): the spectra of the real and the imaginary part.
    """
    reach = count + int(margin)
    length = 2 * good_size(reach, True)
    values = np.zeros((2, length))
    for distance in range(1 - reach, reach):
        slot = (distance + margin) % length
        d = float(abs(distance))
        if height > 0.0:
            values[0, slot] = distance / (d * d + height * height)
            values[1, slot] = -height / (d * d + height * height)
        elif distance == 0:
            values[1, slot] = -np.pi
        elif d == 1.0:
            values[0, slot] = distance * 2.0 * np.log(2.0)
        else:
            values[0, slot] = np.sign(distance) * ((d + 1) * np.log1p(1 / d) + (d - 1) * np.log1p(-1 / d))
    spectrum = np.empty((2, length // 2 + 1), np.complex128)
    r2c(values, spectrum, np.ones(1, np.int64), True, 1.0 / length, 1)
    return spectrum


@kernel(inner=True)
def cauchy_rows(padded: Real, spectrum: Complex, work: Complex, full: Real, out: Real) -> None:
    """out[r, :, j] = the real and imaginary part of sum_l padded[r, l] / (j - margin - l + i height).

    padded: (n, length), weights followed by zeros. out: (n, 2, count + 2 margin).
    Scratch, at least: work (3 n, length / 2 + 1) and full (2 n, length).
    """
    rows = padded.shape[0]
    axis = np.ones(1, np.int64)
    r2c(padded, work[:rows], axis, True, 1.0, 1)
    for row in range(rows):
        for part in range(2):
            source, factor, target = work[row], spectrum[part], work[rows + 2 * row + part]
            for m in range(source.size):
                target[m] = source[m] * factor[m]
    c2r(work[rows : 3 * rows], full[: 2 * rows], axis, False, 1.0, 1)
    for row in range(rows):
        for part in range(2):
            values, kept = full[2 * row + part], out[row, part]
            for j in range(kept.size):
                kept[j] = values[j]


@kernel()
def _cauchy_share(weights: Real, spectrum: Complex, out: Real, worker: Worker, workers: int) -> None:
    length = 2 * (spectrum.shape[1] - 1)
    padded, full = np.zeros((ROWS, length)), np.empty((2 * ROWS, length))
    work = np.empty((3 * ROWS, spectrum.shape[1]), np.complex128)
    first, last = share((weights.shape[0] + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, weights.shape[0] - start)
        for row in range(rows):
            for j in range(weights.shape[1]):
                padded[row, j] = weights[start + row, j]
        cauchy_rows(padded[:rows], spectrum, work, full, out[start:])


@kernel(parallel=True)
def cauchy_transform(density: Real, height: float, out: Real, workers: int) -> None:
    """F(x_j + i eta) = int dx density(x) / (x_j + i eta - x) on a uniform grid, without wrap-around.

    density: (rows, n). out: (rows, 2, n), the real and imaginary part. ``height`` is eta in grid
    steps. At height 0 the density is linear between grid points and falls to zero one step outside:
    the real part is then its exact principal-value integral, and the imaginary part -pi density.
    """
    if out.shape[0] != density.shape[0] or out.shape[1] != 2 or out.shape[2] != density.shape[1]:
        raise ValueError("cauchy_transform: out must have shape (rows, 2, n)")
    if not height >= 0.0:
        raise ValueError("cauchy_transform: height must not be negative")
    spectrum = cauchy_spectrum(density.shape[1], np.int64(0), height)
    for worker in prange(workers):
        _cauchy_share(density, spectrum, out, np.int64(worker), workers)


@kernel()
def spreading_taps(height: float, width: float, margin: int) -> Real:
    """The filter of ``spread``: -K(m - i height) / pi for m = 0..margin, as (2, margin + 1).

    K(u) = sinc(u) exp(-u^2 / 2 width^2), with all lengths in grid steps.
    """
    taps = np.empty((2, margin + 1))
    for m in range(margin + 1):
        u = complex(m, -height)
        value = -np.sin(np.pi * u) / (np.pi**2 * u) * np.exp(-u * u / (2.0 * width**2))
        taps[0, m], taps[1, m] = value.real, value.imag
    return taps


@kernel()
def spread(values: Real, taps: Real, out: Real) -> None:
    """The spectral weights of a function F that is known above the real axis.

    out_j = int dx rho(x) K(j - x) = -Im sum_m K(m - i height) F(j - m + i height) / pi

    K is entire, so the integral moves up to the line where F is smooth. The sum is then exact to
    exp(-2 pi height), and every pole keeps its weight and its moments.
    values: (2, count + 2 margin), the real and imaginary part of F. out: (count,), a density.
    """
    margin, re, im = taps.shape[1] - 1, values[0], values[1]
    for start in range(0, out.size, _CHUNK):
        count = min(_CHUNK, out.size - start)
        total = out[start : start + count]
        centre = start + margin
        middle = values[1, centre : centre + count]
        for j in range(count):
            total[j] = taps[0, 0] * middle[j]
        # Two taps a pass, which halves the traffic of the sum.
        for m in range(1, margin + 1, 2):
            n = min(m + 1, margin)
            even, odd = taps[0, m], taps[1, m]
            next_even, next_odd = (taps[0, n], taps[1, n]) if n > m else (0.0, 0.0)
            below, above = np.uint64(centre - m), np.uint64(centre + m)
            next_below, next_above = np.uint64(centre - n), np.uint64(centre + n)
            for j in range(np.uint64(count)):
                total[j] += (
                    even * (im[below + j] + im[above + j])
                    + odd * (re[below + j] - re[above + j])
                    + next_even * (im[next_below + j] + im[next_above + j])
                    + next_odd * (re[next_below + j] - re[next_above + j])
                )


@kernel(reorder_sums=True)
def weighted_sum(values: Real, weights: Real) -> float:
    """sum_j values[j] weights[j], over the length of ``weights``."""
    total = 0.0
    for j in range(weights.size):
        total += values[j] * weights[j]
    return total
