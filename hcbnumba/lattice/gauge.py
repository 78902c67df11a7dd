"""Rotations of the spins about z, which change the phases of the hoppings and nothing else."""

import numpy as np

from ..base.arrays import Complex, Index, Real, Shape
from .network import Network

#: A flux below this, in turns, is only round-off of the couplings.
_NO_FLUX = 1e-9


def _moves(network: Network) -> Index:
    """How the phase of each bond changes with the angle of each site, and with the pitch along each axis.

    The shape is (bonds, sites + dim).
    """
    incidence = np.eye(network.site_count, dtype=np.int64)
    return np.c_[incidence[network.ends[:, 1]] - incidence[network.ends[:, 0]], network.offsets]


def is_unfrustrated(network: Network, shape: Shape, couplings: Real | Complex) -> bool:
    """Whether a rotation of the spins on this periodic lattice makes all ``couplings`` (bonds,) negative."""
    is_present = couplings != 0
    around = np.c_[np.zeros((len(shape), network.site_count)), np.diag(shape)]
    turns = np.r_[np.angle(-couplings[is_present]) / (2 * np.pi), np.zeros(len(shape))]
    return _solve_modulo_one(np.vstack([_moves(network)[is_present], around]), turns) is not None


def removable(network: Network, turns: Real) -> Real:
    """The phases (bonds,), in turns, that remain after a rotation has removed as many as possible.

    A rotation may differ from site to site, and grow from cell to cell. The strongest bonds are made real
    first.
    """
    moves = _moves(network)
    strengths = network.hopping_strengths
    chosen: list[int] = []
    angles = np.zeros(moves.shape[1])
    for bond in np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths)].tolist():
        if (solution := _solve_modulo_one(moves[[*chosen, bond]], turns[[*chosen, bond]])) is not None:
            chosen.append(bond)
            angles = solution
    left = turns - moves @ angles
    left -= np.round(left)
    return np.where((np.abs(left) < _NO_FLUX) | (strengths == 0), 0.0, left)


def _solve_modulo_one(matrix: Real, values: Real) -> Real | None:
    """Solve matrix x = values modulo 1 for an integer matrix, by Euclid's algorithm on its rows."""
    rows = np.c_[matrix, values].astype(float)
    pivots = []
    for column in range(matrix.shape[1]):
        while (active := np.flatnonzero(rows[:, column])).size > 1:
            smallest = active[np.abs(rows[active, column]).argmin()]
            others = active[active != smallest]
            rows[others] -= np.outer(rows[others, column] // rows[smallest, column], rows[smallest])
        if active.size:
            pivots.append((column, rows[active[0]].copy()))
            rows[active[0]] = 0.0
    if (np.abs(rows[:, -1] - np.round(rows[:, -1])) > _NO_FLUX).any():
        return None
    solution = np.zeros(matrix.shape[1])
    for column, row in pivots[::-1]:
        solution[column] = (row[-1] - row[:-1] @ solution) / row[column]
    return solution


def hoppings_made_negative(network: Network) -> Complex:
    """The hoppings (bonds,) in the rotated frame in which they are nearest to real and negative."""
    left = removable(network, np.angle(-network.hoppings) / (2 * np.pi))
    return np.asarray(-np.abs(network.hoppings) * np.exp(2j * np.pi * left))


def has_sign(network: Network) -> bool:
    """Whether the hoppings are frustrated, which gives Monte Carlo a sign problem."""
    hoppings = hoppings_made_negative(network)
    return bool((hoppings != -np.abs(hoppings)).any())


def hoppings_made_real(network: Network) -> Complex:
    """The hoppings (bonds,) as real numbers if some rotation makes them real, and otherwise unchanged."""
    for hoppings in (network.hoppings, hoppings_made_negative(network)):
        if (np.abs(hoppings.imag) <= _NO_FLUX * np.abs(hoppings)).all():
            return hoppings.real
    return network.hoppings


def is_isotropic(network: Network) -> bool:
    """Whether some rotation makes every bond a Heisenberg bond."""
    if not np.allclose(network.hopping_strengths, np.abs(network.interactions), rtol=_NO_FLUX, atol=0):
        return False
    return not removable(network, np.angle(network.hoppings * network.interactions) / (2 * np.pi)).any()


def rotated(network: Network) -> Network:
    """The network in the frame with the mildest sign problem.

    A periodic lattice built from it has no flux that the infinite lattice lacks.
    """
    hoppings = hoppings_made_negative(network)
    couplings = np.c_[2 * hoppings.real, network.interactions, -2 * hoppings.imag]
    return Network(network.site_count, network.ends, network.offsets, couplings)


def without_removable_d(network: Network) -> Network:
    """The network without D, if a rotation removes D and leaves no frustration.

    Its thermodynamics is that of the original.
    """
    return rotated(network) if network.couplings[:, 2].any() and not has_sign(network) else network
