"""The weighted residuals of a fit and their derivatives."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..base.errors import ConvergenceError
from ..model import SpinModel
from .parameters import Parameters
from .predictions import Prediction, Predictor

#: Of each parameter's typical size: well above the solver's noise, and well within the linear range.
_STEP, _STEP_WITH_CUTS = 5e-4, 4e-3


class Objective:
    """fitted = scale * model + added terms, compared on the ``active`` observations."""

    def __init__(
        self,
        make_model: Callable[..., SpinModel],
        predictor: Predictor,
        parameters: Parameters,
        observed: Real,
        errors: Real,
        report: Callable[[float], None],
        near: Prediction | None,
    ) -> None:
        self._make_model, self._predictor, self._parameters = make_model, predictor, parameters
        self._observed, self._report = observed, report
        #: What residuals are divided by.
        self.errors = errors
        self.evaluations = self.failed_trials = 0
        self.active = np.ones(observed.size, bool)
        self._known: dict[bytes, Prediction] = {}
        self._base = near

    def activate(self, x: Real) -> Prediction:
        """Evaluate every observation, and from now on compare those that the solver can do at ``x``."""
        self.evaluations += 1
        self._base = self._predictor(
            self._parameters.model(self._make_model, x),
            self._parameters.resolution(x),
            np.ones_like(self.active),
            self._base,
        )
        self.active = np.isfinite(self._base.values)
        self._known = {self._key(x): self._base}
        return self._base

    def prediction(self, x: Real) -> Prediction | None:
        """None if the model cannot be built or solved at ``x``."""
        if self._key(x) not in self._known:
            trial = self._try(x, same_mesh=False)
            if trial is None:
                return None
            self._known[self._key(x)] = trial
        return self._known[self._key(x)]

    def fitted(self, x: Real, prediction: Prediction) -> Real:
        added = self._parameters.added
        return self._scales(x) * prediction.values + x[len(x) - len(added) :] @ added

    def uncertainties(self, x: Real, prediction: Prediction) -> Real:
        return np.nan_to_num(np.abs(self._scales(x)) * prediction.uncertainties)

    def residuals(self, x: Real) -> Real:
        """NaN makes the optimiser take a shorter step."""
        prediction = self.prediction(x)
        if prediction is None:
            self.failed_trials += 1
            return np.full(self.active.sum(), np.nan)
        residuals = ((self.fitted(x, prediction) - self._observed) / self.errors)[self.active]
        self._report(float(residuals @ residuals))
        return residuals

    def jacobian(self, x: Real) -> Real:
        parameters = self._parameters
        base = self.prediction(x)
        assert base is not None  # the optimiser differentiates only where it has residuals
        self._base = base
        self._known = {self._key(x): base}
        columns = [self._scales(x) * self._slope(x, base, index) for index in range(parameters.of_model)]
        columns += [*(parameters.scaled * base.values), *parameters.added]
        return (np.array(columns) / self.errors).T[self.active]

    def _slope(self, x: Real, base: Prediction, index: int) -> Real:
        """A forward difference, or a backward one if a bound or a failure is in the way."""
        parameters = self._parameters
        low, high = parameters.lower[index], parameters.upper[index]
        step = min(
            (_STEP_WITH_CUTS if self._predictor.cuts else _STEP)
            * max(abs(x[index]), parameters.typical[index] / 4),
            (high - low) / 2,
        )
        for moved in (x[index] + step, x[index] - step):
            if low <= moved <= high and (
                nearby := self._try(np.where(np.arange(x.size) == index, moved, x), True)
            ):
                self._report(np.nan)
                return (nearby.values - base.values) / (moved - x[index])
        raise ConvergenceError(f"the solver fails on both sides of {parameters.names[index]} = {x[index]:g}")

    def _try(self, x: Real, same_mesh: bool) -> Prediction | None:
        self.evaluations += 1
        try:
            model = self._parameters.model(self._make_model, x)
            prediction = self._predictor(
                model, self._parameters.resolution(x), self.active, self._base, same_mesh, give_up=True
            )
        except (ValueError, ArithmeticError, ConvergenceError):
            return None
        return prediction if np.isfinite(prediction.values[self.active]).all() else None

    def _scales(self, x: Real) -> Real:
        first, scaled = self._parameters.of_model, self._parameters.scaled
        return np.asarray(1 + (x[first : first + len(scaled)] - 1) @ scaled)

    def _key(self, x: Real) -> bytes:
        return x[: self._parameters.of_model].tobytes()
