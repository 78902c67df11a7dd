"""``solve``: the spectrum at one temperature and field."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import ConvergenceError, ValidityWarning, warn_accuracy
from ..base.executors import as_executor, mapper_of
from ..base.progress import progress_bar
from ..methods.self_consistent import TRY_CLUSTERS, SelfConsistent, require_field
from ..methods.table import METHODS, find_method
from ..methods.validity import doubts_about_method
from ..model import SpinModel, require_model
from ..solvers.fixed_point import Iteration, Mixing
from ..solvers.hartree_fock import HartreeFock
from ..solvers.point import Point
from ..solvers.real_axis import FrequencyGrid
from .cluster_solve import DEFAULT_TOL, solve_clusters
from .plan import Task, first_plan, grid_of, mixing_depth
from .reference import find_reference
from .refinement import refine
from .runner import Log, Run, Runner
from .sharp_lines import solve_hartree_fock
from .solution import Solution, require_solution

#: Bytes up to which ``Solution.A`` gets a grid finer than the solver's, so that it resolves the lines.
_SPECTRUM_BYTES = 2**28
_LADDER_TOL, _MAX_ITER = 1e-4, 400
#: That grid has this many points in the narrowest half width, and at most so many in a step.
_POINTS_PER_WIDTH, _MOST_PARTS = 5, 24
_FEWEST_FREQUENCIES = 256
#: Below this h / T, 1 - 2 n is too small for the iteration.
_WEAK_FIELD = 0.02
#: Density and energy are reported if they miss tol by this factor, and by more than any comparison notices.
_MISSED_BY, _UNNOTICED_ERROR = 3, 5e-4
_WIDER = 1.5


def solve(
    model: SpinModel,
    T: float,
    B: float | None = None,
    *,
    gap: float | None = None,
    method: str = "ladder",
    kmesh: Any = None,
    n_omega: int | None = None,
    omega_max: float | None = None,
    tol: float | None = None,
    max_iter: int = _MAX_ITER,
    mixing: str | float = "anderson",
    initial: Solution | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    progress: bool | None = None,
    resolution: float | None = None,
    executor: Any = None,
) -> Solution:
    """The self-consistent spectrum at temperature T, in the field B or at the given gap.

    Parameters
    ----------
    method : "ladder", "full-ladder", "hartree-fock" or "clusters"
        "ladder" reproduces the paper. Compare "clusters" with experiment: it takes any field, has S^zz, and
        knows its uncertainty. Of the arguments below it takes ``tol``, ``progress`` and the last two.
    kmesh : tuple of int, optional
        A fixed mesh, which is a periodic cluster of that size. Without it the result is that of the
        infinite lattice.
    n_omega, omega_max : optional
        A fixed grid: ``n_omega`` points span |omega| < ``omega_max``. Half of them are a margin against
        wrap-around, and the other half are centred on the band.
    tol : float
        Density and energy are computed to ``tol``, and line shapes to sqrt(tol) of their peak where that
        is affordable. Step, window and mesh follow from it; the default is 1e-4. For "clusters" it is the
        uncertainty of line shapes that is aimed at, 0.05 by default.
    max_iter : int
        The iterations allowed, over all grids that are tried.
    mixing : "anderson", "linear" or a weight in (0, 1]
        "linear" is the paper's weight of 0.5.
    initial : Solution, optional
        A warm start, which may have other conditions, couplings and grids.
    callback : callable, optional
        Gets one ``Iteration`` per iteration.
    progress : bool, optional
        By default a bar appears after a few seconds.
    resolution : float
        For "clusters": the FWHM of the Gaussian with which all spectra are convolved, in the model's unit.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        For "clusters".

    Raises
    ------
    ValueError, MemoryError, ConvergenceError
    """
    require_model(model)
    T = checks.positive_number("T", T)
    name, given = checks.field_or_gap(B, gap)
    value = checks.real_number(name, given)
    checks.one_of("method", method, [key for key, entry in METHODS.items() if entry.has_spectra])
    chosen, shape = find_method(method, model, kmesh, tol)
    at, field = model.conditions(T, name, value), value if name == "B" else model.field(value)
    if chosen.bosons is None:
        changed = {
            "max_iter": None if max_iter == _MAX_ITER else max_iter,
            "mixing": None if mixing == "anderson" else mixing,
        }
        chosen.refuse_other_options(
            n_omega=n_omega, omega_max=omega_max, initial=initial, callback=callback, **changed
        )
        if resolution is None:
            raise ValueError(
                'method="clusters" needs resolution=, the FWHM of a Gaussian in the unit of the model'
            )
        width, aim = (
            checks.positive_number("resolution", resolution),
            checks.tolerance(DEFAULT_TOL if tol is None else tol),
        )
        return solve_clusters(model, T, field, at, width, aim, mapper_of(as_executor(executor)), progress)
    chosen.refuse_other_options(resolution=resolution, executor=executor)
    task = Task(
        model,
        model.time_reversed(at) if at.h < 0 else at,
        chosen.bosons.full,
        checks.tolerance(_LADDER_TOL if tol is None else tol),
        shape,
        None if n_omega is None else checks.whole_number("n_omega", n_omega, least=8),
        None if omega_max is None else checks.positive_number("omega_max", omega_max),
    )
    require_field(at)
    max_iter, mixer = checks.whole_number("max_iter", max_iter), Mixing.parse(mixing)
    _check_initial(initial, model)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be callable, got {callback!r}")
    _refuse_oversized(task)
    settings: dict[str, Any] = {
        "kmesh": shape and list(shape),
        "n_omega": task.n_omega,
        "omega_max": task.omega_max,
    }
    settings |= {"tol": task.tol, "max_iter": max_iter, "mixing": mixing}

    def solution(run: Run, error: float, converged: bool) -> Solution:
        iterate, sites = run.iterate, model.site_count
        occupation = np.einsum("rii->r", iterate.occupation.reshape(-1, sites, sites)) / sites
        result = Solution(
            method=method,
            T=T,
            B=field,
            density=run.iterate.density,
            energy=run.iterate.energy,
            occupation=occupation[run.sigma.folding.row_of_point].reshape(run.sigma.kmesh),
            omega=_output_frequencies(task, run, converged),
            sum_rule_error=run.iterate.sum_rule_error,
            error=error,
            spectrum_error=run.sigma.spectrum_error() if converged else np.nan,
            converged=converged,
            history=tuple(log.records),
            settings=settings,
            sigma=run.sigma,
            site_density=iterate.site_density,
        )
        return _time_reversed(result) if at.h < 0 else result

    with progress_bar(progress, "solve", "iteration") as bar:

        def listen(record: Iteration) -> None:
            bar.set_postfix_str(f"residual {record.residual:.1e}", refresh=False)
            bar.update()
            if callback is not None:
                callback(record)

        log = Log(max_iter, listen)
        try:
            run, error = _run(task, chosen.bosons, mixer, log, initial)
        except ConvergenceError as failure:
            last = failure.last_iterate
            last = solution(last, np.nan, False) if isinstance(last, Run) else getattr(last, "iterate", None)
            raise ConvergenceError(f"{failure}{_grid_advice(task)}", last) from None
    result = solution(run, error, True)
    _warn_about_grids(task, run, error, result.spectrum_error)
    for doubt in doubts_about_method(chosen, model, shape, task.tol, [(at, Point(result.density))]):
        warn_accuracy(doubt, ValidityWarning)
    return result


def _run(
    task: Task, bosons: SelfConsistent, mixing: Mixing, log: Log, initial: Solution | None
) -> tuple[Run, float]:
    """The final run, and the relative error of its density and energy."""
    start = initial.sigma if initial else None
    if bosons.kind is HartreeFock:
        return solve_hartree_fock(task, bosons, mixing, log, start)
    reference = find_reference(task, bosons)
    run = refine(task, reference, Runner(reference, mixing, log), start)
    if not 0 <= run.iterate.density <= 0.5:
        raise ConvergenceError(
            f"the fixed point is unphysical: its density is {run.iterate.density:.3g}", run
        )
    return run, reference.mismatch(run.iterate) + reference.point.error


def _time_reversed(solution: Solution) -> Solution:
    return replace(
        solution,
        density=1 - solution.density,
        site_density=1 - solution.site_density,
        energy=solution.energy - solution.sigma.at.h,
        occupation=solution.occupation + 1 - 2 * solution.density,
        omega=-solution.omega[::-1],
        sigma=replace(solution.sigma, reversed=True),
    )


def _check_initial(initial: Any, model: SpinModel) -> None:
    if initial is None:
        return
    if require_solution("initial", initial).method == "clusters":
        raise ValueError('initial must be a solution of a boson method, and this one is of method="clusters"')
    if any(getattr(initial.model, name) != getattr(model, name) for name in ("dim", "site_count", "units")):
        raise ValueError(
            "initial must be a solution of a model with the same dimension, number of sites and units"
        )


def _refuse_oversized(task: Task) -> None:
    """Judge the user's grids by their size alone, before any work is done."""
    if task.kmesh or task.n_omega:
        count = (task.n_omega or _FEWEST_FREQUENCIES) // 2
        mixing_depth(task, task.first_mesh, FrequencyGrid(1.0, 0, count // 2, count), 1)


def _output_frequencies(task: Task, run: Run, converged: bool) -> Any:
    grid, parts = run.sigma.grid, 1
    if task.n_omega is None and converged and run.sigma.noise.any():
        room = _SPECTRUM_BYTES // (8 * math.prod(run.sigma.kmesh) * grid.count * task.model.site_count**2)
        narrowest = float(run.sigma.half_widths().min())
        parts = max(
            1,
            min(
                room,
                math.ceil(_POINTS_PER_WIDTH / max(narrowest / grid.step, _POINTS_PER_WIDTH / _MOST_PARTS)),
            ),
        )
    return (parts * grid.first + np.arange(parts * (grid.count - 1) + 1)) * (grid.step / parts)


def _grid_advice(task: Task) -> str:
    if task.n_omega or task.omega_max:
        return ". The grid may be too coarse or narrow: raise n_omega and omega_max, or leave them out"
    if task.at.h < _WEAK_FIELD * task.at.T:
        return f". The field is too weak for this temperature: almost no weight is left in A; {TRY_CLUSTERS}"
    if task.at.gap < 0:
        return f". Below saturation the ladder has no solution under some temperature; {TRY_CLUSTERS}"
    return ""


def _warn_about_grids(task: Task, run: Run, error: float, spectrum_error: float) -> None:
    sigma, grid = run.sigma, run.sigma.grid
    if max(error, run.iterate.sum_rule_error) > max(_MISSED_BY * task.tol, _UNNOTICED_ERROR):
        automatic = replace(task, n_omega=None, omega_max=None)
        needed = grid_of(automatic, first_plan(task, sigma.kmesh, sigma.weight, 0.0, False))
        advice = []
        if task.n_omega and grid.step > needed.step:
            advice.append(f"raise n_omega, as the step {grid.step:.3g} should be below {needed.step:.3g}")
        if task.omega_max and (not advice or grid.step * grid.count < needed.step * needed.count):
            advice.append(
                f"raise omega_max to {max(needed.step * needed.count, _WIDER * task.omega_max):.3g} or more"
            )
        warn_accuracy(
            f"density and energy differ from the imaginary axis by {error:.1e}, and the sum rule is off by "
            f"{run.iterate.sum_rule_error:.1e}: "
            f"{' and '.join(advice) or 'use thermodynamics() for them, or a smaller tol'}"
        )
    elif spectrum_error > np.sqrt(task.tol):
        fixed = [name for name in ("n_omega", "kmesh") if getattr(task, name)]
        remedy = (
            f"raise {' and '.join(fixed)}, or leave the choice to tol"
            if fixed
            else "a smaller tol allows more work"
        )
        warn_accuracy(
            f"the grid is too coarse for the lines, whose shapes may be off by "
            f"{100 * spectrum_error:.2g} % of their "
            f"peak (spectrum_error; the aim is {100 * np.sqrt(task.tol):.2g} %): {remedy}"
        )
