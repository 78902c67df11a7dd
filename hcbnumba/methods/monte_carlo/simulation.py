"""One independent run at one temperature, and means with their errors from several."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcbkernels import EMPTY, MEASURED, Configuration, VertexModel, loop_susceptibility, sse_sweeps

from ...base.arrays import Index, Real, Shape
from ...base.interrupts import report_step
from ...base.threads import interruptible
from ...lattice.network import Network
from .vertices import vertex_model

#: The columns of ``Bins.means``.
SIGN, MAGNONS, MAGNONS_SQUARED, ENERGY, ENERGY_SQUARED = range(5)
WINDINGS, ON_SITES = slice(ENERGY_SQUARED + 1, MEASURED), slice(MEASURED, None)

#: The squared Fourier component of Sz above which it counts as ordered; 1/4 is the most.
ORDERED_ALONG_Z = 0.04
#: With so many, an error is itself known to 13 %.
BINS = 32
#: Before measuring: this share of the sweeps, and at least so many, in so many stages. The first half of them
#: cools.
_WARM_UP_SHARE, _FEWEST_WARM_UP, _STAGES = 0.1, 256, 16
#: The loops of a sweep pass each vertex about this often.
_PASSES = 1.5
#: Slots over vertices; and beyond that, in standard deviations of their number.
_ROOM, _SPARE_DEVIATIONS = 1.2, 8.0
#: The cells along an axis of a small lattice whose copies fill a large one.
_TILES = (6, 4, 3, 2)
#: Bins that are more alike than this say nothing about their error.
_MOST_CORRELATED = 0.95
#: About a tenth of a second.
_SLOTS_IN_A_CALL = 2_000_000


class Simulation(NamedTuple):
    network: Network
    shape: Shape
    h: float
    beta: float
    sweeps: int
    seed: tuple[int, ...]
    measures_loops: bool = False

    @property
    def spins(self) -> int:
        return math.prod(self.shape) * self.network.site_count


def sweeps_with_warm_up(sweeps: int) -> int:
    return sweeps + max(_FEWEST_WARM_UP, int(_WARM_UP_SHARE * sweeps))


class Bins(NamedTuple):
    means: Real  #: (BINS, columns) over the sweeps of each bin, with the sign
    sweeps: int  #: in all bins
    work: float  #: for each sweep: vertices and spins
    order_along_z: float  #: the largest squared Fourier component of Sz, per spin
    susceptibilities: Real  #: (BINS,) of b+ at the ordering vector, if they were asked for


def _sweep(
    model: VertexModel, state: Configuration, beta: float, sweeps: int, loops: int, sums: Real
) -> Index:
    """``sse_sweeps``, in calls that are short enough to be interrupted."""
    at_once = max(1, _SLOTS_IN_A_CALL // (state.codes.size + state.magnons.size))
    totals = np.zeros(2, np.int64)
    for done in range(0, sweeps, at_once):
        report_step()
        totals += sse_sweeps(model, state, beta, min(at_once, sweeps - done), loops, sums)
    return totals


def _equilibrated(task: Simulation, generator: np.random.Generator) -> tuple[Configuration, int]:
    """With the loops that a sweep should have."""
    model = vertex_model(task.network, task.shape, task.h)
    weights = model.weights.reshape(-1, 16)
    most = task.beta * math.prod(task.shape) * (weights.max(axis=1) + np.abs(task.network.hoppings)).sum()
    magnons = generator.integers(0, 2, task.spins, np.uint8)
    # Cooling slowly leaves fewer walls between domains than a quench.
    shares = np.minimum(np.linspace(0.4, 1.6, _STAGES), 1.0)
    tile = tuple(next((part for part in _TILES if length % part == 0), length) for length in task.shape)
    if (
        tile != task.shape
        and (np.abs(task.network.interactions) > 1.001 * task.network.hopping_strengths).any()
    ):
        # But walls across a large lattice that orders along z never heal. Copies of a small one have none.
        small = _equilibrated(task._replace(shape=tile, sweeps=0), generator)[0].magnons.reshape(*tile, -1)
        magnons = np.tile(small, (*np.floor_divide(task.shape, tile), 1)).ravel()
        shares = np.ones(_STAGES)
    empty = np.zeros(0, np.uint16), np.zeros(0, np.uint32)
    state = _with_room(
        Configuration(magnons, *empty, generator.integers(0, 2**64, 1, np.uint64)), most, generator
    )
    loops = 1
    sweeps = (sweeps_with_warm_up(task.sweeps) - task.sweeps) // _STAGES
    for share in shares:
        vertices, passed = _sweep(model, state, share * task.beta, sweeps, loops, np.empty(0))
        wanted = _PASSES * loops * vertices / max(passed, 1) + 0.5
        loops = int(np.clip(wanted, 1, min(8 * loops, vertices / sweeps + 1)))
    return _with_room(state, vertices / sweeps, generator), loops


@lru_cache(maxsize=4096)
@interruptible
def simulate(task: Simulation) -> Bins:
    """It depends on nothing but the task."""
    model = vertex_model(task.network, task.shape, task.h)
    generator = np.random.default_rng(task.seed)
    state, loops = _equilibrated(task, generator)
    sweeps = -(-task.sweeps // BINS)
    sums = np.zeros((BINS, MEASURED + model.sites))
    snapshots = np.empty((BINS, task.spins))
    work = 0
    susceptibilities = []
    for own, snapshot in zip(sums, snapshots, strict=True):
        vertices, _ = _sweep(model, state, task.beta, sweeps, loops, own)
        if task.measures_loops:
            susceptibilities.append(loop_susceptibility(model, state, task.beta, sweeps * loops))
        if vertices > sweeps * state.codes.size / (1 + (_ROOM - 1) / 2):  # it was not yet in equilibrium
            state = _with_room(state, vertices / sweeps, generator)
        snapshot[:] = state.magnons
        work += vertices
    return Bins(
        sums / sweeps,
        sweeps * BINS,
        work / (sweeps * BINS) + task.spins,
        _order_along_z(task, snapshots),
        np.array(susceptibilities),
    )


def _with_room(state: Configuration, vertices: float, generator: np.random.Generator) -> Configuration:
    """The same vertices in the same order, spread over as many slots as so many need."""
    present = state.codes != EMPTY
    vertices = max(vertices, present.sum())
    slots = int(_ROOM * vertices + _SPARE_DEVIATIONS * (vertices**0.5 + 2))
    places = np.sort(generator.choice(slots, present.sum(), replace=False))
    codes, bonds = np.full(slots, EMPTY, np.uint16), np.zeros(slots, np.uint32)
    codes[places], bonds[places] = state.codes[present], state.bonds[present]
    return state._replace(codes=codes, bonds=bonds)


def _order_along_z(task: Simulation, snapshots: Real) -> float:
    """A field makes a uniform pattern, which is no order."""
    spins = snapshots.reshape(BINS, *task.shape, -1) - 0.5
    waves = np.fft.fftn(spins, axes=range(1, spins.ndim - 1), norm="forward").reshape(
        BINS, -1, spins.shape[-1]
    )
    if task.h:
        waves[:, 0] -= waves[:, 0].mean(axis=0)
    return float((np.abs(waves) ** 2).mean(axis=(0, 2)).max())


def jackknife(runs: Sequence[Bins], function: Callable[[Real], Real]) -> tuple[Real, Real]:
    """A ``function`` of means (..., columns) to (..., n), and its variance (n,), with autocorrelation.

    Bins that are too short for the slowest change follow each other. That widens the error, as does any
    difference between the runs.
    """
    means = np.array([run.means for run in runs])
    shares = np.array([run.sweeps for run in runs], float)[:, None, None]
    shares /= BINS * shares.sum()
    total = (shares * means).sum(axis=(0, 1))
    value = function(total)
    shifts = (function((total - shares * means) / (1 - shares)) - value) * (1 - shares)
    variance = (shifts**2).sum(axis=(0, 1)) + 1e-300
    correlation = (shifts[:, 1:] * shifts[:, :-1]).sum(axis=(0, 1)) / variance
    # So much of it is chance.
    correlation = np.clip(correlation - 0.5 / np.sqrt(means.shape[0] * BINS), 0.0, _MOST_CORRELATED)
    return value, variance * (1 + correlation) / (1 - correlation)
