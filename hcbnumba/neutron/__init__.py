"""What a neutron experiment sees of a solution, and what it has measured."""

from ..lattice.cell import Cell, Path, path
from .cross_section import intensity, powder_intensity
from .cut import Cut
from .reader import read_cut

__all__ = ["Cell", "Cut", "Path", "intensity", "path", "powder_intensity", "read_cut"]
