"""The energy levels of sectors, compressed to what thermal sums need, and kept in memory.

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
from ...base.blas import serial_blas
from ...base.executors import Map, side_by_side
from ...base.threads import interruptible, run
from ...interface.quantities import BULK, ON_SITES
from ...lattice.network import Network, eigensystem
from ...lattice.symmetry import equivalent_sites
from ...lattice.tori import Torus
from .blocks import Blocks, cyclic_symmetry
from .sector import Sector
from .traces import GROUPS, Sampling, Trace

#: Levels above the lowest are moved onto panels of Chebyshev points, four panels to an octave. Sums of
#: exp(-E / T) then keep ten digits, and relative to their own size six up to E = 20 T. The lowest panels,
#: which only cold molecules need, are wider.
_ORDER = 9
_EDGES = np.r_[0.0, 2.0 ** np.arange(-20, -14), 2.0 ** np.arange(-14, 11, 0.25)]
NODES = np.r_[
    (
        _EDGES[:-1, None] + np.outer(np.diff(_EDGES), np.sin(np.arange(_ORDER) * np.pi / (2 * _ORDER)) ** 2)
    ).ravel(),
    _EDGES[-1],
]
#: The error of the compressed spectra: a relative one, and an absolute one in S and C.
ROUND_OFF = (1e-6, 1e-12)
#: Single precision splits a degenerate level by less than this.
DEGENERATE = 8e-6
#: The potential whose effect on the levels gives their densities on a class of sites.
_NUDGE = 1e-7
#: A sampled sector gets about this many random numbers.
_SAMPLES = 6e6
#: The most draws in a sector, each of 16 states.
_MOST_DRAWS = 24
#: A Gauss rule of this order is exact for polynomials of degree 71 in H.
_LANCZOS_STEPS = 36
#: A larger sector is sampled one momentum at a time, which takes less memory and so less time.
_WORTH_SPLITTING = 100_000
#: The fewest random states for each block of a cold job.
_FEWEST_COLD_STATES = 2
_MOST_COLD_DRAWS = 6
_MOST_LOWEST_BATCHES = 4
_COLD_STEPS = 50
#: The fewest and the most Lanczos steps for a molecule.
_MOLECULE_STEPS = (80, 160)
#: A sector with fewer rows takes at most 0.15 GiB.
_SIDE_BY_SIDE_ROWS = 130_000
_KEPT_BYTES = 2**27


class BinnedLevels(NamedTuple):
    """A compressed spectrum: weights at the energies ground + NODES.

    The first weight counts the states. The others are their excess density on each class of sites.
    """

    ground: Real  #: (twists,)
    weights: Real  #: (twists, 1 + classes, nodes)


class Job(NamedTuple):
    torus: Torus
    particles: int
    sampled: bool = False  #: from random states instead of all levels
    twisted: bool = True
    cold: bool = False  #: then a sampled sector has its lowest levels exactly

    @property
    def has_replicas(self) -> bool:
        """Whether the result holds replicas in place of twists.

        A molecule has no other size to be compared with, so its error comes from replicas of the sampling.
        """
        return self.cold and not self.torus.network.dim

    @property
    def twists(self) -> Real:
        return self.torus.quarter_twists() if self.twisted else np.zeros((1, self.torus.network.dim))


class Moments(NamedTuple):
    """The moments of the Boltzmann distribution in a sector, each with the shape (temperatures, twists)."""

    log_sum: Real
    energy: Real
    variance: Real
    excess: Real  #: (classes, temperatures, twists)


@lru_cache(maxsize=64)
def site_classes(network: Network) -> tuple[Real, Real]:
    """Operators that measure how the densities of inequivalent sites differ, and their inverse.

    Each row of the first array (classes, sites) sums to zero, and its mean per spin is n_class - n. The last
    class is left out, since it follows from the others. The second array (sites, classes) converts those
    means to n_site - n.
    """
    kinds = equivalent_sites(network)
    members = 1.0 * (np.unique(kinds)[:-1, None] == kinds)
    excess = members / members.mean(axis=1, keepdims=True) - 1
    return excess, np.linalg.pinv(excess) * network.site_count


def with_sites(network: Network, sums: Real) -> Real:
    """Replace the excess density of each class by n_site - n for each site."""
    return np.concatenate([sums[BULK], np.tensordot(site_classes(network)[1], sums[ON_SITES], 1)])


def compress(energies: Real, weights: Real) -> BinnedLevels:
    """Bin energies (twists, n) with their weights (twists, 1 + classes, n)."""
    ground = np.where(weights[:, 0] > 0, energies, np.inf).min(axis=1)
    out = np.zeros((*weights.shape[:2], NODES.size))
    for levels, own, binned in zip(energies - ground[:, None], weights, out, strict=True):
        bin_levels(np.maximum(levels, 0.0), np.ascontiguousarray(own), NODES, _ORDER, binned)
    return BinnedLevels(ground, out)


def band_spectrum(network: Network, momenta: Real) -> BinnedLevels:
    """The binned levels of one magnon with the momenta (twists, n, dim)."""
    energies, states = eigensystem(network.band_matrix(momenta))
    operators = np.vstack([np.ones(network.site_count), site_classes(network)[0]])
    weights = np.einsum("ci,tkia->tcka", operators, np.abs(states) ** 2)
    return compress(energies.reshape(len(momenta), -1), weights.reshape(*weights.shape[:2], -1))


@interruptible
def compute(job: Job) -> BinnedLevels:
    excess = site_classes(job.torus.network)[0]
    if job.sampled:
        return _sample(job, excess)
    sector = Sector(job.torus, job.particles)
    levels = sector.exact_levels(job.twists, np.vstack([np.zeros(excess.shape[1]), _NUDGE * excess]))
    slopes = (levels[1:] - levels[0]) / _NUDGE
    return compress(levels[0], np.concatenate([np.ones_like(levels[:1]), slopes]).swapaxes(0, 1))


def _sample(job: Job, excess: Real) -> BinnedLevels:
    is_split = job.cold or math.comb(job.torus.spins, job.particles) > _WORTH_SPLITTING
    blocks = Blocks(job.torus, job.particles, job.twists, is_split)
    with serial_blas():
        found = Trace(blocks, excess, _sampling(job, blocks)).levels(job.has_replicas)
    if job.cold:
        for energies, weights in found:
            lowest = energies[weights[0] > 0].min()
            energies[energies < lowest + DEGENERATE] = lowest
    binned = [compress(energies[None], weights[None]) for energies, weights in found]
    return BinnedLevels(*map(np.concatenate, zip(*binned, strict=True)))


def _sampling(job: Job, blocks: Blocks) -> Sampling:
    affordable = int(_SAMPLES / (STATES * blocks.rows))
    if not job.cold:
        most = _MOST_DRAWS * math.comb(job.torus.spins, job.particles) // blocks.rows
        return Sampling(max(min(affordable, most), math.ceil(blocks.count / STATES)), _LANCZOS_STEPS)
    fewest = math.ceil(blocks.count * (GROUPS if job.has_replicas else _FEWEST_COLD_STATES) / STATES)
    batches = max(min(affordable // 2, _MOST_COLD_DRAWS), fewest)
    lowest = int(np.clip(affordable // 8, 1, _MOST_LOWEST_BATCHES))
    if not job.has_replicas:
        return Sampling(batches, _COLD_STEPS, lowest)
    # The couplings of a molecule may differ by orders of magnitude, and each scale takes further steps.
    return Sampling(batches, int(np.clip(affordable * _COLD_STEPS // 8, *_MOLECULE_STEPS)), lowest)


_kept: OrderedDict[Job, BinnedLevels] = OrderedDict()
_lock = threading.Lock()


def spectra_of(jobs: Iterable[Job], mapper: Map) -> dict[Job, BinnedLevels]:
    """The spectrum of each job. ``mapper`` computes those that are not in memory, the largest first."""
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


def cold_spectra(jobs: Iterable[Job], mapper: Map) -> dict[Job, BinnedLevels]:
    """``spectra_of`` for large tori.

    Small sectors run side by side. All threads share each large sector, which saves memory.
    """
    wanted = list(jobs)
    small = [job for job in wanted if _rows(job) < _SIDE_BY_SIDE_ROWS]
    found = spectra_of(small, side_by_side(mapper))
    return found | spectra_of((job for job in wanted if job not in found), mapper)


def _rows(job: Job) -> float:
    return math.comb(job.torus.spins, job.particles) / (cyclic_symmetry(job.torus)[1] if job.sampled else 1)


def lowest_levels(jobs: list[Job], spectra: dict[Job, BinnedLevels]) -> Real:
    """The lowest level of each sector at h = 0, as a mean over the twists."""
    return np.array([spectra[job].ground.mean() for job in jobs])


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
        """The moments of several spectra with the same twists. The spectra form the last axis."""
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
