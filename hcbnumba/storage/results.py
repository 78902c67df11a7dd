"""Solutions and sweeps as netCDF4 files. docs/files.md describes the format."""

import hashlib
import json
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.atomic import as_path, replacing
from ..base.units import labels, unit_names
from ..lattice.folding import Folding
from ..methods.header import FORMAT, FORMAT_VERSION, header
from ..model import Conditions, SpinModel
from ..solvers.fixed_point import Iteration
from ..solvers.real_axis import FrequencyGrid
from ..spectra.self_energy import SelfEnergy
from ..spectra.solution import Solution
from ..thermo.dataset import DIFFERENTIAL

if TYPE_CHECKING:
    import xarray as xr

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHECKSUM = "sha256"
_HISTORY = Iteration._fields[1:]
_NUMBERS = ("T", "B", "density", "energy", "sum_rule_error", "error", "spectrum_error")


def save(result: "Solution | xr.Dataset", path: str | os.PathLike[str], *, spectrum: bool = True) -> None:
    """Write a Solution, or a sweep from ``thermodynamics``, to one netCDF4 file, atomically.

    ``spectrum=False`` leaves the large array ``A`` out of a solution's file; ``load`` recomputes it.
    """
    import h5netcdf

    target = as_path("path", path)
    if isinstance(result, Solution):
        dataset = _solution_dataset(result, spectrum)
    elif hasattr(result, "data_vars") and result.attrs.get("kind") == "sweep":
        dataset = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
        dataset.attrs.pop(_CHECKSUM, None)
    else:
        raise ValueError("result must be a Solution, or a Dataset from thermodynamics() with its attributes")
    with replacing(target) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf")
        # Of what a reader gets back, since writing changes the types of attributes.
        checksum = _checksum(_read(scratch))
        with h5netcdf.File(scratch, "a") as file:
            file.attrs[_CHECKSUM] = checksum


def load(path: str | os.PathLike[str]) -> Any:
    """Read what ``save`` wrote: a Solution or a Dataset. Any other file is a ValueError that says why."""
    source = as_path("path", path)
    dataset = _read(source)
    if not isinstance(dataset.attrs.get("format"), str) or dataset.attrs["format"] != FORMAT:
        raise ValueError(f"{source} is a netCDF or HDF5 file, but not one written by hcbnumba")
    version = dataset.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise ValueError(f"{source} is damaged: its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, newer than the {FORMAT_VERSION} that this release "
            "reads; "
            "upgrade hcbnumba"
        )
    checksum = dataset.attrs.pop(_CHECKSUM, None)
    if (version > 1 or checksum is not None) and str(checksum) != _checksum(dataset):
        raise ValueError(f"{source} is damaged, or was altered after saving: its checksum does not match")
    dataset.attrs["format_version"] = int(version)
    if version == 1 and "susceptibility" in dataset:
        dataset["susceptibility"].attrs |= DIFFERENTIAL
    try:
        model = SpinModel.from_dict(json.loads(dataset.attrs["model"]))
        if dataset.attrs["kind"] not in ("solution", "sweep"):
            raise ValueError(f"it holds an unknown kind of result, {dataset.attrs['kind']!r}")
        return _solution(dataset, model) if dataset.attrs["kind"] == "solution" else dataset
    except KeyError as error:
        raise ValueError(f"{source} is damaged or incomplete: {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None


def _checksum(dataset: "xr.Dataset") -> str:
    """SHA-256 of every name, attribute and value."""
    digest = hashlib.sha256()

    def add(name: Any, value: Any) -> None:
        array = np.asarray(value)
        digest.update(f"{name}{array.shape}".encode(errors="replace"))
        if array.dtype.kind in "biuf":
            digest.update(np.ascontiguousarray(array, "<f8").data)
        else:
            digest.update(json.dumps(array.tolist(), default=str).encode())

    for name in ["", *sorted(map(str, dataset.variables))]:
        owner: Any = dataset.variables[name] if name else dataset
        for key in sorted(owner.attrs):
            add(f"{name}.{key}", owner.attrs[key])
        if name:
            add(f"{name}{owner.dims}{name in dataset.coords}", owner.values)
    return digest.hexdigest()


def _read(source: Path) -> "xr.Dataset":
    import xarray as xr

    with source.open("rb") as file:
        start = file.read(len(_HDF5_SIGNATURE))
    if start != _HDF5_SIGNATURE:
        cause = (
            "is empty or truncated"
            if _HDF5_SIGNATURE.startswith(start)
            else "is not an hcbnumba result (netCDF4)"
        )
        raise ValueError(f"{source} {cause}")
    try:
        return xr.load_dataset(
            source, engine="h5netcdf", phony_dims="sort", decode_times=False
        ).drop_encoding()
    except Exception as error:  # damage surfaces as almost any kind
        raise ValueError(f"{source} is truncated or damaged: {error}") from None


def _solution_dataset(solution: Solution, spectrum: bool) -> "xr.Dataset":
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
        "row": (mesh, sigma.folding.row_of_point.reshape(sigma.kmesh), labels("1", "row of the self-energy")),
        "shift": ("rows", sigma.shift, labels(energy, "static shift of the band")),
        "noise": (("rows", "grid"), sigma.noise, labels(f"{energy}^2", "weights of the self-energy")),
    }
    variables["site_density"] = ("site", solution.site_density, labels("1", "density of each site"))
    if solution.model.site_count > 1:
        folding, shape = sigma.folding, (*sigma.kmesh, -1)
        variables |= {
            "source": ((*mesh, "site"), folding.source.reshape(shape), labels("1", "site of the row")),
            "phase": (
                (*mesh, "site", "part"),
                np.stack([folding.phase.real, folding.phase.imag], -1).reshape(*shape, 2),
                labels("1", "Re and Im"),
            ),
            "transposed": (mesh, folding.transposed.reshape(sigma.kmesh), labels("1", "row is transposed")),
        }
    for name in _HISTORY:
        values = np.array([getattr(record, name) for record in solution.history], dtype=float)
        variables[f"history_{name}"] = ("iteration", values, labels(number_units.get(name, "1"), name))
    if spectrum:
        variables["A"] = ((*mesh, "omega"), solution.A, labels(f"1/{energy}", "spectral function"))
    solver = {**vars(sigma.grid), "cutoff": sigma.cutoff, **sigma.at._asdict()}
    solver |= {"weight": sigma.weight, "weights": sigma.weights.tolist(), "reversed": sigma.reversed}
    return xr.Dataset(
        variables,
        coords={"omega": ("omega", solution.omega, labels(energy, "energy transfer"))},
        attrs={
            **header("solution", solution.model, solution.method, solution.settings),
            "solver": json.dumps(solver),
        },
    )


