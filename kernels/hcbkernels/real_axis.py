"""The frequency half of one ladder iteration: fused passes over rows, from real time to real time.

Greater and lesser functions carry the weights rho (1 + nB) and rho nB. They are taken from
rho(x) / x, the spectral density of (F(z) - F(0)) / z, so the pole of nB never appears. Their sum,
the "noise", returns to rho through tanh(x / 2T). Times are the outputs of a real transform of
``length`` points, enough for the kept part of a convolution to be free of wrap-around.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from rocket_fft import c2r, r2c

from ._jit import ROWS, Complex, Index, Real, Worker, kernel, share
from .frequency import cauchy_rows, spread, weighted_sum
from .matrices import invert_symmetric


class Window(NamedTuple):
    """``count`` grid frequencies x, and the ``count + 2 margin`` points z = x + i eta above them."""

    z: Real  #: (2, count + 2 margin) real and imaginary part
    divisor: Real  #: (2, count + 2 margin) 1 / z, or 1 if ``thermal`` is off
    thermal: bool  #: whether F(0) is subtracted before spreading
    to_density: Real  #: (count,) from noise weights to rho: tanh(x / 2T) / step
    to_origin: Real  #: (count,) from noise weights to F(0): -tanh(x / 2T) / x
    branches: Real  #: (2, count) from the spread density to greater and lesser weights
    moments: Real  #: (3, count) from the spread density to int rho, int rho nB and int x rho nB
    taps: Real  #: see ``spreading_taps``
    cauchy: Complex  #: see ``cauchy_spectrum``
    length: int  #: points of the transform to time
    offset: int  #: where the window starts within that transform


@kernel(inner=True)
def _spread_branches(
    values: Real, origin: float, window: Window, density: Real, out: Real, line: int
) -> None:
    """From F(z), which is overwritten, and F(0) to the weights out[:, line] of out (2, lines, length)."""
    if window.thermal:
        re, im, by_re, by_im = values[0], values[1], window.divisor[0], window.divisor[1]
        for j in range(re.size):
            shifted = re[j] - origin
            re[j] = shifted * by_re[j] - im[j] * by_im[j]
            im[j] = shifted * by_im[j] + im[j] * by_re[j]
    spread(values, window.taps, density)
    for branch in range(2):
        factor, target = window.branches[branch], out[branch, line, window.offset :]
        for j in range(density.size):
            target[j] = density[j] * factor[j]


@kernel()
def _dress_rows(
    level: Real, noise: Real, window: Window, lines: Complex, sums: Real, worker: Worker, workers: int
) -> None:
    count, bins = noise.shape[1], window.cauchy.shape[1]
    padded, full = np.zeros((ROWS, 2 * (bins - 1))), np.empty((2 * ROWS, 2 * (bins - 1)))
    work = np.empty((3 * ROWS, bins), np.complex128)
    values = np.empty((ROWS, 2, window.z.shape[1]))
    density, weights = np.empty(count), np.zeros((2, ROWS, window.length))
    axis = np.full(1, 2)
    first, last = share((level.size + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, level.size - start)
        for row in range(rows):
            source, target, factor = noise[start + row], padded[row], window.to_density
            for j in range(count):
                target[j] = source[j] * factor[j]
        cauchy_rows(padded[:rows], window.cauchy, work, full, values)
        for row in range(rows):
            re, im, z_re, z_im, shift = (
                values[row, 0],
                values[row, 1],
                window.z[0],
                window.z[1],
                level[start + row],
            )
            for j in range(re.size):
                inverse_re, inverse_im = z_re[j] - shift - re[j], z_im[j] - im[j]
                norm = 1.0 / (inverse_re**2 + inverse_im**2)
                re[j], im[j] = inverse_re * norm, -inverse_im * norm
            stiffness = shift + weighted_sum(noise[start + row], window.to_origin)
            _spread_branches(values[row], -1.0 / stiffness, window, density, weights, row)
            for moment in range(3):
                sums[moment, start + row] = weighted_sum(density, window.moments[moment])
            sums[3, start + row] = stiffness
        r2c(weights[:, :rows], lines[:, start : start + rows], axis, True, 1.0, 1)


@kernel(parallel=True)
def dress_lines(level: Real, noise: Real, window: Window, lines: Complex, sums: Real, workers: int) -> None:
    """Dyson's equation G = 1 / (z - level - M(z)), and the Bose-weighted integrals of its density A.

    level: (rows,). noise: (rows, count), the weights of M. lines: (2, rows, times) receives the
    greater and lesser function. sums: (4, rows) receives int A, int A nB, int x A nB and -1 / G(0).
    """
    if noise.shape[0] != level.size or noise.shape[1] != window.to_density.size:
        raise ValueError("dress_lines: noise must have shape (rows, count)")
    if lines.shape != (2, level.size, window.length // 2 + 1) or sums.shape != (4, level.size):
        raise ValueError("dress_lines: lines must have shape (2, rows, times) and sums (4, rows)")
    for worker in prange(workers):
        _dress_rows(level, noise, window, lines, sums, np.int64(worker), workers)


@kernel()
def _vertex_rows(
    vertex: Complex,
    scale: float,
    inverse_couplings: Real,
    pair_index: Index,
    window: Window,
    origin_pivots: Real,
    worker: Worker,
    workers: int,
) -> None:
    pairs, channels = vertex.shape[1], inverse_couplings.size
    count, bins, points = window.to_density.size, window.cauchy.shape[1], window.z.shape[1]
    series = vertex.reshape((2 * pairs, vertex.shape[2], vertex.shape[3]))
    group = ROWS if pairs < ROWS else 1
    bubble = np.empty((pairs, group, window.length))
    padded, full = np.zeros((group * pairs, 2 * (bins - 1))), np.empty((2 * group * pairs, 2 * (bins - 1)))
    work = np.empty((3 * group * pairs, bins), np.complex128)
    matrices, pivots = np.empty((group * pairs, 2, points)), np.empty((channels, 2, points))
    origin, origin_pivot = np.empty((pairs, 2, 1)), np.empty((channels, 2, 1))
    density, weights = np.empty(count), np.zeros((2, pairs * group, window.length))
    axis = np.full(1, 2)
    first, last = share((vertex.shape[2] + group - 1) // group, worker, workers)
    for start in range(first * group, last * group, group):
        rows = min(group, vertex.shape[2] - start)
        c2r(series[:pairs, start : start + rows], bubble[:, :rows], axis, False, -scale / window.length, 1)
        for line in range(rows * pairs):
            source, target = bubble[line % pairs, line // pairs, window.offset :], padded[line]
            factor = window.to_density
            for j in range(count):
                target[j] = source[j] * factor[j]
        cauchy_rows(padded[: rows * pairs], window.cauchy, work, full, matrices)
        for row in range(rows):
            matrix = matrices[row * pairs : (row + 1) * pairs]
            for pair in range(pairs):
                origin[pair, 0, 0] = weighted_sum(bubble[pair, row, window.offset :], window.to_origin)
                origin[pair, 1, 0] = 0.0
            for channel in range(1, channels):
                origin[pair_index[channel, channel], 0, 0] += inverse_couplings[channel]
                diagonal = matrix[pair_index[channel, channel], 0]
                for j in range(points):
                    diagonal[j] += inverse_couplings[channel]
            invert_symmetric(matrix, pair_index, pivots)
            invert_symmetric(origin, pair_index, origin_pivot)
            for channel in range(channels):
                origin_pivots[start + row, channel] = origin_pivot[channel, 0, 0]
            for pair in range(pairs):
                _spread_branches(
                    matrix[pair], origin[pair, 0, 0], window, density, weights, pair * group + row
                )
        grouped = weights.reshape((2 * pairs, group, window.length))
        r2c(grouped[:, :rows], series[:, start : start + rows], axis, True, 1.0, 1)


@kernel(parallel=True)
def sum_ladder(
    vertex: Complex,
    scale: float,
    inverse_couplings: Real,
    pair_index: Index,
    window: Window,
    origin_pivots: Real,
    workers: int,
) -> None:
    """Gamma(z) = [diag(1 / V) + scale Pi(z)]^-1, in place.

    vertex: (2, P, rows, times) holds the noise of Pi in branch 0 and receives the greater and lesser
    Gamma. inverse_couplings: (C,), 0 for the hard core. origin_pivots: (rows, C) receives the pivots
    at z = 0, which have the signs of V as long as pairs do not condense.
    """
    if vertex.shape[0] != 2 or vertex.shape[3] != window.length // 2 + 1:
        raise ValueError("sum_ladder: vertex must have shape (2, pairs, rows, times)")
    channels = inverse_couplings.size
    if vertex.shape[1] != channels * (channels + 1) // 2 or origin_pivots.shape != (
        vertex.shape[2],
        channels,
    ):
        raise ValueError("sum_ladder: the arrays differ in their channels or rows")
    for worker in prange(workers):
        _vertex_rows(
            vertex, scale, inverse_couplings, pair_index, window, origin_pivots, np.int64(worker), workers
        )


@kernel()
def _step_rows(series: Complex, scale: float, old: Real, out: Real, worker: Worker, workers: int) -> None:
    length = 2 * (series.shape[1] - 1)
    full = np.empty((ROWS, length))
    axis = np.ones(1, np.int64)
    first, last = share((series.shape[0] + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, series.shape[0] - start)
        c2r(series[start : start + rows], full[:rows], axis, False, scale / length, 1)
        for row in range(rows):
            source, previous, target = full[row], old[start + row], out[start + row]
            for j in range(target.size):
                target[j] = source[j] - previous[j]


@kernel(parallel=True)
def weights_step(series: Complex, scale: float, old: Real, out: Real, workers: int) -> None:
    """From times back to weights w, as a step from the old ones: out = scale w - old.

    series: (rows, times), the transforms of real functions. old, out: (rows, count).
    """
    if out.shape != old.shape or out.shape[0] != series.shape[0] or out.shape[1] > 2 * (series.shape[1] - 1):
        raise ValueError("weights_step: old and out must have shape (rows, count), count <= length")
    for worker in prange(workers):
        _step_rows(series, scale, old, out, np.int64(worker), workers)
