"""A few coupled spins, diagonalised exactly."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcbkernels import sum_levels

from ...base.arrays import Complex, Index, Real
from ...base.interrupts import report_step
from ...base.threads import interruptible, run
from ...interface.quantities import BULK_COUNT, Estimate
from ...lattice.network import Network

#: The largest molecule that is diagonalised. Its largest block has 3432 states, and takes ten seconds.
MOST_DIAGONALISED_SPINS = 14
#: For method="exact". A cluster of 18 takes minutes, and the next size that forms one, 20, takes hours.
MOST_SPINS_BY_QUSPIN = 18
#: Couplings are rounded to twelve digits, and divided by T.
_ROUND_OFF = 1e-9


class SectorLevels(NamedTuple):
    """The eigenstates of one sector at h = 0.

    Among w spins, spin i is the bit w - 1 - i of a basis state. The bit is set if that spin holds a magnon.
    """

    states: Index
    energies: Real
    vectors: Complex  #: as columns


@lru_cache(maxsize=64)
def sector_states(spins: int, magnons: int) -> Index:
    """The basis states with this many magnons, in ascending order."""
    every = np.arange(2**spins)
    return every[np.bitwise_count(every) == magnons]


def occupations(states: Index, spins: int) -> Index:
    """The magnons on each spin of each state, with the shape (states, spins)."""
    return states[:, None] >> np.arange(spins)[::-1] & 1


def sector_hamiltonian(
    spins: int, ends: Index, hoppings: Complex, interactions: Real, states: Index
) -> Complex:
    """The matrix of bonds t b+_i b_j + h.c. + Jz (Sz_i Sz_j - 1/4) in a sector of ascending ``states``."""
    filled = occupations(states, spins)
    matrix = np.zeros((states.size, states.size), hoppings.dtype)
    diagonal = np.zeros(states.size)
    for (i, j), hopping, Jz in zip(ends.tolist(), hoppings, interactions, strict=True):
        diagonal -= Jz / 2 * (filled[:, i] != filled[:, j])
        before = np.flatnonzero(filled[:, j] > filled[:, i])
        after = np.searchsorted(states, states[before] ^ (1 << spins - 1 - i | 1 << spins - 1 - j))
        matrix[after, before] += hopping
    return matrix + matrix.conj().T + np.diag(diagonal)


@lru_cache(maxsize=4)
@interruptible
def molecule_levels(network: Network) -> list[SectorLevels]:
    """The eigenstates of a molecule, for each number of magnons."""
    spins = network.site_count
    hoppings = network.hoppings if network.hoppings.imag.any() else network.hoppings.real
    sectors = [sector_states(spins, magnons) for magnons in range(spins + 1)]
    levels = []
    for states in sectors:
        report_step()
        matrix = sector_hamiltonian(spins, network.ends, hoppings, network.interactions, states)
        levels.append(SectorLevels(states, *np.linalg.eigh(matrix)))
    return levels


def sums_over_levels(energies: Real, magnons: Real, copies: Real, on_sites: Real, T: Real, h: Real) -> Real:
    """The thermal sums (rows of ``quantities``, points) of a whole system, from its levels at h = 0.

    ``copies`` is the degeneracy of each level, and ``on_sites`` (sites, levels) is its density on each site.
    """
    sums = np.empty((BULK_COUNT + len(on_sites), T.size))
    arrays = (np.array(one, float, order="C") for one in (energies, magnons, copies, on_sites, T, h))
    run(sum_levels, *arrays, sums)
    return sums


def molecule_estimate(network: Network, T: Real, h: Real) -> Estimate:
    """The exact thermodynamics per spin of a molecule whose couplings are of order 1."""
    sectors = molecule_levels(network)
    spins = network.site_count
    energies = np.concatenate([sector.energies for sector in sectors])
    magnons = np.repeat(np.arange(spins + 1.0), [sector.states.size for sector in sectors])
    on_sites = np.hstack([occupations(one.states, spins).T @ np.abs(one.vectors) ** 2 for one in sectors])
    sums = sums_over_levels(energies, magnons, np.ones(energies.size), on_sites * spins, T, h) / spins
    return Estimate(sums, _ROUND_OFF * (np.abs(sums) + 1e-3))
