"""``method="clusters"``: many points of the infinite lattice from one set of spectra."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from ...base.executors import Map
from ...interface.point import Point, Request
from ...lattice.network import Network
from ..common.growth import as_points
from ..common.parts import normalised_parts
from .infinite import grow_clusters, large_sizes
from .limits import cause_of_failure

DEFAULT_TOL = 0.02


def cluster_points(
    requests: Mapping[int, Request], mapper: Map = map, only_if_frozen: bool = False
) -> Iterator[tuple[int, Point]]:
    """The points of requests with one model and tol. ``grow_clusters`` explains the last argument."""
    first = next(iter(requests.values()))
    T, h, _ = np.array([request.at for request in requests.values()]).T
    # A spectrum, which asks for no derivative, would need large tori only for its density.
    wants_large_tori = first.derivatives and not first.shortcuts.skips_slow_routes
    sizes = large_sizes(first.model, first.tol) if wants_large_tori else []
    if only_if_frozen:
        sizes = sizes[:1]
    finished = grow_clusters(
        first.model, T, h, first.tol, mapper, sizes, only_if_frozen, first.shortcuts.is_sketch
    )
    has_lattice = any(part.network.dim for part, _ in normalised_parts(first.model))
    each_alone = not has_lattice or (bool(sizes) and not only_if_frozen)
    return as_points(requests, finished, lambda request: _cause(request.model, request.at.h), each_alone)


@lru_cache(maxsize=256)
def _cause(model: Network, h: float) -> str:
    """The cause of a failure, taken from the part of the model that tori describe worst."""
    part, unit = max(normalised_parts(model), key=lambda one: (one[0].network.dim, one[0].sites.size))
    return cause_of_failure(part.network, h / unit)
