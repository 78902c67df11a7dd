"""Points of a cut that no spectrum can explain. They are found from the data alone, before the fit."""

import numpy as np

from ..base.arrays import Flags, Index, Real
from ..base.numerics import FWHM_PER_SIGMA
from ..neutron.cut import Cut
from ..neutron.resolution import full_widths

#: The bulk of a cut lies between these quantiles of its intensities. The first stands for the background.
_BULK = (0.1, 0.9)
#: In error bars: how far an outlier lies from any possible spectrum.
_SIGNIFICANCE = 8.0
#: The width of the narrowest possible line, over the resolution that a cut states.
_NARROWEST = 0.5


def find_outliers(cut: Cut, kept: Flags, finest: float | None) -> Flags:
    """Flag the ``kept`` points that lie far below the background, or are spikes narrower than any line.

    ``finest`` is the lower bound of a fitted resolution, in the cut's unit.
    """
    found = np.zeros(len(cut), bool)
    if cut.error is None:
        return found
    background, top = np.quantile(cut.intensity[kept], _BULK)
    signal = cut.intensity - background
    is_far = np.abs(signal) > np.maximum(top - background, _SIGNIFICANCE * cut.error)
    found |= is_far & (signal < 0)
    place = np.unique(cut.Q.reshape(len(cut), -1), axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((cut.energy, place))
    is_next = place[order[1:]] == place[order[:-1]]
    widths = np.full(len(cut), finest or np.nan)
    if finest is None and cut.resolution is not None:
        widths = _NARROWEST * full_widths(cut.resolution, cut.energy)(cut.energy)
    is_spike = _is_spike(cut, signal, cut.error, widths, order) & is_next[1:] & is_next[:-1]
    found[order[1:-1]] |= is_far[order[1:-1]] & is_spike
    # What has spoilt a point has also spoilt a neighbour in energy that is as far out.
    in_order = found[order]
    found[order[1:]] |= is_far[order[1:]] & is_next & in_order[:-1]
    found[order[:-1]] |= is_far[order[:-1]] & is_next & in_order[1:]
    return found & kept


def _is_spike(cut: Cut, signal: Real, errors: Real, widths: Real, order: Index) -> Flags:
    """Flag each inner point of ``order`` that rises above its two neighbours more than a line could.

    Let the neighbours lie a below and b above the point in energy. For any sum of Gaussians of width sigma,
    the straight line through them passes above exp(-a b / 2 sigma^2) times the point's value.
    """
    below, own, above = order[:-2], order[1:-1], order[2:]
    a, b = cut.energy[own] - cut.energy[below], cut.energy[above] - cut.energy[own]
    share = np.divide(a, a + b, out=np.full(a.size, 0.5), where=a + b > 0)
    least = np.exp(-np.abs(a * b) * (FWHM_PER_SIGMA / widths[own]) ** 2 / 2)
    excess = least * signal[own] - (1 - share) * signal[below] - share * signal[above]
    noise = np.linalg.norm([least * errors[own], (1 - share) * errors[below], share * errors[above]], axis=0)
    return np.asarray(excess > _SIGNIFICANCE * noise)


def describe_outliers(cut: Cut, outliers: Flags, source: int) -> str:
    energies = cut.energy[outliers]
    return (
        f"{energies.size} points of data[{source}], at energies from {energies.min():.4g} to "
        f"{energies.max():.4g}, lie far below the background or are far narrower than the resolution. They "
        "were left out, and are listed in `outliers`"
    )
