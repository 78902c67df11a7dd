"""One independent run at one temperature, and means with their errors from several."""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcbkernels import MEASURED, REPLICAS

from ...base.arrays import Real, Shape
from ...base.threads import interruptible
from ...lattice.network import Network
from .ising import annealed_start, is_ising_like
from .updates import DirectedLoops, LoopClusters

#: The columns of ``Bins.means``.
SIGN, MAGNONS, MAGNONS_SQUARED, ENERGY, ENERGY_SQUARED = range(5)
WINDINGS = slice(ENERGY_SQUARED + 1, MEASURED)
ON_SITES = slice(MEASURED, None)

#: The squared Fourier component of Sz above which it counts as ordered; 1/4 is the most.
ORDERED_ALONG_Z = 0.04
#: The bins of a run. With this number, a standard error is itself known to 13 %.
BINS = 32
_THERMALISATION_FRACTION = 0.1
_MIN_THERMALISATION_SWEEPS = 256
#: The loop algorithm forgets its start within a few sweeps.
_MIN_CLUSTER_THERMALISATION_SWEEPS = 48
#: The time of a vertex with the further loops of interleaved replicas, over that without.
_INTERLEAVED_COST = 1.4
#: Bins that are more alike than this say nothing about their error.
_MOST_CORRELATED = 0.95
#: A combination of control variates that varies less than this, relative to the others, is round-off.
_INDEPENDENT_CONTROLS = 1e-6
#: The energy's slope with a control variate is of order 1. A larger one comes from a few rare events.
_STEEPEST_CONTROL = 3.0


class Update(Enum):
    DIRECTED_LOOPS = auto()
    #: The same on several replicas at once, with more loops in a sweep.
    INTERLEAVED_LOOPS = auto()
    #: The loop algorithm, for weak fields.
    CLUSTERS = auto()


class Simulation(NamedTuple):
    network: Network
    shape: Shape
    h: float
    beta: float
    sweeps: int
    seed: tuple[int, ...]
    measures_loops: bool = False  #: for the transverse susceptibility, by one chain of directed loops
    update: Update = Update.DIRECTED_LOOPS

    @property
    def spins(self) -> int:
        return math.prod(self.shape) * self.network.site_count


def sweeps_with_warm_up(sweeps: int, update: Update = Update.DIRECTED_LOOPS) -> int:
    fewest = _MIN_CLUSTER_THERMALISATION_SWEEPS if update is Update.CLUSTERS else _MIN_THERMALISATION_SWEEPS
    return sweeps + max(fewest, int(_THERMALISATION_FRACTION * sweeps))


class Bins(NamedTuple):
    means: Real  #: (BINS, columns) over the sweeps of each bin, with the sign
    sweeps: int  #: in all bins
    work: float  #: for each sweep: vertices and spins
    order_along_z: float  #: the largest squared Fourier component of Sz, per spin
    susceptibilities: Real  #: (BINS,) of b+ at the ordering vector, if they were asked for


@lru_cache(maxsize=4096)
@interruptible
def simulate(task: Simulation) -> Bins:
    """Run one Markov chain. The result depends on nothing but the task, which includes the seed."""
    problem = task.network, task.shape, task.h, task.beta, np.random.default_rng(task.seed)
    chain: LoopClusters | DirectedLoops
    if task.update is Update.CLUSTERS:
        chain = LoopClusters(*problem)
    else:
        chain = DirectedLoops(*problem, annealed_start(*problem) if is_ising_like(task.network) else None)
    chain.thermalise(sweeps_with_warm_up(task.sweeps, task.update) - task.sweeps)
    sweeps = -(-task.sweeps // BINS)
    cost = 1.0
    if task.update is Update.INTERLEAVED_LOOPS and isinstance(chain, DirectedLoops):
        chain.replicate()
        sweeps += -sweeps % REPLICAS
        cost = _INTERLEAVED_COST
    sums = np.zeros((BINS, MEASURED + task.network.site_count))
    snapshots = np.empty((BINS, task.spins))
    work = 0
    susceptibilities = []
    for own, snapshot in zip(sums, snapshots, strict=True):
        work += chain.measure(sweeps, own)
        if task.measures_loops and isinstance(chain, DirectedLoops):
            susceptibilities.append(chain.transverse_susceptibility(sweeps))
        snapshot[:] = chain.magnons
    if isinstance(chain, LoopClusters) and chain.balances:
        _subtract_known_noise(sums, np.array(chain.balances), sweeps)
    return Bins(
        sums / sweeps,
        sweeps * BINS,
        cost * work / (sweeps * BINS) + task.spins,
        _order_along_z(task, snapshots),
        np.array(susceptibilities),
    )


def _subtract_known_noise(sums: Real, balances: Real, sweeps: int) -> None:
    """Take from each bin's energy the part that its control variates predict, since their mean is zero.

    The regression for each bin is fitted to the other bins. It therefore neither shifts the mean nor
    understates the scatter.
    """
    energies = sums[:, ENERGY].copy()
    controls = np.c_[balances[:, :-1], energies - balances[:, -1]]
    others = np.nonzero(~np.eye(BINS, dtype=bool))[1].reshape(BINS, -1)
    centred = controls[others] - controls[others].mean(axis=1, keepdims=True)
    slopes = np.einsum("bco,bo->bc", np.linalg.pinv(centred, _INDEPENDENT_CONTROLS), energies[others])
    noise = (np.clip(slopes, -_STEEPEST_CONTROL, _STEEPEST_CONTROL) * controls).sum(axis=1)
    sums[:, ENERGY] -= noise
    # This leaves the variance of the energy as it was.
    sums[:, ENERGY_SQUARED] -= noise * (energies + sums[:, ENERGY]).mean() / sweeps


def _order_along_z(task: Simulation, snapshots: Real) -> float:
    """The largest squared Fourier component of Sz. The uniform moment that a field induces does not count."""
    spins = snapshots.reshape(BINS, *task.shape, -1) - 0.5
    waves = np.fft.fftn(spins, axes=range(1, spins.ndim - 1), norm="forward").reshape(
        BINS, -1, spins.shape[-1]
    )
    if task.h:
        waves[:, 0] -= waves[:, 0].mean(axis=0)
    return float((np.abs(waves) ** 2).mean(axis=(0, 2)).max())


def jackknife(runs: Sequence[Bins], function: Callable[[Real], Real]) -> tuple[Real, Real]:
    """The value of a ``function`` of the means, and its variance including autocorrelation.

    The function takes (..., columns) to (..., n). Bins that are shorter than the slowest change are
    correlated with their neighbours. That widens the error, and so does any difference between the runs.
    """
    means = np.array([run.means for run in runs])
    shares = np.array([run.sweeps for run in runs], float)[:, None, None]
    shares /= BINS * shares.sum()
    total = (shares * means).sum(axis=(0, 1))
    value = function(total)
    shifts = (function((total - shares * means) / (1 - shares)) - value) * (1 - shares)
    variance = (shifts**2).sum(axis=(0, 1)) + 1e-300
    correlation = (shifts[:, 1:] * shifts[:, :-1]).sum(axis=(0, 1)) / variance
    # Independent bins show a small correlation by chance.
    correlation = np.clip(correlation - 0.5 / np.sqrt(means.shape[0] * BINS), 0.0, _MOST_CORRELATED)
    return value, variance * (1 + correlation) / (1 - correlation)
