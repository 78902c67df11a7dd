"""The one table of methods, for ``solve``, ``thermodynamics``, ``fit`` and files."""

from typing import Any

from ..base import checks
from ..base.arrays import Shape
from ..base.errors import ConvergenceError
from ..interface.method import Method
from ..interface.reversal import as_solved, solved_in, upright
from ..interface.spectra import Solved, SpectraRequest, unphysical
from ..model import SpinModel
from ..model.spin_model import describe
from . import auto, clusters, ladder, linked_clusters, matrix_product, monte_carlo, simple, weak_bonds

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        ladder.LADDER,
        ladder.FULL_LADDER,
        auto.AUTO,
        clusters.CLUSTERS,
        linked_clusters.LINKED_CLUSTERS,
        matrix_product.MATRIX_PRODUCT,
        monte_carlo.MONTE_CARLO,
        weak_bonds.WEAK_BONDS,
        linked_clusters.HIGH_TEMPERATURE,
        ladder.HARTREE_FOCK,
        simple.MEAN_FIELD,
        simple.EXACT,
    )
}
#: What ``compare_methods`` measures the others against.
REFERENCE = simple.EXACT.name
#: For messages that say where to turn.
WITH_SELF_ENERGY = f'method="{ladder.FULL_LADDER.name}"'
WITH_UNCERTAIN_LINES = f'method="{clusters.CLUSTERS.name}" or "{auto.AUTO.name}"'
#: The default method of calls that were added after the ladder approximations.
BEST = auto.AUTO.name
#: A spectrum whose weight is off by more than this, of 1 - 2 n, is no approximation any more.
_FAR_OFF = 0.25
_ROUND_OFF = 1e-4


def find_method(name: Any, model: SpinModel, kmesh: Any, tol: Any) -> tuple[Method, Shape | None]:
    """The method and its mesh, once it has accepted the options."""
    method = METHODS[checks.one_of("method", name, METHODS)]
    method.refuse_other_options(kmesh=kmesh, tol=tol)
    shape = None if kmesh is None else checks.mesh_shape(kmesh, model.dim)
    if method.check is not None:
        method.check(model, shape)
    return method, shape


def spectral_method(name: Any, argument: str = "method") -> Method:
    return METHODS[checks.one_of(argument, name, [key for key, method in METHODS.items() if method.spectra])]


def solve_spectra(method: Method, request: SpectraRequest) -> Solved:
    """In a field of either sign. A ConvergenceError may carry the last ``Solved``."""
    assert method.spectra is not None
    at = request.at
    earlier = request.earlier and as_solved(request.earlier)
    try:
        solved = method.spectra.solve(request._replace(at=upright(request.model, at), earlier=earlier))
    except ConvergenceError as error:
        if isinstance(error.last_iterate, Solved):
            error.last_iterate = solved_in(at, error.last_iterate)
        raise
    if not solved.sum_rule_error <= _FAR_OFF:
        raise unphysical(
            f"at {describe(request.model, at)} method={method.name!r} misses the sum rule of A by "
            f"{solved.sum_rule_error:.2g}; widen a grid that you have fixed, or try another method"
        )
    if solved.point.density > 0.5 + _ROUND_OFF:
        raise unphysical(
            f"at {describe(request.model, at)} method={method.name!r} gives a density of "
            f"{solved.point.density:.3g}, and spins 1/2 have at most 1/2; use {WITH_UNCERTAIN_LINES}"
        )
    return solved_in(at, solved)
