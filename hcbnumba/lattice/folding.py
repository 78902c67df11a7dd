"""Expands a function of k from its stored rows to the whole mesh, or by a Fourier series to any k.

A Hermitian matrix over sites is stored as the sites^2 "entries" Re F_ij + Im F_ij of each row.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Complex, Index, Real, Shape
from ..base.threads import for_each
from .band import neighbour_cells
from .network import Network, inverse_metric, to_components

_BATCH = 2**21
_CACHED = 2**17
_ON_MESH = 1e-10


class _Images(NamedTuple):
    """The periodic images of each cell that are nearest to the origin. Equally near ones share its weight."""

    cells: Index  #: (images, dim)
    origins: Index  #: (images,) the flat index of the cell
    shares: Real


@dataclass(frozen=True, eq=False)
class Folding:
    """How a function on the whole mesh follows from its stored rows.

    F_ij(p) = phase_i conj(phase_j) F_i'j'(row of p), with i' = source[p, i]. At a point that is
    ``transposed``, F_j'i' takes the place of F_i'j'.
    """

    network: Network
    shape: Shape
    row_of_point: Index  #: (N,)
    source: Index  #: (N, sites)
    phase: Complex  #: (N, sites)
    transposed: Index  #: (N,)

    @classmethod
    def of_one_site(cls, network: Network, shape: Shape, row_of_point: Index) -> "Folding":
        zeros = np.zeros(row_of_point.size, np.int64)
        return cls(network, shape, row_of_point, zeros[:, None], np.ones((zeros.size, 1), complex), zeros)

    @cached_property
    def point_of_row(self) -> Index:
        return np.unique(self.row_of_point, return_index=True)[1]

    @cached_property
    def row_momenta(self) -> Real:
        """The momentum of each row, with the shape (rows, dim) and in units of the reciprocal vectors."""
        return np.stack(np.unravel_index(self.point_of_row, self.shape), axis=-1) / np.array(self.shape)

    @property
    def _elements(self) -> list[tuple[int, ...]]:
        return list(itertools.product(range(self.network.site_count), repeat=2))

    def _terms(self, i: int, j: int, points: Any = slice(None)) -> list[tuple[Index, Complex]]:
        """Pairs (entry, factor), such that F_ij at the points is the sum of factor * values[entry]."""
        sites = self.network.site_count
        if i == j:
            return [
                (
                    (self.row_of_point[points] * sites + self.source[points, i]) * sites
                    + self.source[points, i],
                    np.ones(1),
                )
            ]
        a = self.source[points, i]
        b = self.source[points, j]
        flip = self.transposed[points] > 0
        a, b, first = np.where(flip, b, a), np.where(flip, a, b), self.row_of_point[points] * sites**2
        gauge = self.phase[points, i] * self.phase[points, j].conj()
        return [(first + a * sites + b, gauge * (0.5 + 0.5j)), (first + b * sites + a, gauge * (0.5 - 0.5j))]

    def element(self, values: Real, i: int, j: int, points: Any = slice(None)) -> Any:
        """F_ij (points, n) from values (entries, n)."""
        if i == j:
            return values[self._terms(i, j, points)[0][0]]
        return sum(factor[:, None] * values[entry] for entry, factor in self._terms(i, j, points))

    def functional(self, i: int, j: int, weights: Complex) -> Complex:
        """The matrix (m, entries) whose product with the stored values is sum_p weights[:, p] F_ij(p)."""
        entries = self.point_of_row.size * self.network.site_count**2
        total = np.zeros(len(weights) * entries, complex)
        for entry, factor in self._terms(i, j):
            where = (entry + entries * np.arange(len(weights))[:, None]).ravel()
            terms = (weights * factor).ravel()
            total += np.bincount(where, terms.real, total.size) + 1j * np.bincount(
                where, terms.imag, total.size
            )
        return total.reshape(-1, entries)

    @cached_property
    def _images(self) -> dict[Any, _Images]:
        """The nearest images for each pair of sites.

        Distance is measured by the hopping, which has every symmetry of the model whatever its lattice
        constants are.
        """
        network = self.network
        sizes = np.array(self.shape)
        dim = len(self.shape)
        metric = inverse_metric(network.spread(network.hopping_strengths))
        cells = np.indices(self.shape).reshape(dim, -1).T
        found = {}
        periods = neighbour_cells(dim, 2 if dim < 3 else 1) * sizes
        for i, j in self._elements:
            apart = network.embedding[i] - network.embedding[j]
            near = cells - sizes * np.round((cells + apart) / sizes)
            pull = (near + apart) @ metric
            distance = 2 * periods @ pull.T + ((periods @ metric) * periods).sum(axis=1)[:, None]
            distance += (pull * (near + apart)).sum(axis=1)
            nearest = distance <= distance.min(axis=0) * (1 + 1e-9)
            period, origin = np.nonzero(nearest)
            found[i, j] = _Images(
                (near[origin] + periods[period]).astype(np.int64), origin, 1 / nearest.sum(axis=0)[origin]
            )
        return found

    def interpolate(self, values: Real, fractional: Real) -> Real:
        """Interpolate values (entries, n) to the momenta (m, dim), which gives the shape (m sites^2, n).

        The interpolation is periodic, and exact on the mesh.
        """
        scaled = fractional * self.shape
        off_mesh = np.flatnonzero(np.abs(scaled - np.round(scaled)).max(axis=1) > _ON_MESH)
        points = np.ravel_multi_index(tuple(np.round(scaled).astype(np.int64).T), self.shape, mode="wrap")
        result = np.empty((len(fractional), len(self._elements), values.shape[1]))
        batch = max(1, _BATCH // max(self.row_of_point.size, len(values)))
        for number, (i, j) in enumerate(self._elements):
            result[:, number] = to_components(self.element(values, i, j, points))
            for start in range(0, off_mesh.size, batch):
                chosen = off_mesh[start : start + batch]
                weights = self._weights(self._images[i, j], fractional[chosen])
                result[chosen, number] = to_components(self.functional(i, j, weights)) @ values
        return result.reshape(-1, values.shape[1])

    def _weights(self, images: _Images, fractional: Real) -> Complex:
        """The weights (m, N) of the mesh points q: the mean of exp(i (q - k).R) over the cells R."""
        phases = np.repeat(images.shares[:, None] + 0j, len(fractional), axis=1)
        for axis, steps in enumerate(images.cells.T):
            span = np.arange(steps.min(), steps.max() + 1)
            phases *= np.exp(-2j * np.pi * np.outer(span, fractional[:, axis] % 1))[steps - span[0]]
        count = images.origins.size
        summing = _sparse(np.ones(count), images.origins, np.arange(count), (math.prod(self.shape), count))
        on_cells = (summing @ phases).reshape(*self.shape, -1)
        return _transform(on_cells, inverse=True).reshape(-1, len(fractional)).T

    def resample(self, values: Real, onto: "Folding") -> Real:
        """Interpolate values (entries, n) to the entries of another mesh, by the same Fourier series."""
        if onto is self:
            return values.copy()
        result = np.empty((onto.point_of_row.size, len(self._elements), values.shape[1]))
        for number, (i, j) in enumerate(self._elements):
            self._resample_element(values, i, j, onto, result[:, number])
        return result.reshape(-1, values.shape[1])

    def _resample_element(self, values: Real, i: int, j: int, onto: "Folding", out: Real) -> None:
        sizes = (onto.row_of_point.size, self.row_of_point.size)
        placing = None
        batch = max(4, _CACHED // max(sizes))
        if onto.shape != self.shape:
            images = self._images[i, j]
            targets = np.ravel_multi_index(tuple(images.cells.T), onto.shape, mode="wrap")
            placing = _sparse(images.shares, targets, images.origins, sizes)

        def fill(start: int) -> None:
            part = self.element(values[:, start : start + batch], i, j)
            if placing is not None:
                cells = _transform(part.reshape(*self.shape, -1), inverse=True).reshape(part.shape)
                part = _transform((placing @ cells).reshape(*onto.shape, -1))
            out[:, start : start + batch] = to_components(part.reshape(sizes[0], -1)[onto.point_of_row])

        for_each(fill, range(0, values.shape[1], batch))


def _sparse(values: Real, rows: Index, columns: Index, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    return sparse.csr_array((values, (rows, columns)), shape)


def _transform(values: Complex, inverse: bool = False) -> Complex:
    from scipy import fft

    return np.asarray(
        (fft.ifftn if inverse else fft.fftn)(values, axes=range(values.ndim - 1), overwrite_x=True)
    )
