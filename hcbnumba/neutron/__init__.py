"""What a neutron experiment sees of a solution."""

from ..lattice.cell import Cell, Path, path
from .cross_section import intensity, powder_intensity

__all__ = ["Cell", "Path", "intensity", "path", "powder_intensity"]
