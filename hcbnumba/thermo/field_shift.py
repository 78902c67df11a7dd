"""The uncertainty that a measured ``saturation_field`` adds below saturation.

That field shifts the band, which stands in for couplings that the model lacks. The shift is right near
saturation, and only a guess further down. There, the distance to the same model without the shift counts as
uncertain.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Real
from ..base.errors import collected_warnings
from ..base.numerics import smooth_step
from ..model import SpinModel
from .dataset import UNCERTAINTY

if TYPE_CHECKING:
    import xarray as xr

#: The distance counts in full where the shift begins to fade, at this fraction below the saturation field.
_FULL_FROM = 0.25


def with_doubt_of_shift(
    found: "xr.Dataset", model: SpinModel, sweep: Callable[[SpinModel, Real], "xr.Dataset"]
) -> "xr.Dataset":
    """Widen the uncertainties of a sweep. ``sweep`` repeats the call for another model and other fields."""
    measured = model.measured_saturation_field
    B = found["B"].values
    if (
        measured is None
        or measured == model.calculated_saturation_field
        or not (below := np.abs(B) < measured).any()
    ):
        return found
    with collected_warnings():  # they would be the same again
        plain = sweep(SpinModel.from_dict(model.to_dict() | {"saturation_field": None}), B[below])
    share = smooth_step((1 - np.abs(B[below]) / measured) / _FULL_FROM)
    for name in (str(name) for name in found.data_vars if f"{name}{UNCERTAINTY}" in found):
        distance = np.nan_to_num(found[name].values[below] - plain[name].values)
        widths = found[name + UNCERTAINTY].values
        widths[below] = np.hypot(widths[below], (distance.T * share).T)
    return found
