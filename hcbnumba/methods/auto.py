"""``method="auto"``: for each point the cheapest method that meets ``tol``, or else the best there is."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..base.arrays import Real
from ..base.errors import ConvergenceError, collected_warnings, warn_accuracy
from ..base.executors import Map
from ..interface.line_spectra import LineSpectra
from ..interface.method import Method
from ..interface.point import Point, Request, judged_rows
from ..interface.quantities import aims
from ..interface.spectra import Solved, SpectralMethod, SpectraRequest
from ..lattice.gauge import has_sign
from ..model import SpinModel
from .clusters import CLUSTERS
from .clusters.lines import ClusterLines
from .clusters.solve import suits_tori
from .common.parts import normalised_parts
from .linked_clusters import LINKED_CLUSTERS
from .linked_clusters.lines import TriplonLines, is_made_of_singlets
from .matrix_product import MATRIX_PRODUCT
from .matrix_product.blocks import widest_block
from .monte_carlo import MONTE_CARLO
from .monte_carlo.points import SIGN_PROBLEM

#: Up to blocks of so many spins, a matrix product is cheaper than the tori.
_NARROW = 2
#: In largest couplings. At a coarser resolution a chain in real time is cheap too, and has the continuum.
_COARSE = 0.1
#: A fit evaluates each point dozens of times. It takes a further method only for one that is this uncertain.
_USELESS_IN_A_FIT = 0.3


def _accepts(method: Method, model: SpinModel) -> bool:
    try:
        if method.check is not None:
            method.check(model, None)
    except ValueError:
        return False
    return True


def candidates(model: SpinModel, for_fit: bool = False) -> list[tuple[Method, bool]]:
    """From cheap to dear, each with whether it may improve on a value, and not only fill a gap."""
    networks = [part.network for part, _ in normalised_parts(model)]
    if not any(network.dim for network in networks):
        listed = [(MATRIX_PRODUCT, True), (CLUSTERS, True), (LINKED_CLUSTERS, True), (MONTE_CARLO, True)]
    elif _accepts(MATRIX_PRODUCT, model):
        if all(widest_block(network) <= _NARROW for network in networks if network.dim):
            listed = [(MATRIX_PRODUCT, True), (LINKED_CLUSTERS, True), (CLUSTERS, False)]
        else:
            listed = [(LINKED_CLUSTERS, True), (CLUSTERS, True), (MATRIX_PRODUCT, True)]
    else:
        listed = [(LINKED_CLUSTERS, True), (CLUSTERS, True), (MONTE_CARLO, True)]
    if for_fit and _accepts(CLUSTERS, model) and any(map(has_sign, networks)):
        listed = [entry for entry in listed if entry[0] is not MONTE_CARLO]
    return [entry for entry in listed if _accepts(entry[0], model)]


def _relative(point: Point, request: Request) -> Real:
    """Each judged uncertainty, on one scale for all methods; infinite for NaN."""
    sizes = aims(
        point.sums[:, None], np.array([request.at.T]), request.model.largest_coupling or request.at.T
    )
    return np.nan_to_num(point.uncertainties / sizes[:, 0], nan=np.inf)[judged_rows([request])]


def _better(old: Point | None, new: Point, request: Request) -> Point:
    """One method gives all values of a point, so that they agree; the other only fills its gaps."""
    if old is not None:
        # The later method knows why the advice of the earlier one fails, unless that was never given.
        says_more = new.failure != SIGN_PROBLEM and new.warm["method"] != LINKED_CLUSTERS.name
        if says_more and np.isnan(old.sums).all():
            old = replace(old, failure=new.failure)
        new, old = sorted((old, new), key=lambda one: tuple(np.sort(_relative(one, request))[::-1]))
        if (gaps := np.isnan(new.sums) & np.isfinite(old.sums)).any():
            filled = Point.from_sums(np.where(gaps, old.sums, new.sums), new.sites)
            filled.uncertainties = np.where(gaps, old.uncertainties, new.uncertainties)
            kept = {name: getattr(new, name) for name in ("error", "derivative_error", "warm", "method_used")}
            new = replace(filled, **kept, failure=new.failure if np.isnan(filled.sums).any() else "")
    relative = _relative(new, request)
    new.relative_uncertainty = float(relative.max(where=np.isfinite(relative), initial=0.0))
    return new


def auto_points(requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    """A point is handed on as soon as no further method would try it, so that a checkpoint keeps it."""
    first = next(iter(requests.values()))
    enough = max(first.tol, _USELESS_IN_A_FIT * first.for_fit)
    methods = candidates(first.model, first.for_fit)
    found: dict[int, Point] = {}
    pending = dict(requests)

    def would_try(method: Method, may_improve: bool, index: int) -> bool:
        request = requests[index]
        is_allowed = request.refine or request.warm.get("method", method.name) == method.name
        return is_allowed and (may_improve or index not in found or bool(found[index].failure))

    def is_enough_with(method: Method, index: int, point: Point) -> bool:
        point.method_used = method.name if np.isfinite(point.sums).any() else ""
        point.warm = point.warm | {"method": method.name}
        found[index] = _better(found.get(index), point, requests[index])
        return not requests[index].refine or _relative(found[index], requests[index]).max() <= enough

    for number, (method, may_improve) in enumerate(methods):
        wanted = {index: one for index, one in pending.items() if would_try(method, may_improve, index)}
        for index, point in method.possible_points(wanted, mapper) if wanted else ():
            is_enough = is_enough_with(method, index, point)
            if is_enough or not any(would_try(*later, index) for later in methods[number + 1 :]):
                yield index, found[index]
                del pending[index]
    for index in pending:
        yield (
            index,
            Point.unknown("no method takes this model, or its method has changed", first.model.site_count),
        )


def _spectral_candidates(request: SpectraRequest) -> list[Method]:
    if isinstance(request.earlier, TriplonLines):
        return [LINKED_CLUSTERS]
    in_real_time = _in_real_time(request)
    if request.earlier is not None or not is_made_of_singlets(request.model):
        return in_real_time
    is_coarse = request.options["resolution"] > _COARSE * request.model.largest_coupling
    if is_coarse and MATRIX_PRODUCT in in_real_time and not request.for_fit:
        return [*in_real_time, LINKED_CLUSTERS]
    return [LINKED_CLUSTERS, *in_real_time]


def _in_real_time(request: SpectraRequest) -> list[Method]:
    model = request.model
    is_chain = _accepts(MATRIX_PRODUCT, model) and any(
        part.network.dim for part, _ in normalised_parts(model)
    )
    if not is_chain:
        return [CLUSTERS]
    if request.earlier is not None:
        return [CLUSTERS if isinstance(request.earlier, ClusterLines) else MATRIX_PRODUCT]
    if _accepts(CLUSTERS, model) and suits_tori(
        model, request.at, request.options["resolution"], request.for_fit
    ):
        return [CLUSTERS] if request.for_fit else [CLUSTERS, MATRIX_PRODUCT]
    return [MATRIX_PRODUCT, CLUSTERS]


def solve_auto(request: SpectraRequest) -> Solved:
    """The next method is tried if one refuses or falls short. The matrix product is the best there is."""
    attempts = []
    refusals = []
    methods = _spectral_candidates(request)
    for method in methods:
        assert method.spectra is not None
        with collected_warnings() as warnings:
            try:
                if method.check is not None:
                    method.check(request.model, None)
                solved = method.spectra.solve(request)
            except (ValueError, ConvergenceError) as error:
                refusals.append(error)
                continue
        solved.point.method_used = method.name
        attempts.append((solved, warnings))
        has_cold_triplons = isinstance(solved.spectra, TriplonLines) and solved.spectra.is_cold
        if not warnings or method is MATRIX_PRODUCT or (has_cold_triplons and MATRIX_PRODUCT not in methods):
            break
    if not attempts:
        # Triplons that are refused say less than the method that was left.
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


AUTO = Method(
    "auto",
    points=auto_points,
    options=("tol", "seed"),
    default_tol=CLUSTERS.default_tol,
    states_uncertainty=True,
    chooses=True,
    noise=MATRIX_PRODUCT.noise,
    spectra=SpectralMethod(solve_auto, None, ("resolution", "tol", "executor")),
    style="C7-",
    finest_tol=MONTE_CARLO.finest_tol,
)
