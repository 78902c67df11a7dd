"""Finding narrow lines that start far from the data.

The thermal part of each spectrum is held, so that only the bare band follows the parameters and a trial needs
no solver. Model and data are broadened, less and less.
"""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..base.numerics import FWHM_PER_SIGMA
from ..model import SpinModel
from ..neutron.sampling import Sampler
from .cuts import CutPredictor, Solved
from .observations import Observations
from .parameters import Parameters

#: The first broadening in coupling sums, and the factor from each to the next.
_BROADEST, _NARROWING = 0.4, 2.5
#: A pull towards the start, against data of norm 1, which holds parameters that the cuts say nothing about.
_PULL = 0.01
_MOST_TRIALS, _MOST_ROUNDS = 12, 4
#: Above this cost, of 1/2 for no match at all, so many other starts are tried, and the best few followed.
_LOST, _SPREAD, _FOLLOWED = 0.25, 48, 4
#: In typical sizes: a round that moves no parameter further than this is the last.
_SETTLED = 0.01


def search(
    make_model: Callable[..., SpinModel],
    parameters: Parameters,
    cuts: CutPredictor,
    report: Callable[[float], None],
) -> tuple[Real, dict[tuple[float, float], Solved]]:
    """Parameters near the optimum, and the last solutions."""
    x, model = parameters.start, parameters.model(make_model, parameters.start)
    solved, finest = cuts.solve(model, {}), min(sampler.finest for sampler in cuts.samplers)
    widths = [
        width
        for step in range(8)
        if (width := _BROADEST * model.coupling_sum / _NARROWING**step) > finest / 2
    ]

    def follow(trial: Real, path: list[float]) -> tuple[Real, float]:
        for extra in path:
            trial, cost = _descend(make_model, parameters, cuts, solved, trial, extra, _MOST_TRIALS)
        return trial, cost

    for turn in range(_MOST_ROUNDS if parameters.of_model else 0):
        ends = [follow(x, path) for path in ([*widths, 0.0], [0.0])[turn > 0 :]]
        if not turn and widths and min(cost for _, cost in ends) > _LOST:
            spread = _spread_around(parameters)
            spread.sort(
                key=lambda trial: _descend(make_model, parameters, cuts, solved, trial, widths[0], 0)[1]
            )
            ends += [follow(trial, [*widths, 0.0]) for trial in spread[:_FOLLOWED]]
        best = min(ends, key=lambda end: end[1])[0]
        try:
            # New tori or grids may suit the new place better.
            solved = cuts.solve(parameters.model(make_model, best), solved if turn else {})
        except (ValueError, ArithmeticError, RuntimeError):
            break
        report(np.nan)
        x, moved = best, np.abs((best - x) / parameters.typical).max()
        if moved < _SETTLED:
            break
    return x, solved


def _spread_around(parameters: Parameters) -> list[Real]:
    """Starts within the bounds that differ from the user's by up to the typical size of each parameter."""
    from scipy.stats import qmc

    index = np.arange(parameters.start.size)
    reach = parameters.typical * ((index < parameters.of_model) & (index != parameters.resolution_index))
    low = np.maximum(parameters.start - reach, parameters.lower)
    high = np.minimum(parameters.start + reach, parameters.upper)
    return list(low + (high - low) * qmc.Halton(index.size, scramble=False).random(_SPREAD + 1)[1:])


def _descend(
    make_model: Callable[..., SpinModel],
    parameters: Parameters,
    cuts: CutPredictor,
    solved: dict[tuple[float, float], Solved],
    x: Real,
    extra: float,
    trials: int,
) -> tuple[Real, float]:
    from scipy.optimize import least_squares

    observed = [
        _broadened(part, sampler, extra) for part, sampler in zip(cuts.parts, cuts.samplers, strict=True)
    ]
    bars = np.concatenate([part.bars for part in cuts.parts])
    norm = np.linalg.norm(np.concatenate([values - np.median(values) for values in observed]) / bars) or 1.0
    # Broadening hides the resolution.
    free = np.flatnonzero(
        [
            index < parameters.of_model and not (extra and index == parameters.resolution_index)
            for index in range(x.size)
        ]
    )
    unit = 0.1 * parameters.typical[free]

    def values(u: Real) -> Real:
        trial = x.copy()
        trial[free] += (u - 1) * unit
        return np.clip(trial, parameters.lower, parameters.upper)

    def residuals(u: Real) -> Real:
        trial = values(u)
        try:
            model = parameters.model(make_model, trial)
            spectra = {
                (T, B): one.spectra.with_band_of(model, model.conditions(T, "B", B))
                for (T, B), one in solved.items()
            }
        except (ValueError, ArithmeticError):
            return np.ones(bars.size + free.size)
        fitted = cuts.matched(cuts.shapes(spectra, parameters.resolution(trial), extra), observed)[0]
        pull = _PULL * ((trial - parameters.start) / parameters.typical)[free]
        return np.r_[(np.concatenate(fitted) - np.concatenate(observed)) / bars / norm, pull]

    if not (free.size and trials):
        return x, float((residuals(np.ones(free.size)) ** 2).sum() / 2)
    bounds = [1 + (limit - x)[free] / unit for limit in (parameters.lower, parameters.upper)]
    outcome = least_squares(
        residuals,
        np.ones(free.size),
        bounds=bounds,
        diff_step=3e-3,
        ftol=1e-2,
        xtol=1e-2,
        max_nfev=trials,
    )
    return values(outcome.x), float(outcome.cost)


def _broadened(part: Observations, sampler: Sampler, extra: float) -> Real:
    """Along the energy, among the points of one Q. A broad model finds the others by its
    overlap with them.
    """
    values, centre_of, energies = (
        part.values.copy(),
        sampler.centre_of[part.kept],
        sampler.energies[part.kept],
    )
    order = np.argsort(centre_of, kind="stable")
    for points in np.split(order, np.flatnonzero(np.diff(centre_of[order])) + 1) if extra else ():
        weights = np.exp(-0.5 * ((energies[points, None] - energies[points]) * FWHM_PER_SIGMA / extra) ** 2)
        values[points] = weights @ part.values[points] / weights.sum(axis=1)
    return values
