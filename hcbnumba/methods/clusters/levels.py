"""Spectra of sectors, compressed to what thermal sums need, and kept in memory.

Energies are in units of the largest coupling, so a model and any multiple of it share their spectra.
"""

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcbkernels import STATES, bin_levels, change_basis

from ...base.arrays import Real
from ...base.executors import Map
from ...base.threads import interruptible, run
from ...lattice.network import Network, eigensystem
from ...lattice.symmetry import equivalent_sites
from ...lattice.tori import Torus
from .sector import Sector, as_states

#: Levels above the lowest are moved onto panels of Chebyshev points, four panels to an octave. Sums of
#: exp(-E / T) then keep ten digits, and relative to their own size six up to E = 20 T.
_ORDER = 9
_EDGES = np.r_[0.0, 2.0 ** np.arange(-14, 11, 0.25)]
NODES = np.r_[
    (
        _EDGES[:-1, None] + np.outer(np.diff(_EDGES), np.sin(np.arange(_ORDER) * np.pi / (2 * _ORDER)) ** 2)
    ).ravel(),
    _EDGES[-1],
]
#: The potential whose effect on the levels gives their densities on a class of sites.
_NUDGE = 1e-7
#: A sampled sector gets about this many random numbers, in at most so many draws of 16 states.
_SAMPLES, _MOST_DRAWS = 6e6, 24
#: A Gauss rule of this order is exact for polynomials of degree 71 in H.
_LANCZOS_STEPS = 36
_KEPT_BYTES = 2**27


class BinnedLevels(NamedTuple):
    """Weights at ground + NODES. The rows are the number of states, then their excess on each
    class of sites.
    """

    ground: Real  #: (twists,)
    weights: Real  #: (twists, 1 + classes, nodes)


class Job(NamedTuple):
    torus: Torus
    particles: int
    sampled: bool = False  #: from random states instead of all levels
    twisted: bool = True

    @property
    def twists(self) -> Real:
        return self.torus.quarter_twists() if self.twisted else np.zeros((1, self.torus.network.dim))


class Moments(NamedTuple):
    """Of the Boltzmann distribution in a sector, each (temperatures, twists)."""

    log_sum: Real
    energy: Real
    variance: Real
    excess: Real  #: (classes, temperatures, twists)


@lru_cache(maxsize=64)
def site_classes(network: Network) -> tuple[Real, Real]:
    """Operators that measure how the densities of sites differ, and the way back.

    A row of the first (classes, sites) sums to zero; per spin it averages to n_class - n. The last class
    follows from the others. The second (sites, classes) gives n_site - n from those averages.
    """
    kinds = equivalent_sites(network)
    members = 1.0 * (np.unique(kinds)[:-1, None] == kinds)
    excess = members / members.mean(axis=1, keepdims=True) - 1
    return excess, np.linalg.pinv(excess) * network.site_count


def compress(energies: Real, weights: Real) -> BinnedLevels:
    """From energies (twists, n) and weights (twists, 1 + classes, n)."""
    ground = np.where(weights[:, 0] > 0, energies, np.inf).min(axis=1)
    out = np.zeros((*weights.shape[:2], NODES.size))
    for levels, own, binned in zip(energies - ground[:, None], weights, out, strict=True):
        bin_levels(np.maximum(levels, 0.0), np.ascontiguousarray(own), NODES, _ORDER, binned)
    return BinnedLevels(ground, out)


def band_spectrum(network: Network, momenta: Real) -> BinnedLevels:
    """Of one magnon with the momenta (twists, n, dim)."""
    energies, states = eigensystem(network.band_matrix(momenta))
    operators = np.vstack([np.ones(network.site_count), site_classes(network)[0]])
    weights = np.einsum("ci,tkia->tcka", operators, np.abs(states) ** 2)
    return compress(energies.reshape(len(momenta), -1), weights.reshape(*weights.shape[:2], -1))


