"""A model's values at all measured points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Real
from ..model import SpinModel
from .cuts import CutPredictor, Intensities
from .observations import Observations
from .thermal import Thermal, ThermalPredictor


@dataclass
class Prediction:
    model: SpinModel
    values: Real  #: for each observation, in its units; NaN where it failed or was not asked for
    uncertainties: Real  #: of the method, where it states them; else 0
    thermal: Thermal | None
    intensities: Intensities | None

    @property
    def failure(self) -> str:
        return self.thermal.failure if self.thermal else ""


class Predictor:
    """It keeps the order of ``parts``."""

    def __init__(
        self, parts: list[Observations], thermal: ThermalPredictor | None, cuts: CutPredictor | None
    ) -> None:
        self.thermal, self.cuts = thermal, cuts
        self._is_cut = np.concatenate([np.full(part.values.size, part.cut is not None) for part in parts])

    def __call__(
        self,
        model: SpinModel,
        resolution: float | None,
        wanted: NDArray[np.bool_],
        near: Prediction | None,
        same_mesh: bool = False,
        give_up: bool = False,
    ) -> Prediction:
        """``same_mesh`` keeps the meshes of ``near``, for derivatives. ``give_up`` stops at a failure."""
        found = Prediction(model, np.full(wanted.size, np.nan), np.zeros(wanted.size), None, None)
        if self.thermal is not None:
            found.thermal = self.thermal(
                model, wanted[~self._is_cut], near.thermal if near else None, same_mesh, give_up
            )
            found.values[~self._is_cut] = found.thermal.values
            found.uncertainties[~self._is_cut] = found.thermal.uncertainties
        if self.cuts is not None:
            found.intensities = self.cuts(model, resolution, near.intensities if near else None)
            found.values[self._is_cut] = np.concatenate(found.intensities.values)
        return found
