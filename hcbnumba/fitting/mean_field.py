"""A mean field between the units of a model: each feels h - weiss <Sz> in place of h."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..interface.quantities import DENSITY, HEAT, SUSCEPTIBILITY

#: The field has settled once it would move by less than this times T. The moment is then corrected linearly.
_SETTLED, _MOST_ROUNDS = 0.02, 12
#: The relative step in T from which the slope of the moment is taken.
_WARMER = 0.01

#: From T and h (points,) to the rows of ``quantities`` (rows, points), with m in place of n.
Evaluate = Callable[[Real, Real, bool], Real]


def in_mean_field(evaluate: Evaluate, T: Real, h: Real, weiss: float, guess: Real, needs_heat: bool) -> Real:
    """For h >= 0, from a ``guess`` of the moments. NaN where the units would order.

    chi = chi_0 / (1 + weiss chi_0),    C = C_0 - weiss T (dm_0 / dT)^2 / (1 + weiss chi_0).
    """
    low, high = np.maximum(h - max(weiss, 0.0) / 2, 0.0), h - min(weiss, 0.0) / 2
    field = np.clip(h - weiss * guess, low, high) * (h > 0)
    for turn in range(_MOST_ROUNDS):
        sums = evaluate(T, field, True)
        stiffness = 1 + weiss * np.nan_to_num(sums[SUSCEPTIBILITY])
        excess = field + weiss * sums[DENSITY] - h
        step = np.nan_to_num(-excess / np.maximum(stiffness, 0.1))
        is_settled = np.abs(step) <= _SETTLED * T
        # A guess from other parameters has not followed their change, which C would then miss.
        if is_settled.all() and (turn or not needs_heat or not step.any()):
            break
        low, high = np.where(excess < 0, field, low), np.where(excess > 0, field, high)
        moved = np.where((low <= field + step) & (field + step <= high), field + step, (low + high) / 2)
        field = moved if turn < _MOST_ROUNDS - 1 else field
    if needs_heat and weiss:
        slope = (evaluate(T * (1 + _WARMER), field, False)[DENSITY] - sums[DENSITY]) / (_WARMER * T)
        sums[HEAT] -= weiss * T * slope**2 / stiffness
    sums[DENSITY] += step * np.nan_to_num(sums[SUSCEPTIBILITY])
    sums[SUSCEPTIBILITY] /= stiffness
    return np.where(is_settled & (stiffness > 0), sums, np.nan)
