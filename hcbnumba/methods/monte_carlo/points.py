"""``method="monte-carlo"``: the points of a sweep, field by field."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...base.arrays import Real, Shape
from ...base.blas import serial_blas
from ...base.executors import Map, side_by_side
from ...interface.point import Point, Request, judged_rows
from ...interface.quantities import (
    BULK_COUNT,
    DENSITY,
    ENERGY,
    ENTROPY,
    JUDGED,
    ON_SITES,
    SUSCEPTIBILITY,
    Estimate,
    aims,
)
from ...lattice.gauge import has_sign, rotated
from ...lattice.network import Network
from ...lattice.parts import Part
from ..common import molecules
from ..common.parts import add_part, normalised_parts, require_no_self_bond
from .ising import has_stuck_walls
from .lattices import MOST_LATTICE_SPINS
from .refinement import Problem, refine
from .vertices import MOST_BONDS

#: The lowest T, in units of the largest coupling or of the field. The series has a length of order 1 / T.
LOWEST_T = 2e-3
#: The limit on the spins of a lattice times the length of the series per spin, which sets the memory.
_MOST_VERTICES = 2e7
SIGN_PROBLEM = "frustration leaves too small a mean sign at this temperature; raise T, or fix a small kmesh"
_TOO_COLD = f"T is below {LOWEST_T:g} of the largest coupling or of the field, or too low for this kmesh"
STUCK_WALLS = "the domain walls of Ising chains do not move in Monte Carlo at this temperature"
_BEYOND_WORK = (
    "the smallest lattices that would do at this temperature exceed the limit of work; a smaller tol allows "
    "more work, in proportion to 1 / tol^2"
)
_DIVERGES = (
    "chi grows with the lattice, as it does in or near a ferromagnetic phase; raise T, or apply a field"
)
#: Fields within this many T of each other share their runs, as those of a file that jitter.
_SAME_FIELD = 5e-3
#: Noise can take a value at most this many standard deviations below zero.
_EXPLAINED_BY_NOISE = 6.0


def check_lattice(model: Network, kmesh: Shape | None) -> None:
    if len(model.ends) > MOST_BONDS:
        raise ValueError(
            f'method="monte-carlo" takes {MOST_BONDS} bonds in a cell, and this has {len(model.ends)}'
        )
    if kmesh is not None:
        require_no_self_bond(model, kmesh)
        if (spins := math.prod(kmesh) * model.site_count) > MOST_LATTICE_SPINS:
            raise ValueError(
                f'kmesh={kmesh} has {spins} spins, and method="monte-carlo" takes {MOST_LATTICE_SPINS}'
            )


def monte_carlo_points(requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    first = next(iter(requests.values()))
    model = first.model
    spins = math.prod(first.kmesh or ()) * model.site_count
    by_field: list[list[int]] = []
    for index, request in sorted(requests.items(), key=lambda item: item[1].at.h):
        T, h, _ = request.at
        if (
            not max(
                LOWEST_T * max(model.largest_coupling, h), (model.coupling_sum + h) * spins / _MOST_VERTICES
            )
            <= T
        ):
            yield index, Point.unknown(_TOO_COLD, model.site_count)
        elif has_stuck_walls(model, T, h):
            yield index, Point.unknown(STUCK_WALLS, model.site_count)
        elif by_field and h - requests[by_field[-1][0]].at.h <= _SAME_FIELD * T:
            by_field[-1].append(index)
        else:
            by_field.append([index])
    for indices in by_field:
        with serial_blas():
            points = _field_points([requests[index] for index in indices], side_by_side(mapper))
        yield from zip(indices, points, strict=True)


def _parts(model: Network, kmesh: Shape | None) -> Iterator[tuple[Part, float, Shape | None]]:
    """Yield each connected part with its unit of energy, and with its lattice if the user has fixed that.

    A fixed lattice is not rotated, since it must keep the flux that passes through it.
    """
    parts = normalised_parts(model)
    extended = [part for part, _ in parts if part.network.dim]
    for part, unit in parts:
        if kmesh is None or not part.network.dim:
            yield part._replace(network=rotated(part.network)), unit, None
    if kmesh is not None and extended:
        sites = np.sort(np.concatenate([part.sites for part in extended]))
        own = np.isin(model.ends[:, 0], sites) & (model.bond_weights > 0)
        unit = model.largest_coupling
        network = Network(
            sites.size,
            np.searchsorted(sites, model.ends[own]),
            model.offsets[own],
            model.couplings[own] / unit,
        )
        yield extended[0]._replace(network=network, sites=sites), unit, kmesh


def _field_points(requests: list[Request], mapper: Map) -> list[Point]:
    first = requests[0]
    model = first.model
    T, fields, _ = np.transpose([request.at for request in requests])
    h = float(fields[0])
    judged = judged_rows(requests)
    total = np.zeros((3, BULK_COUNT + model.site_count, T.size))
    spins = np.zeros(T.size)
    found: dict[tuple[Network, float], Estimate] = {}
    for part, unit, kmesh in _parts(model, first.kmesh):
        network = part.network
        if (network, unit) in found:
            pass
        elif network.dim or network.site_count > molecules.MOST_DIAGONALISED_SPINS:
            problem = Problem(network, h / unit, T / unit, judged, first.tol, first.seed, kmesh)
            found[network, unit], own = refine(problem, mapper)
            spins = np.maximum(spins, own)
        else:
            found[network, unit] = molecules.molecule_estimate(network, T / unit, np.full(T.size, h / unit))
        estimate = found[network, unit]
        add_part(total, part, unit, np.array([*estimate, aims(estimate.values, T / unit)]))
    values, uncertainties, sizes = total
    _move_to_fields(values, uncertainties, T, h, fields)
    relative = np.nan_to_num(uncertainties / sizes)[judged].max(axis=0)
    values[np.isnan(uncertainties)] = np.nan
    _keep_positive(values, uncertainties)
    is_frustrated = first.kmesh is None and has_sign(model)
    points = []
    noises = np.nan_to_num(uncertainties / sizes)[: ENTROPY + 1].max(axis=0) / 2
    for sums, widths, share, noise, size in zip(
        values.T, uncertainties.T, relative, noises, spins, strict=True
    ):
        point = Point.from_sums(sums, size or model.site_count)
        point.uncertainties = widths
        point.relative_uncertainty = point.derivative_error = float(share)
        point.error = float(noise)
        cause = _BEYOND_WORK if np.isnan(size) and not is_frustrated else SIGN_PROBLEM
        point.failure = _DIVERGES if np.isnan(point.susceptibility) else ""
        points.append(point if np.isfinite(point.entropy) else Point.unknown(cause, model.site_count))
    return points


def _move_to_fields(values: Real, uncertainties: Real, T: Real, h: float, fields: Real) -> None:
    """Correct the values from the field h of the runs to the slightly different field of each point."""
    shift = fields - h

    def times_shift(slope: Real) -> Real:
        """An unknown slope does no harm in the field of the runs."""
        return np.where(shift != 0, shift * slope, 0.0)

    if h == 0:
        values[DENSITY] = values[ON_SITES] = 0.5
        uncertainties[DENSITY] = uncertainties[ON_SITES] = times_shift(uncertainties[SUSCEPTIBILITY])
    values[ENERGY] += shift * values[DENSITY]
    values[DENSITY] -= times_shift(values[SUSCEPTIBILITY])
    values[ON_SITES] -= times_shift(values[SUSCEPTIBILITY])
    uncertainties[JUDGED[1:]] += shift / T * np.abs(values[JUDGED[1:]])
    uncertainties[ENERGY] += T * times_shift(np.abs(values[SUSCEPTIBILITY]))


def _keep_positive(values: Real, uncertainties: Real) -> None:
    """Replace each value that must be positive by the mean of the positive part of its Gaussian."""
    from scipy.special import erfcx

    rows = np.arange(len(values)) != ENERGY
    deviations = uncertainties[rows] / 2 + 1e-100
    ratios = np.clip(values[rows] / deviations, -10.0, 30.0)
    means = deviations * (ratios + np.sqrt(2 / np.pi) / erfcx(-ratios / np.sqrt(2)))
    # One that noise cannot explain is left for the check of the bounds.
    values[rows] = np.where((ratios < 30.0) & (ratios > -_EXPLAINED_BY_NOISE), means, values[rows])
