"""Finding the self-consistent solution on the imaginary axis, from whichever start converges."""

from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from ...base.arrays import Real
from ...base.errors import ConvergenceError
from ...lattice.channels import Channels
from .fixed_point import FixedPoint, Mixing, Problem, Shortcut, WarmStart, find_fixed_point

_MAX_ITER = 150
#: The mixing of the retries, which happen close to where the solution ceases to exist.
_GENTLE = Mixing(depth=30, damping=0.6)


class Equilibrium(Problem, Protocol):
    """The interface that ``ImaginaryAxis`` and ``HartreeFock`` share."""

    channels: Channels
    T: float
    h: float
    slowness: float
    entropy_round_off: float
    mixing: Mixing

    def __init__(self, channels: Channels, T: float, h: float, like: Self | None = None) -> None: ...
    def first_state(self) -> Real: ...
    def export(self, state: Real) -> WarmStart: ...
    def adopt(self, start: WarmStart) -> Real: ...
    def defect(self, found: FixedPoint) -> str: ...
    def grand_potential(self, found: FixedPoint) -> float: ...


def find_equilibrium(
    problem: Equilibrium, tol: float, guess: Real | None = None, rate: float | None = None
) -> FixedPoint:
    """Solve from ``guess``, else from the problem's own start, and else by a path from an easy T.

    Given the ``rate`` of convergence of a similar problem, the last iteration may be skipped. The result then
    has no grand potential.
    """
    failure: Any = None
    for state in _starts(problem, guess):
        try:
            return _iterate(
                problem, state, tol, _GENTLE if failure else problem.mixing, None if failure else rate
            )
        except ConvergenceError as error:
            failure = failure if error.last_iterate is None and failure else error
    raise failure


def _iterate(
    problem: Equilibrium, state: Real, tol: float, mixing: Mixing, rate: float | None = None
) -> FixedPoint:
    tol /= problem.slowness
    shortcut = None if rate is None else Shortcut(tol, rate)
    found = find_fixed_point(problem, state, tol, _MAX_ITER, mixing, shortcut=shortcut)
    if defect := problem.defect(found):
        raise ConvergenceError(f"the fixed point is unphysical: {defect}", found)
    return found


def _starts(problem: Equilibrium, guess: Real | None) -> Iterator[Real]:
    if guess is not None:
        yield guess
    yield problem.first_state()
    easy = (problem.channels.mesh.model.coupling_sum + abs(problem.h)) / 3 or problem.T
    stages = max(2, int(np.ceil(abs(np.log(problem.T / easy)) / np.log(1.3))))
    start: WarmStart | None = None
    for T in np.geomspace(easy, problem.T, stages + 1)[:-1]:
        stage = type(problem)(problem.channels, float(T), problem.h)
        try:
            found = _iterate(
                stage, stage.first_state() if start is None else stage.adopt(start), 1e-3, _GENTLE
            )
        except ConvergenceError:
            return
        start = stage.export(found.state)
    if start is not None:
        yield problem.adopt(start)
