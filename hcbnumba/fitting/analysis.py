"""The errors of fitted parameters, and warnings about them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from .observations import Observations
from .parameters import Parameters

#: Finite differences give derivatives to about this; a weaker combination of parameters is not measured.
_RESOLVED = 1e-3
#: A method's error is correlated over this range of ln T, and over this fraction of the largest field.
_ALIKE = (0.7, 0.3)
#: A parameter is at a bound if it is closer than this, in units of its typical size.
_AT_BOUND = 1e-4
#: A step below this, in the same unit, does not matter.
_SMALLEST_STEP = 2e-3
#: Parameters that are correlated beyond this cannot be told apart at the precision of the derivatives.
_TIED = 0.9995


class Analysis(NamedTuple):
    sigmas: Real
    correlations: Real
    at_bound: Any
    at_minimum: bool


def covariance(jacobian: Real, negligible: Real) -> tuple[Real, Any]:
    """The covariance (J^T J)^-1, and a flag for each parameter that the data leave undetermined.

    Combinations of parameters that the data do not determine are left out of the inverse. A column of the
    Jacobian that is shorter than its entry of ``negligible`` counts as the solver's noise.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    scale = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > negligible)
    strengths, directions = np.linalg.eigh((jacobian * scale).T @ (jacobian * scale))
    resolved = strengths > _RESOLVED**2
    inverse = (directions[:, resolved] / strengths[resolved]) @ directions[:, resolved].T
    return inverse * np.outer(scale, scale), np.linalg.norm(directions[:, ~resolved], axis=1) > 0.05


def common_errors(parts: list[Observations], uncertainties: Real) -> Real:
    """Split the method's ``uncertainties`` into independent error modes, of shape (observations, n).

    Each mode is smooth in T and B, because a method's error does not average out over neighbouring points as
    noise does.
    """
    quantity, T, B = (
        np.concatenate([np.broadcast_to(getattr(part, name), part.T.shape) for part in parts])
        for name in ("quantity", "T", "B")
    )
    places = np.c_[np.log(T + 1e-300) / _ALIKE[0], np.abs(B) / (_ALIKE[1] * np.abs(B).max() or 1.0)]
    modes = [np.zeros((T.size, 0))]
    for name in np.unique(quantity[uncertainties > 0]):
        own = quantity == name
        centres = np.unique(np.round(2 * places[own]), axis=0) / 2
        bumps = np.exp(-((places[:, None] - centres) ** 2).sum(axis=2))
        sign = np.where(B < 0, -1.0, 1.0) if name == "magnetization" else 1.0
        modes.append(bumps * (own * sign * uncertainties / (np.linalg.norm(bumps, axis=1) + 1e-300))[:, None])
    return np.hstack(modes)


def analyse(
    parameters: Parameters,
    x: Real,
    jacobian: Real,
    residuals: Real,
    noise: Real,
    variance: float,
    common: Real,
) -> Analysis:
    """The errors and correlations of the parameters, and whether the fit is at a bound or a minimum.

    The arguments are already weighted. A column of the Jacobian that is shorter than ``noise`` counts as
    zero.
    """
    matrix, undetermined = covariance(jacobian, noise)
    shifts = matrix @ jacobian.T @ common
    total = matrix * (variance if 0 < variance < np.inf else 1.0) + shifts @ shifts.T
    spread = np.sqrt(np.where(undetermined, np.nan, np.diag(total)))
    sigmas = np.where(
        undetermined | (variance == np.inf),
        np.inf,
        np.linalg.norm(shifts, axis=1) if variance == 0 else spread,
    )
    at_bound = np.minimum(x - parameters.lower, parameters.upper - x) < _AT_BOUND * parameters.typical
    # At a minimum the Gauss-Newton step of the free parameters is lost in their errors.
    free = jacobian * ~at_bound
    remaining = np.abs(covariance(free, noise)[0] @ free.T @ residuals)
    at_minimum = not (remaining > np.maximum(sigmas, _SMALLEST_STEP * parameters.typical)).any()
    return Analysis(sigmas, total / np.outer(spread, spread), at_bound, at_minimum)


def parameter_caveats(parameters: Parameters, x: Real, found: Analysis) -> Iterator[str]:
    names = np.array(parameters.names)
    sigmas = found.sigmas
    tied = (np.abs(np.nan_to_num(found.correlations) - np.eye(x.size)) > _TIED).any(axis=1) & (
        sigmas > 0.05 * np.abs(x)
    )
    vague = tied | (sigmas > np.maximum(np.abs(x), 0.1 * parameters.typical))
    if vague.any():
        listing = ", ".join(names[vague])
        yield f"the data do not determine {listing}: hold a parameter fixed, or add fields or quantities"
    for name in names[found.at_bound]:
        yield f"{name} is at its bound, where its error bar does not apply"
