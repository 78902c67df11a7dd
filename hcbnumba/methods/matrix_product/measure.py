"""Averages in the purified state M M+.

Cooling spoils the canonical form, so the averages need the true fixed points of the transfer matrix.
"""

from functools import partial

import numpy as np

from hcbkernels import pair_density, transfer

from ...base.arrays import Complex, Real
from ..common.molecules import occupations
from .chain import Chain, environment_of
from .krylov import fixed_points, geometric_sum

#: The rows of a measurement, per spin. The density of each site follows them.
DENSITY, ENERGY, VARIANCE, MISFIT = range(4)
ON_SITES = slice(MISFIT + 1, None)

#: The variance needs fewer digits than the energy, which is differentiated.
_VARIANCE_DIGITS = 300


class Transfer:
    """The transfer matrix of one period, with a weight exp(tilt) on each magnon.

    That weight changes the field from h to h - tilt T.
    """

    def __init__(self, chain: Chain, tilt: float, precision: float) -> None:
        self.chain = chain
        self._precision = precision
        self._blocks = range(len(chain.tensors))
        self._sizes = [chain.sizes_around(block, 1) for block in self._blocks]
        self.magnons = [chain.blocks.magnons(block) for block in self._blocks]
        self.weights = [np.exp(tilt * (own - own.mean())) for own in self.magnons]
        sizes = chain.sizes[0]
        left = environment_of(chain.schmidt[0], sizes).astype(chain.tensors[0].dtype)
        identity = environment_of(np.ones_like(chain.schmidt[0]), sizes).astype(left.dtype)
        forward = partial(self.step, from_left=True)
        backward = partial(self.step, from_left=False)
        found = fixed_points(forward, backward, len(self._blocks), (left, identity), precision)
        self.eigenvalue, self.left, self.right, self.misfit = found

    def step(self, block: int, environment: Complex, from_left: bool, factors: Real | float = 1.0) -> Complex:
        weights = self.weights[block] * factors
        tensor, sizes = self.chain.tensors[block], self._sizes[block]
        return transfer(tensor, tensor, sizes, sizes, weights, environment, from_left)

    def from_left(self, environment: Complex) -> Complex:
        for block in self._blocks:
            environment = self.step(block, environment, True)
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

    def correlations(self, means: list[float]) -> tuple[float, float]:
        """The sum of <dN_a dN_b> over blocks b of one period and all a before b, and its relative residual.

        dN is the number of magnons in a block, minus its entry in ``means``.
        """
        excess = [own - mean for own, mean in zip(self.magnons, means, strict=True)]
        opened = [self.step(block, self.left[block], True, excess[block]) for block in self._blocks]
        closing = [self.step(block, self.right[block], False, excess[block]) for block in self._blocks]
        left, right = self.left[0], self.right[-1]

        def connected(environment: Complex) -> Complex:
            return self.from_left(environment - left * np.vdot(right, environment)) / self.eigenvalue

        one_period = opened[0]
        for block in self._blocks[1:]:
            one_period = self.step(block, one_period, True) + opened[block]
        # All earlier periods form a geometric series of the transfer matrix.
        earlier, misfit = geometric_sum(
            connected, one_period / self.eigenvalue, _VARIANCE_DIGITS * self._precision
        )
        total = np.vdot(closing[0], earlier)
        for block in self._blocks[:-1]:
            earlier = self.step(block, earlier, True) + opened[block]
            total += np.vdot(closing[block + 1], earlier)
        return float((total / self.eigenvalue).real), misfit


def measure(chain: Chain, h: float, sites: int, precision: float) -> Real:
    """The averages in the field h, which must be within a few T of the field of the cooling."""
    blocks = chain.blocks
    ends = Transfer(chain, (chain.h - h) * chain.beta, precision)
    row = np.zeros(ON_SITES.start + sites)
    means = []
    variance = 0.0
    for pair, (own, bonds) in enumerate(zip(blocks.sites, blocks.hamiltonians, strict=True)):
        matrix = ends.density_matrix(pair)
        row[ENERGY] += np.vdot(bonds, matrix).real / blocks.spins
        chances = matrix.diagonal().real.reshape(2**own.size, -1).sum(axis=1)
        on_spins = chances @ occupations(np.arange(chances.size), own.size)
        np.add.at(row[ON_SITES], own, on_spins * sites / blocks.spins)
        means.append(on_spins.sum())
        variance += chances @ (ends.magnons[pair] - means[-1]) ** 2
    row[DENSITY] = row[ON_SITES].mean()
    row[ENERGY] += h * row[DENSITY]
    between_blocks, misfit = ends.correlations(means)
    row[VARIANCE] = (variance + 2 * between_blocks) / blocks.spins
    row[MISFIT] = max(misfit, ends.misfit)
    return row
