"""One spin of the cooled chain is disturbed, and the disturbance is followed in real time.

With M = exp(-H / 2T), <A_x(t) B> is the overlap of A+_x M with U B M U+, where U = exp(-i H t). Far from the
disturbance nothing changes, so only a window that grows with its light cone has tensors of its own. See
Barthel, New J. Phys. 15, 073010 (2013), and Karrasch, Bardarson and Moore, New J. Phys. 15, 083031 (2013).
"""

import numpy as np

from hcbkernels import transfer, update_edge, update_pair

from ...base.arrays import Complex, Index, Real
from ..common.molecules import occupations
from .chain import Chain, environment_of


def with_operator(tensor: Complex, spin: int, charge: int, mean: float = 0.0) -> Complex:
    """Apply b+, b or n - ``mean`` to one spin of a tensor, for the ``charge`` 1, -1 or 0.

    The sectors to the right of the tensor are shifted by the charge.
    """
    kets = round(len(tensor) ** 0.5)
    filled = occupations(np.arange(kets), kets.bit_length() - 1)[:, spin] == 1
    old = tensor.reshape(kets, -1)
    if not charge:
        with np.errstate(all="ignore"):  # its unused room holds anything
            return (old * (filled - mean)[:, None]).reshape(tensor.shape)
    new = np.zeros_like(old)
    new[filled == (charge > 0)] = old[filled != (charge > 0)]
    return new.reshape(tensor.shape)


class LightCone:
    """The tensors that a disturbance has reached, from the block ``first`` on.

    Bond b lies to the left of tensor b, and the two outer bonds are those of the undisturbed chain. To the
    right of the disturbance, the sectors are shifted by its ``charge``.
    """

    def __init__(self, chain: Chain, block: int, spin: int, charge: int, mean: float, states: int) -> None:
        self.chain = chain
        self.charge = charge
        self.first = block
        self._states = states
        self._period = len(chain.tensors)
        self._tensors = [with_operator(chain.tensors[block], spin, charge, mean)]
        self._sizes: list[Index] = []  # of the inner bonds
        self._schmidt: list[Real] = []
        self._moved: dict[int, tuple[Complex, Complex]] = {}

    @property
    def stop(self) -> int:
        return self.first + len(self._tensors)

    def moved_tensor(self, block: int) -> Complex:
        """A tensor of the undisturbed chain, with its sectors shifted as on the right of the disturbance."""
        own = self.chain.tensors[block % self._period]
        if self._moved.get(block % self._period, [None])[0] is not own:
            self._moved[block % self._period] = own, np.roll(own, self.charge, axis=1) if self.charge else own
        return self._moved[block % self._period][1]

    def tensor(self, block: int) -> Complex:
        if block < self.first:
            return self.chain.tensors[block % self._period]
        return self._tensors[block - self.first] if block < self.stop else self.moved_tensor(block)

    def sizes(self, bond: int) -> Index:
        if self.first < bond < self.stop:
            return self._sizes[bond - self.first - 1]
        return np.roll(self.chain.sizes[bond % self._period], self.charge * (bond > self.first))

    def schmidt(self, bond: int) -> Real:
        if self.first < bond < self.stop:
            return self._schmidt[bond - self.first - 1]
        return np.roll(self.chain.schmidt[bond % self._period], self.charge * (bond > self.first), axis=0)

    def cover(self, first: int, stop: int) -> None:
        blocks = range(min(first, self.first), max(stop, self.stop))
        self._tensors, self._sizes, self._schmidt, self.first = (
            [self.tensor(block) for block in blocks],
            [self.sizes(bond) for bond in blocks[1:]],
            [self.schmidt(bond) for bond in blocks[1:]],
            blocks[0],
        )

    def apply(self, parity: int, gates: list[Complex]) -> None:
        """Apply one layer of gates to the window and to the chain.

        The window is not renormalised after truncation, since what it drops would hardly return to a single
        spin.
        """
        pairs = range(self.first - 1 + (self.first - 1 + parity) % 2, self.stop, 2)
        problems = [
            (
                self.tensor(pair),
                self.tensor(pair + 1),
                np.array([self.sizes(bond) for bond in range(pair, pair + 3)]),
                self.schmidt(pair),
                gates[pair % self._period],
            )
            for pair in pairs
        ]
        norms = {pair: self.chain.update(pair, gates[pair])[1] for pair in range(parity, self._period, 2)}
        for pair, problem in zip(pairs, problems, strict=True):
            norm, at = norms[pair % self._period], pair - self.first
            if pair < self.first:
                self._tensors[0] = update_edge(*problem, self.tensor(pair), self.sizes(pair + 1), True, norm)
            elif pair + 1 == self.stop:
                self._tensors[-1] = update_edge(
                    *problem, self.tensor(pair + 1), self.sizes(pair + 1), False, norm
                )
            else:
                self._tensors[at], self._tensors[at + 1], self._sizes[at], self._schmidt[at], _, _ = (
                    update_pair(*problem, self._states, self.chain.truncation[1], norm)
                )

    def overlaps(self, blocks: range, means: list[Real]) -> Complex:
        """The overlaps with the same disturbance on each spin of ``blocks``, which must cover the window.

        ``means`` holds the densities of each block.
        """
        chain = self.chain
        ones = [np.ones(2**own.size) for own in chain.blocks.sites]
        plain = [chain.sizes_around(block, 1) for block in range(self._period)]
        moved = [np.roll(own, self.charge, axis=1) for own in plain]
        ket_sizes = {block: np.array([self.sizes(block), self.sizes(block + 1)]) for block in blocks}
        probes = [
            [with_operator(tensor, spin, self.charge, mean) for spin, mean in enumerate(own)]
            for tensor, own in zip(chain.tensors, means, strict=True)
        ]

        def step(bra: Complex, sizes: Index, block: int, environment: Complex, from_left: bool) -> Complex:
            weights = ones[block % self._period]
            return transfer(bra, self.tensor(block), sizes, ket_sizes[block], weights, environment, from_left)

        # Outside the window the environments are those of the chain, whatever lies beyond.
        lefts = {
            bond: environment_of(chain.schmidt[bond], chain.sizes[bond]) + 0j for bond in range(self._period)
        }
        on_left = {block: lefts[block % self._period] for block in range(blocks[0], self.first + 1)}
        for block in range(self.first, blocks[-1]):
            kind = block % self._period
            on_left[block + 1] = step(chain.tensors[kind], plain[kind], block, on_left[block], True)
        rights = {
            bond: environment_of(np.ones_like(chain.schmidt[bond]), chain.sizes[bond]) + 0j for bond in lefts
        }
        on_right = {bond: rights[bond % self._period] for bond in range(self.stop, blocks.stop + 1)}
        for block in range(self.stop - 1, blocks[0], -1):
            kind = block % self._period
            on_right[block] = step(self.moved_tensor(block), moved[kind], block, on_right[block + 1], False)

        closed: dict[tuple[int, bool, int], Complex] = {}
        values = []
        for block in blocks:
            kind, from_left = block % self._period, block < self.stop
            sizes = np.array([plain[kind][0], moved[kind][1]])
            for spin, probe in enumerate(probes[kind]):
                key = block if self.first <= block < self.stop else self.stop + kind, from_left, spin
                if key not in closed:
                    start = on_left[block] if from_left else on_right[block + 1]
                    closed[key] = step(probe, sizes, block, start, from_left)
                ends = (on_right[block + 1], closed[key]) if from_left else (closed[key], on_left[block])
                values.append(np.vdot(*ends))
        return np.array(values)
