"""A Solution as a Dataset, and back."""

import json
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Complex, Real
from ..base.units import labels, unit_names
from ..clusters.correlations import Correlations
from ..lattice.folding import Folding
from ..lattice.tori import Torus
from ..methods.header import header
from ..model import Conditions, SpinModel
from ..solvers.fixed_point import Iteration
from ..solvers.real_axis import FrequencyGrid
from ..spectra.cluster_lines import ClusterLines, scaled_parts
from ..spectra.cluster_solution import ClusterSolution
from ..spectra.self_energy import SelfEnergy
from ..spectra.solution import Solution

if TYPE_CHECKING:
    import xarray as xr

_HISTORY = Iteration._fields[1:]
_NUMBERS = ("T", "B", "density", "energy", "sum_rule_error", "error", "spectrum_error")

#: Variables, and the entries of the attribute "solver".
Stored = tuple[dict[str, Any], dict[str, Any]]


def to_dataset(solution: Solution, spectrum: bool) -> "xr.Dataset":
    import xarray as xr

    sigma, units = solution.sigma, unit_names(solution.model.units)
    energy, mesh = units["energy"], tuple(f"k{axis + 1}" for axis in range(solution.model.dim))
    number_units = {"T": units["T"], "B": units["B"], "energy": energy}
    variables: dict[str, Any] = {
        name: ((), getattr(solution, name), labels(number_units.get(name, "1"), name.replace("_", " ")))
        for name in (*_NUMBERS, "magnetization", "converged")
    }
    variables |= {
        "k": ((*mesh, "component"), solution.k, labels("1/length", "Cartesian momentum")),
        "occupation": (mesh, solution.occupation, labels("1", "n_k")),
        "site_density": ("site", solution.site_density, labels("1", "density of each site")),
    }
    for name in _HISTORY:
        values = np.array([getattr(record, name) for record in solution.history], dtype=float)
        variables[f"history_{name}"] = ("iteration", values, labels(number_units.get(name, "1"), name))
    if spectrum:
        variables["A"] = (
            (*mesh, "omega"),
            solution.stored_spectrum,
            labels(f"1/{energy}", "spectral function"),
        )
    own, solver = (
        _store_tori(solution.sigma)
        if isinstance(solution, ClusterSolution)
        else _store_self_energy(sigma, mesh, energy)
    )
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
    stored = {name: variable.values for name, variable in dataset.variables.items()}
    solver, method = json.loads(dataset.attrs["solver"]), str(dataset.attrs["method"])
    at = Conditions(*(float(solver[key]) for key in Conditions._fields))
    kind, read = (ClusterSolution, _read_tori) if method == "clusters" else (Solution, _read_self_energy)
    sigma: Any = read(stored, solver, model, at)
    records = zip(*(stored[f"history_{name}"].tolist() for name in _HISTORY), strict=True)
    solution = kind(
        method=method,
        occupation=stored["occupation"],
        omega=stored["omega"],
        converged=bool(stored["converged"]),
        history=tuple(Iteration(number, *values) for number, values in enumerate(records, 1)),
        settings=json.loads(dataset.attrs["settings"]),
        sigma=sigma,
        site_density=stored.get("site_density", np.empty(0)),
        **{name: float(stored[name]) for name in _NUMBERS},
    )
    if "A" in stored:
        vars(solution)["stored_spectrum"] = stored["A"]  # fills the cached property
    return solution


def _parts_of(values: Complex) -> Real:
    """netCDF has no complex numbers."""
    return np.stack([values.real, values.imag], axis=-1)


def _complex(parts: Real) -> Complex:
    return parts[..., 0] + 1j * parts[..., 1]


