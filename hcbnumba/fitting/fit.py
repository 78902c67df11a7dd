"""``fit``"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..base import checks
from ..base.arrays import Real
from ..base.errors import AccuracyWarning, ConvergenceError, ValidityWarning, warn_accuracy
from ..base.executors import as_executor
from ..base.progress import progress_bar
from ..base.units import labels, unit_names
from ..methods.table import find_method
from ..methods.validity import doubts_about_method
from ..model import SpinModel
from .objective import Objective
from .observations import Observations, flatten, listed
from .parameters import Parameters, build_model, make_parameters, split_start
from .predictions import Predictor
from .result import FitResult, covariance

#: The optimiser's first step changes the parameters by about this share of their size.
_FIRST_STEP = 0.25


def fit(
    make_model: Callable[..., SpinModel],
    data: Any,
    start: Mapping[str, float],
    *,
    method: str = "full-ladder",
    kmesh: Any = None,
    tol: float | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    phonon: bool = False,
    chi0: bool = False,
    scale: bool | str = False,
    max_steps: int = 60,
    executor: Any = None,
    progress: bool | None = None,
) -> FitResult:
    """Fit ``make_model(**parameters)`` to measurements by least squares.

    Parameters
    ----------
    data : Dataset or list of them
        As from ``read_measurement``. Unless the model is in natural units, each quantity needs its
        ``units`` attribute. Points without error bars count with 1 % of their data set's size.
    start : dict
        The parameters to fit, with their first values.
    method, kmesh, tol, executor, progress
        As for ``thermodynamics``. ``make_model`` always runs in the calling process.
    bounds : dict of (low, high), optional
        None leaves a side open.
    phonon : bool
        Add ``phonon * T**3`` to the specific heat, in k_B per spin.
    chi0 : bool
        Add a constant ``chi0`` to the susceptibility, in emu per mole of spins.
    scale : bool or "each"
        Multiply the model by a factor ``scale``, or by ``scale_0``, ``scale_1``, ... for each data set.
    max_steps : int
        The trial steps that the optimiser may take.
    """
    import pandas as pd

    if not callable(make_model):
        raise ValueError(f"make_model must be a function that returns a SpinModel, got {make_model!r}")
    of_model, extras = split_start(start, {"phonon": phonon, "chi0": chi0}, scale, len(listed(data)))
    model = build_model(make_model, of_model)
    parts = flatten(data, model)
    parameters = make_parameters(of_model, extras, bounds, parts, model)
    names, max_steps = parameters.names, checks.whole_number("max_steps", max_steps)
    observed, errors = (
        np.concatenate([part.values for part in parts]),
        np.concatenate([_errors(part) for part in parts]),
    )
    if observed.size < len(names):
        raise ValueError(f"data has {observed.size} points, too few for {len(names)} parameters")
    chosen, shape = find_method(method, model, kmesh, tol)
    accuracy = chosen.accuracy(tol)
    predictor = Predictor(parts, chosen, shape, accuracy, as_executor(executor))

    with progress_bar(progress, "fit", "sweep") as bar:

        def report(chi2: float) -> None:
            if np.isfinite(chi2):
                bar.set_postfix_str(f"chi^2 {chi2:.4g}", refresh=False)
            bar.update()

        objective = Objective(make_model, predictor, parameters, observed, errors, report)
        x, first = parameters.start, objective.activate(parameters.start)
        if objective.active.sum() < len(names):
            raise ConvergenceError(f"the model cannot be solved at the values in start: {first.failure}")
        # Points that the solver cannot do at the start join in if it can at the optimum.
        while True:
            used = objective.active
            x, outcome = _minimise(objective, parameters, x, max_steps)
            prediction = objective.prediction(x) if used.all() else objective.activate(x)
            if objective.active.sum() <= used.sum():
                break

    assert prediction is not None
    fitted = np.where(used, objective.fitted(x, prediction), np.nan)
    residuals, freedom = (observed - fitted) / errors, int(used.sum()) - len(names)
    chi2, has_bars = float(np.nansum(residuals**2)), all(part.errors is not None for part in parts)
    jacobian = outcome.jac / (_FIRST_STEP * parameters.typical)
    noise = 10 * accuracy * np.linalg.norm((observed / errors)[used]) / parameters.typical
    matrix, undetermined = covariance(jacobian, noise)
    variance = 1.0 if has_bars else chi2 / freedom if freedom else np.inf
    spread = np.sqrt(np.where(undetermined, np.nan, np.diag(matrix)))
    sigmas, correlations = (
        np.where(undetermined, np.inf, spread * np.sqrt(variance)),
        matrix / np.outer(spread, spread),
    )

    at_bound = np.minimum(x - parameters.lower, parameters.upper - x) < 1e-4 * parameters.typical
    # At a minimum the Gauss-Newton step of the free parameters is lost in their errors.
    free = jacobian * ~at_bound
    remaining = np.abs(covariance(free, noise)[0] @ free.T @ residuals[used])
    converged = outcome.status > 0 and not (remaining > np.maximum(sigmas, 2e-3 * parameters.typical)).any()

    notes = dict.fromkeys(
        _parameter_doubts(names, x, sigmas, correlations, at_bound, parameters), AccuracyWarning
    )
    if not converged:
        cause = "the solver fails for the parameters beyond" if objective.failed_trials else "raise max_steps"
        notes[f"the fit stopped short of a minimum: {cause}, or try another start"] = AccuracyWarning
    if not has_bars and any(part.errors is not None for part in parts):
        notes["only some data sets have error bars; the others count with 1 % of their size"] = (
            AccuracyWarning
        )
    if not used.all():
        notes[
            f"{(~used).sum()} points are outside the method's range and were left out: {prediction.failure}"
        ] = ValidityWarning
    densities = [
        (predictor.conditions(prediction.model, i), point) for i, point in sorted(prediction.points.items())
    ]
    notes |= dict.fromkeys(
        doubts_about_method(chosen, prediction.model, shape, accuracy, densities), ValidityWarning
    )
    for text, category in notes.items():
        warn_accuracy(text, category)
    return FitResult(
        values=dict(zip(names, x.tolist(), strict=True)),
        errors=dict(zip(names, sigmas.tolist(), strict=True)),
        correlations=pd.DataFrame(correlations, names, names),
        chi2=chi2,
        degrees_of_freedom=freedom,
        residuals=residuals,
        data=list(
            _datasets(
                parts, prediction.model, {"observed": observed, "error": errors, "fitted": fitted}, residuals
            )
        ),
        model=prediction.model,
        method=method,
        has_error_bars=has_bars,
        converged=bool(converged),
        evaluations=objective.evaluations,
        warnings=tuple(notes),
    )


def _errors(part: Observations) -> Real:
    if part.errors is None:
        return np.full(part.T.size, 0.01 * np.sqrt(np.mean(part.values**2)) or 1.0)
    if bad := int((~(np.isfinite(part.errors) & (part.errors > 0))).sum()):
        raise ValueError(
            f"data: {bad} error bar(s) in {part.quantity}_error are missing or not positive; "
            "remove those points, or drop the variable"
        )
    return part.errors


def _minimise(objective: Objective, parameters: Parameters, origin: Real, max_steps: int) -> tuple[Real, Any]:
    """In variables that all start at 1, which makes the first trust region and xtol relative to each size."""
    unit = _FIRST_STEP * parameters.typical

    def values(u: Real) -> Real:
        return np.clip(origin + (u - 1) * unit, parameters.lower, parameters.upper)

    outcome = least_squares(
        lambda u: objective.residuals(values(u)),
        np.ones(origin.size),
        lambda u: objective.jacobian(values(u)) * unit,
        bounds=(1 + (parameters.lower - origin) / unit, 1 + (parameters.upper - origin) / unit),
        ftol=1e-4,
        xtol=1e-4,
        max_nfev=max_steps + 1,
    )
    return values(outcome.x), outcome


def _parameter_doubts(
    names: list[str], x: Real, sigmas: Real, correlations: Real, at_bound: Any, parameters: Parameters
) -> Iterator[str]:
    tied = (np.abs(np.nan_to_num(correlations) - np.eye(len(names))) > 0.9995).any(axis=1) & (
        sigmas > 0.05 * np.abs(x)
    )
    vague = tied | (sigmas > np.maximum(np.abs(x), 0.1 * parameters.typical))
    if vague.any():
        listing = ", ".join(name for name, flag in zip(names, vague, strict=True) if flag)
        yield f"the data do not determine {listing}: hold a parameter fixed, or add fields or quantities"
    for name in (name for name, flag in zip(names, at_bound, strict=True) if flag):
        yield f"{name} is at its bound, where its error bar does not apply"


def _datasets(
    parts: list[Observations], model: SpinModel, columns: dict[str, Real], residuals: Real
) -> Iterator[Any]:
    import xarray as xr

    ends, axis_units = np.cumsum([part.T.size for part in parts]), unit_names(model.units)
    for part, end in zip(parts, ends, strict=True):
        own = slice(end - part.T.size, end)
        variables = {
            name: ("point", values[own], labels(part.units, name)) for name, values in columns.items()
        }
        variables["residual"] = ("point", residuals[own], labels("1", "(observed - fitted) / error"))
        coords = {name: ("point", getattr(part, name), labels(axis_units[name], name)) for name in "TB"}
        yield xr.Dataset(variables, coords, {"quantity": part.quantity})
