"""How large a mesh should be, and the one rule by which meshes grow."""

import math
from collections.abc import Iterator

import numpy as np

from ..base.arrays import Real, Shape
from .network import Network

_GROWTH = 1.3
#: An axis with at least this fraction of the longest one's length gets that length, which keeps symmetries.
_SIMILAR = 0.5
#: The shortest mesh, in lengths of the longest bond.
_FEWEST_BONDS = 4
#: A propagator reaches this many cells further than a Gaussian, however slow the hopping.
_TAIL = 2


def smooth_size(least: float) -> int:
    """The next size with a fast FFT. It is even, so that the zone boundary is on the mesh."""
    if least <= 1:
        return 1
    half = math.ceil(least / 2)
    odd_parts = (3**a * 5**b for a in range(half.bit_length()) for b in range(half.bit_length() // 2 + 1))
    return 2 * min(odd << (-(-half // odd) - 1).bit_length() for odd in odd_parts)


def equalised(extents: Real) -> Real:
    return np.where(extents > _SIMILAR * extents.max(), extents.max(), extents)


def thermal_length(network: Network, T: float, tol: float) -> float:
    """The distance, in cells, over which the thermal propagator exp(-R^2 T / 2 m) falls to about ``tol``."""
    return float(
        _TAIL + np.sqrt(2 * np.diag(network.spread(network.hopping_strengths)).max() / T * np.log(4 / tol))
    )


def mesh_for_length(network: Network, length: float, beyond: Shape | None = None) -> Shape:
    """A mesh with ``length`` cells along the axis of fastest hopping, and fewer along slower axes.

    An axis without a bond gets one cell. Every other axis is longer than it is in ``beyond``.
    """
    extents = np.sqrt(np.diag(network.spread(network.hopping_strengths)))
    reach = network.reach
    share = equalised(extents) / (extents.max() or 1.0)
    floor = np.where(reach > 0, _FEWEST_BONDS * reach if beyond is None else np.array(beyond) + 1, 1)
    lengths = np.where(reach > 0, _TAIL + (length - _TAIL) * share, 1)
    return tuple(smooth_size(size) for size in np.maximum(lengths, floor))


def growing_meshes(network: Network, length: float, most_points: int) -> Iterator[Shape]:
    """Yield two or more growing meshes. Every axis grows, so that a slow one cannot hide its error."""
    shape = mesh_for_length(network, length)
    yield shape
    while True:
        length = _GROWTH * max(length, *shape)
        shape = mesh_for_length(network, length, beyond=shape)
        yield shape
        if not 1 < math.prod(shape) <= most_points / _GROWTH**network.dim:
            return
