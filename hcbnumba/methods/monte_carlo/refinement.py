"""Solves one connected part in one field. The lattice and the runs grow until they meet ``tol``."""

import bisect
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real, Shape
from ...base.executors import Map
from ...interface.quantities import (
    BULK_COUNT,
    DENSITY,
    HEAT,
    ON_SITES,
    SUSCEPTIBILITY,
    Estimate,
    aims,
)
from ...lattice.gauge import has_sign
from ...lattice.network import Network
from . import systematic
from .curve import FIRST_SWEEPS, Curve, Fitted
from .lattices import growing_lattices

DEFAULT_TOL = 0.02
#: The limit of vertices times sweeps for one temperature at the default tol, up to half a minute of a core.
#: It grows like 1 / tol^2. Each factor e in the range of temperatures adds as much again.
WORK = 4e8
#: A smaller tol allows no more work.
FINEST_TOL = 0.002
#: The lattice grows if the effect of the size exceeds this fraction of the aim.
_SIZE_SHARE = 0.6
#: That effect must also exceed this many standard deviations.
_SIGNIFICANT = 2.5
#: One round multiplies the work by at most this.
_MOST_GROWTH = 5.0
#: A round aims at this fraction of the variance that is allowed.
_AIMED_SHARE = 0.75
_MOST_ROUNDS = 12
#: The first runs on a larger lattice may take this fraction of the work that is left.
_LARGER_SHARE = 0.4
#: A long run is cut into independent ones with about this work, which threads can share.
_TASK_WORK = 2e7
#: The sweeps of the smaller lattice over those of the larger. Its noise counts less.
_SMALLER_SHARE = 0.7


class Problem(NamedTuple):
    """One part in one field, in units of its largest coupling."""

    network: Network
    h: float
    T: Real
    judged: list[int]  #: the rows that have to meet ``tol``
    tol: float
    seed: int
    kmesh: Shape | None


class Start(NamedTuple):
    """The size of the first two lattices, and the length of their first runs."""

    share_of_spins: float
    sweeps: int


