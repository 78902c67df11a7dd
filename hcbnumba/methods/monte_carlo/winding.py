"""The temperature of transverse order, from how often the magnons' paths wind around the lattice.

The squared winding number is the stiffness divided by T (Pollock and Ceperley, Phys. Rev. B 36, 8343 (1987)),
and has a universal value at the transition. Energies are in units of the largest coupling.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real, Shape
from ...interface.transition import NO_ORDER, Transition
from ...lattice.network import Network
from . import simulation
from .lattices import MOST_LATTICE_SPINS, proportions, shape_with
from .simulation import Bins, Simulation, jackknife, simulate, sweeps_with_warm_up

#: The squared winding along one axis of a cube at the transition.
#: This and 1 / nu are from Campostrini et al., Phys. Rev. B 74, 144506 (2006).
_WINDING_OF_CUBE = 0.516
_INVERSE_NU = 1.49
#: The length in the plane's logarithm, in cells. It is that of the classical XY model: Hasenbusch, J. Phys. A
#: 38, 5869 (2005). Another one only changes what the extrapolation has to remove.
_CORE = 0.25
#: By dimension: the cells along an axis of each lattice, as a geometric mean. The first only finds the range
#: and the shape.
_LENGTHS = {2: (6, 8, 24, 48, 96), 3: (4, 6, 10, 14, 20, 28)}
#: By dimension: the fewest cells across each of them, however long it is.
_WIDTHS = {2: (4, 6, 10, 16, 24), 3: (4, 4, 6, 8, 10, 14)}
#: The factor of T in each step of the search, which starts at the mean field's T_c.
_COOLING = 0.7
#: The search ends at this fraction of its first T.
_COLDEST_SHARE = 0.005
#: Windings along two axes count as unequal if they differ by this factor.
_UNEQUAL = 2.0
#: One step of the search lengthens an axis by at most this factor.
_LONGEST_STRETCH = 2.0
#: With a smaller winding and variance of the number of magnons, a lattice is in a gapped ground state.
_FROZEN = 0.03
#: A gap counts only if it survives on a lattice whose axes are longer by this factor.
_LARGER = 1.5
#: These give a winding to about 10 %, which tells on which side of the transition a run is.
_SEARCH_SWEEPS = 512
_FIRST_SWEEPS = 1024
_MOST_ROUNDS = 14
#: A lattice starts with the longer runs if the work that is left allows this many of them.
_CHEAP_RUNS = 10
#: The slope of ln <W^2> with ln T, as it is on a small cube.
_FIRST_SLOPE = -3.0
#: Two runs aim this far to either side of the critical ln <W^2>.
_AIMED_AT = 0.15
#: Their largest distance from it in ln T.
#: The curve is concave, so a wider pair would put the crossing too low.
_WIDEST = 0.025
#: The runs on a lattice go on at least until ln T of its crossing is known to this.
_ROUGH = 0.06
#: Runs count if they are this near to it.
_NEAR = 0.5
#: Vertices times sweeps for one field at the default tol, up to two minutes of a core.
WORK = 1e9
DEFAULT_TOL = 0.02
#: The share of the step from the largest lattice to the infinite one that counts as uncertain.
_SHARE_OF_STEP = 0.5
#: The relative error of T_c from the first lattice alone, which was up to 10 % wherever T_c is known.
_OF_ONE_LATTICE = 0.15
#: That holds only where the number of magnons has at least this variance.
_FAR_FROM_A_GAP = 2.0
#: The error of the critical ln <W^2>, over the variance of ln <W^2> among the axes.
_OF_UNEQUAL_WINDINGS = 1.0
_TOO_LARGE = (
    "the lattices that would show the transition are beyond the limit of work, as for very weak bonds; a "
    "smaller tol allows more work"
)


class _Run(NamedTuple):
    log_T: float
    excess: float  #: ln <W^2> above its critical value
    variance: float
    along_axes: Real  #: (dim,) <W^2>
    bins: Bins
    shape: Shape


class _Crossing(NamedTuple):
    """The temperature at which one lattice has the critical winding number."""

    log_T: float
    deviation: float
    slope: float  #: of the excess with ln T
    length: float


class _OutOfWork(Exception):
    pass


class _Search:
    def __init__(self, network: Network, h: float, seed: int, allowed: float) -> None:
        self._network = network
        self._h = h
        self._seeds = ((seed, number) for number in itertools.count())
        self._allowed = allowed
        self._last: _Run | None = None
        self.work = 0.0

    def can_afford(self, shape: Shape, log_T: float, sweeps: float) -> bool:
        """Whether this run fits the limit, judged by the last one.

        Work grows with the spins and with 1 / T.
        """
        if (last := self._last) is None:
            return True
        cost = last.bins.work * np.exp(last.log_T - log_T) * np.prod(shape, dtype=float) / np.prod(last.shape)
        fits = np.prod(shape, dtype=float) * self._network.site_count <= MOST_LATTICE_SPINS
        return bool(fits and self.work + sweeps * cost <= self._allowed)

    def run(self, shape: Shape, log_T: float, sweeps: int) -> _Run:
        if not self.can_afford(shape, log_T, sweeps_with_warm_up(sweeps)):
            raise _OutOfWork
        dim = self._network.dim
        bins = simulate(Simulation(self._network, shape, self._h, np.exp(-log_T), sweeps, next(self._seeds)))
        self.work += sweeps_with_warm_up(bins.sweeps) * bins.work

        def windings(means: Real) -> Real:
            return means[..., simulation.WINDINGS].reshape(*means.shape[:-1], 3, 3)[..., :dim, :dim]

        def logarithm(means: Real) -> Real:
            return np.log(np.linalg.det(windings(means) + np.eye(dim) / sweeps))[..., None] / dim

        value, variance = jackknife([bins], logarithm)
        excess = float(value[0] - np.log(_critical_winding(shape)))
        along_axes = windings(bins.means.mean(axis=0)).diagonal()
        self._last = _Run(log_T, excess, float(variance[0]), along_axes, bins, shape)
        return self._last

    def cool(self, shape: Shape, log_T: float) -> _Run:
        """Cool until a run is ordered, has a true gap, or is as cold as allowed, and return that run.

        Along the strong bonds of chains or planes, paths wind long before the crystal orders. Such an axis
        is too short, and has a gap of its own, so it is lengthened before the lattice is cooled further.
        """
        coldest = log_T + np.log(_COLDEST_SHARE)
        while True:
            run = self.run(shape, log_T, _SEARCH_SWEEPS)
            critical = _critical_winding(shape)
            is_short = run.along_axes > _UNEQUAL * max(run.along_axes.min(), critical)
            if is_short.any():
                stretch = np.minimum(np.sqrt(run.along_axes / critical), _LONGEST_STRETCH)
                shape = _stretched(shape, np.where(is_short, stretch, 1.0))
            elif _is_frozen(run):
                shape = _stretched(shape, _LARGER)
                if _is_frozen(larger := self.run(shape, log_T, _SEARCH_SWEEPS)):
                    return larger
            elif run.excess > 0 or log_T < coldest:
                return run
            else:
                log_T += np.log(_COOLING)

    def crossing(
        self, shape: Shape, guess: _Crossing, precision: float, work: float
    ) -> tuple[_Crossing, Real]:
        """The crossing of this lattice, and the winding along each axis there.

        Runs are added until the crossing has this ``precision``, or ``self.work`` has reached ``work``.
        """
        found = guess._replace(deviation=np.inf, length=_length(shape))
        runs: list[_Run] = []
        is_cheap = self.can_afford(shape, found.log_T, _CHEAP_RUNS * _FIRST_SWEEPS)
        sweeps = _FIRST_SWEEPS if is_cheap else _SEARCH_SWEEPS
        for _ in range(_MOST_ROUNDS):
            before = self.work
            width = min(_AIMED_AT / -found.slope, max(_WIDEST, 3 * precision))
            if runs and not self.can_afford(shape, found.log_T - width, 2 * sweeps_with_warm_up(sweeps)):
                break
            runs += [self.run(shape, found.log_T + side * width, sweeps) for side in (1, -1)]
            found = _fitted(runs, found)
            affordable = (work - self.work) / (self.work - before)
            if found.deviation < _ROUGH:
                if found.deviation < precision or affordable < 0.5:
                    break
                growth = min(max((found.deviation / precision) ** 2 - 1, 1.0), 4.0, affordable)
                sweeps = max(int(sweeps * growth), _SEARCH_SWEEPS)
        return found, (runs[-1].along_axes + runs[-2].along_axes) / 2


def _length(shape: Shape) -> float:
    return float(np.prod(shape) ** (1 / len(shape)))


def _stretched(shape: Shape, factors: Real | float) -> Shape:
    return tuple(2 * int(half) for half in np.ceil(np.multiply(shape, factors) / 2))


def _critical_winding(shape: Shape) -> float:
    """The squared winding along an axis at the transition.

    In a plane it is the jump 2 / pi, with the correction of Weber and Minnhagen, Phys. Rev. B 37, 5986
    (1988).
    """
    return _WINDING_OF_CUBE if len(shape) == 3 else 2 / np.pi * (1 + 0.5 / np.log(_length(shape) / _CORE))


def _number_variance(run: _Run) -> float:
    means = run.bins.means.mean(axis=0)
    return float(means[simulation.MAGNONS_SQUARED] - means[simulation.MAGNONS] ** 2)


def _is_frozen(run: _Run) -> bool:
    return _number_variance(run) < _FROZEN and run.along_axes.max() < _FROZEN


def _transition(log_T: float, relative_uncertainty: float) -> Transition:
    T = float(np.exp(log_T))
    return Transition(T, T * float(relative_uncertainty), "monte-carlo")


def _without_order(run: _Run) -> Transition:
    return NO_ORDER._replace(along_z=run.bins.order_along_z > simulation.ORDERED_ALONG_Z)


def _step(excess: float, slope: float) -> float:
    """A step in ln T towards the crossing. It is limited, because the winding flattens when cold."""
    return float(np.clip(excess / -slope, np.log(_COOLING) / 2, -np.log(_COOLING) / 2))


def _fitted(runs: list[_Run], guess: _Crossing) -> _Crossing:
    """The crossing of a line fitted to the nearby runs. The guessed slope is trusted to a factor of two."""
    log_T, excess, variances = np.array([run[:3] for run in runs]).T
    near = np.abs(excess) < _NEAR
    if abs(change := excess[-1] - excess[-2]) > _NEAR:
        secant = change / (log_T[-1] - log_T[-2])
        guess = guess._replace(slope=min(secant, guess.slope / 3))
    if not near.any():
        ordered, disordered = np.flatnonzero(excess > 0), np.flatnonzero(excess < 0)
        if ordered.size and disordered.size:
            pair = [disordered[log_T[disordered].argmin()], ordered[log_T[ordered].argmax()]]
            return guess._replace(log_T=float(np.interp(0.0, excess[pair], log_T[pair])), deviation=np.inf)
        return guess._replace(log_T=guess.log_T + _step(excess[-2:].mean(), guess.slope), deviation=np.inf)
    # The curvature that a line leaves out counts as noise.
    deviations = np.r_[np.sqrt(variances + (0.5 * excess**2) ** 2)[near], -guess.slope / 2]
    design = np.vstack([np.c_[np.ones(near.sum()), log_T[near] - guess.log_T], [0, 1]]) / deviations[:, None]
    covariance = np.linalg.inv(design.T @ design)
    offset, slope = covariance @ design.T @ (np.r_[excess[near], guess.slope] / deviations)
    slope = min(slope, guess.slope / 3)
    step = -offset / slope
    deviation = np.sqrt(np.array([1, step]) @ covariance @ [1, step]) / -slope
    return _Crossing(guess.log_T + step, float(deviation), slope, guess.length)


def _extrapolated(small: _Crossing, large: _Crossing, dim: int) -> tuple[float, float]:
    """ln T_c and its uncertainty."""
    shifts = [
        one.length**-_INVERSE_NU if dim == 3 else np.log(one.length / _CORE) ** -2 for one in (small, large)
    ]
    lever = shifts[1] / (shifts[0] - shifts[1])
    step = lever * (large.log_T - small.log_T)
    noise = np.hypot((1 + lever) * large.deviation, lever * small.deviation)
    return large.log_T + step, float(np.hypot(2 * noise, _SHARE_OF_STEP * step) + step**2)


def transition_by_windings(network: Network, h: float, tol: float, seed: int) -> Transition:
    """The ordering temperature of a connected network in two or three dimensions, rotated to have no sign."""
    allowed = WORK * np.clip((DEFAULT_TOL / tol) ** 2, 0.25, 100)
    search = _Search(network, h, seed, allowed)
    spins = network.site_count * _LENGTHS[network.dim][0] ** network.dim
    hottest = max(network.per_site(network.hopping_strengths).max() / 2, _COOLING**4)
    estimates = [Transition.unknown(_TOO_LARGE)]
    with suppress(_OutOfWork):
        first = search.cool(shape_with(network, spins, proportions(network)), np.log(hottest))
        if _is_frozen(first):
            return _without_order(first)
        if first.excess <= 0:
            return Transition.unknown(
                f"Monte Carlo finds neither order nor a gap down to {np.exp(first.log_T):.1g} times the "
                "largest coupling, which is its limit"
            )
        estimates.extend(_on_growing_lattices(network, search, first, tol, allowed))
    return estimates[-1]


def _on_growing_lattices(
    network: Network, search: _Search, first: _Run, tol: float, work: float
) -> Iterator[Transition]:
    """Yield estimates from ever larger lattices, starting at the ``first`` run that is ordered."""
    dim = network.dim
    guess = _Crossing(first.log_T + _step(first.excess, _FIRST_SLOPE), np.inf, _FIRST_SLOPE, 0.0)
    found, windings = search.crossing(first.shape, guess, 0.03, search.work + work / 10)
    shape = first.shape
    sides = np.array(shape, float)
    crossings: list[_Crossing] = []
    if np.isfinite(found.deviation) and _number_variance(first) > _FAR_FROM_A_GAP:
        yield _transition(found.log_T, _OF_ONE_LATTICE + 2 * found.deviation)
    for length, width in zip(_LENGTHS[dim][1:], _WIDTHS[dim][1:], strict=True):
        if windings.max() > _UNEQUAL * windings.min():
            # The windings are equal if the sides go with the root of the stiffness.
            sides = np.array(shape) * np.sqrt(windings + 0.01)
        cells = max(length**dim, (sides * width / sides.min()).prod())
        larger = shape_with(network, network.site_count * cells, sides)
        if _length(larger) < 1.2 * found.length:
            if not crossings and np.isfinite(found.deviation):
                crossings.append(found)
            continue
        if not search.can_afford(larger, found.log_T, (8 if len(crossings) > 1 else 2.5) * _FIRST_SWEEPS):
            break
        shape = larger
        # Paths also wind around a small lattice that has a gap, but less so around a larger one.
        probe = search.run(shape, found.log_T, _SEARCH_SWEEPS // 2)
        if _number_variance(probe) < _FROZEN and probe.along_axes.max() < np.exp(-_NEAR) * windings.min():
            yield _without_order(probe)
            return
        growth = _length(shape) / found.length
        guess = found._replace(slope=found.slope * growth ** (_INVERSE_NU if dim == 3 else 0.3))
        # The next lattice takes several times the work of this one.
        share = 0.5 if crossings else 0.1
        precision = tol / (8 if dim == 2 else 5.5)
        found, windings = search.crossing(shape, guess, precision, search.work + share * (work - search.work))
        if np.isfinite(found.deviation):
            crossings.append(found)
        if np.isfinite(found.deviation) and len(crossings) > 1:
            log_T, uncertainty = _extrapolated(crossings[-2], found, dim)
            uncertainty += _OF_UNEQUAL_WINDINGS * np.log(windings + 0.01).var() / -found.slope
            yield _transition(log_T, uncertainty)
            if uncertainty < tol:
                return
