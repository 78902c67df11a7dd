"""Chains and planes that are coupled by weak bonds, built on the methods that solve a single one.

docs/methods/weak-bonds.md explains the method.
"""

from collections.abc import Iterator, Mapping
from functools import partial

from ...base.executors import Map
from ...interface.method import Method
from ...interface.point import Point, Request
from ...interface.spectra import SpectralMethod
from ..best_of import Candidates, best_points
from ..matrix_product import MATRIX_PRODUCT
from ..monte_carlo import MONTE_CARLO
from .hierarchy import check_hierarchy, hierarchies
from .lines import load_lines
from .points import coupled_points
from .solve import solve_coupled


def routes(dims: list[int]) -> Candidates:
    """The candidates for "auto" that treat the model as weakly coupled units of these dimensions."""
    return [(Method(f"weak-bonds-{dim}", points=partial(coupled_points, dim)), True) for dim in dims]


def weak_bond_points(requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    model = next(iter(requests.values())).model
    return best_points(routes([one.dim for one in hierarchies(model)]), requests, mapper)


WEAK_BONDS = Method(
    "weak-bonds",
    points=weak_bond_points,
    options=("tol", "seed"),
    default_tol=MATRIX_PRODUCT.default_tol,
    check=check_hierarchy,
    states_uncertainty=True,
    chooses=True,
    noise=MATRIX_PRODUCT.noise,
    spectra=SpectralMethod(solve_coupled, load_lines, ("resolution", "tol", "executor")),
    style="C9-",
    finest_tol=MONTE_CARLO.finest_tol,
)
