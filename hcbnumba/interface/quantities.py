"""The rows of an array of thermodynamic quantities: five of the bulk, and then the density of each site."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Real

DENSITY, ENERGY, ENTROPY, HEAT, SUSCEPTIBILITY = range(5)
BULK_COUNT = SUSCEPTIBILITY + 1
BULK = slice(BULK_COUNT)
ON_SITES = slice(BULK_COUNT, None)
DERIVATIVES = slice(HEAT, BULK_COUNT)
#: The rows that ``tol`` is about.
#: The energy is left out, since it passes through zero and follows from the rest.
JUDGED = [DENSITY, ENTROPY, HEAT, SUSCEPTIBILITY]
#: An uncertainty below tol times these is good enough however small the value, for a largest coupling of 1.
_ABSOLUTE = np.array([[0.005], [0.0], [0.05], [0.05], [0.01]])


class Estimate(NamedTuple):
    """Values and their absolute uncertainties, each with the shape (rows, ...)."""

    values: Real
    uncertainties: Real  #: absolute


def scales(values: Real, T: Real) -> Real:
    """The size against which the error of each value is measured.

    That of n vanishes with the magnetisation, as the error of n does.
    """
    sizes = np.abs(values)
    sizes[ON_SITES] = sizes[DENSITY]
    sizes[DENSITY] *= np.abs(1 - 2 * values[DENSITY]) + 1e-9
    sizes[ENERGY] += T * sizes[ENTROPY]
    return sizes + 1e-290


def aims(values: Real, T: Real, coupling: float = 1.0) -> Real:
    """The uncertainties that tol = 1 would allow. A tiny value counts in absolute terms."""
    sizes = scales(values, T)
    sizes[BULK] += _ABSOLUTE * unit_factors(coupling)
    return sizes


def unit_factors(coupling: float) -> Real:
    """The factors (5, 1) that convert the bulk rows from couplings of 1 to couplings of this size."""
    factors = np.ones((BULK_COUNT, 1))
    factors[ENERGY] = coupling
    factors[SUSCEPTIBILITY] = 1 / coupling
    return factors
