"""The shape of the one-magnon band."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base.arrays import Real, Shape

if TYPE_CHECKING:
    from ..model import SpinModel

_NEWTON_STEPS = 60


class BandMinimum(NamedTuple):
    k: Real  #: Cartesian, in the first Brillouin zone
    energy: float  #: xi_k - h there, which is minus the critical Zeeman energy


def mesh_points(shape: Shape) -> Real:
    """(N, dim) momenta in units of the reciprocal vectors, in C order."""
    return np.indices(shape).reshape(len(shape), -1).T / np.array(shape)


def neighbour_cells(dim: int, reach: int = 1) -> Real:
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=dim)), dtype=float)


def hopping_spread(model: "SpinModel") -> Real:
    """(dim, dim) sum |hopping| d d^T, in primitive vectors: the band's own measure of distance."""
    return np.einsum("b,bi,bj->ij", model.hopping_strengths, model.offsets, model.offsets)


def top_speeds(model: "SpinModel") -> Real:
    """(dim,) sum |hopping| |d|: no magnon crosses more cells in a unit of time."""
    return model.hopping_strengths @ np.abs(model.offsets)


def find_band_minimum(model: "SpinModel") -> BandMinimum:
    """Polish every local minimum of a grid that is fine against the longest bond."""
    shape = tuple(int(size) for size in np.maximum(16 * np.abs(model.offsets).max(axis=0), 1))
    points = mesh_points(shape)
    energy = model.band(points).reshape(shape)
    lowest = np.ones(shape, dtype=bool)
    for axis, step in itertools.product(range(model.dim), (1, -1)):
        lowest &= energy <= np.roll(energy, step, axis)
    candidates = points[lowest.ravel()][np.argsort(energy[lowest], kind="stable")[:64]]
    # The offset moves a candidate off a symmetric saddle between two minima.
    polished = _descend(model, candidates + np.array([1e-3, 1.7e-3, 2.3e-3])[: model.dim] / np.array(shape))
    best = min([candidates[0], *polished], key=lambda point: float(model.band(point)))
    images = (best - np.round(best) + neighbour_cells(model.dim, 2)[::-1]) @ model.reciprocal_lattice
    k = images[np.argmin(np.round(np.linalg.norm(images, axis=1), 6))]
    return BandMinimum(k, float(model.band(best)))


def _descend(model: "SpinModel", points: Real) -> Real:
    """Newton's method with the curvatures made positive, halving steps that do not go down."""
    offsets = 2 * np.pi * model.offsets
    J, D = np.array([[bond.J, bond.D] for bond in model.bonds]).T
    floor = 1e-10 * (model.largest_coupling or 1.0)
    energy, reach = model.band(points), np.ones(len(points))
    for _ in range(_NEWTON_STEPS):
        phase = points @ offsets.T
        gradient = (D * np.cos(phase) - J * np.sin(phase)) @ offsets
        hessian = np.einsum("pb,bi,bj->pij", -J * np.cos(phase) - D * np.sin(phase), offsets, offsets)
        curvature, axes = np.linalg.eigh(hessian)
        along = np.einsum("pij,pi->pj", axes, gradient) / np.maximum(np.abs(curvature), floor)
        step = reach[:, None] * np.einsum("pij,pj->pi", axes, np.clip(along, -0.1, 0.1))
        trial = model.band(points - step)
        better = trial <= energy
        points = np.where(better[:, None], points - step, points)
        energy, reach = np.minimum(trial, energy), np.where(better, 1.0, reach / 2)
        if np.abs(step).max() < 1e-10:
            break
    return points
