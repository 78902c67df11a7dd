"""Finite-temperature spectra and thermodynamics of spin-1/2 magnets and hard-core bosons, and fits to data.

Build a ``SpinModel``, or take one from ``models`` or a ``Crystal``. ``solve`` gives its spectrum and
``thermodynamics`` its bulk properties. The default method is the self-consistent ladder approximation of
Streib and Kopietz. The other methods are nearly exact, and state their own uncertainty. ``neutron`` turns
spectra into intensities, and ``fit`` finds the couplings from measured cuts, heat capacities and
magnetisations.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from . import _released, models
from .base.errors import (
    AccuracyWarning,
    CoarseGridWarning,
    ConvergenceError,
    LineShapeWarning,
    ValidityWarning,
)
from .model import Bond, Crystal, SpinModel

if TYPE_CHECKING:
    from . import neutron
    from .fitting.fit import fit
    from .fitting.result import FitResult
    from .interface.spectra import Iteration, Lines
    from .measurements.reader import read_measurement
    from .spectra.solution import Solution
    from .spectra.solve import solve
    from .storage.results import load, save
    from .thermo.compare import compare_methods
    from .thermo.condensation import condensation_temperature
    from .thermo.dataset import to_lab_units
    from .thermo.gap import spin_gap
    from .thermo.isentrope import isentrope
    from .thermo.sweep import thermodynamics

#: Imported on first use, because they load Numba.
_HOMES = {
    "fit": "fitting.fit",
    "FitResult": "fitting.result",
    "read_measurement": "measurements.reader",
    "Iteration": "interface.spectra",
    "Lines": "interface.spectra",
    "Solution": "spectra.solution",
    "solve": "spectra.solve",
    "load": "storage.results",
    "save": "storage.results",
    "compare_methods": "thermo.compare",
    "condensation_temperature": "thermo.condensation",
    "isentrope": "thermo.isentrope",
    "spin_gap": "thermo.gap",
    "to_lab_units": "thermo.dataset",
    "thermodynamics": "thermo.sweep",
}

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Bond",
    "CoarseGridWarning",
    "ConvergenceError",
    "Crystal",
    "FitResult",
    "Iteration",
    "LineShapeWarning",
    "Lines",
    "Solution",
    "SpinModel",
    "ValidityWarning",
    "compare_methods",
    "condensation_temperature",
    "fit",
    "isentrope",
    "load",
    "models",
    "neutron",
    "read_measurement",
    "save",
    "solve",
    "spin_gap",
    "thermodynamics",
    "to_lab_units",
]

_released.install()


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
