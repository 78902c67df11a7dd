"""Thermodynamics from the high-temperature series, by a weighted mean of its Pade approximants."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hcbkernels import pade_sums

from ...base.arrays import Index, Real
from ...base.numerics import logistic
from ...interface.quantities import BULK_COUNT, DENSITY, ON_SITES, Estimate
from .series import Series

#: Approximants are useless if their degrees are further than this from those that fit the cold limit.
_MOST_SKEW = 2
#: The weight of the approximants that leave out the last term.
_OF_SHORTER = 0.15
#: The bisections that bracket the density before the final steps.
_HALVINGS = 6
_SECANTS = 5


class Sums(NamedTuple):
    """The series that the thermodynamics needs, for the free energy f = x sum_k q_k beta^k.

    Each field holds either the coefficients of its series, or its value at each point.
    """

    field: Real  #: df/dx / beta
    energy: Real  #: df/dbeta / x
    entropy: Real  #: (f - beta df/dbeta) / (x beta^2)
    heat: Real  #: d^2f/dbeta^2 / x
    mixed: Real  #: d^2f/dx dbeta
    stiffness: Real  #: d^2f/dn^2 / beta


#: The power of beta with which each of the ``Sums`` falls when cold, if C is proportional to T.
_FALLS_BY = (0, 0, 2, 3, 0, 0)


@lru_cache(maxsize=64)
def _approximants(terms: int, falls_by: int) -> tuple[Index, Real]:
    """The degrees and prior weights of the Pade approximants that fall about like T^falls_by when cold."""
    degrees = [
        (order - below, below)
        for order in range(max(terms - 2, 0), terms)
        for below in range(order + 1)
        if abs(2 * below - order - min(falls_by, order)) <= _MOST_SKEW
    ]
    return np.array(degrees), _OF_SHORTER ** (terms - 1 - np.sum(degrees, axis=1))


def resummed(coefficients: Real, beta: Real, falls_by: int = 0) -> Estimate:
    """The sums of series (terms, points) in beta, and the scatter of their approximants."""
    if not len(coefficients):
        return Estimate(*np.zeros((2, beta.size)))
    degrees, priors = _approximants(len(coefficients), falls_by)
    terms = np.ascontiguousarray(coefficients.T * np.vander(beta, len(coefficients), increasing=True))
    values, weights = np.empty((2, beta.size, len(degrees)))
    pade_sums(terms, degrees, values, weights)
    weights = priors * weights
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * values).sum(axis=1)
    return Estimate(mean, np.sqrt((weights * (values - mean[:, None]) ** 2).sum(axis=1)))


def _in_x(coefficients: Real, x: Real) -> Real:
    return np.tensordot(coefficients, chebyshev.chebvander(8 * x - 1, len(coefficients) - 1), (0, 1))


def _logit_of_density(q: Real, beta: Real, h: Real) -> Real:
    """Solve ln(n / (1 - n)) = (1 - 2 n) df/dx - h / T. The result is NaN if no root has n <= 1/2."""
    by_x = chebyshev.chebder(q, scl=8)

    def excess(logit: Real) -> Real:
        x = logistic(logit) * logistic(-logit)
        field = resummed(_in_x(q, x) + x * _in_x(by_x, x), beta).values
        return logit + beta * (h + np.tanh(logit / 2) * field)

    # The first term is the mean field, and the second the square of the kinetic energy.
    reach = 2 * np.abs(q[:, 0]).sum() + 8 * np.sqrt(np.abs(q[:, 1:2]).sum())
    low, high = -beta * (h + reach), np.minimum(-beta * (h - reach), 0.0)
    at_low, at_high = excess(low), excess(high)
    has_root = (at_low < 0) & (at_high >= 0)
    for step in range(_HALVINGS + _SECANTS + 1):
        share = 0.5 if step < _HALVINGS else np.nan_to_num(at_low / (at_low - at_high), nan=0.5)
        middle = low + share * (high - low)
        at_middle = excess(middle)
        low, at_low, high, at_high = np.where(
            at_middle < 0, [middle, at_middle, high, at_high], [low, at_low, middle, at_middle]
        )
    return np.where(h == 0, 0.0, np.where(has_root, middle, np.nan))


def _quantities(sums: Sums, logit: Real, beta: Real, h: Real) -> Real:
    """The bulk rows of ``quantities``."""
    n = logistic(logit)
    x = n * (1 - n)
    response = x / (1 - x * beta * sums.stiffness)
    cost = h + np.tanh(logit / 2) * sums.mixed
    entropy = -n * logit - np.log1p(-n) + x * beta**2 * sums.entropy
    heat = beta**2 * (x * sums.heat + cost**2 * response)
    return np.array([n, h * n - x * sums.energy, entropy, heat, beta * response])


@np.errstate(all="ignore")
def from_series(series: Series, order: int, T: Real, h: Real) -> Estimate:
    """The thermodynamics at h >= 0, with the scatter of the approximants of this order as uncertainty."""
    beta = 1 / T
    polynomials = series.free_energy[:, :order]
    logit = _logit_of_density(polynomials, beta, h)
    x = np.nan_to_num(logistic(logit) * logistic(-logit))
    polarisation = -np.tanh(logit / 2)
    q, slope, curvature = (_in_x(chebyshev.chebder(polynomials, m, scl=8), x) for m in range(3))
    by_x = q + x * slope
    k = np.arange(1, order + 1)[:, None]
    each = Sums(
        field=by_x,
        energy=k * q,
        entropy=((1 - k) * q)[1:],
        heat=(k * (k - 1) * q)[1:],
        mixed=k * by_x,
        stiffness=(1 - 4 * x) * (2 * slope + x * curvature) - 2 * by_x,
    )
    sums, scatter = np.swapaxes(
        [resummed(own, beta, fall) for own, fall in zip(each, _FALLS_BY, strict=True)], 0, 1
    )

    values, widths = np.zeros((2, BULK_COUNT + series.class_of.size, T.size))
    values[:BULK_COUNT] = bulk = _quantities(Sums(*sums), logit, beta, h)
    shift = polarisation * beta * scatter[0] / (1 - x * beta * sums[-1])
    changed = [_quantities(Sums(*sums), logit - shift, beta, h)]
    changed += [
        _quantities(Sums(*(sums + one[:, None] * scatter)), logit, beta, h) for one in np.eye(len(sums))[1:]
    ]
    widths[:BULK_COUNT] = np.linalg.norm(changed - bulk, axis=0)

    excess = np.array([resummed(own[:order], beta) for own in _in_x(series.excess, x)])
    excess = (excess * x * polarisation * beta)[series.class_of]
    values[ON_SITES] = bulk[DENSITY] + excess[:, 0] - excess[:, 0].mean(axis=0)
    widths[ON_SITES] = np.hypot(widths[DENSITY], excess[:, 1])
    return Estimate(values, widths)
