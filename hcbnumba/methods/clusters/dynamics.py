"""Correlations in time from random thermal states of one sector, in batches of 16 with different twists.

The states are those of Hams and De Raedt, Phys. Rev. E 62, 4365 (2000), and the Chebyshev series that of
Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967 (1984).
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hcbkernels import STATES, evolve, site_overlaps

from ...base.arrays import Complex, Real
from ...base.interrupts import report_step
from ...base.threads import interruptible, run, run_alone
from ...lattice.tori import Torus
from .sector import Sector, as_states, empty_states, norms

#: One Chebyshev series yields this many times. More would save terms, and cost memory traffic.
TIMES_AT_ONCE = 8
#: Smaller Chebyshev coefficients are dropped. This is thirty times below the error from the finite time.
_SMALLEST_COEFFICIENT = 1e-4
#: The Lanczos steps that find the ends of a spectrum.
_BOUNDING_STEPS = 18
#: The relative and the absolute margin beyond those ends.
_MARGIN = (0.04, 0.05)
#: One cooling step shrinks a state by at most exp(-2 _COOLING_STEP), which single precision can follow.
_COOLING_STEP = 5.0
#: The number of chunks is fixed, so that the result does not depend on the threads.
_OVERLAP_CHUNKS = 8
#: A smaller sector is evolved on one thread, since threads would have to meet after each term.
_WORTH_THREADS = 3000


class SectorTask(NamedTuple):
    torus: Torus
    twists: Real  #: (16, dim)
    particles: int
    draws: range
    T: float
    step: float
    times: int


class SectorSums(NamedTuple):
    """Sums over the random draws at h = 0. Each has the weight Tr exp(-H / T) / exp(``log_scale``)."""

    log_scale: float
    weight: Real  #: (16,)
    #: (3, sources, times, spins, 16): <b_x(t) b+_j>, <b+_j b_x(t)> and <n_x(t) n_j>; j is a site of cell 0.
    correlations: Complex
    density: Real  #: (spins, 16)


class Evolver:
    def __init__(self, sector: Sector, amplitudes: Any) -> None:
        self.sector, self._amplitudes = sector, amplitudes
        energies = sector.quadrature(amplitudes, sector.random_states(0), _BOUNDING_STEPS)
        found = energies[0][energies[1] > 1e-12]
        self._centre = float(found.max() + found.min()) / 2
        self._half_width = float(np.ptp(found)) / 2 * (1 + _MARGIN[0]) + _MARGIN[1]

    def _series(self, times: Complex) -> Complex:
        """The Chebyshev coefficients of exp(-i (H - centre) t), with the negligible ones set to zero."""
        x = self._half_width * times
        count = 2 ** int(np.log2(4 * np.abs(x).max() + 64) + 1)
        values = np.exp(-1j * np.outer(x, np.cos(2 * np.pi * np.arange(count) / count)))
        series = np.fft.fft(values, norm="forward")[:, : count // 2] * np.r_[1, np.full(count // 2 - 1, 2)]
        needed = np.logical_or.accumulate(np.abs(series[:, ::-1]) > _SMALLEST_COEFFICIENT, axis=1)[:, ::-1]
        return np.ascontiguousarray((series * needed)[:, : max(2, needed.sum(axis=1).max())])

    def _apply(self, series: Complex, work: Any, out: Any) -> None:
        call = run if self.sector.size >= _WORTH_THREADS else run_alone
        call(evolve, self.sector.hops, self._amplitudes, self._centre, self._half_width, series, work, out)

    def cooled(self, states: Any, T: float) -> tuple[Any, Real]:
        """The normalised states exp(-H / 2T) |state>, and the logarithms of their former squared norms."""
        if self.sector.size == 1:
            return states, np.full(STATES, -self.sector.hops.diagonal[0] / T)
        steps = int(self._half_width / (2 * T) / _COOLING_STEP) + 1
        series = self._series(np.array([-0.5j / T / steps]))
        work = empty_states(2, self.sector.size)
        logarithm = np.full(STATES, -self._centre / T)
        for _ in range(steps):
            work[0] = states
            self._apply(series, work, states[None])
            size = norms(states)
            states /= size.astype(np.float32)
            logarithm += 2 * np.log(size)
        return states, logarithm

    def trajectory(self, states: Any, step: float, count: int) -> Iterator[Any]:
        """Yield exp(-i H t) |states> at t = 0, step, ... The next step overwrites each array."""
        yield states
        times = step * np.arange(1, TIMES_AT_ONCE + 1)
        series = self._series(times + 0j) * np.exp(-1j * self._centre * times)[:, None]
        work = empty_states(2, self.sector.size)
        out = empty_states(TIMES_AT_ONCE, self.sector.size)
        for done in range(1, count, TIMES_AT_ONCE):
            wanted = series[: count - done]
            work[0] = states
            states = out[len(wanted) - 1]
            self._apply(
                np.ascontiguousarray(wanted[:, : max(2, np.count_nonzero(wanted.any(axis=0)))]),
                work,
                out[: len(wanted)],
            )
            yield from out[: len(wanted)]


def _overlaps(sector: Sector, remove: bool, bra: Any, ket: Any) -> Complex:
    """The overlaps (spins, 16) of ``bra`` and ``ket``, with the operator of each spin between them."""
    partial = np.zeros(
        (_OVERLAP_CHUNKS if sector.size >= _WORTH_THREADS else 1, sector.torus.spins, 2, STATES), np.float32
    )
    run(site_overlaps, sector.occupied, remove, bra, ket, partial)
    total = partial.sum(axis=0, dtype=float)
    return total[:, 0] + 1j * total[:, 1]


def _carried(states: Any, taken: Any, placed: Any) -> Any:
    """Move amplitudes to another sector. Adding or removing a magnon on one site keeps their order."""
    result = empty_states(placed.size)
    result[~placed] = 0.0
    result[placed] = states[taken]
    return result


@interruptible
def sample(task: SectorTask) -> SectorSums:
    torus = task.torus
    p = task.particles
    sites = task.torus.network.site_count
    amplitudes = as_states(torus.amplitudes(task.twists).T)
    evolvers = {
        count: Evolver(Sector(torus, count), amplitudes)
        for count in (p - 1, p, p + 1)
        if 0 <= count <= torus.spins
    }
    own = evolvers[p].sector
    found = []
    for draw in task.draws:
        thermal, logarithm = evolvers[p].cooled(own.trace_states(draw), task.T)
        correlations = np.zeros((3, sites, task.times, torus.spins, STATES), complex)
        for source, (greater, lesser, longitudinal) in enumerate(correlations.swapaxes(0, 1)):
            filled = {
                count: (evolver.sector.occupied == source).any(axis=1) for count, evolver in evolvers.items()
            }

            def path(count: int, taken: Any, placed: Any, start: Any = thermal) -> Iterator[Any]:
                return evolvers[count].trajectory(_carried(start, taken, placed), task.step, task.times)

            nothing = itertools.repeat(None)
            paths = zip(
                evolvers[p].trajectory(thermal, task.step, task.times),
                path(p + 1, ~filled[p], filled[p + 1]) if p < torus.spins else nothing,
                path(p - 1, filled[p], ~filled[p - 1]) if p else nothing,
                path(p, filled[p], filled[p]) if p else nothing,
                strict=False,
            )
            for time, (state, added, removed, marked) in enumerate(paths):
                report_step()
                if added is not None:
                    greater[time] = _overlaps(evolvers[p + 1].sector, True, state, added)
                if removed is not None:
                    lesser[time] = _overlaps(own, True, removed, state)
                    longitudinal[time] = _overlaps(own, False, state, marked)
        found.append((logarithm, correlations, _overlaps(own, False, thermal, thermal).real))
    logarithms, correlations, density = map(np.array, zip(*found, strict=True))
    weights = np.exp(logarithms - logarithms.max())
    sums = (np.einsum("dl,d...l->...l", weights, values) for values in (correlations, density))
    return SectorSums(float(logarithms.max() + np.log(own.size)), weights.sum(axis=0), *sums)
