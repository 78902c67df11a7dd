"""Spectra and thermodynamics of gapped hard-core bosons in the self-consistent ladder approximation."""

import importlib
import sys
from typing import Any

from . import models, neutron
from .base import errors, machine, units
from .base.errors import AccuracyWarning, ConvergenceError, ValidityWarning
from .fitting.fit import fit
from .fitting.result import FitResult
from .measurements.reader import read_measurement
from .model import Bond, Crystal, SpinModel
from .solvers.fixed_point import Iteration
from .spectra.solution import Lines, Solution
from .spectra.solve import solve
from .storage.results import load, save
from .thermo.compare import compare_methods
from .thermo.dataset import to_lab_units
from .thermo.sweep import thermodynamics

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Bond",
    "ConvergenceError",
    "Crystal",
    "FitResult",
    "Iteration",
    "Lines",
    "Solution",
    "SpinModel",
    "ValidityWarning",
    "compare_methods",
    "fit",
    "load",
    "models",
    "neutron",
    "read_measurement",
    "save",
    "solve",
    "thermodynamics",
    "to_lab_units",
]

# Released programs import these from the top of the package.
sys.modules.update(
    {f"{__name__}.{module.__name__.rpartition('.')[2]}": module for module in (errors, machine, units)}
)


def __getattr__(name: str) -> Any:
    if name == "plot":  # on first use, because it loads Matplotlib
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
