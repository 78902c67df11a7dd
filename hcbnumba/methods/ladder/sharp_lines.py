"""Hartree-Fock, whose spectrum is a shifted band of sharp lines."""

import math

import numpy as np

from ...base.errors import ConvergenceError
from ...interface.point import Request
from ...lattice.channels import channels_on
from ...lattice.growth import mesh_for_length, thermal_length
from .fixed_point import FixedPoint, Mixing, find_fixed_point
from .hartree_fock import HartreeFock
from .plan import GridPlan, Task, grid_of
from .reference import mismatch
from .runner import GridResult, Log
from .self_consistent import SelfConsistent
from .self_energy import EXACT_TIME, SelfEnergy


def solve_hartree_fock(
    task: Task, bosons: SelfConsistent, mixing: Mixing, log: Log, start: SelfEnergy | None
) -> tuple[GridResult, float]:
    """The Hartree-Fock solution, and the relative error of its density and energy."""
    model, at = task.model, task.at
    point = bosons(Request(model, at, task.kmesh, task.tol / 3, {}, derivatives=""))
    thermal = mesh_for_length(model, 1.3 * thermal_length(model, max(at.T, at.gap / 700), task.tol))
    kmesh = task.kmesh or max([*point.warm, thermal], key=math.prod)
    problem = HartreeFock(channels_on(model, kmesh, False), at.T, at.h)
    mesh = problem.mesh
    state = problem.first_state()
    if start is not None and not start.noise.any():
        carried = start.folding.resample(start.shift[:, None], mesh.folding)[:, 0]
        state = carried if (mesh.eigenvalues(mesh.band + carried) + at.h > 0).all() else state

    def result(found: FixedPoint) -> GridResult:
        levels = mesh.eigenvalues(mesh.band + found.state) + at.h
        reach = float(np.ptp(levels) + (model.largest_coupling or at.T)) / 2
        plan = GridPlan(kmesh, float(levels.max() + levels.min()) / 2, reach, reach / 200, dilute=False)
        grid = grid_of(task, plan)
        lost = levels.min() < grid.frequencies[0] or levels.max() > grid.frequencies[-1]
        found.iterate.sum_rule_error = float(lost)
        where = (model, at, mesh.folding, grid, EXACT_TIME / grid.step)
        sigma = SelfEnergy(*where, np.ones(mesh.sites), found.state, np.zeros((mesh.entries, grid.count)))
        return GridResult(sigma, found.iterate)

    try:
        found = find_fixed_point(problem, state, task.tol / 100, log.max_iter, mixing, log)
    except ConvergenceError as error:
        raise ConvergenceError(str(error), error.last_iterate and result(error.last_iterate)) from None
    return result(found), mismatch(task, found.iterate, point) + point.error
