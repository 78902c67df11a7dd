"""Passes over long vectors for Anderson mixing, in fixed chunks so that sums have one order."""

import numpy as np
from numba import prange

from ._jit import Real, Worker, kernel, share
from .frequency import weighted_sum

_CHUNK = 4096


@kernel()
def _advance_chunks(
    state: Real,
    residuals: Real,
    newest: int,
    damping: float,
    target: Real,
    partial: Real,
    worker: Worker,
    workers: int,
) -> None:
    first, last = share(partial.shape[0], worker, workers)
    for chunk in range(first, last):
        start, stop = chunk * _CHUNK, min((chunk + 1) * _CHUNK, state.size)
        old = state[start:stop]
        step = residuals[newest, start:stop]
        new = target[start:stop]
        for j in range(new.size):
            new[j] = old[j] + damping * step[j]
        for row in range(residuals.shape[0]):
            partial[chunk, row] = weighted_sum(residuals[row, start:stop], step)
        partial[chunk, -1] = weighted_sum(new, new)


@kernel(parallel=True)
def advance(
    state: Real, residuals: Real, newest: int, damping: float, target: Real, sums: Real, workers: int
) -> None:
    """target = state + damping r for r = residuals[newest], and the overlaps that mixing needs.

    state, target: (n,). residuals: (depth, n), which may be float32. sums: (depth + 1,) receives
    residuals @ r, then target @ target.
    """
    if (
        residuals.shape != (sums.size - 1, state.size)
        or target.size != state.size
        or not 0 <= newest < len(residuals)
    ):
        raise ValueError("advance: residuals must have shape (depth, n) and sums (depth + 1,)")
    partial = np.empty(((state.size + _CHUNK - 1) // _CHUNK, sums.size))
    for worker in prange(workers):
        _advance_chunks(state, residuals, newest, damping, target, partial, np.int64(worker), workers)
    _add_rows(partial, sums)


@kernel()
def _add_rows(partial: Real, out: Real) -> None:
    for column in range(out.size):
        out[column] = 0.0
        for row in range(partial.shape[0]):
            out[column] += partial[row, column]


@kernel()
def _combine_chunks(history: Real, factors: Real, out: Real, worker: Worker, workers: int) -> None:
    first, last = share((out.size + _CHUNK - 1) // _CHUNK, worker, workers)
    for start in range(first * _CHUNK, last * _CHUNK, _CHUNK):
        target = out[start : start + _CHUNK]
        for j in range(target.size):
            target[j] = 0.0
        for row in range(factors.size):
            source = history[row, start:]
            factor = factors[row]
            for j in range(target.size):
                target[j] += factor * source[j]


@kernel(parallel=True)
def combine(history: Real, factors: Real, out: Real, workers: int) -> None:
    """out (n,) = factors (depth,) @ history (depth, n)."""
    if history.shape != (factors.size, out.size):
        raise ValueError("combine: history must have shape (depth, n)")
    for worker in prange(workers):
        _combine_chunks(history, factors, out, np.int64(worker), workers)
