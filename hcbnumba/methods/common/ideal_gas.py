"""Free bosons, and a first guess for interacting ones."""

import numpy as np

from ...base.arrays import Real
from ...base.numerics import find_root
from ...lattice.mesh import Mesh


def bose(energy: Real, T: float) -> Real:
    """The Bose function nB, for positive energies."""
    exponent = energy / -T
    return np.exp(exponent) / -np.expm1(exponent)


def bose_free_energy(energy: Real, T: float) -> Real:
    """T ln(1 - exp(-energy / T)), precise for both small and large energies."""
    return -T * np.log1p(bose(energy, T))


def spin_wave_weight(mesh: Mesh, T: float, h: float) -> float:
    """The self-consistent weight Z = 1 - 2 n for the band h + Z (xi_k - h).

    That band is gapped at any h > 0, and has the mean-field density for T >> J.
    """
    lowest = mesh.energies.min()
    if h <= 0:
        return 1.0
    largest = min(1.0, h / -lowest * (1 - 1e-12)) if lowest < 0 else 1.0

    def excess(weight: float) -> float:
        return weight * (1 + 2 * mesh.row_average(bose(h + weight * mesh.energies, T))) - 1

    return find_root(excess, 0.0, largest) if excess(largest) > 0 else largest
