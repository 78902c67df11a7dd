"""The import paths of earlier releases.

Importing one gives the module that took its place, with the names that it used to have.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_TO_LADDER = {
    "solvers": "bound_states equilibrium fixed_point hartree_fock imaginary_axis lehmann memory real_axis "
    "static_ladder",
    "spectra": "line_shapes matrix_line_shapes plan reference refinement runner self_energy sharp_lines "
    "structure_factor",
    "methods": "correction self_consistent validity",
}
_OF_CLUSTERS = "correlations dynamics infinite memory sector series stages whole_tori"
MOVED = {
    **{
        f"{old}.{name}": f"methods.ladder.{name}"
        for old, names in _TO_LADDER.items()
        for name in names.split()
    },
    **{f"clusters.{name}": f"methods.clusters.{name}" for name in _OF_CLUSTERS.split()},
    **{name: f"base.{name}" for name in ("arrays", "checks", "errors", "machine", "progress", "units")},
    **{
        f"{old}.{name}": f"methods.simple.{name}"
        for old in ("solvers", "thermo")
        for name in ("exact", "mean_field")
    },
    **{f"{old}.free_particles": "methods.common.free_particles" for old in ("solvers", "thermo")},
    **{f"{old}.point": "interface.point" for old in ("solvers", "thermo")},
    **{f"{old}.header": "interface.header" for old in ("methods", "storage")},
    "methods.simple.high_temperature": "methods.linked_clusters.points",
    "solvers.ideal_gas": "methods.common.ideal_gas",
    "clusters.spectra": "methods.clusters.levels",
    "spectra.cluster_lines": "methods.clusters.lines",
    "spectra.cluster_solve": "methods.clusters.solve",
    "spectra.cluster_solution": "spectra.solution",
    "fitting.choice": "methods.choice",
    "validity": "methods.ladder.validity",
    "thermo.self_consistent": "methods.ladder.self_consistent",
    "storage.atomic": "base.atomic",
    "storage.checkpoint": "thermo.checkpoint",
    "measurements.text": "base.text",
    "neutron.cell": "lattice.cell",
    "lattice.interpolation": "lattice.folding",
}
#: Former packages that no longer have a module of their own.
_EMPTIED = ("solvers", "clusters")
#: For each present module, its former names and where they are now.
_RENAMED = {
    "methods.ladder.equilibrium": {"settle": ".find_equilibrium"},
    "methods.ladder.fixed_point": {"Iteration": "interface.spectra.Iteration"},
    "methods.ladder.plan": {"Plan": ".GridPlan"},
    "methods.ladder.runner": {"Run": ".GridResult"},
    "methods.ladder.structure_factor": {
        "thermal_masses": ".thermal_bin_weights",
        "combine_branches": "spectra.solution.combine_branches",
    },
    "methods.clusters.correlations": {"Plan": ".TorusPlan"},
    "methods.clusters.dynamics": {"Run": ".SectorTask", "Sample": ".SectorSums"},
    "methods.clusters.infinite": {
        "settle": ".grow_clusters",
        "Settled": ".Finished",
        "doubt_of": ".relative_uncertainties",
    },
    "methods.clusters.stages": {
        "Effort": ".StageSize",
        "EFFORTS": ".STAGE_SIZES",
        "MOST_SPINS": ".MOST_CELL_SPINS",
    },
    "methods.clusters.levels": {"Spectrum": ".BinnedLevels"},
    "methods.clusters.lines": {
        "energy_unit": ".coupling_scale",
        "LONGEST_TIME": "methods.common.time_series.LONGEST_TIME",
        "gaussians": "interface.line_spectra.gaussians",
    },
    "methods.linked_clusters.points": {"high_temperature_points": ".linked_points"},
    "methods.simple.exact": {"Spectrum": ".Levels"},
    "plot.sweeps": {"fit": "plot.fits.fit"},
    "spectra.solution": {"ClusterSolution": ".Solution"},
}


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


class _Finder:
    """An import hook for the former paths. Python asks it last, for modules that are not on disk."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in (*MOVED, *_EMPTIED):
            return None
        return ModuleSpec(name, self, is_package=old in _EMPTIED)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        old = placeholder.__name__.partition(".")[2]
        if old in _EMPTIED:
            vars(placeholder)["__getattr__"] = lambda name: submodule(f"{old}.{name}")
            return
        module = sys.modules[placeholder.__name__] = _module(MOVED[old])
        for name, place in _RENAMED.get(MOVED[old], {}).items():
            home, _, new = place.rpartition(".")
            setattr(module, name, getattr(_module(home) if home else module, new))


def submodule(name: str) -> ModuleType:
    if name not in MOVED:
        raise AttributeError(f"{__package__} has no {name}")
    return _module(name)


def install() -> None:
    sys.meta_path.append(_Finder())
