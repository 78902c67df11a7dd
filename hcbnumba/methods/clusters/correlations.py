"""Planning the runs on one torus, and joining them into its thermal correlations."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hcbkernels import STATES

from ...base.arrays import Complex, Index, Real
from ...base.executors import Map
from ...base.numerics import find_root
from ...lattice.network import Network
from ...lattice.tori import Torus, roomiest_torus
from .dynamics import TIMES_AT_ONCE, SectorSums, SectorTask, sample

#: By dimension: the twists around each loop, from the shortest. Their product is the number of states.
_TWISTS = ((), (16,), (4, 4), (4, 2, 2))
#: Correlations are followed until a magnon has circled the torus this often.
ECHOES = 1.9
_FEWEST_TIMES = 12
#: The weight of the sectors that may be left out, in multiples of tol.
_DROPPED_WEIGHT = 0.35
#: The noise that is allowed for one twist, in multiples of tol.
_NOISE_OF_A_TWIST = 0.3
#: A last sector with less weight than this, in multiples of tol, is extrapolated from those before it.
_EXTRAPOLATED_WEIGHT = 1.0
_FEWEST_SECTORS_BEFORE = 4
#: The fraction of its weight that then counts as an error.
_EXTRAPOLATION_ERROR = 0.4
#: Sectors fall at least by this ratio there, which keeps every weight positive.
_STEEPEST_TAIL = 0.4
#: The most draws of random states in a sector.
_MOST_DRAWS = 48
_DRAWS_IN_A_TASK = 8
#: A sector gets further draws only while they cost less than this fraction of the most expensive sector.
_SPARE_SHARE = 0.4
#: The cost of a row apart from its hops, in units of one hop of 16 states.
_ROW_COST = 22
#: The cost of a call from Python, in the same unit.
_CALL_COST = 6e4
#: The terms of a Chebyshev series for each unit of time multiplied by the spectrum's half width.
_CHEBYSHEV_TERMS = 1.5
#: The half width that each magnon adds to the spectrum, in units of the couplings.
_HALF_WIDTH_PER_MAGNON = 0.6
#: The memory of 16 complex numbers in single precision.
_STATE_BYTES = 128
#: The memory of a hop's target and its kind.
_HOP_BYTES = 6
#: The smallest ratio of the variance of the number of magnons to its mean. Below it, a Gaussian is used.
_LEAST_RATIO = 0.25
#: With a smaller squared distance from the mean, one sector has all the weight.
_ONE_SECTOR_BELOW = 0.01
#: Below this entropy per spin and the next susceptibility, a model has a gap and almost no excitations.
_FROZEN_ENTROPY = 0.02
#: Its beta is then multiplied by this. The few excitations would add the root of their weight as noise.
_COLDER = 3.0
#: The weights of the sectors may be tilted by this factor for each magnon, to give the true density.
_LARGEST_TILT = 1.3


class Setting(NamedTuple):
    """The problem of one connected part, in units of the model's largest coupling and with h >= 0."""

    network: Network
    T: float
    h: float
    step: float
    times: int  #: that the resolution needs
    tol: float
    density: float
    variance: float  #: of the number of magnons, per spin
    entropy: float
    #: Whether all times are measured, and creation and removal kept apart, so that no memory is needed.
    is_direct: bool = False
    is_within_tori: bool = True  #: whether the thermodynamics above are roughly known

    @property
    def is_frozen(self) -> bool:
        return self.is_within_tori and max(self.entropy, self.variance / self.T) < _FROZEN_ENTROPY


class TorusPlan(NamedTuple):
    torus: Torus
    times: int
    draws: dict[int, int]  #: for each sector
    work: float  #: in hops of 16 states
    memory: float
    extrapolates: bool = False  #: whether the sector after the last follows from the two before it


class Correlations(NamedTuple):
    """The correlations of a torus at the times n step, without the factor exp(-i h t).

    The sites i and j are the last two axes.
    """

    torus: Torus
    periods: Index  #: (dim, dim) the supercell whose momenta the twists make up
    twists: Real  #: (16, dim)
    transverse: Complex  #: (16, cells, times, sites, sites) <{b_ki(t), b+_kj}> at ``torus.momenta(twists)``
    longitudinal: Complex  #: (cells, times, sites, sites) the same for n less its mean, without a twist
    dropped: float  #: the weight of the sectors that were left out
    lesser: Complex | None = None  #: the part <b+_kj b_ki(t)> of ``transverse``, on the direct route
    is_frozen: bool = False  #: whether it is in a gapped ground state, which no twist changes


