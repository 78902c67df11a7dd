"""Tries several methods in turn until one meets ``tol``. If none does, the best answer is kept."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..base.arrays import Real
from ..base.errors import ConvergenceError, collected_warnings, warn_accuracy
from ..base.executors import Map
from ..base.units import percent
from ..interface.line_spectra import LineSpectra
from ..interface.method import Method
from ..interface.point import Point, Request, judged_rows
from ..interface.quantities import aims
from ..interface.spectra import Solved, SpectraRequest
from ..lattice.gauge import has_sign
from ..model import SpinModel
from .clusters import CLUSTERS, SMALL_TORI
from .clusters.lines import ClusterLines
from .clusters.solve import suits_tori
from .common.parts import normalised_parts
from .linked_clusters import LINKED_CLUSTERS
from .linked_clusters.lines import TriplonLines
from .matrix_product import MATRIX_PRODUCT
from .matrix_product.blocks import widest_block
from .monte_carlo import MONTE_CARLO
from .monte_carlo.points import SIGN_PROBLEM, STUCK_WALLS

log = logging.getLogger("hcbnumba.auto")

#: The most spins in a block for which a matrix product is cheaper than the tori.
_NARROW = 2

#: Methods from cheap to expensive, each with whether it may improve on a value, and not only fill a NaN.
Candidates = list[tuple[Method, bool]]


def accepts(method: Method, model: SpinModel) -> bool:
    try:
        if method.check is not None:
            method.check(model, None)
    except ValueError:
        return False
    return True


def direct_methods(model: SpinModel, skips_slow_routes: bool = False) -> Candidates:
    """The methods that treat strong and weak bonds alike, in the order in which to try them."""
    networks = [part.network for part, _ in normalised_parts(model)]
    if not any(network.dim for network in networks):
        listed = [(MATRIX_PRODUCT, True), (CLUSTERS, True), (LINKED_CLUSTERS, True), (MONTE_CARLO, True)]
    elif accepts(MATRIX_PRODUCT, model):
        if all(widest_block(network) <= _NARROW for network in networks if network.dim):
            listed = [(MATRIX_PRODUCT, True), (LINKED_CLUSTERS, True), (SMALL_TORI, False)]
        else:
            listed = [(LINKED_CLUSTERS, True), (SMALL_TORI, True), (MATRIX_PRODUCT, True)]
    elif any(map(has_sign, networks)):
        listed = [(LINKED_CLUSTERS, True), (CLUSTERS, True), (MONTE_CARLO, True)]
    else:
        listed = [(LINKED_CLUSTERS, True), (SMALL_TORI, True), (MONTE_CARLO, True), (CLUSTERS, False)]
    if skips_slow_routes and accepts(CLUSTERS, model) and any(map(has_sign, networks)):
        listed = [entry for entry in listed if entry[0] is not MONTE_CARLO]
    return [entry for entry in listed if accepts(entry[0], model)]


def relative_uncertainties(point: Point, request: Request) -> Real:
    """The uncertainties that ``tol`` is about, on one scale for all methods. NaN counts as infinite."""
    sizes = aims(
        point.sums[:, None], np.array([request.at.T]), request.model.largest_coupling or request.at.T or 1.0
    )
    return np.nan_to_num(point.uncertainties / sizes[:, 0], nan=np.inf)[judged_rows([request])]


def _better(old: Point | None, new: Point, request: Request) -> Point:
    """The better of two points, with its NaN filled from the other.

    All other values come from one method, so that they are consistent with each other.
    """
    if old is not None:
        # The later method knows why the advice of the earlier one fails, unless that was never given.
        is_refusal = new.failure in (SIGN_PROBLEM, STUCK_WALLS)
        says_more = not is_refusal and new.warm["method"] != LINKED_CLUSTERS.name
        if says_more and np.isnan(old.sums).all():
            old = replace(old, failure=new.failure)
        new, old = sorted(
            (old, new), key=lambda one: tuple(np.sort(relative_uncertainties(one, request))[::-1])
        )
        if (gaps := np.isnan(new.sums) & np.isfinite(old.sums)).any():
            filled = Point.from_sums(np.where(gaps, old.sums, new.sums), new.sites)
            filled.uncertainties = np.where(gaps, old.uncertainties, new.uncertainties)
            kept = {name: getattr(new, name) for name in ("error", "derivative_error", "warm", "method_used")}
            new = replace(filled, **kept, failure=new.failure if np.isnan(filled.sums).any() else "")
    relative = relative_uncertainties(new, request)
    new.relative_uncertainty = float(relative.max(where=np.isfinite(relative), initial=0.0))
    return new


def best_points(
    methods: Candidates, requests: Mapping[int, Request], mapper: Map
) -> Iterator[tuple[int, Point]]:
    """Yield the best point for each request.

    A point is yielded as soon as no further method would try it, so that a checkpoint can keep it.
    """
    first = next(iter(requests.values()))
    enough = max(first.tol, first.shortcuts.good_enough)
    found: dict[int, Point] = {}
    pending = dict(requests)

    def would_try(method: Method, may_improve: bool, index: int) -> bool:
        request = requests[index]
        is_allowed = request.refine or request.warm.get("method", method.name) == method.name
        return is_allowed and (may_improve or index not in found or bool(found[index].failure))

    def is_enough_with(method: Method, index: int, point: Point) -> bool:
        point.method_used = (point.method_used or method.name) if np.isfinite(point.sums).any() else ""
        point.warm = point.warm | {"method": method.name}
        found[index] = _better(found.get(index), point, requests[index])
        if not requests[index].refine:
            return True
        if point.is_best is not None:
            return point.is_best
        return bool(relative_uncertainties(found[index], requests[index]).max() <= enough)

    for number, (method, may_improve) in enumerate(methods):
        wanted = {index: one for index, one in pending.items() if would_try(method, may_improve, index)}
        if not wanted:
            continue
        log.info("trying %s at %d point(s)", method.name, len(wanted))
        for index, point in method.possible_points(wanted, mapper):
            is_enough = is_enough_with(method, index, point)
            if is_enough or not any(would_try(*later, index) for later in methods[number + 1 :]):
                yield index, found[index]
                del pending[index]
        if left := [found[index] for index in wanted if index in pending]:
            log.info(
                "going on from %s at %d point(s): %s", method.name, len(left), _shortcomings(left, enough)
            )
    for index in pending:
        yield (
            index,
            Point.unknown("no method takes this model, or its method has changed", first.model.site_count),
        )


def _shortcomings(points: list[Point], tol: float) -> str:
    """Why the best values so far are not enough."""
    failures = Counter(point.failure for point in points if point.failure)
    reasons = [f"no value at {count}, since {cause}" for cause, count in failures.items()]
    if rough := [point.relative_uncertainty for point in points if not point.failure]:
        reasons.append(
            f"uncertain by up to {percent(max(rough))} at {len(rough)}, for an aim of {percent(tol)}"
        )
    return "; ".join(reasons)


def in_real_time(request: SpectraRequest) -> list[Method]:
    """The methods that follow correlations in time, in the order in which to try them."""
    model = request.model
    is_chain = accepts(MATRIX_PRODUCT, model) and any(part.network.dim for part, _ in normalised_parts(model))
    if not is_chain:
        return [CLUSTERS]
    if request.earlier is not None:
        return [CLUSTERS if isinstance(request.earlier, ClusterLines) else MATRIX_PRODUCT]
    if accepts(CLUSTERS, model) and suits_tori(
        model, request.at, request.options["resolution"], request.prefers_speed
    ):
        return [CLUSTERS] if request.prefers_speed else [CLUSTERS, MATRIX_PRODUCT]
    return [MATRIX_PRODUCT, CLUSTERS]


def best_spectra(methods: list[Method], request: SpectraRequest) -> Solved:
    """The spectra of the first method that neither refuses nor falls short, or else the best attempt.

    No method is tried after the matrix product, since none would improve on it.
    """
    attempts = []
    refusals = []
    for method in methods:
        assert method.spectra is not None
        log.info("trying %s for the spectrum", method.name)
        with collected_warnings() as warnings:
            try:
                if method.check is not None:
                    method.check(request.model, None)
                solved = method.spectra.solve(request)
            except (ValueError, ConvergenceError) as error:
                log.info("going on from %s, which refuses: %s", method.name, error)
                refusals.append(error)
                continue
        solved.point.method_used = method.name
        attempts.append((solved, warnings))
        has_cold_triplons = isinstance(solved.spectra, TriplonLines) and solved.spectra.is_cold
        is_best = method is MATRIX_PRODUCT or solved.point.is_best
        if not warnings or is_best or (has_cold_triplons and MATRIX_PRODUCT not in methods):
            break
        log.info("%s falls short: %s", method.name, "; ".join(text for text, _ in warnings))
    if not attempts:
        # If linked clusters refused first, the refusal of the last method tells the user more.
        raise refusals[-1 if methods[0] is LINKED_CLUSTERS else 0]
    solved, warnings = (
        min(attempts, key=lambda one: _typical_uncertainty(one[0])) if attempts[1:] else attempts[0]
    )
    for text, category in warnings:
        warn_accuracy(text, category)
    return solved


def _typical_uncertainty(solved: Solved) -> float:
    assert isinstance(solved.spectra, LineSpectra)
    return float(np.median(solved.spectra.sampled_uncertainty))
