"""Thermodynamics of weakly coupled units: each is solved by itself, in the mean field of the others."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Real
from ...base.executors import Map
from ...interface.point import Point, Request
from ...interface.quantities import (
    BULK,
    BULK_COUNT,
    DENSITY,
    ENERGY,
    ON_SITES,
    SUSCEPTIBILITY,
)
from ...lattice.parts import Part
from ..best_of import relative_uncertainties
from ..common.mean_field import MeanField, Units, in_mean_field
from ..common.parts import add_part
from .fluctuations import fluctuations
from .hierarchy import Hierarchy, hierarchies
from .uncertainty import ORDERED, next_order, of_unsettled_field
from .uneven import has_uneven_sites, uneven_correction
from .units import UnitSolver

#: How far a field may be from the self-consistent one, in units of T and by the dimension of the units.
#: A plane may need a run of Monte Carlo for each field, so it is solved in as few fields as possible.
_SETTLED = {1: 0.005, 2: 0.05}
#: Below this T, in units of the strong bond, a method for the whole crystal is slow and seldom does better.
_COLD = 0.3
#: It is then tried only where the weak bonds leave this many times ``tol``.
_WORTH_A_CRYSTAL = 5.0


def _of_unit(hierarchy: Hierarchy, number: int, solver: UnitSolver, found: MeanField, h: Real) -> Real:
    """The values of one unit in the crystal, their own uncertainty, and the size of the next order.

    The shape is (3, rows, points).
    """
    unit, T = hierarchy.units[number], solver.T
    field = found.fields[number]
    bare, own = solver.estimate(number, found.solved_in[number])
    values = bare.copy()
    values[BULK] = found.sums[number]
    moment = values[DENSITY].copy()
    values[DENSITY] = 0.5 - moment
    values[ON_SITES] += values[DENSITY] - bare[DENSITY]
    # Half of each bond's Jz (m m' - 1/4), and the Zeeman energy in the true field.
    couplings = hierarchy.unit_couplings()[number]
    values[ENERGY] += (h - field) * (values[DENSITY] + moment / 2) - couplings.sum() / 8

    gain = 1 / np.clip(found.stiffness, 1e-3, 1.0)
    own = own * gain
    own[SUSCEPTIBILITY] *= gain
    left_out = np.zeros_like(values)
    if any(unit is other for other in hierarchy.coupled_units) and solver.refines:
        own_field = np.abs(np.nan_to_num(field))
        thermal = fluctuations(hierarchy, unit.network, T, own_field, bare[DENSITY], solver.mapper)
        left_out = next_order(hierarchy, thermal, bare, T, own_field) * gain
        left_out += of_unsettled_field(bare, T, field - found.solved_in[number])
        # A field that cannot hold a unit against its antiferromagnetic neighbours lets it turn over whole.
        opposing = hierarchy.unit_couplings(1)[number] @ np.abs(0.5 - solver.densities(found.solved_in))
        left_out[:, opposing > h] = np.nan
    return np.array([values, own, left_out])


def _whole(hierarchy: Hierarchy, solver: UnitSolver, h: Real, guess: Real) -> tuple[Real, MeanField]:
    """The same three arrays as ``_of_unit`` for the whole crystal, and its mean field."""
    couplings = hierarchy.unit_couplings()
    units = Units(solver.sums, solver.warmer_moments, couplings)
    found = in_mean_field(units, solver.T, h, guess, _SETTLED[hierarchy.dim], solver.is_smooth)
    total = np.zeros((3, BULK_COUNT + hierarchy.network.site_count, h.size))
    for number, unit in enumerate(hierarchy.units):
        add_part(total, unit, 1.0, _of_unit(hierarchy, number, solver, found, h))
    if has_uneven_sites(hierarchy):
        correction, doubt = uneven_correction(hierarchy, solver, found.solved_in)
        total[0] += correction
        total[2] += doubt
    # What no mean field can move is known even where that is unstable.
    is_symmetric = h == 0
    for rows in (DENSITY, ON_SITES):
        total[0, rows, is_symmetric] = 0.5
        total[1:, rows, is_symmetric] = 0.0
    return total, found


def coupled_points(dim: int, requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    """Yield the points of requests that share one model and tol, for units of this dimension."""
    asked = list(requests.values())
    model = asked[0].model
    (hierarchy,) = (one for one in hierarchies(model) if one.dim == dim)
    solver = UnitSolver(hierarchy, asked, mapper)
    h = np.array([request.at.h for request in asked])
    guess = np.transpose([_earlier_moments(request.warm, hierarchy.units) for request in asked])
    (values, own, left_out), found = _whole(hierarchy, solver, h, guess)
    widths = own + left_out
    values[np.isnan(widths)] = np.nan
    widths[np.isnan(values)] = np.nan
    of_units = solver.points(found.solved_in)
    for number, (index, request) in enumerate(requests.items()):
        inner = [points[number] for points in of_units]
        point = Point.from_sums(values[:, number], min(one.sites for one in inner))
        point.uncertainties = widths[:, number]
        point.error = max(one.error for one in inner)
        point.derivative_error = max(one.derivative_error for one in inner)
        if np.isnan(point.sums).any():
            point.failure = next((one.failure for one in inner if one.failure), ORDERED)
        relative = relative_uncertainties(point, request)
        point.relative_uncertainty = float(relative.max(where=np.isfinite(relative), initial=0.0))
        methods = " and ".join(dict.fromkeys(one.method_used for one in inner if one.method_used))
        point.method_used = f"{methods} on {hierarchy.describe(model.units)}"
        moments = np.nan_to_num(found.sums[:, DENSITY, number])
        point.warm = {"units": [one.warm for one in inner], "moments": moments}
        of_weak_bonds = relative_uncertainties(replace(point, uncertainties=left_out[:, number]), request)
        point.is_best = not point.failure and _is_best(
            hierarchy, request, relative.max(), of_weak_bonds.max()
        )
        yield index, point


def _earlier_moments(warm: dict[Any, Any], units: list[Part]) -> Real:
    moments = warm.get("moments", ())
    return np.asarray(moments) if len(moments) == len(units) else np.zeros(len(units))


def _is_best(hierarchy: Hierarchy, request: Request, whole: float, of_weak_bonds: float) -> bool:
    """Whether no method for the whole crystal would do better, judged by these relative uncertainties.

    Such a method would not remove the uncertainty that the units have by themselves.
    """
    is_cold = hierarchy.whole_dim > 1 and _COLD * hierarchy.strong_bond > request.at.T
    return bool(of_weak_bonds <= max(request.tol * (_WORTH_A_CRYSTAL if is_cold else 1.0), whole / 2))
