"""The lowest point of the one-magnon bands."""

import itertools

import numpy as np

from ..base.arrays import Real, Shape
from .network import Network, eigensystem

_NEWTON_STEPS = 60
_POINTS_PER_PERIOD = 16
_MOST_CANDIDATES = 64
#: The longest step of Newton's method, in units of the reciprocal vectors.
_LONGEST_NEWTON_STEP = 0.1
#: The step of the finite difference for the curvature, in the same unit.
_CURVATURE_STEP = 1e-6
#: A small shift, in grid steps, that moves a candidate off a symmetric saddle between two minima.
_NUDGE = np.array([1e-3, 1.7e-3, 2.3e-3])


def mesh_points(shape: Shape) -> Real:
    """All momenta (N, dim) of a mesh, in units of the reciprocal vectors and in C order."""
    return np.indices(shape).reshape(len(shape), -1).T / np.array(shape)


def neighbour_cells(dim: int, reach: int = 1) -> Real:
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=dim)), dtype=float)


def survey_mesh(network: Network) -> Shape:
    """A mesh that resolves the variation of the band that the longest bond causes."""
    return tuple(int(size) for size in np.maximum(_POINTS_PER_PERIOD * network.reach, 1))


def lowest_point(network: Network) -> tuple[Real, float]:
    """Where xi_k - h is lowest, in units of the reciprocal vectors, and its value there."""
    shape = survey_mesh(network)
    points = mesh_points(shape)
    energy = network.bands(points)[:, 0].reshape(shape)
    lowest = np.ones(shape, dtype=bool)
    for axis, step in itertools.product(range(network.dim), (1, -1)):
        lowest &= energy <= np.roll(energy, step, axis)
    candidates = points[lowest.ravel()][np.argsort(energy[lowest], kind="stable")[:_MOST_CANDIDATES]]
    found = np.vstack(
        [candidates[:1], _descend(network, candidates + _NUDGE[: network.dim] / np.array(shape))]
    )
    energies = network.bands(found)[:, 0]
    return found[energies.argmin()], float(energies.min())


def _gradient(network: Network, points: Real) -> Real:
    """The gradient of the lowest band, by the theorem of Hellmann and Feynman."""
    state = eigensystem(network.band_matrix(points))[1][..., 0]
    first, second = network.ends.T
    phases = np.moveaxis(network.bond_phases(points), 0, -1)
    flow = state[..., first].conj() * network.hoppings * phases * state[..., second]
    return -4 * np.pi * flow.imag @ network.offsets


def _descend(network: Network, points: Real) -> Real:
    """Move each point to the nearest minimum of the lowest band.

    This is Newton's method with the curvatures made positive. A step that does not go down is halved.
    """
    floor = 1e-10 * (network.largest_coupling or 1.0)
    probes = _CURVATURE_STEP * np.eye(network.dim)
    energy = network.bands(points)[:, 0]
    reach = np.ones(len(points))
    for _ in range(_NEWTON_STEPS):
        gradient = _gradient(network, points)
        curvature, axes = np.linalg.eigh(
            (_gradient(network, points[:, None] + probes) - gradient[:, None]) / _CURVATURE_STEP
        )
        along = np.einsum("pij,pi->pj", axes, gradient) / np.maximum(np.abs(curvature), floor)
        step = reach[:, None] * np.einsum(
            "pij,pj->pi", axes, np.clip(along, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)
        )
        trial = network.bands(points - step)[:, 0]
        better = trial <= energy
        points = np.where(better[:, None], points - step, points)
        energy = np.minimum(trial, energy)
        reach = np.where(better, 1.0, reach / 2)
        if np.abs(step).max() < 1e-10:
            break
    return points
