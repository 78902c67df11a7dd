"""The lines of a model with several sites, as a neutron sees them and band by band."""

from functools import cached_property

import numpy as np

from hcbkernels import bin_matrix_weights

from ...base.arrays import Complex, Real
from ...base.threads import run
from ...lattice.network import to_components, to_matrices
from .line_shapes import LineShapes, centres

#: In steps of the grid: the width that every line gets before it is integrated.
#: Round-off would lose the sign of a smaller one.
_LEAST_WIDTH = 1e-7
_TINY = 1e-150


class MatrixLineShapes:
    """G = sqrt(Z) [w - bare - shift - M(w)]^-1 sqrt(Z) for m momenta, seen through ``probes`` (m, sites).

    ``bare`` and ``shift`` are matrices, and ``noise`` holds entries. All work is done in the eigenbasis of
    bare + shift, in which a supercell falls apart into the lines of its primitive cell.
    """

    def __init__(
        self, grid: Real, T: float, weights: Real, bare: Complex, shift: Complex, noise: Real, probes: Complex
    ) -> None:
        self._grid = grid
        self._T = T
        self._weights = weights
        self._bare = bare
        self._shape = bare.shape
        self._levels, states = np.linalg.eigh(bare + shift)
        self._states = states
        self._vectors = np.einsum("mia,mi->ma", states.conj(), np.sqrt(weights) * probes)
        sites = len(weights)
        units = to_matrices(np.eye(sites**2).reshape(-1, sites, sites))
        turn = to_components(np.einsum("mia,eij,mjb->mabe", states.conj(), units, states, optimize=True))
        self._noise = (turn.reshape(-1, sites**2, sites**2) @ noise.reshape(-1, sites**2, grid.size)).reshape(
            *self._shape, -1
        )

    @property
    def bare(self) -> Complex:
        return self._bare[:, None]

    @cached_property
    def bands(self) -> LineShapes:
        """The m * sites lines of the single bands, without the mixing of bands by M."""
        own = np.einsum("maan->man", self._noise).reshape(self._levels.size, -1)
        return LineShapes(self._grid, self._T, 1.0, self._levels.ravel(), np.zeros(self._levels.size), own)

    @cached_property
    def _entries(self) -> LineShapes:
        means = ((self._levels[:, :, None] + self._levels[:, None]) / 2).ravel()
        noise, clipped = (
            values.reshape(means.size, -1) for values in (self._noise, _semidefinite(self._noise))
        )
        return LineShapes(self._grid, self._T, 1.0, means, np.zeros(means.size), noise, clipped)

    def _inverse(self, omega: Real, width: float) -> tuple[Complex, Complex]:
        """The inverse of G without its Z, and the noise plus ``width``. Each is (m, n, sites, sites)."""
        real_part, noise = (
            to_matrices(np.moveaxis(x.reshape(*self._shape, -1), -1, 1)) for x in self._entries.memory(omega)
        )
        diagonal = np.einsum("mnaa->mna", noise)
        diagonal += width
        inverse = noise * (1j * np.pi * np.tanh(omega / (2 * self._T)))[:, None, None] - real_part
        diagonal = np.einsum("mnaa->mna", inverse)
        diagonal += omega[:, None] - self._levels[:, None]
        return np.ascontiguousarray(inverse), noise

    def _noise_seen(self, omega: Real, vectors: Complex) -> Complex:
        """v+ G noise G+ v for the columns v of vectors (m, sites, j)."""
        inverse, noise = self._inverse(omega, _TINY)
        amplitudes = np.linalg.solve(inverse.conj().swapaxes(-1, -2), vectors[:, None])
        return np.einsum(
            "mnai,mnab,mnbj->mnij", amplitudes.conj(), noise, amplitudes, optimize=vectors.shape[-1] > 1
        )

    def fluctuations(self, omega: Real) -> Real:
        """A(w) coth(w / 2T), which is finite at w = 0."""
        return np.maximum(self._noise_seen(omega, self._vectors[..., None])[..., 0, 0].real, 0.0)

    def spectral_function(self, omega: Real) -> Real:
        return self.fluctuations(omega) * np.tanh(omega / (2 * self._T))

    def spectral_matrix(self, omega: Real) -> Complex:
        vectors = self._states.conj().swapaxes(1, 2) * np.sqrt(self._weights)
        return self._noise_seen(omega, vectors) * np.tanh(omega / (2 * self._T))[:, None, None]

    def self_energy(self, omega: Real) -> Complex:
        """Sigma = w - bare - 1 / G"""
        back = (self._states / np.sqrt(self._weights)[:, None])[:, None]
        inverse = back @ self._inverse(omega, 0.0)[0] @ back.conj().swapaxes(-1, -2)
        return omega[:, None, None] * np.eye(len(self._weights)) - self.bare - inverse

    def weights_in_bins(self, edges: Real) -> tuple[Real, Real]:
        """int A dw over each bin, and the centre of that weight as a fraction of the bin's width."""
        first, last = np.searchsorted(self._grid, edges[[0, -1]])
        grid = self._grid[max(first - 2, 0) : last + 2]
        inverse = self._inverse(grid, _LEAST_WIDTH * (grid[1] - grid[0]))[0]
        sums = np.empty((len(inverse), 2, edges.size - 1))
        run(
            bin_matrix_weights,
            grid,
            inverse,
            np.ascontiguousarray(self._vectors),
            np.ascontiguousarray(edges),
            sums,
        )
        return sums[:, 0], centres(sums, edges)

    def main_line(self) -> tuple[Real, Real, Real]:
        """The position, width and weight in A of each band's line, each with the shape (m, sites)."""
        position, width, weight = (values.reshape(self._levels.shape) for values in self.bands.main_line())
        return position, width, weight * np.abs(self._vectors) ** 2

    def sharp_lines(self) -> tuple[Real, Complex, Real]:
        return self._levels, self._states, np.abs(self._vectors) ** 2


def _semidefinite(noise: Real) -> Real:
    """Make matrices (m, sites, sites, n) positive semidefinite, so that no line shape is negative.

    The diagonal is kept where it is positive, and the other entries are reduced. The method is a Cholesky
    factorisation in which no factor may take more than is left of the diagonal.
    """
    matrices = to_matrices(np.moveaxis(noise, -1, 1))
    left = np.maximum(np.einsum("mnaa->mna", matrices).real, 0.0)
    factor = np.zeros_like(matrices)
    for c in range(noise.shape[1]):
        root = np.sqrt(left[..., c, None])
        below = slice(c + 1, None)
        column = matrices[..., below, c] - np.einsum(
            "mnak,mnk->mna", factor[..., below, :c], factor[..., c, :c].conj()
        )
        size = np.abs(column) + _TINY
        kept = np.minimum(size / (root + _TINY), np.sqrt(left[..., below])) * (root > 0)
        factor[..., c, c] = root[..., 0]
        factor[..., below, c] = column / size * kept
        left[..., below] = np.maximum(left[..., below] - kept**2, 0.0)
    return np.ascontiguousarray(
        np.moveaxis(to_components(np.einsum("mnak,mnbk->mnab", factor, factor.conj())), 1, -1)
    )
