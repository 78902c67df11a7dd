"""Refines cheap runs until one meets ``tol``: first the frequency window, and then the step and mesh."""

from dataclasses import replace

import numpy as np

from .plan import GridPlan, Task, cutoff_time, decay_time, first_plan, grid_of, plan_for_time, work_of
from .reference import Reference, Static
from .runner import GridResult, Runner
from .self_energy import SelfEnergy

_MOST_WIDENINGS = 5
_MOST_REFINEMENTS = 4
#: The share of the self-energy that may lie outside the window, in multiples of tol.
_TRIMMED = 1.0
#: An intermediate run pays off up to this fraction of the last run's work.
_HALFWAY_WORK = 0.2
#: It also needs a feedback below this.
_WEAK_FEEDBACK = 0.12


def refine(task: Task, reference: Reference, run: Runner, initial: SelfEnergy | None) -> GridResult:
    static = reference.static
    if static is None:
        return run(task, plan_for_time(task, first_plan(task, reference.kmesh, 1.0, 0.0, True), np.inf), None)

    plan = first_plan(
        task, reference.kmesh, static.iterate.weights.min(), static.mesh.average(static.shift), False
    )
    start = initial
    if initial is not None and _is_close(task, initial, static.iterate.weight):
        plan = _plan_like(task, plan, initial)
    elif task.n_omega and task.omega_max:
        # A line is about 0.6 n J wide, which is good enough to tell whether the user's step resolves it.
        plan = plan_for_time(task, plan, decay_time(task, 0.6 * static.iterate.density * task.scale))
    else:
        plan, found = _find_window(replace(task, n_omega=None), reference, run, plan, initial)
        start = found.sigma
        finer = plan_for_time(task, plan, decay_time(task, float(np.median(start.half_widths()))))
        if finer.kmesh == plan.kmesh and grid_of(task, finer) == start.grid:
            found = found._replace(sigma=replace(start, cutoff=cutoff_time(task, finer)))
            return _improve(task, reference, run, finer, found)
        finer = _trimmed(task, finer, start)
        return _improve(task, reference, run, finer, _approach(task, static, run, plan, start, finer))
    return _improve(task, reference, run, plan, run(task, plan, start))


def _approach(
    task: Task, static: Static, run: Runner, coarse: GridPlan, start: SelfEnergy, fine: GridPlan
) -> GridResult:
    """Run the ``fine`` plan.

    When cold, a cheap run halfway gives a start from which one iteration will do.
    """
    if task.is_flat or static.feedback >= _WEAK_FEEDBACK:
        return run(task, fine, start)
    time = np.sqrt(start.cutoff * cutoff_time(task, fine))
    halfway = plan_for_time(task, replace(coarse, reach=fine.reach), time, measured=True)
    if halfway.smoothed != fine.smoothed or work_of(task, halfway) >= _HALFWAY_WORK * work_of(task, fine):
        return run(task, fine, start)
    done = len(run.log.records)
    start = run(task, halfway, start, 1.0).sigma
    residuals = [record.residual for record in run.log.records[done:]]
    return run(task, fine, start, residuals[1] / residuals[0] if len(residuals) > 1 else None)


def _find_window(
    task: Task, reference: Reference, run: Runner, plan: GridPlan, start: SelfEnergy | None
) -> tuple[GridPlan, GridResult]:
    """Widen the window until the tails of A give the density and energy of the imaginary axis."""
    assert reference.static is not None
    found = run(task, plan, start)
    for _ in range(0 if task.omega_max else _MOST_WIDENINGS):
        error = reference.mismatch(found.iterate, reference.static.iterate)
        if error < 0.6 * task.tol or run.log.remaining <= 0:
            break
        plan = replace(plan, reach=1.4 * plan.reach)
        found = run(task, plan, found.sigma)
        if reference.mismatch(found.iterate, reference.static.iterate) > 0.7 * error:
            break
    return plan, found


def _trimmed(task: Task, plan: GridPlan, sigma: SelfEnergy) -> GridPlan:
    """The plan with a narrower window, which omits the tails where a coarse run found no relevant weight."""
    distance = np.abs(sigma.grid.frequencies - plan.centre)
    order = np.argsort(-distance)
    beyond = np.abs(sigma.noise[:, order].cumsum(axis=1)).max(axis=0)
    needed = distance[order][np.argmax(beyond > _TRIMMED * task.tol * beyond[-1])]
    least = first_plan(task, plan.kmesh, 1.0, 0.0, True).reach
    return replace(plan, reach=float(min(plan.reach, max(needed, least))))


def _improve(task: Task, reference: Reference, run: Runner, plan: GridPlan, found: GridResult) -> GridResult:
    """Refine while the line shapes or the density ask for it and it can be afforded."""
    widened = bool(task.omega_max)
    for _ in range(_MOST_REFINEMENTS):
        finer = plan
        if (excess := found.sigma.spectrum_error() / np.sqrt(task.tol)) > 1 and not task.is_flat:
            # In a chain the error falls only as the root of the time.
            factor = 1.2 * excess ** (2 if task.model.dim == 1 else 0.6)
            finer = plan_for_time(task, plan, found.sigma.cutoff * min(3.0, factor), measured=True)
            if finer.smoothed != plan.smoothed or cutoff_time(task, finer) < 1.15 * found.sigma.cutoff:
                finer = plan
        if not widened and reference.mismatch(found.iterate) > task.tol + reference.point.error:
            finer = replace(finer, reach=1.4 * plan.reach)
            widened = True
        if finer == plan or run.log.remaining <= 0:
            break
        plan = finer
        found = run(task, finer, found.sigma)
    return found


def _is_close(task: Task, initial: SelfEnergy, weight: float) -> bool:
    """Whether the grids of ``initial`` are likely to serve."""
    ratios = (
        initial.at.T / task.at.T,
        (1 - initial.weight) / (1 - weight),
        initial.weight / weight,
        initial.model.coupling_sum / (task.model.coupling_sum or 1.0),
    )
    return (
        bool(initial.noise.any())
        and task.kmesh in (None, initial.kmesh)
        and initial.grid.step <= task.at.T
        and all(0.75 < ratio < 1.35 for ratio in ratios)
    )


def _plan_like(task: Task, plan: GridPlan, initial: SelfEnergy) -> GridPlan:
    grid = initial.grid
    kmesh = tuple(max(sizes) for sizes in zip(plan.kmesh, initial.kmesh, strict=True))
    like = plan.spanning(grid.count, grid.step)
    like = replace(
        like, kmesh=kmesh, reach=max(like.reach, plan.reach) if task.n_omega is None else like.reach
    )
    time = decay_time(task, float(np.median(initial.half_widths())))
    finer = plan_for_time(task, like, time)
    return (
        finer if cutoff_time(task, finer) > 1.3 * initial.cutoff else replace(like, smoothed=finer.smoothed)
    )
