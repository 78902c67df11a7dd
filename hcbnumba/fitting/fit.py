"""``fit``"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..base.errors import AccuracyWarning, ConvergenceError, ValidityWarning, warn_accuracy
from ..base.executors import as_executor, mapper_of
from ..base.progress import progress_bar
from ..interface.reversal import upright
from ..methods.choice import default_methods
from ..methods.table import find_method, spectral_method
from ..model import SpinModel
from ..neutron.cut import Cut
from .analysis import analyse, common_errors, parameter_caveats
from .cuts import CutPredictor, Intensities
from .objective import Objective
from .observations import Observations, flatten, listed
from .parameters import Parameters, build_model, make_parameters, split_start
from .predictions import Prediction, Predictor
from .result import FitResult, datasets
from .search import search
from .thermal import ThermalPredictor

#: The optimiser's first step changes the parameters by about this share of their size.
_FIRST_STEP = 0.25
#: The fit is repeated, so many times at most, if the method's uncertainty has changed a weight by this
#: factor.
_MOST_REWEIGHTINGS, _CHANGED_WEIGHT = 2, 1.25
#: The relative noise of a solved spectrum.
_SPECTRUM_PRECISION = 1e-5
#: The optimiser stops at this relative change of chi^2 or the parameters; with cuts, whose trials are dear.
_TOLERANCE, _TOLERANCE_WITH_CUTS = 1e-4, 1e-3


def fit(
    make_model: Callable[..., SpinModel],
    data: Any,
    start: Mapping[str, float],
    *,
    method: str | None = None,
    kmesh: Any = None,
    tol: float | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    phonon: bool = False,
    chi0: bool = False,
    scale: bool | str = False,
    exclude: Any = None,
    max_steps: int = 60,
    executor: Any = None,
    progress: bool | None = None,
) -> FitResult:
    """Fit ``make_model(**parameters)`` to thermodynamic data and neutron cuts by least squares.

    Parameters
    ----------
    data : Dataset, neutron.Cut, or a list of them
        As from ``read_measurement`` and ``read_cut``. Unless the model is in natural units, each quantity
        needs its ``units`` attribute. Points without error bars count with 1 % of their data set's size.
        Each group of cuts gets a scale, and each cut a flat background.
    start : dict
        The parameters to fit, with their first values. With cuts, "resolution" is the FWHM of all of them, in
        the model's unit.
    method : str, optional
        By default "clusters", or "full-ladder" if ``kmesh`` or ``tol`` is given. Cuts also default to
        "full-ladder" where it is exact, or where there are too many (T, B) for "clusters".
    kmesh, tol, executor, progress
        As for ``thermodynamics`` and ``solve``. ``make_model`` always runs in the calling process.
    bounds : dict of (low, high), optional
        None leaves a side open.
    phonon : bool
        Add ``phonon * T**3`` to the specific heat, in k_B per spin.
    chi0 : bool
        Add a constant ``chi0`` to the susceptibility, in emu per mole of spins.
    scale : bool or "each"
        Multiply the thermodynamics by ``scale``, or by ``scale_0``, ``scale_1``, ... for each data set.
    exclude : (low, high) or a list of them, optional
        Energies to leave out of every cut, in the cut's unit.
    max_steps : int
        The trial steps that the optimiser may take.
    """
    import pandas as pd

    if not callable(make_model):
        raise ValueError(f"make_model must be a function that returns a SpinModel, got {make_model!r}")
    thermal_sources = [index for index, entry in enumerate(listed(data)) if not isinstance(entry, Cut)]
    has_cuts = len(thermal_sources) < len(listed(data))
    if exclude is not None and not has_cuts:
        raise ValueError("exclude applies to neutron cuts, and data has none")
    of_model, extras = split_start(start, {"phonon": phonon, "chi0": chi0}, scale, thermal_sources)
    model = build_model(
        make_model, {name: x for name, x in of_model.items() if not (has_cuts and name == "resolution")}
    )
    parts = flatten(data, model, exclude)
    max_steps = checks.whole_number("max_steps", max_steps)
    parameters = make_parameters(of_model, extras, bounds, parts, model)
    of_cuts = {upright(model, model.conditions(part.cut.T, "B", part.cut.B)) for part in parts if part.cut}
    methods = (
        default_methods(model, of_cuts, kmesh is not None or tol is not None)
        if method is None
        else (method, method)
    )
    predictor = _predictor(
        parts, model, parameters.resolution(parameters.start), methods, kmesh, tol, executor
    )
    observed = np.concatenate([part.values for part in parts])
    bars = np.concatenate([part.bars for part in parts])
    unknowns = len(parameters.names) + (
        len(predictor.cuts.parts) + len(predictor.cuts.groups) if predictor.cuts else 0
    )
    if observed.size < unknowns:
        raise ValueError(f"data has {observed.size} points, too few for {unknowns} parameters")

    with progress_bar(progress, "fit", "sweep") as bar:

        def report(chi2: float) -> None:
            if np.isfinite(chi2):
                bar.set_postfix_str(f"chi^2 {chi2:.4g}", refresh=False)
            bar.update()

        x = parameters.start
        near = None
        if predictor.cuts is not None:
            x, solved = search(make_model, parameters, predictor.cuts, report)
            near = Prediction(model, observed, observed, None, Intensities(model, solved, [], {}, []))
        objective = Objective(make_model, predictor, parameters, observed, bars, report, near)
        x, outcome, used, prediction = _converge(
            objective, parameters, x, max_steps, _TOLERANCE_WITH_CUTS if has_cuts else _TOLERANCE
        )

    errors = objective.errors
    fitted = np.where(used, objective.fitted(x, prediction), np.nan)
    residuals = (observed - fitted) / errors
    freedom = int(used.sum()) - unknowns
    chi2 = float(np.nansum(residuals**2))
    has_bars = all(part.errors is not None for part in parts)
    precision = predictor.thermal.precision if predictor.thermal else _SPECTRUM_PRECISION
    analysis = analyse(
        parameters,
        x,
        outcome.jac / (_FIRST_STEP * parameters.typical),
        residuals[used],
        10 * precision * np.linalg.norm((observed / errors)[used]) / parameters.typical,
        1.0 if has_bars else chi2 / freedom if freedom > 0 else np.inf,
        common_errors(parts, objective.uncertainties(x, prediction) / errors)[used],
    )
    converged = bool(outcome.status > 0 and analysis.at_minimum)

    notes: dict[str, Any] = dict.fromkeys(parameter_caveats(parameters, x, analysis), AccuracyWarning)
    if not converged:
        cause = "the solver fails for the parameters beyond" if objective.failed_trials else "raise max_steps"
        notes[f"the fit stopped short of a minimum: {cause}, or try another start"] = AccuracyWarning
    if not has_bars and any(part.errors is not None for part in parts):
        notes["only some data sets have error bars; the others count with 1 % of their size"] = (
            AccuracyWarning
        )
    notes.update(_method_caveats(predictor, prediction, int((~used).sum())))
    for text, category in notes.items():
        warn_accuracy(text, category)
    names, intensities = parameters.names, prediction.intensities
    columns = {"observed": observed, "error": errors, "fitted": fitted, "residual": residuals}
    return FitResult(
        values=dict(zip(names, x.tolist(), strict=True)),
        errors=dict(zip(names, analysis.sigmas.tolist(), strict=True)),
        correlations=pd.DataFrame(analysis.correlations, names, names),
        chi2=chi2,
        degrees_of_freedom=freedom,
        residuals=residuals,
        data=list(datasets(parts, prediction.model, columns, methods, intensities)),
        model=prediction.model,
        method=methods[has_cuts],
        has_error_bars=has_bars,
        converged=converged,
        evaluations=objective.evaluations,
        warnings=tuple(notes),
        scales=intensities.scales if intensities else {},
        backgrounds=intensities.backgrounds if intensities else [],
        includes_uncertainty=bool(predictor.thermal and predictor.thermal.method.states_uncertainty),
    )


def _predictor(
    parts: list[Observations],
    model: SpinModel,
    resolution: float | None,
    methods: tuple[str, str],
    kmesh: Any,
    tol: Any,
    executor: Any,
) -> Predictor:
    chosen, shape = find_method(methods[0], model, kmesh, tol)
    executor = as_executor(executor)
    thermal, cuts = ([part for part in parts if (part.cut is not None) == is_cut] for is_cut in (False, True))
    return Predictor(
        parts,
        ThermalPredictor(thermal, chosen, shape, chosen.accuracy(tol), executor) if thermal else None,
        CutPredictor(
            cuts,
            model,
            resolution,
            spectral_method(methods[1], "method, for cuts,"),
            {"kmesh": shape, "tol": tol},
            mapper_of(executor),
        )
        if cuts
        else None,
    )


def _converge(
    objective: Objective, parameters: Parameters, x: Real, max_steps: int, tolerance: float
) -> tuple[Real, Any, Any, Prediction]:
    """Points that the solver cannot do at the start join in if it can at the optimum, and weights follow."""
    prediction: Prediction | None = objective.activate(x)
    bars = objective.errors
    reweightings = 0
    assert prediction is not None
    if objective.active.sum() < len(parameters.names):
        raise ConvergenceError(f"the model cannot be solved at the values in start: {prediction.failure}")
    while True:
        used = objective.active
        objective.errors = np.hypot(bars, objective.uncertainties(x, prediction))
        x, outcome = _minimise(objective, parameters, x, max_steps, tolerance)
        prediction = objective.prediction(x) if used.all() else objective.activate(x)
        assert prediction is not None
        change = np.abs(
            np.log(np.hypot(bars, objective.uncertainties(x, prediction)) / objective.errors)[used]
        ).max()
        reweightings += 1
        if objective.active.sum() <= used.sum() and (
            change < np.log(_CHANGED_WEIGHT) or reweightings > _MOST_REWEIGHTINGS
        ):
            return x, outcome, used, prediction


def _minimise(
    objective: Objective, parameters: Parameters, origin: Real, max_steps: int, tolerance: float
) -> tuple[Real, Any]:
    """In variables that all start at 1, which makes the first trust region and xtol relative to each size."""
    from scipy.optimize import least_squares

    unit = _FIRST_STEP * parameters.typical

    def values(u: Real) -> Real:
        return np.clip(origin + (u - 1) * unit, parameters.lower, parameters.upper)

    outcome = least_squares(
        lambda u: objective.residuals(values(u)),
        np.ones(origin.size),
        lambda u: objective.jacobian(values(u)) * unit,
        bounds=(1 + (parameters.lower - origin) / unit, 1 + (parameters.upper - origin) / unit),
        ftol=tolerance,
        xtol=tolerance,
        max_nfev=max_steps + 1,
    )
    return values(outcome.x), outcome


def _method_caveats(predictor: Predictor, prediction: Prediction, left_out: int) -> Iterator[tuple[str, Any]]:
    if left_out:
        yield (
            f"{left_out} points are outside the method's range and were left out: {prediction.failure}",
            ValidityWarning,
        )
    if predictor.thermal and prediction.thermal:
        yield from ((text, ValidityWarning) for text in predictor.thermal.caveats(prediction.thermal))
    if predictor.cuts and prediction.intensities:
        yield from ((text, AccuracyWarning) for text in predictor.cuts.unexplained(prediction.intensities))
        yield from (one for solved in prediction.intensities.solved.values() for one in solved.warnings)
