"""The method of a fit that names none."""

import numpy as np

from ..clusters.stages import MOST_SPINS
from ..lattice.parts import connected_parts
from ..methods.validity import doubt_about_line_shapes
from ..model import SpinModel
from ..solvers.free_particles import free_point
from .observations import Observations

#: The most distinct (T, B) for which "clusters" fits cuts within minutes: for chains, and for other lattices.
_MOST_CONDITIONS = (12, 3)


def default_methods(model: SpinModel, parts: list[Observations], ladder_options: bool) -> tuple[str, str]:
    """For thermodynamics and for cuts. ``ladder_options`` says that kmesh or tol was given."""
    pieces = [part.network for part in connected_parts(model)]
    if ladder_options or max(piece.site_count for piece in pieces) > MOST_SPINS:
        return "full-ladder", "full-ladder"
    conditions = {
        model.conditions(part.cut.T, "B", abs(part.cut.B)) for part in parts if part.cut is not None
    }
    if any(at.gap < 0.1 * model.largest_coupling for at in conditions):
        return "clusters", "clusters"
    # Where magnons are dilute the full ladder is exact, and far faster.
    densities = [free_point(model, at, None, 1e-2, fermions=True).density for at in conditions]
    needed = any(
        doubt_about_line_shapes("full-ladder", float(np.minimum(density, 0.5))) for density in densities
    )
    practical = len(conditions) <= _MOST_CONDITIONS[max(piece.dim for piece in pieces) > 1]
    return "clusters", "clusters" if needed and practical else "full-ladder"
