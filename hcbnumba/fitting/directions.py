"""Data with the field along other axes than z, and powders.

With Heisenberg bonds, only the tensor g tells the directions apart.
"""

from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..model import SpinModel

POWDER = "powder"
Direction = tuple[float, ...] | str
ALONG_Z: Direction = (0.0, 0.0, 1.0)
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": ALONG_Z, POWDER: POWDER}
#: The number of values of g that represent a powder. They reproduce the first seven moments of its g.
GRAINS = 4


def directions_of(given: Any, count: int, model: SpinModel) -> list[Direction]:
    """The checked field direction of each data set."""
    if given is None:
        return [ALONG_Z] * count
    entries = [given] * count if isinstance(given, str) else list(given) if np.iterable(given) else [given]
    if len(entries) == 3 and all(isinstance(entry, int | float | np.number) for entry in entries):
        entries = [entries] * count
    if len(entries) != count:
        raise ValueError(f"field_direction must be one direction, or one for each of the {count} data sets")
    found = [_checked(entry) for entry in entries]
    if any(one != ALONG_Z for one in found):
        if model.units == "natural":
            raise ValueError(
                "field_direction acts through g, which a model with units='natural' does not use"
            )
        if (model.couplings[:, 0] != model.interactions).any() or model.couplings[:, 2].any():
            raise ValueError(
                "a field that is not along z needs Heisenberg bonds; with Jz != J or with D it would "
                "break the conservation of the magnons"
            )
    return found


def _checked(entry: Any) -> Direction:
    if entry is None or isinstance(entry, str):
        return _AXES[checks.one_of("field_direction", entry or "z", _AXES)]
    vector = checks.real_axis("field_direction", entry)
    if vector.size != 3 or not vector.any():
        raise ValueError(f"field_direction must be 'x', 'y', 'z', 'powder' or three numbers, got {entry!r}")
    return tuple((vector / np.linalg.norm(vector)).tolist())


def g_ratios(model: SpinModel, direction: Direction) -> tuple[Real, Real]:
    """The values of g along the field in units of g_zz, and the weight of each.

    A single crystal has one value, and a powder has several.
    """
    if direction != POWDER:
        return np.array([np.linalg.norm(np.array(direction) @ model.g_tensor) / model.g]), np.ones(1)
    height, weights = np.polynomial.legendre.leggauss(12)
    angle = np.pi * (np.arange(12) + 0.5)[:, None] / 12
    radius = np.sqrt(1 - height**2)
    sphere = np.stack(np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), height), axis=-1)
    ratios = np.linalg.norm(sphere @ model.g_tensor, axis=-1).ravel() / model.g
    return _gauss_rule(ratios, np.tile(weights, 12) / 24)


def _gauss_rule(values: Real, weights: Real) -> tuple[Real, Real]:
    """The nodes and weights of Gaussian quadrature for this distribution, by Golub and Welsch's method."""
    mean, width = weights @ values, np.ptp(values)
    if width < 1e-9:
        return np.full(GRAINS, mean), np.full(GRAINS, 1 / GRAINS)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander((values - mean) / width, GRAINS, True))[0]
    nodes, vectors = np.linalg.eigh(basis.T * values @ basis)
    return nodes, vectors[0] ** 2
