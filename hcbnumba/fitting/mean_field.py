"""The fit's term ``weiss``: a mean field, which changes the field of every spin to h - weiss <Sz>."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..interface.quantities import DENSITY
from ..methods.common import mean_field

#: How far the field may be from the self-consistent one, in units of T.
_SETTLED = 0.02

#: A function from T and h (points,) to the rows of ``quantities`` (rows, points), with m in place of n.
#: Its last argument is false for the auxiliary points that only give a slope.
Evaluate = Callable[[Real, Real, bool], Real]


def in_mean_field(evaluate: Evaluate, T: Real, h: Real, weiss: float, guess: Real, needs_heat: bool) -> Real:
    """The thermodynamics in the self-consistent mean field, starting from a ``guess`` of the moments.

    The fields h must not be negative. Values are NaN where the mean field would order the model.
    """

    def sums(fields: Real) -> Real:
        return evaluate(T, fields[0], True)[None]

    def warmer_moments(fields: Real) -> Real:
        return evaluate(T * (1 + mean_field.WARMER), fields[0], False)[None, DENSITY]

    units = mean_field.Units(sums, warmer_moments if needs_heat else None, np.array([[weiss]]))
    return np.asarray(mean_field.in_mean_field(units, T, h, guess[None], _SETTLED, needs_heat).sums[0])
