"""The temperature of transverse order, from how often the magnons' paths wind around the lattice.

The squared winding is the stiffness over T (Pollock and Ceperley, Phys. Rev. B 36, 8343 (1987)), and has a
universal value at the transition. All is in units of the largest coupling.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...base.arrays import Real, Shape
from ...interface.transition import NO_ORDER, Transition
from ...lattice.network import Network
from . import simulation
from .lattices import proportions, shape_with
from .simulation import Bins, Simulation, jackknife, simulate

#: Along an axis of a cube: Campostrini et al., Phys. Rev. B 74, 144506 (2006), as is 1 / nu.
_WINDING_OF_CUBE, _INVERSE_NU = 0.516, 1.49
#: The length in the plane's logarithm, in cells. It is that of the classical XY model: Hasenbusch, J. Phys. A
#: 38, 5869 (2005). Another one only changes what the extrapolation has to remove.
_CORE = 0.25
#: By dimension: the cells along an axis of each lattice. The first only finds the range and the shape.
_LENGTHS = {2: (6, 8, 24, 48, 96), 3: (4, 6, 10, 14, 20, 28)}
#: The search cools by this factor, from the mean field's T_c down to this share of it.
_COOLING, _COLDEST_SHARE = 0.7, 0.005
#: With a smaller winding and variance of the number of magnons, a lattice is in a gapped ground state.
_FROZEN = 0.03
#: The squared Fourier component of Sz above which it counts as ordered; 1/4 is the most.
_ORDERED_ALONG_Z = 0.04
#: The first gives a winding to about 10 %, which tells on which side of the transition a run is.
_SEARCH_SWEEPS, _FIRST_SWEEPS, _MOST_ROUNDS = 512, 1024, 14
#: Runs aim this far to either side of the critical ln <W^2>, and at most this far in ln T. The curve is
#: concave, so a wider pair would put the crossing too low.
_AIMED_AT, _WIDEST = 0.15, 0.025
#: Runs count if they are this near to it.
_NEAR = 0.5
#: Vertices times sweeps for one field at the default tol, about half a minute of a core.
WORK, DEFAULT_TOL = 1e9, 0.02
#: The share of the step from the largest lattice to the infinite one that counts as uncertain.
_SHARE_OF_STEP = 0.5


class _Run(NamedTuple):
    log_T: float
    excess: float  #: ln <W^2> above its critical value
    variance: float
    along_axes: Real  #: (dim,) <W^2>
    bins: Bins


class _Crossing(NamedTuple):
    """Where one lattice has the critical winding."""

    log_T: float
    deviation: float
    slope: float  #: of the excess with ln T
    length: float


class _Search:
    def __init__(self, network: Network, h: float, seed: int) -> None:
        self._network = network
        self._h = h
        self._seeds = ((seed, number) for number in itertools.count())
        self.work = 0.0

    def run(self, shape: Shape, log_T: float, sweeps: int) -> _Run:
        dim = self._network.dim
        bins = simulate(Simulation(self._network, shape, self._h, np.exp(-log_T), sweeps, next(self._seeds)))
        self.work += bins.sweeps * bins.work

        def windings(means: Real) -> Real:
            return means[..., simulation.WINDINGS].reshape(*means.shape[:-1], 3, 3)[..., :dim, :dim]

        def logarithm(means: Real) -> Real:
            return np.log(np.linalg.det(windings(means) + np.eye(dim) / sweeps))[..., None] / dim

        value, variance = jackknife([bins], logarithm)
        excess = float(value[0] - np.log(_critical_winding(shape)))
        return _Run(log_T, excess, float(variance[0]), windings(bins.means.mean(axis=0)).diagonal(), bins)

    def cool(self, shape: Shape, log_T: float, coldest: float) -> _Run:
        """The first run that is ordered, frozen, or as cold as allowed."""
        while True:
            run = self.run(shape, log_T, _SEARCH_SWEEPS)
            if run.excess > 0 or _is_frozen(run) or log_T < coldest:
                return run
            log_T += np.log(_COOLING)

    def crossing(
        self, shape: Shape, guess: _Crossing, precision: float, work: float
    ) -> tuple[_Crossing, Real]:
        """With the windings along the axes there. Runs go on until ``self.work`` has reached ``work``."""
        found = guess._replace(deviation=np.inf, length=_length(shape))
        runs: list[_Run] = []
        sweeps = _FIRST_SWEEPS
        for _ in range(_MOST_ROUNDS):
            before = self.work
            width = min(_AIMED_AT / -found.slope, max(_WIDEST, 3 * precision))
            runs += [self.run(shape, found.log_T + side * width, sweeps) for side in (-1, 1)]
            found = _fitted(runs, found)
            affordable = (work - self.work) / (self.work - before)
            if found.deviation < precision or affordable < 0.5:
                break
            if np.isfinite(found.deviation):
                sweeps = int(sweeps * min(max((found.deviation / precision) ** 2 - 1, 1.0), 4.0, affordable))
        return found, runs[-1].along_axes + runs[-2].along_axes


def _length(shape: Shape) -> float:
    return float(np.prod(shape) ** (1 / len(shape)))


def _critical_winding(shape: Shape) -> float:
    """In a plane, the jump 2 / pi with the correction of Weber and Minnhagen, Phys. Rev. B 37, 5986
    (1988).
    """
    return _WINDING_OF_CUBE if len(shape) == 3 else 2 / np.pi * (1 + 0.5 / np.log(_length(shape) / _CORE))


def _has_fixed_number(run: _Run) -> bool:
    means = run.bins.means.mean(axis=0)
    return bool(means[simulation.MAGNONS_SQUARED] - means[simulation.MAGNONS] ** 2 < _FROZEN)


def _is_frozen(run: _Run) -> bool:
    return _has_fixed_number(run) and run.along_axes.max() < _FROZEN


def _without_order(run: _Run, uncertainty: float = 0.0) -> Transition:
    return NO_ORDER._replace(uncertainty=uncertainty, along_z=run.bins.order_along_z > _ORDERED_ALONG_Z)


def _fitted(runs: list[_Run], guess: _Crossing) -> _Crossing:
    """A line through the runs near the crossing. The guessed slope counts as known to a factor of two."""
    log_T, excess, variances = np.array([run[:3] for run in runs]).T
    near = np.abs(excess) < _NEAR
    if near.sum() < 2 or abs(np.mean(excess[-2:])) > _NEAR:
        step = np.clip(np.mean(excess[-2:]) / -guess.slope, np.log(_COOLING), -np.log(_COOLING))
        return guess._replace(log_T=guess.log_T + step, deviation=np.inf)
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
    """For a connected network in two or three dimensions, in the frame in which it has no sign."""
    dim = network.dim
    search = _Search(network, h, seed)
    allowed = WORK * np.clip((DEFAULT_TOL / tol) ** 2, 0.25, 100)
    sides = proportions(network)

    def lattice(length: int) -> Shape:
        return shape_with(network, network.site_count * length**dim, sides)

    shape = lattice(_LENGTHS[dim][0])
    hottest = np.log(network.per_site(network.hopping_strengths).max() / 2)
    first = search.cool(shape, hottest, hottest + np.log(_COLDEST_SHARE))
    if first.excess <= 0:
        return _without_order(first, 0.0 if _is_frozen(first) else np.exp(first.log_T))

    found = _Crossing(first.log_T + 0.1, np.inf, -3.0, _length(shape))
    crossings: list[_Crossing] = []
    log_T, uncertainty = found.log_T, np.inf
    for level, length in enumerate(_LENGTHS[dim]):
        shape = lattice(length)
        if crossings and _length(shape) < 1.2 * crossings[-1].length:
            continue
        growth = _length(shape) / found.length
        cost = first.bins.work * np.exp(first.log_T - found.log_T) * (length / _LENGTHS[dim][0]) ** dim
        if search.work + (8 if len(crossings) > 1 else 3) * _FIRST_SWEEPS * cost > allowed:
            break
        # Paths also wind around a small lattice that has a gap, but less so around a larger one.
        probe = search.run(shape, found.log_T, _SEARCH_SWEEPS // 2) if level else first
        if probe.excess < -_NEAR and _has_fixed_number(probe):
            return _without_order(probe)
        guess = found._replace(slope=found.slope * growth ** (_INVERSE_NU if dim == 3 else 0.3))
        precision = tol / (8 if dim == 2 else 5.5) if level else 0.03
        found, windings = search.crossing(shape, guess, precision, (search.work + allowed) / 2)
        if level and np.isfinite(found.deviation):
            crossings.append(found)
        elif not level:  # the windings are equal if the sides go with the root of the stiffness
            sides = np.array(shape) * np.sqrt(windings + 0.01)
        if len(crossings) > 1:
            log_T, uncertainty = _extrapolated(crossings[-2], crossings[-1], dim)
            if uncertainty < tol:
                break
    if not np.isfinite(uncertainty):
        return Transition.unknown("the windings of different lattices do not settle within the limit of work")
    return Transition(float(np.exp(log_T)), float(np.exp(log_T) * uncertainty), "monte-carlo")
