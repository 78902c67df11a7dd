"""The momentum at which the weak bonds order the units first, and how near that order is.

Mean-field theory orders where the largest eigenvalue of -J'(q) chi_0(q) reaches 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Index, Real
from ...lattice.band import mesh_points
from ...lattice.network import eigensystem, eigenvalues
from ...lattice.parts import integer_basis
from .hierarchy import Hierarchy

#: The number of momenta along a chain.
ALONG_CHAIN = 4096
#: The first search takes this many of them, evenly spaced.
_EVEN_MOMENTA = 32
#: It adds this many peaks of chi_0.
_PEAKS = 6
#: Its points along each axis across the units.
_COARSE_POINTS = 6
#: The same in the final search.
_FINE_POINTS = 48
#: The same in the average over the fluctuations.
_FLUCTUATION_POINTS = 32
#: A mode counts as no nearer to the critical one than this.
_SOFTEST = 1e-3

#: A function from momenta (m, dim) to chi_0 (m, sites, sites).
Susceptibility = Callable[[Real], Complex]


class Instability(NamedTuple):
    strength: float  #: that eigenvalue
    wavevector: Real
    #: The fluctuations of the modes across the units, over those of a square array of chains or of a stack of
    #: planes. It is larger with fewer neighbours, and with unequal ones.
    softness: float
    #: What the strength would be if no two weak bonds worked against each other, over what it is.
    frustration: float


def axes_of(hierarchy: Hierarchy) -> tuple[Index, Index] | None:
    """Reciprocal lattice vectors along the units and across them, or None unless all units are parallel."""
    basis = integer_basis(np.vstack([unit.basis for unit in hierarchy.units]))
    if len(basis) != hierarchy.dim:
        return None
    rows = integer_basis(np.c_[basis.T, np.eye(basis.shape[1], dtype=np.int64)])[:, hierarchy.dim :]
    return rows[: hierarchy.dim], rows[hierarchy.dim :]


def _strengths(hierarchy: Hierarchy, channel: int, chi: Susceptibility, q: Real) -> Real:
    """The ascending eigenvalues (m, sites) of -J'(q) chi_0(q)."""
    couplings = hierarchy.coupling_matrices(channel, q)
    values, vectors = eigensystem(chi(q))
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    return eigenvalues(-roots.conj().swapaxes(1, 2) @ couplings @ roots)


def _across(axes: Index, points: int, offset: float = 0.0) -> Real:
    return np.asarray((mesh_points((points,) * len(axes)) + offset / points) @ axes)


def _fluctuation(strengths: Real, dim: int) -> float:
    """How much the modes across the units delay the order of the critical one, in the spherical model."""
    distances = np.maximum(1 - strengths, _SOFTEST)
    return float(np.log(np.mean(distances**-0.5)) if dim == 1 else -np.log(distances).mean())


def strongest(
    hierarchy: Hierarchy, channel: int, chi: Susceptibility, start: Real | None = None
) -> Instability:
    """The strongest instability of parallel units.

    Planes ``start`` at the momentum of their own order, while chains search for it.
    """
    axes = axes_of(hierarchy)
    assert axes is not None
    along, across = axes

    def best_of(q: Real) -> Real:
        return np.asarray(q[_strengths(hierarchy, channel, chi, q)[:, -1].argmax()])

    if start is None:
        line = np.arange(ALONG_CHAIN)[:, None] / ALONG_CHAIN * along
        heights = eigenvalues(chi(line))[:, -1]
        peaks = np.flatnonzero((heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1)))
        chosen = np.vstack(
            [line[peaks[np.argsort(-heights[peaks])[:_PEAKS]]], line[:: ALONG_CHAIN // _EVEN_MOMENTA]]
        )
        q = best_of((chosen[:, None] + _across(across, _COARSE_POINTS)).reshape(-1, line.shape[1]))
        q = best_of(best_of(q + _across(across, _FINE_POINTS)) + line)
        highest = heights.max()
    else:
        q = start
        highest = eigenvalues(chi(start[None])).max()
    q = best_of(q + _across(across, _FINE_POINTS))
    strength = max(float(_strengths(hierarchy, channel, chi, q[None])[0, -1]), 1e-30)

    # Each unit has one soft mode.
    modes = _strengths(hierarchy, channel, chi, q + _across(across, _FLUCTUATION_POINTS, 0.5)) / strength
    soft = np.take_along_axis(modes, np.argsort(-np.abs(modes), axis=1)[:, : len(hierarchy.units)], axis=1)
    regular = np.cos(
        2 * np.pi * _across(np.eye(3 - hierarchy.dim, dtype=np.int64), _FLUCTUATION_POINTS, 0.5)
    ).mean(axis=1)
    softness = _fluctuation(soft, hierarchy.dim) / _fluctuation(regular, hierarchy.dim)
    mean_sum = 2 * hierarchy.amplitudes(channel).sum() / hierarchy.network.site_count
    return Instability(strength, q % 1, softness, max(float(mean_sum * highest / strength), 1.0))
