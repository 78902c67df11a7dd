"""A first search for narrow lines, whose starting guess may not overlap with the data at all.

The thermal part of each spectrum is held fixed, so that only the bare band follows the parameters and a trial
needs no solver. The model and the data are both broadened, by less in each round.
"""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..base.numerics import FWHM_PER_SIGMA
from ..model import SpinModel
from ..neutron.sampling import Sampler
from .cuts import CutPredictor, FitSpectra
from .observations import Observations
from .parameters import Parameters

#: The width of the first broadening, in units of the sum of the couplings.
_FIRST_BROADENING = 0.4
#: The factor from each broadening to the next.
_NARROWING = 2.5
#: The strength of a pull towards the start, for data of norm 1. It holds parameters that the cuts do not fix.
_PULL = 0.01
#: The most trials at each broadening.
_MOST_TRIALS = 12
#: The most rounds of searching and then solving again.
_MOST_ROUNDS = 4
#: Above this cost, other starts are tried. No match at all costs 1/2.
_LOST_COST = 0.25
_OTHER_STARTS = 48
#: The best of them are followed to their minimum.
_FOLLOWED_STARTS = 4
#: The search ends when a round moves no parameter by more than this, in units of its typical size.
_SETTLED = 0.01


def search(
    make_model: Callable[..., SpinModel],
    parameters: Parameters,
    cuts: CutPredictor,
    report: Callable[[float], None],
) -> tuple[Real, dict[tuple[float, float], FitSpectra]]:
    """Parameters near the optimum, and the spectra that were solved last."""
    x = parameters.start
    model = parameters.model(make_model, parameters.start)
    solved = cuts.solve(model, {})
    finest = min(sampler.finest for sampler in cuts.samplers)
    widths = [
        width
        for step in range(8)
        if (width := _FIRST_BROADENING * model.coupling_sum / _NARROWING**step) > finest / 2
    ]

    def match(extra: float) -> "_Match":
        return _Match(make_model, parameters, cuts, solved, extra)

    def follow(trial: Real, path: list[float]) -> tuple[Real, float]:
        for extra in path:
            trial, cost = match(extra).descend(trial)
        return trial, cost

    for turn in range(_MOST_ROUNDS if parameters.of_model else 0):
        ends = [follow(x, path) for path in ([*widths, 0.0], [0.0])[turn > 0 :]]
        if not turn and widths and min(cost for _, cost in ends) > _LOST_COST:
            spread = sorted(_spread_around(parameters), key=match(widths[0]).cost)
            ends += [follow(trial, [*widths, 0.0]) for trial in spread[:_FOLLOWED_STARTS]]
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


def _searched(parameters: Parameters, broadened: bool) -> Real:
    """1 for each parameter that the search moves, and 0 for the others.

    The resolution stays fixed while the spectra are broadened, which would hide it.
    """
    index = np.arange(parameters.start.size)
    return 1.0 * ((index < parameters.of_model) & ~(broadened & (index == parameters.resolution_index)))


def _spread_around(parameters: Parameters) -> list[Real]:
    """Starts within the bounds that differ from the user's by up to the typical size of each parameter."""
    from scipy.stats import qmc

    reach = parameters.typical * _searched(parameters, broadened=True)
    low = np.maximum(parameters.start - reach, parameters.lower)
    high = np.minimum(parameters.start + reach, parameters.upper)
    return list(low + (high - low) * qmc.Halton(reach.size, scramble=False).random(_OTHER_STARTS + 1)[1:])


class _Match:
    """The misfit between the data and the spectra that are held fixed, both broadened by ``extra``."""

    def __init__(
        self,
        make_model: Callable[..., SpinModel],
        parameters: Parameters,
        cuts: CutPredictor,
        solved: dict[tuple[float, float], FitSpectra],
        extra: float,
    ) -> None:
        self._make_model, self._parameters, self._cuts = make_model, parameters, cuts
        self._solved, self._extra = solved, extra
        self._observed = [_broadened(*pair, extra) for pair in zip(cuts.parts, cuts.samplers, strict=True)]
        self._bars = np.concatenate([part.bars for part in cuts.parts])
        contrast = np.concatenate([values - np.median(values) for values in self._observed])
        self._norm = np.linalg.norm(contrast / self._bars) or 1.0
        self._free = np.flatnonzero(_searched(parameters, extra > 0))

    def _residuals(self, trial: Real) -> Real:
        parameters, cuts = self._parameters, self._cuts
        try:
            model = parameters.model(self._make_model, trial)
            spectra = {
                (T, B): one.spectra.with_band_of(model, model.conditions(T, "B", B))
                for (T, B), one in self._solved.items()
            }
        except NotImplementedError:
            spectra = {key: one.spectra for key, one in cuts.solve(model, self._solved).items()}
        except (ValueError, ArithmeticError):
            return np.ones(self._bars.size + self._free.size)
        fitted = cuts.matched(
            cuts.shapes(spectra, parameters.resolution(trial), self._extra), self._observed
        )[0]
        pull = _PULL * ((trial - parameters.start) / parameters.typical)[self._free]
        return np.r_[
            (np.concatenate(fitted) - np.concatenate(self._observed)) / self._bars / self._norm, pull
        ]

    def cost(self, trial: Real) -> float:
        return float((self._residuals(trial) ** 2).sum() / 2)

    def descend(self, x: Real) -> tuple[Real, float]:
        """Better parameters near ``x``, and their cost."""
        from scipy.optimize import least_squares

        parameters, free = self._parameters, self._free
        if not free.size:
            return x, self.cost(x)
        unit = 0.1 * parameters.typical[free]

        def values(u: Real) -> Real:
            trial = x.copy()
            trial[free] += (u - 1) * unit
            return np.clip(trial, parameters.lower, parameters.upper)

        outcome = least_squares(
            lambda u: self._residuals(values(u)),
            np.ones(free.size),
            bounds=[1 + (limit - x)[free] / unit for limit in (parameters.lower, parameters.upper)],
            diff_step=3e-3,
            ftol=1e-2,
            xtol=1e-2,
            max_nfev=_MOST_TRIALS,
        )
        return values(outcome.x), float(outcome.cost)


def _broadened(part: Observations, sampler: Sampler, extra: float) -> Real:
    """The data, broadened along the energy among the points of one Q.

    Lines at another Q need no broadening, since a broad model overlaps with them.
    """
    values = part.values.copy()
    centre_of = sampler.centre_of[part.kept]
    energies = sampler.energies[part.kept]
    order = np.argsort(centre_of, kind="stable")
    for points in np.split(order, np.flatnonzero(np.diff(centre_of[order])) + 1) if extra else ():
        weights = np.exp(-0.5 * ((energies[points, None] - energies[points]) * FWHM_PER_SIGMA / extra) ** 2)
        values[points] = weights @ part.values[points] / weights.sum(axis=1)
    return values
