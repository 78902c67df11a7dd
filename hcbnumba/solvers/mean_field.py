"""Spin mean-field theory: m = tanh[(h - J0 m) / 2T] / 2 with J0 = 2 sum Jz."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from .free_particles import free_sums
from .point import Point, Request


def mean_field_point(request: Request) -> Point:
    T, h = request.at.T, request.at.h
    J0 = 2 * sum(bond.Jz for bond in request.model.bonds)

    def excess(local_field: float) -> float:
        return float(local_field + J0 * np.tanh(local_field / (2 * T)) / 2 - abs(h))

    # Of several solutions the stable one has m along h; the lower end skips m = 0 of a ferromagnet at h = 0.
    low, high = 1e-12 * T, abs(h) + abs(J0) + T
    local_field = brentq(excess, low, high, xtol=1e-300, rtol=1e-15) if excess(low) < 0 else 0.0
    local_field = -local_field if h < 0 else local_field
    _, _, entropy, specific_heat, susceptibility = free_sums(np.array([local_field]), 1.0, T, fermions=True)
    density = float(expit(-local_field / T))
    screening = 1 + J0 * susceptibility
    energy = density * (h - J0 * (1 - density) / 2)
    return Point(density, energy, entropy, specific_heat / screening, susceptibility / screening)
