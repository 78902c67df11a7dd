"""Passes over long vectors for Anderson mixing, in fixed chunks so that sums have one order."""

import numpy as np
from numba import prange

from ._jit import Real, Worker, kernel, share
from .frequency import weighted_sum

_CHUNK = 4096


@kernel()
def _overlap_chunks(history: Real, vector: Real, partial: Real, worker: Worker, workers: int) -> None:
    first, last = share(partial.shape[0], worker, workers)
    for chunk in range(first, last):
        start, stop = chunk * _CHUNK, min((chunk + 1) * _CHUNK, vector.size)
        for row in range(history.shape[0]):
            partial[chunk, row] = weighted_sum(history[row, start:stop], vector[start:stop])


@kernel(parallel=True)
def overlaps(history: Real, vector: Real, out: Real, workers: int) -> None:
    """out (depth,) = history (depth, n) @ vector (n,)."""
    if history.shape != (out.size, vector.size):
        raise ValueError("overlaps: history must have shape (depth, n)")
    partial = np.empty(((vector.size + _CHUNK - 1) // _CHUNK, out.size))
    for worker in prange(workers):
        _overlap_chunks(history, vector, partial, np.int64(worker), workers)
    for row in range(out.size):
        total = 0.0
        for chunk in range(partial.shape[0]):
            total += partial[chunk, row]
        out[row] = total


@kernel()
def _combine_chunks(history: Real, factors: Real, out: Real, worker: Worker, workers: int) -> None:
    first, last = share((out.size + _CHUNK - 1) // _CHUNK, worker, workers)
    for start in range(first * _CHUNK, last * _CHUNK, _CHUNK):
        target = out[start : start + _CHUNK]
        target.fill(0.0)
        for row in range(factors.size):
            source, factor = history[row, start:], factors[row]
            for j in range(target.size):
                target[j] += factor * source[j]


@kernel(parallel=True)
def combine(history: Real, factors: Real, out: Real, workers: int) -> None:
    """out (n,) = factors (depth,) @ history (depth, n)."""
    if history.shape != (factors.size, out.size):
        raise ValueError("combine: history must have shape (depth, n)")
    for worker in prange(workers):
        _combine_chunks(history, factors, out, np.int64(worker), workers)
