"""Where an approximation is known to be poor. docs/accuracy.md has the measurements behind each threshold."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..base.arrays import Shape
from ..base.units import energy_per_temperature, unit_names, with_unit
from ..lattice.channels import channels_on
from ..lattice.growth import mesh_for_length
from ..model import Conditions, SpinModel
from ..solvers.bound_states import binding_energy
from ..solvers.point import Point
from .table import Method

_CHECK = 'method="clusters" states its own error, and compare_methods() shows this one'
#: From this density on, a ladder's line is 10 % from the exact one at a resolution of 0.235 J.
_DENSE_FOR_LINES = 0.015


def describe(model: SpinModel, at: Conditions) -> str:
    names = unit_names(model.units)
    T = at.T / energy_per_temperature(model.units)
    return f"T = {with_unit(T, names['T'])}, B = {with_unit(model.field(at.gap), names['B'])}"


def _doubt(method: Method, model: SpinModel, kmesh: Shape | None, at: Conditions, density: float) -> str:
    """Why the method may be off by 5 % or more at this point, beyond its usual error; or ""."""
    if method.bosons is None or not np.isfinite(density):
        return ""
    if at.h < 0:
        at, density = model.time_reversed(at), 1 - density
    J = model.largest_coupling
    if at.gap < 0.0999 * J and at.gap / 3 < at.T < 0.5 * J + max(0.0, -at.gap):
        return f"the gap is below 0.1 J at low T, where the expansion in the density breaks down; {_CHECK}"
    attraction = float(model.per_site(np.maximum(-model.interactions, 0.0)).max())
    if attraction:
        # Hartree-Fock for Jz misses the pairs themselves, and the full ladder only larger clusters.
        allowance = 1.0 if method.bosons.full else 0.25
        binding = binding_energy(channels_on(model, kmesh or mesh_for_length(model, 16), True))
        pairs = binding > 0 and attraction >= at.T and binding - at.gap > at.T * np.log(0.06 * allowance)
        enhancement = 2 * attraction / at.T * density * (1 - density) * (1 - 2 * density)
        if pairs or enhancement > 0.2 * allowance:
            return f"Jz < 0 attracts the magnons, and their bound states are populated; {_CHECK}"
    if method.name == "hartree-fock" and density > 0.25:
        return "the density exceeds 0.25, and the method has no hard core; use a ladder"
    return ""


def doubt_about_line_shapes(method: str, density: float) -> str:
    if method == "clusters" or not min(density, 1 - density) > _DENSE_FOR_LINES:
        return ""
    return (
        f"the line shapes of method={method!r} are off by 10 % or far more at a density of "
        f"{density:.2g}, however "
        'small spectrum_error is; to compare with experiment, solve with method="clusters" and a resolution'
    )


def _shortfall(point: Point, tol: float) -> str:
    if point.failure:
        return f"some values are NaN, since {point.failure}"
    return (
        f"the largest clusters do not reach tol={tol:g}; read the uncertainties" if point.doubt > tol else ""
    )


def doubts_about_method(
    method: Method,
    model: SpinModel,
    kmesh: Shape | None,
    tol: float,
    points: Sequence[tuple[Conditions, Point]],
) -> Iterator[str]:
    """One message for each cause, however many points share it."""
    affected = defaultdict(list)
    for at, point in points:
        if (
            cause := _shortfall(point, tol)
            if method.points
            else _doubt(method, model, kmesh, at, point.density)
        ):
            affected[cause].append(at)
    for cause, found in affected.items():
        count = f"{len(found)} of {len(points)} points, first at " if len(points) > 1 else ""
        yield f"method={method.name!r} is unreliable at {count}{describe(model, found[0])}: {cause}"
