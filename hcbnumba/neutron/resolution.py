"""A Gaussian energy resolution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.errors import warn_accuracy
from .form_factor import evaluate_function

Resolution = ArrayLike | Callable[[Real], Any]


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
