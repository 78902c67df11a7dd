"""The spin gap and the critical field, from the lowest levels of molecules, rings and tori."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Real
from ...base.executors import Map
from ...base.numerics import find_root
from ...lattice.gauge import without_removable_d
from ...lattice.network import Network
from ...lattice.tori import Torus
from .blocks import fits_memory
from .large_tori import LargeTori, has_large_tori
from .levels import DEGENERATE, cold_spectra, lowest_levels
from .stages import size_factor
from .staircase import step_fields
from .whole_tori import sector_jobs

#: The number of rings that are compared. The next is the fewest spins by which they differ.
_RINGS = 4
_RING_STEP = 4
#: The share of the extrapolation over the rings that counts as uncertain.
_OF_EXTRAPOLATION = 0.25
#: A second magnon costs more than the first by about the spacing of the levels.
#: This fraction of that difference counts as uncertain.
_OF_SECOND_MAGNON = 0.5
#: The largest step between two rings that is tried, over xi. Faster decays cannot be told apart.
_FASTEST_DECAY = 20.0
#: Tori that are less sure of a gap cannot tell it from none.
_SURELY_GAPPED = 0.99


class Gap(NamedTuple):
    """The gap and the critical field, in units of the largest coupling."""

    gap: float  #: to the lowest state with one more unit of Sz
    critical_field: float  #: lower than that if several magnons bind
    uncertainty: float  #: of both


def _first_step(levels: Real) -> Gap:
    """The gap of an even number of spins, from the lowest level of each sector up to half filling."""
    fields = step_fields(levels)
    if fields[0] < DEGENERATE:  # the ground state has a moment
        return Gap(0.0, 0.0, DEGENERATE)
    return Gap(float(levels[-2] - levels[-1]), float(fields[0]), DEGENERATE)


def _lowest_levels(torus: Torus, mapper: Map) -> Real:
    jobs = sector_jobs(torus, twisted=False, cold=True)
    return lowest_levels(jobs, cold_spectra(jobs, mapper))


def cluster_gap(network: Network, most_spins: int, mapper: Map) -> Gap | None:
    """The gap of a connected network whose largest coupling is 1, or None if its cell is too large."""
    if not network.dim:
        if network.site_count % 2:
            return Gap(0.0, 0.0, 0.0)
        return _first_step(_lowest_levels(Torus(network, 1, ()), mapper))
    if network.dim == 1 and len(rings := _rings(without_removable_d(network), most_spins)) == _RINGS:
        return _of_rings(rings, mapper)
    return _of_tori(network, most_spins, mapper) if has_large_tori(network, most_spins) else None


def _rings(network: Network, most_spins: int) -> list[Torus]:
    """The largest rings with even numbers of cells that fit in memory, in descending order."""
    step = 2 * -(-_RING_STEP // (2 * network.site_count))
    counts = range(most_spins // network.site_count // step * step, 0, -step)
    return list(filter(fits_memory, (Torus(network, cells, (1,)) for cells in counts)))[:_RINGS]


def _of_rings(rings: list[Torus], mapper: Map) -> Gap:
    levels = [_lowest_levels(ring, mapper) for ring in rings]
    steps = [_first_step(own) for own in levels]
    sizes = np.array([ring.cells for ring in rings], float)
    gaps = np.array([step.gap for step in steps])
    binding = steps[0].gap - steps[0].critical_field
    if (np.diff(gaps) > DEGENERATE).all():
        gap, earlier = _limit_of_rings(sizes[:3], gaps[:3]), _limit_of_rings(sizes[1:], gaps[1:])
        uncertainty = abs(gap - earlier) + _OF_EXTRAPOLATION * (gaps[0] - gap)
    else:  # the bottom of the band lies between the momenta of some of them
        gap = gaps[:3].min()
        second = step_fields(levels[0])[1]
        uncertainty = np.hypot(np.ptp(gaps[:3]), _OF_SECOND_MAGNON * (second - steps[0].critical_field))
    return Gap(max(gap, 0.0), max(gap - binding, 0.0), float(np.hypot(uncertainty, binding / 2)) + DEGENERATE)


def _limit_of_rings(sizes: Real, gaps: Real) -> float:
    """Extrapolate the gaps of three rings of descending size L, with the form gap + a exp(-L / xi) / L.

    A gapless chain has an infinite xi.
    """

    def shape(decay: float) -> Real:
        return np.asarray(np.exp(-decay * (sizes - sizes[1]) / (sizes[0] - sizes[1])) / sizes)

    def misfit(decay: float) -> float:
        near, far = np.diff(shape(decay)) / np.diff(gaps)
        return float(near - far)

    if misfit(0.0) <= 0:
        decay = 0.0
    elif misfit(_FASTEST_DECAY) >= 0:
        decay = _FASTEST_DECAY
    else:
        decay = find_root(misfit, 0.0, _FASTEST_DECAY)
    first, second, _ = shape(decay)
    return float(gaps[0] - (gaps[1] - gaps[0]) * first / (second - first))


def _of_tori(network: Network, most_spins: int, mapper: Map) -> Gap:
    """The gap from the best periodic and the best twisted torus.

    A torus whose momenta miss the bottom of the band gives too high a gap.
    """
    tori = LargeTori(network, most_spins, mapper)
    best = [next((one for one in kind if one.spins % 2 == 0), None) for kind in (tori.periodic, tori.twisted)]
    levels = [lowest_levels(member.jobs, tori.spectra) for member in best if member is not None]
    steps = [_first_step(own) for own in levels]
    lowest = int(np.argmin([step.gap for step in steps]))
    gap, critical_field, _ = steps[lowest]
    if tori.gap_share < _SURELY_GAPPED:
        return Gap(0.0, 0.0, max(step.gap for step in steps) + DEGENERATE)
    second = step_fields(levels[lowest])[1]
    changes = [np.ptp([step.gap for step in steps]) / 2, _OF_SECOND_MAGNON * (second - critical_field)]
    uncertainty = size_factor(network) * np.linalg.norm([*changes, (gap - critical_field) / 2])
    return Gap(gap, critical_field, float(uncertainty) + DEGENERATE)
