"""Operations that leave the bonds of a network unchanged."""

import itertools
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Index, Shape
from .network import Network

#: Sites that the search may place for one matrix. A symmetry that it misses costs time, never accuracy.
_MOST_TRIALS = 2000
_ROUND_OFF = 1e-6
#: The longest cycle that the kernel ``sector_orbits`` takes.
_LONGEST_CYCLE = 64


class Operation(NamedTuple):
    """A symmetry that takes site i of cell R to site images[i] of the cell rotation R + shifts[i].

    An ``antiunitary`` one also conjugates, which reverses every D and every momentum.
    """

    rotation: Index
    antiunitary: bool
    images: Index  #: (sites,)
    shifts: Index  #: (sites, dim)

    @property
    def matrix(self) -> Index:
        """The action on momenta. The bands at k and at k @ matrix are equal."""
        return -self.rotation if self.antiunitary else self.rotation


def mesh_operations(network: Network, shape: Shape) -> list[Operation]:
    """One symmetry for each way to map the mesh onto itself, the identity first."""
    sizes = np.array(shape)
    return [op for op in _operations(network) if not (op.matrix * sizes % sizes[:, None]).any()]


def real_structure(network: Network) -> Operation | None:
    """A symmetry that combines inversion with conjugation, or None.

    It leaves every momentum unchanged, and so makes the Hamiltonian of each momentum real.
    """
    found = _Matcher(network).operations(-np.eye(network.dim, dtype=np.int64), True)
    involutions = (
        op
        for op in found
        if (op.images[op.images] == np.arange(network.site_count)).all()
        and (op.shifts[op.images] == op.shifts).all()
    )
    return next(involutions, None)


def equivalent_sites(network: Network) -> Index:
    """For each site, the lowest-numbered site that is equivalent to it by symmetry."""
    lowest = np.arange(network.site_count)
    matcher = _Matcher(network)
    for rotation, antiunitary in itertools.product(_rotations(network), (False, True)):
        for operation in matcher.operations(rotation, antiunitary) if lowest.any() else ():
            for site, image in enumerate(operation.images):
                lowest[lowest == max(lowest[site], lowest[image])] = min(lowest[site], lowest[image])
    return lowest


def longest_cycle(molecule: Network) -> tuple[Index, int]:
    """The symmetry of a molecule with the highest order up to 64, and that order."""
    identity = np.arange(molecule.site_count)
    best = identity, 1
    for operation in _Matcher(molecule).operations(np.eye(0, dtype=np.int64), False):
        power = operation.images
        order = 1
        while (power != identity).any():
            power = operation.images[power]
            order += 1
        if best[1] < order <= _LONGEST_CYCLE:
            best = operation.images, order
    return best


@cache
def _unimodular(dim: int) -> Index:
    """The matrices with entries -1, 0 and 1 and the determinant +-1, with the identity first.

    A skewed basis can hide a symmetry from this list, which costs time but changes no result.
    """
    matrices = (
        np.indices((3,) * dim * dim)
        .reshape(dim * dim, 3 ** (dim * dim))
        .T.reshape(3 ** (dim * dim), dim, dim)
        - 1
    )
    matrices = matrices[np.abs(np.round(np.linalg.det(matrices))) == 1]
    return matrices[np.argsort((matrices != np.eye(dim)).any(axis=(1, 2)), kind="stable")]


def _rotations(network: Network) -> Index:
    matrices = _unimodular(network.dim)
    spread = network.spread(network.bond_weights)
    if network.dim and np.linalg.matrix_rank(spread) < network.dim:  # any shear would pass
        matrices = matrices[np.abs(matrices).sum(axis=(1, 2)) == network.dim]
    change = np.abs(matrices @ spread @ matrices.swapaxes(1, 2) - spread)
    return matrices[(change <= _ROUND_OFF * np.trace(spread)).all(axis=(1, 2))]


@lru_cache(maxsize=32)
def _operations(network: Network) -> list[Operation]:
    sites = network.site_count
    dim = network.dim
    matcher = _Matcher(network)
    identity = Operation(
        np.eye(dim, dtype=np.int64), False, np.arange(sites), np.zeros((sites, dim), np.int64)
    )
    found = [identity]
    for matrix in _rotations(network)[1:]:
        either = itertools.chain(matcher.operations(matrix, False), matcher.operations(-matrix, True))
        found += itertools.islice(either, 1)
    return found


class _Matcher:
    """Finds symmetries by backtracking.

    It places the sites one by one along a spanning tree, and steps back when a bond has no image.
    """

    def __init__(self, network: Network) -> None:
        self._sites, self._dim = network.site_count, network.dim
        #: For each site, from (neighbour, offset) to the couplings and the step of the embedding.
        self._bonds: list[dict[tuple[int, Shape], tuple[tuple[float, ...], Index]]] = [
            {} for _ in range(self._sites)
        ]
        for b in np.flatnonzero(network.bond_weights):
            i, j = network.ends[b].tolist()
            J, Jz, D = network.couplings[b].tolist()
            self._bonds[i][j, tuple(network.offsets[b].tolist())] = (J, Jz, D), network.steps[b]
            self._bonds[j][i, tuple((-network.offsets[b]).tolist())] = (J, Jz, -D), -network.steps[b]
        self._order: list[int] = []
        for root in range(self._sites):
            queue = [] if root in self._order else [root]
            for site in queue:
                queue += [j for j in dict.fromkeys(j for j, _ in self._bonds[site]) if j not in queue]
            self._order += queue

    def operations(self, rotation: Index, antiunitary: bool) -> Iterator[Operation]:
        trials = itertools.count()

        def mapped(couplings: tuple[float, ...]) -> tuple[float, ...]:
            return (*couplings[:2], -couplings[2]) if antiunitary else couplings

        def extend(placed: dict[int, tuple[int, Index]]) -> Iterator[Operation]:
            if len(placed) == self._sites:
                images, shifts = zip(*(placed[site] for site in range(self._sites)), strict=True)
                yield Operation(rotation, antiunitary, np.array(images), np.array(shifts))
                return
            site = self._order[len(placed)]
            used = {image for image, _ in placed.values()}
            for image, shift in self._candidates(site, placed, rotation):
                if (
                    image in used
                    or len(self._bonds[image]) != len(self._bonds[site])
                    or next(trials) > _MOST_TRIALS
                ):
                    continue
                trial = {**placed, site: (image, shift)}
                keys = (
                    (
                        (
                            trial[j][0],
                            tuple((rotation @ np.array(offset, np.int64) + trial[j][1] - shift).tolist()),
                        ),
                        couplings,
                    )
                    for (j, offset), (couplings, _) in self._bonds[site].items()
                    if j in trial
                )
                if all(
                    self._bonds[image].get(key, (None,))[0] == mapped(couplings) for key, couplings in keys
                ):
                    yield from extend(trial)

        return extend({})

    def _candidates(
        self, site: int, placed: dict[int, tuple[int, Index]], rotation: Index
    ) -> list[tuple[int, Index]]:
        for (parent, offset), (_, step) in self._bonds[site].items():
            if parent in placed:
                image, shift = placed[parent]
                return [
                    (other, shift + np.array(onward, np.int64) + rotation @ np.array(offset, np.int64))
                    for (other, onward), (_, back) in self._bonds[image].items()
                    if (np.abs(back + rotation @ step) < _ROUND_OFF).all()
                ]
        return [(image, np.zeros(self._dim, np.int64)) for image in range(self._sites)]
