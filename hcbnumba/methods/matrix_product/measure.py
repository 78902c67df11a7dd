"""Averages in the state M M+. Cooling spoils the canonical form, so they need the true fixed points of the
transfer matrix.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hcbkernels import pair_density, transfer

from ...base.arrays import Complex, Real
from ...base.interrupts import report_step
from ..common.molecules import occupations
from .chain import Chain, environment_of

#: The rows of a measurement, per spin. The density of each site follows them.
DENSITY, ENERGY, VARIANCE, MISFIT = range(4)
ON_SITES = slice(MISFIT + 1, None)

#: The longest Krylov space, after how many vectors it is tested, and how often it is started again.
_LONGEST, _TESTED_EVERY, _MOST_RESTARTS = 48, 4, 6
#: The variance needs fewer digits than the energy, which is differentiated.
_VARIANCE_DIGITS = 300

Operator = Callable[[Complex], Complex]


class Transfer:
    """Of one period, with the weight exp(tilt) on each magnon, which is the field h - tilt T."""

    def __init__(self, chain: Chain, tilt: float, precision: float) -> None:
        self.chain = chain
        self._precision = precision
        self._blocks = range(len(chain.tensors))
        self._sizes = [chain.sizes_around(block, 1) for block in self._blocks]
        self.magnons = [chain.blocks.magnons(block) for block in self._blocks]
        self.weights = [np.exp(tilt * (own - own.mean())) for own in self.magnons]
        sizes = chain.sizes[0]
        left = environment_of(chain.schmidt[0], sizes).astype(chain.tensors[0].dtype)
        self.eigenvalue, left, left_misfit = _dominant(self.from_left, left, precision)
        identity = environment_of(np.ones_like(chain.schmidt[0]), sizes).astype(left.dtype)
        _, right, right_misfit = _dominant(self.from_right, identity, precision)
        self.misfit = max(left_misfit, right_misfit)
        #: The fixed points on the left and on the right of each block.
        self.left = [left / np.vdot(right, left)]
        self.right = [right]
        for block in self._blocks[:-1]:
            self.left.append(self.step(block, self.left[-1], True))
            self.right.insert(0, self.step(len(self._blocks) - 1 - block, self.right[0], False))

    def step(self, block: int, environment: Complex, from_left: bool, factors: Real | float = 1.0) -> Complex:
        weights = self.weights[block] * factors
        tensor, sizes = self.chain.tensors[block], self._sizes[block]
        return transfer(tensor, tensor, sizes, sizes, weights, environment, from_left)

    def from_left(self, environment: Complex) -> Complex:
        for block in self._blocks:
            environment = self.step(block, environment, True)
        return environment

    def from_right(self, environment: Complex) -> Complex:
        for block in self._blocks[::-1]:
            environment = self.step(block, environment, False)
        return environment

    def density_matrix(self, pair: int) -> Complex:
        chain = self.chain
        other = (pair + 1) % len(self._blocks)
        sizes = chain.sizes_around(pair, 2)
        matrix = pair_density(
            chain.tensors[pair], chain.tensors[other], sizes, self.left[pair], self.right[other]
        )
        matrix *= np.outer(self.weights[pair], self.weights[other]).reshape(-1, 1)
        return np.asarray(matrix / np.trace(matrix))

    def variance(self, means: list[float]) -> tuple[float, float]:
        """Of the magnons, per period, given their mean in each block; and its relative misfit."""
        excess = [own - mean for own, mean in zip(self.magnons, means, strict=True)]
        left, right = self.left[0], self.right[-1]

        def once(before: Complex, block: int) -> Complex:
            return self.step(block, before, True, excess[block])

        single = double = 0 * left
        for block in self._blocks:
            square = self.step(block, self.left[block], True, excess[block] ** 2)
            double = self.step(block, double, True) + 2 * once(single, block) + square
            single = self.step(block, single, True) + once(self.left[block], block)

        def connected(environment: Complex) -> Complex:
            return self.from_left(environment - left * np.vdot(right, environment)) / self.eigenvalue

        # All earlier periods: a geometric series of the transfer matrix.
        earlier, misfit = _geometric_sum(
            connected, single / self.eigenvalue, _VARIANCE_DIGITS * self._precision
        )
        crossed = 0 * left
        for block in self._blocks:
            crossed = self.step(block, crossed, True) + once(earlier, block)
            earlier = self.step(block, earlier, True)
        return float((np.vdot(right, double + 2 * crossed) / self.eigenvalue).real), misfit


def measure(chain: Chain, h: float, sites: int, precision: float) -> Real:
    """In the field h, which is within a few T of that of the chain."""
    blocks = chain.blocks
    ends = Transfer(chain, (chain.h - h) * chain.beta, precision)
    row = np.zeros(ON_SITES.start + sites)
    means = []
    for pair, (own, bonds) in enumerate(zip(blocks.sites, blocks.hamiltonians, strict=True)):
        matrix = ends.density_matrix(pair)
        row[ENERGY] += np.vdot(bonds, matrix).real / blocks.spins
        chances = matrix.diagonal().real.reshape(2**own.size, -1).sum(axis=1)
        on_spins = chances @ occupations(np.arange(chances.size), own.size)
        np.add.at(row[ON_SITES], own, on_spins * sites / blocks.spins)
        means.append(on_spins.sum())
    row[DENSITY] = row[ON_SITES].mean()
    row[ENERGY] += h * row[DENSITY]
    variance, misfit = ends.variance(means)
    row[VARIANCE] = variance / blocks.spins
    row[MISFIT] = max(misfit, ends.misfit)
    return row


def _krylov_spaces(operator: Operator, start: Complex) -> Iterator[tuple[Complex, Complex]]:
    """Arnoldi's growing bases (n, size), each with its matrix (n + 1, n)."""
    basis = np.empty((_LONGEST + 1, start.size), start.dtype)
    matrix = np.zeros((_LONGEST + 1, _LONGEST), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for count in range(1, _LONGEST + 1):
        report_step()
        vector = operator(basis[count - 1])
        for _ in range(2):  # once more against round-off
            overlaps = (basis[:count] @ vector.conj()).conj()
            vector -= overlaps @ basis[:count]
            matrix[:count, count - 1] += overlaps
        matrix[count, count - 1] = length = np.sqrt(np.vdot(vector, vector).real)
        is_closed = not length > 1e-14 * abs(matrix[0, 0]) + 1e-100
        if is_closed or count % _TESTED_EVERY == 0:
            yield basis[:count], matrix[: count + 1, :count]
        if is_closed:
            return
        basis[count] = vector / length


def _dominant(operator: Operator, vector: Complex, precision: float) -> tuple[float, Complex, float]:
    """The largest eigenvalue, which is positive, its vector and the relative residual."""
    for _ in range(_MOST_RESTARTS):
        start = vector
        for basis, matrix in _krylov_spaces(operator, start):
            values, vectors = np.linalg.eig(matrix[:-1])
            best = values.real.argmax()
            shares = vectors[:, best] * np.exp(-1j * np.angle(vectors[0, best]))
            vector = (shares if np.iscomplexobj(start) else shares.real) @ basis
            if (misfit := abs(matrix[-1, -1] * shares[-1] / values[best])) < precision:
                return values[best].real, vector, misfit
    return values[best].real, vector, misfit


def _geometric_sum(operator: Operator, source: Complex, precision: float) -> tuple[Complex, float]:
    """(1 - operator)^-1 source by GMRES, and the relative residual."""
    total, residual, size, misfit = 0 * source, source, np.linalg.norm(source), 0.0
    for _ in range(_MOST_RESTARTS if size else 0):
        for basis, matrix in _krylov_spaces(operator, residual):
            system = np.eye(*matrix.shape) - matrix
            target = np.eye(len(matrix))[0] * np.linalg.norm(residual)
            shares = np.linalg.lstsq(system, target)[0]
            change = shares @ basis
            if (misfit := float(np.linalg.norm(system @ shares - target) / size)) < precision:
                return total + change, misfit
        total = total + change
        residual = source - total + operator(total)
        if not np.linalg.norm(residual) > 0:  # the series diverges, and its sum has swallowed the source
            break
    return total, misfit
