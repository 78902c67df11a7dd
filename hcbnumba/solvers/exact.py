"""Exact thermodynamics: the full spectrum of a periodic cluster, or free fermions for the XY chain."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real, Shape
from ..lattice.mesh import Mesh
from ..model import SpinModel
from .free_particles import free_point
from .point import Point, Request

#: 18 sites take minutes. The next size that forms a cluster, 20, takes hours.
MOST_SITES = 18


class Spectrum(NamedTuple):
    """Every level of a cluster, at h = 0 and from the polarised state."""

    energy: Real
    particles: Real
    multiplicity: Real


def check_exact(model: SpinModel, kmesh: Shape | None) -> None:
    """Refuse what cannot be done exactly before a sweep starts."""
    if kmesh is None:
        bonds = [bond for bond in model.bonds if bond.J or bond.Jz or bond.D]
        if model.dim > 1 or len(bonds) > 1 or any(bond.Jz for bond in bonds):
            raise ValueError(
                f"method='exact' needs kmesh, a cluster of at most {MOST_SITES} sites; "
                "only the XY chain does without"
            )
        return
    if math.prod(kmesh) > MOST_SITES:
        raise ValueError(
            f"kmesh={kmesh} has {math.prod(kmesh)} sites, and method='exact' takes at most {MOST_SITES}"
        )
    for bond in model.bonds:
        if not (np.array(bond.offset) % kmesh).any():
            raise ValueError(
                f"kmesh={kmesh} is too small: the bond {bond.offset} would join a site to itself"
            )
    _quspin()


def exact_point(request: Request) -> Point:
    model, at, kmesh = request[:3]
    if kmesh is None:
        return free_point(model, at, None, 1e-11, fermions=True)
    spectrum, sites = cluster_spectrum(model, kmesh), math.prod(kmesh)
    energy = spectrum.energy + at.h * spectrum.particles
    ground = int(energy.argmin())
    excitation = (energy - energy[ground]) / at.T
    weight = spectrum.multiplicity * np.exp(-excitation)
    excited = weight.sum(where=np.arange(weight.size) != ground) / weight[ground]
    probability = weight / weight.sum()

    def variance(values: Real) -> float:
        return float((probability * (values - (probability * values).sum()) ** 2).sum())

    sums = [
        (probability * spectrum.particles).sum(),
        (probability * energy).sum(),
        (probability * excitation).sum() + np.log(weight[ground]) + np.log1p(excited),
        variance(excitation),
        variance(spectrum.particles) / at.T,
    ]
    return Point.from_sums(np.array(sums) / sites, sites)


def _quspin() -> tuple[Any, Any]:
    try:
        from quspin.basis import spin_basis_general
        from quspin.operators import hamiltonian
    except ImportError as error:
        raise ImportError("method='exact' needs QuSpin: install hcbnumba with the extra [exact]") from error
    return spin_basis_general, hamiltonian


@lru_cache(maxsize=4)
def cluster_spectrum(model: SpinModel, shape: Shape) -> Spectrum:
    """Diagonalise each block of particle number and momentum that no symmetry relates to another."""
    make_basis, hamiltonian = _quspin()
    mesh = Mesh(model, shape)
    terms: dict[str, list[tuple[complex, int, int]]] = {"+-": [], "-+": [], "zz": []}
    for bond in model.bonds:
        for site, other in enumerate(mesh.flat_index(mesh.indices + bond.offset).tolist()):
            terms["+-"].append(((bond.J + 1j * bond.D) / 2, site, other))
            terms["-+"].append(((bond.J - 1j * bond.D) / 2, site, other))
            terms["zz"].append((bond.Jz, site, other))
    polarised = mesh.size * sum(bond.Jz for bond in model.bonds) / 4
    translations = [mesh.flat_index(mesh.indices + step) for step in np.eye(model.dim, dtype=int)]
    levels = [np.array([[0.0, 0.0], [0, mesh.size], [1, 1]])]
    for particles in range(1, mesh.size // 2 + 1):
        for point, share in zip(mesh.point_of_row, mesh.weights, strict=True):
            blocks = {
                f"k{a}": (translations[a], int(mesh.indices[point, a]))
                for a in np.flatnonzero(np.array(shape) > 1)
            }
            basis = make_basis(mesh.size, Nup=particles, pauli=0, **blocks)
            if basis.Ns == 0:
                continue
            checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
            matrix = hamiltonian(
                list(terms.items()), [], basis=basis, dtype=np.complex128, **checks
            ).toarray()
            energy = np.linalg.eigvalsh(matrix) - polarised
            # Time reversal maps this sector onto the one with every spin flipped.
            for count in sorted({particles, mesh.size - particles}):
                levels.append(np.array(np.broadcast_arrays(energy, count, round(share * mesh.size))))
    return Spectrum(*np.hstack(levels))
