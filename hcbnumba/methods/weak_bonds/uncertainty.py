"""What the mean field leaves out: the second order in the weak bonds, and higher ones near T_c.

The factors were set on pairs of chains with weak rungs, against the matrix product of that spin ladder. The
tests in tests/methods/weak_bonds judge them against Monte Carlo of crystals.
"""

import numpy as np

from ...base.arrays import Real
from ...interface.quantities import DENSITY, DERIVATIVES, ENERGY, ENTROPY, HEAT, ON_SITES, SUSCEPTIBILITY
from .fluctuations import Fluctuations
from .hierarchy import ALONG, Hierarchy

#: The error of each quantity over the second order of ln Z, in that quantity's own scale.
_OF_ENTROPY = 1.5
_OF_HEAT = 3.5
_OF_SUSCEPTIBILITY = 2.4
_OF_DENSITY = 2.8
_OF_ENERGY = 1.6
#: The reaction of the neighbours to a large uniform moment, over the square of their mean field.
_OF_REACTION = 2.0
#: Quantum fluctuations lower E by about this times the squared couplings over the strong bond.
_OF_ZERO_POINT = 0.3
#: The higher orders widen the errors by 1 / (1 - nearness^2), and those of n and E by at most this.
_MOST_GROWTH = 3.0
#: A smaller entropy is within the unit's own error, and so is any ratio to it.
_FROZEN = 1e-4
#: The limit of C / S, which is about gap / T.
_STEEPEST = 15.0
ORDERED = "the weak bonds are no perturbation there, as near and below the ordering temperature"


def _steepness(sums: Real) -> Real:
    """C / S, which is the factor by which each derivative with respect to ln T enlarges an error."""
    entropy, heat = np.nan_to_num(np.abs(sums[[ENTROPY, HEAT]]))
    return np.clip(np.where(entropy < _FROZEN, _STEEPEST, heat / (entropy + 1e-300)), 1.0, _STEEPEST)


def of_unsettled_field(sums: Real, T: Real, step: Real) -> Real:
    """The errors (rows, points) of a unit that was solved in a field this ``step`` from its mean field."""
    sizes = np.nan_to_num(np.abs(sums))
    change = np.abs(step) / T * _steepness(sums)
    errors = np.zeros_like(sums)
    errors[DERIVATIVES] = change * sizes[DERIVATIVES]
    # The others have been corrected to first order.
    errors[ENTROPY] = change**2 * sizes[ENTROPY]
    errors[DENSITY] = change * np.abs(step) * sizes[SUSCEPTIBILITY]
    errors[ON_SITES] = np.abs(step) * sizes[SUSCEPTIBILITY] * (len(sums[ON_SITES]) > 1) + errors[DENSITY]
    return errors


def next_order(hierarchy: Hierarchy, found: Fluctuations, sums: Real, T: Real, h: Real) -> Real:
    """The size (rows, points) of the next order, for the ``sums`` of one unit in its field h.

    It is NaN for a quantity whose error cannot be estimated.
    """
    density, _, entropy, _, susceptibility = np.nan_to_num(np.abs(sums[: ON_SITES.start]))
    is_frozen = entropy < _FROZEN
    steepness = _steepness(sums)
    # How strongly the thermal excitations feel a field.
    moment = np.where(is_frozen, 1.0, steepness * T * susceptibility / (entropy + 1e-300))
    # A uniform moment that the weak bonds can order is as dangerous as a staggered one.
    nearness = np.maximum(found.nearness, hierarchy.coupling_sum(ALONG) * susceptibility)
    is_ordered = nearness >= 1
    growth = 1 / np.maximum(1 - nearness**2, 1e-3)
    second = found.second_order * np.where(is_ordered, np.nan, growth)
    bounded = found.second_order * np.minimum(growth, _MOST_GROWTH)
    if hierarchy.dim == 2:
        bounded[is_ordered] = np.nan

    errors = np.empty_like(sums)
    errors[ENTROPY] = _OF_ENTROPY * second * steepness
    errors[HEAT] = _OF_HEAT * second * steepness**2
    errors[SUSCEPTIBILITY] = _OF_SUSCEPTIBILITY * second * moment / T
    errors[SUSCEPTIBILITY] += _OF_REACTION * hierarchy.squared_couplings[ALONG] * susceptibility**3
    moment = np.where(is_ordered, np.maximum(moment, 1.0), moment)
    errors[DENSITY] = _OF_DENSITY * bounded * moment * np.minimum(h / found.T, 1.0)
    # Order along z moves the moment in steps.
    errors[DENSITY, (found.along_z >= 1) & (h > 0)] = np.nan
    errors[ON_SITES] = errors[DENSITY]
    squares = hierarchy.weak.per_site((hierarchy.weak.couplings**2).sum(axis=1)).max()
    zero_point = _OF_ZERO_POINT * squares / hierarchy.strong_bond * 4 * density * (1 - density)
    errors[ENERGY] = _OF_ENERGY * found.T * bounded * np.where(is_ordered, 1.0, steepness) + zero_point
    errors[ENERGY] += h * errors[DENSITY]
    # No bond can gain more than a quarter of its coupling by order along z.
    errors[ENERGY] += (found.along_z >= 1) * hierarchy.coupling_sum(ALONG) / 8
    return errors
