"""The least-squares search for the best parameters.

It first uses only the warm points and a loose ``tol``, and then all points at the requested accuracy.
"""

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..base.errors import ConvergenceError
from ..base.units import energy_per_temperature
from ..model import SpinModel
from .directions import POWDER
from .mirror import with_mirrored_g
from .objective import Objective
from .predictions import Prediction
from .thermal import Mask
from .valley import along_the_valley

#: The optimiser's first step, relative to the typical size of each parameter.
FIRST_STEP = 0.25
#: The fit is repeated if points have joined, or if the weights have changed.
_MOST_REWEIGHTINGS = 3
#: The factor by which a weight counts as changed.
_CHANGED_WEIGHT = 1.25
#: The final descent stops at this relative change of chi^2 or of the parameters.
_TOLERANCE = 1e-4
#: The same with neutron cuts, whose trials are expensive.
_TOLERANCE_WITH_CUTS = 1e-3
#: The same for the search.
_ROUGH_TOLERANCE = 2e-2
#: If the method has an uncertainty, a last step that gains less than this in chi^2 is taken linearly. The
#: derivatives are good to 5 %, which leaves a tenth of an error bar.
_LINEAR_GAIN = 4.0
#: That step must also be shorter than this, in typical sizes of the parameters.
_LINEAR_STEP = 0.004
#: During the search, each error bar is at least this fraction of the size of its data set.
_ROUGH_SHARE = 0.02
#: Above this T, in units of the largest coupling, curves are smooth enough for a poor guess to converge.
_SMOOTH_ABOVE_T = 0.2
#: With fewer warm points, the search starts on all of them.
_WARM_POINTS_PER_PARAMETER = 4
#: A fit is poor if its reduced chi^2 exceeds this by more than its own scatter.
_POOR_REDUCED_CHI2 = 2.5
#: The same for data without error bars.
_POOR_WITHOUT_BARS = 25.0
#: Other starts are tried if chi^2 is this many times that of a poor fit.
_OTHER_STARTS_FROM = 2.0
#: They differ from the first by this factor in one parameter, or by its sign.
_OTHER_START_FACTOR = 1.6
_MOST_OTHER_STARTS = 3
#: Two minima are the same if they are closer than this, in typical sizes of the parameters.
_DISTINCT_DISTANCE = 0.05
#: Another minimum is a rival if its chi^2 is higher by less than this many reduced chi^2.
_RIVAL_EXCESS = 12.0
#: The noise of a loose ``tol`` can add up to this at cold points, so such a minimum is judged again.
_RIVAL_IF_LOOSE = 120.0


class Minimum(NamedTuple):
    x: Real
    jacobian: Real  #: of the weighted residuals of the ``used`` points
    is_stationary: bool
    used: Mask
    errors: Real
    prediction: Prediction


class Rival(NamedTuple):
    x: Real
    excess: float  #: its chi^2 less that of the best, over the reduced chi^2 if that is above 1
    mirrors_g: bool = False


class _Stationary(Exception):
    pass


def poor_from(freedom: int, has_bars: bool) -> float:
    """The chi^2 above which a fit is poor."""
    return (
        _POOR_REDUCED_CHI2 * freedom + 4 * np.sqrt(2 * freedom) + 4
        if has_bars
        else _POOR_WITHOUT_BARS * max(freedom, 1)
    )


