"""Small numerical tools. SciPy is imported on first use, since it would double the time of an import."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Real

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    """The root between two points at which the signs differ, precise to round-off."""
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=2000))


def logistic(x: Any) -> Real:
    """1 / (1 + exp(-x))"""
    return np.exp(np.minimum(x, 0.0)) / (1 + np.exp(-np.abs(x)))


def smooth_step(x: Any) -> Real:
    """A step from 0 at x <= 0 to 1 at x >= 1, with two continuous derivatives."""
    x = np.clip(x, 0.0, 1.0)
    return np.asarray(x**3 * (10 - 15 * x + 6 * x**2))
