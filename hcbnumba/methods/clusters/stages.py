"""One connected part of a model at one level of effort: both routes, their uncertainties, and their blend.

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
    BULK,
    DENSITY,
    ENERGY,
    ENTROPY,
    HEAT,
    JUDGED,
    ON_SITES,
    SUSCEPTIBILITY,
    Estimate,
    scales,
)
from ...lattice.network import Network
from .levels import BinnedLevels, Boltzmann, Job, site_classes, spectra_of
from .series import ORDER, coefficients, largest_torus, lattice_moments, series_jobs, series_sums
from .whole_tori import ALWAYS_KEPT, NONE_DILUTE, Mixture, are_enough, torus_jobs, torus_sums


class Effort(NamedTuple):
    spins: int  #: of a whole torus
    work: float  #: of one sector of the series
    points: int  #: of the mesh for one magnon


#: The first is only what the second is compared with.
EFFORTS = (
    Effort(10, 1.2e8, 2**15),
    Effort(12, 7e8, 2**17),
    Effort(14, 7e8, 2**17),
    Effort(16, 4.5e9, 2**19),
    Effort(18, 4.5e9, 2**19),
    Effort(20, 2.5e10, 2**21),
    Effort(22, 1e11, 2**21),
)
MOST_SPINS = 20
#: Two calculations can agree by chance, so they are also compared at these multiples of T and shifts of h /
#: T.
_PROBES = np.array([(1.0, 0.0), (0.87, 0.0), (1.15, 0.0), (1.0, -0.7), (1.0, 0.7)])
#: A relative difference of this size means that convergence has not set in; beyond it, errors grow faster.
_UNCONVERGED = 0.08
#: The relative error of chi is at least this much of that of C. The families of ``make calibrate`` are too
#: noisy to show that; it is read from Monte Carlo of the square lattice at its largest chi.
_SHARE_OF_HEAT = 0.6
#: Tori of several shapes cancel most loops of Jz. What is left is alike for all sizes, and so in no
#: difference. In C it is this share of the scatter of their ln Z, until it nears the second number; E and S
#: have the shares below. They are read from the same Monte Carlo.
_OF_SCATTER, _MOST_OF_LOOPS = 0.8, 0.08
_LOOPS_IN_ENERGY_AND_ENTROPY = np.array([[0.12], [0.3]])
#: For a torus that has no smaller one, what its change with the twist counts.
_ALONE = 3.0
#: The terms of the series are taken to fall no faster than the first ratio, and no slower than the second.
_RATIOS = (0.4, 0.97)
#: The first of these rises by this much of n (1 - n).
_SLOWER = 1.5
#: What the rest of the series counts, its change with the size of its tori, and that for free bosons.
_SERIES_WEIGHTS = (1.5, 1.5, 0.25)
#: In a weak field m is its slope times h, so its relative error is at least this much of that of chi.
_SHARE_OF_SLOPE = 0.4
#: Of the compressed spectra: relative, and absolute in S and C.
_ROUND_OFF = (1e-6, 1e-12)
#: Smaller values are zero for every purpose, and their relative uncertainty says nothing.
NEGLIGIBLE = 1e-9
_NOTHING_KNOWN = 1e30


class Weights(NamedTuple):
    """The factors in the uncertainty of the tori. ``make calibrate`` sets them, and prints these lines."""

    #: Of the last difference between tori, by dimension: a few more spins make a torus less and less wider.
    chain: float = 1.2
    plane: float = 1.5
    crystal: float = 2.14
    #: Of the difference before it, over that.
    earlier: float = 0.42
    #: No twist cancels a loop of Jz. These add to the factor, times the shares of the couplings that are
    #: Ising ones beyond the hopping, and that are attractive.
    ising: float = 1.0
    attraction: float = 0.5
    #: A twist changes ln Z by the weight of the paths that wind once. Those that wind twice remain, and are
    #: alike on all tori; they count this much of its square.
    second_winding: float = 1.0


WEIGHTS = Weights()


class Stage:
    """``network`` has the largest coupling 1, or no bond."""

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
        """The largest first."""
        network = self._network
        sites = self._network.site_count
        # Large cells come in coarse steps, and may take two spins more.
        cells = max(1, (EFFORTS[self._level].spins + 2 * (sites > 2)) // sites)
        step = 2 if sites == 1 else 1
        if sites > MOST_SPINS or not network.dim:
            return [torus_jobs(network, 1)] * (sites <= MOST_SPINS)
        tori = [torus_jobs(network, count) for count in range(cells, 0, -step)[:3]]
        return tori if len(tori) > 1 else [*tori, torus_jobs(network, 1, twisted=False)]

    def _choose_series(self) -> list[Shape]:
        """The cells of each order from 2, and those of a smaller series."""
        sites = self._network.site_count
        work = EFFORTS[self._level].work
        less = max(effort.work for effort in EFFORTS if effort.work < work)
        pairs = [
            (largest_torus(sites, order, work), largest_torus(sites, order, less))
            for order in range(2, ORDER + 1)
        ]
        pairs = [(cells, min(fewer or cells, int(0.8 * cells))) for cells, fewer in pairs if cells > 1]
        return list(zip(*pairs, strict=True)) if self._network.dim else []

    def _dilute(self, is_dilute: Flags) -> Flags:
        """(probes, points). Magnons that attract could fill a sector beyond an empty one, and a molecule is
        exact.
        """
        may_end = self._network.dim and not (self._network.interactions < 0).any()
        return np.tile(is_dilute & bool(may_end), (len(_PROBES), 1))

    def drop_empty_sectors(self, T: Real, h: Real, is_dilute: Flags, mapper: Map) -> None:
        """Those that none of these points would use."""
        if not (is_dilute := self._dilute(is_dilute)).all():
            return
        at = _probed(T, h)[0]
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
        """For h >= 0. Where a point ``is_dilute``, the fullest sectors may be left out."""
        at, probed_T = _probed(T, h)
        routes = [self._from_tori(spectra, (*at, self._dilute(is_dilute)), probed_T)] * bool(self._tori)
        if self._series:
            routes.append(self._from_series(spectra, at, probed_T))
        return _blend(routes, T)

    def _shaped(self, sums: Real) -> Real:
        """(rows, probes, points)"""
        rows = np.vstack([sums[BULK], np.einsum("ic,cp->ip", site_classes(self._network)[1], sums[ON_SITES])])
        return rows.reshape(len(rows), len(_PROBES), -1)

    def _size_factor(self) -> float:
        network = self._network
        Jz, hopping = network.interactions, network.hopping_strengths
        total = np.maximum(np.abs(Jz), hopping).sum() or 1.0
        ising, attraction = np.maximum([np.abs(Jz) - hopping, -Jz], 0.0).sum(axis=1) / total
        by_dimension = (1.0, WEIGHTS.chain, WEIGHTS.plane, WEIGHTS.crystal)[network.dim]
        return float(by_dimension * (1 + WEIGHTS.ising * ising + WEIGHTS.attraction * attraction))

    def _from_tori(
        self, spectra: dict[Job, BinnedLevels], at: tuple[Boltzmann, Real, Real, Flags], T: Real
    ) -> Estimate:
        members = [
            np.array([self._shaped(torus_sums([(1.0, jobs)], spectra, *at)) for _, jobs in mixture])
            for mixture in self._tori
        ]
        shares = [np.array([share for share, _ in mixture]) for mixture in self._tori]
        values = [np.tensordot(own, sums, 1) for own, sums in zip(shares, members, strict=True)]
        steps = [
            weight * _distance(larger, smaller, T)
            for weight, larger, smaller in zip((1.0, WEIGHTS.earlier), values, values[1:], strict=False)
        ]
        relative = (
            np.linalg.norm(steps, axis=0) * (1 if len(steps) > 1 else _ALONE)
            if steps
            else 0 * values[0][:, 0]
        )
        relative *= self._size_factor()
        for mixture in self._untwisted:
            change = (self._shaped(torus_sums(mixture, spectra, *at)) - values[1])[:, 0]
            winding = self.spins * (change[ENERGY] / T[0] - change[ENTROPY])
            relative[ENTROPY:] = np.hypot(relative[ENTROPY:], WEIGHTS.second_winding * winding**2)
        loops = self._uncancelled_loops(shares, members, T[0])
        relative[HEAT] = np.hypot(relative[HEAT], loops)
        relative[[ENERGY, ENTROPY]] = np.hypot(
            relative[[ENERGY, ENTROPY]], _LOOPS_IN_ENERGY_AND_ENTROPY * loops
        )
        relative[SUSCEPTIBILITY] = np.hypot(relative[SUSCEPTIBILITY], _SHARE_OF_HEAT * relative[HEAT])
        relative[DENSITY] = np.hypot(relative[DENSITY], _SHARE_OF_SLOPE * relative[SUSCEPTIBILITY])
        if not steps and any(job.sampled for job in self.jobs):
            relative += _sampling_error(values[0][ENTROPY, 0] * self.spins)
        uncertainties = (_widened(relative) + _ROUND_OFF[0]) * scales(values[0], T)[:, 0]
        uncertainties[[ENTROPY, HEAT]] += _ROUND_OFF[1]
        # An entropy on which tori disagree has to be released somewhere, even if none of them shows it.
        uncertainties[HEAT] = np.maximum(uncertainties[HEAT], uncertainties[ENTROPY] / 2)
        return Estimate(values[0][:, 0], uncertainties)

    def _uncancelled_loops(self, shares: list[Real], members: list[Real], T: Real) -> Real:
        """The relative error of C, from the sums on each torus of each size."""
        variances = []
        for ((_, jobs), *_), own, sums in zip(self._tori, shares, members, strict=True):
            logarithms = jobs[0].torus.spins * (sums[:, ENERGY, 0] / T - sums[:, ENTROPY, 0])
            variances.append(own @ (logarithms - own @ logarithms) ** 2)
        error = _OF_SCATTER * np.sqrt(np.max(variances, axis=0))
        return np.asarray(error / (1 + error / _MOST_OF_LOOPS))

    def _from_series(
        self, spectra: dict[Job, BinnedLevels], at: tuple[Boltzmann, Real, Real], T: Real
    ) -> Estimate:
        boltzmann, index, h = at
        multiples = Boltzmann(np.outer(boltzmann.beta, range(1, ORDER + 1)).ravel())
        points = EFFORTS[self._level].points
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
        return Estimate(best[:, 0], (_widened(relative) + _ROUND_OFF[0]) * scales(best, T)[:, 0])


def _probed(T: Real, h: Real) -> tuple[tuple[Boltzmann, Real, Real], Real]:
    """The arguments of the sums at the ``_PROBES`` of each point, and their temperatures (probes, points)."""
    probed_T = np.outer(_PROBES[:, 0], T)
    probed_h = np.abs(h + np.outer(_PROBES[:, 1], T))
    beta, index = np.unique(1 / probed_T.ravel(), return_inverse=True)
    return (Boltzmann(beta), index, probed_h.ravel()), probed_T


def _sampling_error(entropy: Real) -> Real:
    """Of a molecule that is too large to diagonalise: random states see exp(entropy) levels."""
    return 0.5 * np.exp(-entropy / 2)


def _distance(one: Real, other: Real, T: Real) -> Real:
    """(rows, points): relative, as a root mean square over the probes."""
    return np.sqrt((((one - other) / scales(one, T)) ** 2).mean(axis=1))


def _widened(relative: Real) -> Real:
    """Large differences understate the error, in every quantity."""
    return relative * (
        1 + np.linalg.norm(relative[JUDGED], axis=0) / _UNCONVERGED + (relative / _UNCONVERGED) ** 2
    )


def relative_uncertainties(estimate: Estimate, T: Real) -> Real:
    """(rows, points)"""
    return estimate.uncertainties / (scales(estimate.values, T) + NEGLIGIBLE)


def _blend(routes: list[Estimate], T: Real) -> Estimate:
    """One weight for all quantities of a point, so that they remain each other's derivatives."""
    known = [np.isfinite(values + uncertainties).all(axis=0) for values, uncertainties in routes]
    relatives = np.array(
        [np.linalg.norm(relative_uncertainties(route, T)[JUDGED], axis=0) for route in routes]
    )
    relatives = np.where(known, np.minimum(relatives, _NOTHING_KNOWN), np.inf)
    weights = (relatives.min(axis=0) / relatives) ** 3
    weights = (weights / weights.sum(axis=0))[:, None]
    values, uncertainties = (
        np.where(np.array(known)[:, None], arrays, 0.0) for arrays in zip(*routes, strict=True)
    )
    mean = (weights * values).sum(axis=0)
    return Estimate(
        mean,
        np.hypot(
            (weights * uncertainties).sum(axis=0), np.sqrt((weights**2 * (values - mean) ** 2).sum(axis=0))
        ),
    )
