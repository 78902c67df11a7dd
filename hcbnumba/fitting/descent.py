"""From the start to the best minimum: first on warm points and with a loose ``tol``, then on all as asked."""

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..base.errors import ConvergenceError
from ..base.units import energy_per_temperature
from ..model import SpinModel
from .objective import Objective
from .predictions import Prediction
from .thermal import Mask

#: The optimiser's first step changes the parameters by about this share of their size.
FIRST_STEP = 0.25
#: The fit is repeated, so many times at most, if a weight has changed by this factor or points have joined.
_MOST_REWEIGHTINGS, _CHANGED_WEIGHT = 3, 1.25
#: The optimiser stops at this relative change of chi^2 or the parameters: in the end, with cuts, whose trials
#: are dear, and on the way.
_TOLERANCE, _TOLERANCE_WITH_CUTS, _ROUGH_TOLERANCE = 1e-4, 1e-3, 2e-2
#: With an uncertain method a last step is taken linearly if it gains less than this in chi^2, and is shorter
#: than this in typical sizes. The derivatives are good to 5 %, which leaves a tenth of an error bar.
_LINEAR_GAIN, _LINEAR_STEP = 4.0, 0.004
#: On the way ``tol`` is so many times looser, and each point counts with at least this share of its data set.
_LOOSER, _ROUGH_SHARE = 5.0, 0.02
#: Above this T, in largest couplings, no step or peak is sharper than a start is wrong. So many such points
#: for each parameter are enough.
_WARM, _ENOUGH = 0.2, 4
#: A fit is poor if chi^2 over its degrees of freedom is above this, beyond its own scatter; and without error
#: bars, if it is above that.
_POOR, _POOR_WITHOUT_BARS = 2.5, 25.0
#: Other starts are tried from this many times that. They differ by this factor in one parameter, or its sign.
_SEARCHED_FROM, _OTHER_FACTOR, _MOST_FOLLOWED = 2.0, 1.6, 3
#: A minimum is a rival if it is this far away in typical sizes, and its chi^2 within so many reduced ones.
_DISTINCT, _RIVAL = 0.05, 12.0


class Minimum(NamedTuple):
    x: Real
    jacobian: Real  #: of the weighted residuals of the ``used`` points
    is_stationary: bool
    used: Mask
    errors: Real
    prediction: Prediction


class Rival(NamedTuple):
    x: Real
    excess: float  #: its chi^2 less that of the best, on the points and with the weights of the search


class _Stationary(Exception):
    pass


def poor_from(freedom: int, has_bars: bool) -> float:
    """The chi^2 above which a fit is poor."""
    return (
        _POOR * freedom + 4 * np.sqrt(2 * freedom) + 4 if has_bars else _POOR_WITHOUT_BARS * max(freedom, 1)
    )


