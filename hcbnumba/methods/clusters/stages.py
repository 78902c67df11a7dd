"""The estimate from small tori of one size: whole tori and the virial expansion, blended by their errors.

An estimate has the rows n, E, S, C, chi, then n_site - n for each site, and a column for each point.
The constants outside ``Weights`` were read from exact chains; docs/accuracy.md has the coverage.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Real, Shape
from ...base.executors import Map
from ...interface.quantities import (
    DENSITY,
    ENERGY,
    ENTROPY,
    HEAT,
    JUDGED,
    Estimate,
    scales,
)
from ...lattice.network import Network
from ..common.growth import blend
from ..common.ordering import ordering_temperature
from .levels import ROUND_OFF, BinnedLevels, Boltzmann, Job, spectra_of, with_sites
from .series import ORDER, coefficients, largest_torus, lattice_moments, series_jobs, series_sums
from .whole_tori import ALWAYS_KEPT, NONE_DILUTE, Mixture, are_enough, torus_jobs, torus_sums


class StageSize(NamedTuple):
    spins: int  #: of a whole torus
    work: float  #: of one sector of the series
    points: int  #: of the mesh for one magnon


#: The first size serves only as a comparison for the second.
STAGE_SIZES = (
    StageSize(10, 1.2e8, 2**15),
    StageSize(12, 7e8, 2**17),
    StageSize(14, 7e8, 2**17),
    StageSize(16, 4.5e9, 2**19),
    StageSize(18, 4.5e9, 2**19),
    StageSize(20, 2.5e10, 2**21),
    StageSize(22, 1e11, 2**21),
)
MOST_CELL_SPINS = 20
#: Two calculations can agree by chance, so they are also compared nearby.
#: Each row has a multiple of T and a shift of h / T.
PROBES = np.array([(1.0, 0.0), (0.87, 0.0), (1.15, 0.0), (1.0, -0.7), (1.0, 0.7)])
#: A relative difference of this size means that convergence has not set in; beyond it, errors grow faster.
_UNCONVERGED = 0.08
#: What all tori miss near order falls with this power of T. The next factor takes it from C to n, S and chi.
_ORDERING_POWER = 4
_ORDERING_SHARE = 0.35
#: A torus that has no smaller one to be compared with counts its change with the twist this many times.
_ALONE = 3.0
#: The terms of the series are taken to fall no faster than the first ratio, and no slower than the second.
_RATIOS = (0.4, 0.97)
#: The first of these rises by this multiple of n (1 - n).
_SLOWER = 1.5
#: The factors on the rest of the series, on its change with the size of its tori, and on that of free bosons.
_SERIES_WEIGHTS = (1.5, 1.5, 0.25)


class Weights(NamedTuple):
    """The factors in the uncertainty of the tori. ``make calibrate`` sets them, and prints these lines."""

    #: The factors on the last difference between tori, by dimension.
    #: In more dimensions a few more spins widen a torus less.
    chain: float = 1.2
    plane: float = 1.5
    crystal: float = 2.14
    #: The factor on the difference before the last, relative to that on the last.
    earlier: float = 0.42
    #: No twist cancels a loop of Jz. The next two enlarge the factor, in proportion to the ``ising_shares``.
    ising: float = 1.0
    attraction: float = 0.5
    #: A twist changes ln Z by the weight of the paths that wind once. Those that wind twice remain, and are
    #: alike on all tori. They count as this multiple of the square of that change.
    second_winding: float = 1.0
    #: The relative error of C far below the temperature at which correlations outgrow the tori.
    ordering: float = 0.2


WEIGHTS = Weights()


class Stage:
    """The small tori and the virial series of one size, for a lattice whose largest coupling is 1."""

    def __init__(self, network: Network, level: int) -> None:
        self._network, self._level = network, level
        self._tori = self._choose_tori()
        #: In more than one dimension, the second torus also without a twist.
        self._untwisted = [
            torus_jobs(network, jobs[0].torus.cells, False)
            for (_, jobs), *_ in self._tori[1:2]
            if network.dim > 1
        ]
        self._series = [series_jobs(network, cells) for cells in self._choose_series()]

    def _choose_tori(self) -> list[Mixture]:
        """The tori of this size, with the largest first."""
        network = self._network
        sites = self._network.site_count
        # Large cells come in coarse steps, and may take two spins more.
        cells = max(1, (STAGE_SIZES[self._level].spins + 2 * (sites > 2)) // sites)
        step = 2 if sites == 1 else 1
        if sites > MOST_CELL_SPINS:
            return []
        tori = [torus_jobs(network, count) for count in range(cells, 0, -step)[:3]]
        return tori if len(tori) > 1 else [*tori, torus_jobs(network, 1, twisted=False)]

    def _choose_series(self) -> list[Shape]:
        """The number of cells for each order from 2, and the same for a smaller series to compare with."""
        sites = self._network.site_count
        work = STAGE_SIZES[self._level].work
        less = max(size.work for size in STAGE_SIZES if size.work < work)
        pairs = [
            (largest_torus(sites, order, work), largest_torus(sites, order, less))
            for order in range(2, ORDER + 1)
        ]
        pairs = [(cells, min(fewer or cells, int(0.8 * cells))) for cells, fewer in pairs if cells > 1]
        return list(zip(*pairs, strict=True))

    def _dilute(self, is_dilute: Flags) -> Flags:
        """Flags (probes, points) for where the fullest sectors may be left out.

        That is never allowed if magnons attract, since they could fill a sector beyond an empty one.
        """
        may_end = not (self._network.interactions < 0).any()
        return np.tile(is_dilute & may_end, (len(PROBES), 1))

    def drop_empty_sectors(self, T: Real, h: Real, is_dilute: Flags, mapper: Map) -> None:
        """Drop the sectors that none of these points would use."""
        if not (is_dilute := self._dilute(is_dilute)).all():
            return
        at = probed(T, h)[0]
        pending = [jobs for mixture in self._tori + self._untwisted for _, jobs in mixture]
        for count in itertools.count(ALWAYS_KEPT):
            if not (pending := [jobs for jobs in pending if len(jobs) > count]):
                return
            spectra = spectra_of((job for jobs in pending for job in jobs[:count]), mapper)
            for jobs in pending:
                if are_enough(jobs[:count], spectra, *at, is_dilute):
                    del jobs[count:]

    @property
    def jobs(self) -> Iterator[Job]:
        yield from (job for mixture in self._tori + self._untwisted for _, jobs in mixture for job in jobs)
        yield from (job for orders in self._series for jobs in orders for job in jobs)

    @property
    def spins(self) -> int:
        return next(self.jobs).torus.spins

    @np.errstate(all="ignore")
    def estimate(
        self, spectra: dict[Job, BinnedLevels], T: Real, h: Real, is_dilute: Flags = NONE_DILUTE
    ) -> Estimate:
        """The estimate for h >= 0. Where a point ``is_dilute``, the fullest sectors may be left out."""
        at, probed_T = probed(T, h)
        routes = []
        if self._tori:
            routes.append(self._from_tori(spectra, (*at, self._dilute(is_dilute)), probed_T))
        if self._series:
            routes.append(self._from_series(spectra, at, probed_T))
        return blend(routes, T)

    def _shaped(self, sums: Real) -> Real:
        """The sums with a row for each site, in the shape (rows, probes, points)."""
        rows = with_sites(self._network, sums)
        return rows.reshape(len(rows), len(PROBES), -1)

    def _from_tori(
        self, spectra: dict[Job, BinnedLevels], at: tuple[Boltzmann, Real, Real, Flags], T: Real
    ) -> Estimate:
        values = [self._shaped(torus_sums(mixture, spectra, *at)) for mixture in self._tori]
        steps = [
            weight * _distance(larger, smaller, T)
            for weight, larger, smaller in zip((1.0, WEIGHTS.earlier), values, values[1:], strict=False)
        ]
        relative = np.linalg.norm(steps, axis=0) * (1 if len(steps) > 1 else _ALONE)
        relative *= size_factor(self._network)
        for mixture in self._untwisted:
            change = (self._shaped(torus_sums(mixture, spectra, *at)) - values[1])[:, 0]
            winding = self.spins * (change[ENERGY] / T[0] - change[ENTROPY])
            relative[ENTROPY:] = np.hypot(relative[ENTROPY:], WEIGHTS.second_winding * winding**2)
        if self._network.dim > 1:
            relative = np.hypot(relative, near_order(self._network, values[0][:, 0], T[0]))
        # Tori of one size share their random states, so their difference does not show the noise.
        is_one_size = len({jobs[0].torus.cells for (_, jobs), *_ in self._tori}) == 1
        if is_one_size and any(job.sampled for job in self.jobs):
            relative += _sampling_error(values[0][ENTROPY, 0] * self.spins)
        uncertainties = (_widened(relative) + ROUND_OFF[0]) * scales(values[0], T)[:, 0]
        uncertainties[[ENTROPY, HEAT]] += ROUND_OFF[1]
        # An entropy on which tori disagree has to be released somewhere, even if none of them shows it.
        uncertainties[HEAT] = np.maximum(uncertainties[HEAT], uncertainties[ENTROPY] / 2)
        return Estimate(values[0][:, 0], uncertainties)

    def _from_series(
        self, spectra: dict[Job, BinnedLevels], at: tuple[Boltzmann, Real, Real], T: Real
    ) -> Estimate:
        boltzmann, index, h = at
        multiples = Boltzmann(np.outer(boltzmann.beta, range(1, ORDER + 1)).ravel())
        points = STAGE_SIZES[self._level].points
        (large, bosonic), (small, _) = (
            coefficients(
                orders, spectra, lattice_moments(self._network, boltzmann.beta, most), boltzmann, multiples
            )
            for orders, most in zip(self._series, (points, points // 4), strict=True)
        )
        order = len(large.g)
        best, smaller, freer, *shorter = (
            self._shaped(series_sums(table, last, boltzmann.beta, index, h))
            for table, last in [
                (large, order),
                (small, order),
                (bosonic, order),
                (large, order - 1),
                (large, max(1, order - 2)),
            ]
        )
        last = _distance(best, shorter[0], T)
        before = _distance(shorter[0], shorter[1], T)
        ratio = np.clip(
            np.linalg.norm(last[JUDGED], axis=0) / (np.linalg.norm(before[JUDGED], axis=0) + 1e-12),
            _RATIOS[0] + _SLOWER * best[DENSITY, 0] * (1 - best[DENSITY, 0]),
            _RATIOS[1],
        )
        truncation = np.hypot(last, before * _RATIOS[0] ** 3) * ratio / (1 - ratio) * _SERIES_WEIGHTS[0]
        relative = np.linalg.norm(
            [
                truncation,
                _SERIES_WEIGHTS[1] * _distance(best, smaller, T),
                _SERIES_WEIGHTS[2] * np.fmin(_distance(best, freer, T), 1.0),
            ],
            axis=0,
        )
        return Estimate(best[:, 0], (_widened(relative) + ROUND_OFF[0]) * scales(best, T)[:, 0])


def ising_shares(network: Network) -> tuple[float, float]:
    """The fraction of the couplings that is Jz in excess of the hopping, and the fraction that attracts."""
    Jz, hopping = network.interactions, network.hopping_strengths
    total = np.maximum(np.abs(Jz), hopping).sum() or 1.0
    ising, attraction = np.maximum([np.abs(Jz) - hopping, -Jz], 0.0).sum(axis=1) / total
    return float(ising), float(attraction)


def size_factor(network: Network) -> float:
    """The distance from the infinite lattice, in units of the difference between two tori."""
    ising, attraction = ising_shares(network)
    by_dimension = (WEIGHTS.chain, WEIGHTS.plane, WEIGHTS.crystal)[network.dim - 1]
    return float(by_dimension * (1 + WEIGHTS.ising * ising + WEIGHTS.attraction * attraction))


def near_order(network: Network, values: Real, T: Real) -> Real:
    """A floor on the relative uncertainty near the ordering temperature.

    Once the correlations outgrow the tori, all of them are wrong alike, so that no difference shows the
    error.
    """
    warmth = T / ordering_temperature(network, values[DENSITY])
    relative = np.tile(_ORDERING_SHARE * WEIGHTS.ordering / (1 + warmth**_ORDERING_POWER), (len(values), 1))
    relative[HEAT] /= _ORDERING_SHARE
    sizes = scales(values, T)
    relative[ENERGY] *= T * sizes[ENTROPY] / sizes[ENERGY]
    return relative


def probed(T: Real, h: Real) -> tuple[tuple[Boltzmann, Real, Real], Real]:
    """The arguments for ``torus_sums`` at the ``PROBES`` around each point, and their T (probes, points)."""
    probed_T = np.outer(PROBES[:, 0], T)
    probed_h = np.abs(h + np.outer(PROBES[:, 1], T))
    beta, index = np.unique(1 / probed_T.ravel(), return_inverse=True)
    return (Boltzmann(beta), index, probed_h.ravel()), probed_T


def _sampling_error(entropy: Real) -> Real:
    """The relative error of a sampled torus, whose random states average over exp(entropy) levels."""
    return 0.5 * np.exp(-entropy / 2)


def _distance(one: Real, other: Real, T: Real) -> Real:
    """The relative difference (rows, points) of two estimates, as a root mean square over the probes."""
    return np.sqrt((((one - other) / scales(one, T)) ** 2).mean(axis=1))


def _widened(relative: Real) -> Real:
    """Enlarge relative differences that are large, since they then understate the error of every quantity."""
    return relative * (
        1 + np.linalg.norm(relative[JUDGED], axis=0) / _UNCONVERGED + (relative / _UNCONVERGED) ** 2
    )
