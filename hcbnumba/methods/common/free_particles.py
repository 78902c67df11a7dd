"""Free bosons and fermions in a model's band."""

import math

import numpy as np

from ...base.arrays import Complex, Real, Shape
from ...base.machine import require_memory
from ...interface.point import Point
from ...interface.quantities import BULK, BULK_COUNT, DENSITY
from ...lattice.band import mesh_points
from ...lattice.growth import growing_meshes, thermal_length
from ...lattice.mesh import Mesh
from ...lattice.network import eigensystem
from ...model import Conditions, SpinModel
from .ideal_gas import bose

_MOST_POINTS = 2**24
#: exp(-x) underflows beyond this.
_UNDERFLOW = 745
_BYTES_PER_LEVEL = 60.0
_BATCH = 2**16


def free_terms(energy: Real, T: float, fermions: bool = False) -> Real:
    """Density, energy, entropy, specific heat and susceptibility of each level: (5, ...)."""
    x = energy / T
    decay = np.exp(-np.abs(x))
    if fermions:
        rare = decay / (1 + decay)  # particles above zero, holes below
        occupation = np.where(x > 0, rare, 1 - rare)
        variance = rare * (1 - rare)
        entropy = np.abs(x) * rare + np.log1p(decay)
    else:
        occupation = decay / -np.expm1(-x)
        variance = occupation * (1 + occupation)
        entropy = x * occupation + np.log1p(occupation)
    return np.array([occupation, energy * occupation, entropy, x**2 * variance, variance / T])


def free_sums(mesh: Mesh, T: float, h: float) -> Real:
    """The ``Point.sums`` of free bosons on a mesh."""
    sums = np.einsum("qra,r->q", free_terms(mesh.energies + h, T), mesh.weights) / mesh.sites
    return np.r_[sums, mesh.site_average(mesh.apply(lambda band: bose(band + h, T), mesh.band))]


def free_point(
    model: SpinModel, at: Conditions, kmesh: Shape | None, tol: float, fermions: bool = False
) -> Point:
    """The thermodynamics of free bosons, or of the free fermions of Eq. (4.6).

    Without a ``kmesh``, the mesh grows until the sums agree to ``tol``.
    """

    def summed(matrices: Complex) -> Real:
        energies, states = eigensystem(matrices)
        terms = free_terms(energies + at.h, at.T, fermions)
        return np.r_[
            terms.sum(axis=(1, 2)) / model.site_count,
            np.einsum("kia,ka->i", np.abs(states) ** 2, terms[DENSITY]),
        ]

    def on(shape: Shape) -> Point:
        cells = math.prod(shape)
        require_memory(_BYTES_PER_LEVEL * cells, f"kmesh={shape}", "Use a smaller kmesh.")
        batches = np.array_split(mesh_points(shape), 1 + cells * model.site_count**2 // _BATCH)
        return Point.from_sums(
            np.sum([summed(model.band_matrix(k)) for k in batches], axis=0) / cells, cells * model.site_count
        )

    if kmesh is not None:
        return on(kmesh)
    if at.gap > _UNDERFLOW * at.T:
        return Point.from_sums(np.zeros(BULK_COUNT + model.site_count), np.inf)
    meshes = growing_meshes(
        model, thermal_length(model, at.T, tol / 100), _MOST_POINTS // model.site_count**2
    )
    point = on(next(meshes))
    for shape in meshes:
        coarse = point
        point = on(shape)
        change = np.abs(point.sums - coarse.sums) / np.maximum(np.abs(point.sums), 1e-290)
        point.error = point.derivative_error = float(change[BULK].max())
        if point.error <= max(tol, 1e-12):
            break
    return point
