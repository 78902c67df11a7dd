"""A momentum mesh, reduced by the model's symmetries to "rows"."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from ..base.arrays import Complex, Index, Real, Shape
from ..base.machine import require_memory
from ..model import SpinModel
from .band import hopping_spread
from .symmetry import mesh_operations


class Mesh:
    """Mesh index i along axis a is k = (i / shape[a]) b_a. Functions of k are stored by row."""

    def __init__(self, model: SpinModel, shape: Shape) -> None:
        require_memory(400.0 * math.prod(shape), f"kmesh={shape}", "Use a smaller kmesh or a larger tol.")
        self.model, self.shape = model, shape
        self.indices: Index = np.indices(shape).reshape(len(shape), -1).T
        self.size = len(self.indices)
        self.operations = mesh_operations(model, shape)
        representative = np.arange(self.size)
        #: Which operation takes each point to the point of its row.
        self.operation_of_point = np.zeros(self.size, dtype=np.int64)
        for number, operation in enumerate(self.operations[1:], 1):
            image = self.flat_index(self.rotate(self.indices, operation.matrix))
            self.operation_of_point[image < representative] = number
            representative = np.minimum(image, representative)
        self.point_of_row, self.row_of_point, counts = np.unique(
            representative, return_inverse=True, return_counts=True
        )
        self.rows = len(counts)
        self.weights: Real = counts / self.size
        self.fractional: Real = self.indices[self.point_of_row] / np.array(shape)
        #: xi_k - h
        self.band = model.band(self.fractional)

    def rotate(self, indices: Index, matrix: Index) -> Index:
        """The indices of W^T k, not folded back into the zone."""
        sizes = np.array(self.shape)
        return indices @ (matrix * sizes // sizes[:, None])

    def flat_index(self, indices: Index) -> Index:
        return np.asarray(np.ravel_multi_index(tuple(indices.T), self.shape, mode="wrap"))

    def average(self, values: Real) -> float:
        return float((self.weights * values).sum())

    def unfold(self, values: NDArray[Any]) -> NDArray[Any]:
        """From (rows, ...) to shape + (...)."""
        return values[self.row_of_point].reshape(self.shape + values.shape[1:])

    def resample(self, values: Real, shape: Shape, row_of_point: Index) -> Real:
        """values (rows, n) on another mesh, Fourier-interpolated to the rows of this one."""
        if shape == self.shape:
            return values[row_of_point[self.point_of_row]]
        result = np.empty((self.rows, values.shape[1]))
        batch = max(1, 2**22 // max(self.size, row_of_point.size))
        for start in range(0, values.shape[1], batch):
            part = values[row_of_point, start : start + batch].reshape(*shape, -1)
            for axis, (old, new) in enumerate(zip(shape, self.shape, strict=True)):
                if old != new:
                    spectrum = np.fft.rfft(part, axis=axis, norm="forward")
                    if old % 2 == 0 and new > old:  # the last term stood for both +k and -k
                        np.moveaxis(spectrum, axis, 0)[-1] /= 2
                    part = np.fft.irfft(spectrum, new, axis=axis, norm="forward")
            result[:, start : start + batch] = part.reshape(self.size, -1)[self.point_of_row]
        return result

    @cached_property
    def _bond_phases(self) -> tuple[Complex, Complex]:
        """(bonds, rows): exp(i k.d), and the share of each row in the average of exp(-i k.d)."""
        phases = np.exp(2j * np.pi * np.einsum("bi,ki->bk", self.model.offsets / self.shape, self.indices))
        folded = [
            np.bincount(self.row_of_point, row.real) - 1j * np.bincount(self.row_of_point, row.imag)
            for row in phases
        ]
        return phases[:, self.point_of_row], np.array(folded) / self.size

    def hartree_fock(self, occupation: Real) -> Real:
        """sum_bonds 2 Jz [n + Re(tau_d exp(i k.d))], with tau_d = <n_k exp(-i k.d)>."""
        phases, folded = self._bond_phases
        couplings = np.array([bond.Jz for bond in self.model.bonds])
        exchange = np.einsum("b,bk->k", couplings * (folded * occupation).sum(axis=1), phases).real
        return 2 * (couplings.sum() * self.average(occupation) + exchange)

    def hartree_fock_energy(self, occupation: Real) -> float:
        """sum_bonds Jz (n^2 + |tau_d|^2)"""
        return self.average(self.hartree_fock(occupation) * occupation) / 2


def mesh_for_length(model: SpinModel, length: float, beyond: Shape | None = None) -> Shape:
    """``length`` sites along the axis of fastest hopping and fewer along slower ones.

    Every axis with a bond is longer than in ``beyond``.
    """
    spread = np.sqrt(np.diag(hopping_spread(model)))
    share = spread / spread.max() if spread.any() else spread
    # Similar axes get one size, which keeps the symmetries that mix them.
    share = np.where(share > 0.55, 1.0, share)
    reach = np.abs(model.offsets).max(axis=0)
    floor = np.where(reach > 0, 4 * reach if beyond is None else np.array(beyond) + 1, 1)
    return tuple(smooth_size(max(length * part, low)) for part, low in zip(share, floor, strict=True))


def thermal_length(model: SpinModel, T: float, tol: float) -> float:
    """The distance, in sites, over which the thermal propagator exp(-R^2 T / 2 m) falls to about ``tol``."""
    return float(2 + np.sqrt(2 * np.diag(hopping_spread(model)).max() / T * np.log(4 / tol)))


def smooth_size(least: float) -> int:
    """The next size that transforms fast; even, so that the zone boundary is on the mesh."""
    return 1 if least <= 1 else 2 * int(next_fast_len(int(np.ceil(least / 2)), real=True))
