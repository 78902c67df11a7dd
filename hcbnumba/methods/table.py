"""The one table of methods, for ``solve`` and ``thermodynamics``."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..base import checks
from ..base.arrays import Shape
from ..base.executors import Map
from ..model import SpinModel
from ..solvers.exact import check_exact, exact_point
from ..solvers.hartree_fock import HartreeFock
from ..solvers.imaginary_axis import ImaginaryAxis, check_mesh_fits
from ..solvers.mean_field import mean_field_point
from ..solvers.point import Point, Request
from .clusters import check_clusters, cluster_points
from .self_consistent import SelfConsistent


@dataclass(frozen=True)
class Method:
    name: str
    point: Callable[[Request], Point] | None
    #: Which of kmesh and tol mean something to it.
    options: tuple[str, ...] = ("kmesh", "tol")
    #: Refuses a model or mesh before any work is done.
    check: Callable[[SpinModel, Shape | None], None] | None = None
    default_tol: float = 1e-6
    #: In place of ``point``: computes many at once, and states their uncertainties.
    points: Callable[[Mapping[int, Request], Map], Iterator[tuple[int, Point]]] | None = None

    @property
    def bosons(self) -> SelfConsistent | None:
        """The boson equations behind it. Only these methods have a spectrum and profit from warm starts."""
        return self.point if isinstance(self.point, SelfConsistent) else None

    @property
    def has_spectra(self) -> bool:
        return self.bosons is not None or self.points is not None

    def accuracy(self, tol: Any) -> float:
        return self.default_tol if tol is None else checks.tolerance(tol)

    def refuse_other_options(self, **given: Any) -> None:
        for option, value in given.items():
            if value is not None and option not in self.options:
                raise ValueError(f"{option} does not apply to method={self.name!r}")


METHODS = {
    method.name: method
    for method in (
        Method("ladder", SelfConsistent(ImaginaryAxis), check=check_mesh_fits),
        Method("full-ladder", SelfConsistent(ImaginaryAxis, full=True), check=check_mesh_fits),
        Method("clusters", None, ("tol",), check_clusters, default_tol=0.02, points=cluster_points),
        Method("hartree-fock", SelfConsistent(HartreeFock)),
        Method("mean-field", mean_field_point, options=()),
        Method("exact", exact_point, options=("kmesh",), check=check_exact),
    )
}


def find_method(name: Any, model: SpinModel, kmesh: Any, tol: Any) -> tuple[Method, Shape | None]:
    """The method and its mesh, once it has accepted the options."""
    method = METHODS[checks.one_of("method", name, METHODS)]
    method.refuse_other_options(kmesh=kmesh, tol=tol)
    shape = None if kmesh is None else checks.mesh_shape(kmesh, model.dim)
    if method.check is not None:
        method.check(model, shape)
    return method, shape
