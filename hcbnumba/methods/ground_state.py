"""The ground state. Each method runs at the lowest T that it does well, and is extrapolated to T = 0."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..base.executors import Map
from ..interface.method import Method
from ..interface.point import Point, Request
from ..interface.quantities import DENSITY, ENTROPY, HEAT, SUSCEPTIBILITY
from ..lattice.gauge import has_sign
from ..model import SpinModel
from .best_of import accepts, log, relative_uncertainties
from .clusters import CLUSTERS, large_tori, whole_molecules
from .common.cold_limit import extrapolated, polarised_point
from .common.parts import normalised_parts
from .linked_clusters import LINKED_CLUSTERS
from .linked_clusters.singlet_clusters import usable_singlets
from .matrix_product import MATRIX_PRODUCT
from .monte_carlo import MONTE_CARLO

# The lowest T of each method, in largest couplings.
_OF_SMALL_MOLECULES = 1e-7
_OF_SINGLETS = 1e-4
#: The first of these is for chi, which a colder matrix product gives less accurately.
_OF_CHAINS = (0.04, 0.01)
_OF_MONTE_CARLO = 0.05
_MULTIPLES = (1, 2, 4)
#: A chi that falls by this factor or more when T is doubled follows Curie's law.
_CURIE_RATIO = 1.6
#: The least Curie constant, per spin, that is not round-off.
_FREE_MOMENT = 1e-4
#: A Curie constant as large as this cannot come from noise.
_LARGE_MOMENT = 0.05
#: chi may approach its limit as slowly as 1 / ln T, so this many times the extrapolation counts as uncertain.
_SLOW_CHI = 2.0
#: No method has chi to ``tol``. Beyond this relative uncertainty the next one is tried.
_ROUGH_CHI = 0.25
DIVERGES = "chi diverges, as it does at a jump of the magnetisation or with a moment at zero field"


def _candidates(model: SpinModel, of_weak_bonds: list[Method]) -> list[tuple[Method, float]]:
    """The methods to try, from cheap to expensive, each with its lowest T."""
    lattices = [part.network for part, _ in normalised_parts(model) if part.network.dim]
    listed = []
    if not lattices:
        listed += [(MATRIX_PRODUCT, _OF_SMALL_MOLECULES), (CLUSTERS, whole_molecules.COLDEST)]
    else:
        if all(map(usable_singlets, lattices)):
            listed.append((LINKED_CLUSTERS, _OF_SINGLETS))
        listed += [(method, T) for method in [*of_weak_bonds, MATRIX_PRODUCT] for T in _OF_CHAINS]
        listed.append((CLUSTERS, large_tori.COLDEST))
        if not any(map(has_sign, lattices)):
            listed.append((MONTE_CARLO, _OF_MONTE_CARLO))
    return [entry for entry in listed if accepts(entry[0], model)]


def ground_points(
    requests: Mapping[int, Request], mapper: Map, of_weak_bonds: list[Method]
) -> Iterator[tuple[int, Point]]:
    """Yield the points of requests at T = 0, which share one model and tol."""
    model = next(iter(requests.values())).model
    found = {}
    pending = {}
    # At the saturation field itself, a molecule is halfway up its last step.
    has_molecule = not all(part.network.dim for part, _ in normalised_parts(model))
    for index, request in requests.items():
        is_on_step = has_molecule and request.at.gap <= 0
        if not is_on_step and (exact := polarised_point(model, request.at)):
            yield index, replace(exact, method_used="exact")
        else:
            found[index] = Point.unknown("no method takes this model", model.site_count)
            pending[index] = request
    for method, lowest in _candidates(model, of_weak_bonds):
        if method is MONTE_CARLO:  # it is too noisy to improve on a value
            wanted = {index: one for index, one in pending.items() if np.isnan(found[index].density)}
        else:
            wanted = dict(pending)
        if wanted:
            log.info("extrapolating %s from %g J to T = 0, at %d point(s)", method.name, lowest, len(wanted))
        for index, point in _cooled(method, lowest * (model.largest_coupling or 1.0), wanted, mapper):
            found[index] = _each_from_the_better(found[index], point, requests[index])
            if _is_enough(found[index], requests[index]):
                del pending[index]
                yield index, found[index]
    yield from ((index, found[index]) for index in pending)


def _cooled(
    method: Method, lowest: float, requests: Mapping[int, Request], mapper: Map
) -> Iterator[tuple[int, Point]]:
    asked = [
        request._replace(at=request.at._replace(T=lowest * multiple))
        for request in requests.values()
        for multiple in _MULTIPLES
    ]
    found = dict(method.possible_points(dict(enumerate(asked)), mapper)) if asked else {}
    for number, index in enumerate(requests):
        warm = [found[len(_MULTIPLES) * number + step] for step in range(len(_MULTIPLES))]
        point = _limit(warm, lowest)
        point.method_used = warm[0].method_used or method.name
        yield index, point


@np.errstate(invalid="ignore")
def _limit(warm: list[Point], lowest: float) -> Point:
    """Extrapolate to T = 0 from the points at the ``_MULTIPLES`` of the ``lowest`` T."""
    limit = extrapolated(warm, 0.0)
    sums, widths = limit.sums, limit.uncertainties
    widths[SUSCEPTIBILITY] += (_SLOW_CHI - 1) * (widths - warm[0].uncertainties)[SUSCEPTIBILITY]
    sums[[ENTROPY, SUSCEPTIBILITY]] = np.maximum(sums[[ENTROPY, SUSCEPTIBILITY]], 0.0)
    failure = next((point.failure for point in warm if point.failure), "")
    if _follows_curie(warm[0], warm[1], lowest):
        sums[SUSCEPTIBILITY] = np.nan
        failure = DIVERGES
    if np.isfinite(sums[DENSITY]):
        sums[HEAT] = widths[HEAT] = 0.0
    is_unknown = np.isnan(sums + widths)
    return replace(
        Point.from_sums(np.where(is_unknown, np.nan, sums), limit.sites),
        uncertainties=np.where(is_unknown, np.nan, widths),
        error=warm[0].error,
        derivative_error=warm[0].derivative_error,
        failure=failure,
    )


def _follows_curie(coldest: Point, warmer: Point, lowest: float) -> bool:
    constant = coldest.susceptibility * lowest
    noise = coldest.uncertainties[SUSCEPTIBILITY] + _CURIE_RATIO * warmer.uncertainties[SUSCEPTIBILITY]
    excess = coldest.susceptibility - _CURIE_RATIO * warmer.susceptibility
    return bool(constant > _FREE_MOMENT and excess > (0.0 if constant > _LARGE_MOMENT else noise))


def _each_from_the_better(old: Point, new: Point, request: Request) -> Point:
    """Take each quantity from the more certain point. A method may be good at m and poor at chi."""
    is_new = np.nan_to_num(new.uncertainties, nan=np.inf) < np.nan_to_num(old.uncertainties, nan=np.inf)
    diverges = DIVERGES in (old.failure, new.failure)
    sums = np.where(is_new, new.sums, old.sums)
    widths = np.where(is_new, new.uncertainties, old.uncertainties)
    if diverges:
        sums[SUSCEPTIBILITY] = widths[SUSCEPTIBILITY] = np.nan
    of_density = new if is_new[DENSITY] else old
    point = Point.from_sums(sums, of_density.sites)
    point.uncertainties = widths
    point.error, point.derivative_error = of_density.error, of_density.derivative_error
    names = [(new if is_new[row] else old).method_used for row in (DENSITY, SUSCEPTIBILITY)]
    point.method_used = " and ".join(name for name in dict.fromkeys(names) if name)
    if np.isnan(sums).any():
        point.failure = DIVERGES if diverges else new.failure or old.failure
    relative = relative_uncertainties(point, request)
    point.relative_uncertainty = float(relative.max(where=np.isfinite(relative), initial=0.0))
    return point


def _is_enough(point: Point, request: Request) -> bool:
    of_density, of_chi = relative_uncertainties(point, request._replace(derivatives="h"))
    return bool(
        of_density <= request.tol and (of_chi <= max(request.tol, _ROUGH_CHI) or point.failure == DIVERGES)
    )
