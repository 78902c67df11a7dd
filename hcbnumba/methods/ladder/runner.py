"""One self-consistent run on one grid, from the best start that is available."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hcbkernels import interpolate_rows

from ...base.arrays import Real
from ...base.errors import ConvergenceError
from ...base.threads import for_each
from ...interface.spectra import ForeseenIteration, Iteration
from ...lattice.channels import channels_on
from .fixed_point import FixedPoint, Iterate, Mixing, Shortcut, find_fixed_point
from .plan import GridPlan, Task, cutoff_time, grid_of, mixing_depth
from .real_axis import FrequencyGrid, RealAxis, tanh_ratio
from .reference import Reference, Static
from .self_energy import OVERSAMPLING, SelfEnergy
from .static_ladder import diffusion_constants

#: A run may end on an extrapolated residual if it is this close to the imaginary axis, in multiples of tol.
_SETTLED = 0.25


class GridResult(NamedTuple):
    sigma: SelfEnergy
    iterate: Iterate


@dataclass
class Log:
    """The iterations of all runs of one ``solve``, which share ``max_iter``."""

    max_iter: int
    listener: Callable[[Iteration], None]
    records: list[Iteration] = field(default_factory=list)

    @property
    def remaining(self) -> int:
        return self.max_iter - len(self.records)

    def __call__(self, residual: float, iterate: Iterate, foreseen: bool = False) -> None:
        record = (ForeseenIteration if foreseen else Iteration)(
            len(self.records) + 1, residual, iterate.density, iterate.energy, iterate.sum_rule_error
        )
        self.records.append(record)
        self.listener(record)


@dataclass
class Runner:
    reference: Reference
    mixing: Mixing
    log: Log

    def __call__(
        self, task: Task, plan: GridPlan, start: SelfEnergy | None, rate: float | None = None
    ) -> GridResult:
        """Solve on the grid of this plan. ``rate`` is the expected gain of the first iteration.

        A ConvergenceError carries the last GridResult, if there was a physical one.
        """
        grid = grid_of(task, plan)
        depth = mixing_depth(task, plan.kmesh, grid, 1 if plan.dilute else self.mixing.depth)
        mixing = self.mixing._replace(depth=depth) if depth > 1 or self.mixing.depth == 1 else Mixing(1, 0.7)
        channels = channels_on(task.model, plan.kmesh, task.full)
        problem = RealAxis(channels, task.at.T, task.at.h, grid, task.tol, plan.dilute)

        def result(found: FixedPoint) -> GridResult:
            shift, noise = problem.split(found.state)
            noise *= problem.unit
            where = (task.model, task.at, problem.mesh.folding, grid, cutoff_time(task, plan))
            return GridResult(SelfEnergy(*where, found.iterate.weights, shift, noise), found.iterate)

        if (static := self.reference.static) is None:
            state = problem.empty_state()
            iterate = problem.evaluate(problem.empty_state(), state)
            self.log(0.0, iterate)
            return result(FixedPoint(state, iterate, 0.0))
        while True:
            state = self._first_state(task, problem, static, start)
            try:
                shortcut = self._shortcut(task, plan, static, rate)
                return result(
                    find_fixed_point(
                        problem, state, task.tol / 2, self.log.remaining, mixing, self.log, shortcut
                    )
                )
            except ConvergenceError as error:
                last = error.last_iterate
                if self.log.remaining <= 0 and last is not None:
                    message = (
                        f"no convergence in max_iter={self.log.max_iter} iterations: the residual is "
                        f"{last.residual:.1e}, and tol={task.tol:g} needs {task.tol / 2:.1e}"
                    )
                    raise ConvergenceError(message, result(last)) from None
                if start is None:
                    raise ConvergenceError(str(error), last and result(last)) from None
                start = rate = None

    def _shortcut(self, task: Task, plan: GridPlan, static: Static, rate: float | None) -> Shortcut:
        """When to skip the last iteration.

        The iteration aims at tol / 2 only for the sake of the density, and the shortcut checks that directly.
        """
        known = static.iterate if plan.kmesh == static.mesh.shape else None
        return Shortcut(
            task.tol,
            static.feedback if rate is None else rate,
            lambda iterate: self.reference.mismatch(iterate, known) < _SETTLED * task.tol,
        )

    @staticmethod
    def _first_state(task: Task, problem: RealAxis, static: Static, start: SelfEnergy | None) -> Real:
        state = problem.empty_state()
        mesh = problem.mesh
        T = task.at.T
        shift, noise = problem.split(state)

        def carried(values: Real) -> Real:
            """Interpolate a smooth function of k to this mesh."""
            return static.mesh.folding.resample(values[:, None], mesh.folding)[:, 0]

        if start is None or not start.noise.any():
            # A broad hump of the size that gives M its known value at w = 0.
            x = problem.grid.frequencies
            centre = mesh.average(mesh.band) + static.mesh.average(static.shift) + task.at.h
            width = (
                np.sqrt(diffusion_constants(task.model, task.full).max()) / np.sqrt(static.iterate.weight)
                + problem.grid.step
            )
            hump = np.exp(-0.5 * ((x - centre) / width) ** 2) + 1e-100
            size = carried(
                static.mesh.band + task.at.h * static.mesh.identity + static.shift - static.static_level
            )
            np.outer(
                mesh.apply(lambda x: np.maximum(x, 0.0), size),
                hump / (problem.unit * (hump * tanh_ratio(x, T)).sum()),
                out=noise,
            )
        else:
            noise[:] = start.folding.resample(_regridded(start, problem.grid), mesh.folding)
            noise /= problem.unit
            if start.at == task.at and start.model == task.model:
                shift[:] = start.folding.resample(start.shift[:, None], mesh.folding)[:, 0]
                return state
            noise *= (1 - static.iterate.weight**2) / max(1 - start.weight**2, 1e-12)
        static_level = mesh.band + carried(static.static_level - static.mesh.band)
        least = static.mesh.eigenvalues(static.static_level).min() / 4
        problem.set_static_level(state, mesh.apply(lambda x: np.maximum(x, least), static_level))
        return state


def _regridded(sigma: SelfEnergy, grid: FrequencyGrid) -> Real:
    """The noise weights (entries, count) on another grid, with their sum kept."""
    old = sigma.grid
    weights = np.zeros((len(sigma.noise), grid.count))
    if old.step == grid.step:
        low, high = max(old.first, grid.first), min(old.first + old.count, grid.first + grid.count)
        if low < high:
            weights[:, low - grid.first : high - grid.first] = sigma.noise[
                :, low - old.first : high - old.first
            ]
        return weights
    fine = sigma.fine_frequencies
    step = old.step / OVERSAMPLING
    edges = (grid.first - 0.5 + np.arange(grid.count + 1)) * grid.step
    position = np.clip((edges - fine[0]) / step - 0.5, 0, fine.size - 1)

    def fill(rows: slice) -> None:
        below = np.cumsum(sigma.smooth_noise(sigma.noise[rows], sigma.cutoff), axis=1) * step
        at_edges = np.empty((len(below), edges.size))
        interpolate_rows(below, position, at_edges)
        weights[rows] = np.diff(at_edges)

    for_each(fill, list(sigma.batches(len(weights), grid.count)))
    return weights
