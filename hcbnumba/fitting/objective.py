"""The weighted residuals of a fit and their derivatives."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.arrays import Index, Real
from ..base.errors import ConvergenceError
from ..model import SpinModel
from .parameters import Parameters
from .predictions import Prediction, Predictor
from .thermal import Accuracy, Mask

#: The relative step of a finite difference.
#: It is well above the solver's noise, and well within the linear range.
_DIFFERENCE_STEP = 5e-4
_STEP_WITH_CUTS = 4e-3
#: A noisy method needs a longer step.
_STEP_OVER_ROOT_OF_NOISE = 0.5
_LONGEST_STEP = 0.06
#: Beyond this step, a central difference is used.
_CENTRAL_DIFFERENCE_FROM = 0.01
#: A trial fails as a whole if this fraction of its points does.
_MOST_LOST = 0.5
#: In a trial, a point is lost if its uncertainty has grown to this multiple of its error.
_DOUBTFUL = 10.0
#: A point with this relative uncertainty says too little to be worth expensive derivatives, and gets none.
_VAGUE = 0.15


class Objective:
    """The misfit between the ``active`` observations and scale * (model + impurities) + added terms.

    The weights stay fixed between calls of ``activate``, so a growing uncertainty cannot lower chi^2. If a
    trial fails at some point, that point keeps its last value, and so neither blocks the step nor rewards it.
    """

    def __init__(
        self,
        make_model: Callable[..., SpinModel],
        predictor: Predictor,
        parameters: Parameters,
        report: Callable[[float, Real], None],
        near: Prediction | None,
    ) -> None:
        self.make_model = make_model
        self.predictor = predictor
        self.parameters = parameters
        self._report = report
        self.observed = np.concatenate([part.values for part in predictor.parts])
        self.bars = np.concatenate([part.bars for part in predictor.parts])
        #: What residuals are divided by.
        self.errors = self.bars
        self.evaluations = self.failed_trials = 0
        self.active = np.ones(self.observed.size, bool)
        self._wanted = self.active
        self._accuracy = Accuracy()
        self._known: dict[bytes, Prediction] = {}
        self._slopes: dict[bytes, list[Real]] = {}
        self._base = near

    def activate(self, x: Real, wanted: Mask, is_loose: bool = False) -> Prediction:
        """Select those of the ``wanted`` observations that the solver can do at ``x``."""
        known = self._known.get(self._key(x))
        is_same = known is not None and self._accuracy.is_loose == is_loose and (wanted == self._wanted).all()
        self._wanted = wanted
        self._accuracy = Accuracy(is_loose)
        if not is_same or (known is not None and known.patched.size):
            self.evaluations += 1
            known = self.predictor(
                self.parameters.trial(self.make_model, x), wanted, self._base, self._accuracy
            )
            self._slopes = {}
        assert known is not None
        self._base = known
        self.active = wanted & np.isfinite(known.values)
        self._known = {self._key(x): known}
        return known

    def prediction(self, x: Real) -> Prediction | None:
        """The prediction at ``x``, or None if the model cannot be built or solved there."""
        if self._key(x) not in self._known:
            if (trial := self._try(x, self._base, self._accuracy)) is None:
                return None
            self._known[self._key(x)] = trial
        return self._known[self._key(x)]

    def fitted(self, x: Real, prediction: Prediction) -> Real:
        added = self.parameters.added
        return (
            self.parameters.scales(x) * self._with_impurities(x, prediction)
            + x[len(x) - len(added) :] @ added
        )

    def uncertainties(self, x: Real, prediction: Prediction) -> Real:
        return np.nan_to_num(np.abs(self.parameters.scales(x)) * prediction.uncertainties)

    def residuals(self, x: Real) -> Real:
        """The weighted residuals. They are NaN if the solver fails, which makes the optimiser step back."""
        prediction = self.prediction(x)
        if prediction is None:
            self.failed_trials += 1
            return np.full(self.active.sum(), np.nan)
        residuals = ((self.fitted(x, prediction) - self.observed) / self.errors)[self.active]
        self._report(float(residuals @ residuals), x)
        return residuals

    def jacobian(self, x: Real) -> Real:
        parameters = self.parameters
        base = self.prediction(x)
        assert base is not None  # the optimiser differentiates only where it has residuals
        self._base = base
        self._known = {self._key(x): base}
        if (key := x.tobytes()) not in self._slopes:
            self._slopes = {key: self._all_slopes(x, base)}
        scales = parameters.scales(x)
        columns = [scales * slope for slope in self._slopes[key]]
        if "impurity" in parameters.terms:
            columns.append(scales * base.impurity_excess)
        columns += [*(parameters.scaled * self._with_impurities(x, base)), *parameters.added]
        return (np.array(columns) / self.errors).T[self.active]

    def extrapolate(self, x: Real, target: Real) -> None:
        """Store a linear prediction at a nearby ``target``, from the derivatives last computed at ``x``."""
        base = self._known[self._key(x)]
        count = self.parameters.of_model
        change = (target - x)[:count] @ np.reshape(self._slopes[x.tobytes()], (count, self.observed.size))
        model = self.parameters.model(self.make_model, target)
        self._known[self._key(target)] = replace(base, model=model, values=base.values + change)

    def _with_impurities(self, x: Real, prediction: Prediction) -> Real:
        return prediction.values + self.parameters.term("impurity", x, 0.0) * prediction.impurity_excess

    def _all_slopes(self, x: Real, base: Prediction) -> list[Real]:
        """The derivatives of the prediction with respect to the model's parameters.

        They only steer the search and size the errors, so a method that refines itself may use a looser
        ``tol``.
        """
        share = _STEP_WITH_CUTS if self.predictor.cuts else _DIFFERENCE_STEP
        accuracy = self._accuracy
        thermal = self.predictor.thermal
        if thermal and base.thermal and thermal.method.states_uncertainty:
            share = float(np.clip(_STEP_OVER_ROOT_OF_NOISE * base.thermal.noise**0.5, share, _LONGEST_STEP))
            if share < _CENTRAL_DIFFERENCE_FROM and not accuracy.is_loose and self.parameters.of_model:
                loose = self._try(x, base, Accuracy(is_loose=True))
                if loose is not None and self._are_vague(loose.patched, base):
                    base, accuracy = loose, Accuracy(is_loose=True)
        accuracy = accuracy._replace(same_mesh=True)
        return [self._slope(x, base, index, share, accuracy) for index in range(self.parameters.of_model)]

    @staticmethod
    def _are_vague(points: Index, prediction: Prediction) -> bool:
        return bool((prediction.uncertainties[points] > _VAGUE * np.abs(prediction.values[points])).all())

    def _slope(self, x: Real, base: Prediction, index: int, share: float, accuracy: Accuracy) -> Real:
        """The derivative with respect to one parameter, as a finite difference.

        The step goes backward if a bound or a failure blocks the forward one. If both are blocked, the result
        is 0.
        """
        parameters = self.parameters
        low, high = parameters.lower[index], parameters.upper[index]
        step = min(share * max(abs(x[index]), parameters.typical[index] / 4), (high - low) / 2)
        slopes = []
        for moved in (x[index] + step, x[index] - step):
            if low <= moved <= high and (
                nearby := self._try(np.where(np.arange(x.size) == index, moved, x), base, accuracy)
            ):
                self._report(np.nan, x)
                slopes.append(
                    (self._with_impurities(x, nearby) - self._with_impurities(x, base)) / (moved - x[index])
                )
                if share < _CENTRAL_DIFFERENCE_FROM:
                    break
        self.failed_trials += not slopes
        return np.mean(slopes, axis=0) if slopes else np.zeros(self.observed.size)

    def _try(self, x: Real, base: Prediction | None, accuracy: Accuracy) -> Prediction | None:
        self.evaluations += 1
        try:
            found = self.predictor(self.parameters.trial(self.make_model, x), self.active, base, accuracy)
        except (ValueError, ArithmeticError, ConvergenceError):
            return None
        lost = self.active & ~np.isfinite(found.values)
        if accuracy == self._accuracy:
            lost |= self.active & (found.uncertainties > _DOUBTFUL * self.errors)
        if lost.sum() >= _MOST_LOST * self.active.sum():
            return None
        if not lost.any():
            return found
        kept = {
            name: np.where(lost, getattr(base, name), getattr(found, name))
            for name in ("values", "uncertainties", "impurity_excess")
        }
        return replace(found, **kept, patched=np.flatnonzero(lost))

    def _key(self, x: Real) -> bytes:
        return x[: self.parameters.of_model].tobytes()
