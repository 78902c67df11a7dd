"""A Gaussian energy resolution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.errors import warn_accuracy
from ..base.numerics import FWHM_PER_SIGMA
from .form_factor import evaluate_function

Resolution = ArrayLike | Callable[[Real], Any]

#: Sharing a weight between nodes this close, in sigma, lowers a peak by at most 3e-4.
_SPACING = 0.05
_REACH = 6.5
_MOST_NODES = 2**20


class Blur(NamedTuple):
    nodes: Real  #: (n,) true energies, ascending
    matrix: Any  #: sparse (n, energies): from a weight at a node to a density at the observed energies


def full_widths(resolution: Resolution, energies: Real) -> Callable[[Real], Real]:
    """The FWHM as a function, from a number, a function, or rows (energy, FWHM) that span ``energies``."""
    if callable(resolution):
        return lambda at: evaluate_function("resolution", resolution, at)
    table = checks.real_array("resolution", resolution)
    if table.ndim == 0:
        width = checks.positive_number("resolution", resolution)
        return lambda at: np.full(at.shape, width)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise ValueError(
            f"a table of resolution needs two or more rows (energy, FWHM), got shape {table.shape}"
        )
    nodes, widths = table[np.argsort(table[:, 0])].T
    if (widths <= 0).any() or not np.diff(nodes).all():
        raise ValueError("a table of resolution needs distinct energies, each with a positive FWHM")
    if energies.min() < nodes[0] - widths[0] or energies.max() > nodes[-1] + widths[-1]:
        warn_accuracy(
            f"the table of resolution spans {nodes[0]:g} to {nodes[-1]:g}; beyond that its nearest row "
            f"stands in"
        )
    return lambda at: np.interp(at, nodes, widths)


def make_blur(resolution: Resolution, energies: Real, support: float) -> Blur:
    """Each true energy within +- ``support`` becomes a normalised Gaussian of the FWHM there."""
    from scipy import sparse

    full = full_widths(resolution, energies)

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
        """Beyond the requested energies a function may be invalid; its nearest value then stands in."""
        values, nearest = widths(at), np.interp(at, probes, inside)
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

    width, order = sigma(nodes), np.argsort(energies)
    first, last = (np.searchsorted(energies[order], nodes + side * _REACH * width) for side in (-1, 1))
    starts = np.r_[0, (last - first).cumsum()]
    node = np.repeat(np.arange(nodes.size), last - first)
    column = order[np.arange(starts[-1]) - starts[node] + first[node]]
    values = np.exp(-0.5 * ((energies[column] - nodes[node]) / width[node]) ** 2) / (
        np.sqrt(2 * np.pi) * width[node]
    )
    return Blur(nodes, sparse.csr_array((values, column, starts), shape=(nodes.size, energies.size)))
