"""The connected parts of a network, each in as few dimensions as it spans."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Flags, Index, Real
from .network import Network


class Part(NamedTuple):
    """A connected part, and where it lies in the whole network.

    Site i of cell R of ``network`` is site sites[i] of the cell R @ basis + shifts[i] of the whole.
    """

    network: Network
    sites: Index
    basis: Index  #: (dim of the part, dim)
    shifts: Index  #: (sites, dim)


def connected_parts(network: Network) -> list[Part]:
    """Split a network into its connected parts. A dimer has no dimension, and a chain has one."""
    bonds = np.flatnonzero(network.bond_weights)
    parts = []
    shifts: dict[int, Index] = {}
    for root in range(network.site_count):
        if root in shifts:
            continue
        shifts[root] = np.zeros(network.dim, np.int64)
        members = [root]
        for site in members:
            for (i, j), offset in zip(network.ends[bonds].tolist(), network.offsets[bonds], strict=True):
                for near, far, step in ((i, j, offset), (j, i, -offset)):
                    if near == site and far not in shifts:
                        shifts[far] = shifts[near] + step
                        members.append(far)
        sites = np.array(sorted(members))
        own = bonds[np.isin(network.ends[bonds, 0], sites)]
        ends = np.searchsorted(sites, network.ends[own])
        moved = np.array([shifts[site] for site in sites])
        loops = network.offsets[own] + moved[ends[:, 0]] - moved[ends[:, 1]]
        basis = integer_basis(loops)
        offsets = np.round(loops @ np.linalg.pinv(basis)).astype(np.int64)
        parts.append(Part(Network(sites.size, ends, offsets, network.couplings[own]), sites, basis, moved))
    return parts


def bond_strengths(network: Network) -> Real:
    """The larger of the hopping strength and |Jz| of each bond."""
    return np.maximum(network.hopping_strengths, np.abs(network.interactions))


def parts_joined_by(network: Network, is_kept: Flags) -> list[Part]:
    """The connected parts that remain if only the bonds flagged in ``is_kept`` count."""
    couplings = network.couplings * is_kept[:, None]
    return connected_parts(Network(network.site_count, network.ends, network.offsets, couplings))


def places_in(network: Network, parts: list[Part]) -> tuple[Index, Index]:
    """For each site, the number of its part, and its ``Part.shifts``."""
    owners = np.zeros(network.site_count, np.int64)
    shifts = np.zeros((network.site_count, network.dim), np.int64)
    for number, part in enumerate(parts):
        owners[part.sites] = number
        shifts[part.sites] = part.shifts
    return owners, shifts


def leaves_its_part(network: Network, parts: list[Part]) -> Flags:
    """Flag each bond that ends in another part, or in another copy of its own part."""
    owners, shifts = places_in(network, parts)
    leaves = [
        owners[i] != owners[j] or reduced_cell(offset + shifts[i] - shifts[j], parts[owners[i]].basis).any()
        for (i, j), offset in zip(network.ends, network.offsets, strict=True)
    ]
    return np.array(leaves, bool)


def reduced_cell(cell: Index, lattice: Index) -> Index:
    """One representative for all cells that differ by a vector of ``lattice``, an ``integer_basis``."""
    for vector in lattice:
        axis = np.flatnonzero(vector)[0]
        cell = cell - cell[axis] // vector[axis] * vector
    return cell


def integer_basis(vectors: Index) -> Index:
    """The Hermite normal form of the lattice that the rows generate."""
    rows = vectors.copy()
    basis = np.zeros((0, vectors.shape[1]), np.int64)
    for axis in range(vectors.shape[1]):
        while (active := np.flatnonzero(rows[:, axis])).size:
            pivot = active[np.abs(rows[active, axis]).argmin()]
            vector = rows[pivot] * np.sign(rows[pivot, axis])
            rows -= np.outer(rows[:, axis] // vector[axis], vector)
            if rows[:, axis].any():
                rows[pivot] = vector
            else:
                basis = np.vstack([basis - np.outer(basis[:, axis] // vector[axis], vector), vector])
    return basis
