"""The hopping of one triplon and its overlap with the spins, from linked clusters of singlets.

See Gelfand, Solid State Commun. 98, 11 (1996), and Hoermann and Schmidt, SciPost Phys. 15, 097 (2023).
"""

from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Flags, Index, Real
from ...base.executors import side_by_side
from ...lattice.band import mesh_points
from ...lattice.network import Network
from ..common.molecules import occupations, sector_states
from ..common.time_series import has_spin_symmetry
from .series import coloured
from .singlet_clusters import ORDERS, Molecule, hamiltonian, molecules, singlets_of

#: Energies are stored minus this shift, in largest couplings, so that they lie below the matrix's zeros.
_LOWERED = 100.0
#: A state of a unit counts as a triplon if its spins reach it with more than this weight.
_REACHED = 0.01
#: A triplon without a moment decays if its energy on an isolated unit exceeds the others' by this factor.
_DECAYS_FROM = 1.4
#: The rough size of the mesh on which the band is summed.
_MOMENTA = 3000
#: The bottom of the band is looked for on a mesh that is finer by this factor.
_FINER = 8
#: The largest ratio that is assumed between the changes of the gap with two successive orders.
_SLOWEST_RATIO = 0.75


class Triplons(NamedTuple):
    """The effective matrices of the triplons with one Sz, each (ORDERS, cells, sites, sites).

    They join site i of cell 0 to site j of ``cells``. The operator is b+ for triplons with a moment, and n
    for those without.
    """

    cells: Index
    hopping: Complex  #: less ``_LOWERED`` for each triplon
    amplitude: Complex  #: with which the operator on site j makes a triplon at i
    equal_time: Complex  #: the correlation of the operator in the ground state
    bands: int

    def at(self, table: Complex, k: Real) -> Complex:
        """The Fourier transform (m, sites, sites) of one order of a table, at the momenta (m, dim)."""
        return np.tensordot(np.exp(2j * np.pi * k @ self.cells.T), table, 1)

    def energies(self, k: Real, order: int = 0) -> Real:
        """The ascending energies (m, bands) at h = 0. Each further ``order`` drops the largest clusters."""
        return np.linalg.eigvalsh(self.at(self.hopping[order], k))[:, : self.bands] + _LOWERED

    def lines(self, k: Real, probes: Complex, order: int = 0) -> tuple[Real, Real]:
        """The energies of the triplons and their weights, for the operator of the ``probes`` (m, sites)."""
        energies, vectors = np.linalg.eigh(self.at(self.hopping[order], k))
        made = np.einsum("mij,mj->mi", self.at(self.amplitude[order], k), probes)
        weights = np.abs(np.einsum("mia,mi->ma", vectors[..., : self.bands].conj(), made)) ** 2
        return energies[:, : self.bands] + _LOWERED, weights

    def total_weight(self, k: Real, probes: Complex, order: int = 0) -> Real:
        """The total weight at each momentum, including that of two and more triplons."""
        return np.einsum("mi,mij,mj->m", probes.conj(), self.at(self.equal_time[order], k), probes).real


class Branch(NamedTuple):
    """The triplons with one Sz, and the tables that the thermodynamics needs of them."""

    triplons: Triplons
    isolated: float  #: the lowest energy on a unit by itself
    on_mesh: Real  #: (ORDERS, momenta, bands)
    is_coarse: Flags  #: (momenta,) those that form a mesh of twice the spacing
    bottom: float  #: of the best band, which may lie between the momenta
    of_clusters: Real  #: (n,) the energies of one triplon in all molecules
    weights: Real  #: (n, ORDERS) of those, per cell


class _Solved(NamedTuple):
    energies: Real
    matrices: Complex  #: (3, spins, spins): hopping, amplitude and equal_time


@lru_cache(maxsize=16)
def branches(network: Network, size: int) -> tuple[Branch, Branch]:
    """The triplons with and without a moment, from clusters of up to ``size`` units."""
    listed = molecules(network, size)
    solved = list(side_by_side(map)(partial(_solve, network), listed))
    pairs = [(one.cells[:, None] - one.cells[:, :, None]).reshape(-1, network.dim) for one in listed]
    reach = np.abs(np.vstack(pairs)).max(axis=0)
    numbers = [np.ravel_multi_index((own + reach).T, 2 * reach + 1) for own in pairs]
    used, cell_of = np.unique(np.concatenate(numbers), return_inverse=True)
    cells = np.transpose(np.unravel_index(used, 2 * reach + 1)) - reach
    count = network.site_count
    places = cell_of * count**2 + np.concatenate(
        [(count * one.sites[:, :, None] + one.sites[:, None]).ravel() for one in listed]
    )
    weights = np.vstack([np.repeat(one.weights, one.graph.size, axis=0) for one in listed]).T
    side = _mesh_side(network.dim)
    mesh = mesh_points((side,) * network.dim)
    nearby = (mesh_points((_FINER,) * network.dim) - 0.5) / side

    def summed(values: Complex) -> Complex:
        length = len(cells) * count**2
        parts = [
            [np.bincount(places, part * own, length) for own in weights]
            for part in (values.real, values.imag)
        ]
        return np.tensordot([1, 1j], parts, 1).reshape(ORDERS, -1, count, count)

    def branch(each: list[_Solved]) -> Branch:
        entries = np.hstack(
            [
                np.tile(own.matrices.reshape(3, -1), len(one.sites))
                for one, own in zip(listed, each, strict=True)
            ]
        )
        single = [(one, own) for one, own in zip(listed, each, strict=True) if one.units.size == 1]
        bands = sum(len(one.sites) * own.energies.size for one, own in single)
        hopping, amplitude, equal_time = map(summed, entries)
        triplons = Triplons(cells, hopping, amplitude, equal_time, bands)
        on_mesh = np.array([triplons.energies(mesh, order) for order in range(ORDERS)])
        return Branch(
            triplons,
            min(float(own.energies.min()) for _, own in single),
            on_mesh,
            (np.round(mesh * side) % 2 == 0).all(axis=1),
            float(triplons.energies(mesh[on_mesh[0, :, 0].argmin()] + nearby).min()),
            np.concatenate([own.energies for own in each]),
            np.repeat(
                [one.weights.sum(axis=0) for one in listed], [own.energies.size for own in each], axis=0
            ),
        )

    transverse = branch([own[0] for own in solved])
    if not has_spin_symmetry(network, 0.0):
        return transverse, branch([own[1] for own in solved])
    own = transverse.triplons
    halved = own._replace(amplitude=own.amplitude / np.sqrt(2), equal_time=own.equal_time / 2)
    return transverse, transverse._replace(triplons=halved)


