"""The frequency half of one iteration of the ladder approximation, on the real axis.

Each kernel starts and ends in real time, and passes over each row once. Greater and lesser functions carry
the weights rho (1 + nB) and rho nB. They are computed from rho(x) / x, the spectral density of (F(z) - F(0))
/ z, so the pole of nB never appears. Their sum is called the noise, and tanh(x / 2T) converts it back to rho.

Times are the outputs of a real transform of ``length`` points, which is long enough that the kept part of a
convolution does not wrap around. An array may hold only the first of these times, and the others then count
as zero.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ._flat import flat_input, flat_output
from ._jit import ROWS, Complex, Index, Real, Worker, kernel, scratch, share
from ._lanes import WIDTH, imaginary_parts, load, real_parts, reciprocal, store, zero
from .fourier import roots_of_unity, spare_room
from .frequency import cauchy_rows, spread_rows
from .matrices import invert_components, pair_count
from .rows import from_times, gather, scatter, to_times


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


class _Workspace(NamedTuple):
    """Scratch for 16 rows.

    It starts with two regions for transforms. The other fields say where its further parts start.
    """

    space: Real
    time_roots: Complex
    cauchy_roots: Complex
    spare: int
    density: int
    matrix: int
    values: int  #: for each component Re F, then Im F: at the points z, then at z = 0
    points: int  #: the length of each of these


@kernel(inner=True, allocates=True)
def _workspace(window: Window, size: int, components: int) -> _Workspace:
    cauchy = 2 * (window.cauchy.shape[1] - 1)
    points = window.z.shape[1] + 1
    region = max(spare_room(cauchy), spare_room(window.length)) + 2 * WIDTH
    matrix = 2 * region + points
    values = matrix + 6 * size * size
    space = scratch(values + 2 * components * points + region)
    return _Workspace(
        space,
        roots_of_unity(window.length),
        roots_of_unity(cauchy),
        region,
        2 * region,
        matrix,
        values,
        points,
    )


@kernel(inner=True)
def _from_noise(work: _Workspace, window: Window, at: int, factor: float, component: int) -> None:
    """Compute F(z) and F(0) of one component, from ``factor`` times its noise weights at ``at``.

    The components must be computed in ascending order.
    """
    space = work.space
    origin = zero(work.space)
    count = window.to_density.size
    for j in range(count):
        weight = load(space, at + j) * factor
        origin += weight * window.to_origin[j]
        store(space, j, weight * window.to_density[j])
    re = work.values + 2 * component * work.points
    cauchy_rows(space, work.cauchy_roots, window.cauchy, count, work.spare, re, work.points, 2)
    store(space, re + work.points - 1, origin)
    store(space, re + 2 * work.points - 1, zero(space))


@kernel(inner=True)
def _invert_points(work: _Workspace, pair_index: Index, components: int) -> None:
    """Invert F at every point. The real pivots at z = 0 go to the start of the scratch."""
    space = work.space
    points = work.points
    size = pair_index.shape[0]
    lower = work.matrix
    upper = work.matrix + 3 * size * size
    pivots = 0
    for re in range(work.values, work.values + points):
        if size == 1:
            x, y = load(space, re), load(space, re + points)
            low, high = reciprocal(real_parts(x, y)), reciprocal(imaginary_parts(x, y))
            store(space, 0, x)
            store(space, re, real_parts(low, high))
            store(space, re + points, imaginary_parts(low, high))
            continue
        for c in range(components):
            x, y = load(space, re + 2 * c * points), load(space, re + (2 * c + 1) * points)
            store(space, lower + c, real_parts(x, y))
            store(space, upper + c, imaginary_parts(x, y))
        for half in range(2):
            pivots = invert_components(space, upper if half else lower, pair_index)
        for c in range(components):
            low, high = load(space, lower + c), load(space, upper + c)
            store(space, re + 2 * c * points, real_parts(low, high))
            store(space, re + (2 * c + 1) * points, imaginary_parts(low, high))
    for c in range(size if size > 1 else 0):
        store(space, c, real_parts(load(space, pivots - upper + lower + c), load(space, pivots + c)))


@kernel(inner=True)
def _to_branches(
    work: _Workspace,
    window: Window,
    component: int,
    series: Real,
    start: int,
    stride: int,
    rows: int,
    times: int,
) -> None:
    """Spread one component onto the grid.

    Its greater and its lesser function go to the two halves of the series.
    """
    space = work.space
    count = window.to_density.size
    re = work.values + 2 * component * work.points
    im = re + work.points
    origin = load(space, im - 1)
    for j in range(work.points - 1 if window.thermal else 0):
        x, y = load(space, re + j) - origin, load(space, im + j)
        store(space, re + j, x * window.divisor[0, j] - y * window.divisor[1, j])
        store(space, im + j, x * window.divisor[1, j] + y * window.divisor[0, j])
    spread_rows(space, re, im, window.taps, count, work.density)
    for branch in range(2):
        for m in range(window.length):
            j = m - window.offset
            store(
                space,
                m,
                load(space, work.density + j) * window.branches[branch, j] if 0 <= j < count else zero(space),
            )
        to_times(space, work.time_roots, 0, times, work.spare)
        scatter(series, start + branch * (series.size // 2), stride, rows, 2 * times, space, work.spare)


@kernel()
def _dress_rows(
    level: Real, noise: Real, window: Window, lines: Complex, sums: Real, worker: Worker, workers: int
) -> None:
    total, count, times = level.shape[0], noise.shape[1], lines.shape[2]
    each = level.size // total
    sites = round(each**0.5)
    work = _workspace(window, sites, each)
    index = np.empty((sites, sites), np.int64)
    for c in range(each):
        index[c // sites, c % sites] = c
    levels = flat_input(level)
    weights = flat_input(noise)
    summed = flat_output(sums)
    space = work.space
    series = flat_output(lines)
    first, last = share((total + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, total - start)
        for c in range(each):
            entry = start * each + c
            re = work.values + 2 * c * work.points
            im = re + work.points
            diagonal = 1.0 if c % (sites + 1) == 0 else 0.0
            gather(weights, entry * count, each * count, rows, count, space, 0)
            _from_noise(work, window, 0, -1.0, c)
            gather(levels, entry, each, rows, 1, space, 0)
            shift = load(space, 0)
            for j in range(work.points - 1):
                x, y = diagonal * window.z[0, j], diagonal * window.z[1, j]
                store(space, re + j, zero(space) + complex(x, x) - shift + load(space, re + j))
                store(space, im + j, load(space, im + j) + complex(y, y))
            stiffness = shift - load(space, im - 1)
            store(space, im - 1, stiffness * -1.0)
            store(space, 0, stiffness)
            scatter(summed, 3 * level.size + entry, each, rows, 1, space, 0)
        _invert_points(work, index, each)
        for c in range(each):
            entry = start * each + c
            _to_branches(work, window, c, series, 2 * times * entry, 2 * times * each, rows, times)
            for moment in range(3):
                integral = zero(space)
                for j in range(count):
                    integral += load(space, work.density + j) * window.moments[moment, j]
                store(space, 0, integral)
                scatter(summed, moment * level.size + entry, each, rows, 1, space, 0)


@kernel(parallel=True)
def dress_lines(level: Real, noise: Real, window: Window, lines: Complex, sums: Real, workers: int) -> None:
    """Dyson's equation G = 1 / (z - level - M(z)), and the Bose-weighted integrals of its density A.

    These are Eqs. (3.20), (3.29) and (3.49) of the paper.

    level: (rows,), or (rows, sites^2) components; ``entries`` is its size. noise: (entries, count), the
    weights of M. lines: (2, entries, times) receives the greater and lesser function. sums: (4, entries)
    receives int A, int A nB, int x A nB and -1 / G(0).
    """
    if noise.shape[0] != level.size or noise.shape[1] != window.to_density.size:
        raise ValueError("dress_lines: noise must have shape (rows, count)")
    if (
        lines.shape[:2] != (2, level.size)
        or not 0 < lines.shape[2] <= window.length // 2 + 1
        or sums.shape != (4, level.size)
    ):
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
    (_, pairs, total, times), channels = vertex.shape, inverse_couplings.size
    work = _workspace(window, channels, pairs)
    pivots = flat_output(origin_pivots)
    space = work.space
    series = flat_output(vertex)
    first, last = share((total + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, total - start)
        for pair in range(pairs):
            gather(series, 2 * times * (pair * total + start), 2 * times, rows, 2 * times, space, work.spare)
            from_times(space, work.time_roots, 0, times, work.spare)
            _from_noise(work, window, window.offset, -scale / window.length, pair)
        for channel in range(channels):
            re = work.values + 2 * pair_index[channel, channel] * work.points
            inverse = inverse_couplings[channel]
            for j in range(re, re + work.points):
                store(space, j, load(space, j) + complex(inverse, inverse))
        _invert_points(work, pair_index, pairs)
        scatter(pivots, start * channels, channels, rows, channels, space, 0)
        for pair in range(pairs):
            _to_branches(
                work, window, pair, series, 2 * times * (pair * total + start), 2 * times, rows, times
            )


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
    """Gamma(z) = [diag(1 / V) + scale Pi(z)]^-1, in place: Eqs. (3.25) and (3.40) of the paper.

    vertex: (2, P, rows, times) holds the noise of Pi in branch 0 and receives the greater and lesser
    Gamma. inverse_couplings: (C,), 0 for a hard core. origin_pivots: (rows, C) receives the pivots
    at z = 0, which have the signs of V as long as pairs do not condense.
    """
    if vertex.shape[0] != 2 or not 0 < vertex.shape[3] <= window.length // 2 + 1:
        raise ValueError("sum_ladder: vertex must have shape (2, pairs, rows, times)")
    channels = inverse_couplings.size
    if (
        pair_index.shape != (channels, channels)
        or vertex.shape[1] != pair_count(pair_index)
        or origin_pivots.shape != (vertex.shape[2], channels)
    ):
        raise ValueError("sum_ladder: the arrays differ in their channels or rows")
    for worker in prange(workers):
        _vertex_rows(
            vertex, scale, inverse_couplings, pair_index, window, origin_pivots, np.int64(worker), workers
        )


@kernel()
def step_rows(
    series: Complex, length: int, scale: float, old: Real, out: Real, worker: Worker, workers: int
) -> None:
    total, times = series.shape
    count = out.shape[1]
    spare = spare_room(length) + 2 * WIDTH
    space = scratch(2 * spare)
    roots = roots_of_unity(length)
    source = flat_input(series)
    previous = flat_input(old)
    target = flat_output(out)
    first, last = share((total + ROWS - 1) // ROWS, worker, workers)
    for start in range(first * ROWS, last * ROWS, ROWS):
        rows = min(ROWS, total - start)
        gather(source, 2 * times * start, 2 * times, rows, 2 * times, space, spare)
        from_times(space, roots, 0, times, spare)
        gather(previous, count * start, count, rows, count, space, spare)
        for j in range(count):
            store(space, j, load(space, j) * (scale / length) - load(space, spare + j))
        scatter(target, count * start, count, rows, count, space, 0)


@kernel(parallel=True)
def early_weights_step(
    series: Complex, length: int, scale: float, old: Real, out: Real, workers: int
) -> None:
    """Transform from times back to weights w, as a step from the old ones: out = scale w - old.

    series: (rows, times), the first times of the transforms of real functions on ``length`` points.
    old, out: (rows, count).
    """
    if (
        out.shape != old.shape
        or out.shape[0] != series.shape[0]
        or out.shape[1] > length
        or length % 2
        or not 0 < series.shape[1] <= length // 2 + 1
    ):
        raise ValueError("weights_step: old and out must have shape (rows, count), count <= length")
    for worker in prange(workers):
        step_rows(series, length, scale, old, out, np.int64(worker), workers)
