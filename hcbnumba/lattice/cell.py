"""The experimentalist's conventional cell, and paths through its reciprocal space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real


class _HasLattice(Protocol):
    @property
    def reciprocal_lattice(self) -> Real: ...


class Cell:
    """A conventional cell, and where the model's lattice lies in it.

    Parameters
    ----------
    lengths : (3,)
        a, b and c in angstrom.
    primitive : (dim, 3)
        The model's primitive vectors in units of a, b and c. For ``models.cs2cucl4()`` they are
        [[0, 1, 0], [0, -0.5, 0.5]]. The lengths in the model itself then play no role.
    angles : (3,)
        alpha, beta and gamma in degrees.

    Examples
    --------
    >>> cell = hcb.neutron.Cell((5, 4, 3), primitive=[[1, 0, 0]])
    >>> cell.cartesian(np.array([1, 1, 1])).round(3)
    array([1.257, 1.571, 2.094])
    """

    #: Whether it belongs to a ``Crystal``, whose models can know the direction of their field.
    is_of_crystal = False

    def __init__(self, lengths: ArrayLike, primitive: ArrayLike, angles: ArrayLike = (90, 90, 90)) -> None:
        sizes = _triple("lengths", lengths)
        degrees = _triple("angles", angles)
        if (sizes <= 0).any():
            raise ValueError(f"lengths must be positive, got {lengths!r}")
        alpha, beta, gamma = np.cos(np.radians(degrees))
        cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
        if np.linalg.eigvalsh(cosines).min() < 1e-10 or not ((degrees > 0) & (degrees < 180)).all():
            raise ValueError(f"angles {angles!r} do not span a cell")
        #: a, b and c as rows, with a along x and b in the xy plane.
        self.vectors: Real = sizes[:, None] * np.linalg.cholesky(cosines)
        self.primitive: Real = np.atleast_2d(checks.real_array("primitive", primitive))
        if self.primitive.shape[1:] != (3,) or np.linalg.matrix_rank(self.primitive) < len(self.primitive):
            raise ValueError(
                f"primitive must be one to three independent rows of three numbers, got {primitive!r}"
            )

    def cartesian(self, hkl: Real) -> Real:
        """Convert momenta (..., 3) from r.l.u. to inverse angstrom."""
        return 2 * np.pi * hkl @ np.linalg.inv(self.vectors).T

    def rlu(self, Q: Real) -> Real:
        """Convert momenta (..., 3) from inverse angstrom to r.l.u."""
        return Q @ self.vectors.T / (2 * np.pi)

    def direction(self, uvw: ArrayLike) -> Real:
        """The unit vector along u a + v b + w c."""
        vector = _triple("field_direction", uvw) @ self.vectors
        if not vector.any():
            raise ValueError("field_direction must not be zero")
        return np.asarray(vector / np.linalg.norm(vector))

    def frame(self, field_direction: ArrayLike) -> Real:
        """The spin axes x, y and z as rows, with z along the field.

        The x axis is the crystal's a axis, projected perpendicular to the field. If a is parallel to the
        field, b is used.
        """
        z = self.direction(field_direction)
        across = [
            axis - (axis @ z) * z for axis in self.vectors / np.linalg.norm(self.vectors, axis=1)[:, None]
        ]
        x = next(axis / np.linalg.norm(axis) for axis in across if np.linalg.norm(axis) > 1e-6)
        return np.array([x, np.cross(z, x), z])

    def model_momenta(self, model: _HasLattice, hkl: ArrayLike) -> Real:
        """Convert momenta (..., 3) in r.l.u. to the Cartesian k (..., dim) that a Solution takes."""
        if len(self.primitive) != (dim := len(model.reciprocal_lattice)):
            raise ValueError(f"the cell has {len(self.primitive)} primitive vectors, and the model {dim}")
        return checks.momenta("hkl", hkl, 3) @ self.primitive.T @ model.reciprocal_lattice

    def __repr__(self) -> str:
        return f"<Cell vectors={self.vectors.round(6).tolist()} primitive={self.primitive.tolist()}>"


@dataclass(frozen=True, eq=False)
class Path:
    """The result of ``path``.

    Attributes
    ----------
    points : (n, dim) array
        In the coordinates of the corners.
    distance : (n,) array
        The distance of each point from the start, along the path.
    ticks : array
        The distances of the corners.
    names : tuple of str
        The names of the corners.

    Examples
    --------
    >>> hcb.neutron.path({"G": [0], "X": [2]}).ticks
    array([0., 2.])
    """

    points: Real  #: (n, dim), in the coordinates of the corners
    distance: Real  #: (n,) from the start
    ticks: Real  #: the distances of the corners
    names: tuple[str, ...]


def path(corners: Mapping[str, Any] | Sequence[Any], count: int = 200, cell: Cell | None = None) -> Path:
    """Evenly spaced points on the straight lines between some corners, including those corners.

    Parameters
    ----------
    corners : dict or sequence
        {name: point}, or points, or (name, point), which may repeat.
    count : int
        About the number of points.
    cell : Cell, optional
        With it the points are in r.l.u., and distances in inverse angstrom. Else they are Cartesian.

    Returns
    -------
    Path

    Examples
    --------
    >>> hcb.neutron.path([(0, 0), (1, 0)], count=3).points[:, 0]
    array([0. , 0.5, 1. ])
    """
    entries = list(corners.items()) if isinstance(corners, Mapping) else list(corners)
    named = [
        isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[0], str) for entry in entries
    ]
    given = [
        checks.real_axis("corners", entry[1] if pair else entry)
        for entry, pair in zip(entries, named, strict=True)
    ]
    if (
        len(given) < 2
        or len({point.size for point in given}) > 1
        or (cell is not None and given[0].size != 3)
    ):
        raise ValueError("corners must be at least two points of one dimension, which is 3 in a cell")
    names = [
        entry[0] if pair else "(" + ", ".join(f"{x:.3g}" for x in point) + ")"
        for entry, pair, point in zip(entries, named, given, strict=True)
    ]
    points = np.array(given)
    lengths = np.linalg.norm(np.diff(points if cell is None else cell.cartesian(points), axis=0), axis=1)
    if not lengths.all():
        raise ValueError("corners must not have the same point twice in a row")
    ticks = np.r_[0.0, lengths.cumsum()]
    marks = np.round(ticks / ticks[-1] * (checks.whole_number("count", count, least=2) - 1))
    marks = np.r_[0, np.maximum(np.diff(marks), 1).cumsum()]
    distance = np.interp(np.arange(marks[-1] + 1), marks, ticks)
    return Path(
        np.array([np.interp(distance, ticks, axis) for axis in points.T]).T, distance, ticks, tuple(names)
    )


def _triple(name: str, value: ArrayLike) -> Real:
    numbers = checks.real_axis(name, value)
    if numbers.size != 3:
        raise ValueError(f"{name} must be three numbers, got {value!r}")
    return numbers
