"""A Gaussian resolution, as a matrix that acts on the weights of narrow bins."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Real
from ...base.numerics import FWHM_PER_SIGMA
from ...interface.spectra import Widths

#: Sharing a weight between nodes this close, in sigma, lowers a peak by at most 3e-4.
_SPACING = 0.05
#: A Gaussian is followed for this many sigma, where it is below 1e-9.
_REACH = 6.5
_MOST_NODES = 2**20


class Blur(NamedTuple):
    nodes: Real  #: (n,) true energies, ascending
    matrix: Any  #: sparse (n, energies): from a weight at a node to a density at the observed energies


def make_blur(full: Widths, energies: Real, support: float) -> Blur:
    """The matrix that turns each true energy within +- ``support`` into a Gaussian of the local FWHM."""
    from scipy import sparse

    def widths(at: Real) -> Real:
        return np.asarray(full(at) / FWHM_PER_SIGMA)

    probes = np.union1d(energies, np.linspace(energies.min(), energies.max(), 257))
    inside = widths(probes)
    bad = ~(np.isfinite(inside) & (inside > 0))
    if bad.any():
        raise ValueError(
            f"resolution must be positive, and is {inside[bad][0] * FWHM_PER_SIGMA:g} at {probes[bad][0]:g}"
        )

    def sigma(at: Real) -> Real:
        """The width at any energy. Where the user's function is invalid, its nearest valid value is used."""
        values = widths(at)
        nearest = np.interp(at, probes, inside)
        return np.where(np.isfinite(values) & (values > 0), np.maximum(values, nearest / 4), nearest)

    low = min(max(probes[0] - 2 * _REACH * inside.max(), -support), support - inside.min())
    high = max(min(probes[-1] + 2 * _REACH * inside.max(), support), low + inside.min())
    coarse = np.union1d(np.linspace(low, high, 1025), np.clip(probes, low, high))
    count = np.r_[0.0, (np.diff(coarse) / (_SPACING * sigma((coarse[1:] + coarse[:-1]) / 2))).cumsum()]
    if count[-1] > _MOST_NODES:
        raise ValueError(
            "resolution is too fine for this range of energies: narrow the range, or use Solution.lines"
        )
    nodes = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, coarse)

    width = sigma(nodes)
    order = np.argsort(energies)
    first, last = (np.searchsorted(energies[order], nodes + side * _REACH * width) for side in (-1, 1))
    starts = np.r_[0, (last - first).cumsum()]
    node = np.repeat(np.arange(nodes.size), last - first)
    column = order[np.arange(starts[-1]) - starts[node] + first[node]]
    values = np.exp(-0.5 * ((energies[column] - nodes[node]) / width[node]) ** 2) / (
        np.sqrt(2 * np.pi) * width[node]
    )
    return Blur(nodes, sparse.csr_array((values, column, starts), shape=(nodes.size, energies.size)))
