"""The transitions of a large, cold molecule: from its lowest states, by the block Lanczos method.

A block holds the operators of all sites on one state, so each line has one amplitude for each site, and its
weight is positive for every probe (Golub and Underwood, in Mathematical Software III, 1977).
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hcbkernels import STATES, evolve

from ...base.arrays import Complex, Real
from ...base.blas import serial_blas
from ...base.threads import interruptible, run
from ...lattice.network import Network
from ...lattice.tori import Torus
from ..common.molecules import sector_states
from .blocks import Blocks, column_products
from .levels import DEGENERATE
from .sector import empty_states
from .traces import FEWER_STEPS, lowest_states

#: A sector up to this size is diagonalised.
_SMALL_SECTOR = 300
_FILTER_ROUNDS = 6
#: A state with a smaller probability starts no transition. At most ``MOST_STATES`` do.
_LEAST_CHANCE = 1e-3
MOST_STATES = 16
#: Of the largest squared norm in a block: a direction with less is round-off.
_NO_DIRECTION = 1e-6
#: The lines of one kind, which limits the steps.
_MOST_LINES = 6000
_MOST_LINES_OF_A_STATE = 1000
#: The rows that all steps of all states may take together, and the fewest steps.
_WORK = 1e8
_FEWEST_STEPS = 20
#: The change in the number of magnons, for <b(t) b+>, <b+ b(t)> and <n(t) n>.
KINDS = (1, -1, 0)


class Lines(NamedTuple):
    """Spectral lines of a molecule. The weight of a line is |amplitudes @ probe|^2."""

    energies: Real  #: (lines,)
    amplitudes: Complex  #: (lines, sites)


class Transitions(NamedTuple):
    best: list[Lines]  #: for each of the ``KINDS``
    rough: list[Lines]  #: from fewer steps
    dropped: float  #: the chance of the states that are left out or have not converged


class _State(NamedTuple):
    magnons: int
    energy: float  #: at h = 0
    residual: float
    vector: Any


class _Hamiltonian:
    """Applies the Hamiltonian of one sector to the columns of a matrix.

    If it is real, a batch of 16 complex states holds 32 real columns.
    """

    def __init__(self, network: Network, magnons: int) -> None:
        self.blocks = Blocks(Torus(network, 1, ()), magnons, np.zeros((1, 0)), is_split=False)
        self.dtype = np.complex64 if network.hoppings.imag.any() else np.float32
        self._amplitudes = self.blocks.amplitudes(np.zeros(STATES, int))

    def __call__(self, columns: Any) -> Any:
        rows = self.blocks.rows
        work = empty_states(2, rows)
        out = empty_states(1, rows)
        first_power = np.array([[0, 1]], complex)
        result = np.empty_like(columns)
        width = STATES if self.dtype is np.complex64 else 2 * STATES
        for start in range(0, columns.shape[1], width):
            own = columns[:, start : start + width]
            count = own.shape[1]
            work[0] = 0.0
            if self.dtype is np.complex64:
                work[0, :, 0, :count], work[0, :, 1, :count] = own.real, own.imag
            else:
                work[0].reshape(rows, -1)[:, :count] = own
            run(evolve, self.blocks.hops, self._amplitudes, 0.0, 1.0, first_power, work, out)
            result[:, start : start + width] = self.as_columns(out[0])[:, :count]
        return result

    def as_columns(self, states: Any) -> Any:
        return (
            states[:, 0] + 1j * states[:, 1]
            if self.dtype is np.complex64
            else states.reshape(len(states), -1)
        )


def _orthonormal(columns: Any, scale: float) -> tuple[Any, Any]:
    """The factors Q and R of the columns, without directions that are round-off on this squared ``scale``."""
    squares, directions = np.linalg.eigh(column_products(columns, columns))
    is_kept = squares > _NO_DIRECTION * scale
    norms, directions = np.sqrt(squares[is_kept]), directions[:, is_kept]
    return columns @ (directions / norms).astype(columns.dtype), (directions * norms).conj().T


def _lowest_of(network: Network, magnons: int) -> Iterator[_State]:
    """Yield the lowest states of a sector, by the Rayleigh-Ritz method."""
    hamiltonian = _Hamiltonian(network, magnons)
    rows = hamiltonian.blocks.rows
    zero = 0.0
    if rows <= _SMALL_SECTOR:
        basis = np.eye(rows, dtype=hamiltonian.dtype)
    else:
        zero, ((_, states),) = lowest_states(hamiltonian.blocks, 1, _FILTER_ROUNDS)
        basis = _orthonormal(hamiltonian.as_columns(states), 1e3)[0]
        basis = _orthonormal(basis, 1.0)[0]
    applied = hamiltonian(basis)
    energies, combinations = np.linalg.eigh(column_products(basis, applied))
    for energy, combination in zip(energies[:MOST_STATES], combinations.T.astype(basis.dtype), strict=False):
        vector = basis @ combination
        residual = np.linalg.norm(applied @ combination - float(energy) * vector)
        yield _State(magnons, zero + float(energy), float(residual), vector)


def _is_filled(spins: int, magnons: int, site: int) -> Any:
    return sector_states(spins, magnons) >> site & 1 == 1


def _excited(state: _State, change: int, means: Real) -> Any:
    """The state after b+, b or n - <n> has acted on each site, with the shape (rows, sites)."""
    spins = means.size
    magnons = state.magnons + change
    columns = np.zeros((math.comb(spins, magnons), spins), state.vector.dtype)
    for site, mean in enumerate(means):
        before = _is_filled(spins, state.magnons, site)
        if change:  # adding or removing a magnon on one site keeps the order of the states
            after = _is_filled(spins, magnons, site)
            columns[after == (change > 0), site] = state.vector[before != (change > 0)]
        else:
            columns[:, site] = (before - np.float32(mean)) * state.vector
    return columns


def _block_lanczos(hamiltonian: _Hamiltonian, start: Any, steps: int) -> list[tuple[Real, Complex]]:
    """The levels (n,) and their overlaps (n, columns) with the start, from all steps and from fewer steps."""
    from scipy.linalg import block_diag

    steps = min(steps, 2 * len(start) // start.shape[1] + 2)  # twice what would exhaust a small sector
    block, first = _orthonormal(start, 1.0)
    del start
    earlier = block[:, :0]
    diagonal: list[Any] = []
    below = [np.zeros((block.shape[1], 0))]
    while len(diagonal) < steps and block.shape[1]:
        applied = hamiltonian(block)
        applied -= earlier @ below[-1].conj().T.astype(block.dtype)
        diagonal.append(column_products(block, applied))
        applied -= block @ diagonal[-1].astype(block.dtype)
        earlier = block
        block, coupling = _orthonormal(applied, 1.0)
        below.append(coupling)
    if not diagonal:
        return [(np.zeros(0), first)] * 2
    matrix = block_diag(*diagonal)
    ends = np.cumsum([0, *map(len, diagonal)])
    for step in range(1, len(diagonal)):
        matrix[ends[step] : ends[step + 1], ends[step - 1] : ends[step]] = below[step]
    found = []
    is_spent = not block.shape[1]
    for size in (ends[-1], ends[-1] if is_spent else ends[round(FEWER_STEPS * len(diagonal))]):
        levels, vectors = np.linalg.eigh(matrix[:size, :size])
        found.append((levels, vectors[: len(first)].conj().T @ first))
    return found


@interruptible
def find_transitions(network: Network, T: float, h: float, log_sums: Real, width: float) -> Transitions:
    """The lines of a molecule at T > 0 and h >= 0.

    ``log_sums`` holds ln Z for each number of magnons. ``width`` is that of a line, in the unit of T and h.
    """
    with serial_blas():
        log_total = np.logaddexp.reduce(log_sums)
        likely = np.flatnonzero(log_sums - log_total > np.log(_LEAST_CHANCE)).tolist()
        states = [state for magnons in likely for state in _lowest_of(network, magnons)]
        # The chances within a sector come from these levels, which round-off must not split.
        exponents = np.empty(len(states))
        for magnons in likely:
            own = np.array([state.magnons == magnons for state in states])
            energies = np.array([state.energy for state in states])[own]
            above = (energies - energies[0]) * (energies - energies[0] > DEGENERATE)
            known = np.logaddexp.reduce(-above / T)
            # What the sector's sum has beyond them is left out, unless it is within the error of a level.
            missing = log_sums[magnons] + (energies[0] + h * magnons) / T - known - DEGENERATE / T
            exponents[own] = log_sums[magnons] - log_total - above / T - known - max(missing, 0.0)
        kept = [one for one in np.argsort(-exponents)[:MOST_STATES] if exponents[one] > np.log(_LEAST_CHANCE)]
        states = [states[index] for index in kept]
        chances = np.exp(exponents[kept])
        unconverged = np.minimum(np.array([state.residual for state in states]) / width, 1.0)
        dropped = max(1 - chances @ (1 - unconverged), 0.0)
        best, rough = _from_states(network, states, chances / chances.sum(), h)
        return Transitions(best, rough, float(dropped))


def _from_states(network: Network, states: list[_State], chances: Real, h: float) -> list[list[Lines]]:
    """The lines out of these thermal states, from all Lanczos steps and from fewer steps."""
    spins = network.site_count
    densities = [
        [
            np.linalg.norm(one.vector[_is_filled(spins, one.magnons, site)].astype(complex)) ** 2
            for site in range(spins)
        ]
        for one in states
    ]
    means = chances @ densities
    rows = sum(state.vector.size for state in states) * len(KINDS)
    most_lines = min(_MOST_LINES / len(states), _MOST_LINES_OF_A_STATE)
    steps = max(_FEWEST_STEPS, int(min(_WORK / rows, most_lines / spins)))
    nothing = Lines(np.zeros(1), np.zeros((1, spins), complex))
    found = {(quality, change): [nothing] for quality in range(2) for change in KINDS}
    targets = sorted({state.magnons + change for state in states for change in KINDS} & set(range(spins + 1)))
    for magnons in targets:
        hamiltonian = _Hamiltonian(network, magnons)
        for (state, chance), change in itertools.product(zip(states, chances, strict=True), KINDS):
            if state.magnons + change != magnons:
                continue
            both = _block_lanczos(hamiltonian, _excited(state, change, means), steps)
            for quality, (levels, overlaps) in enumerate(both):
                energies, amplitudes = levels - state.energy + change * h, np.sqrt(chance) * overlaps
                # A removal is listed as the creation that undoes it.
                lines = Lines(-energies, amplitudes.conj()) if change < 0 else Lines(energies, amplitudes)
                found[quality, change].append(lines)
    return [
        [Lines(*map(np.concatenate, zip(*found[quality, change], strict=True))) for change in KINDS]
        for quality in range(2)
    ]
