"""The thermodynamics of a molecule of up to 24 spins.

Small sectors are diagonalised. Large ones take the finite-temperature Lanczos method of ``traces``.
"""

import numpy as np

from ...base.arrays import Real
from ...base.executors import Map
from ...base.numerics import smooth_step
from ...interface.quantities import ENTROPY, HEAT, ON_SITES, Estimate, scales
from ...lattice.network import Network
from ...lattice.tori import Torus
from .blocks import MOST_BYTES, bytes_needed
from .levels import DEGENERATE, ROUND_OFF, BinnedLevels, Boltzmann, cold_spectra, with_sites
from .traces import GROUPS
from .whole_tori import sector_jobs, sums_by_twist

MOST_MOLECULE_SPINS = 24
#: This T, in largest couplings, stands in for T = 0.
COLDEST = 1e-5
#: The uncertainty is this many standard errors. With four groups, that covers nine values of ten.
_STANDARD_ERRORS = 2.4
#: Four groups can agree by chance. So where the entropy of the whole molecule reaches the first, the relative
#: noise counts as at least the second.
_MANY_LEVELS = 4.0
_LEAST_NOISE = 1e-3
#: The error of a level in single precision, in largest couplings.
_PRECISION = 1e-6
#: The resulting error of a level's weight, and of the density on a site.
_WEIGHT_PRECISION = 1e-6
_SITE_PRECISION = 2e-5
#: The largest relative shift of a weak field, in which the levels of a multiplet stay degenerate.
_WEAK_FIELD_SHIFT = 1e-3


def check_molecule(network: Network) -> None:
    if (spins := network.site_count) > MOST_MOLECULE_SPINS:
        raise ValueError(
            f'method="clusters" takes molecules of at most {MOST_MOLECULE_SPINS} spins, and this model has '
            f'one of {spins}; leave out the weakest bonds, or use method="full-ladder"'
        )
    if (needed := bytes_needed(Torus(network, 1, ()))) > MOST_BYTES:
        raise ValueError(
            f"this molecule of {spins} spins has so many bonds that it needs {needed / 2**30:.1f} GiB, and "
            f'method="clusters" takes at most {MOST_BYTES / 2**30:.1f}; leave out the weakest'
        )


class Molecule:
    """The spectra of all sectors of a molecule whose couplings are at most 1."""

    def __init__(self, network: Network, mapper: Map) -> None:
        self._network = network
        self.spins = network.site_count
        jobs = sector_jobs(Torus(network, 1, ()), twisted=False, cold=True)
        spectra = cold_spectra(jobs, mapper)
        self._sectors = _aligned([spectra[job] for job in jobs])
        self._is_sampled = any(job.sampled for job in jobs)

    def log_sums(self, T: float, h: float) -> Real:
        """ln Z for each number of magnons from 0 to ``spins``."""
        own = Boltzmann(np.array([1 / T]))(self._sectors).log_sum[0, 0]
        magnons = np.arange(self.spins + 1)
        return np.asarray(own[np.minimum(magnons, self.spins - magnons)] - h * magnons / T)

    @np.errstate(all="ignore")
    def estimate(self, T: Real, h: Real) -> Estimate:
        """The values and uncertainties for h >= 0. The last rows hold n_site - n."""

        def sums(T: Real, h: Real) -> Real:
            """The thermodynamics with the shape (rows, points, replicas)."""
            beta, index = np.unique(1 / T, return_inverse=True)
            moments = Boltzmann(beta)(self._sectors)
            return with_sites(self._network, sums_by_twist(self.spins, moments, beta[index], index, h))

        replicas = sums(T, h)
        values = replicas[..., 0]
        errors = [ROUND_OFF[0] * scales(values, T)]
        if self._is_sampled:
            floor = np.zeros_like(values)
            floor[[ENTROPY, HEAT]] = _WEIGHT_PRECISION
            floor[ON_SITES] = _SITE_PRECISION
            errors.append(floor)
            warmth = smooth_step(values[ENTROPY] * self.spins / _MANY_LEVELS)
            errors.append(_LEAST_NOISE * warmth * scales(values, T))
            errors.append(replicas[..., 1] - values)
            errors.append(_STANDARD_ERRORS * np.sqrt(GROUPS - 1) * replicas[..., 2:].std(axis=-1))
            errors.append(sums(T + _PRECISION, h)[..., 0] - values)
            errors.append(sums(T, h + np.minimum(_WEAK_FIELD_SHIFT * h, _PRECISION))[..., 0] - values)
        uncertainties = np.linalg.norm(errors, axis=0)
        uncertainties[[ENTROPY, HEAT]] += ROUND_OFF[1]
        # A lowest level that has not quite converged can have a weight below one.
        values[ENTROPY] = np.maximum(values[ENTROPY], 0.0)
        return Estimate(values, uncertainties)


def _aligned(sectors: list[BinnedLevels]) -> list[BinnedLevels]:
    """Give all sectors the same number of replicas, and the whole ground multiplet one energy."""
    replicas = len(sectors[-1].ground)
    if replicas == 1:
        return sectors
    lowest = min(sector.ground[0] for sector in sectors)
    return [
        BinnedLevels(
            np.broadcast_to(np.where(np.abs(ground - lowest) < DEGENERATE, lowest, ground), replicas),
            np.broadcast_to(weights, (replicas, *weights.shape[1:])),
        )
        for ground, weights in sectors
    ]
