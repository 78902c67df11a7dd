"""Where a second minimum may lie: along the combination of parameters that the data fix least."""

import numpy as np

from ..base.arrays import Real
from .parameters import Parameters

#: A search is worthwhile if the error of that combination exceeds this, in typical sizes of the parameters.
_SOFT = 0.0125
#: How far along the valley the search starts, in the same unit.
_DISTANCE = 0.7
#: The least correlation between two parameters. With less, the data tell them apart, and a search would
#: only triple the time of the fit.
_CORRELATED = 0.98


def along_the_valley(parameters: Parameters, x: Real, jacobian: Real) -> list[Real]:
    """New starts on both sides of ``x`` along the valley of chi^2, or none if there is no valley.

    ``jacobian`` is that of the weighted residuals.
    """
    count = parameters.of_model
    if count < 2:
        return []
    scaled = jacobian * parameters.typical
    covariance = np.linalg.pinv(scaled.T @ scaled, hermitian=True)
    variances, directions = np.linalg.eigh(covariance[:count, :count])
    softest = directions[:, -1]
    errors = np.sqrt(covariance.diagonal()[:count])
    is_correlated = np.abs(np.triu(covariance[:count, :count], 1)) > _CORRELATED * np.outer(errors, errors)
    if variances[-1] < _SOFT**2 or not is_correlated.any():
        return []
    # The scales and added terms follow, as their correlation with the couplings says.
    step = _DISTANCE * parameters.typical * (covariance[:, :count] @ softest) / variances[-1]
    return [np.clip(x + side * step, parameters.lower, parameters.upper) for side in (1, -1)]
