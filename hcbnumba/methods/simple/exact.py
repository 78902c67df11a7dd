"""Exact thermodynamics: the full spectrum of a periodic cluster, or free fermions for the XY chain."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Real, Shape
from ...base.interrupts import report_step
from ...base.threads import interruptible
from ...interface.point import Point, Request
from ...lattice.mesh import Mesh
from ...lattice.parts import connected_parts
from ...model import SpinModel
from ..common.free_particles import free_point
from ..common.molecules import MOST_SPINS_BY_QUSPIN, sums_over_levels
from ..common.parts import require_no_self_bond

MOST_SITES = MOST_SPINS_BY_QUSPIN


class Levels(NamedTuple):
    """Every level of a cluster at h = 0, with energies counted from the polarised state."""

    energy: Real
    particles: Real
    multiplicity: Real
    on_sites: Real  #: (sites, levels) the particles on each site of the cell


def check_exact(model: SpinModel, kmesh: Shape | None) -> None:
    """Refuse what cannot be done exactly before a sweep starts."""
    if kmesh is None:
        if not _is_free_fermions(model):
            raise ValueError(
                f"method='exact' needs kmesh, a cluster of at most {MOST_SITES} sites; "
                "only XY chains do without"
            )
        return
    if (sites := math.prod(kmesh) * model.site_count) > MOST_SITES:
        raise ValueError(f"kmesh={kmesh} has {sites} sites, and method='exact' takes at most {MOST_SITES}")
    require_no_self_bond(model, kmesh)
    _quspin()


def _is_free_fermions(model: SpinModel) -> bool:
    """Whether the bonds have no Jz, and form chains with neither branches nor rings."""
    branched = model.per_site(1.0 * (model.bond_weights > 0)).max() > 1
    parts = (part.network for part in connected_parts(model))
    return not (
        model.interactions.any() or branched or any(not p.dim and len(p.ends) == p.site_count for p in parts)
    )


def exact_point(request: Request) -> Point:
    model, at, kmesh = request[:3]
    if kmesh is None:
        return free_point(model, at, None, 1e-11, fermions=True)
    spectrum = cluster_spectrum(model, kmesh)
    sites = math.prod(kmesh) * model.site_count
    on_sites = spectrum.on_sites * model.site_count
    T, h = np.array([[at.T], [at.h]])
    sums = sums_over_levels(spectrum.energy, spectrum.particles, spectrum.multiplicity, on_sites, T, h)
    return Point.from_sums(sums[:, 0] / sites, sites)


def _quspin() -> tuple[Any, Any]:
    try:
        from quspin.basis import spin_basis_general
        from quspin.operators import hamiltonian
    except ImportError as error:
        raise ImportError("method='exact' needs QuSpin: install hcbnumba with the extra [exact]") from error
    return spin_basis_general, hamiltonian


@lru_cache(maxsize=4)
@interruptible
def cluster_spectrum(model: SpinModel, shape: Shape) -> Levels:
    """Diagonalise each block of particle number and momentum that no symmetry relates to another."""
    make_basis, hamiltonian = _quspin()
    mesh = Mesh(model, shape)
    each = model.site_count
    spins = mesh.size * each
    terms: dict[str, list[tuple[complex, int, int]]] = {"+-": [], "-+": [], "zz": []}
    for bond in model.bonds:
        for cell, other in enumerate(mesh.flat_index(mesh.indices + bond.offset).tolist()):
            ends = cell * each + bond.sites[0], other * each + bond.sites[1]
            terms["+-"].append(((bond.J + 1j * bond.D) / 2, *ends))
            terms["-+"].append(((bond.J - 1j * bond.D) / 2, *ends))
            terms["zz"].append((bond.Jz, *ends))
    polarised = mesh.size * sum(bond.Jz for bond in model.bonds) / 4
    steps = np.eye(model.dim, dtype=int)
    translations = [
        np.add.outer(each * mesh.flat_index(mesh.indices + step), range(each)).ravel() for step in steps
    ]
    levels = [np.array([[0.0, 0.0], [0, spins], [1, 1], *[[0, mesh.size]] * each])]
    for particles in range(1, spins // 2 + 1):
        for row, point in enumerate(mesh.point_of_row):
            report_step()
            blocks = {
                f"k{a}": (translations[a], int(mesh.indices[point, a]))
                for a in np.flatnonzero(np.array(shape) > 1)
            }
            basis = make_basis(spins, Nup=particles, pauli=0, **blocks)
            if basis.Ns == 0:
                continue
            checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
            matrix = hamiltonian(
                list(terms.items()), [], basis=basis, dtype=np.complex128, **checks
            ).toarray()
            if not matrix.imag.any():
                matrix = matrix.real
            if each == 1:
                energy = np.linalg.eigvalsh(matrix)
                on_sites = np.full((1, basis.Ns), particles)
            else:
                energy, states = np.linalg.eigh(matrix)
                # QuSpin keeps the first spin in the highest bit.
                filled = (basis.states >> np.arange(spins)[::-1, None]) & 1
                own = filled.reshape(-1, each, basis.Ns).sum(axis=0) @ np.abs(states) ** 2
                on_sites = own[mesh.folding.source[mesh.row_of_point == row]].mean(axis=0)
            # Time reversal maps this sector onto the one with every spin flipped.
            for count, occupied in {particles: on_sites, spins - particles: mesh.size - on_sites}.items():
                degeneracy = round(mesh.weights[row] * mesh.size)
                levels.append(
                    np.vstack([*np.broadcast_arrays(energy - polarised, count, degeneracy), occupied])
                )
    table = np.hstack(levels)
    return Levels(table[0], table[1], table[2], table[3:])