#: Temperatures that are too cold to afford the first start get the second.
_STARTS = (Start(1.0, FIRST_SWEEPS), Start(0.3, FIRST_SWEEPS // 4))


def refine(problem: Problem, mapper: Map) -> tuple[Estimate, Real]:
    """The estimate at each temperature, and the number of spins of the lattice behind it.

    Both are NaN where the work would exceed its limit. The estimate is also NaN where the sign is too small.
    """
    found = np.full((2, BULK_COUNT + problem.network.site_count, problem.T.size), np.nan)
    spins = np.full(problem.T.size, np.nan)
    pending = np.argsort(-problem.T, kind="stable")
    for start in _STARTS:
        count = _affordable_count(problem._replace(T=problem.T[pending]), start)
        chosen, pending = pending[:count], pending[count:]
        if count:
            found[..., chosen], spins[chosen] = _refine(problem._replace(T=problem.T[chosen]), start, mapper)
    return Estimate(*found), spins


def _allowed_work(T: Real, tol: float) -> float:
    return float(WORK * max(DEFAULT_TOL / max(tol, FINEST_TOL), 0.5) ** 2 * (1 + np.ptp(np.log(T))))


def _curves(problem: Problem, start: Start) -> Iterator[Curve]:
    network = problem.network
    is_finite = problem.kmesh is not None or not network.dim
    shapes = (
        [problem.kmesh or ()]
        if is_finite
        else growing_lattices(network, has_sign(network), start.share_of_spins)
    )
    return (Curve(network, shape, problem.h, 1 / problem.T, problem.seed, is_finite) for shape in shapes)


def _affordable_count(problem: Problem, start: Start) -> int:
    """How many of the problem's descending temperatures the first runs can afford."""
    # A given lattice is the user's choice, and may take the most work that any tol allows.
    tol = problem.tol if problem.kmesh is None else FINEST_TOL
    needed = 1 if problem.kmesh is not None or not problem.network.dim else 2

    def is_too_many(count: int) -> bool:
        first = list(itertools.islice(_curves(problem._replace(T=problem.T[:count]), start), needed))
        work = sum(curve.first_work(start.sweeps) for curve in first)
        return len(first) < needed or work > _allowed_work(problem.T[:count], tol)

    if not problem.T.size or not is_too_many(problem.T.size):
        return problem.T.size
    return bisect.bisect_left(range(1, problem.T.size), True, key=is_too_many)


def _refine(problem: Problem, start: Start, mapper: Map) -> tuple[Estimate, int]:
    allowed = _allowed_work(problem.T, problem.tol)
    growing = _curves(problem, start)
    curves = list(itertools.islice(growing, 2))
    for curve in curves:
        curve.start(start.sweeps, mapper)
    larger = next(growing, None)
    for _ in range(_MOST_ROUNDS):
        fits = [curve.fit() for curve in curves[-2:]]
        aim = (problem.tol * aims(fits[-1].values, problem.T))[problem.judged]
        left = allowed - sum(curve.work for curve in curves)
        size_effect = systematic.of_size(curves, fits)[problem.judged]
        if (
            larger
            and larger.first_work(start.sweeps) < _LARGER_SHARE * left
            and _is_too_small(fits, size_effect / aim, problem)
        ):
            larger.start(start.sweeps, mapper)
            if larger.reached.sum() == curves[-1].reached.sum():
                curves.append(larger)
                larger = next(growing, None)
                continue
            allowed -= larger.work
            larger = None
        # The noise has to fit beside the effect of the size, but need not be far below it.
        room = np.maximum(aim**2 - size_effect**2, np.maximum(aim, size_effect) ** 2 / 3) / 4
        if not _add_sweeps(curves[-2:], fits[-1], problem.judged, room, left, mapper):
            break
    else:
        fits = [curve.fit() for curve in curves[-2:]]
    uncertainties = np.hypot(2 * np.sqrt(fits[-1].variances), systematic.of_size(curves, fits))
    uncertainties[HEAT] = np.hypot(uncertainties[HEAT], systematic.of_unresolved_peak(fits[-1]))
    if len(curves) > 2 and has_sign(problem.network):
        # Such small lattices fit or frustrate an order in turn, so two of them can agree by chance.
        earlier = systematic.of_size([curves[-3], curves[-1]], [curves[-3].fit(), fits[-1]])
        uncertainties = np.fmax(uncertainties, np.where(np.isnan(uncertainties), np.nan, earlier))
    if len(curves) > 1:
        hidden = systematic.hidden_by_gap(curves[-2], curves[-1], fits[-1].values[SUSCEPTIBILITY], problem.T)
        uncertainties[SUSCEPTIBILITY] += hidden
        moment = np.minimum(hidden * problem.h, 0.5 / curves[-1].spins)
        uncertainties[DENSITY] += moment
        uncertainties[ON_SITES] += moment
        uncertainties[SUSCEPTIBILITY, systematic.diverges(curves, fits, problem.T)] = np.nan
        if problem.network.dim == 1 and curves[-1].runs:
            uncertainties += systematic.of_missing_walls(curves[-1], problem.T, len(uncertainties))
    values = np.where(np.isnan(uncertainties), np.nan, fits[-1].values)
    return Estimate(values, uncertainties), curves[-1].spins


def _is_too_small(fits: list[Fitted], share_of_aim: Real, problem: Problem) -> bool:
    noise = np.sqrt(fits[0].variances + fits[1].variances)
    differ = np.abs(fits[1].values - fits[0].values) > _SIGNIFICANT * noise
    differ |= systematic.crossing(*fits) > 0
    return bool(((share_of_aim > _SIZE_SHARE) & differ[problem.judged]).any())


def _add_sweeps(
    curves: list[Curve], fit: Fitted, rows: list[int], room: Real, left: float, mapper: Map
) -> bool:
    """Add sweeps where they most cheaply lower the variances that exceed their ``room``.

    Returns False if none are added.
    """
    excess = np.nan_to_num(fit.variances[rows] / room)
    if excess.max(initial=0) <= 1:
        return False
    best = curves[-1]
    sweeps = np.array([sum(run.sweeps for run in own) for own in best.runs.values()])
    costs = np.array([own[0].work for own in best.runs.values()])
    costs *= 1 + _SMALLER_SHARE * sum(curve.spins for curve in curves[:-1]) / best.spins
    # Neyman's allocation for each variance by itself; a node then gets the most that any asks of it.
    parts = fit.from_nodes[rows][excess > 1]
    roots = np.sqrt(parts / (parts.sum(axis=1, keepdims=True) + 1e-300) * sweeps)
    wanted = roots / np.sqrt(costs) * (roots @ np.sqrt(costs) * excess[excess > 1] / _AIMED_SHARE)[:, None]
    # A variance that is out of reach must not take all the work from the others.
    affordable = min(left, _MOST_GROWTH * sweeps @ costs)
    wanted *= np.minimum((affordable + sweeps @ costs) / (wanted @ costs + 1e-300), 1.0)[:, None]
    more = np.maximum(wanted.max(axis=0) - sweeps, 0.0)
    more *= min(affordable / max(more @ costs, 1.0), 1.0)
    nodes = [(node, count) for node, count in zip(best.runs, more, strict=True) if count > FIRST_SWEEPS / 2]
    for curve in curves:
        tasks = []
        for node, count in ((node, count) for node, count in nodes if node in curve.runs):
            count *= 1.0 if curve is best else _SMALLER_SHARE
            copies = int(
                np.clip(count * curve.runs[node][0].work / _TASK_WORK, 1, max(count / FIRST_SWEEPS / 4, 1))
            )
            # The lengths are rounded to a few values, so that a similar problem finds its runs in the cache.
            tasks += curve.tasks(node, int(2 ** (np.round(2 * np.log2(count / copies)) / 2)), copies)
        curve.run(tasks, mapper)
    return bool(nodes)
