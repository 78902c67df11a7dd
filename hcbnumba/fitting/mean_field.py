"""The term ``weiss`` of a fit: the whole model is one unit, which feels h - weiss <Sz> in place of h."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..interface.quantities import DENSITY
from ..methods.common import mean_field

#: Times T: how far the field may be from the self-consistent one.
_SETTLED = 0.02

#: From T and h (points,) to the rows of ``quantities`` (rows, points), with m in place of n. The last
#: argument says whether these are the states that count.
Evaluate = Callable[[Real, Real, bool], Real]


def in_mean_field(evaluate: Evaluate, T: Real, h: Real, weiss: float, guess: Real, needs_heat: bool) -> Real:
    """For h >= 0, from a ``guess`` of the moments. NaN where the units would order."""

    def sums(fields: Real) -> Real:
        return evaluate(T, fields[0], True)[None]

    def warmer_moments(fields: Real) -> Real:
        return evaluate(T * (1 + mean_field.WARMER), fields[0], False)[None, DENSITY]

    units = mean_field.Units(sums, warmer_moments if needs_heat else None, np.array([[weiss]]))
    return np.asarray(mean_field.in_mean_field(units, T, h, guess[None], _SETTLED, needs_heat).sums[0])
