"""From A(k, w) to the transverse structure factor.

It has two branches: +1 creates a magnon at -k, A(-k, w) / (1 - exp(-w / T)), and -1 removes one at k,
-A(k, -w) / (1 - exp(-w / T)).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Real
from ..base.numerics import logistic
from .line_shapes import Shapes
from .self_energy import SelfEnergy


def combine_branches(component: Any, branch: Callable[[int], Real]) -> NDArray[Any]:
    if isinstance(component, str) and component == "zz":
        raise ValueError('the boson methods have no component="zz"; solve with method="clusters" for it')
    checks.one_of("component", component, ("xx", "yy", "xy", "yx"))
    if component in ("xx", "yy"):
        return (branch(1) + branch(-1)) / 4
    return (branch(1) - branch(-1)) * (0.25j if component == "xy" else -0.25j)


def thermal_masses(shapes: Shapes, edges: Real, sign: int, sigma: SelfEnergy) -> tuple[Real, Real]:
    """The weight of one branch in each bin, and where in the bin, from 0 to 1, its centre is."""
    T, grid = sigma.at.T, sigma.grid.frequencies * (-1 if sigma.reversed else 1)
    # The Bose factor is taken at the centre of weight of cells across which it hardly changes.
    graded = T * np.r_[np.geomspace(1e-4, 1, 60), np.arange(1.1, 12, 0.1)]
    cuts = np.r_[0.0, graded, -graded, sign * grid]
    cells = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
    weight, centre = shapes.masses(sign * cells[::sign])
    weight, centre = weight[:, ::sign], (centre if sign > 0 else 1 - centre[:, ::-1])
    omega = cells[:-1] + np.clip(centre, 1e-9, 1 - 1e-9) * np.diff(cells)
    weight = np.abs(weight / np.tanh(omega / (2 * T))) * logistic(omega / T)
    starts = np.searchsorted(cells, edges[:-1])
    total, moment = np.add.reduceat(weight, starts, axis=1), np.add.reduceat(weight * omega, starts, axis=1)
    mean = np.divide(moment, total, out=np.zeros_like(total), where=total > 0)
    return total, np.clip((mean - edges[:-1]) / np.diff(edges), 0.0, 1.0)
