"""``method="auto"``: each point gets the cheapest method that meets ``tol``, or else the best result."""

from collections.abc import Iterator, Mapping

from ..base.executors import Map
from ..interface.method import Method
from ..interface.point import Point, Request
from ..interface.spectra import Solved, SpectralMethod, SpectraRequest
from ..model import SpinModel
from .best_of import best_points, best_spectra, direct_methods, in_real_time
from .clusters import CLUSTERS
from .ground_state import ground_points
from .linked_clusters import LINKED_CLUSTERS
from .linked_clusters.lines import TriplonLines, is_made_of_singlets
from .matrix_product import MATRIX_PRODUCT
from .monte_carlo import MONTE_CARLO
from .weak_bonds import WEAK_BONDS, routes
from .weak_bonds.hierarchy import hierarchies
from .weak_bonds.lines import CoupledLines

#: At a coarser resolution than this, in largest couplings, a chain is cheap in real time and has its
#: continuum.
_COARSE = 0.1
#: By the dimension of the units, and then of the model: the largest ratio of weak to strong bonds that is
#: worth a try. Beyond it, a method that takes all bonds alike does better.
_WEAK_ENOUGH = {(1, 1): 0.1, (1, 2): 0.2, (1, 3): 0.2, (2, 3): 0.05}


def _weak_units(model: SpinModel) -> list[int]:
    """The dimensions of the chains or planes between which the bonds are weak enough for "weak-bonds"."""
    return [one.dim for one in hierarchies(model) if one.ratio <= _WEAK_ENOUGH[one.dim, one.whole_dim]]


def auto_points(requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    first = next(iter(requests.values()))
    of_weak_bonds = routes(_weak_units(first.model))
    if warm := {index: request for index, request in requests.items() if request.at.T}:
        direct = direct_methods(first.model, first.shortcuts.skips_slow_routes)
        yield from best_points([*of_weak_bonds, *direct], warm, mapper)
    if cold := {index: request for index, request in requests.items() if not request.at.T}:
        yield from ground_points(cold, mapper, [method for method, _ in of_weak_bonds])


def _spectral_candidates(request: SpectraRequest) -> list[Method]:
    if isinstance(request.earlier, TriplonLines):
        return [LINKED_CLUSTERS]
    if isinstance(request.earlier, CoupledLines) and hierarchies(request.model):
        return [WEAK_BONDS]
    in_time = in_real_time(request)
    if request.earlier is not None:
        return in_time
    has_chains = MATRIX_PRODUCT in in_time
    if units := _weak_units(request.model):
        in_time = [WEAK_BONDS, *in_time]
        has_chains = 1 in units
    if not is_made_of_singlets(request.model):
        return in_time
    is_coarse = request.options["resolution"] > _COARSE * request.model.largest_coupling
    if is_coarse and has_chains and not request.prefers_speed:
        return [*in_time, LINKED_CLUSTERS]
    return [LINKED_CLUSTERS, *in_time]


def solve_auto(request: SpectraRequest) -> Solved:
    return best_spectra(_spectral_candidates(request), request)


AUTO = Method(
    "auto",
    points=auto_points,
    options=("tol", "seed"),
    default_tol=CLUSTERS.default_tol,
    states_uncertainty=True,
    chooses=True,
    has_ground_state=True,
    noise=MATRIX_PRODUCT.noise,
    spectra=SpectralMethod(solve_auto, None, ("resolution", "tol", "executor")),
    style="C7-",
    finest_tol=MONTE_CARLO.finest_tol,
)
