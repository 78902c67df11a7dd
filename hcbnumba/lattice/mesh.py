"""A momentum mesh. Only momenta that no symmetry relates are stored, and they are called its rows."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Complex, Index, Real, Shape
from ..base.machine import require_memory
from .folding import Folding
from .network import Network, eigensystem, eigenvalues, to_components, to_matrices
from .symmetry import Operation, mesh_operations

#: The memory of the index tables, for each mesh point and each element of a matrix over the sites.
_BYTES_PER_POINT = 400.0
#: Beyond this size BLAS starts threads of its own, which would fight ours for the cores.
_SERIAL_BLAS = 8000


class Mesh:
    """A mesh of momenta, on which index i along axis a is k = (i / shape[a]) b_a.

    Functions of k are stored by entry, as ``folding`` explains.
    """

    def __init__(self, model: Network, shape: Shape) -> None:
        self.model = model
        self.shape = shape
        self.sites = model.site_count
        needed = _BYTES_PER_POINT * math.prod(shape) * self.sites**2
        require_memory(needed, f"kmesh={shape}", "Use a smaller kmesh or a larger tol.")
        self.indices: Index = np.indices(shape).reshape(len(shape), -1).T
        self.size = len(self.indices)
        self.operations = mesh_operations(model, shape)
        self.point_of_row, self.row_of_point, self.operation_of_point = self._orbits()
        self.rows = self.point_of_row.size
        self.entries = self.rows * self.sites**2
        self.weights: Real = np.bincount(self.row_of_point) / self.size
        self.fractional: Real = self.indices[self.point_of_row] / np.array(shape)
        self._element = np.arange(self.entries) % self.sites**2
        #: The stored entries of xi_k - h, and then those of the unit matrix.
        self.band = to_components(model.band_matrix(self.fractional)).ravel()
        self.identity: Real = np.tile(np.eye(self.sites).ravel(), self.rows)
        #: The eigenvalues (rows, sites) of ``band``.
        self.energies = self.eigenvalues(self.band)

    def _orbits(self) -> tuple[Index, Index, Index]:
        """The orbits of the mesh under the symmetries.

        This returns the point that stands for each row, the row of each point, and the operation that relates
        them.
        """
        sizes = np.array(self.shape)
        own = np.arange(self.size)
        images = np.array(
            [self.flat_index(self.indices @ (op.matrix * sizes // sizes[:, None])) for op in self.operations]
        )
        # In a skewed basis the operations need not form a group; then the lowest image may not be a row.
        lowest = images.min(axis=0)
        lowest = np.where(lowest[lowest] == lowest, lowest, own)
        point_of_row, row_of_point = np.unique(lowest, return_inverse=True)
        return point_of_row, row_of_point, (images == lowest).argmax(axis=0)

    @property
    def has_group(self) -> bool:
        """Whether the symmetry operations of this mesh form a group."""
        matrices = np.array([operation.matrix for operation in self.operations])
        products = (matrices[:, None] @ matrices).reshape(-1, *matrices.shape[1:])
        return {product.tobytes() for product in products} == {matrix.tobytes() for matrix in matrices}

    def flat_index(self, indices: Index) -> Index:
        return np.asarray(np.ravel_multi_index(tuple(indices.T), self.shape, mode="wrap"))

    def unfolding(
        self, moves: Callable[[Operation], tuple[Sequence[int] | Index, Index]]
    ) -> tuple[Index, Complex, Index]:
        """``source``, ``phase`` and ``transposed`` of ``Folding``, for any objects that a cell holds.

        ``moves`` gives the image of each object under an operation, and the cell in which it lands.
        """
        tables = [moves(operation) for operation in self.operations]
        sources = np.array([np.argsort(images) for images, _ in tables])
        shifts = np.array([shift[source] for (_, shift), source in zip(tables, sources, strict=True)])
        chosen = self.operation_of_point
        turns = np.einsum("pai,pi->pa", shifts[chosen], self.indices / self.shape)
        transposed = np.array([operation.antiunitary for operation in self.operations], np.int64)
        return sources[chosen], np.exp(-2j * np.pi * turns), transposed[chosen]

    @cached_property
    def folding(self) -> Folding:
        if self.sites == 1:
            return Folding.of_one_site(self.model, self.shape, self.row_of_point)
        return Folding(
            self.model, self.shape, self.row_of_point, *self.unfolding(lambda op: (op.images, op.shifts))
        )

    def unfold(self, values: NDArray[Any]) -> NDArray[Any]:
        """Expand values (rows, ...) to the whole mesh."""
        return values[self.row_of_point].reshape(self.shape + values.shape[1:])

    def matrices(self, values: Real) -> Complex:
        """Convert stored values (entries, ...) to matrices (rows, ..., sites, sites)."""
        components = np.moveaxis(
            values.reshape(self.rows, self.sites, self.sites, *values.shape[1:]), (1, 2), (-2, -1)
        )
        return components if self.sites == 1 else to_matrices(components)

    def eigenvalues(self, values: Real) -> Real:
        """The eigenvalues (rows, sites) of the stored matrices."""
        return values[:, None] if self.sites == 1 else eigenvalues(self.matrices(values))

    def apply(self, function: Callable[[Real], Real], values: Real) -> Real:
        """Apply a function to the eigenvalues of the stored matrices. The function may append axes."""
        if self.sites == 1:
            return function(values)
        energies, states = eigensystem(self.matrices(values))
        result = to_components(np.einsum("ria,ra...,rja->rij...", states, function(energies), states.conj()))
        return result.reshape(self.entries, *result.shape[3:])

    @cached_property
    def _site_weights(self) -> Real:
        mean = np.full((1, self.size), 1 / self.size)
        return np.vstack([self.folding.functional(i, i, mean).real for i in range(self.sites)])

    def site_average(self, values: Real) -> Real:
        """The mean of F_ii over the mesh, which takes values (entries, ...) to (sites, ...)."""
        if values.ndim < 3 and values.size < _SERIAL_BLAS:
            return self._site_weights @ values
        return np.einsum("se,e...->s...", self._site_weights, values)

    def average(self, values: Real) -> float:
        """The mean of Tr F over the mesh, per site."""
        return float(self.site_average(values).sum()) / self.sites

    def overlap(self, one: Real, other: Real) -> float:
        """The mean of Tr F G over the mesh, per site."""
        return self.row_average((one * other).reshape(self.rows, -1))

    def row_average(self, values: Real) -> float:
        """The mean over the mesh of the sum of each row of values (rows, n), per site."""
        return float(np.einsum("r,rn->", self.weights, values)) / self.sites

    def add_to_sites(self, values: Real, on_sites: Real) -> None:
        """F_ii += on_sites[i], for values (entries, ...)."""
        diagonal = values.reshape(self.rows, -1, *values.shape[1:])[:, :: self.sites + 1]
        diagonal += on_sites

    def between(self, on_sites: Real) -> Real:
        """The sum on_sites[i] + on_sites[j] for each stored entry (i, j)."""
        return np.add.outer(on_sites, on_sites).ravel()[self._element]

    @cached_property
    def _mean_fields(self) -> tuple[Real, Real]:
        """Two tables (sites + 2 bonds, entries) for the Hartree-Fock field.

        The first measures the densities, and the real and imaginary parts of tau = <n_ij(k) exp(-i k.d)>. The
        second holds the field that a unit of each of those causes.
        """
        model = self.model
        phases = self.model.bond_phases(self.fractional)
        weights = model.bond_phases(self.indices / self.shape).conj()[:, None] / self.size
        taus = np.vstack(
            [
                self.folding.functional(i, j, row)
                for (i, j), row in zip(model.ends.tolist(), weights, strict=True)
            ]
        )
        levels = np.zeros((self.sites, self.sites))
        exchange = np.diag(model.interactions + 0j)
        for ends in (model.ends.T, model.ends.T[::-1]):
            np.add.at(levels, tuple(ends), model.interactions)
        causes = [(0 * exchange[0], row) for row in levels]
        causes += [(row, 0 * levels[0]) for row in (*exchange, *(1j * exchange))]
        fields = np.array([to_components(model.assemble(phases, *cause)).ravel() for cause in causes])
        return np.vstack([self._site_weights, taus.real, taus.imag]), fields

    def hartree_fock(self, occupation: Real) -> Real:
        """The Hartree-Fock field of an occupation, by Eqs. (3.10) and (3.13).

        Each bond adds Jz n_j to site i, Jz n_i to site j, and Jz tau to the hopping.
        """
        measures, fields = self._mean_fields
        return np.einsum("c,ce->e", np.einsum("ce,e->c", measures, occupation), fields)

    def hartree_fock_energy(self, occupation: Real) -> float:
        """sum_bonds Jz (n_i n_j + |tau|^2) per site, which is minus Eq. (3.11)."""
        return self.overlap(self.hartree_fock(occupation), occupation) / 2