def make_plan(setting: Setting, cells: int, most_magnons: int | None = None) -> TorusPlan:
    network = setting.network
    spins = cells * setting.network.site_count
    torus = roomiest_torus(network, cells, ballistic=True)
    chances = _expected_weights(setting, spins)
    times = int(min(setting.times, max(ECHOES * torus.circling_time() / setting.step, _FEWEST_TIMES)))
    times = setting.times if setting.is_direct else times
    order = np.argsort(chances, kind="stable")
    kept = order[
        chances[order].cumsum() > _DROPPED_WEIGHT * setting.tol * min(1.0, 4 * spins * setting.density + 0.2)
    ]
    links = 2 * len(network.ends) / network.site_count

    def size(p: int) -> float:
        return float(math.comb(spins, p)) if p >= 0 else 0.0

    def evolution(p: int) -> float:
        free = max(p * (spins - p) / spins, 0.0)
        terms = _CHEBYSHEV_TERMS * setting.step * (_HALF_WIDTH_PER_MAGNON * free * network.coupling_sum + 1)
        return (times + 1 / (setting.T * setting.step) * bool(free)) * (
            size(p) * (links * free + _ROW_COST) * terms + _CALL_COST * bool(size(p))
        )

    costs = {
        p: network.site_count * (evolution(p + 1) + 2 * evolution(p) + evolution(p - 1))
        for p in range(kept.min(), (most_magnons or kept.max()) + 1)
    }
    draws = {}
    for p, cost in costs.items():
        # Random states see about exp(entropy) levels, of which each sector has its share.
        levels = min(
            size(p),
            np.exp(setting.entropy * spins * p / max(spins * setting.density, 1.0)) * max(chances[p], 0.2),
        )
        wanted = chances[p] / max(levels, 1.0) / (_NOISE_OF_A_TWIST * setting.tol) ** 2 if size(p) > 1 else 1
        wanted = 1 if setting.is_direct and setting.is_frozen else wanted
        spare = max(_SPARE_SHARE * max(costs.values()), _MOST_DRAWS * 2 * times * _CALL_COST)
        draws[p] = int(np.clip(min(wanted, spare / cost, size(p)), 1, _MOST_DRAWS))
    held = max(size(p + 1) + 2 * size(p) + size(p - 1) for p in costs)
    memory = held * (_STATE_BYTES * (TIMES_AT_ONCE + 4) + _HOP_BYTES * links * min(max(costs) + 1, spins / 2))
    return TorusPlan(torus, times, draws, sum(costs[p] * draws[p] for p in costs), memory)


def without_fullest(setting: Setting, plan: TorusPlan) -> TorusPlan:
    """The plan without the sector with the most magnons, where that sector can be extrapolated.

    In a dilute gas that sector takes most of the work, and has a few per cent of the weight. It is kept if
    the magnons attract, since they could bind in it. Rings keep it too, since they are quick and would lose
    accuracy.
    """
    *others, fullest = sorted(plan.draws)
    is_dilute = 3 * fullest <= plan.torus.spins and not (setting.network.interactions < 0).any()
    if setting.is_direct or setting.network.dim < 2 or len(others) < _FEWEST_SECTORS_BEFORE or not is_dilute:
        return plan
    chances = _expected_weights(setting, plan.torus.spins)
    if chances[fullest:].sum() > _EXTRAPOLATED_WEIGHT * setting.tol:
        return plan
    return make_plan(setting, plan.torus.cells, fullest - 1)._replace(extrapolates=True)


def _expected_weights(setting: Setting, spins: int) -> Real:
    """An estimate of the probability of each sector, from the known mean and variance of the magnons.

    The distribution is binomial, or negative binomial if the magnons attract.
    """
    mean = spins * setting.density
    p = np.arange(spins)
    if spins <= 4 or not setting.network.dim:
        return np.ones(spins + 1)
    if setting.is_direct and setting.variance < _LEAST_RATIO * setting.density:
        squares = (np.arange(spins + 1) - mean) ** 2
        if setting.is_frozen and squares.min() < _ONE_SECTOR_BELOW:
            return 1.0 * (squares == squares.min())
        weights = np.exp(-squares / (2 * max(setting.variance * spins, 0.25)))
        return np.asarray(weights / weights.sum())
    ratio = np.clip(setting.variance / max(setting.density, 1e-300), _LEAST_RATIO, 10.0) * 1.05
    steps = np.maximum(mean - (1 - ratio) * p, 0.0) / (ratio * (p + 1))
    weights = np.r_[1.0, steps.cumprod()]
    return np.asarray(weights / weights.sum())


