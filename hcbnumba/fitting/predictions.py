"""A model's values at all measured points."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.arrays import Index, Real
from ..model import SpinModel
from .cuts import CutPredictor, Intensities
from .observations import PEAKS, Observations
from .peaks import peak_energies
from .thermal import Accuracy, Mask, Thermal, ThermalPredictor


class Trial(NamedTuple):
    """The parameters of one trial that need the solver."""

    model: SpinModel
    resolution: float | None
    weiss: float | None


@dataclass
class Prediction:
    model: SpinModel
    values: Real  #: for each observation, in its units; NaN where it failed or was not asked for
    uncertainties: Real  #: of the method, where it states them; else 0
    thermal: Thermal | None
    intensities: Intensities | None
    #: The values that free spins would give, minus ``values``. It is 0 except for thermodynamic data.
    impurity_excess: Real | float = 0.0
    #: The points that were lost, and have kept an earlier value.
    patched: Index = field(default_factory=lambda: np.zeros(0, int))

    @property
    def failure(self) -> str:
        return self.thermal.failure if self.thermal else ""


class Predictor:
    """Computes a trial's prediction for all data sets, in the order of ``parts``."""

    def __init__(
        self, parts: list[Observations], thermal: ThermalPredictor | None, cuts: CutPredictor | None
    ) -> None:
        self.parts = parts
        self.thermal = thermal
        self.cuts = cuts
        sizes = [part.values.size for part in parts]
        self.is_thermal = np.repeat([part.is_thermal for part in parts], sizes)
        self._is_cut = np.repeat([part.cut is not None for part in parts], sizes)

    def __call__(self, trial: Trial, wanted: Mask, near: Prediction | None, accuracy: Accuracy) -> Prediction:
        model = trial.model
        found = Prediction(model, np.full(wanted.size, np.nan), np.zeros(wanted.size), None, None)
        if self.thermal is not None:
            own = self.is_thermal
            found.thermal = self.thermal(
                model, trial.weiss, wanted[own], near.thermal if near else None, accuracy
            )
            found.values[own] = found.thermal.values
            found.uncertainties[own] = found.thermal.uncertainties
            found.impurity_excess = np.zeros(wanted.size)
            found.impurity_excess[own] = found.thermal.of_free_spins - found.thermal.values
        if self.cuts is not None:
            found.intensities = self.cuts(model, trial.resolution, near.intensities if near else None)
            found.values[self._is_cut] = np.concatenate(found.intensities.values)
        if peaks := [peak_energies(part, model) for part in self.parts if part.quantity == PEAKS]:
            own = ~self.is_thermal & ~self._is_cut
            found.values[own], found.uncertainties[own] = np.hstack(peaks)
        return found
