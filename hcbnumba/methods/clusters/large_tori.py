"""A cold lattice from tori of up to 28 spins, of several sizes and two kinds.

Twisted tori are the best for heat and entropy, but they strain every order. Periodic tori that fit the
classical order show its plateaus, but they overstate that order. The two kinds therefore bracket the truth.
An estimate has the rows of ``quantities``, with n_site - n in the last ones.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real
from ...base.executors import Map
from ...base.numerics import smooth_step
from ...interface.quantities import (
    BULK_COUNT,
    DENSITY,
    ENERGY,
    ENTROPY,
    HEAT,
    ON_SITES,
    SUSCEPTIBILITY,
    Estimate,
    scales,
)
from ...lattice.gauge import without_removable_d
from ...lattice.network import Network
from ...lattice.tori import Torus, commensurate_torus, roomiest_torus
from .blocks import fits_memory
from .levels import Boltzmann, Job, cold_spectra, lowest_levels, with_sites
from .stages import PROBES, near_order, probed, size_factor
from .staircase import gap_share, plateau_shares, smooth_curve, step_fields
from .whole_tori import sector_jobs, sums_by_twist, torus_sums

#: The most spins of a periodic torus at each level. A twisted one costs twice as much, and has two fewer.
LARGEST = (20, 24, 28)
_FEWEST_SPINS = 10
_PERIODIC_TORI = 4
_TWISTED_TORI = 3
#: The most work of one twisted torus among those of up to 24 spins. It is about two minutes of a core.
_MOST_WORK = 5e8
#: The weight of a torus is spins^_SIZE_POWER exp(-_FAULT_COST fault), and less for an odd number of spins.
_SIZE_POWER = 6
_FAULT_COST = 3.0
_ODD_WEIGHT = 0.5
#: The weight of the periodic tori in the energy, and in the other quantities.
#: When cold, n and chi come from them alone.
_PERIODIC_IN_ENERGY = 0.4
_PERIODIC_IN_OTHERS = 0.15
#: Between these two T, in mean widths of a step, the smoothed curve gives way to the thermal sums.
_STEPS_FADE = (0.4, 1.2)
#: Below this T, in the same unit, a torus misses the long waves.
_LONG_WAVES = 0.7
#: A gap below this fraction of the first step's field would not show.
_UNSEEN_GAP = 0.15
#: 4 T chi is the number of spins that turn together. Any paramagnet reaches this number.
_PARAMAGNETIC = 1.5
#: If this fraction of a torus turns together beyond that, nothing is known.
_ONE_DOMAIN = 0.2
#: The lowest T, in largest couplings. The levels are known only to 1e-6, so a lower T would look the same.
COLDEST = 1e-4


class Weights(NamedTuple):
    """The factors in the uncertainty. ``make calibrate`` sets them, and prints these lines."""

    #: The factor on the scatter among the tori of one kind.
    scatter: float = 0.73
    #: The factor on the distance between the two kinds.
    kinds: float = 0.43
    #: The factor on what all tori miss near order.
    order: float = 1.4
    #: The factor on the entropy that a torus keeps in the direction of its order.
    direction: float = 3.0
    #: Where steps are smoothed: the error of n in steps, and the relative errors of chi, and of S and C.
    step: float = 0.1
    slope: float = 0.1
    heat: float = 0.1
    #: The factor on the heat and entropy of the long waves, which are at most linear in T.
    long_waves: float = 1.0


WEIGHTS = Weights()


class Member(NamedTuple):
    weight: float  #: among the tori of its kind
    jobs: list[Job]

    @property
    def spins(self) -> int:
        return self.jobs[0].torus.spins


def _members(candidates: list[tuple[float, Torus]], count: int, twisted: bool) -> list[Member]:
    """The ``count`` best of the candidate tori, with weights that fall with their penalties."""
    usable = [(fault, torus) for fault, torus in candidates if fits_memory(torus)]
    if not usable:
        return []
    faults = np.array([fault for fault, _ in usable])
    spins = np.array([torus.spins for _, torus in usable], float)
    weights = spins**_SIZE_POWER * np.exp(-_FAULT_COST * (faults - faults.min())) * _ODD_WEIGHT ** (spins % 2)
    best = np.argsort(-weights, kind="stable")[:count]
    shares = weights / weights[best].sum()
    return [Member(shares[index], sector_jobs(usable[index][1], twisted, cold=True)) for index in best]


@lru_cache(maxsize=64)
def choose_tori(network: Network, most_spins: int) -> tuple[list[Member], list[Member]]:
    """The periodic tori and the twisted tori to use, each list with its best torus first."""
    network = without_removable_d(network)  # on a torus it would act as a twist
    sites = network.site_count
    counts = range(most_spins // sites, -(-_FEWEST_SPINS // sites) - 1, -1)
    periodic = [commensurate_torus(network, cells) for cells in counts if cells > 1]
    twisted = [
        (0.0, roomiest_torus(network, cells, ballistic=True))
        for cells in counts
        if (cells * sites <= most_spins - 2 or sites > 4) and (sites > 1 or cells % 2 == 0)
    ]
    allowed = _MOST_WORK * max(2.0 ** (most_spins - LARGEST[1]), 1.0)
    twisted = [(fault, torus) for fault, torus in twisted if _work_with_twists(torus) <= allowed]
    return _members(periodic, _PERIODIC_TORI, False), _members(twisted, _TWISTED_TORI, True)


def _work_with_twists(torus: Torus) -> float:
    """The cost of a torus: the states of its largest sector, times its bonds and its twists."""
    bonds = len(torus.network.ends) * torus.cells
    return float(math.comb(torus.spins, torus.spins // 2) * bonds * len(torus.quarter_twists()))


def has_large_tori(network: Network, most_spins: int) -> bool:
    """Whether there are enough large tori to compare. A large cell leaves too few sizes."""
    if not network.dim or 2 * network.site_count > most_spins:
        return False
    periodic, twisted = choose_tori(network, most_spins)
    return len(periodic) > 0 and len(twisted) > 1


class _Kind(NamedTuple):
    """The mean and the scatter of the tori of one kind, which is periodic or twisted."""

    mean: Real  #: (rows, probes, points)
    variance: Real  #: (rows, points)
    on_plateau: Real  #: (points,)
    in_doubt: Real  #: (rows, points) the part of the smoothing that a gap would undo


class LargeTori:
    """The large tori of a connected ``network`` whose largest coupling is 1."""

    def __init__(self, network: Network, most_spins: int, mapper: Map) -> None:
        self._network = network
        self.periodic, self.twisted = choose_tori(network, most_spins)
        self.spins = max(member.spins for member in self.periodic)
        jobs = [job for member in self.periodic + self.twisted for job in member.jobs]
        self.spectra = cold_spectra(jobs, mapper)

    def _step_fields(self, member: Member) -> Real:
        return step_fields(lowest_levels(member.jobs, self.spectra))

    @cached_property
    def _first_fields(self) -> list[Real]:
        """For each kind of torus, the mean fields (2,) at which the first two magnetisation steps end."""
        found = []
        for members in (self.periodic, self.twisted):
            if even := [member for member in members if member.spins % 2 == 0]:
                fields = [self._step_fields(member)[:2] for member in even]
                found.append(np.average(fields, axis=0, weights=[member.weight for member in even]))
        return found

    @cached_property
    def gap_share(self) -> float:
        """How sure it is that the lattice has a spin gap, from 0 to 1. Both kinds of tori must show it."""
        return min(gap_share(fields, self._network.dim) for fields in self._first_fields)

    def _hidden_gap(self, values: Real, T: Real, h: Real) -> Real:
        """The error that a spin gap would cause if it were too small to tell from the steps of a torus."""
        first, second = max(self._first_fields, key=min)
        gap = max(2 * first - second, 0.0) + _UNSEEN_GAP * first + COLDEST
        change = np.zeros_like(values)
        change[DENSITY] = 0.5 - values[DENSITY]
        change[SUSCEPTIBILITY] = values[SUSCEPTIBILITY]
        return change * (1 - smooth_step((T + h / 3) / gap)) * (1 - self.gap_share**4)

    @np.errstate(all="ignore")
    def estimate(self, T: Real, h: Real) -> Estimate:
        """The values and uncertainties at these T and h >= 0."""
        T = np.maximum(T, COLDEST)
        fields = self._step_fields(self.periodic[0])
        spacing = max(np.ptp(fields) / (fields.size - 1), COLDEST)
        periodic, twisted = (self._kind(own, T, h, spacing) for own in (self.periodic, self.twisted))
        coldness = _coldness(T, spacing)
        share = np.full(periodic.variance.shape, _PERIODIC_IN_OTHERS)
        share[ENERGY] = _PERIODIC_IN_ENERGY
        share[[DENSITY, SUSCEPTIBILITY]] += (1 - _PERIODIC_IN_OTHERS) * coldness
        values = share * periodic.mean[:, 0] + (1 - share) * twisted.mean[:, 0]
        # A low level that was only sampled can have a weight below one.
        values[ENTROPY] = np.maximum(values[ENTROPY], 0.0)

        scatter = np.sqrt(share * periodic.variance + (1 - share) * twisted.variance)
        between_kinds = np.sqrt(((periodic.mean - twisted.mean) ** 2).mean(axis=1))
        of_size = size_factor(self._network) * np.hypot(
            WEIGHTS.scatter * scatter, WEIGHTS.kinds * between_kinds
        )
        gapless = 1 - periodic.on_plateau
        of_order = np.zeros_like(values)
        if self._network.dim > 1:
            relative = near_order(self._network, values, T)
            of_order = WEIGHTS.order * relative * scales(values, T)
            of_order[ENTROPY] += WEIGHTS.direction * relative[HEAT] * gapless / self.spins

        of_steps = np.zeros_like(values)
        of_steps[DENSITY] = WEIGHTS.step * np.minimum(1 / self.spins, 0.5 - values[DENSITY])
        of_steps[ENERGY] = WEIGHTS.step * spacing / self.spins
        of_steps[SUSCEPTIBILITY] = WEIGHTS.slope * values[SUSCEPTIBILITY]
        of_steps[[ENTROPY, HEAT]] = WEIGHTS.heat * values[[ENTROPY, HEAT]]
        of_steps *= coldness * gapless
        waves = gapless * self._long_waves(values, T, h, spacing)
        of_waves = WEIGHTS.long_waves * waves
        of_gap = np.hypot(self._hidden_gap(values, T, h), periodic.in_doubt)
        of_steps[ON_SITES] = of_steps[DENSITY]
        uncertainties = np.linalg.norm([of_size, of_order, of_steps, of_waves, of_gap], axis=0)
        # The probes lie in other fields, but the error of the moment vanishes with the field.
        for rows in (DENSITY, ON_SITES):
            uncertainties[rows] *= h / np.hypot(h, PROBES[:, 1].std() * T)
        uncertainties = np.hypot(uncertainties, self._larger_domains(values, T))
        if self._network.dim == 1:  # a Luttinger liquid has all of that
            values += waves
        return Estimate(values, uncertainties)

    def _larger_domains(self, values: Real, T: Real) -> Real:
        """The error near ferromagnetic order.

        If all moments of a torus turn together, the domains of the lattice are larger than the torus.
        """
        aligned = np.maximum(4 * T * values[SUSCEPTIBILITY] - _PARAMAGNETIC, 0.0) / self.spins
        sizes = scales(values, T)
        sizes[DENSITY] = sizes[ON_SITES] = 0.5 - values[DENSITY]
        return (aligned / _ONE_DOMAIN) ** 2 * sizes

    def _kind(self, members: list[Member], T: Real, h: Real, spacing: float) -> _Kind:
        (boltzmann, index, probed_h), probed_T = probed(T, h)
        gapped = self.gap_share
        found = []
        on_plateau = np.zeros(probed_T.size)
        in_doubt = np.zeros((BULK_COUNT + self._network.site_count, probed_T.size))
        for member in members:
            moments = boltzmann([self.spectra[job] for job in member.jobs])
            sums = sums_by_twist(member.spins, moments, boltzmann.beta[index], index, probed_h).mean(axis=-1)
            log_sums = moments.log_sum.mean(axis=1)
            fields = self._step_fields(member)
            plateaus = np.r_[0.0 if member.spins % 2 else gapped, plateau_shares(fields)]
            temperatures = 1 / boltzmann.beta
            free_energies = -log_sums * temperatures[:, None]
            curve = smooth_curve(member.spins, free_energies, plateaus, temperatures, index, probed_h)
            # The few magnons that heat excites above a plateau are a gas, which the thermal sums have right.
            smoothed = _coldness(probed_T.ravel(), spacing) * smooth_step(2 * curve.on_step - 1)
            change = np.zeros_like(sums)
            change[DENSITY] = smoothed * (curve.density - sums[DENSITY])
            change[SUSCEPTIBILITY] = smoothed * (curve.susceptibility - sums[SUSCEPTIBILITY])
            sums += change
            # If the first step is a gap after all, it should not have been smoothed.
            is_near_gap = 1 - smooth_step(probed_h / (fields[0] + COLDEST) - 1)
            in_doubt += member.weight * np.sqrt(gapped) * is_near_gap * with_sites(self._network, change)
            found.append(with_sites(self._network, sums).reshape(-1, len(PROBES), T.size))
            on_plateau += member.weight * curve.on_plateau
        weights = np.array([member.weight for member in members])
        mean = np.tensordot(weights, found, 1)
        # With one dominant torus, this is half the squared distance to the others.
        variance = np.tensordot(weights, (found - mean) ** 2, 1).mean(axis=1) / (
            1 - weights @ weights + 1e-12
        )
        return _Kind(mean, variance, on_plateau[: T.size], in_doubt[:, : T.size])

    def _long_waves(self, values: Real, T: Real, h: Real, spacing: float) -> Real:
        """The S and C of waves that are too long for the tori, assuming that both fall in proportion to T."""
        known_from = _LONG_WAVES * spacing
        at = Boltzmann(np.array([1 / known_from])), np.zeros(h.size, int), h
        warmer = torus_sums([(member.weight, member.jobs) for member in self.twisted], self.spectra, *at)
        missing = np.zeros_like(values)
        for row in (ENTROPY, HEAT):
            missing[row] = np.maximum(warmer[row] * T / known_from - values[row], 0.0) * (known_from > T)
        return missing


def _coldness(T: Real, spacing: float) -> Real:
    """1 where T is so low that a torus has magnetisation steps, falling to 0 where they have faded."""
    return 1 - smooth_step((T / spacing - _STEPS_FADE[0]) / (_STEPS_FADE[1] - _STEPS_FADE[0]))
