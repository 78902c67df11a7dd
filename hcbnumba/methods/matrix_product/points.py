"""``method="matrix-product"``: the points of a sweep, gathered into windows of fields that share a run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Real, Shape
from ...base.blas import serial_blas
from ...base.executors import Map, side_by_side
from ...base.threads import interruptible
from ...interface.point import Point, Request, judged_rows
from ...interface.quantities import BULK_COUNT, DENSITY, ON_SITES, SUSCEPTIBILITY, Estimate
from ...lattice.network import Network
from ..common import molecules
from ..common.parts import add_part, normalised_parts
from . import blocks
from .levels import UNKNOWN, FieldRange, climb, strict_aims

#: The lowest T, in units of a chain's largest coupling. The steps of a run grow like 1 / T.
LOWEST_T = 5e-4
#: A run serves the fields within this distance of its own, in units of the lowest T.
_REACH = 2.0
#: The relative noise of the values when the couplings change.
NOISE = 2e-5


class _Task(NamedTuple):
    model: Network
    window: FieldRange
    tol: float
    judged: list[int]
    efforts: Any  #: for each part, of an earlier run that is to be repeated; or None


def check_chains(model: Network, kmesh: Shape | None = None) -> None:
    for part, _ in normalised_parts(model):
        own = part.network
        if own.dim > 1:
            raise ValueError(
                f'method="matrix-product" takes one-dimensional models, and the bonds of this one '
                f'span {own.dim} dimensions; leave the weakest out, or use method="auto"'
            )
        if not own.dim and own.site_count > molecules.MOST_DIAGONALISED_SPINS:
            raise ValueError(
                f'method="matrix-product" takes molecules of at most {molecules.MOST_DIAGONALISED_SPINS} '
                f'spins, and this model has one of {own.site_count}; use method="auto"'
            )
        if own.dim and (width := blocks.widest_block(own)) > blocks.MOST_BLOCK_SPINS:
            raise ValueError(
                f'the bonds of this model are too long for method="matrix-product": they need blocks of '
                f"{width} spins, and the limit is {blocks.MOST_BLOCK_SPINS}, as for fourth neighbours or "
                'four legs; use method="auto"'
            )


def matrix_product_points(requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    first = next(iter(requests.values()))
    model = first.model
    coldest = LOWEST_T * max(
        [unit for part, unit in normalised_parts(model) if part.network.dim], default=0.0
    )
    indices = np.array([index for index, request in requests.items() if coldest <= request.at.T], int)
    for index in requests.keys() - set(indices.tolist()):
        yield (
            index,
            Point.unknown(
                f"T is below {LOWEST_T:g} of the largest coupling, the limit of work", model.site_count
            ),
        )
    T, h = np.array([requests[index].at[:2] for index in indices]).reshape(-1, 2).T
    windows = list(_windows(T, h))
    tasks = []
    for anchor, members in windows:
        coldest_request = requests[indices[members[T[members].argmin()]]]
        efforts = None if coldest_request.refine else coldest_request.warm.get("efforts")
        judged = judged_rows(requests[index] for index in indices[members])
        tasks.append(_Task(model, FieldRange(anchor, T[members], h[members]), first.tol, judged, efforts))
    for (_, members), points in zip(windows, side_by_side(mapper)(_window_points, tasks), strict=True):
        yield from zip(indices[members].tolist(), points, strict=True)


def _windows(T: Real, h: Real) -> Iterator[tuple[float, Any]]:
    """Yield the field of each run, and its points.

    Weak fields use the run at zero, which keeps m odd in h.
    """
    fields, field_of = np.unique(h, return_inverse=True)
    lowest = np.full(fields.size, np.inf)
    np.minimum.at(lowest, field_of, T)
    start = 0
    while start < fields.size:
        is_weak = fields[start] <= lowest[start] * _REACH / 2
        reach = _REACH * np.minimum.accumulate(lowest[start:])
        fits = fields[start:] <= reach if is_weak else fields[start:] - fields[start] <= 2 * reach
        stop = start + int(fits.sum())
        anchor = 0.0 if is_weak else float(fields[start] + fields[stop - 1]) / 2
        yield anchor, np.flatnonzero((field_of >= start) & (field_of < stop))
        start = stop


@interruptible
def _window_points(task: _Task) -> list[Point]:
    model, (anchor, T, h) = task.model, task.window
    total = np.zeros((3, BULK_COUNT + model.site_count, T.size))
    efforts: dict[int, Any] = {}
    found: dict[tuple[Network, float], tuple[Estimate, Any]] = {}
    with serial_blas():
        for number, (part, unit) in enumerate(normalised_parts(model)):
            window = FieldRange(anchor / unit, T / unit, h / unit)
            if (part.network, unit) in found:
                pass
            elif part.network.dim:
                found[part.network, unit] = climb(
                    part.network, window, task.tol, task.judged, (task.efforts or {}).get(number)
                )
            else:
                found[part.network, unit] = (
                    molecules.molecule_estimate(part.network, window.T, window.h),
                    None,
                )
            estimate, efforts[number] = found[part.network, unit]
            add_part(total, part, unit, np.array([*estimate, strict_aims(estimate.values, window.T)]))
    values, uncertainties, sizes = total
    values[DENSITY, h == 0] = values[ON_SITES, h == 0] = 0.5
    relative = (uncertainties / sizes)[task.judged].max(axis=0)
    points = [Point.from_sums(sums, np.inf) for sums in values.T]
    for point, widths, share in zip(points, uncertainties.T, relative.tolist(), strict=True):
        point.uncertainties = widths
        point.relative_uncertainty = share
        point.error = point.derivative_error = NOISE
        point.warm = {"efforts": efforts}
        if widths[SUSCEPTIBILITY] > UNKNOWN**0.5:
            point.susceptibility = widths[SUSCEPTIBILITY] = np.nan
            point.failure = (
                "the chain is all but ordered along z, and chi is beyond the precision of the numbers"
            )
    return points
