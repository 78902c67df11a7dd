"""The two Markov chains: directed loops for any model, and the loop algorithm for weak fields."""

import math

import numpy as np

from hcbkernels import (
    BALANCES,
    EMPTY,
    REPLICAS,
    Configuration,
    VertexModel,
    WorldLines,
    cluster_sweeps,
    loop_susceptibility,
    sse_replica_sweeps,
)

from ...base.arrays import Index, Real, Shape
from ...base.interrupts import report_step
from ...lattice.gauge import is_unfrustrated
from ...lattice.network import Network
from .breakups import breakups
from .vertices import vertex_model

#: Thermalisation has this many stages. The first half of them anneals.
_STAGES = 16
#: The inverse temperature of the first stage, over the final one.
_FIRST_BETA = 0.4
#: The directed loops of a sweep pass each vertex about this often.
_PASSES = 1.5
#: Interleaved replicas get this many times the loops.
_MORE_LOOPS = 3
#: The length of the operator string over its number of vertices.
_ROOM = 1.2
#: Its further length, in standard deviations of that number.
_SPARE_DEVIATIONS = 8.0
#: One call of a kernel takes about a tenth of a second, so that Ctrl-C is heard.
_VERTICES_IN_A_CALL = 2_000_000
_NO_SUMS = np.empty(0)


def _first_magnons(model: VertexModel, generator: np.random.Generator, start: Index | None) -> Index:
    magnons = generator.integers(0, 2, len(model.neighbours)) if start is None else start
    return magnons.astype(np.uint8)


