"""A discrete Lehmann basis for bosonic functions that are real in imaginary time.

It is that of Kaye, Chen and Parcollet, Phys. Rev. B 105, 235115 (2022).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real
from ...base.numerics import logistic

#: A self-energy may hold only components that the basis resolves with digits to spare. The others come
#: back from an iteration many times larger, and lead it to false solutions or to none.
_SMOOTH = 1e-9


class LehmannBasis(NamedTuple):
    """Matrices that convert rows between time and frequency, for beta = 1.

    In frequency, a row holds n real parts and then n imaginary parts.
    """

    doublings: int  #: log2 of the cutoff, which names the basis
    poles: Real
    times: Real  #: (times,)
    frequencies: Real  #: (n,) ascending from 0
    to_frequency: Real  #: (times, 2 n)
    to_smooth_frequency: Real  #: (times, 2 n) the same, without the worst-conditioned components
    to_time: Real  #: (2 n, times)
    #: (2 n, 4 ceil(times / 2)) the values at the even and the odd tau, then likewise at 1 - tau
    to_paired_times: Real
    to_trace: Real  #: (2 n,) sum_nu exp(i nu 0+) F(i nu), the value at tau = 1-


def basis_covering(cutoff: float) -> LehmannBasis:
    """A basis for spectra within |omega| / T < cutoff. Cutoffs double, so that few bases are built."""
    return _build(max(0, int(np.ceil(np.log2(cutoff)))))


@cache
def resampling(old: int, new: int) -> Real:
    """The matrix (2 n_old, 2 n_new) between the frequencies of two bases, each given by its doublings."""
    source = _build(old)
    target = _build(new)
    fit = _conversion(_in_frequency(source.frequencies, source.poles), _in_time(target.times, source.poles))
    return fit @ target.to_smooth_frequency


def _in_time(times: Real, poles: Real) -> Real:
    """The basis functions exp(-w tau) / (1 + exp(-w)), with the shape (poles, times)."""
    distance = np.where(poles[:, None] > 0, times, 1 - times)
    return np.exp(-np.abs(poles)[:, None] * distance) * logistic(np.abs(poles))[:, None]


def _in_frequency(frequencies: Real, poles: Real) -> Real:
    """The Fourier transforms of ``_in_time``, with the shape (poles, 2 n)."""
    values = np.tanh(poles / 2)[:, None] / (poles[:, None] - 1j * frequencies)
    return np.hstack([values.real, values.imag])


def _conversion(source: Real, target: Real) -> Real:
    """The smallest X with source @ X = target."""
    from scipy import linalg

    return np.ascontiguousarray(linalg.lstsq(source, target, cond=1e-16, lapack_driver="gelsy")[0])


@cache
def _build(doublings: int) -> LehmannBasis:
    from pydlr import dlr
    from scipy import linalg

    cutoff = 2.0**doublings
    nodes = dlr(lamb=cutoff, eps=1e-15, nmax=256)
    poles = np.array(nodes.get_dlr_frequencies())
    times = np.array(nodes.get_tau_over_beta())
    # Real functions need only nu >= 0. Fitting at these amplifies errors a third as much as at pivoted nodes.
    spaced = np.geomspace(8, 4 * cutoff + 16, int(8 * np.log(cutoff / 2 + 2)) + 1)
    frequencies = 2 * np.pi * np.unique(np.r_[np.arange(8), np.round(spaced)])
    in_time = _in_time(times, poles)
    in_frequency = _in_frequency(frequencies, poles)
    emphasis = np.tile(1 + frequencies / 10, 2)
    targets = np.hstack([in_time, _in_time(1 - times, poles), _in_time(np.ones(1), poles)])
    backward = emphasis[:, None] * _conversion(in_frequency * emphasis, targets)
    paired = np.zeros((len(backward), 2, len(times) + len(times) % 2))
    paired[..., : len(times)] = backward[:, :-1].reshape(len(backward), 2, -1)
    return LehmannBasis(
        doublings,
        poles,
        times,
        frequencies,
        _conversion(in_time, in_frequency),
        np.ascontiguousarray(linalg.lstsq(in_time, in_frequency, cond=_SMOOTH)[0]),
        backward[:, : len(times)].copy(),
        paired.reshape(len(backward), 2, -1, 2).swapaxes(2, 3).reshape(len(backward), -1).copy(),
        backward[:, -1].copy(),
    )
