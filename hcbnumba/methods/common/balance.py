"""Spectra that are positive, in detailed balance and true to their sum rule by construction.

Such a spectrum is a list of lines with weights w >= 0, which add up to the correlation at equal times. A
Fermi function divides each line between creation and removal. The weights are fitted to the measured spectra
at their resolution, so they cannot follow the noise and the ringing that break these laws.
"""

import numpy as np

from hcbkernels import STATES, fit_positive_lines

from ...base.arrays import Real
from ...base.numerics import FWHM_PER_SIGMA, logistic
from ...base.threads import run
from ...interface.line_spectra import Transverse

#: The lines in each standard deviation of the resolution. A sharp line between two of them is 0.5 % off.
_LINES_PER_SIGMA = 5
#: The Gaussian is followed for this many standard deviations.
_REACH = 4
#: The steps of the fit. A fixed number keeps it continuous in the couplings, and a sharp line needs the most.
_STEPS = 320
#: The distance that those steps and the spacing leave for a sharp line.
FIT_ERROR = 0.012


def _created_shares(energies: Real, T: float) -> Real:
    return logistic(energies / T) if T else (1 + np.sign(energies)) / 2


def in_detailed_balance(energies: Real, weights: Real, T: float) -> Transverse:
    """Divide the ``weights`` (m, energies) between creation and removal."""
    created = _created_shares(energies, T)
    removed = _created_shares(-energies, T)
    return Transverse(energies, weights * created, weights * removed)


def balanced(measured: Transverse, T: float, resolution: float) -> Transverse:
    """Fit positive lines to the measured spectra.

    The lines lie on multiples of one spacing, so those at k and -k are mirror images.
    """
    from scipy import sparse

    sigma = resolution / FWHM_PER_SIGMA
    first = int(np.floor(measured.energies.min() / sigma))
    last = int(np.ceil(measured.energies.max() / sigma))
    energies = sigma * np.arange(first * _LINES_PER_SIGMA, last * _LINES_PER_SIGMA + 1) / _LINES_PER_SIGMA
    shares = _created_shares(energies, T)

    # Both sides are compared at the multiples of sigma, from ``first - _REACH`` on.
    samples = last - first + 2 * _REACH + 1
    near = np.round(measured.energies / sigma).astype(int)[:, None] + np.arange(-_REACH, _REACH + 1)
    heights = _gaussian(near - measured.energies[:, None] / sigma)
    broadening = sparse.csr_array(
        (heights.ravel(), near.ravel() - first + _REACH, np.arange(len(near) + 1) * near.shape[1]),
        (len(near), samples),
    )
    totals = (measured.greater + measured.lesser).sum(axis=1, keepdims=True)
    seen = np.hstack([measured.greater @ broadening, measured.lesser @ broadening])
    seen = np.divide(seen, totals, out=np.zeros_like(seen), where=totals > 0)

    padded = np.pad(seen, [(0, -len(seen) % STATES), (0, 0)], mode="edge")
    batches = np.ascontiguousarray(padded.reshape(-1, STATES, 2 * samples).swapaxes(1, 2))
    reach = _REACH * _LINES_PER_SIGMA
    taps = np.pad(_gaussian(np.arange(-reach, reach + 1) / _LINES_PER_SIGMA), (0, _LINES_PER_SIGMA - 1))
    weights = np.empty((len(batches), energies.size, STATES))
    run(fit_positive_lines, batches, shares, taps, _LINES_PER_SIGMA, _STEPS, weights)
    weights = weights.swapaxes(1, 2).reshape(-1, energies.size)[: len(seen)] * np.maximum(totals, 0.0)
    return in_detailed_balance(energies, weights, T)


def _gaussian(x: Real) -> Real:
    return np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi)
