"""Traces over a sector that is too large to diagonalise: the finite-temperature Lanczos method.

It follows Jaklic and Prelovsek, Phys. Rev. B 49, 5065 (1994). When cold, few levels count, and random
weights would make them noisy. The trace over the lowest levels is then taken exactly, and the random states
are kept orthogonal to them, as in Morita and Tohyama, Phys. Rev. Research 2, 013205 (2020). The sum has no
bias, however well those levels have converged.
"""

from typing import Any, NamedTuple

import numpy as np

from hcbkernels import STATES, evolve

from ...base.arrays import Index, Real
from ...base.threads import run
from .blocks import Blocks, add_combinations, overlaps
from .sector import empty_states, gauss_rule, tridiagonal_form

#: Lanczos steps that find the ends of each block's spectrum.
_SCOUTING_STEPS = 30
#: The spectrum is taken to reach beyond the highest level that was seen, by this fraction of its width.
_MARGIN = 0.03
#: Of the 16 states that seek the lowest levels, a block gets at least this many, for its degeneracies.
_STATES_PER_BLOCK = 4
#: A twist lifts most of those.
_STATES_PER_TWISTED_BLOCK = 2
_FILTER_ROUNDS = 3
#: One round amplifies the lowest level by this factor. Single precision then still holds the others.
_FILTER_GAIN = 1e3
#: The filter passes at least this fraction of the spectrum's width, which limits its degree.
_NARROWEST_PASS = 0.02
#: A node with less weight is round-off, and may lie anywhere.
_NO_WEIGHT = 1e-12
#: The draws of the states that scout and filter, which must differ from those that sample.
_FIRST_OTHER_DRAW = 1000
#: The share of the Lanczos steps with which a result is repeated, to see whether it has converged.
FEWER_STEPS = 0.7
#: The groups of random states, of which the jackknife leaves out one at a time.
GROUPS = 4


class Sampling(NamedTuple):
    """The effort for one sector. A batch is 16 states."""

    random_batches: int
    steps: int
    lowest_batches: int = 0


class _Batch(NamedTuple):
    """The Lanczos quadrature of 16 states l.

    The sum over i of weights[l, 0, i] f(energies[l, i]) is <l| f(H) |l>. The further rows of ``weights`` also
    include an operator.
    """

    blocks: Index  #: (16,)
    energies: Real  #: (16, steps)
    weights: Real  #: (16, 1 + operators, steps)


class Trace:
    """Samples the traces over one sector, of the identity and of the operators (n, sites of a cell)."""

    def __init__(self, blocks: Blocks, on_sites: Real, sampling: Sampling) -> None:
        self._blocks = blocks
        self._is_cold = sampling.lowest_batches > 0
        self._zero, lowest = lowest_states(blocks, sampling.lowest_batches) if self._is_cold else (0.0, [])
        operators = blocks.operators(on_sites)
        work = empty_states(2, blocks.rows)
        self._exact = [
            _lanczos(blocks, own, states, sampling.steps, work, operators) for own, states in lowest
        ]
        self._random = []
        for draw, own in enumerate(_in_batches(np.arange(blocks.count), sampling.random_batches)):
            states = blocks.random_states(own, draw)
            _project_out(own, states, lowest)
            self._random.append(_lanczos(blocks, own, states, sampling.steps, work, operators))
            del states  # or two batches would be in memory at once

    def levels(self, with_replicas: bool = False) -> list[tuple[Real, Real]]:
        """For each twist: energies (n,), and weights (1 + operators, n) that sum to the traces.

        ``with_replicas`` needs a single twist. Its result is followed by one from fewer Lanczos steps, and
        then by one for each of the ``GROUPS`` that leaves this group out.
        """
        whole = self._batches(1.0)
        if not with_replicas:
            return [self._joined(*whole, twist) for twist in range(self._blocks.twist.max() + 1)]
        without = [self._joined(*whole, 0, group) for group in range(GROUPS)]
        return [self._joined(*whole, 0), self._joined(*self._batches(FEWER_STEPS), 0), *without]

    def _batches(self, share: float) -> tuple[list[_Batch], list[_Batch]]:
        exact, random = ([_batch(*one, share) for one in kind] for kind in (self._exact, self._random))
        return exact, random

    def _joined(
        self, exact: list[_Batch], random: list[_Batch], twist: int, left_out: int | None = None
    ) -> tuple[Real, Real]:
        blocks = self._blocks
        sampled = np.concatenate([batch.blocks for batch in random])
        earlier_of_block = np.tril(sampled[:, None] == sampled, -1).sum(axis=1)
        is_used = earlier_of_block % GROUPS != left_out
        shares = is_used * (blocks.sizes / np.bincount(sampled, is_used))[sampled]
        own, energies, weights = map(np.concatenate, zip(*exact, *random, strict=True))
        if self._is_cold:
            weights = weights * (weights[:, :1] > _NO_WEIGHT)
        factors = np.r_[np.ones(own.size - sampled.size), shares] * blocks.copies[own]
        kept = (blocks.twist[own] == twist) & (factors > 0)
        weights = (weights * factors[:, None, None])[kept].swapaxes(0, 1)
        return self._zero + energies[kept].ravel(), weights.reshape(len(weights), -1)


