"""Tori, which are finite lattices with periodic boundaries, and twists that reduce their size effects."""

import itertools
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hcbkernels import Graph

from ..base.arrays import Complex, Index, Real, Shape
from ..base.numerics import find_root
from .band import mesh_points
from .growth import mesh_for_length
from .network import Network, inverse_metric
from .parts import integer_basis

#: For one magnon, tori are ranked by the loops of a random walk that has covered this fraction of the cells.
_COVERED = 1 / 3
#: In a warm magnet, each further step lowers the total weight of the paths by about this factor.
_WEIGHT_PER_STEP = 0.7
#: Longer paths around a torus are left out.
_LONGEST_LOOP = 32
#: A mixture of tori minimises its loops of Jz. All its loops add to that with this weight.
_WEIGHT_OF_ALL_LOOPS = 0.08
#: So does the squared share of each torus, which spreads the mixture.
_WEIGHT_OF_SQUARED_SHARES = 0.03
_MOST_CANDIDATES = 24
#: The most candidates times cells that are ranked. Beyond it, a fixed sample of the candidates is used.
_MOST_MOMENTA = 60_000
#: The size of the mesh on which the classical order is sought, as momenta times sites squared.
_ORDER_MESH = 15_000
#: The penalty of a cold torus for straining the classical order.
#: The next is that for the weight of its loops.
_STRAIN_WEIGHT = 20.0
_LOOP_WEIGHT = 20.0


