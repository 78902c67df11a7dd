"""A Solution as a Dataset, and back."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.units import inverse_unit, labels, unit_names
from ..interface.header import header
from ..interface.reversal import Reversed
from ..interface.spectra import ForeseenIteration, Iteration
from ..methods.table import spectral_method
from ..model import Conditions, SpinModel
from ..spectra.solution import Solution

if TYPE_CHECKING:
    import xarray as xr

_HISTORY = Iteration._fields[1:]
_NUMBERS = ("T", "B", "density", "energy", "sum_rule_error", "error", "spectrum_error")
#: Older files lack these.
_UNCERTAINTIES = ("density_uncertainty", "energy_uncertainty")


def to_dataset(solution: Solution, spectrum: bool) -> "xr.Dataset":
    import xarray as xr

    sigma = solution.sigma
    units = unit_names(solution.model.units)
    energy = units["energy"]
    mesh = tuple(f"k{axis + 1}" for axis in range(solution.model.dim))
    number_units = {"T": units["T"], "B": units["B"], "energy": energy, "energy_uncertainty": energy}
    variables: dict[str, Any] = {
        name: ((), getattr(solution, name), labels(number_units.get(name, "1"), name.replace("_", " ")))
        for name in (*_NUMBERS, *_UNCERTAINTIES, "magnetization", "converged")
    }
    variables |= {
        "k": ((*mesh, "component"), solution.k, labels("1/length", "Cartesian momentum")),
        "occupation": (mesh, solution.occupation, labels("1", "n_k")),
        "site_density": ("site", solution.site_density, labels("1", "density of each site")),
    }
    for name in _HISTORY:
        values = np.array([getattr(record, name) for record in solution.history], dtype=float)
        variables[f"history_{name}"] = ("iteration", values, labels(number_units.get(name, "1"), name))
    foreseen = np.array([record.foreseen for record in solution.history], np.int8)
    variables["history_foreseen"] = ("iteration", foreseen, labels("1", "whether the residual is foreseen"))
    if spectrum:
        variables["A"] = (
            (*mesh, "omega"),
            solution.stored_spectrum,
            labels(inverse_unit(energy), "spectral function"),
        )
    own, solver = sigma.store()
    solver |= {**sigma.at._asdict(), "reversed": sigma.reversed}
    return xr.Dataset(
        variables | own,
        coords={"omega": ("omega", solution.omega, labels(energy, "energy transfer"))},
        attrs={
            **header("solution", solution.model, solution.method, solution.settings),
            "solver": json.dumps(solver),
        },
    )


def from_dataset(dataset: "xr.Dataset", model: SpinModel) -> Solution:
    stored = {str(name): variable.values for name, variable in dataset.variables.items()}
    solver = json.loads(dataset.attrs["solver"])
    method = spectral_method(str(dataset.attrs["method"]), "its method")
    if method.spectra is None or method.spectra.load is None:
        raise ValueError(f"method={method.name!r} writes no files of its own")
    sigma = method.spectra.load(
        model, Conditions(*(float(solver[key]) for key in Conditions._fields)), stored, solver
    )
    records = list(zip(*(stored[f"history_{name}"].tolist() for name in _HISTORY), strict=True))
    kinds = [
        ForeseenIteration if flag else Iteration
        for flag in stored.get("history_foreseen", [0] * len(records))
    ]
    solution = Solution(
        method=method.name,
        occupation=stored["occupation"],
        omega=stored["omega"],
        converged=bool(stored["converged"]),
        history=tuple(kinds[index](index + 1, *values) for index, values in enumerate(records)),
        settings=json.loads(dataset.attrs["settings"]),
        sigma=Reversed(sigma) if solver.get("reversed") else sigma,
        site_density=stored.get("site_density", np.empty(0)),
        **{name: float(stored[name]) for name in _NUMBERS},
        **{name: float(stored.get(name, np.nan)) for name in _UNCERTAINTIES},
    )
    if "A" in stored:
        vars(solution)["stored_spectrum"] = stored["A"]  # fills the cached property
    return solution