class Descent:
    def __init__(self, objective: Objective, model: SpinModel, max_steps: int) -> None:
        self._objective = objective
        self._max_steps = max_steps
        #: What an interrupted fit returns. It is None until the first derivatives are known.
        self.best_so_far: Minimum | None = None
        predictor = objective.predictor
        parts = predictor.parts
        self._has_bars = all(part.errors is not None for part in parts)
        self._every = np.ones(objective.observed.size, bool)
        self._floors = np.concatenate([np.full(part.T.size, _ROUGH_SHARE * part.size) for part in parts])
        T = np.concatenate([part.T for part in parts]) * energy_per_temperature(model.units)
        warm = ~predictor.is_thermal | (_SMOOTH_ABOVE_T * model.largest_coupling <= T)
        self._warm = (
            warm
            if warm.sum() >= _WARM_POINTS_PER_PARAMETER * objective.parameters.start.size
            else self._every
        )
        hot = self._warm & (~predictor.is_thermal | (np.median(T[self._warm]) <= T))
        self._hot = hot if hot.sum() >= objective.parameters.start.size else self._warm
        # Cuts have had their own search, and the other methods have no cheaper way.
        self._has_rough_stage = bool(
            predictor.thermal and predictor.thermal.method.states_uncertainty and not predictor.cuts
        )

    def run(self, start: Real) -> tuple[Minimum, list[Rival]]:
        objective = self._objective
        if objective.predictor.cuts or not objective.parameters.of_model:
            return self._polish(start), []
        best = None if self._has_rough_stage else self._polish(start)
        x = best.x if best else self._rough(self._rough(start, self._warm), self._every)
        others = self._other_minima(x)
        if others and others[0].excess < 0:
            lowest = others[0]
            others = [Rival(one.x, one.excess - lowest.excess) for one in [Rival(x, 0.0), *others[1:]]]
            x, best = lowest.x, None
        if best is None and self._has_rough_stage:
            x, in_valley = self._sketch(x)
            others += in_valley
        best = best or self._polish(x)
        self.best_so_far = best
        best, mirrored = self._with_mirrored_g(best)
        self.best_so_far = best
        rivals = [one for one in [*mirrored, *others] if one.excess < _RIVAL_EXCESS]
        rivals += self._with_other_signs(best)
        known = [best.x]
        for rival in rivals:
            if all(self._differ(rival.x, x) for x in known):
                known.append(rival.x)
        return best, [rival for rival in rivals if any(rival.x is x for x in known)]

    def _chi2(self, x: Real) -> float:
        """chi^2 with the present points and weights. It is infinite out of bounds or if the solver fails."""
        objective = self._objective
        if not ((objective.parameters.lower <= x) & (x <= objective.parameters.upper)).all():
            return np.inf
        failures = objective.failed_trials
        chi2 = float((objective.residuals(x) ** 2).sum())
        objective.failed_trials = failures
        return np.inf if np.isnan(chi2) else chi2

    def _varied(self, x: Real, factors: tuple[float, ...]) -> list[Real]:
        """Copies of ``x`` in which one parameter at a time is multiplied by each of the ``factors``."""
        changed = np.eye(self._objective.parameters.of_model, x.size, dtype=bool)
        trials = [np.where(one, factor * x, x) for one in changed for factor in factors]
        return [trial for trial in trials if self._differ(trial, x)]

    def _differ(self, one: Real, other: Real) -> bool:
        parameters = self._objective.parameters
        return bool(
            (np.abs(one - other) > _DISTINCT_DISTANCE * parameters.typical)[: parameters.of_model].any()
        )

    def _begin(self, x: Real, wanted: Mask, is_rough: bool, has_floors: bool = True) -> Prediction:
        objective = self._objective
        prediction = objective.activate(x, wanted, is_rough and self._has_rough_stage)
        if objective.active.sum() < x.size:
            raise ConvergenceError(f"the model cannot be solved at the values in start: {prediction.failure}")
        floors = self._floors if is_rough and has_floors else 0.0
        objective.errors = np.hypot(np.hypot(objective.bars, floors), objective.uncertainties(x, prediction))
        return prediction

    def _rough(self, x: Real, wanted: Mask) -> Real:
        try:
            self._begin(x, wanted, True)
        except ConvergenceError:  # the other points may do
            return x
        return self._minimise(x, _ROUGH_TOLERANCE)[0]

    def _sketch(self, x: Real) -> tuple[Real, list[Rival]]:
        """Descend with the true weights but a loose ``tol``, so that few expensive steps remain.

        If the data fix only a combination of two couplings, the curved valley of chi^2 often has a second
        minimum. This returns the best minimum, and the others as rivals.
        """
        try:
            self._begin(x, self._every, True, has_floors=False)
        except ConvergenceError:
            return x, []
        x, jacobian, _ = self._minimise(x, _ROUGH_TOLERANCE)
        ends = [Rival(x, self._chi2(x))]
        for start in along_the_valley(self._objective.parameters, x, jacobian):
            if np.isfinite(self._chi2(start)):
                end = self._minimise(start, _ROUGH_TOLERANCE, is_aside=True)[0]
                if all(self._differ(end, one.x) for one in ends):
                    ends.append(Rival(end, self._chi2(end)))
        best, *others = sorted(ends, key=lambda one: one.excess)
        reduced = max(best.excess / self._objective.active.sum(), 1.0)
        return best.x, [Rival(one.x, (one.excess - best.excess) / reduced) for one in others]

    def _polish(self, x: Real, is_aside: bool = False) -> Minimum:
        """The final descent, with the accuracy that was asked for.

        Points that the solver could not do at the start are included if it can do them at the optimum. The
        weights are then updated, and the descent is repeated.
        """
        objective = self._objective
        self._begin(x, self._every, False)
        for _ in range(_MOST_REWEIGHTINGS):
            used, errors = objective.active, objective.errors
            x, jacobian, is_stationary = self._minimise(
                x, _TOLERANCE_WITH_CUTS if objective.predictor.cuts else _TOLERANCE, is_aside
            )
            prediction = self._begin(x, self._every, False)
            change = np.abs(np.log(objective.errors / errors))[used & objective.active]
            if (objective.active == used).all() and np.quantile(change, 0.95) < np.log(_CHANGED_WEIGHT):
                break
        kept = used & objective.active
        reweighted = jacobian * (errors / objective.errors)[used, None]
        return Minimum(x, reweighted[kept[used]], is_stationary, kept, objective.errors, prediction)

    def _other_minima(self, x: Real) -> list[Rival]:
        """If the fit at ``x`` is poor, the minima that other starts lead to, with the best first."""
        self._begin(x, self._every, True)
        own, count = self._chi2(x), int(self._objective.active.sum())
        if own < _OTHER_STARTS_FROM * poor_from(count, self._has_bars):
            return []
        starts = [
            *self._varied(x, (-1.0, _OTHER_START_FACTOR, 1 / _OTHER_START_FACTOR)),
            *self._varied(self._objective.parameters.start, (_OTHER_START_FACTOR, 1 / _OTHER_START_FACTOR)),
        ]
        ranked = sorted(((self._chi2(one), number) for number, one in enumerate(starts)))
        found = []
        for _, number in (entry for entry in ranked[:_MOST_OTHER_STARTS] if np.isfinite(entry[0])):
            end = self._minimise(starts[number], _ROUGH_TOLERANCE, is_aside=True)[0]
            found.append(Rival(end, self._chi2(end) - own))
            if own + found[-1].excess < poor_from(count, self._has_bars):
                break
        reduced = max((own + min([0.0, *(one.excess for one in found)])) / count, 1.0)
        return sorted(
            (Rival(one.x, one.excess / reduced) for one in found if self._differ(one.x, x)),
            key=lambda one: one.excess,
        )

    def _with_mirrored_g(self, best: Minimum) -> tuple[Minimum, list[Rival]]:
        """Try the reversed anisotropy of g, and return the better of the two minima and then the other.

        A powder shows mainly the mean and the spread of g. It has a second minimum, at which the principal
        values lie on the other side of their mean, and often that fit is not poor either.
        """
        objective = self._objective
        if all(part.direction != POWDER for part in objective.predictor.parts):
            return best, []
        start = with_mirrored_g(objective.parameters, objective.make_model, best.x)
        if start is None:
            return best, []
        other = self._polish(start, is_aside=True)
        self._begin(best.x, best.used & other.used, False)
        own = self._chi2(best.x)
        theirs = self._chi2(other.x)
        excess = abs(theirs - own) / max(min(own, theirs) / best.used.sum(), 1.0)
        if theirs < own:
            best, other = other, best
        return best, [Rival(other.x, excess, mirrors_g=True)]

    def _with_other_signs(self, best: Minimum) -> list[Rival]:
        """The rivals in which one parameter has the opposite sign, and which fit about as well.

        Thermodynamics often cannot tell the sign of a coupling. The hot points are tried first, since they
        rule out most rivals cheaply.
        """
        rivals = [Rival(x, 0.0) for x in self._varied(best.x, (-1.0,))]
        is_loose = self._has_rough_stage
        rivals = [
            one
            for one in self._judged(best, rivals, self._hot & best.used, is_loose)
            if one.excess < _RIVAL_EXCESS
        ]
        rivals = self._judged(best, rivals, best.used, is_loose)
        if is_loose:
            doubtful = [one for one in rivals if _RIVAL_EXCESS <= one.excess < _RIVAL_IF_LOOSE]
            rivals += self._judged(best, doubtful, best.used, False)
        return [one for one in rivals if one.excess < _RIVAL_EXCESS]

    def _judged(self, best: Minimum, rivals: list[Rival], points: Mask, is_loose: bool) -> list[Rival]:
        """The rivals, each with the amount by which its chi^2 on these points exceeds the best one."""
        if not (rivals and points.any()):
            return rivals
        self._objective.activate(best.x, points, is_loose)
        self._objective.errors = best.errors
        own = self._chi2(best.x)
        reduced = max(own / points.sum(), 1.0)
        return [Rival(one.x, (self._chi2(one.x) - own) / reduced) for one in rivals]

    def _minimise(self, origin: Real, tolerance: float, is_aside: bool = False) -> tuple[Real, Real, bool]:
        """Run one descent. With ``is_aside`` it seeks another minimum, and is not the fit's best so far.

        The optimiser's variables all start at 1, so that its first trust region and xtol are relative to each
        parameter.
        """
        from scipy.optimize import least_squares

        objective, parameters = self._objective, self._objective.parameters
        unit = FIRST_STEP * parameters.typical

        def values(u: Any) -> Real:
            return np.clip(origin + (u - 1) * unit, parameters.lower, parameters.upper)

        def jacobian(u: Real) -> Real:
            x = values(u)
            matrix, residuals = objective.jacobian(x), objective.residuals(x)
            if not is_aside and (prediction := objective.prediction(x)):
                self.best_so_far = Minimum(x, matrix, False, objective.active, objective.errors, prediction)
            step = np.linalg.lstsq(matrix * unit, -residuals)[0] * unit
            gain = ((matrix @ step) ** 2).sum()
            if self._has_rough_stage and gain < max(tolerance * residuals @ residuals, _LINEAR_GAIN):
                target = np.clip(x + step, parameters.lower, parameters.upper)
                is_short = (np.abs(step) < _LINEAR_STEP * parameters.typical)[: parameters.of_model].all()
                if is_short and tolerance == _ROUGH_TOLERANCE:  # it is below what a loose tol can tell
                    raise _Stationary(x, matrix)
                if is_short and (target == x + step).all():
                    objective.extrapolate(x, target)
                    raise _Stationary(target, matrix)
                if gain < tolerance * residuals @ residuals:
                    raise _Stationary(x, matrix)
            return matrix * unit

        try:
            outcome = least_squares(
                lambda u: objective.residuals(values(u)),
                np.ones(origin.size),
                jacobian,
                bounds=(1 + (parameters.lower - origin) / unit, 1 + (parameters.upper - origin) / unit),
                ftol=tolerance,
                xtol=tolerance,
                max_nfev=self._max_steps + 1,
            )
        except _Stationary as reached:
            return reached.args[0], reached.args[1], True
        return values(outcome.x), outcome.jac / unit, bool(outcome.status > 0)
