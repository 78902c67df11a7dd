"""How the instability grows as the units cool. Chains use matrix products, and planes Monte Carlo.

Energies are in units of the largest coupling.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...lattice.band import lowest_point
from ...lattice.gauge import rotated
from ...lattice.network import Network, eigensystem
from ...lattice.parts import Part
from ..matrix_product.blocks import widest_block
from ..matrix_product.response import Octaves, on_momenta
from ..monte_carlo import simulation
from ..monte_carlo.lattices import MOST_LATTICE_SPINS, proportions, shape_with
from .hierarchy import ACROSS, Hierarchy
from .instability import ALONG_CHAIN, Instability, strongest

#: The bond dimension of the better of two runs, by the spins in a block. A run takes a few seconds.
_STATES = {1: 160, 2: 110, 3: 70, 4: 44}
#: The other run has this fraction of it.
_ROUGH_SHARE = 0.45
#: Cooling ends where the extrapolation in the bond dimension changes chi by more than this fraction.
_LARGEST_CORRECTION = 0.05
#: The share of that step that counts as uncertain.
_SHARE_OF_STEP = 0.7
#: That step is at most this many times the difference of the runs.
_LONGEST_LEVER = 1.5
_COLDEST = 2.0**11
#: Fewer octaves give no power of T to extrapolate with.
_FEWEST_SAMPLES = 3
#: A strength that grows by less than this in an octave has reached its limit.
SATURATED = 0.03

#: Vertices times sweeps for a plane, about twenty seconds of a core.
_WORK = 2e8
_SWEEPS = 384
_FIRST_SPINS = 100
#: The squared winding below which a plane is far wider than its correlations.
_LARGE_ENOUGH = 0.04
#: With a larger one it may be below its own transition, where no size would do.
_TOO_COLD = 0.6
#: Each step aims to multiply chi by this.
_GROWTH = 2.2
#: It multiplies beta by at most this.
_FASTEST_COOLING = 1.35


class Sample(NamedTuple):
    beta: float
    instability: Instability
    error: float  #: of its strength, relative


def _embedded(units: list[Part], matrices: list[Complex], q: Real) -> Complex:
    """The bare susceptibility chi_0 (m, sites, sites) of the crystal, from those of its units."""
    whole = np.zeros((len(q), *(sum(unit.sites.size for unit in units),) * 2), complex)
    for unit, own in zip(units, matrices, strict=True):
        phases = np.exp(-2j * np.pi * q @ unit.shifts.T)
        whole[:, unit.sites[:, None], unit.sites] = phases[:, :, None] * own * phases.conj()[:, None]
    return whole


def _of_chains(units: list[Part], tables: list[Complex], q: Real) -> Complex:
    steps = [np.round(q @ unit.basis[0] * ALONG_CHAIN).astype(int) % ALONG_CHAIN for unit in units]
    return _embedded(units, [table[own] for table, own in zip(tables, steps, strict=True)], q)


def cool_chains(
    hierarchy: Hierarchy, fields: list[float], channels: list[int], effort: float
) -> Iterator[list[Sample]]:
    """Yield a sample of each channel whenever T has halved, for as long as truncation allows.

    Each unit has its own field.
    """
    keys = [(unit.network, field) for unit, field in zip(hierarchy.units, fields, strict=True)]
    runs = [
        {key: Octaves(*key, int(share * effort * _STATES[widest_block(key[0])])) for key in keys}
        for share in (_ROUGH_SHARE, 1.0)
    ]

    def instabilities(chains: dict[tuple[Network, float], Octaves], beta: float) -> list[Instability]:
        tables = {key: chain.susceptibilities(beta, channels) for key, chain in chains.items()}
        found = []
        for number, channel in enumerate(channels):
            own = [on_momenta(tables[key][number], ALONG_CHAIN) for key in keys]
            found.append(strongest(hierarchy, channel, partial(_of_chains, hierarchy.units, own)))
        return found

    for count in itertools.count():
        if (beta := 2.0**count) > _COLDEST:
            return
        rough, best = (instabilities(chains, beta) for chains in runs)
        lost_by_rough, lost = (max(chain.truncation(beta) for chain in chains.values()) for chains in runs)
        lever = min(lost / max(lost_by_rough - lost, 1e-30), _LONGEST_LEVER)
        steps = [
            lever * np.log(one.strength / other.strength) for one, other in zip(best, rough, strict=True)
        ]
        leading = int(np.argmax([one.strength for one in best]))
        if count >= _FEWEST_SAMPLES and max(abs(steps[leading]), lost / 4) > _LARGEST_CORRECTION:
            return
        yield [
            Sample(beta, one._replace(strength=one.strength * np.exp(step)), _SHARE_OF_STEP * abs(step))
            for one, step in zip(best, steps, strict=True)
        ]


def _hopping_only(network: Network) -> Network:
    return Network(network.site_count, network.ends, network.offsets, network.couplings * [1, 0, 1])


def instability_of_planes(hierarchy: Hierarchy) -> Instability | None:
    """The instability of unfrustrated planes for a chi of 1, or None if their ordering vectors differ."""
    units = hierarchy.units
    planes = [_hopping_only(unit.network) for unit in units]
    lowest = [lowest_point(plane) for plane in planes]
    start = np.linalg.pinv(units[0].basis) @ lowest[0][0]
    matrices = []
    for unit, plane, (_, bottom) in zip(units, planes, lowest, strict=True):
        energies, states = eigensystem(plane.band_matrix(unit.basis @ start))
        if energies[0] > bottom + 1e-6:
            return None
        phases = np.exp(1j * np.angle(states[:, 0]))
        matrices.append(np.outer(phases, phases.conj()) / phases.size)
    return strongest(hierarchy, ACROSS, partial(_embedded, units, matrices), start)


def cool_planes(
    hierarchy: Hierarchy, per_chi: Instability, h: float, effort: float, seed: int
) -> Iterator[Sample]:
    """Yield samples of equal planes as they cool.

    Each lattice must be far wider than the correlations, so the limit of work ends the cooling.
    """
    plane = rotated(hierarchy.units[0].network)
    weiss = 2 * hierarchy.weak.interactions.sum() / hierarchy.network.site_count
    beta = 1 / plane.per_site(plane.hopping_strengths).max()
    spins = float(_FIRST_SPINS * plane.site_count)
    moment = work = cost = 0.0
    known: list[tuple[float, float]] = []
    for number in itertools.count():
        shape = shape_with(plane, spins, proportions(plane))
        task = simulation.Simulation(
            plane, shape, max(h - weiss * moment, 0.0), beta, _SWEEPS, (seed, number), True
        )
        sweeps = simulation.sweeps_with_warm_up(_SWEEPS)
        if task.spins > MOST_LATTICE_SPINS or work + cost * beta * task.spins * sweeps > effort**2 * _WORK:
            return
        bins = simulation.simulate(task)
        work += bins.work * sweeps
        cost = bins.work / beta / task.spins
        means = bins.means.mean(axis=0)
        moment = (0.5 - means[simulation.MAGNONS] / task.spins) * bool(h)
        winding = means[simulation.WINDINGS].reshape(3, 3).diagonal().max()
        if winding > _TOO_COLD and known:
            beta = (beta + known[-1][0]) / 2
        if winding > _LARGE_ENOUGH:
            spins *= 2
            continue
        chi = bins.susceptibilities.mean()
        error = float(2 * bins.susceptibilities.std() / chi / simulation.BINS**0.5)
        yield Sample(beta, per_chi._replace(strength=per_chi.strength * chi), error)
        known.append((beta, np.log(chi)))
        step = (_FASTEST_COOLING - 1) * beta
        if len(known) > 1:
            slope = (known[-1][1] - known[-2][1]) / (beta - known[-2][0])
            step = min(step, np.log(_GROWTH) / max(slope, 1e-9))
            if winding > _LARGE_ENOUGH / 10:  # the area of the correlations grows like T chi
                spins *= max(np.exp(slope * step) * beta / (beta + step), 1.0)
        beta += step
