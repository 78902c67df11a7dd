"""Transforms along the real frequency axis.

A spectral density is a row of weights on the grid x_j = (first + j) step. A Green function is
sampled on the line z = x + i eta above it, where it is smooth however sharp its poles are.
"""

import numpy as np
from numba import prange
from numba.extending import register_jitable

from ._flat import flat_input, flat_output
from ._jit import ROWS, Complex, Real, Worker, kernel, scratch, share
from ._lanes import WIDTH, load, store, zero
from .fourier import roots_of_unity, spare_room, transform
from .rows import gather, scatter


@register_jitable
def _smooth_length(least: int) -> int:
    """The next number without a prime factor above 5."""
    length = least - 1
    rest = 0
    while rest != 1:
        rest = length = length + 1
        for factor in (2, 3, 5):
            while rest and rest % factor == 0:
                rest //= factor
    return length


@register_jitable
def _cauchy_spectrum(count: int, margin: int, height: float) -> Complex:
    """The body of ``cauchy_spectrum``. Called from Python it is plain NumPy, and is not compiled."""
    reach = count + margin
    length = 2 * _smooth_length(reach)
    distance = np.arange(1 - reach, reach)
    values = np.zeros((2, length))
    slots = (distance + margin) % length
    d = np.abs(distance) * 1.0
    if height > 0.0:
        values[0][slots], values[1][slots] = distance / (d * d + height**2), -height / (d * d + height**2)
    else:
        above, below = np.log1p(1 / np.maximum(d, 1.0)), np.log1p(-1 / np.maximum(d, 2.0))
        values[0][slots] = np.sign(distance) * ((d + 1) * above + (d - 1) * below)
        values[1, margin] = -np.pi
    return np.fft.rfft(values) / length


@kernel()
def cauchy_spectrum(count: int, margin: int | np.int64, height: float) -> Complex:
    """What ``cauchy_rows`` needs to sum weights against 1 / (j - l + i height).

    ``count`` weights give ``count + 2 margin`` values. The transform is long enough that nothing
    wraps around. With height = 0 the weights are those of hat functions, and the real part is their
    principal value. Returns (2, length / 2 + 1): the spectra of the real and the imaginary part.
    """
    spectrum: Complex = _cauchy_spectrum(count, int(margin), height)
    return spectrum


@kernel(inner=True)
def cauchy_rows(
    space: Real, roots: Complex, spectrum: Complex, count: int, spare: int, out: int, apart: int, parts: int
) -> None:
    """sum_l w_l / (j - margin - l + i height) for the ``count`` weights w at the start of ``space``.

    The real parts go to the elements from ``out``, and with two ``parts`` the imaginary ones ``apart``
    behind them. Each of the four regions needs ``spare_room``; only the last two may overlap.
    """
    length = roots.size
    for j in range(count, length):
        store(space, j, zero(space))
    transform(space, roots, 0, spare)
    for part in range(parts):
        target = out + part * apart
        # In reverse order the forward transform is the inverse one.
        for m in range(length // 2 + 1):
            mirror = length - m if m else 0
            store(space, target + mirror, load(space, m) * spectrum[part, m])
            store(space, target + m, load(space, mirror) * spectrum[part, m].conjugate())
        transform(space, roots, target, spare)


@kernel()
def _cauchy_share(
    weights: Real, spectrum: Complex, on_axis: bool, out: Real, worker: Worker, workers: int
) -> None:
    total, count = weights.shape
    length = 2 * (spectrum.shape[1] - 1)
    region = spare_room(length) + WIDTH
    roots = roots_of_unity(length)
    space = scratch(4 * region)
    source = flat_input(weights)
    target = flat_output(out)
    first, last = share((total + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, total - start)
        gather(source, start * count, count, rows, count, space, 0)
        for j in range(count if on_axis else 0):
            store(space, 3 * region + j, load(space, j) * -np.pi)
        cauchy_rows(space, roots, spectrum, count, region, 2 * region, region, 2 - on_axis)
        for part in range(2):
            scatter(target, (2 * start + part) * count, 2 * count, rows, count, space, (2 + part) * region)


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
    spectrum = _cauchy_spectrum(density.shape[1], 0, height)
    for worker in prange(workers):
        _cauchy_share(density, spectrum, height == 0, out, np.int64(worker), workers)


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


@kernel(inner=True)
def spread_rows(space: Real, re: int, im: int, taps: Real, count: int, out: int) -> None:
    """``spread`` for elements. Two outputs at a time share their loads, so one too many may be written."""
    margin = taps.shape[1] - 1
    for j in range(0, count, 2):
        x, y = re + margin + j, im + margin + j
        x_below = load(space, x)
        x_above = load(space, x + 1)
        y_below = load(space, y)
        y_above = load(space, y + 1)
        odd = zero(space)
        next_odd = zero(space)
        even = y_below * taps[0, 0]
        next_even = y_above * taps[0, 0]
        for m in range(1, margin + 1):
            lower, upper = load(space, x - m), load(space, x + 1 + m)
            odd, next_odd = odd + (lower - x_above) * taps[1, m], next_odd + (x_below - upper) * taps[1, m]
            x_below, x_above = lower, upper
            lower, upper = load(space, y - m), load(space, y + 1 + m)
            even = even + (lower + y_above) * taps[0, m]
            next_even = next_even + (y_below + upper) * taps[0, m]
            y_below, y_above = lower, upper
        store(space, out + j, even + odd)
        store(space, out + j + 1, next_even + next_odd)


@kernel(reorder_sums=True)
def weighted_sum(values: Real, weights: Real) -> float:
    """sum_j values[j] weights[j], over the length of ``weights``."""
    total = 0.0
    for j in range(weights.size):
        total += np.float64(values[j]) * weights[j]
    return total
