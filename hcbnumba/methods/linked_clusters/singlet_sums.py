"""Thermodynamics from linked clusters of singlets. Below the critical field they converge at every T."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Real
from ...base.executors import side_by_side
from ...base.numerics import logistic
from ...interface.quantities import BULK, BULK_COUNT, DENSITY, ON_SITES
from ...lattice.network import Network
from ..common.molecules import occupations, sector_states, sums_over_levels
from .series import coloured
from .singlet_clusters import ORDERS, Molecule, hamiltonian, molecules
from .triplons import Branch, band_bottom, low_branches


class _Levels(NamedTuple):
    energies: Real
    magnons: Real
    on_classes: Real  #: (classes, levels): the magnons on each class of sites, if there are several


class SingletSums(NamedTuple):
    orders: Real  #: (ORDERS, rows, points), the best first
    #: (rows, points): the error of the ideal gas of the triplons that the clusters are too small for.
    beyond_clusters: Real


def _levels(couplings: Real, classes: int, molecule: Molecule) -> _Levels:
    spins = len(molecule.graph)
    members = 1.0 * (np.diagonal(molecule.graph) == np.arange(classes)[:, None])
    found = []
    for magnons in range(spins // 2 + 1):
        matrix = hamiltonian(molecule, couplings, magnons)
        if classes:
            energies, vectors = np.linalg.eigh(matrix)
            on_classes = members @ occupations(sector_states(spins, magnons), spins).T @ np.abs(vectors) ** 2
        else:
            energies, on_classes = np.linalg.eigvalsh(matrix), np.zeros((0, len(matrix)))
        found.append(_Levels(energies, np.full(energies.size, magnons), on_classes))
        if 2 * magnons < spins:  # time reversal
            holes = members.sum(axis=1, keepdims=True) - on_classes
            found.append(_Levels(energies, np.full(energies.size, spins - magnons), holes))
    return _Levels(*(np.concatenate(arrays, axis=-1) for arrays in zip(*found, strict=True)))


@lru_cache(maxsize=16)
def _all_levels(network: Network, size: int) -> list[_Levels]:
    topology, couplings = coloured(network)
    classes = max(topology.colours) + 1
    return list(
        side_by_side(map)(partial(_levels, couplings, classes * (classes > 1)), molecules(network, size))
    )


def singlet_sums(network: Network, size: int, T: Real, h: Real) -> SingletSums:
    """The linked-cluster sums per spin, for h >= 0."""
    total = np.zeros((ORDERS, 1, 1))
    for molecule, own in zip(molecules(network, size), _all_levels(network, size), strict=True):
        sums = sums_over_levels(own.energies, own.magnons, np.ones(own.energies.size), own.on_classes, T, h)
        # Counted from half filling, so that a tiny moment keeps its digits.
        sums[DENSITY] -= len(molecule.graph) / 2
        total = total + molecule.weights.sum(axis=0)[:, None, None] * sums
    total[:, DENSITY] += network.site_count / 2
    class_of = np.array(coloured(network)[0].colours)
    orders = np.zeros((ORDERS, BULK_COUNT + network.site_count, T.size))
    orders[:, BULK] = total[:, BULK] / network.site_count
    if class_of.any():
        densities = total[:, ON_SITES] / np.bincount(class_of)[:, None]
        orders[:, ON_SITES] = densities[:, class_of] - orders[:, [DENSITY]]

    beyond = np.zeros(orders.shape[1:])
    for branch, moment in low_branches(network, size):
        missing, doubt = _missing_from_clusters(branch, moment, T, h)
        orders[:, BULK] += missing / network.site_count
        beyond[BULK] += np.abs(missing[0]) * doubt / network.site_count
    orders[:, ON_SITES] += orders[:, [DENSITY]]
    beyond[ON_SITES] = beyond[DENSITY]
    return SingletSums(orders, beyond)


def _missing_from_clusters(branch: Branch, moment: int, T: Real, h: Real) -> tuple[Real, Real]:
    """The correction (ORDERS, bulk rows, points) per cell for long triplon waves, and its relative error.

    A cold triplon is spread over more than any cluster. There are then few triplons, so they form an ideal
    gas. The correction is that gas on the band of the infinite lattice, minus the same gas as the clusters
    give it.
    """
    bottom = min(branch.on_mesh.min(), branch.of_clusters.min())
    beta, index = np.unique(1 / T, return_inverse=True)

    def moments(energies: Real, weights: Real) -> Real:
        """The sums (..., 3, points) of exp(-e / T) times 1, e and e^2, with e counted from the gap."""
        above = energies.ravel() - bottom
        factors = np.exp(-np.minimum(np.outer(above, beta), 600.0))
        return np.asarray(
            (weights[..., None, :] * np.vander(above, 3, increasing=True).T @ factors)[..., index]
        )

    on_mesh = np.array([moments(own, np.full(own.size, 1 / len(own))) for own in branch.on_mesh])
    plain, first, second = (on_mesh - moments(branch.of_clusters, branch.weights.T)).swapaxes(0, 1)
    cost = bottom + moment * h
    crowding = logistic(-cost / T)
    energy = first + cost * plain
    square = second + 2 * cost * first + cost**2 * plain
    sums = np.stack(
        [moment * plain, energy, plain + energy / T, square / T**2, moment**2 * plain / T], axis=1
    )
    # This is exp(-cost / T) while the gas is dilute, and then dies out.
    sums *= crowding * (1 - crowding)
    coarse = branch.on_mesh[0, branch.is_coarse]
    of_mesh = moments(coarse, np.full(coarse.size, 1 / len(coarse)))[0] / on_mesh[0, 0] - 1
    # The gas interacts once its lowest state fills up, and a mesh of half the spacing squares its error.
    return sums, crowding + np.fmin(of_mesh**2, 1.0)


def may_order(network: Network, size: int, T: Real, h: Real) -> Flags:
    """Flag the points at which the gap may be closed, and triplons would condense in mean-field theory."""
    found = np.zeros(T.size, bool)
    for branch, moment in low_branches(network, size):
        gap, width = band_bottom(branch)
        half_width = branch.on_mesh[0, :, 0].mean() - gap
        found |= (gap + moment * h < 2 * width) & (half_width + width > 2 * T)
    return found
