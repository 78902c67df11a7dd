"""The spectrum nearest to a measured one that is positive, in detailed balance, and of a given weight.

It is a least-squares problem on a simplex, solved by the accelerated gradient steps of Beck and Teboulle,
SIAM J. Imaging Sci. 2, 183 (2009). Each lane holds another spectrum.
"""

from typing import Any

import numpy as np
from numba import prange

from ._jit import ROWS, Real, Worker, kernel, scratch, share
from ._lanes import is_positive, load, multiply_parts, store, zero

#: Newton's steps for the level of the simplex end at this excess of weight.
_EXCESS = 1e-13
_MOST_STEPS = 60


@kernel(inner=True)
def _residuals(lines: Real, shares: Real, taps: Real, stride: int, measured: Real, out: Real) -> None:
    samples = len(measured) // 2
    for sample in range(samples):
        both = greater = zero(lines)
        first = (sample + 1) * stride - taps.size
        for line in range(max(first, 0), min(first + taps.size, shares.size)):
            value = load(lines, line) * taps[np.uint64(line - first)]
            both += value
            greater += value * shares[np.uint64(line)]
        store(out, sample, greater - load(measured, sample))
        store(out, samples + sample, both - greater - load(measured, samples + sample))


@kernel(inner=True)
def _descend(lines: Real, shares: Real, taps: Real, stride: int, samples: int, residuals: Real) -> None:
    """One gradient step, as long as is stable. The square of the broadening has the norm ``stride``."""
    for line in range(shares.size):
        greater = lesser = zero(lines)
        sample = line // stride
        for tap in range(taps.size - stride + line % stride, -1, -stride):
            greater += load(residuals, sample) * taps[np.uint64(tap)]
            lesser += load(residuals, samples + sample) * taps[np.uint64(tap)]
            sample += 1
        slope = lesser + (greater - lesser) * shares[np.uint64(line)]
        store(lines, line, load(lines, line) - slope * (1 / stride))


@kernel(inner=True)
def _simplex_level(lines: Real, count: int, room: Real) -> Any:
    """The amount to subtract from each line so that the positive rest adds up to 1. room[0] has a guess."""
    for _ in range(_MOST_STEPS):
        level = load(room, 0)
        total = above = zero(lines)
        for line in range(count):
            value = load(lines, line) - level
            kept = is_positive(value)
            above += kept
            total += multiply_parts(kept, value)
        store(room, 1, total)
        store(room, 2, above)
        worst = 0.0
        for lane in range(ROWS):
            excess = room[ROWS + lane] - 1
            room[lane] += excess / max(room[2 * ROWS + lane], 1.0)
            worst = max(worst, abs(excess))
        if worst < _EXCESS:
            break
    return load(room, 0)


@kernel()
def _fit_share(
    measured: Real, shares: Real, taps: Real, stride: int, steps: int, out: Real, worker: Worker, workers: int
) -> None:
    count = shares.size
    samples = measured.shape[1] // 2
    ahead = scratch(count)
    residuals = scratch(2 * samples)
    room = scratch(3)
    first, last = share(len(out), worker, workers)
    for batch in range(first, last):
        lines = out[batch]
        store(room, 0, zero(room))
        for line in range(count):
            store(lines, line, zero(room))
            store(ahead, line, zero(room))
        for step in range(steps):
            _residuals(ahead, shares, taps, stride, measured[batch], residuals)
            _descend(ahead, shares, taps, stride, samples, residuals)
            level = _simplex_level(ahead, count, room)
            momentum = step / (step + 3)
            for line in range(count):
                value = load(ahead, line) - level
                value = multiply_parts(is_positive(value), value)
                store(ahead, line, value + (value - load(lines, line)) * momentum)
                store(lines, line, value)


@kernel(parallel=True)
def fit_positive_lines(
    measured: Real, shares: Real, taps: Real, stride: int, steps: int, out: Real, workers: int
) -> None:
    """The w >= 0 with sum w = 1 that minimises |K f w - g|^2 + |K (1 - f) w - l|^2, after ``steps``.

    shares: (lines,), the f. K broadens: K[j, i] = taps[i + taps.size - (j + 1) stride], and each
    ``stride``-th of the taps add up to 1. measured: (batches, 2 samples, 16), first g and then l, with
    samples = (lines + taps.size - 1) // stride. out: (batches, lines, 16).
    """
    samples = (shares.size + taps.size - 1) // stride
    if measured.shape != (len(out), 2 * samples, ROWS) or out.shape[1:] != (shares.size, ROWS):
        raise ValueError(
            "fit_positive_lines: measured must have shape (batches, 2 samples, 16), and out (batches, "
            "lines, 16)"
        )
    for worker in prange(workers):
        _fit_share(measured, shares, taps, stride, steps, out, np.int64(worker), workers)
