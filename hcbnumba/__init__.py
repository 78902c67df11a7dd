"""Spectra and thermodynamics of gapped hard-core bosons in the self-consistent ladder approximation."""

from . import models
from .errors import AccuracyWarning, ConvergenceError, ValidityWarning
from .model import Bond, SpinModel
from .solvers.fixed_point import Iteration
from .spectra.solution import Lines, Solution
from .spectra.solve import solve
from .thermo.compare import compare_methods
from .thermo.dataset import to_lab_units
from .thermo.sweep import thermodynamics
