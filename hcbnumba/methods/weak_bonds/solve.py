"""``solve(method="weak-bonds")``: the units in their mean field, and then the random-phase approximation."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.errors import ConvergenceError, collected_warnings
from ...base.units import percent, unit_names, with_unit
from ...interface.line_spectra import warn_about
from ...interface.point import Point
from ...interface.spectra import Channel, Solved, SpectraRequest
from ...model import Conditions
from ...model.spin_model import describe
from ..best_of import best_spectra, in_real_time
from ..common.cold_limit import point_for_spectrum
from ..common.measured_lines import MeasuredLines
from ..common.time_series import TRUNCATION
from ..matrix_product.solve import DEFAULT_TOL
from .hierarchy import Hierarchy, hierarchies, without_weak_bonds
from .lines import CoupledLines, coupled_lines
from .points import coupled_points

#: Beyond this ``CoupledLines.nearness``, the spectrum is that of an ordered crystal.
_ORDERED = 1.0
#: If the weak bonds leave most line shapes more uncertain than this, there is no answer.
_USELESS = 0.5
#: Chains with a larger ratio of weak to strong bonds come after the planes that they form.
_RATHER_STRONG = 0.2


def solve_coupled(request: SpectraRequest) -> Solved:
    """Solve the model as coupled chains if possible, and otherwise as coupled planes."""
    earlier = request.earlier if isinstance(request.earlier, CoupledLines) else None
    ordered = sorted(hierarchies(request.model), key=lambda one: one.ratio > _RATHER_STRONG)
    if earlier is not None:
        ordered.sort(key=lambda one: one.dim != earlier.hierarchy.dim)
    refusals = []
    for hierarchy in ordered:
        try:
            return _solve_as(hierarchy, request, earlier)
        except (ValueError, ConvergenceError) as error:
            refusals.append(error)
    raise refusals[0]


def _mean_field(hierarchy: Hierarchy, h: float, point: Point) -> tuple[float, float]:
    """The field on the spins of the units as a mean, and the largest deviation from it on any spin."""
    weak = hierarchy.weak
    moments = 0.5 - point.site_density
    fields = np.zeros(weak.site_count)
    for near, far in (weak.ends.T, weak.ends.T[::-1]):
        np.add.at(fields, near, weak.interactions * moments[far])
    fields = fields[np.concatenate([unit.sites for unit in hierarchy.units if unit.network.dim])]
    return max(h - float(fields.mean()), 0.0), float(np.abs(fields - fields.mean()).max())


def _solve_as(hierarchy: Hierarchy, request: SpectraRequest, earlier: CoupledLines | None) -> Solved:
    model, at = request.model, request.at
    resolution = request.options["resolution"]
    where = f'method="weak-bonds" has no spectrum at {describe(model, at)}'
    point = point_for_spectrum(partial(coupled_points, hierarchy.dim), model, at, resolution, request.mapper)
    if np.isnan(point.site_density).any():
        raise ValueError(f"{where}, since {point.failure}; raise T")
    h, field_error = _mean_field(hierarchy, at.h, point)
    strong = without_weak_bonds(model, hierarchy)
    of_units = request._replace(
        model=strong,
        at=Conditions(at.T, h, h + strong.band_minimum.energy),
        earlier=earlier.units if earlier and earlier.hierarchy.dim == hierarchy.dim else None,
    )
    with collected_warnings():  # their causes are in the uncertainty
        units = best_spectra(in_real_time(of_units), of_units).spectra
    assert isinstance(units, MeasuredLines)
    lines = coupled_lines(model, at, units, hierarchy, point.density, field_error)
    if lines.nearness > _ORDERED:
        coarser = with_unit(
            float(f"{1.3 * resolution * lines.nearness:.2g}"), unit_names(model.units)["energy"]
        )
        raise ValueError(
            f"{where}: the crystal is ordered or nearly so, and the resolution would show that. Raise T, or "
            f"try a resolution of {coarser} or more"
        )
    channels, k = [Channel.CREATION, Channel.REMOVAL], lines.sampled_momenta
    of_weak_bonds = np.median(
        lines.error_of_weak_bonds(channels, k, lines.whole_shapes(channels, k)).max(axis=0)
    )
    if of_weak_bonds > _USELESS:
        raise ValueError(
            f"{where}: at this resolution the bonds between the {hierarchy.kind} are too strong, and "
            f"would leave the line shapes uncertain by {percent(of_weak_bonds)}"
        )
    tol = request.options.get("tol", DEFAULT_TOL)
    is_best = bool(of_weak_bonds <= tol)
    if not request.needs_point:
        return Solved(lines, Point(is_best=is_best))
    # A solution is named after the method that can read its file.
    solved = lines.solved(replace(point, method_used="", is_best=is_best), TRUNCATION, tol=tol)
    warn_about(solved, tol, "weak-bonds", f"as {hierarchy.describe(model.units)}")
    return solved
