"""The states of a torus with a given number of magnons."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hcbkernels import (
    STATES,
    Hops,
    Orbits,
    block_spectra,
    find_hops,
    find_orbits,
    lanczos,
    lanczos_overlaps,
    occupied_sites,
    permuted_ranks,
)

from ...base.arrays import Complex, Index, Real
from ...base.threads import run
from ...lattice.symmetry import real_structure
from ...lattice.tori import Torus

_CACHE_LINE = 64


def empty_states(*shape: int) -> Any:
    """Room for batches of 16 complex states, with the shape ``shape + (2, 16)`` in single precision.

    The array is aligned to cache lines, which makes loads twice as fast.
    """
    size = math.prod(shape) * 2 * STATES
    room = np.empty(size + _CACHE_LINE, np.float32)
    start = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[start : start + size].reshape(*shape, 2, STATES)


def as_states(values: Complex) -> Any:
    """Convert complex values (n, 16) to a batch of states."""
    states = empty_states(len(values))
    states[:, 0], states[:, 1] = values.real, values.imag
    return states


def norms(states: Any) -> Real:
    """The norm of each of the 16 states."""
    return np.sqrt(np.einsum("npl,npl->l", states, states, dtype=float))


def random_states(size: int, seed: list[int]) -> Any:
    """16 normalised states with entries (+-1 +- i) / norm."""
    rng = np.random.default_rng(seed)
    states = empty_states(size)
    entry = np.float32((2 * size) ** -0.5)
    bits = np.unpackbits(np.frombuffer(rng.bytes(states.size // 8), np.uint8)).reshape(states.shape)
    np.multiply(bits, 2 * entry, out=states)
    states -= entry
    return states


def tridiagonal_form(
    hops: Hops, amplitudes: Any, states: Any, steps: int, work: Any, operators: Any = None
) -> tuple[Real, Real]:
    """The tridiagonal matrix of ``lanczos``, and the projections (steps, 1 + n, 16) for ``gauss_rule``.

    The projections are |state| <state| O |v_j>, for each Lanczos vector v_j, with O the identity and then
    each of the n operators.
    """
    sizes = norms(states)
    np.divide(states, sizes.astype(np.float32), out=work[0])
    work[1] = 0.0
    out = np.empty((steps, 2, STATES))
    overlaps = np.empty((steps, 0 if operators is None else operators.shape[1], STATES))
    if overlaps.size:
        run(lanczos_overlaps, hops, amplitudes, operators, states, work, out, overlaps)
    else:
        run(lanczos, hops, amplitudes, work, out)
    return out, np.concatenate([np.eye(steps, 1)[..., None] * sizes, overlaps], axis=1) * sizes


def gauss_rule(tridiagonal: Real, projections: Real) -> tuple[Real, Real]:
    """Energies (16, steps) and weights (16, 1 + n, steps), from ``tridiagonal_form``."""
    index = np.arange(len(tridiagonal))
    matrices = np.zeros((STATES, index.size, index.size))
    matrices[:, index, index] = tridiagonal[:, 0].T
    matrices[:, index[1:], index[:-1]] = tridiagonal[:-1, 1].T
    energies, vectors = np.linalg.eigh(matrices)
    return energies, projections.T @ vectors * vectors[:, :1]


class Sector:
    def __init__(self, torus: Torus, particles: int) -> None:
        self.torus = torus
        self.particles = particles
        self.size = math.comb(torus.spins, particles)

    @cached_property
    def occupied(self) -> Any:
        """The sites of the magnons in each basis state, with the shape (states, particles)."""
        return occupied_sites(self.torus.spins, self.particles)

    @cached_property
    def hops(self) -> Hops:
        return self.hops_of(np.arange(self.size))

    def hops_of(self, ranks: Index) -> Hops:
        graph = self.torus.graph()
        shape = (
            ranks.size,
            graph.neighbours.shape[1] * min(self.particles, self.torus.spins - self.particles),
        )
        hops = Hops(
            np.empty(ranks.size),
            np.empty(ranks.size, np.uint16),
            np.empty(shape, np.uint32),
            np.empty(shape, np.uint16),
        )
        run(find_hops, graph, self.particles, ranks, hops)
        return hops

    def on_sites(self, values: Real) -> Real:
        """For each basis state, the sum of ``values`` (sites of a cell,) over its magnons."""
        return np.tile(values, self.torus.cells)[self.occupied].sum(axis=1)

    def exact_levels(self, twists: Real, potentials: Real) -> Real:
        """All levels (potentials, twists, levels), for each of the potentials (n, sites) on the sites.

        A potential must keep the symmetries of the network.
        """
        torus = self.torus
        each = self.torus.network.site_count
        first, period, orbit, place = find_orbits(permuted_ranks(self.occupied, torus.translation))
        mirror = mirror_place = np.zeros(0, np.int64)
        if (operation := real_structure(torus.network)) is not None:
            cells = (torus.cell_of(operation.shifts) - np.arange(torus.cells)[:, None]) % torus.cells
            images = permuted_ranks(self.occupied[first], (cells * each + operation.images).ravel())
            mirror = orbit[images]
            mirror_place = place[images][np.minimum(mirror, np.arange(first.size))]
        orbits = Orbits(torus.cells, period, orbit, place, mirror, mirror_place)
        hops = self.hops_of(first)
        levels = np.empty((len(potentials), len(twists), torus.cells, first.size))
        for potential, out in zip(potentials, levels, strict=True):
            shifted = hops._replace(diagonal=hops.diagonal + self.on_sites(potential)[first])
            run(block_spectra, shifted, orbits, torus.amplitudes(twists), out)
        levels.sort()
        return levels[np.isfinite(levels)].reshape(len(potentials), len(twists), self.size)

    def random_states(self, draw: int) -> Any:
        """A batch of random states, which depends only on the sector's size and on ``draw``."""
        return random_states(self.size, [self.torus.spins, self.particles, draw])

    def trace_states(self, draw: int) -> Any:
        """Random states such that ``size`` successive draws form a basis, and so give an exact trace."""
        states = self.random_states(draw // self.size)
        if not draw % self.size:
            return states
        waves = np.exp(2j * np.pi * draw / self.size * np.arange(self.size))[:, None]
        return as_states((states[:, 0] + 1j * states[:, 1]) * waves)

    def quadrature(self, amplitudes: Any, states: Any, steps: int) -> tuple[Real, Real]:
        """Energies and weights (16, steps), with <state| f(H) |state> = sum weight f(energy) for smooth f."""
        work = empty_states(2, self.size)
        energies, weights = gauss_rule(
            *tridiagonal_form(self.hops, amplitudes, states, min(steps, self.size), work)
        )
        return energies, weights[:, 0]
