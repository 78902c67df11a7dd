"""The default methods of ``fit``."""

from collections.abc import Collection

from ..lattice.parts import connected_parts
from ..model import Conditions, SpinModel
from .clusters.stages import MOST_CELL_SPINS
from .common.free_particles import free_point
from .ladder.validity import DENSE_FOR_LINES, SMALL_GAP

#: The most distinct (T, B) for which "clusters" fits cuts within minutes: for chains, and for other lattices.
_MOST_CONDITIONS = (12, 3)


def default_methods(model: SpinModel, of_cuts: Collection[Conditions], has_kmesh: bool) -> tuple[str, str]:
    """The default methods for thermodynamic data and for cuts. Only a ladder approximation takes a kmesh."""
    pieces = [part.network for part in connected_parts(model)]
    if has_kmesh:
        return "full-ladder", "full-ladder"
    if any(at.gap < SMALL_GAP * model.largest_coupling for at in of_cuts):
        return "auto", "auto"
    # Where magnons are dilute, the full ladder approximation is exact and far faster.
    needed = any(free_point(model, at, None, 1e-2, fermions=True).density > DENSE_FOR_LINES for at in of_cuts)
    practical = len(of_cuts) <= _MOST_CONDITIONS[max(piece.dim for piece in pieces) > 1]
    fits_tori = max(piece.site_count for piece in pieces) <= MOST_CELL_SPINS
    return "auto", "auto" if needed and practical and fits_tori else "full-ladder"
