"""``method="linked-clusters"``: many points of the infinite lattice from one expansion."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...base.arrays import Index, Shape
from ...base.executors import Map
from ...interface.point import Point, Request
from ...interface.quantities import BULK_COUNT, Estimate, aims
from ...lattice.network import Network
from ..common.growth import Level, as_points, grow
from ..common.parts import add_part, normalised_parts
from .estimates import part_estimate
from .singlet_clusters import usable_singlets

DEFAULT_TOL = 0.02
#: What each level may take for an expansion, in seconds of one core.
WORK = (0.3, 2.0, 7.0, 40.0)
#: The ``tol`` below which each further level is allowed.
_FURTHER_BELOW = (0.06, 0.03, 0.015)
FINEST_TOL = 0.99 * _FURTHER_BELOW[-1]
#: The points that are summed at once.
_BATCH = 4000
#: The most neighbours of a site. With more, even the smallest clusters would be too many.
_MOST_NEIGHBOURS = 80


def check_neighbours(network: Network, kmesh: Shape | None = None) -> None:
    if (most := 2 * network.per_site(1.0 * (network.bond_weights > 0)).max()) > _MOST_NEIGHBOURS:
        raise ValueError(
            f'method="linked-clusters" takes at most {_MOST_NEIGHBOURS} bonds on a spin, and this model has '
            f"{most:.0f}; leave out the weakest"
        )


def levels(tol: float) -> range:
    return range(1 + sum(tol < bound for bound in _FURTHER_BELOW))


def linked_points(requests: Mapping[int, Request], mapper: Map = map) -> Iterator[tuple[int, Point]]:
    """Yield the points of requests that share one model and tol."""
    first = next(iter(requests.values()))
    model = first.model
    T, h, _ = np.array([request.at for request in requests.values()]).T
    rows = BULK_COUNT + model.site_count

    def at_level(level: int, active: Index) -> Level:
        batches = []
        spins = 0
        for batch in np.split(active, range(_BATCH, active.size, _BATCH)):
            batches.append(np.zeros((2, rows, batch.size)))
            for part, unit in normalised_parts(model):
                own, size = part_estimate(part.network, WORK[level], T[batch] / unit, h[batch] / unit)
                add_part(batches[-1], part, unit, np.array(own))
                spins = max(spins, size)
        estimate = Estimate(*np.concatenate(batches, axis=-1))
        sizes = aims(estimate.values, T[active], model.largest_coupling or 1.0)
        # A point that is out of reach stays so in the next order.
        return Level(estimate, np.nan_to_num(estimate.uncertainties / sizes), spins)

    allowed = levels(first.tol * first.shortcuts.series_tol_factor)
    yield from as_points(requests, grow(at_level, allowed, rows, T, h, first.tol), _cause)


def _cause(request: Request) -> str:
    networks = [part.network for part, _ in normalised_parts(request.model)]
    if all(usable_singlets(network) for network in networks if network.dim) and any(
        one.dim for one in networks
    ):
        return "the field or the bonds between the singlets close their gap, and T is too low for the series"
    return "T is too low for the high-temperature series"