class Torus(NamedTuple):
    """A periodic cluster whose cells are numbered along one closed helix.

    Cell R of the lattice is the cell R . generator modulo ``cells``. Site i of cell c is the spin c sites +
    i.
    """

    network: Network
    cells: int
    generator: Shape

    @property
    def spins(self) -> int:
        return self.cells * self.network.site_count

    @property
    def translation(self) -> Index:
        """The spin that each spin becomes under a translation by one cell."""
        return np.roll(np.arange(self.spins), -self.network.site_count)

    def cell_of(self, offsets: Index) -> Index:
        return np.asarray(offsets @ np.array(self.generator, np.int64) % self.cells)

    def graph(self) -> Graph:
        """The neighbours of each spin, in the form that the kernels take.

        Bond b has the kind 2 b forwards and 2 b + 1 backwards. A bond from a spin to itself is a constant,
        and is left out.
        """
        network = self.network
        moves = self.cell_of(self.network.offsets)
        kept = (moves != 0) | (network.ends[:, 0] != network.ends[:, 1])
        links: list[list[tuple[int, int, int]]] = [[] for _ in range(network.site_count)]
        for b in np.flatnonzero(kept):
            i, j = network.ends[b]
            links[i].append((j, moves[b], 2 * b))
            links[j].append((i, -moves[b], 2 * b + 1))
        most = max(1, *map(len, links))
        site, move, kind = np.array([own + [(-1, 0, 0)] * (most - len(own)) for own in links]).transpose(
            2, 0, 1
        )
        cell = (np.arange(self.cells)[:, None, None] + move) % self.cells
        neighbours = np.where(site < 0, -1, cell * network.site_count + site).reshape(self.spins, most)
        levels = np.tile(-network.per_site(network.interactions * kept), self.cells)
        return Graph(
            np.ascontiguousarray(neighbours),
            np.ascontiguousarray(np.tile(kind, (self.cells, 1))),
            np.repeat(network.interactions, 2),
            levels,
        )

    def amplitudes(self, twists: Real) -> Complex:
        """The hopping amplitudes (twists, kinds).

        A twist (dim,) shifts every momentum by that fraction of the reciprocal vectors.
        """
        forward = self.network.hoppings * np.exp(2j * np.pi * twists @ self.network.steps.T)
        return np.stack([forward, forward.conj()], axis=-1).reshape(len(twists), -1)

    def momenta(self, twists: Real) -> Real:
        """The momenta that one magnon can have, with the shape (twists, cells, dim)."""
        return twists[:, None] + np.outer(np.arange(self.cells), self.generator) % self.cells / self.cells

    def loops(self) -> Index:
        """The shortest independent paths around the torus, as the rows of a matrix (dim, dim)."""
        dim = self.network.dim
        rows = np.c_[[*self.generator, self.cells], np.eye(dim + 1, dim, dtype=np.int64)]
        return shortest_basis(integer_basis(rows)[1:, 1:], _metric(self.network))

    def circling_time(self) -> float:
        """About how long the fastest magnon needs to travel around the torus."""
        speeds = self.network.spread(self.network.hopping_strengths**2)
        loops = self.loops()
        if not speeds.any():
            return np.inf
        metric = np.linalg.inv(speeds + 1e-9 * np.trace(speeds) * np.eye(len(speeds)))
        loops = shortest_basis(loops, metric)
        return float(np.sqrt(loops[0] @ metric @ loops[0]))

    def steps_around(self) -> float:
        """How many bonds a random walk takes to circle the torus, if it prefers the strong bonds."""
        walk = _walk(self.network)
        shortest = self.loops()[0]
        return float(
            shortest @ _metric(self.network) @ shortest * walk.hopping_strengths.sum() / walk.site_count
        )

    def quarter_twists(self) -> Real:
        """Twists by a quarter turn. In their mean, all paths that wind once around the torus cancel."""
        if not self.network.hoppings.any() or not self.network.dim:
            return np.zeros((1, self.network.dim))
        turns = np.array(list(itertools.product((0.25, -0.25), repeat=self.network.dim)))
        # Without D, opposite twists are complex conjugates.
        turns = turns if self.network.hoppings.imag.any() else turns[: len(turns) // 2]
        return turns @ np.linalg.inv(self.loops()).T


def _walk(network: Network, power: int = 1) -> Network:
    """A network that describes a random walk along both the hopping and Jz. Its band is lowest at k = 0."""
    rates = np.hypot(network.hopping_strengths, network.interactions) / (network.largest_coupling or 1.0)
    return Network(network.site_count, network.ends, network.offsets, np.outer(rates**power, [-1.0, 0, 0]))


def _metric(network: Network) -> Real:
    walk = _walk(network)
    return inverse_metric(walk.spread(walk.hopping_strengths))


def shortest_basis(vectors: Index, metric: Real) -> Index:
    """The shortest basis of a lattice.

    Each vector is shortened by the others until none gains, which is optimal in up to three dimensions.
    """
    basis = vectors.copy()
    while True:
        lengths = np.einsum("ai,ij,aj->a", basis, metric, basis)
        basis = basis[np.argsort(lengths.round(9), kind="stable")]
        lengths = np.sort(lengths)
        for index in range(1, len(basis)):
            shorter = basis[:index]
            nearest = np.round(np.linalg.solve(shorter @ metric @ shorter.T, shorter @ metric @ basis[index]))
            trials = (
                basis[index]
                - (nearest + list(itertools.product((0, -1, 1), repeat=index))).astype(np.int64) @ shorter
            )
            sizes = np.einsum("ai,ij,aj->a", trials, metric, trials)
            if sizes.min() < lengths[index] * (1 - 1e-9):
                basis[index] = trials[sizes.argmin()]
                break
        else:
            return basis


@lru_cache(maxsize=256)
def roomiest_torus(network: Network, cells: int, ballistic: bool = False) -> Torus:
    """The torus with this many cells that a single magnon takes longest to circle.

    The magnon diffuses in imaginary time, unless its motion is to be ``ballistic``.
    """
    if network.dim < 2 or cells == 1:
        return Torus(network, cells, (1,) * network.dim)
    walk = _walk(network, 1 + ballistic)
    generators = _generators(network.dim, cells)
    spreads = np.abs(np.linalg.eigvalsh(walk.spread(walk.hopping_strengths)))
    time = find_root(
        lambda t: np.sqrt(1 + 2 * np.pi * t * spreads).prod() - 1 - _COVERED * cells,
        0.0,
        cells**2 / spreads.max(),
    )
    bands = walk.bands(_momenta(generators, cells))
    returns = np.exp(-time * (bands - bands.min())).sum(axis=(1, 2))
    return Torus(network, cells, tuple(generators[returns.round(10).argmin()].tolist()))


@lru_cache(maxsize=256)
def balanced_tori(network: Network, cells: int) -> list[tuple[float, Torus]]:
    """A few tori on which winding paths have little weight, each with its share in the mean.

    The shares sum to 1, and are continuous in the couplings. No twist cancels a loop of Jz bonds. The sign of
    such a loop depends on its length, so the shares are chosen to cancel these loops between the tori.
    """
    from scipy.optimize import nnls

    if network.dim < 2 or cells == 1:
        return [(1.0, Torus(network, cells, (1,) * network.dim))]
    walk = _walk(network)
    generators = _generators(network.dim, cells)
    ising = Network(
        walk.site_count,
        walk.ends,
        walk.offsets,
        np.outer(network.interactions / network.largest_coupling, [1.0, 0, 0]),
    )
    loops = partial(_loop_weights, walk, _momenta(generators, cells))
    # Equal weights come from tori that a symmetry relates.
    weights, first = np.unique(np.abs(loops(walk)).round(12) + 1e-12, return_index=True)
    weights = weights[:_MOST_CANDIDATES]
    signed = loops(ising)[first[:_MOST_CANDIDATES]]
    costs = (
        np.vstack([signed, _WEIGHT_OF_ALL_LOOPS * weights, _WEIGHT_OF_SQUARED_SHARES * np.diag(weights)])
        / weights[0]
    )
    shares = nnls(np.vstack([costs, np.ones(weights.size)]), np.r_[np.zeros(len(costs)), 1.0])[0]
    return [
        (float(share / shares.sum()), Torus(network, cells, tuple(generators[index].tolist())))
        for share, index in zip(shares, first, strict=False)
        if share
    ]


def _loop_weights(walk: Network, momenta: Real, paths: Network) -> Real:
    """The weight of the ``paths`` that wind around each torus, from its momenta (tori, cells, dim)."""
    step = _WEIGHT_PER_STEP / walk.bands(np.zeros(walk.dim))[0]
    unbounded = mesh_points(mesh_for_length(walk, _LONGEST_LOOP))
    on_tori, on_lattice = (
        (1 / (1 - step * paths.bands(k))).mean(axis=(-2, -1)) for k in (momenta, unbounded)
    )
    return on_tori - on_lattice


@lru_cache(maxsize=256)
def commensurate_torus(network: Network, cells: int) -> tuple[float, Torus]:
    """A wide torus that fits the classical orders without a twist, and a penalty for its faults.

    The classical orders have the wave vectors at which J(k) is least, across the field and along it. The
    penalty, which comes first, counts both the strain of those orders and short paths around the torus.
    """
    generators = _generators(network.dim, cells) if network.dim > 1 else np.ones((1, 1), np.int64)
    momenta = _momenta(generators, cells)
    side = 12 * max(1, round((_ORDER_MESH / network.site_count**2) ** (1 / network.dim) / 12))
    everywhere = mesh_points((side,) * network.dim)
    strains = np.zeros(len(generators))
    for couplings in (2 * network.hoppings, network.interactions):
        on_tori, on_lattice = (network.exchange(couplings, k)[..., 0] for k in (momenta, everywhere))
        strains += np.maximum(on_tori.min(axis=1) - on_lattice.min(), 0.0) / network.coupling_sum
    walk = _walk(network)
    faults = np.tanh(_STRAIN_WEIGHT * strains) + _LOOP_WEIGHT * np.abs(_loop_weights(walk, momenta, walk))
    best = faults.round(9).argmin()
    return float(faults[best]), Torus(network, cells, tuple(generators[best].tolist()))


def _momenta(generators: Index, cells: int) -> Real:
    return generators[:, None] * np.arange(cells)[:, None] % cells / cells


def _generators(dim: int, cells: int) -> Index:
    """Candidates for the generator of a torus.

    Multiplying a generator by a unit modulo ``cells`` gives the same torus, so its first entry can be taken
    to divide ``cells``.
    """
    divisors = [divisor for divisor in range(1, cells + 1) if cells % divisor == 0]
    every = np.indices((len(divisors), *(cells,) * (dim - 1))).reshape(dim, -1).T
    every[:, 0] = np.take(divisors, every[:, 0])
    every = every[np.gcd.reduce(every, axis=1, initial=cells) == 1]
    count = max(64, _MOST_MOMENTA // cells)
    return (
        every
        if len(every) <= count
        else every[np.sort(np.random.default_rng(0).permutation(len(every))[:count])]
    )
