"""Argument checks. Each raises a ValueError that names the argument."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .arrays import Real, Shape

#: The smallest tol. Sums of many numbers in double precision are no better.
_SMALLEST_TOL = 1e-12
#: The most points in one call. They take about 3 GiB.
MOST_POINTS = 1_000_000


def real_array(name: str, value: Any) -> Real:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must consist of real numbers, got {value!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {value!r}")
    return array.astype(float)


def real_axis(name: str, value: Any) -> Real:
    """Convert a scalar or a sequence to a 1-d array, which must not be empty."""
    array = np.atleast_1d(real_array(name, value))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a number or a non-empty 1-d sequence, got shape {array.shape}")
    return array


def bin_edges(name: str, value: Any) -> Real:
    edges = real_axis(name, value)
    if edges.size < 2 or (np.diff(edges) <= 0).any():
        raise ValueError(f"{name} must be at least two numbers in ascending order")
    return edges


def real_number(name: str, value: Any) -> float:
    array = real_array(name, value)
    if array.ndim != 0:
        raise ValueError(f"{name} must be a single number, got shape {array.shape}")
    return float(array)


def positive_number(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def tolerance(value: Any) -> float:
    tol = positive_number("tol", value)
    if tol >= 1:
        raise ValueError(f"tol is a relative accuracy and must be below 1, got {tol:g}")
    if tol < _SMALLEST_TOL:
        raise ValueError(f"tol must be at least {_SMALLEST_TOL:g}, where round-off takes over; got {tol:g}")
    return tol


def point_count(name: str, count: int, most: int = MOST_POINTS) -> None:
    if count > most:
        raise ValueError(f"{name} asks for {count} points, and one call takes {most}; split or bin them")


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def field_or_gap(B: Any, gap: Any) -> tuple[str, Any]:
    """The name and the value of whichever is given. Exactly one of the two must be."""
    if (B is None) == (gap is None):
        raise ValueError(f"give exactly one of B and gap; got {'neither' if B is None else 'both'}")
    return ("B", B) if gap is None else ("gap", gap)


def mesh_shape(kmesh: Any, dim: int) -> Shape:
    """``kmesh`` as a tuple. A chain also takes a bare integer."""
    sizes = tuple(kmesh) if np.iterable(kmesh) else (kmesh,)
    if len(sizes) != dim:
        raise ValueError(f"kmesh needs {dim} size(s) for a lattice of dimension {dim}, got {kmesh!r}")
    return tuple(whole_number("each size in kmesh", size) for size in sizes)


def momenta(name: str, value: Any, dim: int) -> Real:
    """Momenta of shape (..., dim). For a chain the last axis may be left out."""
    k = real_array(name, value)
    if dim == 1 and (k.ndim == 0 or k.shape[-1] != 1):
        k = k[..., None]
    if k.ndim == 0 or k.shape[-1] != dim:
        raise ValueError(f"{name} must have shape (..., {dim}), got {k.shape}")
    return k
