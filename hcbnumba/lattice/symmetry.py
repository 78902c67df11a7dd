"""Point operations that leave a model's bonds unchanged."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Index, Shape
from ..model import Bond, SpinModel


class Operation(NamedTuple):
    """W takes the offset of bond b to plus or minus that of ``bond_image[b]``, so xi(W^T k) = xi(k)."""

    matrix: Index
    bond_image: tuple[int, ...]


def mesh_operations(model: SpinModel, shape: Shape) -> list[Operation]:
    """The symmetries that also map the mesh onto itself, the identity first."""
    sizes = np.array(shape)
    return [op for op in _operations(model.bonds) if not (op.matrix * sizes % sizes[:, None]).any()]


@lru_cache(maxsize=32)
def _operations(bonds: tuple[Bond, ...]) -> list[Operation]:
    """Matrices with entries -1, 0, 1. One that a skewed basis hides costs time, never accuracy."""
    offsets = np.array([bond.offset for bond in bonds])
    dim = offsets.shape[1]
    matrices = np.array(list(itertools.product((-1, 0, 1), repeat=dim * dim))).reshape(-1, dim, dim)
    matrices = matrices[np.abs(np.round(np.linalg.det(matrices))) == 1]
    if np.linalg.matrix_rank(offsets) < dim:  # any shear would pass
        matrices = matrices[np.abs(matrices).sum(axis=(1, 2)) == dim]
    images = []
    for bond in bonds:
        moved, image = matrices @ bond.offset, np.full(len(matrices), -1)
        for (index, other), sign in itertools.product(enumerate(bonds), (1, -1)):
            if (other.J, other.Jz, sign * other.D) == (bond.J, bond.Jz, bond.D):
                image[(moved == sign * offsets[index]).all(axis=1)] = index
        images.append(image)
    table = np.array(images).T
    found = [Operation(matrices[i], tuple(table[i])) for i in np.flatnonzero((table >= 0).all(axis=1))]
    return sorted(found, key=lambda op: not np.array_equal(op.matrix, np.eye(dim)))
