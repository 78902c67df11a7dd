"""The public call ``fit``, which checks its arguments, runs the search and builds the result."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..base.errors import AccuracyWarning, ValidityWarning, warn_accuracy
from ..base.executors import as_executor, mapper_of
from ..base.progress import progress_bar
from ..interface.reversal import upright
from ..lattice.cell import Cell
from ..methods.choice import default_methods
from ..methods.table import find_method, spectral_method
from ..model import SpinModel
from ..neutron.cut import Cut
from .analysis import analyse, common_errors, parameter_caveats
from .cuts import FINEST_SHARE, CutPredictor, Intensities
from .descent import Descent, Minimum, Rival, poor_from
from .directions import ALONG_Z, directions_of
from .objective import Objective
from .observations import PEAKS, Observations, listed, observations, without_outliers
from .outliers import describe_outliers
from .parameters import build_model, make_parameters, split_start
from .peaks import has_sharp_lines, is_table_of_peaks, peak_observations
from .predictions import Prediction, Predictor
from .result import FitResult, datasets
from .search import search
from .thermal import ThermalPredictor

#: The relative noise of a solved spectrum.
_SPECTRUM_PRECISION = 1e-5
#: Unless a method is named, a smaller ``tol`` counts as this. Larger tori would take minutes for each trial.
_FINEST_DEFAULT_TOL = 5e-3
_INTERRUPTED = (
    "the fit was interrupted, and these are its best values so far; their errors are rough, and other minima "
    "were not looked for. To go on, use `values` as the next start"
)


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
    impurity: bool = False,
    weiss: bool = False,
    nuclear: bool = False,
    background: str = "flat",
    field_direction: Any = None,
    cell: Cell | None = None,
    seed: int | None = None,
) -> FitResult:
    """Fit ``make_model(**parameters)`` to thermodynamic data, neutron cuts and peak positions.

    The fit is by weighted least squares.

    Parameters
    ----------
    make_model : callable
        It takes the parameters as keywords, and returns a SpinModel. It always runs in the calling process.
    data : Dataset, neutron.Cut, table of peaks, or a list of them
        As from ``read_measurement`` and ``read_cut``. Unless the model is in natural units, each quantity
        needs its ``units`` attribute. Points without error bars count with 1 % of their data set's size.
        A table of peaks has the columns h, k, l, energy (in the model's unit), B and perhaps error.
    start : dict
        The parameters to fit, with their first values. With cuts, "resolution" is the FWHM of all of them, in
        the model's unit.
    method : str, optional
        By default "auto", or "full-ladder" with ``kmesh``. Cuts also default to
        "full-ladder" where it is exact, or where there are too many (T, B) for anything else.
    kmesh, tol, seed, executor, progress
        As for ``thermodynamics`` and ``solve``.
    bounds : dict of (low, high), optional
        None leaves a side open.
    phonon, nuclear : bool
        Add ``phonon * T**3`` and ``nuclear / T**2`` to the specific heat, in k_B per spin.
    chi0 : bool
        Add a constant ``chi0`` to the susceptibility, in emu per mole of spins, and chi0 H to the
        magnetisation.
    impurity : bool
        Make the fraction ``impurity`` of the spins free ones, with the model's g.
    weiss : bool
        Couple the units of the model by a mean field: each feels h - ``weiss`` <Sz>. It is the sum of the
        couplings of a spin to other units, in the model's unit, and positive if antiferromagnetic.
    scale : bool or "each"
        Multiply the thermodynamics by ``scale``, or by ``scale_0``, ``scale_1``, ... for each data set.
    field_direction : "x", "y", "z", "powder", three numbers, or a list with one for each data set
        For thermodynamic data. The axes are the Cartesian ones of the model's tensor g, and not the [u, v, w]
        of the crystal's cell that ``Crystal`` and ``neutron`` take. All but "z" need Heisenberg bonds.
    exclude : (low, high) or a list of them, optional
        Energies to leave out of every cut, in the cut's unit.
    background : "flat" or "sloping"
        The shape of the background of each cut along the energy. Each group of cuts also gets a scale.
    cell : neutron.Cell, optional
        For the h, k and l of peaks. Without it they are in the model's own reciprocal vectors.
    max_steps : int
        The trial steps that the optimiser may take in each round.

    Returns
    -------
    FitResult
        Points that no method can do are left out, and counted in ``left_out``. Points of a cut that no
        spectrum can explain are left out with a warning, and listed in ``outliers``. After Ctrl-C it
        holds the best values so far, with a warning, and ``converged`` is False.

    Examples
    --------
    >>> data = hcb.thermodynamics(hcb.models.xy_chain(1.2), [0.3, 0.5, 1, 2], B=1, method="exact")
    >>> best = hcb.fit(hcb.models.xy_chain, data[["specific_heat"]], {"J": 1}, bounds={"J": (0, 5)})
    >>> round(best.values["J"], 2)
    1.2
    """
    if not callable(make_model):
        raise ValueError(f"make_model must be a function that returns a SpinModel, got {make_model!r}")
    entries = listed(data)
    if not entries:
        raise ValueError("data is empty")
    has_cuts = any(isinstance(entry, Cut) for entry in entries)
    is_sloping = checks.one_of("background", background, ("flat", "sloping")) == "sloping"
    if not has_cuts and (exclude is not None or is_sloping):
        raise ValueError(
            f"{'background' if is_sloping else 'exclude'} applies to neutron cuts, and data has none"
        )
    if cell is not None and not any(map(is_table_of_peaks, entries)):
        raise ValueError("cell applies to a table of peaks, and data has none")
    thermal_sources = [
        i for i, entry in enumerate(entries) if not (isinstance(entry, Cut) or is_table_of_peaks(entry))
    ]
    terms = {"weiss": weiss, "impurity": impurity, "phonon": phonon, "chi0": chi0, "nuclear": nuclear}
    of_model, extras = split_start(start, terms, scale, thermal_sources)
    model = build_model(
        make_model, {name: x for name, x in of_model.items() if not (has_cuts and name == "resolution")}
    )
    finest = FINEST_SHARE * of_model["resolution"] if has_cuts and "resolution" in of_model else None
    parts = [
        without_outliers(part, model, finest)
        for part in _parts(entries, model, exclude, field_direction, cell)
    ]
    max_steps = checks.whole_number("max_steps", max_steps)
    parameters = make_parameters(of_model, extras, bounds, parts, model)
    if method is None:
        of_cuts = {
            upright(model, model.conditions(part.cut.T, "B", part.cut.B)) for part in parts if part.cut
        }
        methods = default_methods(model, of_cuts, has_kmesh=kmesh is not None)
    else:
        methods = method, method
    chosen, shape = find_method(methods[0], model, kmesh, tol)
    accuracy = chosen.accuracy(tol)
    if method is None and chosen.states_uncertainty:
        accuracy = max(accuracy, _FINEST_DEFAULT_TOL)
    options = shape, accuracy, chosen.checked_seed(seed), as_executor(executor)
    thermal, cuts = [part for part in parts if part.is_thermal], [part for part in parts if part.cut]
    predictor = Predictor(parts, ThermalPredictor(thermal, chosen, *options) if thermal else None, None)
    if cuts:
        spectral = spectral_method(methods[1], "method, for cuts,")
        resolution = parameters.resolution(parameters.start)
        sizes = {"kmesh": shape, "tol": tol}
        predictor.cuts = CutPredictor(
            cuts, model, resolution, spectral, sizes, mapper_of(options[-1]), is_sloping
        )
    unknowns = len(parameters.names) + (predictor.cuts.unknowns if predictor.cuts else 0)
    if (count := predictor.is_thermal.size) < unknowns:
        raise ValueError(f"data has {count} points, too few for {unknowns} parameters")

    with progress_bar(progress, "fit", "sweep") as bar:

        def report(chi2: float, x: Real | None = None) -> None:
            if x is not None and np.isfinite(chi2):
                values = [f"{name} {value:.4g}" for name, value in zip(of_model, x, strict=False)]
                bar.set_postfix_str(", ".join([f"chi^2 {chi2:.4g}", *values]), refresh=False)
            bar.update()

        x = parameters.start
        near = None
        if predictor.cuts is not None:
            x, solved = search(make_model, parameters, predictor.cuts, report)
            near = Prediction(model, np.empty(0), np.empty(0), None, Intensities(model, solved, [], {}, []))
        objective = Objective(make_model, predictor, parameters, report, near)
        descent = Descent(objective, model, max_steps)
        try:
            best, rivals = descent.run(x)
        except KeyboardInterrupt:
            if descent.best_so_far is None:
                raise
            return _result(objective, descent.best_so_far, [], unknowns, methods[0], was_interrupted=True)
    return _result(objective, best, rivals, unknowns, methods[0])


def _parts(
    entries: list[Any], model: SpinModel, exclude: Any, field_direction: Any, cell: Cell | None
) -> Iterator[Observations]:
    directions = directions_of(field_direction, len(entries), model)
    for source, (entry, direction) in enumerate(zip(entries, directions, strict=True)):
        is_peaks = is_table_of_peaks(entry)
        for part in (
            [peak_observations(source, entry, model, cell)]
            if is_peaks
            else observations(source, entry, model, exclude)
        ):
            if direction != ALONG_Z and not part.is_thermal:
                raise ValueError(
                    f"field_direction applies to thermodynamic data; give None for data[{source}]"
                )
            yield replace(part, direction=direction)


def _result(
    objective: Objective,
    best: Minimum,
    rivals: list[Rival],
    unknowns: int,
    method: str,
    was_interrupted: bool = False,
) -> FitResult:
    import pandas as pd

    predictor, parameters = objective.predictor, objective.parameters
    parts, observed = predictor.parts, objective.observed
    x, used, errors, prediction = best.x, best.used, best.errors, best.prediction
    fitted = np.where(used, objective.fitted(x, prediction), np.nan)
    residuals = (observed - fitted) / errors
    uncertainties = objective.uncertainties(x, prediction)
    freedom = int(used.sum()) - unknowns
    chi2 = float(np.nansum(residuals**2))
    has_bars = all(part.errors is not None for part in parts)
    precision = predictor.thermal.precision if predictor.thermal else _SPECTRUM_PRECISION
    analysis = analyse(
        parameters,
        x,
        best.jacobian,
        residuals[used],
        10 * precision * np.linalg.norm((observed / errors)[used]) / parameters.typical,
        1.0 if has_bars else chi2 / freedom if freedom > 0 else np.inf,
        common_errors(parts, uncertainties / errors)[used],
    )
    converged = bool(best.is_stationary and analysis.at_minimum and not was_interrupted)
    is_poor = freedom > 0 and chi2 > poor_from(freedom, has_bars)
    names = parameters.names
    others = [
        (dict(zip(names, one.x.tolist(), strict=True)), chi2 + one.excess * max(chi2 / used.sum(), 1.0))
        for one in rivals
    ]

    notes: dict[str, Any] = dict.fromkeys(parameter_caveats(parameters, x, analysis), AccuracyWarning)
    if was_interrupted:
        notes[_INTERRUPTED] = AccuracyWarning
    elif not converged:
        cause = "the solver fails for the parameters beyond" if objective.failed_trials else "raise max_steps"
        notes[f"the fit stopped short of a minimum: {cause}, or try another start"] = AccuracyWarning
    if is_poor and not was_interrupted:
        notes[
            f"the fit is poor, with chi^2 = {chi2 / freedom:.3g} for each degree of freedom; its errors "
            "assume a right model, and are too small. Look at the residuals, and consider impurity=, weiss= "
            "or scale="
        ] = AccuracyWarning
    if any(one.mirrors_g for one in rivals):
        notes[
            "the powder data fit about as well with the anisotropy of g reversed, and the error bars do not "
            "cover that: see `rivals`"
        ] = AccuracyWarning
    if not has_bars and any(part.errors is not None for part in parts):
        notes["only some data sets have error bars; the others count with 1 % of their size"] = (
            AccuracyWarning
        )
    notes.update(_method_caveats(predictor, prediction, 0 if was_interrupted else int((~used).sum())))
    for text, category in notes.items():
        warn_accuracy(text, category)
    intensities = prediction.intensities
    columns = {
        "observed": observed,
        "error": errors,
        "fitted": fitted,
        "fitted_uncertainty": np.where(used, uncertainties, np.nan),
        "residual": residuals,
    }
    data = list(datasets(parts, prediction, columns))
    return FitResult(
        values=dict(zip(names, x.tolist(), strict=True)),
        errors=dict(zip(names, analysis.sigmas.tolist(), strict=True)),
        correlations=pd.DataFrame(analysis.correlations, names, names),
        chi2=chi2,
        degrees_of_freedom=freedom,
        residuals=residuals,
        data=data,
        model=prediction.model,
        method=next(iter(intensities.solved.values())).method
        if intensities
        else method
        if predictor.thermal
        else "exact",
        has_error_bars=has_bars,
        converged=converged,
        evaluations=objective.evaluations,
        warnings=tuple(notes),
        scales=intensities.scales if intensities else {},
        backgrounds=intensities.backgrounds if intensities else [],
        includes_uncertainty=bool(predictor.thermal and predictor.thermal.method.states_uncertainty),
        background_slopes=intensities.slopes if intensities else [],
        rivals=others,
        outliers=[np.flatnonzero(part.outliers) for part in parts if part.cut],
    )


def _method_caveats(predictor: Predictor, prediction: Prediction, left_out: int) -> Iterator[tuple[str, Any]]:
    if left_out:
        cause = (
            prediction.failure or "the mean field orders them, or they were out of reach until the last step"
        )
        yield f"{left_out} points are outside the method's range and were left out: {cause}", ValidityWarning
    if predictor.thermal and prediction.thermal:
        yield from ((text, ValidityWarning) for text in predictor.thermal.caveats(prediction.thermal))
    if predictor.cuts and prediction.intensities:
        yield from ((text, AccuracyWarning) for text in predictor.cuts.unexplained(prediction.intensities))
        yield from (one for solved in prediction.intensities.solved.values() for one in solved.warnings)
    if not all(has_sharp_lines(part, prediction.model) for part in predictor.parts if part.quantity == PEAKS):
        yield (
            "the fitted model is not saturated in the field of the peaks and has no gapped singlets, so its "
            "band is not exact",
            ValidityWarning,
        )
    for part in predictor.parts:
        if part.cut and part.outliers.any():
            yield describe_outliers(part.cut, part.outliers, part.source), AccuracyWarning
