"""A rough estimate of a boson method's distance from the truth, made when a solution is printed."""

import numpy as np

from ...base.errors import ConvergenceError
from ...interface.point import Request
from ...interface.spectra import Approximation
from ...lattice.channels import pair_count
from .imaginary_axis import ImaginaryAxis
from .self_consistent import SelfConsistent
from .validity import DENSE_FOR_LINES, point_caveat

_FULL_LADDER = SelfConsistent(ImaginaryAxis, full=True)
_TOL = 3e-3
#: With more pairs of channels, the full ladder approximation would take more than a few seconds.
_MOST_PAIRS = 300
#: The full ladder approximation misses three magnons that meet. Its relative error in n is about this factor
#: times the squared fugacity. That error falls off above the next T, in sums of the couplings.
#: Both were read from the XY chain.
_THREE_BODY_ERROR = 0.15
_WARM_SHARE = 0.3


def approximation(equations: SelfConsistent, request: Request, density: float) -> Approximation:
    """The estimated error of the density at h >= 0.

    The paper's method and Hartree-Fock are compared with the full ladder approximation.
    """
    model, at = request.model, request.at
    fugacity = np.exp(min(-at.gap / at.T, 0.5))
    warmth = at.T / (_WARM_SHARE * model.coupling_sum) if model.coupling_sum else np.inf
    error = _THREE_BODY_ERROR * fugacity**2 / (1 + warmth**1.5)
    better = density
    if equations.is_sharp or (not equations.full and model.interactions.any()):
        better = _by_full_ladder(request)
        error += abs(density / better - 1) if better else 0.0
    is_lower_bound = bool(point_caveat(_FULL_LADDER, request, better))
    return Approximation(float(error), is_lower_bound, has_poor_lines=density > DENSE_FOR_LINES)


def _by_full_ladder(request: Request) -> float:
    if pair_count(request.model, True) > _MOST_PAIRS:
        return np.nan
    try:
        return _FULL_LADDER(request._replace(tol=_TOL, derivatives="")).density
    except (ConvergenceError, MemoryError, np.linalg.LinAlgError):
        return np.nan
