"""Fourier interpolation from a mesh to any momentum."""

import numpy as np
from scipy import sparse

from ..base.arrays import Index, Real, Shape
from ..model import SpinModel
from .band import hopping_spread, neighbour_cells


class Interpolator:
    """Gives each site of the periodic cluster its nearest image, and ties equal shares.

    Distance is measured by the hopping, which has every symmetry of the model whatever its lattice
    constants. The interpolant is real, periodic, and exact on the mesh.
    """

    def __init__(self, model: SpinModel, shape: Shape, row_of_point: Index) -> None:
        self.shape, self._row_of_point = shape, row_of_point
        size, dim = row_of_point.size, len(shape)
        spread = hopping_spread(model)
        metric = np.linalg.inv(spread + 1e-3 * (np.trace(spread) or 1.0) * np.eye(dim) * _is_flat(spread))
        sites = np.indices(shape).reshape(dim, -1).T
        sites = sites - np.array(shape) * (2 * sites > np.array(shape))
        images = sites[None] + (neighbour_cells(dim, 2 if dim < 3 else 1) * shape).astype(np.int64)[:, None]
        distance = np.einsum("csi,ij,csj->cs", images, metric, images)
        nearest = distance <= distance.min(axis=0) * (1 + 1e-9)
        site = np.nonzero(nearest)[1]
        self._images = images[nearest]
        self._to_sites = sparse.csr_array(
            (1 / nearest.sum(axis=0)[site], (site, np.arange(site.size))), shape=(size, site.size)
        )
        self._to_rows = sparse.csr_array((np.full(size, 1 / size), (row_of_point, np.arange(size))))

    def __call__(self, values: Real, fractional: Real) -> Real:
        """values (rows, n) at the momenta (m, dim), in units of the reciprocal vectors: (m, n)."""
        scaled = fractional * self.shape
        indices = np.round(scaled)
        off_mesh = np.flatnonzero(np.abs(scaled - indices).max(axis=1) > 1e-10)
        points = np.ravel_multi_index(tuple(indices.astype(np.int64).T), self.shape, mode="wrap")
        result = values[self._row_of_point[points]]
        batch = max(1, 2**21 // len(self._images))
        for start in range(0, off_mesh.size, batch):
            chosen = off_mesh[start : start + batch]
            result[chosen] = self._weights(fractional[chosen]).T @ values
        return result

    def _weights(self, fractional: Real) -> Real:
        """(rows, m): <exp(i (q - k).R)> over sites R, summed over the points q of each row."""
        phases = np.ones((len(self._images), len(fractional)), complex)
        for axis, steps in enumerate(self._images.T):
            span = np.arange(steps.min(), steps.max() + 1)
            phases *= np.exp(2j * np.pi * np.outer(span, fractional[:, axis] % 1))[steps - span[0]]
        on_sites = (self._to_sites @ phases).reshape(*self.shape, -1)
        on_points = np.fft.fftn(on_sites, axes=range(len(self.shape))).real
        return np.asarray(self._to_rows @ on_points.reshape(-1, len(fractional)))


def _is_flat(spread: Real) -> bool:
    return bool(np.linalg.matrix_rank(spread) < len(spread))
