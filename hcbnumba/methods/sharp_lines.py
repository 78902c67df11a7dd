"""The sharp lines of a cold magnet: magnons above saturation, and triplons below the critical field."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Real
from ..lattice.network import eigensystem
from ..model import Conditions, SpinModel
from .linked_clusters.lines import WORK_IN_A_FIT, triplon_lines


class SharpLines(NamedTuple):
    """Energies, weights and uncertainties, each with the shape (momenta, lines)."""

    energies: Real
    weights: Real  #: of a spin's whole weight
    uncertainties: Real  #: of the energies


def triplons_or_none(model: SpinModel, at: Conditions, k: Real) -> SharpLines | None:
    """The triplons, or None unless the model consists of singlets with a gap in this field."""
    try:
        lines = triplon_lines(model, at._replace(T=0.0), 1.0, WORK_IN_A_FIT)
    except ValueError:
        return None
    found = []
    for longitudinal, shift in ((False, at.h), (False, -at.h), (True, 0.0)):
        # The triplon that b makes is the time reverse of the one that b+ makes.
        own = -k if shift < 0 else k
        (energies, weights), (smaller, _) = (
            lines.at_zero_temperature(own, lines.neutron_probes(own), longitudinal, order) for order in (0, 1)
        )
        found.append([energies + shift, weights, np.abs(energies - smaller)])
    return SharpLines(*np.concatenate(found, axis=-1))


def sharp_lines(model: SpinModel, at: Conditions, k: Real) -> SharpLines:
    """The triplons, or else the magnons, at h >= 0 and the momenta (m, dim) that the sample receives."""
    if triplons := triplons_or_none(model, at, k):
        return triplons
    energies, states = eigensystem(model.band_matrix(k))
    amplitudes = np.einsum("pi,pia->pa", np.exp(-2j * np.pi * k @ model.sites.T), states)
    return SharpLines(energies + at.h, np.abs(amplitudes) ** 2 / model.site_count, np.zeros(energies.shape))
