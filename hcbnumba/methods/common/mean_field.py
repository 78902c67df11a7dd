"""A mean field between units that are solved one by one.

Unit u feels the field h - sum_v couplings[u, v] m_v. Let s = dm_0 / dT in a fixed field, and let chi_0 be the
diagonal matrix of the units' own susceptibilities. Then

    chi = chi_0 (1 + couplings chi_0)^-1 1,    C = C_0 - T s (1 + couplings chi_0)^-1 couplings s.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real
from ...interface.quantities import DENSITY, ENERGY, ENTROPY, HEAT, SUSCEPTIBILITY

#: The relative step in T from which the slope of the moment is taken.
WARMER = 0.01
_MOST_ROUNDS = 12
#: Newton's steps take the units to be at least this stiff.
_SOFTEST = 0.1


class Units(NamedTuple):
    """The units and their couplings. Both functions take the field of each unit, as (units, points)."""

    #: Gives the rows of ``quantities`` (units, rows, points), with m in place of n.
    sums: Callable[[Real], Real]
    #: Gives m (units, points) at (1 + WARMER) T. If it is None, E, S and C get no correction.
    warmer_moments: Callable[[Real], Real] | None
    couplings: Real  #: (units, units)


class MeanField(NamedTuple):
    """The self-consistent solution, for each unit and point."""

    sums: Real  #: (units, rows, points) with m for n, and NaN where the units would order
    fields: Real  #: (units, points), self-consistent. E is that of a unit in this field.
    solved_in: Real  #: (units, points) the nearby fields in which the units were solved
    stiffness: Real  #: (points,) the lowest eigenvalue of 1 + couplings chi_0


def _solved(matrices: Real, vectors: Real) -> Real:
    """Solve the linear systems (points, units, units) for the right-hand sides (units, points)."""
    return np.linalg.solve(matrices, vectors.T[..., None])[..., 0].T


def in_mean_field(units: Units, T: Real, h: Real, guess: Real, settled: float, is_smooth: bool) -> MeanField:
    """Solve the mean-field equations for h >= 0, from a ``guess`` (units, points) of the moments.

    A field has converged once its next change is below ``settled`` times T. The rest of that change is then
    applied to m, E and S to first order. With ``is_smooth`` every field is updated at least once, so that C
    is smooth in the couplings too.
    """
    couplings = units.couplings
    identity = np.eye(len(couplings))
    low = np.maximum(h - np.maximum(couplings, 0.0).sum(axis=1, keepdims=True) / 2, 0.0)
    high = h - np.minimum(couplings, 0.0).sum(axis=1, keepdims=True) / 2
    fields = np.clip(h - couplings @ guess, low, high) * (h > 0)
    for turn in range(_MOST_ROUNDS):
        sums = units.sums(fields)
        bare = np.nan_to_num(sums[:, SUSCEPTIBILITY])
        response = identity + couplings * bare.T[:, None]
        stiffness = np.linalg.eigvals(response).real.min(axis=1)
        excess = fields + couplings @ sums[:, DENSITY] - h
        stiffened = response + np.maximum(_SOFTEST - stiffness, 0.0)[:, None, None] * identity
        steps = -_solved(stiffened, np.nan_to_num(excess))
        is_settled = (np.abs(steps) <= settled * T).all(axis=0)
        if turn == _MOST_ROUNDS - 1 or (is_settled.all() and (turn or not is_smooth or not steps.any())):
            break
        low, high = np.where(excess < 0, fields, low), np.where(excess > 0, fields, high)
        moved = fields + steps
        moved = np.where((low <= moved) & (moved <= high), moved, (low + high) / 2)
        fields = moved if is_smooth else np.where(is_settled, fields, moved)

    is_stable = is_settled & (stiffness > 0)
    response[~is_stable] = identity
    if units.warmer_moments is not None and couplings.any():
        slopes = (units.warmer_moments(fields) - sums[:, DENSITY]) / (WARMER * T)
        sums[:, HEAT] -= T * slopes * _solved(response, couplings @ slopes)
        sums[:, ENTROPY] += steps * slopes
        sums[:, ENERGY] += steps * (0.5 - sums[:, DENSITY] + T * slopes)
    sums[:, DENSITY] += steps * bare
    sums[:, SUSCEPTIBILITY] *= _solved(response, np.ones_like(fields))
    return MeanField(np.where(is_stable, sums, np.nan), fields + steps, fields, stiffness)