def lowest_states(
    blocks: Blocks, batches: int, rounds: int = _FILTER_ROUNDS
) -> tuple[float, list[tuple[Index, Any]]]:
    """Orthonormal states near the lowest levels, by subspace iteration with a Chebyshev filter.

    The first result is the energy from which ``blocks`` now counts. The second holds each batch of states
    with its blocks.
    """
    work = empty_states(2, blocks.rows)
    scouts = _in_batches(np.arange(blocks.count), -(-blocks.count // STATES))
    found = [
        _batch(*_lanczos(blocks, own, blocks.random_states(own, draw), _SCOUTING_STEPS, work))
        for draw, own in enumerate(scouts, _FIRST_OTHER_DRAW)
    ]
    scouted, energies, weights = map(np.concatenate, zip(*found, strict=True))
    is_seen = weights[:, 0] > _NO_WEIGHT
    bottoms = np.full(blocks.count, np.inf)
    np.minimum.at(bottoms, scouted, np.where(is_seen, energies, np.inf).min(axis=1))
    bottom = bottoms.min()
    width = max(energies[is_seen].max() - bottom, _MARGIN) * (1 + _MARGIN)
    # Each twist has its own lowest levels, and as many blocks as the others.
    ranked = np.lexsort((bottoms, blocks.twist)).reshape(blocks.twist.max() + 1, -1)
    each = _STATES_PER_TWISTED_BLOCK if len(ranked) > 1 else _STATES_PER_BLOCK
    chosen = ranked.T.ravel()[: batches * STATES // each]

    # The filter ends where the chosen blocks have twice the levels that are sought.
    is_chosen = np.isin(scouted, chosen)
    levels = weights[:, 0] * (blocks.sizes / np.bincount(scouted))[scouted, None]
    order = np.argsort(energies[is_chosen], axis=None)
    counted = np.cumsum(levels[is_chosen].ravel()[order])
    passed = np.interp(2 * batches * STATES, counted, energies[is_chosen].ravel()[order]) - bottom
    passed = np.clip(passed, _NARROWEST_PASS * width, width / 2)
    half_width = (width - passed) / 2
    centre = passed + half_width
    degree = int(np.arccosh(_FILTER_GAIN) / np.arccosh(1 + passed / half_width))
    polynomial = np.eye(1, degree + 1, degree, dtype=complex)

    # Counted from the bottom, the lowest levels lose fewer digits in single precision.
    blocks.hops.diagonal[:] -= bottom
    lowest: list[tuple[Index, Any]] = []
    for draw, own in enumerate(_in_batches(chosen, batches), 2 * _FIRST_OTHER_DRAW):
        states = blocks.random_states(own, draw)
        amplitudes = blocks.amplitudes(own)
        for _ in range(rounds):
            work[0] = states
            run(evolve, blocks.hops, amplitudes, centre, half_width, polynomial, work, states[None])
            _orthonormalise(own, states, lowest)
        _orthonormalise(own, states, lowest)  # the first time leaves the round-off of the gain
        lowest.append((own, states))
    return float(bottom), lowest


def _lanczos(
    blocks: Blocks, own: Index, states: Any, steps: int, work: Any, operators: Any = None
) -> tuple[Index, Real, Real]:
    steps = min(steps, blocks.rows)
    return own, *tridiagonal_form(blocks.hops, blocks.amplitudes(own), states, steps, work, operators)


def _batch(own: Index, tridiagonal: Real, projections: Real, share: float = 1.0) -> _Batch:
    steps = max(1, round(share * len(tridiagonal)))
    return _Batch(own, *gauss_rule(tridiagonal[:steps], projections[:steps]))


def _in_batches(blocks: Index, batches: int) -> Index:
    """Deal the blocks out in turn to batches of 16 states."""
    return np.sort(np.resize(blocks, (batches, STATES)), axis=1)


def _project_out(own: Index, states: Any, lowest: list[tuple[Index, Any]]) -> None:
    for blocks, basis in lowest:
        if (is_shared := blocks[:, None] == own).any():
            add_combinations(states, basis, -overlaps(basis, states) * is_shared)


def _orthonormalise(own: Index, states: Any, lowest: list[tuple[Index, Any]]) -> None:
    """Orthonormalise the states within each block, by a Cholesky decomposition of their overlaps."""
    _project_out(own, states, lowest)
    triangle = np.linalg.cholesky(overlaps(states, states) * (own[:, None] == own))
    add_combinations(states, states, np.linalg.inv(triangle).conj().T, keep=0.0)
