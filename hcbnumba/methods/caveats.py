"""The warnings about a set of points: one for each cause, however many points share it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..base.units import percent
from ..interface.method import Method
from ..interface.point import Point, Request, judged_rows
from ..interface.quantities import DENSITY, ENTROPY, HEAT, SUSCEPTIBILITY, aims
from ..interface.reversal import reversed_point, upright
from ..model.spin_model import describe

_NAMES = {ENTROPY: "entropy", HEAT: "specific heat", SUSCEPTIBILITY: "susceptibility"}


def caveats(method: Method, points: Sequence[tuple[Request, Point]]) -> Iterator[str]:
    affected = defaultdict(list)
    missed = []
    for request, point in points:
        at = request.at
        own = reversed_point(point, at.h) if at.h < 0 else point
        if cause := method.caveat(request._replace(at=upright(request.model, at)), own):
            affected[cause].append(request)
        if point.relative_uncertainty > request.tol:
            share, name = _worst_quantity(request, own)
            if share > request.tol:
                missed.append((share, name, request))
    for cause, found in affected.items():
        count = f"{len(found)} of {len(points)} points, first at " if len(points) > 1 else ""
        yield f"method={method.name!r} at {count}{describe(found[0].model, found[0].at)}: {cause}"
    if missed:
        share, name, request = max(missed, key=lambda entry: entry[0])
        figure = f"up to {percent(share)}" if share < 1 else "more than its value"
        remedy = "A smaller tol allows" if request.tol > method.finest_tol else "No tol allows"
        yield (
            f"The {name} of method={method.name!r} is uncertain by {figure} (at "
            f"{describe(request.model, request.at)}), and tol is {percent(request.tol)}; {len(missed)} of "
            f"{len(points)} points miss it. {remedy} more work."
        )


def _worst_quantity(request: Request, point: Point) -> tuple[float, str]:
    """The relative uncertainty and the name of the quantity that is furthest from its aim."""
    T = request.at.T
    rows = judged_rows([request])
    sizes = aims(point.sums[:, None], np.array([T]), request.model.largest_coupling or T)[:, 0]
    row = rows[np.nan_to_num(point.uncertainties / sizes)[rows].argmax()]
    if row == DENSITY:
        size, name = min((point.density, "density"), (0.5 - point.density, "magnetisation"))
    else:
        size, name = point.sums[row], _NAMES[row]
    return float(point.uncertainties[row] / (abs(size) + 1e-300)), name
