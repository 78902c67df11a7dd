"""``Method``, which describes one method: its options, its checks and the functions that run it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..base import checks
from ..base.arrays import Shape
from ..base.executors import Map
from ..model import Conditions, SpinModel
from .bounds import within_bounds
from .point import Point, Request
from .spectra import SpectralMethod

Points = Callable[[Mapping[int, Request], Map], Iterator[tuple[int, Point]]]


def cause_of_nan(request: Request, point: Point) -> str:
    """Why some values of a point are NaN. This is the caveat of a method that states its uncertainty."""
    return f"some values are NaN, since {point.failure}" if point.failure and point.uncertainties.size else ""


@dataclass(frozen=True)
class Method:
    """One row of the table of methods, which is all that higher layers know about a method.

    A method defines either ``point``, which computes one point, or ``points``, which computes many together.
    """

    name: str
    #: Computes one point. If the result has ``warm``, the next point starts from that.
    point: Callable[[Request], Point] | None = None
    #: Which of kmesh, tol and seed mean something to it.
    options: tuple[str, ...] = ("kmesh", "tol")
    #: Refuses a model or mesh before any work is done.
    check: Callable[[SpinModel, Shape | None], None] | None = None
    default_tol: float = 1e-6
    #: Computes many points for one model, mesh and tol. It spreads its own work with the given ``map``.
    points: Points | None = None
    #: Refuses a sweep in which it could do no point.
    check_conditions: Callable[[Sequence[Conditions]], None] | None = None
    warm_starts: bool = False
    #: Whether its points have ``uncertainties``.
    states_uncertainty: bool = False
    #: Whether it hands each point to another method, which ``method_used`` names.
    chooses: bool = False
    #: Whether its ``points`` take T = 0.
    has_ground_state: bool = False
    #: Says why a point may be NaN, or further from the truth than is usual.
    #: It returns "" if there is no reason.
    caveat: Callable[[Request, Point], str] = cause_of_nan
    #: What else to try for a point that fails.
    advice: str = ""
    #: The relative noise of its values, if that is not ``tol``.
    noise: float | None = None
    spectra: SpectralMethod | None = None
    #: Matplotlib's format for its curves.
    style: str = "-"
    #: A ``tol`` below this allows no more work.
    finest_tol: float = 0.0
    #: For a method that states no uncertainty and is not exact: what its sweeps say about themselves.
    approximation: str = ""

    def possible_points(self, requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
        """Run ``points``, and replace any value that thermodynamics forbids by NaN."""
        assert self.points is not None
        for index, point in self.points(requests, mapper):
            yield index, within_bounds(requests[index], point)

    def accuracy(self, tol: Any) -> float:
        return self.default_tol if tol is None else checks.tolerance(tol)

    def checked_seed(self, seed: Any) -> int:
        self.refuse_other_options(seed=seed)
        return 0 if seed is None else checks.whole_number("seed", seed, least=0)

    def refuse_other_options(self, accepted: Sequence[str] | None = None, **given: Any) -> None:
        for option, value in given.items():
            if value is not None and option not in (self.options if accepted is None else accepted):
                raise ValueError(f"{option} does not apply to method={self.name!r}")
