"""The fixed-point driver of every self-consistent method, on both frequency axes.

It mixes as in Anderson, J. ACM 12, 547 (1965). Appendix A of the paper mixes linearly.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hcbkernels import advance, combine

from ...base.arrays import Real
from ...base.errors import ConvergenceError
from ...base.threads import run

_STALLED_AFTER = 4
_MOST_RETREATS = 12
#: The history of a state with more floats than this is worth keeping small.
_LARGE_STATE = 2**24


class Unphysical(Exception):
    """A trial state has no physical Green function. The message says why."""


@dataclass
class Iterate:
    """The observables of one trial state."""

    occupation: Real  #: (entries,)
    site_density: Real
    energy: float
    weights: Real  #: (sites,) what int A_ii should be at every k
    sum_rule_error: float = 0.0

    @property
    def density(self) -> float:
        return float(self.site_density.mean())

    @property
    def weight(self) -> float:
        return float(self.weights.mean())


class Problem(Protocol):
    #: The root-mean-square residual below which a stalled iteration has reached round-off.
    round_off: float

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        """Write F(state) - state to ``residual``."""

    def observe(self, state: Real) -> Iterate:
        """What ``evaluate`` returns, at a small part of its cost."""


class Shortcut(NamedTuple):
    """When to skip the last iteration, which would only confirm a residual that can be extrapolated."""

    tol: float  #: for that residual
    rate: float  #: a guess at ``FixedPoint.rate``
    accepts: Callable[[Iterate], bool] = lambda iterate: True


class Mixing(NamedTuple):
    """Anderson mixing over ``depth`` iterates; a depth of 1 is linear mixing."""

    depth: int = 8
    damping: float = 1.0

    @classmethod
    def parse(cls, mixing: Any) -> "Mixing":
        if isinstance(mixing, str) and mixing in ("anderson", "linear"):
            return cls() if mixing == "anderson" else cls(1, 0.5)
        if (
            isinstance(mixing, int | float | np.integer | np.floating)
            and not isinstance(mixing, bool)
            and 0 < mixing <= 1
        ):
            return cls(1, float(mixing))
        raise ValueError(f"mixing must be 'anderson', 'linear' or a linear weight in (0, 1]; got {mixing!r}")


class WarmStart(NamedTuple):
    """A solved state in a form that a problem on the same mesh, at other conditions, can adopt."""

    basis: int  #: which Lehmann basis the table is in
    table: Real  #: (entries, ...)
    h: float = np.nan  #: at which it was solved
    #: By variable: how the state changed with a step up, and with both steps, in units of the step.
    responses: Mapping[str, Real] = {}


@dataclass
class FixedPoint:
    state: Real
    iterate: Iterate  #: the observables of ``state``
    residual: float  #: relative to the state
    change: float = 0.0  #: the norm of the residual
    rate: float = 1.0  #: by which the last iterations shrank the residual that mixing had left


def history_floats(size: int, depth: int) -> float:
    """How many floats the iteration holds for each float of a state of this ``size``."""
    return 1 + depth * (1.5 if size > _LARGE_STATE else 2)


class _Mixer:
    """Keeps the last residuals r_i and targets x_i + damping r_i, and combines them to the least residual."""

    def __init__(self, size: int, mixing: Mixing, round_off: float) -> None:
        # A residual needs only its first digits, if the units keep it within the range of a float32.
        self._is_large = size > _LARGE_STATE and 1e-30 < round_off < 1e15
        self._residuals = np.empty((mixing.depth, size), np.float32 if self._is_large else np.float64)
        self._targets = np.empty((mixing.depth, size))
        self._gram = np.zeros((mixing.depth, mixing.depth))
        self.damping = mixing.damping
        self._count = 0

    @property
    def slot(self) -> int:
        return self._count % len(self._gram)

    @property
    def residual(self) -> Real:
        """The array into which the next residual is to be written."""
        return (self._targets if self._is_large else self._residuals)[self.slot]

    def record(self, state: Real) -> tuple[float, float]:
        """Add ``residual`` to the history, and return its norm and that of the new target."""
        slot = self.slot
        filled = min(self._count + 1, len(self._gram))
        sums = np.empty(filled + 1)
        if self._is_large:
            self._residuals[slot] = self._targets[slot]
        run(advance, state, self._residuals[:filled], slot, float(self.damping), self._targets[slot], sums)
        self._gram[slot, :filled] = self._gram[:filled, slot] = sums[:-1]
        self._count += 1
        return float(np.sqrt(sums[slot])), float(np.sqrt(sums[-1]))

    def propose(self, state: Real) -> float:
        """Write the next trial, and return the norm of the combined residual."""
        from scipy.linalg.lapack import dgesv  # NumPy's wrapper would take ten times as long

        filled = min(self._count, len(self._gram))
        gram = self._gram[:filled, :filled]
        scale = gram.diagonal() ** -0.5
        matrix = gram * scale * scale[:, None]
        matrix.flat[:: filled + 1] = 1 + 1e-12
        factors = scale * dgesv(matrix, scale)[2]
        total = sum(factors.tolist())
        run(combine, self._targets[:filled], factors / total, state)
        return float(abs(total) ** -0.5)

    def restart(self, state: Real) -> None:
        """Forget the history and go back to the last physical state."""
        last = (self._count - 1) % len(self._gram)
        np.multiply(self._residuals[last], -self.damping, out=state)
        state += self._targets[last]
        self._count = 0


def find_fixed_point(
    problem: Problem,
    state: Real,
    tol: float,
    max_iter: int,
    mixing: Mixing,
    report: Callable[[float, Iterate, bool], None] | None = None,
    shortcut: Shortcut | None = None,
) -> FixedPoint:
    """Iterate ``state`` in place until its relative change is below ``tol``.

    ``report`` is given each residual, its iterate, and whether that residual was extrapolated. After an
    unphysical trial, the iteration goes back one step and continues with more damping. A ConvergenceError
    carries the last physical FixedPoint, or None if the start was not physical.
    """
    mixer = _Mixer(state.size, mixing, problem.round_off)
    # Linear mixing has a single slot, which a failed evaluation must not spoil: problems raise first.
    last: FixedPoint | None = None
    best = np.inf
    stalled = 0
    retreats = 0
    iterations = 0
    rates = [max(shortcut.rate, 1 - mixing.damping) if shortcut else 1.0]
    left = 0.0
    while True:
        try:
            iterate = problem.evaluate(state, mixer.residual)
        except Unphysical as cause:
            retreats += 1
            if last is not None:
                mixer.restart(state)
            if last is None or retreats > _MOST_RETREATS:
                raise ConvergenceError(f"no physical fixed point was found: {cause}", last) from None
            mixer.damping /= 2
            rates = [1.0]
            left = 0.0
            continue
        iterations += 1
        change, size = mixer.record(state)
        rates = [rates[-1], change / left] if left else rates
        last = FixedPoint(state, iterate, change / size if size else float(change > 0), change, max(rates))
        if not np.isfinite(change):
            raise ConvergenceError("the iteration diverged", last)
        if report is not None:
            report(last.residual, iterate, False)
        stalled = 0 if change < 0.7 * best else stalled + 1
        best = min(best, change)
        floor = problem.round_off * np.sqrt(state.size)
        if last.residual <= tol or change <= 1e-3 * floor or (stalled >= _STALLED_AFTER and change <= floor):
            return last
        if iterations >= max_iter:
            raise ConvergenceError(
                f"no convergence in max_iter={max_iter} iterations: the residual is {last.residual:.1e}, "
                f"and {tol:.1e} is needed",
                last,
            )
        left = mixer.propose(state)
        if shortcut and (foreseen := last.residual * last.rate * left / change) <= shortcut.tol:
            with suppress(Unphysical):  # the next evaluation meets it too
                if shortcut.accepts(iterate := problem.observe(state)):
                    if report is not None:
                        report(foreseen, iterate, True)
                    return FixedPoint(state, iterate, foreseen, last.rate * left, last.rate)
