"""Spectra and thermodynamics of gapped hard-core bosons in the self-consistent ladder approximation."""

import importlib.util
import sys
from typing import TYPE_CHECKING, Any

from . import models
from .base import errors, machine, units
from .base.errors import AccuracyWarning, ConvergenceError, ValidityWarning
from .model import Bond, Crystal, SpinModel

if TYPE_CHECKING:
    from . import neutron
    from .fitting.fit import fit
    from .fitting.result import FitResult
    from .measurements.reader import read_measurement
    from .solvers.fixed_point import Iteration
    from .spectra.solution import Lines, Solution
    from .spectra.solve import solve
    from .storage.results import load, save
    from .thermo.compare import compare_methods
    from .thermo.dataset import to_lab_units
    from .thermo.sweep import thermodynamics

#: Imported on first use, because they load Numba.
_HOMES = {
    "fit": "fitting.fit",
    "FitResult": "fitting.result",
    "read_measurement": "measurements.reader",
    "Iteration": "solvers.fixed_point",
    "Lines": "spectra.solution",
    "Solution": "spectra.solution",
    "solve": "spectra.solve",
    "load": "storage.results",
    "save": "storage.results",
    "compare_methods": "thermo.compare",
    "to_lab_units": "thermo.dataset",
    "thermodynamics": "thermo.sweep",
}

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
    if name in _HOMES:
        return globals().setdefault(
            name, getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        )
    if name.isidentifier() and importlib.util.find_spec(f".{name}", __name__) and not name.startswith("_"):
        for late in _HOMES:  # so that a subpackage has its modules
            __getattr__(late)
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
