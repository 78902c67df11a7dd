"""Choosing the frequency window, its step and the mesh."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Real, Shape
from ...base.machine import require_memory, usable_memory
from ...lattice.band import mesh_points, survey_mesh
from ...lattice.channels import pair_count
from ...lattice.growth import equalised, mesh_for_length, smooth_size, thermal_length
from ...model import Conditions, SpinModel
from .real_axis import FrequencyGrid, memory_needed
from .self_energy import EXACT_TIME
from .static_ladder import diffusion_constants

#: Mesh points times frequencies that line shapes may ask for at tol = 1e-4: about a second an iteration.
_WORK = 1.2e7
#: A small cluster counts as this many points: its sharper spikes take more iterations.
_FEWEST_POINTS = 600
#: The spreading kernel reaches this many steps beyond a sharp edge.
_MARGIN = 24
#: The narrowest band that is resolved, relative to the largest coupling.
_FINEST_SCALE = 1e-3


@dataclass(frozen=True)
class Task:
    """What ``solve`` was asked for. None leaves a choice to ``tol``."""

    model: SpinModel
    at: Conditions
    full: bool
    tol: float
    kmesh: Shape | None
    n_omega: int | None
    omega_max: float | None
    #: After this time, an instrument's resolution hides what the self-energy does.
    longest_time: float = np.inf

    @property
    def scale(self) -> float:
        """The energy on which the lines have structure. Jz does not count if it is only a mean field."""
        model = self.model
        dynamic = model.largest_coupling if self.full else float(model.hopping_strengths.max())
        return max(dynamic, _FINEST_SCALE * (model.largest_coupling or self.at.T))

    @property
    def is_flat(self) -> bool:
        """Whether hopping is so weak that lines stay sharp on any grid."""
        return bool(self.model.hopping_strengths.max() <= _FINEST_SCALE * self.model.largest_coupling)

    @property
    def first_mesh(self) -> Shape:
        """The user's mesh, or a guess at the smallest one that gives the density to tol."""
        return self.kmesh or mesh_for_length(self.model, thermal_length(self.model, self.at.T, self.tol))


@dataclass(frozen=True)
class GridPlan:
    """One run of the solver. The window is centre +- reach."""

    kmesh: Shape
    centre: float
    reach: float
    step: float
    dilute: bool
    #: Whether Sigma is cut off before the mesh shows in it; if not, it is that of the finite cluster.
    smoothed: bool = True

    def spanning(self, count: int, step: float) -> "GridPlan":
        """The plan whose automatic grid has ``count`` frequencies at this step."""
        return replace(self, reach=(count / 2 - _MARGIN - 1e-6) * step, step=step)


def first_plan(task: Task, kmesh: Shape, weight: float, shift: float, dilute: bool) -> GridPlan:
    """The cheapest run that gets the density right, with a guess for the window.

    ``weight`` is Z, and ``shift`` the mean shift of the band.
    """
    model = task.model
    band = model.bands(mesh_points(survey_mesh(model)))
    bottom, top = model.band_minimum.energy, float(band.max())
    centre = task.at.h + shift + (bottom + top) / 2
    # Two magnons less one span three bandwidths, and bound states lie up to |Jz| further out.
    reach = 1.5 * (top - bottom) + task.full * max(abs(bond.Jz) for bond in model.bonds)
    if not dilute:
        decay = np.sqrt(diffusion_constants(model, task.full).max() / -np.log1p(-min(weight**2, 1 - 1e-12)))
        reach = max(reach, 0.6 * reach + 0.75 * decay * np.log(1 / task.tol))
    return GridPlan(
        kmesh, centre, float(reach), min(task.scale / 4, np.inf if dilute else 0.8 * task.at.T), dilute
    )


def grid_of(task: Task, plan: GridPlan) -> FrequencyGrid:
    """The frequency grid of a plan.

    The user's n_omega and omega_max include the margin against wrap-around, which is half of their range.
    """
    step = plan.step
    if task.n_omega is not None:
        count = task.n_omega // 2
        step = 2 * (task.omega_max or 2 * (plan.reach + _MARGIN * step)) / task.n_omega
    elif task.omega_max is not None:
        count = max(8, math.ceil(task.omega_max / step))
        step = task.omega_max / count
    else:
        count = smooth_size(2 * (plan.reach / step + _MARGIN))
    first = round(plan.centre / step - count / 2)
    if task.omega_max is not None:
        first = min(max(first, 1 - count), 0)
    offset = min(max(round(2 * plan.centre / step - count / 2) - 2 * first, 0), count)
    return FrequencyGrid(step, first, 2 * first + offset, count)