def _store_self_energy(sigma: SelfEnergy, mesh: tuple[str, ...], energy: str) -> Stored:
    folding, shape = sigma.folding, (*sigma.kmesh, -1)
    variables = {
        "row": (mesh, folding.row_of_point.reshape(sigma.kmesh), labels("1", "row of the self-energy")),
        "shift": ("rows", sigma.shift, labels(energy, "static shift of the band")),
        "noise": (("rows", "grid"), sigma.noise, labels(f"{energy}^2", "weights of the self-energy")),
    }
    if sigma.model.site_count > 1:
        variables |= {
            "source": ((*mesh, "site"), folding.source.reshape(shape), labels("1", "site of the row")),
            "phase": (
                (*mesh, "site", "part"),
                _parts_of(folding.phase.reshape(shape)),
                labels("1", "phase of the site"),
            ),
            "transposed": (mesh, folding.transposed.reshape(sigma.kmesh), labels("1", "row is transposed")),
        }
    return variables, {
        **vars(sigma.grid),
        "cutoff": sigma.cutoff,
        "weight": sigma.weight,
        "weights": sigma.weights.tolist(),
    }


def _read_self_energy(
    stored: dict[Any, Any], solver: dict[str, Any], model: SpinModel, at: Conditions
) -> SelfEnergy:
    grid = FrequencyGrid(
        float(solver["step"]), *(int(solver[key]) for key in ("first", "first_pair", "count"))
    )
    row, shift, noise, sites = stored["row"], stored["shift"], stored["noise"], model.site_count
    consistent = (
        row.ndim == model.dim
        and row.dtype.kind == "i"
        and stored["occupation"].shape == row.shape
        and noise.shape == (shift.size, grid.count)
        and np.array_equal(np.unique(row), np.arange(shift.size // sites**2))
        and math.isfinite(grid.step)
        and grid.step > 0
    )
    if not consistent:
        raise ValueError("its arrays do not fit together")
    folding = Folding.of_one_site(model, row.shape, row.ravel())
    if sites > 1:
        source, phase = (
            values.reshape(row.size, sites) for values in (stored["source"], _complex(stored["phase"]))
        )
        folding = replace(folding, source=source, phase=phase, transposed=stored["transposed"].ravel())
    weights = np.array(solver.get("weights", [solver["weight"]]), float)
    return SelfEnergy(
        model, at, folding, grid, float(solver["cutoff"]), weights, shift, noise, bool(solver.get("reversed"))
    )


def _store_tori(lines: ClusterLines) -> Stored:
    variables, described = {}, list[dict[str, Any]]()
    for part, tori in enumerate(lines.tori):
        for one in tori:
            number = len(described)
            axes = [*(f"{name}_{number}" for name in ("cell", "time", "i", "j")), "part"]
            for name, dims in (("transverse", ["twist", *axes]), ("longitudinal", axes)):
                variables[f"{name}_{number}"] = (
                    dims,
                    _parts_of(getattr(one, name)),
                    labels("1", f"{name} correlation"),
                )
            arrays = {"periods": one.periods.tolist(), "twists": one.twists.tolist()}
            described.append(
                {"part": part, "generator": one.torus.generator, "dropped": one.dropped, **arrays}
            )
    return variables, {"resolution": lines.resolution, "step": lines.step, "tori": described}


def _read_tori(
    stored: dict[Any, Any], solver: dict[str, Any], model: SpinModel, at: Conditions
) -> ClusterLines:
    parts = scaled_parts(model, at)
    tori: list[list[Correlations]] = [[] for _ in parts]
    for number, entry in enumerate(solver["tori"]):
        transverse, longitudinal = (
            _complex(stored[f"{name}_{number}"]) for name in ("transverse", "longitudinal")
        )
        network = parts[entry["part"]].network
        torus, periods = (
            Torus(network, len(longitudinal), tuple(entry["generator"])),
            np.array(entry["periods"], np.int64).reshape(network.dim, network.dim),
        )
        tori[entry["part"]].append(
            Correlations(
                torus,
                periods,
                np.array(entry["twists"], float),
                transverse,
                longitudinal,
                float(entry["dropped"]),
            )
        )
    return ClusterLines(
        model, at, bool(solver["reversed"]), float(solver["resolution"]), float(solver["step"]), tori
    )
