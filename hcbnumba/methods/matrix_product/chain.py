"""M = exp(-H / 2T) of an infinite chain, cooled from the identity by gates on its ket and its bra."""

import copy

import numpy as np

from hcbkernels import CHARGES, update_pair

from ...base.arrays import Complex, Index, Real
from ...base.interrupts import report_step
from .blocks import Blocks

#: The second-order splitting with the least error: Omelyan, Mryglod and Folk, Phys. Rev. E 65, 056706 (2002).
OUTER_SHARE = 0.1931833275037836


def trotter_layers(steps: int) -> list[tuple[int, float]]:
    """The layers of gates for this many steps: whether even or odd pairs act, and for what part of a step."""
    one = [(1, 0.5), (0, 1 - 2 * OUTER_SHARE), (1, 0.5), (0, 2 * OUTER_SHARE)]
    return [(0, OUTER_SHARE), *(one * steps)[:-1], (0, OUTER_SHARE)]


def environment_of(schmidt: Real, sizes: Index) -> Real:
    """The environment on the left of a bond in canonical form. Schmidt values of 1 give that on the right."""
    blocks = [np.diag(own[:size] ** 2).ravel() for own, size in zip(schmidt, sizes, strict=True) if size]
    return np.concatenate(blocks)


class Chain:
    """An infinite matrix product. Bond b lies to the left of tensor b.

    ``hcbkernels.matrix_product`` describes the arrays.
    """

    def __init__(self, blocks: Blocks, h: float, states: int, cutoff: float) -> None:
        self.blocks = blocks
        self.h = h
        self.truncation = states, cutoff
        self.beta = 0.0
        count = len(blocks.sites)
        self.sizes: list[Index] = [1 * (np.arange(CHARGES) == CHARGES // 2)] * count
        self.schmidt: list[Real] = [1.0 * self.sizes[0][:, None]] * count
        self.tensors: list[Complex] = []
        for own in blocks.sites:
            tensor = np.zeros((4**own.size, CHARGES, 1), blocks.hamiltonians[0].dtype)
            tensor[:, CHARGES // 2, 0] = np.eye(2**own.size).ravel() / 2 ** (own.size / 2)
            self.tensors.append(tensor)
        # The field commutes with the bonds.
        # As part of each gate, it makes truncation keep the states that matter in that field.
        fields = [
            np.add.outer(blocks.magnons(b), blocks.magnons((b + 1) % count)).ravel() / 2 for b in range(count)
        ]
        self._eigensystems = [
            np.linalg.eigh(bonds + h * np.diag(field))
            for bonds, field in zip(blocks.hamiltonians, fields, strict=True)
        ]

    def copy(self) -> "Chain":
        """A copy that shares the arrays, which is safe since updates replace arrays and never change them."""
        other = copy.copy(self)
        other.tensors, other.sizes, other.schmidt = list(self.tensors), list(self.sizes), list(self.schmidt)
        return other

    def sizes_around(self, block: int, blocks: int) -> Index:
        return np.array([self.sizes[bond % len(self.sizes)] for bond in range(block, block + blocks + 1)])

    def cool_to(self, beta: float, longest_step: float) -> float:
        """Cool to this beta, and return the largest weight that truncation dropped.

        M = exp(-beta H / 2) gets gates from both sides, so each side evolves by a quarter of the change in
        beta.
        """
        time = (beta - self.beta) / 4
        steps = int(np.ceil(time / longest_step))
        gates = {}
        dropped = 0.0
        for parity, share in trotter_layers(steps):
            for pair in range(parity, len(self.tensors), 2):
                if (pair, share) not in gates:
                    levels, states = self._eigensystems[pair]
                    gates[pair, share] = (
                        states * np.exp((levels[0] - levels) * share * time / steps) @ states.conj().T
                    )
                dropped = max(dropped, self.update(pair, gates[pair, share])[0])
        self.beta = beta
        return dropped

    def update(self, pair: int, gate: Complex) -> tuple[float, float]:
        """Apply a gate to one pair. Return the largest weight dropped, and the norm that was divided out."""
        report_step()
        other = (pair + 1) % len(self.tensors)
        tensors = self.tensors
        tensors[pair], tensors[other], self.sizes[other], self.schmidt[other], dropped, norm = update_pair(
            tensors[pair],
            tensors[other],
            self.sizes_around(pair, 2),
            self.schmidt[pair],
            gate,
            *self.truncation,
            0.0,
        )
        return dropped, norm
