"""A smooth curve through noisy values and slopes, which stays sharp where the data demand it.

It is a spline with a penalty on its fourth differences (Eilers and Marx, Stat. Sci. 11, 89 (1996)). The
expected size of those differences is learnt from the data, and may vary along the curve. A phase transition
therefore keeps its peak.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Real

_DEGREE = 5
#: A cubic then costs no penalty, so the slope C is not flattened at its maximum.
_PENALISED_DIFFERENCE = 4
#: The expected size of those differences is a mean over this many knots to either side.
_NEIGHBOURS = 3.0
#: The weight of the whole curve in that mean.
_COMMON_SHARE = 0.02
#: That size is multiplied by this factor, which costs a little noise and avoids a bias.
_CAUTION = 2.0
_ROUNDS = 12


class Spline(NamedTuple):
    """A B-spline basis on the knots 0, 1, ..., ``last``."""

    last: int

    def basis(self, x: Real, derivative: int = 0) -> Real:
        """The basis functions or their derivatives at x, with the shape (points, coefficients)."""
        from scipy.interpolate import BSpline

        knots = np.arange(-_DEGREE, self.last + _DEGREE + 1.0)
        return np.asarray(BSpline(knots, np.eye(self.last + _DEGREE), _DEGREE)(x, derivative))


class Smoothed(NamedTuple):
    coefficients: Real
    covariance: Real
    influence: Real  #: (coefficients, data): the change with each datum, for one of its standard deviations

    def __call__(self, rows: Real) -> tuple[Real, Real]:
        """Values and variances of the linear combinations (n, coefficients)."""
        return rows @ self.coefficients, np.maximum(((rows @ self.covariance) * rows).sum(axis=1), 0.0)


def smooth(rows: Real, values: Real, deviations: Real) -> Smoothed:
    """Fit the spline's coefficients to the data ``values`` = rows @ coefficients +- ``deviations``."""
    from scipy.linalg import solve_triangular

    design, target = rows / deviations[:, None], values / deviations
    count = rows.shape[1]
    differences = np.diff(np.eye(count), _PENALISED_DIFFERENCE, axis=0)
    distance = np.subtract.outer(*[np.arange(len(differences))] * 2)
    nearby = np.exp(-0.5 * (distance / _NEIGHBOURS) ** 2)
    nearby = (1 - _COMMON_SHARE) * nearby / nearby.sum(axis=1, keepdims=True) + _COMMON_SHARE / len(nearby)
    least = (1e-3 * np.median(deviations)) ** 2 * 1e-3
    expected = np.full(len(differences), max(1e-3 * np.abs(values).max(), deviations.min()) ** 2)
    for _ in range(_ROUNDS):
        # By QR, since exact data have weights whose squares would swamp the rest.
        orthogonal, triangle = np.linalg.qr(np.vstack([design, differences / np.sqrt(expected)[:, None]]))
        root = solve_triangular(triangle, np.eye(count))
        influence = root @ orthogonal[: len(design)].T
        coefficients = influence @ target
        # MacKay's rule: the squares that are found, over the share of them that the data have determined.
        determined = np.maximum(1 - (orthogonal[len(design) :] ** 2).sum(axis=1), 1e-6)
        expected = _CAUTION * (nearby @ (differences @ coefficients) ** 2) / (nearby @ determined) + least
    # Neighbouring runs are independent, so their scatter shows errors that each has missed.
    freedom = max(len(design) - (orthogonal[: len(design)] ** 2).sum(), 1.0)
    scatter = max(((design @ coefficients - target) ** 2).sum() / (freedom + np.sqrt(2 * freedom)), 1.0)
    return Smoothed(coefficients, scatter * root @ root.T, scatter**0.5 * influence)
