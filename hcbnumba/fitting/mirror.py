"""The parameters of the same model with the anisotropy of g reversed."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Real
from ..model import SpinModel
from .parameters import Parameters

#: The step of the finite differences, in typical sizes of the parameters.
_STEP = 1e-4
#: A tensor g with a smaller relative anisotropy counts as isotropic.
_ISOTROPIC = 1e-6


def with_mirrored_g(parameters: Parameters, make_model: Callable[..., SpinModel], x: Real) -> Real | None:
    """Parameters that reverse the anisotropy of g to first order, and keep the couplings.

    It returns None if no parameters within the bounds give that model.
    """

    def described(trial: Real) -> Real:
        model = parameters.model(make_model, trial)
        return np.r_[model.g_tensor.ravel(), model.couplings.ravel() / unit]

    model = parameters.model(make_model, x)
    unit = model.largest_coupling or 1.0
    mean = np.trace(model.g_tensor) / 3
    wanted = np.r_[2 * (mean * np.eye(3) - model.g_tensor).ravel(), np.zeros(model.couplings.size)]
    if np.abs(wanted).max() < _ISOTROPIC * mean:
        return None
    steps = np.diag(_STEP * parameters.typical)
    try:
        changes = np.transpose([described(x + step) - described(x) for step in steps])
        shares = np.linalg.lstsq(changes, wanted)[0]
        mirrored = np.clip(x + shares @ steps, parameters.lower, parameters.upper)
        missing = described(mirrored) - described(x) - wanted
    except (ValueError, ArithmeticError):
        return None
    # Beyond half of the way, g has passed through the isotropic one.
    return mirrored if np.linalg.norm(missing) < np.linalg.norm(wanted) / 2 else None
