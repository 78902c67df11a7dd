"""The pair channels of a ladder, and the index tables that the momentum kernels read."""

import itertools
from collections import defaultdict
from functools import cached_property, lru_cache

import numpy as np

from hcbkernels import PairTables

from ..base.arrays import Index, Real, Shape
from ..model import SpinModel
from .mesh import Mesh

Offset = tuple[int, ...]
Terms = dict[tuple[int, Offset, Offset], float]


def channel_bonds(model: SpinModel, full: bool) -> list[int]:
    """The bonds that get a channel beside the hard core.

    Repulsive ones come first: then no leading block of the vertex is unstable unless the whole is.
    """
    chosen = [index for index, bond in enumerate(model.bonds) if full and bond.Jz != 0]
    return sorted(chosen, key=lambda index: model.bonds[index].Jz < 0)


def pair_count(model: SpinModel, full: bool) -> int:
    channels = 1 + len(channel_bonds(model, full))
    return channels * (channels + 1) // 2


class Channels:
    """Channel 0 is the hard core. With ``full`` each bond with Jz adds one; else Jz is a mean field."""

    def __init__(self, mesh: Mesh, full: bool) -> None:
        model = mesh.model
        self.mesh, self.full = mesh, full
        self._bonds = channel_bonds(model, full)
        self._offsets: Index = np.vstack([np.zeros((1, model.dim), np.int64), model.offsets[self._bonds]])
        self.count = len(self._offsets)
        self.couplings: Real = np.array([model.bonds[index].Jz for index in self._bonds], dtype=float)
        self.inverse_couplings: Real = np.concatenate([[0.0], 1 / self.couplings])
        self._pairs = list(itertools.combinations_with_replacement(range(self.count), 2))
        self.pairs = len(self._pairs)

    def are_stable(self, origin_pivots: Real) -> bool:
        """Whether the pivots (rows, C) of the inverse vertex at z = 0 have the signs of the couplings."""
        return bool((origin_pivots * np.concatenate([[1.0], self.couplings]) > 0).all())

    @cached_property
    def tables(self) -> PairTables:
        mesh = self.mesh
        pair_index = np.zeros((self.count, self.count), np.int64)
        for pair, (a, b) in enumerate(self._pairs):
            pair_index[a, b] = pair_index[b, a] = pair
        bubble, closing = self._terms()
        shifts = sorted({shift for terms in (bubble, closing) for key in terms for shift in key[1:]})

        def table(terms: Terms) -> Index:
            return np.array(
                [(pair, shifts.index(first), shifts.index(second)) for pair, first, second in terms]
            )

        half_phase = np.exp(1j * np.pi * np.einsum("ki,ai->ka", mesh.indices / mesh.shape, self._offsets))
        source, signs = self._unfolding()
        phase = np.ascontiguousarray(half_phase * signs)
        return PairTables(
            shape=np.array([*mesh.shape, 1, 1][:3]),
            row_of_point=mesh.row_of_point,
            point_of_row=mesh.point_of_row,
            pair_channels=np.array(self._pairs),
            pair_index=pair_index,
            channel_source=source,
            channel_phase=phase,
            row_phase=np.ascontiguousarray(half_phase[mesh.point_of_row]),
            shifted=np.array([mesh.flat_index(mesh.indices + shift) for shift in shifts]),
            bubble_terms=table(bubble),
            bubble_factors=np.array(list(bubble.values())),
            closing_terms=table(closing),
            closing_factors=np.array(list(closing.values())),
        )

    def _terms(self) -> tuple[Terms, Terms]:
        """The products of ``pair_bubble`` and ``close_vertex`` as shifts from the output site."""
        bubble: Terms = defaultdict(float)
        closing: Terms = defaultdict(float)
        zero = self._offsets[0]
        for pair, (a, b) in enumerate(self._pairs):
            d_a, d_b = self._offsets[a], self._offsets[b]
            factor = 0.5 ** (((a == 0) + (b == 0)) / 2)
            for shifts in ((zero, d_a - d_b), (-d_b, d_a)):
                first, second = sorted(tuple(shift) for shift in shifts)
                bubble[pair, first, second] += factor
            # Only the upper triangle is transformed, since X_ba(R) = X_ab(R + d_b - d_a).
            for left, right, moved in [(d_a, d_b, zero), (d_b, d_a, d_b - d_a)][: 1 + (a != b)]:
                for i, j in itertools.product((zero, left), (zero, right)):
                    closing[pair, tuple(j - i + moved), tuple(j - i + (left - i) - (right - j))] += factor
        return bubble, closing

    def _unfolding(self) -> tuple[Index, Real]:
        """For each point and channel: the channel of its row that it equals, and with which sign."""
        mesh = self.mesh
        source = np.zeros((mesh.size, self.count), np.int64)
        signs = np.ones((mesh.size, self.count))
        for number, operation in enumerate(mesh.operations if self._bonds else []):
            points = np.flatnonzero(mesh.operation_of_point == number)
            umklapp = mesh.rotate(mesh.indices[points], operation.matrix) // np.array(mesh.shape)
            for channel, bond in enumerate(self._bonds, 1):
                image = 1 + self._bonds.index(operation.bond_image[bond])
                source[points, image] = channel
                signs[points, image] = 1 - 2 * (umklapp @ self._offsets[channel] % 2)
        return source, signs


@lru_cache(maxsize=6)
def channels_on(model: SpinModel, shape: Shape, full: bool) -> Channels:
    """Shared, so that the points of a sweep build their tables once."""
    return Channels(Mesh(model, shape), full)
