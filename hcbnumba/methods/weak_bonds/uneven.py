"""The rest of the first order in the weak bonds, for units whose spins have different moments.

A unit is solved in a uniform field. The weak bonds then leave the energy R = sum Jz (m_i m_j - m_u m_v),
where m_u is the mean moment of the unit of spin i. It adds to the free energy, so its derivatives correct
all quantities.
"""

import numpy as np

from ...base.arrays import Real
from ...interface.quantities import BULK_COUNT, DENSITY, ENERGY, ENTROPY, HEAT, ON_SITES, SUSCEPTIBILITY
from ...lattice.network import Network
from .hierarchy import ALONG, Hierarchy
from .units import UnitSolver

#: The step of the central differences, in h / T and in ln T.
_STEP = 0.15
#: The share of the correction that counts as uncertain, beside its own second order.
_UNCERTAIN = 0.1
#: The stencil: the steps in h and in T of each of its points.
_FIELDS = np.array([0, -1, 1, 0, 0])
_WARMTH = np.array([0, 0, 0, -1, 1])


def _are_alike(unit: Network) -> bool:
    """Whether all spins have the same bonds."""
    couplings = np.c_[unit.hopping_strengths, unit.interactions].round(12)
    bonds = {
        tuple(sorted(map(tuple, np.repeat(couplings, (unit.ends == site).sum(axis=1), axis=0).tolist())))
        for site in range(unit.site_count)
    }
    return len(bonds) == 1


def has_uneven_sites(hierarchy: Hierarchy) -> bool:
    is_uneven = not all(_are_alike(unit.network) for unit in hierarchy.coupled_units)
    return is_uneven and bool(hierarchy.weak.interactions.any())


def uneven_correction(hierarchy: Hierarchy, solver: UnitSolver, fields: Real) -> tuple[Real, Real]:
    """The correction to the rows of ``quantities``, and its uncertainty.

    Each has the shape (rows, points).
    """
    T, weak = solver.T, hierarchy.weak
    step = _STEP * T
    own, mean = np.zeros((2, weak.site_count, _FIELDS.size, T.size))
    for number, unit in enumerate(hierarchy.units):
        stencil = fields[number] + np.outer(_FIELDS, step)
        points = solver.solve(number, np.abs(stencil), 1 + _STEP * _WARMTH)
        densities = np.moveaxis(np.array([[one.site_density for one in row] for row in points]), -1, 0)
        own[unit.sites] = (0.5 - densities) * np.sign(stencil)
        mean[unit.sites] = own[unit.sites].mean(axis=0)
    i, j = weak.ends.T
    centre, below, above, colder, warmer = (
        np.tensordot(weak.interactions, own[i] * own[j] - mean[i] * mean[j], 1) / weak.site_count
    )
    correction = np.zeros((BULK_COUNT + weak.site_count, T.size))
    correction[DENSITY] = correction[ON_SITES] = (above - below) / (2 * step)
    correction[SUSCEPTIBILITY] = (2 * centre - above - below) / step**2
    correction[ENTROPY] = (colder - warmer) / (2 * step)
    correction[HEAT] = T * (2 * centre - warmer - colder) / step**2
    correction[ENERGY] = centre + T * correction[ENTROPY]

    slopes = np.abs(own[:, 2] - own[:, 1]).max(axis=0) / (2 * step)
    feedback = hierarchy.coupling_sum(ALONG) * slopes
    doubt = np.abs(correction) * (_UNCERTAIN + 2 * feedback)
    # The response of a single spin to the uneven part of the field is not known.
    doubt[ON_SITES] += feedback * np.abs(own[:, 0]).max(axis=0)
    return correction, doubt
