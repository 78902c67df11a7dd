"""The channels of the T-matrix, and the index tables that the momentum kernels read.

Channels beyond the hard core follow Fauseweh and Uhrig, arXiv:1707.03722.
"""

import itertools
from collections import Counter, defaultdict
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hcbkernels import PairTables

from ..base.arrays import Complex, Index, Real, Shape
from .mesh import Mesh
from .network import Network
from .symmetry import Operation

#: The factor c_a of the channel in which both particles are on one site.
_HARD_CORE_FACTOR = 0.5**0.5
#: The kernels transform over three axes, whatever the dimension.
_KERNEL_AXES = 3


class _Leg(NamedTuple):
    """The position of one of the two particles of a channel."""

    site: int
    cell: Index


class _Factor(NamedTuple):
    """One factor of a product in real space: this ``element`` of a field, at the output cell + ``shift``."""

    element: int
    shift: Shape


#: The coefficient of each product, keyed by the output as the kernels encode it, and by the two factors.
Terms = dict[tuple[int, _Factor, _Factor], float]


def channel_bonds(model: Network, full: bool) -> list[int]:
    """The bonds that get a channel of their own, in addition to the hard core of each site.

    Repulsive bonds come first, so that a leading block of the vertex is unstable only if the whole vertex is.
    """
    chosen = np.flatnonzero(model.interactions).tolist() if full else []
    return sorted(chosen, key=lambda index: model.interactions[index] < 0)


def pair_count(model: Network, full: bool) -> int:
    """The number of stored components of the vertex, which is a symmetric matrix if there is one site."""
    channels = model.site_count + len(channel_bonds(model, full))
    return channels * (channels + 1) // 2 if model.site_count == 1 else channels**2