def mesh_time(model: SpinModel, kmesh: Shape) -> float:
    """How long Sigma(t) on the mesh stays that of the infinite lattice."""
    speed = model.top_speeds
    if not speed.any():
        return np.inf
    return _echo_time(speed, min(size / v for size, v in zip(kmesh, speed, strict=True) if v))


def _echo_time(speed: Real, crossing: float) -> float:
    """The time at which the finite mesh first distorts Sigma(t), from the time to cross it.

    In a chain the echo comes as soon as a magnon has crossed. Further axes dilute the echo, and so delay it.
    The constants were measured for a distortion of 1 %.
    """
    sideways = np.maximum(np.sort(speed)[:-1] * crossing, 1.0).prod()
    return float(crossing * min(0.35 * np.sqrt(sideways), 1.55))


def cutoff_time(task: Task, plan: GridPlan) -> float:
    exact = EXACT_TIME / grid_of(task, plan).step
    return min(exact, mesh_time(task.model, plan.kmesh)) if plan.smoothed else exact


def decay_time(task: Task, half_width: float) -> float:
    """When Sigma(t), a product of three lines, has died out to the accuracy asked of line shapes."""
    return float(np.log(1 / task.tol) / (5.5 * half_width)) if half_width > 0 else np.inf


def plan_for_time(task: Task, plan: GridPlan, time: float, measured: bool = False) -> GridPlan:
    """Refine ``plan`` so that Sigma(t) is right up to ``time``, or as far as is affordable.

    Unless the need for that time was ``measured``, it is capped by a guess.
    """
    if task.kmesh is None:
        time = min(time, task.longest_time)
    else:
        if task.n_omega is not None:
            # Echoes of the cluster that the lines do not damp would be read as spikes.
            spiky = 3 * mesh_time(task.model, plan.kmesh) < EXACT_TIME / grid_of(task, plan).step < time / 4
            return replace(plan, smoothed=plan.dilute or spiky)
        cluster = replace(plan, step=min(plan.step, EXACT_TIME / time), smoothed=False)
        if not plan.dilute and np.isfinite(time) and _is_affordable(task, cluster):
            return cluster
        time = min(time, mesh_time(task.model, plan.kmesh))
    # Without damping, the sharpest features of the infinite lattice are thermal edges.
    if not measured:
        time = min(time, 2 / (task.at.T * task.tol**0.25) + 20 / task.scale)
    speed = task.model.top_speeds
    # A chain needs three times as long a crossing, which only a measured need is worth.
    crossing = (3 if measured else 2) * time
    while _echo_time(speed, crossing / 1.05) > time:
        crossing /= 1.05
    extent = equalised(speed)
    while True:
        sizes = (max(size, smooth_size(v * crossing)) for size, v in zip(plan.kmesh, extent, strict=True))
        step = (
            plan.step if task.n_omega else min(plan.step, EXACT_TIME / min(time, _echo_time(speed, crossing)))
        )
        finer = replace(plan, kmesh=task.kmesh or tuple(sizes), step=step, smoothed=True)
        if finer == replace(plan, smoothed=True) or _is_affordable(task, finer):
            return finer
        crossing /= 1.1


def work_of(task: Task, plan: GridPlan) -> float:
    """A number that is roughly proportional to the time of one iteration."""
    pairs = pair_count(task.model, task.full)
    sites = task.model.site_count
    points = max(math.prod(plan.kmesh) * sites, _FEWEST_POINTS)
    return float(points * grid_of(task, plan).count * np.sqrt((1 + pairs / sites**2) / 2))


def _is_affordable(task: Task, plan: GridPlan) -> bool:
    allowed = _WORK * np.sqrt(1e-4 / min(task.tol, 1e-2)) * (2 if plan.dilute else 1)
    return (
        bool(work_of(task, plan) <= allowed)
        and _memory(task, plan.kmesh, grid_of(task, plan), 6) <= usable_memory() / 2
    )


def _memory(task: Task, kmesh: Shape, grid: FrequencyGrid, depth: int) -> float:
    return memory_needed(task.model, kmesh, task.full, grid, depth)


def mixing_depth(task: Task, kmesh: Shape, grid: FrequencyGrid, wanted: int) -> int:
    """How many iterates Anderson mixing may keep. Raises MemoryError if not even one fits."""
    require_memory(
        _memory(task, kmesh, grid, 1),
        f"kmesh={kmesh} with n_omega={2 * grid.count}",
        "Use a smaller kmesh or n_omega, or a larger tol.",
    )
    for depth in range(wanted, 1, -1):
        # Iterates beyond the third save few iterations, and are not worth gigabytes.
        if _memory(task, kmesh, grid, depth) <= min(usable_memory(), 2**33 if depth > 3 else np.inf):
            return depth
    return 1
