"""Solutions and sweeps as netCDF4 files. docs/files.md describes the format."""

import hashlib
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.atomic import as_path, replacing
from ..interface.header import FORMAT, FORMAT_VERSION
from ..model import SpinModel
from ..spectra.solution import Solution
from ..thermo.dataset import DIFFERENTIAL
from .solutions import from_dataset, to_dataset

if TYPE_CHECKING:
    import xarray as xr

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHECKSUM = "sha256"


def save(result: "Solution | xr.Dataset", path: str | os.PathLike[str], *, spectrum: bool = True) -> None:
    """Write a result to one netCDF4 file, atomically.

    Parameters
    ----------
    result : Solution or xarray.Dataset
        From ``solve``, ``thermodynamics``, ``condensation_temperature``, ``spin_gap`` or ``isentrope``.
    path : str or path
        It is replaced in one step.
    spectrum : bool
        False leaves the large array ``A`` out of a solution's file; ``load`` recomputes it.

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> hcb.save(sol, "solution.nc", spectrum=False)
    """
    import h5netcdf

    target = as_path("path", path)
    if isinstance(result, Solution):
        dataset = to_dataset(result, spectrum)
    elif hasattr(result, "data_vars") and result.attrs.get("kind") == "sweep":
        dataset = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
        dataset.attrs.pop(_CHECKSUM, None)
    else:
        raise ValueError("result must be a Solution, or a Dataset from thermodynamics() with its attributes")
    with replacing(target) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf")
        # The checksum is that of what a reader gets back, since writing changes the types of attributes.
        written = _read(scratch)
        checksum = _checksum(written)
        _require_same_values(dataset, _with_times(written))
        with h5netcdf.File(scratch, "a") as file:
            file.attrs[_CHECKSUM] = checksum


def load(path: str | os.PathLike[str]) -> Any:
    """Read what ``save`` wrote: a Solution or a Dataset. Any other file is a ValueError that says why.

    Parameters
    ----------
    path : str or path
        Loading runs no code.

    Returns
    -------
    Solution or xarray.Dataset

    Examples
    --------
    >>> sweep = hcb.thermodynamics(hcb.models.xy_chain(), [0.5, 1, 2], B=2, method="exact")
    >>> hcb.save(sweep, "sweep.nc")
    >>> hcb.load("sweep.nc").identical(sweep)
    True
    """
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
            "reads; upgrade hcbnumba"
        )
    checksum = dataset.attrs.pop(_CHECKSUM, None)
    if (version > 1 or checksum is not None) and str(checksum) != _checksum(dataset):
        raise ValueError(f"{source} is damaged, or was altered after saving: its checksum does not match")
    dataset = _with_times(dataset)
    dataset.attrs["format_version"] = int(version)
    if version == 1 and "susceptibility" in dataset:
        dataset["susceptibility"].attrs |= DIFFERENTIAL
    try:
        model = SpinModel.from_dict(json.loads(dataset.attrs["model"]))
        if dataset.attrs["kind"] not in ("solution", "sweep"):
            raise ValueError(f"it holds an unknown kind of result, {dataset.attrs['kind']!r}")
        return from_dataset(dataset, model) if dataset.attrs["kind"] == "solution" else dataset
    except KeyError as error:
        raise ValueError(f"{source} is damaged or incomplete: {error} is missing") from None
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None


def _with_times(dataset: "xr.Dataset") -> "xr.Dataset":
    """Decode dates and durations as they were saved.

    A plain number whose unit is "seconds" stays a number.
    """
    import xarray as xr

    for name, variable in list(dataset.variables.items()):
        is_date = "calendar" in variable.attrs and " since " in str(variable.attrs.get("units"))
        if is_date or str(variable.attrs.get("dtype")).startswith("timedelta64"):
            decoded = xr.decode_cf(xr.Dataset({"times": variable.to_base_variable()}), decode_timedelta=True)
            dataset[name] = decoded["times"].variable
    return dataset.drop_encoding()


def _require_same_values(saved: "xr.Dataset", loaded: "xr.Dataset") -> None:
    for name, variable in saved.variables.items():
        if variable.dtype.kind != "f" and not (
            name in loaded.variables and variable.equals(loaded[name].variable)
        ):
            raise ValueError(
                f"{name!r}, of type {variable.dtype}, would not load as it is; convert or drop it"
            )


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
