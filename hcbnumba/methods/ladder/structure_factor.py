"""From A(k, w) to the transverse structure factor, which corrects Eq. (5.5).

It has two branches: +1 creates a magnon at -k, A(-k, w) / (1 - exp(-w / T)), and -1 removes one at k,
-A(k, -w) / (1 - exp(-w / T)).
"""

import numpy as np

from ...base.arrays import Real
from ...base.numerics import logistic
from .line_shapes import Shapes
from .self_energy import SelfEnergy


def thermal_bin_weights(shapes: Shapes, edges: Real, sign: int, sigma: SelfEnergy) -> tuple[Real, Real]:
    """The weight of one branch in each bin, and its centre as a fraction of the bin's width."""
    T, grid = sigma.at.T, sigma.grid.frequencies
    # The Bose factor is taken at the centre of weight of cells across which it hardly changes.
    graded = T * np.r_[np.geomspace(1e-4, 1, 60), np.arange(1.1, 12, 0.1)]
    cuts = np.r_[0.0, graded, -graded, sign * grid]
    cells = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
    weight, centre = shapes.weights_in_bins(sign * cells[::sign])
    weight = weight[:, ::sign]
    centre = centre if sign > 0 else 1 - centre[:, ::-1]
    omega = cells[:-1] + np.clip(centre, 1e-9, 1 - 1e-9) * np.diff(cells)
    weight = np.abs(weight / np.tanh(omega / (2 * T))) * logistic(omega / T)
    starts = np.searchsorted(cells, edges[:-1])
    total = np.add.reduceat(weight, starts, axis=1)
    moment = np.add.reduceat(weight * omega, starts, axis=1)
    mean = np.divide(moment, total, out=np.zeros_like(total), where=total > 0)
    return total, np.clip((mean - edges[:-1]) / np.diff(edges), 0.0, 1.0)
