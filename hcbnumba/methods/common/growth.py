"""Raising the size or the order of a method until ``tol`` is met, with results that stay smooth."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...base.arrays import Index, Real
from ...base.numerics import smooth_step
from ...interface.point import Point, Request
from ...interface.quantities import (
    BULK,
    DENSITY,
    DERIVATIVES,
    JUDGED,
    ON_SITES,
    Estimate,
    aims,
    scales,
    unit_factors,
)

#: The next level is mixed in from this fraction of ``tol`` on.
_BLEND_FROM = 0.5
#: Smaller values are zero for every purpose, and their relative uncertainty says nothing.
NEGLIGIBLE = 1e-9
_NOTHING_KNOWN = 1e30
#: A value that is uncertain by its own size says nothing, unless that is below this fraction of its aim.
_TINY = 0.02
#: An uncertainty below this, for a largest coupling of 1, is informative even about a value near zero.
_TELLING_WIDTH = 0.25
#: The round-off of the sums. The real error is the uncertainty.
NUMERICAL_ERROR = 1e-6


class Finished(NamedTuple):
    points: Index
    estimate: Estimate  #: with the density of each site in its last rows
    relative: Real  #: the relative uncertainties
    spins: int  #: of the largest torus or cluster


class Level(NamedTuple):
    """The estimate of one size or order, at those points that still need it."""

    estimate: Estimate
    relative: Real  #: (rows, points): what is compared with ``tol``
    spins: int


def relative_uncertainties(estimate: Estimate, T: Real) -> Real:
    """The uncertainties (rows, points) relative to the size of each quantity."""
    return estimate.uncertainties / (scales(estimate.values, T) + NEGLIGIBLE)


def blend(
    routes: list[Estimate], T: Real, relative_of: Callable[[Estimate, Real], Real] = relative_uncertainties
) -> Estimate:
    """The mean of several estimates, weighted by how certain they are.

    All quantities of a point share one weight, so that they remain each other's derivatives.
    """
    known = [np.isfinite(values + uncertainties).all(axis=0) for values, uncertainties in routes]
    relatives = np.array([np.linalg.norm(relative_of(route, T)[JUDGED], axis=0) for route in routes])
    relatives = np.where(known, np.minimum(relatives, _NOTHING_KNOWN), np.inf)
    weights = (relatives.min(axis=0) / relatives) ** 3
    weights = (weights / weights.sum(axis=0))[:, None]
    values, uncertainties = (
        np.where(np.array(known)[:, None], arrays, 0.0) for arrays in zip(*routes, strict=True)
    )
    mean = (weights * values).sum(axis=0)
    return Estimate(
        mean,
        np.hypot(
            (weights * uncertainties).sum(axis=0), np.sqrt((weights**2 * (values - mean) ** 2).sum(axis=0))
        ),
    )


def grow(
    at_level: Callable[[int, Index], Level], levels: range, rows: int, T: Real, h: Real, tol: float
) -> Iterator[Finished]:
    """Yield the points, which have h >= 0, as they finish. No point's result depends on the others."""
    total = np.zeros((2, rows, T.size))
    left = np.ones(T.size)
    for level in levels:
        active = np.flatnonzero(left)
        estimate, relative, spins = at_level(level, active)
        worst = np.linalg.norm(np.fmin(relative[JUDGED], _NOTHING_KNOWN), ord=8, axis=0)
        onward = smooth_step(1 - np.log(np.maximum(worst, 1e-30) / tol) / np.log(_BLEND_FROM))
        onward *= level < levels[-1]
        total[..., active] += np.where(onward < 1, estimate, 0.0) * (left[active] * (1 - onward))
        left[active] *= onward
        if (done := active[left[active] == 0]).size:
            yield _finished(Estimate(*total[..., done]), done, T[done], h[done], spins)
        if not left.any():
            return


def _finished(estimate: Estimate, points: Index, T: Real, h: Real, spins: int) -> Finished:
    relative = relative_uncertainties(estimate, T)
    # By symmetry, h = 0 has no moment.
    estimate.values[DENSITY, h == 0] = estimate.values[ON_SITES, h == 0] = 0.5
    return Finished(points, estimate, relative, spins)


def as_points(
    requests: Mapping[int, Request],
    finished: Iterable[Finished],
    cause: Callable[[Request], str],
    each_alone: bool = False,
) -> Iterator[tuple[int, Point]]:
    """Convert finished estimates to points, with NaN for each value that is too uncertain to tell anything.

    ``cause`` gives the reason in words for the user. A point whose C and chi are both unknown loses all its
    values, unless ``each_alone`` says that each uncertainty holds by itself.
    """
    listed = list(requests.items())
    coupling = listed[0][1].model.largest_coupling or 1.0
    for points, (values, uncertainties), relatives, spins in finished:
        sizes = aims(np.zeros((len(values), 1)), np.ones(1), coupling)[:, 0]
        for number, sums, widths, relative in zip(
            points, values.T, uncertainties.T, relatives.T, strict=True
        ):
            index, request = listed[number]
            unknown = ~((relative < 1) | (widths < _TINY * sizes))
            if each_alone:
                telling = np.full(sums.size, _TELLING_WIDTH)
                telling[BULK] *= unit_factors(coupling)[:, 0]
                unknown &= ~(widths < telling)
            else:
                unknown |= unknown[DERIVATIVES].all()
            point = Point.from_sums(np.where(unknown, np.nan, sums), spins)
            point.uncertainties = np.where(unknown, np.nan, widths)
            point.relative_uncertainty = float(relative[JUDGED].max(where=~unknown[JUDGED], initial=0.0))
            point.error = point.derivative_error = np.nan if unknown.all() else NUMERICAL_ERROR
            point.failure = cause(request) if unknown.any() else ""
            yield index, point