class Channels:
    """The channels in which two magnons scatter.

    The first are the hard cores of the sites. With ``full``, each bond with a Jz adds a channel. Otherwise Jz
    acts only as a mean field.
    """

    def __init__(self, mesh: Mesh, full: bool) -> None:
        model = mesh.model
        bonds = channel_bonds(mesh.model, full)
        origin = np.zeros(mesh.model.dim, np.int64)
        self.mesh, self.full = mesh, full
        self._legs = [(_Leg(site, origin),) * 2 for site in range(mesh.sites)]
        self._legs += [
            (_Leg(model.ends[b, 0], origin), _Leg(model.ends[b, 1], model.offsets[b])) for b in bonds
        ]
        self.count = len(self._legs)
        self.couplings: Real = model.interactions[bonds]
        self.inverse_couplings: Real = np.concatenate([np.zeros(mesh.sites), 1 / self.couplings])
        self._signs = np.where(self.inverse_couplings < 0, -1.0, 1.0)
        self._symmetric = mesh.sites == 1
        every = itertools.product(range(self.count), repeat=2)
        self._pairs = [(a, b) for a, b in every if a <= b or not self._symmetric]
        self.pairs = len(self._pairs)

    def are_stable(self, origin_pivots: Real) -> bool:
        """Whether the pivots (rows, C) of the inverse vertex at z = 0 have the signs of the couplings."""
        return bool((origin_pivots * self._signs).min() > 0)

    @cached_property
    def tables(self) -> PairTables:
        mesh = self.mesh
        pair_index = np.zeros((self.count, self.count), np.int64)
        for pair, (a, b) in enumerate(self._pairs):
            pair_index[(a, b) if self._symmetric else a, (b, a) if self._symmetric else b] = pair
        related = self._related_pairs(pair_index)
        bubble, closing = self._terms(related["origin"][:, 0] if related else np.arange(self.pairs))
        shifts = sorted({factor.shift for key in (*bubble, *closing) for factor in key[1:]})
        position = {shift: index for index, shift in enumerate(shifts)}

        def table(terms: Terms) -> Index:
            return np.array(
                [
                    (out, *(f.element * len(shifts) + position[f.shift] for f in factors))
                    for out, *factors in terms
                ]
            )

        source, phase, transposed = mesh.unfolding(self._moves)
        row_phase = self._gauge(mesh.fractional)
        return PairTables(
            shape=np.array(mesh.shape + (1,) * (_KERNEL_AXES - len(mesh.shape))),
            row_of_point=mesh.row_of_point,
            point_of_row=mesh.point_of_row,
            pair_channels=np.array(self._pairs),
            pair_index=pair_index,
            channel_source=np.ascontiguousarray(source),
            channel_phase=np.ascontiguousarray(phase * row_phase[mesh.row_of_point[:, None], source]),
            row_phase=np.ascontiguousarray(row_phase),
            shifted=np.array([mesh.flat_index(mesh.indices + shift) for shift in shifts]),
            bubble_terms=table(bubble),
            bubble_factors=np.array(list(bubble.values())),
            closing_terms=table(closing),
            closing_factors=np.array(list(closing.values())),
            sites=mesh.sites,
            transposed=transposed,
            **related,
        )

    def _gauge(self, fractional: Real) -> Complex:
        """The phases (..., C) of the centre-of-mass gauge, which makes the matrices of one site symmetric."""
        spans = np.array([second.cell for _, second in self._legs]) * self._symmetric
        return np.exp(1j * np.pi * np.einsum("...i,ai->...a", fractional, spans))

    def _related_pairs(self, pair_index: Index) -> dict[str, Any]:
        """Tables of the pairs of channels that symmetry relates, so that only one of each is transformed."""
        mesh = self.mesh
        if not (self._symmetric and self.pairs > 1 and mesh.has_group):
            return {}
        moved = np.array([self._moves(operation)[0] for operation in mesh.operations])
        a, b = np.array(self._pairs).T
        sources = np.argsort(pair_index[moved[:, a], moved[:, b]], axis=1)
        if (sources == sources[0]).all():
            return {}
        momenta = np.array([mesh.fractional @ operation.matrix for operation in mesh.operations])
        indices = np.rint(momenta * mesh.shape).astype(np.int64)
        return {
            "origin": np.column_stack([sources.min(axis=0), sources.argmin(axis=0)]),
            "images": np.array([mesh.flat_index(points) for points in indices]),
            "image_phase": np.ascontiguousarray(self._gauge(momenta)),
        }

    def _terms(self, origins: Index) -> tuple[Terms, Terms]:
        """The products that ``pair_bubble`` and ``close_vertex`` sum, for the pairs that are transformed."""
        bubble: Terms = defaultdict(float)
        closing: Terms = defaultdict(float)
        sites = self.mesh.sites

        def line(x: _Leg, y: _Leg, moved: Index | int = 0) -> _Factor:
            return _Factor(x.site * sites + y.site, tuple((x.cell - y.cell + moved).tolist()))

        for pair, copies in Counter(origins.tolist()).items():
            a, b = self._pairs[pair]
            left, right = self._legs[a], self._legs[b]
            factor = _HARD_CORE_FACTOR ** ((a < sites) + (b < sites))
            for y, other in (right, right[::-1]):
                first, second = sorted([line(left[0], y), line(left[1], other)])
                bubble[pair, first, second] += factor
            # A symmetric vertex has only its upper triangle transformed: X_ba(R) = X_ab(R + d_b - d_a).
            sides = [(left, right, 0 * left[1].cell), (right, left, right[1].cell - left[1].cell)]
            terms: Terms = defaultdict(float)
            for one, two, moved in sides[: 1 + (self._symmetric and a != b)]:
                for (x, x_partner), (y, y_partner) in itertools.product((one, one[::-1]), (two, two[::-1])):
                    back = y.cell - x.cell
                    out = (x.site * sites + y.site) * self.pairs + pair
                    terms[
                        out, _Factor(0, tuple((back + moved).tolist())), line(x_partner, y_partner, back)
                    ] += factor * copies
            closing.update(sorted(terms.items()))
        return bubble, closing

    def _moves(self, operation: Operation) -> tuple[list[int], Index]:
        """The image of each channel under a symmetry, and the cell in which its first leg lands."""
        known = {(x.site, y.site, *y.cell.tolist()): index for index, (x, y) in enumerate(self._legs)}
        images, cells = [], []
        for legs in self._legs:
            x, y = (
                _Leg(operation.images[site], operation.rotation @ cell + operation.shifts[site])
                for site, cell in legs
            )
            x, y = (x, y) if (x.site, y.site, *(y.cell - x.cell).tolist()) in known else (y, x)
            images.append(known[x.site, y.site, *(y.cell - x.cell).tolist()])
            cells.append(x.cell)
        return images, np.array(cells)


@lru_cache(maxsize=6)
def channels_on(model: Network, shape: Shape, full: bool) -> Channels:
    """The channels on a mesh. They are cached, so that the points of a sweep build their tables once."""
    return Channels(Mesh(model, shape), full)