@interruptible
def compute(job: Job) -> BinnedLevels:
    sector = Sector(job.torus, job.particles)
    excess = site_classes(job.torus.network)[0]
    if job.sampled:
        return _sample(sector, job.twists, excess)
    levels = sector.exact_levels(job.twists, np.vstack([np.zeros(excess.shape[1]), _NUDGE * excess]))
    slopes = (levels[1:] - levels[0]) / _NUDGE
    return compress(levels[0], np.concatenate([np.ones_like(levels[:1]), slopes]).swapaxes(0, 1))


def _sample(sector: Sector, twists: Real, excess: Real) -> BinnedLevels:
    """Traces from random states, as in Jaklic and Prelovsek, Phys. Rev. B 49, 5065 (1994).

    An operator O >= 0 is weighed in by starting from sqrt(O) times them."""
    amplitudes = as_states(np.repeat(sector.torus.amplitudes(twists).T, STATES // len(twists), axis=1))
    draws = int(np.clip(_SAMPLES / (STATES * sector.size), 1, _MOST_DRAWS))
    operators = [np.ones(sector.size), *(np.maximum(sector.on_sites(row + 1), 0.0) for row in excess)]
    energies, weights = [], []
    for draw, (index, operator) in itertools.product(range(draws), enumerate(operators)):
        states = sector.random_states(draw)
        states *= np.sqrt(operator, dtype=np.float32)[:, None, None]
        nodes, shares = (
            x.reshape(len(twists), -1) for x in sector.quadrature(amplitudes, states, _LANCZOS_STEPS)
        )
        rows = np.eye(len(operators))[index] - (index == 0) * sector.particles * (
            np.arange(len(operators)) > 0
        )
        energies.append(nodes)
        weights.append(shares[:, None] * rows[:, None] * (sector.size * len(twists) / (STATES * draws)))
    return compress(np.concatenate(energies, axis=-1), np.concatenate(weights, axis=-1))


_kept: OrderedDict[Job, BinnedLevels] = OrderedDict()
_lock = threading.Lock()


def spectra_of(jobs: Iterable[Job], mapper: Map) -> dict[Job, BinnedLevels]:
    """``mapper`` computes those that are not in memory, the largest first."""
    wanted = list(dict.fromkeys(jobs))
    with _lock:
        found = {job: _kept[job] for job in wanted if job in _kept}
    missing = sorted(
        (job for job in wanted if job not in found),
        key=lambda job: -math.comb(job.torus.spins, job.particles),
    )
    for job, spectrum in itertools.chain(
        list(found.items()), zip(missing, mapper(compute, missing), strict=True)
    ):
        with _lock:
            found[job] = _kept[job] = spectrum
            _kept.move_to_end(job)
    with _lock:
        excess = sum(spectrum.weights.nbytes for spectrum in _kept.values()) - _KEPT_BYTES
        while excess > 0:
            excess -= _kept.popitem(last=False)[1].weights.nbytes
    return found


def forget_spectra() -> None:
    with _lock:
        _kept.clear()


class Boltzmann:
    """Thermal sums at the inverse temperatures ``beta`` (n,)."""

    def __init__(self, beta: Real) -> None:
        self.beta = beta
        table = np.empty((NODES.size, 3, beta.size))
        np.exp(np.maximum(-np.outer(NODES, beta), -600.0), out=table[:, 0])  # subnormal numbers are slow
        np.multiply(table[:, 0], NODES[:, None], out=table[:, 1])
        np.multiply(table[:, 1], NODES[:, None], out=table[:, 2])
        self._table = table.reshape(NODES.size, -1)

    def __call__(self, spectra: Sequence[BinnedLevels]) -> Moments:
        """With a last axis for the spectra, which have the same twists."""
        ground, weights = (np.stack(arrays, axis=1) for arrays in zip(*spectra, strict=True))
        sums = np.empty((weights.size // NODES.size, self._table.shape[1]))
        run(change_basis, weights.reshape(-1, NODES.size), self._table, sums)
        plain, first, second = sums.reshape(*weights.shape[:3], 3, -1).transpose(3, 2, 4, 0, 1)
        mean = first[0] / plain[0]
        return Moments(
            np.log(plain[0]) - self.beta[:, None, None] * ground,
            ground + mean,
            second[0] / plain[0] - mean**2,
            plain[1:] / plain[0],
        )
