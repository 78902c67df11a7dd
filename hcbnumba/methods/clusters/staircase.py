"""The smooth magnetisation curve behind the steps of a cold torus.

It passes through the middle of each step, as in Bonner and Fisher, Phys. Rev. 135, A640 (1964), and through
both ends of a plateau. Steps are listed by ascending moment, and the last one is saturation.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Index, Real
from ...base.numerics import smooth_step

#: A step begins to count as a plateau, and counts in full, at these multiples of its neighbours' widths.
_PLATEAU_RATIOS = (1.4, 2.0)
#: The same for the step without a moment, against the next. In a critical chain the two are equally wide.
_GAP_RATIOS_OF_CHAINS = (1.6, 2.8)
#: In an ordered antiferromagnet it is twice as wide.
_GAP_RATIOS = (3.0, 4.5)
#: A narrower step than this, in largest couplings, is a jump.
_NO_WIDTH = 1e-5


def step_fields(free_energies: Real) -> Real:
    """The fields (..., steps - 1) between the steps, from free energies (..., sectors) by number of magnons.

    A sector that lies above the convex hull is never the lowest, and its step has no width.
    """
    ascending = free_energies[..., ::-1]
    first, last = np.indices((ascending.shape[-1] - 1,) * 2)
    slopes = (ascending[..., last + 1] - ascending[..., first]) / np.maximum(last + 1 - first, 1)
    # The slope of the hull at j is the largest over i <= j of the least over k >= j of that from i to k + 1.
    least = np.minimum.accumulate(slopes[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum(np.where(first <= last, least, -np.inf).max(axis=-2), 0.0)


def _between(ratios: Real, bounds: tuple[float, float]) -> Real:
    return smooth_step((ratios - bounds[0]) / (bounds[1] - bounds[0]))


def gap_share(fields: Real, dim: int) -> float:
    """From 0 to 1, how sure it is that the step with m = 0 is a true gap, from the first two steps."""
    ratio = 2 * fields[0] / (fields[1] - fields[0] + _NO_WIDTH)
    return float(_between(ratio, _GAP_RATIOS_OF_CHAINS if dim == 1 else _GAP_RATIOS))


def plateau_shares(fields: Real) -> Real:
    """From 0 to 1, how sure it is that each step between the first and the last is a true plateau."""
    widths = np.diff(fields)
    count = widths.shape[-1]
    padded = np.pad(widths, [(0, 0)] * (widths.ndim - 1) + [(2, 2)], "reflect")
    # Where magnons bind in pairs, every other step is missing.
    below = np.maximum(padded[..., :count], padded[..., 1 : count + 1])
    above = np.maximum(padded[..., 3 : count + 3], padded[..., 4:])
    return _between(widths / ((below + above) / 2 + _NO_WIDTH), _PLATEAU_RATIOS)


class Curve(NamedTuple):
    """The smoothed magnetisation curve. Each field has one value for each point."""

    density: Real
    susceptibility: Real
    on_plateau: Real  #: the chance that the torus is on a plateau, saturation included
    on_step: Real  #: the chance that it is on any other step that is wider than T


def smooth_curve(spins: int, free_energies: Real, plateaus: Real, T: Real, index: Index, h: Real) -> Curve:
    """The smooth curve at T[index] and h >= 0.

    free_energies: (temperatures, sectors up to half filling) at h = 0.
    plateaus: (steps - 1,) how far each step below saturation is a plateau at T = 0, from 0 to 1.
    """
    fields = step_fields(free_energies)
    shares = np.tile(plateaus, (T.size, 1))
    shares[:, 1:] = np.minimum(shares[:, 1:], plateau_shares(fields))  # a plateau melts
    starts = np.c_[np.zeros(T.size) if spins % 2 else -fields[:, 0], fields[:, :-1]]
    middles = (starts + fields) / 2
    flat = shares * (fields - starts) / 2
    # The moment rises by one spin from each step to the next, and from h = 0 to the first by a half or none.
    # Where a gap is in doubt, the share that it does not have rises from h = 0.
    flat[:, 0] = 0.0
    rise_from = np.c_[np.zeros(T.size), fields[:, 0], middles + flat][index]
    rise_to = np.c_[middles - flat, fields[:, -1]]
    rise_to = np.c_[rise_to[:, :2], rise_to[:, 1:]][index]
    rises = np.r_[spins % 2 / 2, plateaus[0], 1 - plateaus[0], np.ones(fields.shape[1] - 1)] / spins
    lengths = np.maximum(rise_to - rise_from, _NO_WIDTH)
    progress = (h[:, None] - rise_from) / lengths
    moment = np.clip(progress, 0.0, 1.0) @ rises
    slope = ((progress >= 0) & (progress < 1)) / lengths @ rises

    magnons = np.arange(free_energies.shape[1])
    exponents = -(free_energies[index] + h[:, None] * magnons) / T[index, None]
    chances = np.exp(exponents - exponents.max(axis=1, keepdims=True))[:, ::-1]
    chances /= chances.sum(axis=1, keepdims=True)
    whole_plateaus = np.c_[shares**4, np.ones(T.size)]
    steps = (1 - whole_plateaus) * np.c_[smooth_step((fields - starts) / T[:, None]), np.zeros(T.size)]
    return Curve(
        0.5 - moment, slope, *((chances * kind[index]).sum(axis=1) for kind in (whole_plateaus, steps))
    )
