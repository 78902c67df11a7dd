"""``method="clusters"``: many points of the infinite lattice from one set of spectra."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..base.arrays import Shape
from ..base.executors import Map
from ..clusters.infinite import check_size, settle
from ..clusters.stages import JUDGED
from ..model import SpinModel
from ..solvers.point import Point, Request

#: A value whose relative uncertainty is above this says nothing.
_UNKNOWN = 1.0
_DERIVATIVES = [3, 4]
#: Round-off of the sums; the real error is the uncertainty.
NUMERICAL_ERROR = 1e-6
_TOO_COLD = (
    "correlations there reach further than the largest cluster, as in or near an ordered phase; "
    "raise T, or the field above saturation"
)


def check_clusters(model: SpinModel, kmesh: Shape | None) -> None:
    check_size(model)


def cluster_points(requests: Mapping[int, Request], mapper: Map = map) -> Iterator[tuple[int, Point]]:
    """For requests with one model and tol."""
    if not requests:
        return
    indices, first = list(requests), next(iter(requests.values()))
    T, h, _ = np.array([request.at for request in requests.values()]).T
    for points, (values, uncertainties), doubts, spins in settle(first.model, T, h, first.tol, mapper):
        for index, sums, widths, doubt in zip(points, values.T, uncertainties.T, doubts.T, strict=True):
            unknown = ~(doubt < _UNKNOWN)
            unknown |= unknown[_DERIVATIVES].all()
            point = Point.from_sums(np.where(unknown, np.nan, sums), spins)
            point.uncertainties = np.where(unknown, np.nan, widths)
            point.doubt = float(doubt[JUDGED].max(where=~unknown[JUDGED], initial=0.0))
            point.error = point.derivative_error = np.nan if unknown.all() else NUMERICAL_ERROR
            point.failure = _TOO_COLD if unknown.any() else ""
            yield indices[index], point
