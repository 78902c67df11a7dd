"""Matplotlib helpers. Each draws on ``ax``, or on a new figure without it, and returns the axes."""

from .bonds import bonds
from .fits import fit
from .spectra import convergence, dispersion, intensity, line_shapes, spectrum
from .sweeps import arrhenius, methods, phase_diagram, sweep

__all__ = [
    "arrhenius",
    "bonds",
    "convergence",
    "dispersion",
    "fit",
    "intensity",
    "line_shapes",
    "methods",
    "phase_diagram",
    "spectrum",
    "sweep",
]