class Descent:
    def __init__(self, objective: Objective, model: SpinModel, max_steps: int) -> None:
        self._objective = objective
        self._max_steps = max_steps
        predictor = objective.predictor
        parts = predictor.parts
        self._has_bars = all(part.errors is not None for part in parts)
        self._every = np.ones(objective.observed.size, bool)
        self._floors = np.concatenate([np.full(part.T.size, _ROUGH_SHARE * part.size) for part in parts])
        T = np.concatenate([part.T for part in parts]) * energy_per_temperature(model.units)
        warm = ~predictor.is_thermal | (_WARM * model.largest_coupling <= T)
        self._warm = warm if warm.sum() >= _ENOUGH * objective.parameters.start.size else self._every
        hot = self._warm & (~predictor.is_thermal | (np.median(T[self._warm]) <= T))
        self._hot = hot if hot.sum() >= objective.parameters.start.size else self._warm
        # Cuts have had their own search, and the other methods have no cheaper way.
        self._has_rough_stage = bool(
            predictor.thermal and predictor.thermal.method.states_uncertainty and not predictor.cuts
        )

    def run(self, x: Real) -> tuple[Minimum, list[Rival]]:
        objective = self._objective
        if self._has_rough_stage and objective.parameters.of_model:
            x = self._rough(x, self._warm)[0]
        best = self._polish(x)
        if objective.predictor.cuts or not objective.parameters.of_model:
            return best, []
        is_poor = self._chi2(best) > _SEARCHED_FROM * poor_from(int(best.used.sum()), self._has_bars)
        others = self._other_minima(best, is_poor)
        if is_poor and others and others[0].excess < 0:
            second = self._polish(others[0].x)
            common = best.used & second.used
            errors = np.maximum(best.errors, second.errors)
            if self._chi2(second, common, errors) < self._chi2(best, common, errors):
                others = [
                    Rival(best.x, -others[0].excess),
                    *(Rival(x, own - others[0].excess) for x, own in others[1:]),
                ]
                best = second
        reduced = max(self._chi2(best) / best.used.sum(), 1.0)
        return best, [one for one in others if one.excess < _RIVAL * reduced and self._differ(one.x, best.x)]

    def _chi2(self, found: Minimum, points: Mask | None = None, errors: Real | None = None) -> float:
        misfit = self._objective.fitted(found.x, found.prediction) - self._objective.observed
        residuals = misfit / (found.errors if errors is None else errors)
        return float((residuals[found.used if points is None else points] ** 2).sum())

    def _differ(self, one: Real, other: Real) -> bool:
        parameters = self._objective.parameters
        return bool((np.abs(one - other) > _DISTINCT * parameters.typical)[: parameters.of_model].any())

    def _begin(self, x: Real, wanted: Mask, is_rough: bool) -> Prediction:
        objective = self._objective
        prediction = objective.activate(x, wanted, _LOOSER if is_rough and self._has_rough_stage else 1.0)
        if objective.active.sum() < x.size:
            raise ConvergenceError(f"the model cannot be solved at the values in start: {prediction.failure}")
        objective.errors = np.hypot(
            np.hypot(objective.bars, self._floors * is_rough), objective.uncertainties(x, prediction)
        )
        return prediction

    def _rough(self, x: Real, wanted: Mask) -> tuple[Real, float]:
        try:
            self._begin(x, wanted, True)
        except ConvergenceError:
            return x, np.inf
        x, _, _ = self._minimise(x, _ROUGH_TOLERANCE)
        return x, float((self._objective.residuals(x) ** 2).sum())

    def _polish(self, x: Real) -> Minimum:
        """Points that the solver cannot do at the start join in if it can at the optimum, and
        weights follow.
        """
        objective = self._objective
        self._begin(x, self._every, False)
        for _ in range(_MOST_REWEIGHTINGS):
            used, errors = objective.active, objective.errors
            x, jacobian, is_stationary = self._minimise(
                x, _TOLERANCE_WITH_CUTS if objective.predictor.cuts else _TOLERANCE
            )
            prediction = self._begin(x, self._every, False)
            change = np.abs(np.log(objective.errors / errors))[used & objective.active]
            if (objective.active == used).all() and np.quantile(change, 0.95) < np.log(_CHANGED_WEIGHT):
                break
        kept = used & objective.active
        return Minimum(x, jacobian[kept[used]], is_stationary, kept, errors, prediction)

    def _other_minima(self, best: Minimum, is_poor: bool) -> list[Rival]:
        """The best first. After a good fit only the other sign of each parameter is tried, and not
        followed.
        """
        objective, parameters = self._objective, self._objective.parameters
        try:
            self._begin(best.x, self._warm if is_poor else self._hot, True)
        except ConvergenceError:
            return []

        def chi2(x: Real) -> float:
            is_allowed = ((parameters.lower <= x) & (x <= parameters.upper)).all()
            return (
                float(np.nan_to_num((objective.residuals(x) ** 2).sum(), nan=np.inf))
                if is_allowed
                else np.inf
            )

        failures, own = objective.failed_trials, chi2(best.x)
        factors = (-1.0, _OTHER_FACTOR, 1 / _OTHER_FACTOR) if is_poor else (-1.0,)
        starts = [
            np.where(np.arange(best.x.size) == index, factor * best.x, best.x)
            for index in range(parameters.of_model)
            for factor in factors
        ]
        tried = [Rival(x, chi2(x) - own) for x in starts if self._differ(x, best.x)]
        tried = sorted((one for one in tried if np.isfinite(one.excess)), key=lambda one: one.excess)
        if is_poor:
            ends = [self._minimise(one.x, _ROUGH_TOLERANCE)[0] for one in tried[:_MOST_FOLLOWED]]
            tried = sorted((Rival(x, chi2(x) - own) for x in ends), key=lambda one: one.excess)
        # A rival on the warm points has to be one on all.
        tried = [
            one
            for one in tried
            if one.excess < _RIVAL * max(own / self._warm.sum(), 1.0) and self._differ(one.x, best.x)
        ]
        if tried and not is_poor:
            objective.activate(best.x, best.used)
            objective.errors = best.errors
            tried = [Rival(one.x, chi2(one.x) - self._chi2(best)) for one in tried]
        objective.failed_trials = failures
        return [
            one for index, one in enumerate(tried) if all(self._differ(one.x, two.x) for two in tried[:index])
        ]

    def _minimise(self, origin: Real, tolerance: float) -> tuple[Real, Real, bool]:
        """In variables that all start at 1, which makes the first trust region and xtol relative to each
        size.
        """
        from scipy.optimize import least_squares

        objective, parameters = self._objective, self._objective.parameters
        unit = FIRST_STEP * parameters.typical

        def values(u: Any) -> Real:
            return np.clip(origin + (u - 1) * unit, parameters.lower, parameters.upper)

        def jacobian(u: Real) -> Real:
            x = values(u)
            matrix, residuals = objective.jacobian(x), objective.residuals(x)
            step = np.linalg.lstsq(matrix * unit, -residuals)[0] * unit
            gain = ((matrix @ step) ** 2).sum()
            if self._has_rough_stage and gain < max(tolerance * residuals @ residuals, _LINEAR_GAIN):
                target = np.clip(x + step, parameters.lower, parameters.upper)
                is_short = (np.abs(step) < _LINEAR_STEP * parameters.typical)[: parameters.of_model].all()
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
