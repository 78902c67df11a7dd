"""``method="clusters"``: many points of the infinite lattice from one set of spectra."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from ...base.executors import Map
from ...interface.point import Point, Request
from ...interface.quantities import DERIVATIVES, JUDGED, aims
from ...lattice.network import Network
from ..common.parts import normalised_parts
from .infinite import grow_clusters
from .limits import cause_of_failure

#: A value whose relative uncertainty is above this says nothing, unless that is tiny in absolute terms.
_UNKNOWN = 1.0
DEFAULT_TOL = 0.02
#: Round-off of the sums; the real error is the uncertainty.
NUMERICAL_ERROR = 1e-6


def cluster_points(requests: Mapping[int, Request], mapper: Map = map) -> Iterator[tuple[int, Point]]:
    """For requests with one model and tol."""
    indices = list(requests)
    first = next(iter(requests.values()))
    T, h, _ = np.array([request.at for request in requests.values()]).T
    for points, (values, uncertainties), relatives, spins in grow_clusters(
        first.model, T, h, first.tol, mapper
    ):
        for index, sums, widths, relative in zip(points, values.T, uncertainties.T, relatives.T, strict=True):
            sizes = aims(np.zeros((sums.size, 1)), T[index], first.model.largest_coupling or 1.0)[:, 0]
            unknown = ~((relative < _UNKNOWN) | (widths < DEFAULT_TOL * sizes))
            unknown |= unknown[DERIVATIVES].all()
            point = Point.from_sums(np.where(unknown, np.nan, sums), spins)
            point.uncertainties = np.where(unknown, np.nan, widths)
            point.relative_uncertainty = float(relative[JUDGED].max(where=~unknown[JUDGED], initial=0.0))
            point.error = point.derivative_error = np.nan if unknown.all() else NUMERICAL_ERROR
            point.failure = _cause(first.model, float(h[index])) if unknown.any() else ""
            yield indices[index], point


@lru_cache(maxsize=256)
def _cause(model: Network, h: float) -> str:
    """It blames the part that tori are worst at."""
    part, unit = max(normalised_parts(model), key=lambda one: (one[0].network.dim, one[0].sites.size))
    return cause_of_failure(part.network, h / unit)
