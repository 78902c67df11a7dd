"""The imaginary axis as the start and the independent check of a real-frequency run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real, Shape
from ...interface.point import Point, Request
from ...lattice.channels import channels_on
from ...lattice.growth import growing_meshes, mesh_for_length, thermal_length
from ...lattice.mesh import Mesh
from ..common.free_particles import free_point
from .equilibrium import find_equilibrium
from .fixed_point import Iterate
from .imaginary_axis import ImaginaryAxis
from .plan import Task
from .self_consistent import SelfConsistent, energy_scale

#: The absolute error of a self-consistent density on the real axis.
_ROUND_OFF = 1e-12
_MOST_POINTS = 2**18


class Static(NamedTuple):
    """The solution on the imaginary axis, on one mesh."""

    mesh: Mesh
    iterate: Iterate
    static_level: Real  #: (entries,) level_k + M_k(0)
    shift: Real  #: (entries,) level_k - xi_k

    @property
    def feedback(self) -> float:
        """A high estimate of the fraction of a change of M that an iteration hands back.

        Thermal magnons carry it.
        """
        return float(1 - self.iterate.weights.min() ** 4)


@dataclass
class Reference:
    task: Task
    point: Point  #: on the user's mesh, or on the infinite lattice
    kmesh: Shape  #: the user's mesh, or a small one that gives the density to tol
    static: Static | None  #: on ``kmesh``; None if the gas is so dilute that bare lines will do

    def mismatch(self, iterate: Iterate, other: Point | Iterate | None = None) -> float:
        """The relative difference in density and energy from ``other``, or else from ``point``."""
        return mismatch(self.task, iterate, other or self.point)


def find_reference(task: Task, bosons: SelfConsistent) -> Reference:
    model, at, tol = task.model, task.at, task.tol
    request = Request(model, at, task.kmesh, max(tol / 3, 1e-8), {}, derivatives="")
    point = bosons(request)
    if _is_dilute(task, point, bosons.binding(request)):
        return Reference(task, point, task.kmesh or _dilute_mesh(task), None)
    # Of the two meshes that agreed, the coarser will do.
    kmesh = task.kmesh or min(sorted(point.warm)[-2:], default=task.first_mesh)
    problem = ImaginaryAxis(channels_on(model, kmesh, task.full), at.T, at.h)
    start = point.warm.get(kmesh)
    state = problem.first_state() if start is None else problem.adopt(start)
    if start is not None and start.h == at.h:
        iterate = problem.observe(state)
    else:  # a very dilute point is solved at a lower field
        found = find_equilibrium(problem, min(tol / 30, 1e-5), state)
        state, iterate = found.state, found.iterate
    shift = problem.export(state).table[:, 0]
    return Reference(task, point, kmesh, Static(problem.mesh, iterate, problem.static_level(state), shift))


def mismatch(task: Task, one: Point | Iterate, other: Point | Iterate) -> float:
    """The larger of the differences in density and energy, relative to ``other``."""
    scale = energy_scale(other.density, other.energy, task.at.T, task.model.largest_coupling or task.at.T)
    return max(
        abs(one.density - other.density) / (other.density or 1.0),
        abs(one.energy - other.energy) / (scale or 1.0),
    )


def _is_dilute(task: Task, point: Point, binding: float) -> bool:
    at = task.at
    if at.gap - binding < 5 * at.T:
        return False
    free = free_point(task.model, at, task.kmesh, task.tol / 30)
    # The fugacity guards against a correction that cancels in density and energy by chance.
    correction = max(mismatch(task, free, point), np.exp((binding - at.gap) / at.T) / 4)
    return bool(correction < task.tol / 2 or correction * point.density < _ROUND_OFF)


def _dilute_mesh(task: Task) -> Shape:
    """The first mesh on which free bosons have their density and energy to tol."""
    model, at = task.model, task.at
    if at.gap > 700 * at.T:  # the density underflows on any mesh
        return mesh_for_length(model, 8)
    exact = free_point(model, at, None, task.tol / 30)
    length = thermal_length(model, at.T, task.tol)
    for shape in growing_meshes(model, length, _MOST_POINTS):
        if mismatch(task, free_point(model, at, shape, task.tol), exact) < task.tol / 3:
            break
    return shape
