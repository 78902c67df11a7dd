"""The spectrum by a ladder approximation or by Hartree-Fock, with warnings about its grids."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...base import checks
from ...base.errors import CoarseGridWarning, ConvergenceError, warn_accuracy
from ...base.numerics import FWHM_PER_SIGMA
from ...base.progress import progress_bar
from ...interface.point import Point
from ...interface.spectra import Iteration, Solved, SpectraRequest
from ...model import SpinModel
from .fixed_point import Mixing
from .plan import Task, first_plan, grid_of, mixing_depth
from .real_axis import FrequencyGrid
from .reference import find_reference
from .refinement import refine
from .runner import GridResult, Log, Runner
from .self_consistent import TRY_CLUSTERS, SelfConsistent, require_field
from .self_energy import SelfEnergy
from .sharp_lines import solve_hartree_fock
from .spectra import LadderSpectra

OPTIONS = ("kmesh", "n_omega", "omega_max", "tol", "max_iter", "mixing", "initial", "callback")
_DEFAULTS = {
    "kmesh": None,
    "n_omega": None,
    "omega_max": None,
    "tol": 1e-4,
    "max_iter": 400,
    "mixing": "anderson",
}
#: Bytes up to which ``Solution.A`` gets a grid finer than the solver's, so that it resolves the lines.
_SPECTRUM_BYTES = 2**28
#: The points of that grid in the narrowest half width.
_POINTS_PER_WIDTH = 5
#: The most parts into which that grid divides a step of the solver.
_MOST_PARTS = 24
_FEWEST_FREQUENCIES = 256
#: Below this h / T, 1 - 2 n is too small for the iteration.
_WEAK_FIELD = 0.02
#: The density and the energy are warned about if they miss tol by this factor.
_WARNING_OVER_TOL = 3
#: No comparison notices a smaller relative error, so it gets no warning.
_UNNOTICED_ERROR = 5e-4
#: The estimate for line shapes is itself no better than this factor.
_NEAR_MISS = 1.1
_WIDER = 1.5
#: A Gaussian hides what the self-energy adds after this time, in units of 1 / sigma, to 1e-3 of a line.
_SEEN_TIME = 3.0


def solve_ladder(equations: SelfConsistent, request: SpectraRequest) -> Solved:
    settings = {name: request.options.get(name, default) for name, default in _DEFAULTS.items()}
    task = _checked_task(equations, request, settings)
    mixing = Mixing.parse(settings["mixing"])
    start = _checked_start(request.earlier, request.model)
    callback = request.options.get("callback", lambda record: None)
    if not callable(callback):
        raise ValueError(f"callback must be callable, got {callback!r}")
    settings |= {
        "kmesh": task.kmesh and list(task.kmesh),
        "n_omega": task.n_omega,
        "omega_max": task.omega_max,
    }
    settings["max_iter"] = checks.whole_number("max_iter", settings["max_iter"])

    def solved(run: GridResult, error: float, converged: bool) -> Solved:
        sigma, iterate = run
        sites = request.model.site_count
        occupation = np.einsum("rii->r", iterate.occupation.reshape(-1, sites, sites)) / sites
        spectrum_error = sigma.spectrum_error() if converged else np.nan
        return Solved(
            LadderSpectra.of(sigma, equations.is_sharp),
            Point(iterate.density, iterate.energy, error=error, site_density=iterate.site_density),
            occupation[sigma.folding.row_of_point].reshape(sigma.kmesh),
            _output_frequencies(task, run, converged),
            iterate.sum_rule_error,
            spectrum_error,
            settings,
            tuple(log.records),
            converged,
        )

    with progress_bar(request.progress, "solve", "iteration") as bar:

        def listen(record: Iteration) -> None:
            bar.set_postfix_str(f"residual {record.residual:.1e}", refresh=False)
            bar.update()
            callback(record)

        log = Log(settings["max_iter"], listen)
        try:
            run, error = _run(task, equations, mixing, log, start)
        except ConvergenceError as failure:
            last = failure.last_iterate
            last = (
                solved(last, np.nan, False)
                if isinstance(last, GridResult)
                else getattr(last, "iterate", None)
            )
            raise ConvergenceError(f"{failure}{_grid_advice(task)}", last) from None
    result = solved(run, error, True)
    _warn_about_grids(task, run, error, result.spectrum_error)
    return result


def _checked_task(equations: SelfConsistent, request: SpectraRequest, settings: dict[str, Any]) -> Task:
    n_omega, omega_max = settings["n_omega"], settings["omega_max"]
    task = Task(
        request.model,
        request.at,
        equations.full,
        settings["tol"],
        settings["kmesh"],
        None if n_omega is None else checks.whole_number("n_omega", n_omega, least=8),
        None if omega_max is None else checks.positive_number("omega_max", omega_max),
        _SEEN_TIME * FWHM_PER_SIGMA / request.seen_at if request.seen_at else np.inf,
    )
    require_field(task.at)
    _refuse_oversized(task)
    return task


def _run(
    task: Task, equations: SelfConsistent, mixing: Mixing, log: Log, start: SelfEnergy | None
) -> tuple[GridResult, float]:
    """The final run, and the relative error of its density and energy."""
    if equations.is_sharp:
        return solve_hartree_fock(task, equations, mixing, log, start)
    reference = find_reference(task, equations)
    run = refine(task, reference, Runner(reference, mixing, log), start)
    if not 0 <= run.iterate.density <= 0.5:
        raise ConvergenceError(
            f"the fixed point is unphysical: its density is {run.iterate.density:.3g}", run
        )
    return run, reference.mismatch(run.iterate) + reference.point.error


def _checked_start(earlier: Any, model: SpinModel) -> SelfEnergy | None:
    if earlier is None:
        return None
    if not isinstance(earlier, SelfEnergy):
        raise ValueError("initial must be a solution of a boson method, and this one has no self-energy")
    if any(getattr(earlier.model, name) != getattr(model, name) for name in ("dim", "site_count", "units")):
        raise ValueError(
            "initial must be a solution of a model with the same dimension, number of sites and units"
        )
    return earlier


def _refuse_oversized(task: Task) -> None:
    """Refuse grids that cannot fit in memory, before any work is done."""
    if task.kmesh or task.n_omega:
        count = (task.n_omega or _FEWEST_FREQUENCIES) // 2
        mixing_depth(task, task.first_mesh, FrequencyGrid(1.0, 0, count // 2, count), 1)


def _output_frequencies(task: Task, run: GridResult, converged: bool) -> Any:
    grid = run.sigma.grid
    parts = 1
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
        return f". Below saturation this approximation has no solution at low T; {TRY_CLUSTERS}"
    return ""


def _warn_about_grids(task: Task, run: GridResult, error: float, spectrum_error: float) -> None:
    sigma = run.sigma
    grid = run.sigma.grid
    if max(error, run.iterate.sum_rule_error) > max(_WARNING_OVER_TOL * task.tol, _UNNOTICED_ERROR):
        automatic = replace(task, n_omega=None, omega_max=None)
        needed = grid_of(automatic, first_plan(task, sigma.kmesh, sigma.weight, 0.0, False))
        advice = []
        if task.n_omega and grid.step > needed.step:
            advice.append(f"raise n_omega, as the step {grid.step:.3g} should be below {needed.step:.3g}")
        if task.omega_max and (not advice or grid.step * grid.count < needed.step * needed.count):
            advice.append(
                f"raise omega_max to {max(needed.step * needed.count, _WIDER * task.omega_max):.3g} or more"
            )
        remedy = " and ".join(advice) or "use thermodynamics() for them, or a smaller tol"
        warn_accuracy(
            f"density and energy differ from the imaginary axis by {error:.1e}, and the sum rule is off by "
            f"{run.iterate.sum_rule_error:.1e}: {remedy}"
        )
    elif spectrum_error > _NEAR_MISS * np.sqrt(task.tol):
        fixed = [name for name in ("n_omega", "kmesh") if getattr(task, name)]
        remedy = (
            f"raise {' and '.join(fixed)}, or leave the choice to tol"
            if fixed
            else "a smaller tol allows more work"
        )
        warn_accuracy(
            f"the grid is too coarse for the lines, whose shapes may be off by {100 * spectrum_error:.2g} % "
            f"of their peak (spectrum_error; the aim is {100 * np.sqrt(task.tol):.2g} %): {remedy}",
            CoarseGridWarning,
        )