def low_branches(network: Network, size: int) -> list[tuple[Branch, int]]:
    """The branches that a cold magnet excites, each with the number of magnons that it adds.

    On dimers with an easy plane, the triplon without a moment decays into two others, and so is left out.
    """
    transverse, longitudinal = branches(network, size)
    is_low = longitudinal.isolated < _DECAYS_FROM * transverse.isolated
    return [(transverse, 1), (transverse, -1), *([(longitudinal, 0)] if is_low else [])]


def _mesh_side(dim: int) -> int:
    """The side of a mesh that holds the momenta 0, 1/3 and 1/2, where most bands have their bottom."""
    return 6 * round(min(_MOMENTA ** (1 / dim), 300) / 6)


def _solve(network: Network, molecule: Molecule) -> list[_Solved]:
    """The triplons of one cluster: those with a moment, and those without unless symmetry relates the two."""
    from scipy.linalg import eigh

    spins = len(molecule.graph)
    couplings = coloured(network)[1]
    is_isotropic = has_spin_symmetry(network, 0.0)
    neutral, fuller = sector_states(spins, spins // 2), sector_states(spins, spins // 2 + 1)
    bare = reduce(np.kron, [singlets_of(network).states[unit] for unit in molecule.units])[neutral]
    matrix = hamiltonian(molecule, couplings, spins // 2)
    levels, vectors = eigh(matrix, subset_by_index=(0, 0)) if is_isotropic else np.linalg.eigh(matrix)
    overlap = np.vdot(bare, vectors[:, 0])
    ground = vectors[:, 0] * (abs(overlap) / overlap if overlap else 1.0)
    filled = occupations(neutral, spins)

    def created(state: Complex) -> Complex:
        """b+_j applied to the state for each spin j, with the shape (states, spins)."""
        out = np.zeros((spins, fuller.size), state.dtype)
        out[occupations(fuller, spins).T == 1] = np.tile(state, (spins, 1))[filled.T == 0]
        return out.T

    energies, states = np.linalg.eigh(hamiltonian(molecule, couplings, spins // 2 + 1))
    found = [_one_triplon(energies - levels[0], states, created(bare), created(bare), created(ground))]
    if not is_isotropic:
        of_bare, of_ground = ((filled - 0.5) * state[:, None] for state in (bare, ground))
        # Without this, a triplon here would overlap with one in any distant cluster.
        shifted = of_bare - np.outer(bare, ground.conj() @ of_bare) / max(abs(overlap), 1e-12)
        found.append(_one_triplon(levels[1:] - levels[0], vectors[:, 1:], of_bare, shifted, of_ground))
    return found


def _one_triplon(energies: Real, states: Complex, bare: Complex, compared: Complex, made: Complex) -> _Solved:
    """The effective one-triplon matrices of a cluster.

    The input is all its eigenstates, and the spin operators applied to the bare singlets and to the ground
    state. The triplons are the eigenstates that overlap most with the ``compared`` states. The unitary factor
    X of that overlap maps them to the spins, so the hopping is X+ E X.
    """
    norms, combinations = np.linalg.eigh(bare.conj().T @ bare)
    combinations = combinations[:, norms > _REACHED]
    overlaps = states.conj().T @ (compared @ combinations) / np.sqrt(norms[norms > _REACHED])
    chosen = np.argsort(-np.linalg.norm(overlaps, axis=1))[: overlaps.shape[1]]
    left, _, right = np.linalg.svd(overlaps[chosen])
    to_spins = combinations @ (left @ right).conj().T
    hopping = to_spins * (energies[chosen] - _LOWERED) @ to_spins.conj().T
    amplitude = to_spins @ (states[:, chosen].conj().T @ made)
    return _Solved(energies[chosen], np.array([hopping, amplitude, made.conj().T @ made]))


def band_bottom(branch: Branch) -> tuple[float, float]:
    """The gap, and its uncertainty."""
    lowest = branch.on_mesh[..., 0].min(axis=1)
    last, earlier = np.diff(lowest[:3])
    # Near a critical point the orders converge slowly, and the rest of their geometric series is larger.
    ratio = np.clip(last / earlier if earlier else 0.0, 0.5, _SLOWEST_RATIO)
    changes = lowest[0] - branch.bottom, last * ratio / (1 - ratio), earlier / 3
    return branch.bottom, float(np.linalg.norm(changes))
