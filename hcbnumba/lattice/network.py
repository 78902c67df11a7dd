"""Sites and bonds as plain arrays, and the band of one magnon on them."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Complex, Index, Real

#: In the embedding, the weight of Jz beside that of the hopping.
_ISING_WEIGHT = 0.01
#: No bond counts less than this fraction of the strongest.
_WEAKEST_WEIGHT = 1e-6
_ROUND_OFF = 1e-7


class Network:
    """The bonds of a model as arrays.

    Bond b joins site ends[b, 0] of each cell R to site ends[b, 1] of the cell R + offsets[b]. ``couplings``
    holds its J, Jz and D. Lengths are in cells, and momenta are in reciprocal vectors.
    """

    def __init__(self, site_count: int, ends: Index, offsets: Index, couplings: Real) -> None:
        self.site_count = site_count
        self.ends = ends
        self._offsets = offsets
        self.couplings = couplings + 0.0
        for array in (self.ends, self._offsets, self.couplings):
            array.flags.writeable = False

    @property
    def offsets(self) -> Index:
        """The offsets (bonds, dim) in primitive vectors, as a copy that the caller may change."""
        return self._offsets.copy()

    def _key(self) -> tuple[Any, ...]:
        return self.site_count, self.ends.tobytes(), self._offsets.tobytes(), self.couplings.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def dim(self) -> int:
        return int(self._offsets.shape[1])

    @cached_property
    def hoppings(self) -> Complex:
        """The amplitude (J - i D) / 2 of b+_first b_second on each bond."""
        return (self.couplings[:, 0] - 1j * self.couplings[:, 2]) / 2

    @property
    def interactions(self) -> Real:
        """The Jz of each bond."""
        return self.couplings[:, 1]

    @property
    def hopping_strengths(self) -> Real:
        """sqrt(J^2 + D^2) of each bond."""
        return np.hypot(self.couplings[:, 0], self.couplings[:, 2])

    @cached_property
    def largest_coupling(self) -> float:
        """The "J" of statements such as "a gap below 0.1 J"."""
        return float(np.max([self.hopping_strengths, np.abs(self.interactions)], initial=0.0))

    @cached_property
    def coupling_sum(self) -> float:
        """The sum of |hopping| + |Jz| per site. No one-magnon energy lies further than this from h."""
        return float(self.per_site(self.hopping_strengths + np.abs(self.interactions)).max())

    def per_site(self, values: Real) -> Real:
        """Sum values (bonds, ...) onto the sites, giving half of each to either end of its bond."""
        shares = np.zeros((self.site_count, *values.shape[1:]))
        for end in self.ends.T:
            np.add.at(shares, end, values / 2)
        return shares

    @cached_property
    def bond_weights(self) -> Real:
        """A measure of the strength of each bond, which is positive unless the bond has no coupling."""
        weights = self.hopping_strengths + _ISING_WEIGHT * np.abs(self.interactions)
        return np.where(
            weights > 0, np.maximum(weights / (weights.max(initial=0.0) or 1.0), _WEAKEST_WEIGHT), 0.0
        )

    @cached_property
    def embedding(self) -> Real:
        """The positions (sites, dim) that the sites would take if the bonds were springs.

        These positions have every symmetry of the bonds, wherever the user has put the sites.
        """
        incidence = np.eye(self.site_count)[self.ends[:, 1]] - np.eye(self.site_count)[self.ends[:, 0]]
        root = np.sqrt(self.bond_weights)[:, None]
        return np.asarray(np.linalg.pinv(root * incidence, 1e-10) @ (-root * self.offsets))

    @cached_property
    def steps(self) -> Real:
        """Each bond as a vector between the positions of ``embedding``, with the shape (bonds, dim)."""
        steps = self.offsets + self.embedding[self.ends[:, 1]] - self.embedding[self.ends[:, 0]]
        return np.where(np.abs(steps - np.round(steps)) < _ROUND_OFF, np.round(steps), steps)

    @property
    def reach(self) -> Index:
        """The number of cells that the longest bond spans along each axis. It is 0 without a bond."""
        return np.ceil(np.abs(self.steps[self.bond_weights > 0]).max(axis=0, initial=0.0)).astype(np.int64)

    def spread(self, weights: Real) -> Real:
        """The tensor sum weight step step^T per site, which measures how far the bonds reach."""
        return np.einsum("b,bi,bj->ij", weights, self.steps, self.steps) / self.site_count

    @property
    def top_speeds(self) -> Real:
        """For each axis, a bound on the number of cells that a magnon crosses in a unit of time."""
        return self.per_site(self.hopping_strengths[:, None] * np.abs(self.steps)).max(axis=0)

    def bond_phases(self, fractional: Real) -> Complex:
        """The phases exp(i k.offset), with the shape (bonds, ...)."""
        return np.exp(2j * np.pi * np.einsum("bi,...i->b...", self.offsets, fractional))

    def assemble(self, phases: Complex, hoppings: Complex, levels: Real) -> Complex:
        """The matrices (..., sites, sites) with these hoppings on the bonds and these levels on the sites."""
        half = np.zeros((*phases.shape[1:], self.site_count, self.site_count), complex)
        for (i, j), hopping, phase in zip(self.ends.tolist(), hoppings, phases, strict=True):
            half[..., i, j] += hopping * phase
        return half + half.conj().swapaxes(-1, -2) + np.diag(levels)

    def exchange(self, couplings: Complex, fractional: Real) -> Real:
        """The eigenvalues (..., sites) of J(k), ascending, for these couplings on the bonds."""
        return eigenvalues(self.assemble(self.bond_phases(fractional), couplings, np.zeros(self.site_count)))

    def band_matrix(self, fractional: Real) -> Complex:
        """xi_ij(k) - h by Eqs. (2.11) to (2.16).

        It has the shape (..., sites, sites), for momenta (..., dim) in reciprocal vectors.
        """
        return self.assemble(self.bond_phases(fractional), self.hoppings, -self.per_site(self.interactions))

    def bands(self, fractional: Real) -> Real:
        """The eigenvalues (..., sites) of ``band_matrix``, in ascending order."""
        return eigenvalues(self.band_matrix(fractional))

    def band(self, fractional: Real) -> Real:
        """xi_k - h: shape (...) with one site, and (..., sites) with several."""
        bands = self.bands(fractional)
        return bands[..., 0] if self.site_count == 1 else bands


def eigenvalues(matrices: Complex) -> Real:
    return matrices[..., 0].real if matrices.shape[-1] == 1 else np.linalg.eigvalsh(matrices)


def eigensystem(matrices: Complex) -> tuple[Real, Complex]:
    """The eigenvalues (..., n), and the eigenvectors as columns.

    Matrices of one element bypass LAPACK, which would spend a microsecond on each.
    """
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real, np.ones(matrices.shape)
    values, vectors = np.linalg.eigh(matrices)
    return values, vectors


def to_matrices(components: Real) -> Complex:
    """The Hermitian matrices F whose last two axes are stored as the real numbers Re F + Im F."""
    return (components * (1 + 1j) + components.swapaxes(-1, -2) * (1 - 1j)) / 2


def to_components(matrices: Complex) -> Real:
    return np.asarray(matrices.real + matrices.imag)


def inverse_metric(spread: Real) -> Real:
    """The metric in which a squared distance is R . metric . R.

    It stays finite along directions in which no bond spreads.
    """
    is_flat = len(spread) and np.linalg.matrix_rank(spread) < len(spread)
    return np.linalg.inv(spread + 1e-3 * (np.trace(spread) or 1.0) * np.eye(len(spread)) * is_flat)