class DirectedLoops:
    """The stochastic series expansion of Syljuasen and Sandvik. Without a ``start`` it anneals."""

    def __init__(
        self,
        network: Network,
        shape: Shape,
        h: float,
        beta: float,
        generator: np.random.Generator,
        start: Index | None = None,
    ) -> None:
        self._network = network
        self._shape = shape
        self._beta = beta
        self._generator = generator
        self._model = vertex_model(network, shape, h)
        self._has_sign = not is_unfrustrated(network, shape, network.hoppings)
        self._loops = 1
        self._first_beta = _FIRST_BETA if start is None else 1.0
        self._states = Configuration(
            _first_magnons(self._model, generator, start)[None],
            np.zeros((1, 0), np.uint16),
            np.zeros((1, 0), np.uint32),
            generator.integers(0, 2**64, 1, np.uint64),
        )

    @property
    def magnons(self) -> Index:
        return self._states.magnons[0]

    def thermalise(self, sweeps: int) -> None:
        betas = self._beta * np.minimum(np.linspace(self._first_beta, 2 - self._first_beta, _STAGES), 1.0)
        heaviest = self._model.weights.reshape(-1, 16).max(axis=1) + np.abs(self._network.hoppings)
        self._make_room(self._beta * math.prod(self._shape) * heaviest.sum())
        sweeps //= _STAGES
        all_loops = all_passes = 0.0
        for stage, beta in enumerate(betas):
            vertices, passed = self._advance(beta, sweeps, _NO_SUMS)
            # A few loops are very long, so their mean length is taken over all stages at the final T.
            if stage <= _STAGES // 2:
                all_loops = all_passes = 0.0
            all_loops += self._loops
            all_passes += max(passed, 1) / max(vertices, 1)
            wanted = _PASSES * all_loops / all_passes + 0.5
            self._loops = int(np.clip(wanted, 1, min(8 * self._loops, vertices / sweeps + 1)))
        self._make_room(vertices / sweeps)

    def replicate(self) -> None:
        """Make copies of the state, which soon diverge. Their loops are cheaper, so a sweep has more."""
        magnons, codes, bonds = (np.repeat(own, REPLICAS, axis=0) for own in self._states[:-1])
        self._states = Configuration(magnons, codes, bonds, self._states.random)
        self._loops *= _MORE_LOOPS

    def measure(self, sweeps: int, sums: Real) -> int:
        """Add the measurements of these sweeps to ``sums``, and return the total of their vertices."""
        replicas, slots = self._states.codes.shape
        vertices, _ = self._advance(self._beta, sweeps // replicas, sums)
        if vertices > sweeps * slots / (1 + (_ROOM - 1) / 2):  # it was not yet in equilibrium
            self._make_room(vertices / sweeps)
        return vertices

    def transverse_susceptibility(self, sweeps: int) -> float:
        magnons, codes, bonds, random = self._states
        state = Configuration(magnons[0], codes[0], bonds[0], random)
        return float(loop_susceptibility(self._model, state, self._beta, sweeps * self._loops))

    def _advance(self, beta: float, sweeps: int, sums: Real) -> tuple[int, int]:
        """Advance each replica by this many sweeps.

        Return the total vertices, and how many the loops passed.
        """
        states = self._states
        at_once = max(1, _VERTICES_IN_A_CALL // (states.codes.size + states.magnons.size))
        totals = np.zeros(2, np.int64)
        for done in range(0, sweeps, at_once):
            report_step()
            count = min(at_once, sweeps - done)
            totals += sse_replica_sweeps(self._model, states, beta, count, self._loops, self._has_sign, sums)
        return int(totals[0]), int(totals[1])

    def _make_room(self, vertices: float) -> None:
        """Spread the same vertices, in the same order, over strings that can hold this many."""
        states = self._states
        is_vertex = states.codes != EMPTY
        vertices = max(vertices, is_vertex.sum(axis=1).max())
        shape = len(is_vertex), int(_ROOM * vertices + _SPARE_DEVIATIONS * (vertices**0.5 + 2))
        codes, bonds = np.full(shape, EMPTY, np.uint16), np.zeros(shape, np.uint32)
        for replica, present in enumerate(is_vertex):
            places = np.sort(self._generator.choice(shape[1], present.sum(), replace=False))
            codes[replica, places] = states.codes[replica, present]
            bonds[replica, places] = states.bonds[replica, present]
        self._states = states._replace(codes=codes, bonds=bonds)


class LoopClusters:
    """The loop algorithm. It flips whole domains, and so needs no annealing."""

    def __init__(
        self,
        network: Network,
        shape: Shape,
        h: float,
        beta: float,
        generator: np.random.Generator,
        start: Index | None = None,
    ) -> None:
        self._beta = beta
        self._model = vertex_model(network, shape, h)
        self._breakups = breakups(network, shape)
        self._has_balances = h == 0 and not self._breakups.weights[:, -1].any()
        #: The control variates of ``cluster_sweeps`` for each call of ``measure``, if the model has them.
        self.balances: list[Real] = []
        self.magnons = _first_magnons(self._model, generator, start)
        room = int(2 * beta * self._breakups.rate) + 64
        seed = generator.integers(0, 2**64, 1, np.uint64)
        self._lines = WorldLines(
            self.magnons, np.zeros(room), np.zeros(room, np.uint32), np.zeros(1, int), seed
        )

    def thermalise(self, sweeps: int) -> None:
        self.measure(sweeps, _NO_SUMS)

    def measure(self, sweeps: int, sums: Real) -> int:
        """Add the measurements of these sweeps to ``sums``, and return the total of their vertices."""
        balances = _NO_SUMS
        if sums.size and self._has_balances:
            balances = np.zeros(BALANCES)
            self.balances.append(balances)
        total = 0
        while sweeps:
            report_step()
            lines = self._lines
            asked = min(sweeps, max(1, 2 * _VERTICES_IN_A_CALL // (lines.times.size + self.magnons.size)))
            done, vertices = cluster_sweeps(
                self._model, self._breakups, lines, self._beta, asked, sums, balances
            )
            if done < asked:
                self._lines = lines._replace(times=np.tile(lines.times, 2), bonds=np.tile(lines.bonds, 2))
            sweeps -= done
            total += vertices
        return total