def measure(setting: Setting, plan: TorusPlan, mapper: Map, report: Callable[[float], None]) -> Correlations:
    """Run the plan of one torus. ``report`` is told the share of the work that each run has done."""
    torus = plan.torus
    counts = np.array(_TWISTS[torus.network.dim], np.int64)
    loops = torus.loops()
    turns = np.array(list(np.ndindex(*counts)) * (STATES // counts.prod())) / counts
    twists = turns @ np.linalg.inv(loops).T
    runs = list(_runs(setting, plan, torus, twists))
    sizes = np.array([len(run.draws) * math.comb(torus.spins + 1, run.particles + 1) for run in runs], float)
    sectors: dict[int, SectorSums] = {}
    for run, size, found in zip(runs, sizes, mapper(sample, runs), strict=True):
        sectors[run.particles] = _joined(sectors.get(run.particles, found._replace(log_scale=-np.inf)), found)
        report(size / sizes.sum())
    p = np.array(list(sectors))
    logarithms = [
        one.log_scale + np.log(one.weight.mean() / plan.draws[count]) for count, one in sectors.items()
    ]
    chances, dropped = _sector_weights(setting, plan, p, logarithms - setting.h / setting.T * p)

    def averaged(field: str) -> Complex:
        return np.sum(
            [
                chance * getattr(one, field) / np.maximum(one.weight, 1e-300)
                for chance, one in zip(chances, sectors.values(), strict=True)
            ],
            axis=0,
        )

    sites = torus.network.site_count
    # Each gets the shape (16, cells, times, i, j).
    greater, lesser, longitudinal = (
        averaged("correlations")
        .reshape(3, sites, plan.times, torus.cells, sites, STATES)
        .transpose(0, 5, 3, 2, 4, 1)
    )
    density = averaged("density").mean(axis=1).reshape(torus.cells, sites)
    longitudinal = 2 * (longitudinal.real.mean(axis=0) - np.outer(density.mean(axis=0), density[0]))
    gauge = np.exp(2j * np.pi * twists @ torus.network.embedding.T)[:, None, None]
    greater, lesser = np.fft.fft([greater, lesser], axis=2) * gauge[..., None] * gauge[..., None, :].conj()
    longitudinal = np.fft.fft(longitudinal, axis=0)
    if not setting.h:  # time reversal turns creation into removal
        greater = (greater + lesser.swapaxes(-1, -2).conj()) / 2
        lesser = greater.swapaxes(-1, -2).conj()
    if torus.network.dim and not torus.network.hoppings.imag.any():
        greater, lesser = (_reciprocal(own, torus.momenta(twists)) for own in (greater, lesser))
        longitudinal = _reciprocal(longitudinal, torus.momenta(twists[:1] * 0)[0])
    return Correlations(
        torus,
        counts[:, None] * loops,
        twists,
        greater + lesser,
        longitudinal,
        dropped,
        lesser if setting.is_direct else None,
        setting.is_frozen,
    )


def _reciprocal(values: Complex, momenta: Real) -> Complex:
    """Average C_ij(k) with C_ji(-k) to lower the noise. The two are equal if there is no D.

    The momenta must be those of a supercell.
    """
    k = momenta.reshape(-1, momenta.shape[-1])
    own, opposite = (np.lexsort((np.round(sign * k * len(k)) % len(k)).T) for sign in (1, -1))
    flat = values.reshape(len(k), *values.shape[-3:]).copy()
    flat[own] = (flat[own] + flat[opposite].swapaxes(-1, -2)) / 2
    return flat.reshape(values.shape)


def _runs(setting: Setting, plan: TorusPlan, torus: Torus, twists: Real) -> Iterator[SectorTask]:
    for p, draws in sorted(plan.draws.items()):
        for first in range(0, draws, _DRAWS_IN_A_TASK):
            yield SectorTask(
                torus,
                twists,
                p,
                range(draws)[first : first + _DRAWS_IN_A_TASK],
                setting.T / (_COLDER if setting.is_direct and setting.is_frozen else 1.0),
                setting.step,
                plan.times,
            )


def _joined(one: SectorSums, other: SectorSums) -> SectorSums:
    scale = max(one.log_scale, other.log_scale)
    factors = np.exp(one.log_scale - scale), np.exp(other.log_scale - scale)
    return SectorSums(
        scale, *(factors[0] * a + factors[1] * b for a, b in zip(one[1:], other[1:], strict=True))
    )


def _sector_weights(setting: Setting, plan: TorusPlan, p: Index, logarithms: Real) -> tuple[Real, float]:
    """The probabilities of the sectors, and an estimate of the weight of those left out.

    The probabilities are tilted to make up for that weight.
    """
    spins = plan.torus.spins

    def tilted(tilt: float, extrapolates: bool = plan.extrapolates) -> Real:
        exponents = logarithms + tilt * p
        weights = np.exp(exponents - exponents.max())
        if extrapolates:
            # The correlations go on linearly in p, and the logarithms of the weights as a parabola.
            ratio = np.exp(min(exponents[-3:] @ [1, -3, 2], np.log(_STEEPEST_TAIL)))
            tail = weights[-1] * ratio * np.array([1.0, 0.7 * ratio])
            weights[-2:] += -tail @ [1, 2], tail @ [2, 3]
        return np.asarray(weights / weights.sum())

    def excess(tilt: float) -> float:
        return float(tilted(tilt) @ p - spins * setting.density)

    chances = tilted(0.0, False)
    limit = np.log(_LARGEST_TILT)
    if p.size == 1:
        return chances, min(1.0, abs(excess(0.0)))
    ends = [tail for tail, is_cut in ((chances[::-1], p[-1] < spins), (chances, p[0] > 0)) if is_cut]
    dropped = min(1.0, sum(0.7 * end[0] ** 2 / max(end[1], 0.7 * end[0], 1e-300) for end in ends))
    if not ends:
        return chances, 0.0
    tilt = limit if excess(limit) < 0 else -limit if excess(-limit) > 0 else find_root(excess, -limit, limit)
    return tilted(tilt), float(dropped) * (_EXTRAPOLATION_ERROR if plan.extrapolates else 1.0)
