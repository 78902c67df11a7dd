"""A discrete Lehmann basis for bosonic functions that are real in imaginary time."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit

from ..arrays import Real


class LehmannBasis(NamedTuple):
    """Matrices that act on rows, for beta = 1. In frequency a row is n real, then n imaginary parts."""

    times: Real  #: (times,)
    frequencies: Real  #: (n,) ascending from 0
    to_frequency: Real  #: (times, 2 n)
    to_time: Real  #: (2 n, times)
    to_reversed_time: Real  #: (2 n, times) the values at 1 - tau
    to_trace: Real  #: (2 n,) sum_nu exp(i nu 0+) F(i nu), the value at tau = 1-


def basis_covering(cutoff: float) -> LehmannBasis:
    """A basis for spectra within |omega| / T < cutoff. Cutoffs double, so that few bases are built."""
    return _build(max(0, int(np.ceil(np.log2(cutoff)))))


def _in_time(times: Real, poles: Real) -> Real:
    """(poles, times) exp(-w tau) / (1 + exp(-w))"""
    distance = np.where(poles[:, None] > 0, times, 1 - times)
    return np.exp(-np.abs(poles)[:, None] * distance) * expit(np.abs(poles))[:, None]


def _in_frequency(frequencies: Real, poles: Real) -> Real:
    """(poles, 2 n) the transform of ``_in_time``"""
    values = np.tanh(poles / 2)[:, None] / (poles[:, None] - 1j * frequencies)
    return np.hstack([values.real, values.imag])


def _conversion(source: Real, target: Real) -> Real:
    """The smallest X with source @ X = target."""
    return np.ascontiguousarray(linalg.lstsq(source, target, cond=1e-16, lapack_driver="gelsy")[0])


@lru_cache(maxsize=None)
def _build(doublings: int) -> LehmannBasis:
    from pydlr import dlr

    cutoff = 2.0**doublings
    nodes = dlr(lamb=cutoff, eps=1e-15, nmax=256)
    poles, times = np.array(nodes.dlrrf), np.array(nodes.dlrit)
    # pydlr picks its Matsubara nodes at random and on both sides; real functions need only nu >= 0.
    candidates = 2 * np.pi * np.unique(np.r_[np.arange(32), np.round(np.geomspace(32, 32 + cutoff, 300))])
    emphasis = np.tile(1 + candidates / 10, 2)
    order = linalg.qr(_in_frequency(candidates, poles) * emphasis, mode="r", pivoting=True)[1]
    frequencies = candidates[np.union1d(order[: len(poles)] % len(candidates), [0])]
    in_time, in_frequency = _in_time(times, poles), _in_frequency(frequencies, poles)
    emphasis = np.tile(1 + frequencies / 10, 2)
    targets = np.hstack([in_time, _in_time(1 - times, poles), _in_time(np.ones(1), poles)])
    backward = emphasis[:, None] * _conversion(in_frequency * emphasis, targets)
    return LehmannBasis(
        times,
        frequencies,
        _conversion(in_time, in_frequency),
        backward[:, : len(times)].copy(),
        backward[:, len(times) : -1].copy(),
        backward[:, -1].copy(),
    )
