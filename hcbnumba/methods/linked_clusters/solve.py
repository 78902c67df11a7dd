"""``solve(method="linked-clusters")``: clusters of singlets grow until their lines agree."""

import numpy as np

from ...base.errors import ValidityWarning, warn_accuracy
from ...base.units import percent
from ...interface.bounds import within_bounds
from ...interface.line_spectra import warn_about
from ...interface.point import Request
from ...interface.spectra import Solved, SpectraRequest
from ...model.spin_model import describe
from . import points
from .lines import WORK_IN_A_FIT, triplon_lines

DEFAULT_TOL = 0.05
#: The tol in a fit. A continuum and a thermal width of this size move the couplings by far less.
_QUICK_TOL = 0.15
#: This T, in largest couplings, stands in for T = 0 in the thermodynamics.
_COLDEST = 1e-4


def solve_linked(request: SpectraRequest) -> Solved:
    if request.prefers_speed:
        return _from_fixed_clusters(request)
    model, at = request.model, request.at
    tol = request.options.get("tol", DEFAULT_TOL)
    for level in points.levels(tol):
        lines = triplon_lines(model, at, request.options["resolution"], points.WORK[level])
        truncation, rest = (np.median(error) for error in lines.errors(lines.sampled_momenta, False))
        if truncation < max(tol, rest):
            break
    # Density and energy come from the first level of clusters, which is enough for them.
    asked = Request(model, at._replace(T=max(at.T, _COLDEST * model.largest_coupling)), None, 1.0, {})
    ((_, point),) = points.linked_points({0: asked})
    solved = lines.solved(within_bounds(asked, point), tol=tol)
    warn_about(solved, tol, "linked-clusters", "with one sharp line for each triplon")
    return solved


def _from_fixed_clusters(request: SpectraRequest) -> Solved:
    """The lines from clusters whose size does not depend on the couplings, as a fit needs them."""
    is_fine = request.options.get("tol", DEFAULT_TOL) < points.DEFAULT_TOL
    work = points.WORK[1] if is_fine else WORK_IN_A_FIT
    lines = triplon_lines(request.model, request.at, request.options["resolution"], work)
    if (rest := np.median(lines.errors(lines.sampled_momenta, False)[1])) > _QUICK_TOL:
        warn_accuracy(
            f"At {describe(request.model, request.at)} the sharp triplons leave out a continuum and a "
            f"thermal width, which change the line shapes by {percent(rest)}",
            ValidityWarning,
        )
    return Solved(lines)
