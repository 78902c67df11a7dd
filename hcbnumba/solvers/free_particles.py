"""Free bosons and fermions in a model's band."""

import math

import numpy as np

from ..base.arrays import Real, Shape
from ..base.machine import require_memory
from ..lattice.band import mesh_points
from ..lattice.mesh import mesh_for_length, thermal_length
from ..model import Conditions, SpinModel
from .point import Point

_MOST_POINTS = 2**24


def free_sums(energy: Real, weights: Real | float, T: float, fermions: bool = False) -> Real:
    """Density, energy, entropy, specific heat and susceptibility of weighted levels."""
    x = energy / T
    decay = np.exp(-np.abs(x))
    if fermions:
        rare = decay / (1 + decay)  # particles above zero, holes below
        occupation, variance = np.where(x > 0, rare, 1 - rare), rare * (1 - rare)
        entropy = np.abs(x) * rare + np.log1p(decay)
    else:
        occupation = decay / -np.expm1(-x)
        variance, entropy = occupation * (1 + occupation), x * occupation + np.log1p(occupation)
    terms = (occupation, energy * occupation, entropy, x**2 * variance, variance / T)
    return np.array([(weights * term).sum() for term in terms])


def free_point(
    model: SpinModel, at: Conditions, kmesh: Shape | None, tol: float, fermions: bool = False
) -> Point:
    """On ``kmesh``, or on meshes that grow until the sums agree to ``tol``."""

    def on(shape: Shape) -> Point:
        sites = math.prod(shape)
        require_memory(150.0 * sites, f"kmesh={shape}", "Use a smaller kmesh.")
        sums = free_sums(model.band(mesh_points(shape)) + at.h, 1 / sites, at.T, fermions)
        return Point.from_sums(sums, sites)

    if kmesh is not None:
        return on(kmesh)
    if at.gap > 745 * at.T:  # every term underflows
        return Point.from_sums(np.zeros(5), np.inf)
    length = thermal_length(model, at.T, tol / 100)
    shape = mesh_for_length(model, length)
    point = on(shape)
    while True:
        length *= 1.3
        shape = mesh_for_length(model, length, beyond=shape)
        coarse, point = point, on(shape)
        change = np.abs(point.sums - coarse.sums) / np.maximum(np.abs(point.sums), 1e-290)
        point.error = point.derivative_error = float(change.max())
        if point.error <= max(tol, 1e-12) or point.sites > _MOST_POINTS:
            return point
