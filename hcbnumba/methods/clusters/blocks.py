"""A large sector, split into blocks by a translation or another cyclic symmetry."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hcbkernels import STATES, diagonal_sums, fold_hops, sector_orbits

from ...base.arrays import Complex, Index, Real
from ...lattice.symmetry import longest_cycle
from ...lattice.tori import Torus
from .sector import Sector, as_states, random_states

#: The memory that one sector may take. With everything else, a process then stays below 4 GiB.
MOST_BYTES = 3.4 * 2**30
_BYTES_OF_A_HOP = 6
#: The memory of a row: four batches of 16 states, and its indices.
_BYTES_OF_STATES = 4 * 128 + 48
#: Rows that are turned into double precision at once.
_ROWS_AT_ONCE = 2**12


@lru_cache(maxsize=64)
def cyclic_symmetry(torus: Torus) -> tuple[Index, int]:
    """A permutation of the spins that is a symmetry, and its order. On a lattice it is a translation."""
    if torus.network.dim:
        return torus.translation, torus.cells
    return longest_cycle(torus.network)


class Blocks:
    """The Hamiltonian of one sector, split by twist and momentum.

    Block b has the twist ``twist[b]`` and the momentum ``momentum[b]``. It stands for ``copies[b]`` blocks
    with the same spectrum.
    """

    def __init__(self, torus: Torus, particles: int, twists: Real, is_split: bool) -> None:
        self._torus = torus
        self._particles = particles
        permutation, self._order = cyclic_symmetry(torus) if is_split else (np.arange(torus.spins), 1)
        self._first, periods, labels = sector_orbits(permutation, particles)
        self.rows = self._first.size
        self._periods, self._period_of = np.unique(periods, return_inverse=True)
        self._on_bonds, kinds = np.unique(torus.amplitudes(twists), axis=1, return_inverse=True)
        self.hops = Sector(torus, particles).hops_of(self._first)
        self._kinds = fold_hops(self.hops, labels, self._period_of, kinds.ravel())

        momenta = np.arange(self._order)
        copies = np.ones(self._order)
        if not self._on_bonds.imag.any():  # then opposite momenta are complex conjugates
            momenta = momenta[: self._order // 2 + 1]
            copies = np.where(2 * momenta % self._order, 2.0, 1.0)
        self.twist = np.repeat(np.arange(len(twists)), momenta.size)
        self.momentum = np.tile(momenta, len(twists))
        self.copies = np.tile(copies, len(twists))
        #: Flags (periods, blocks), since a short orbit has only some of the momenta.
        self._is_allowed = np.outer(self._periods, self.momentum) % self._order == 0
        self.sizes = np.bincount(self._period_of) @ self._is_allowed

    @property
    def count(self) -> int:
        return self.twist.size

    def amplitudes(self, blocks: Index) -> Any:
        """The hopping amplitudes for 16 states, which lie in these blocks."""
        bond, place, own, other = self._kinds.T
        phases = np.exp(2j * np.pi * np.outer(place, self.momentum[blocks]) / self._order)
        ratios = np.sqrt(self._periods[own] / self._periods[other])[:, None]
        allowed = self._is_allowed[:, blocks]
        on_bonds = self._on_bonds[self.twist[blocks]].T[bond]
        return as_states(on_bonds * phases * ratios * allowed[own] * allowed[other])

    def random_states(self, blocks: Index, draw: int) -> Any:
        """16 normalised random states, one in each of these blocks."""
        states = random_states(self.rows, [self._torus.spins, self._particles, draw])
        if self._order > 1:
            short = np.flatnonzero(self._periods[self._period_of] < self._order)
            states[short] *= self._is_allowed[:, blocks][self._period_of[short], None]
            states *= np.sqrt(self.rows / self.sizes[blocks], dtype=np.float32)
        return states

    def operators(self, on_sites: Real) -> Any:
        """The diagonals (rows, n) of n symmetric operators, given by their values (n, sites of a cell)."""
        values = np.ascontiguousarray(np.tile(on_sites, self._torus.cells).T)
        return diagonal_sums(values, self._particles, self._first)


def bytes_needed(torus: Torus) -> float:
    """A bound on the memory that sampling the largest sector of a torus takes."""
    states = math.comb(torus.spins, torus.spins // 2)
    hops = torus.graph().neighbours.shape[1] * (torus.spins // 2)
    row = _BYTES_OF_A_HOP * hops + _BYTES_OF_STATES
    # The search for a symmetry takes a while, and is not needed for what fits anyway.
    return states * row / (cyclic_symmetry(torus)[1] if states * row > MOST_BYTES else 1)


def fits_memory(torus: Torus) -> bool:
    return bytes_needed(torus) <= MOST_BYTES


def _pieces(states: Any) -> list[Any]:
    """The states as a list of views (rows, columns), each small enough to convert to double precision."""
    matrix = states.reshape(len(states), states[0].size)
    return np.split(matrix, range(_ROWS_AT_ONCE, len(matrix), _ROWS_AT_ONCE))


def column_products(bras: Any, kets: Any) -> Any:
    """The adjoint of the matrix ``bras`` times ``kets``, in double precision."""
    wide = np.result_type(bras, float)
    pairs = zip(_pieces(bras), _pieces(kets), strict=True)
    return sum(bra.astype(wide).conj().T @ ket.astype(wide) for bra, ket in pairs)


def overlaps(bras: Any, kets: Any) -> Complex:
    """The overlaps <bra|ket> of two batches of states, with the shape (16, 16)."""
    products = column_products(bras, kets).reshape(2, STATES, 2, STATES)
    (re_re, re_im), (im_re, im_im) = products.swapaxes(1, 2)
    return np.asarray(re_re + im_im + 1j * (re_im - im_re))


def add_combinations(states: Any, others: Any, factors: Complex, keep: float = 1.0) -> None:
    """Set states to keep states + others @ factors (16, 16). ``others`` may be the same array."""
    matrix = np.block([[factors.real, factors.imag], [-factors.imag, factors.real]]).astype(np.float32)
    for own, other in zip(_pieces(states), _pieces(others), strict=True):
        own[:] = keep * own + other @ matrix