def _solution(dataset: "xr.Dataset", model: SpinModel) -> Solution:
    def stored(name: str) -> Any:
        return dataset.variables[name].values

    solver = json.loads(dataset.attrs["solver"])
    grid = FrequencyGrid(
        float(solver["step"]), *(int(solver[key]) for key in ("first", "first_pair", "count"))
    )
    row, shift, noise, occupation = stored("row"), stored("shift"), stored("noise"), stored("occupation")
    consistent = (
        row.ndim == model.dim
        and row.dtype.kind == "i"
        and occupation.shape == row.shape
        and noise.shape == (shift.size, grid.count)
        and np.array_equal(np.unique(row), np.arange(shift.size // model.site_count**2))
        and math.isfinite(grid.step)
        and grid.step > 0
    )
    if not consistent:
        raise ValueError("its arrays do not fit together")
    at = Conditions(*(float(solver[key]) for key in Conditions._fields))
    folding, sites = Folding.of_one_site(model, row.shape, row.ravel()), model.site_count
    if sites > 1:
        source, phase = stored("source").reshape(row.size, sites), stored("phase").reshape(row.size, sites, 2)
        folding = replace(
            folding,
            source=source,
            phase=phase[..., 0] + 1j * phase[..., 1],
            transposed=stored("transposed").ravel(),
        )
    weights = np.array(solver.get("weights", [solver["weight"]]), float)
    sigma = SelfEnergy(
        model, at, folding, grid, float(solver["cutoff"]), weights, shift, noise, bool(solver.get("reversed"))
    )
    records = zip(*(stored(f"history_{name}").tolist() for name in _HISTORY), strict=True)
    solution = Solution(
        method=str(dataset.attrs["method"]),
        occupation=occupation,
        omega=stored("omega"),
        converged=bool(stored("converged")),
        history=tuple(Iteration(number, *values) for number, values in enumerate(records, 1)),
        settings=json.loads(dataset.attrs["settings"]),
        sigma=sigma,
        site_density=stored("site_density") if "site_density" in dataset else np.empty(0),
        **{name: float(stored(name)) for name in _NUMBERS},
    )
    if "A" in dataset:
        vars(solution)["A"] = stored("A")  # fills the cached property
    return solution
