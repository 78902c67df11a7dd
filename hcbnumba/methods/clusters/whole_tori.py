"""Thermodynamics from all sectors of a torus: the route for warm magnets in any field.

Averaging over twists follows Gros, Z. Phys. B 86, 359 (1992).
"""

import math

import numpy as np

from ...base.arrays import Flags, Index, Real
from ...lattice.network import Network
from ...lattice.tori import Torus, balanced_tori
from .levels import BinnedLevels, Boltzmann, Job, Moments

#: The largest block of one momentum that is diagonalised: on small tori, and on the others.
_LARGEST_BLOCKS = (850, 450)
_SPINS_OF_A_SMALL_TORUS = 16
#: A sector is empty below this fraction of the likeliest one with magnons. Later ones change nothing by 1e-4.
_EMPTY_SECTOR = 1e-3
#: The first sectors, which are never left out.
ALWAYS_KEPT = 5
NONE_DILUTE = np.zeros(1, bool)

#: Tori with their shares, each as the jobs of its sectors up to half filling.
Mixture = list[tuple[float, list[Job]]]


def sector_jobs(torus: Torus, twisted: bool = True, cold: bool = False) -> list[Job]:
    largest = _LARGEST_BLOCKS[torus.spins > _SPINS_OF_A_SMALL_TORUS or cold] * (1 if torus.network.dim else 5)
    sampled = [math.comb(torus.spins, p) > largest * torus.cells for p in range(torus.spins // 2 + 1)]
    return [Job(torus, p, flag, twisted, cold and flag) for p, flag in enumerate(sampled)]


def torus_jobs(network: Network, cells: int, twisted: bool = True) -> Mixture:
    return [(share, sector_jobs(torus, twisted)) for share, torus in balanced_tori(network, cells)]


def torus_sums(
    mixture: Mixture,
    spectra: dict[Job, BinnedLevels],
    boltzmann: Boltzmann,
    index: Index,
    h: Real,
    is_dilute: Flags = NONE_DILUTE,
) -> Real:
    """n, E, S, C, chi and the excess of each class of sites, (5 + classes, points), at beta[index] and h.

    ``is_dilute`` flags the points, arranged as (probes, groups). Once a sector is nearly empty at every probe
    of a dilute group, that group leaves out all fuller sectors.
    """
    each = []
    for share, jobs in mixture:
        moments = boltzmann([spectra[job] for job in jobs])
        sums = sums_by_twist(jobs[0].torus.spins, moments, boltzmann.beta[index], index, h, is_dilute)
        each.append(share * sums.mean(axis=-1))
    return np.sum(each, axis=0)


def are_enough(
    jobs: list[Job],
    spectra: dict[Job, BinnedLevels],
    boltzmann: Boltzmann,
    index: Index,
    h: Real,
    is_dilute: Flags,
) -> bool:
    """Whether ``torus_sums`` would leave out all further sectors."""
    log_sum = boltzmann([spectra[job] for job in jobs]).log_sum[index]
    exponent = log_sum - (boltzmann.beta[index] * h)[:, None, None] * np.arange(len(jobs))
    return bool(_ends_by(exponent, is_dilute)[..., -1].all())


def _ends_by(exponent: Real, is_dilute: Flags) -> Flags:
    """Flags (points, 1, sectors) for whether the sum has ended by each sector, from their log weights."""
    likeliest = np.maximum.accumulate(exponent[..., 1:], axis=-1)
    chances = np.pad((exponent[..., 1:] - likeliest).max(axis=1), [(0, 0), (1, 0)])
    is_last = (chances.reshape(*is_dilute.shape, -1) < np.log(_EMPTY_SECTOR)).all(axis=0) & is_dilute[
        ..., None
    ]
    is_last[..., : ALWAYS_KEPT - 1] = False
    return np.logical_or.accumulate(is_last, axis=-1).reshape(len(exponent), 1, -1)


def sums_by_twist(
    spins: int,
    moments: Moments,
    beta: Real,
    index: Index,
    h: Real,
    is_dilute: Flags = NONE_DILUTE,
) -> Real:
    """``torus_sums`` of one torus, with a last axis for its twists. ``beta`` is that of each point."""
    sectors = moments.log_sum.shape[-1]
    # Time reversal maps the sector p onto spins - p.
    p = np.arange(spins + 1 if sectors > spins // 2 else sectors)
    mirror = np.minimum(p, spins - p)
    beta = beta[:, None]
    log_sum, energy, variance, excess = (values[..., mirror].take(index, axis=-3) for values in moments)
    exponent = log_sum - (beta * h[:, None])[..., None] * p
    energy = energy + h[:, None, None] * p
    exponent -= exponent.max(axis=-1, keepdims=True)
    chance = np.exp(exponent)
    if is_dilute.any():
        chance[..., 1:] *= ~_ends_by(exponent, is_dilute)[..., :-1]
    total = chance.sum(axis=-1, keepdims=True)
    chance /= total

    def mean(values: Real) -> Real:
        return (chance * values).sum(axis=-1)

    def spread(values: Real) -> Real:
        return mean((values - mean(values)[..., None]) ** 2)

    within = log_sum + beta[..., None] * (energy - h[:, None, None] * p)
    entropy = mean(within - exponent + np.log(total))
    sums = [mean(p), mean(energy), entropy, beta**2 * (spread(energy) + mean(variance)), beta * spread(p)]
    return np.array([*sums, *mean(excess * np.sign(spins - 2 * p))]) / spins
