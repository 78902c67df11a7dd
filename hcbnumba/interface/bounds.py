"""The bounds that thermodynamics sets for spins 1/2 in a field h >= 0. They check every point."""

import math
from dataclasses import replace

import numpy as np

from .point import Point, Request
from .quantities import (
    BULK_COUNT,
    DENSITY,
    ENERGY,
    ENTROPY,
    HEAT,
    ON_SITES,
    SUSCEPTIBILITY,
)

#: A value this close to its bound, in units of the largest coupling, is moved onto the bound.
_NEGLIGIBLE = 2e-4
_FLAWS = {
    DENSITY: "a density outside 0 to 1/2",
    ENTROPY: "an entropy outside 0 to ln 2",
    HEAT: "a negative specific heat",
    SUSCEPTIBILITY: "a negative susceptibility",
}


def within_bounds(request: Request, point: Point) -> Point:
    """Replace each impossible value of a point by NaN.

    If the value's uncertainty does not explain the violation, all other values become NaN too. For a method
    without uncertainties, that happens if the density is impossible.
    """
    model, at = request.model, request.at
    lowest = np.zeros(BULK_COUNT + point.site_density.size)
    lowest[ENERGY] = -np.inf
    highest = np.ones_like(lowest)
    highest[:BULK_COUNT] = 0.5, np.inf, math.log(2), np.inf, np.inf
    sums = point.sums
    allowed = np.clip(sums, lowest, highest)
    excess = np.abs(sums - allowed)
    if not (excess > 0).any():
        return point
    coupling = model.largest_coupling or at.T
    negligible = np.full(sums.size, _NEGLIGIBLE)
    negligible[SUSCEPTIBILITY] /= coupling
    is_impossible = excess > negligible
    failure = point.failure
    widths = point.uncertainties
    if is_impossible.any():
        flaw = _FLAWS.get(int(is_impossible.argmax()), "a site's density outside 0 to 1")
        failure = failure or f"the method breaks down there, and gives {flaw}"
        if (excess > widths + negligible).any() if widths.size else is_impossible[DENSITY]:
            is_impossible[:] = True
        allowed[is_impossible] = np.nan
        widths = np.where(is_impossible, np.nan, widths) if widths.size else widths
    density, energy, entropy, heat, susceptibility = allowed[:BULK_COUNT].tolist()
    return replace(
        point,
        density=density,
        energy=energy,
        entropy=entropy,
        specific_heat=heat,
        susceptibility=susceptibility,
        site_density=allowed[ON_SITES],
        uncertainties=widths,
        failure=failure,
    )
