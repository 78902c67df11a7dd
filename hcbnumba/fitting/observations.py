"""Data sets as flat arrays."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real

#: What each quantity may be given in; the first is its unit per site.
_UNITS = {"specific_heat": ("k_B", "J/(mol K)"), "magnetization": ("1", "mu_B")}


@dataclass(frozen=True, eq=False)
class Observations:
    """One quantity of one data set."""

    source: int  #: the position of the data set in the user's list
    quantity: str
    units: str
    axis_units: tuple[str, str]  #: of T and B; empty if not stated
    T: Real
    B: Real
    values: Real
    errors: Real | None


def listed(data: Any) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


def flatten(data: Any) -> list[Observations]:
    """From Datasets of any shape, or dicts of arrays, with T, B and specific_heat or magnetization."""
    if not listed(data):
        raise ValueError("data is empty")
    return [part for source, entry in enumerate(listed(data)) for part in _observations(source, entry)]


def _observations(source: int, entry: Any) -> list[Observations]:
    import xarray as xr

    if isinstance(entry, xr.DataArray) and entry.name in _UNITS:
        entry = entry.to_dataset()
    if (
        not isinstance(entry, Mapping)
        or "T" not in entry
        or "B" not in entry
        or not any(q in entry for q in _UNITS)
    ):
        raise ValueError("data must have T, B and specific_heat or magnetization, as from read_measurement()")

    def unit_of(name: str) -> str:
        return str(getattr(entry[name], "attrs", {}).get("units", ""))

    found = []
    for quantity in (name for name in _UNITS if name in entry):
        names = [name for name in (quantity, "T", "B", f"{quantity}_error") if name in entry]
        arrays = [entry[name] for name in names]
        try:
            shaped = xr.broadcast(*arrays) if isinstance(entry, xr.Dataset) else np.broadcast_arrays(*arrays)
            values, T, B, *errors = (np.asarray(array, dtype=float).ravel() for array in shaped)
        except (TypeError, ValueError) as error:
            raise ValueError(f"data: {', '.join(names)} must be numbers of one shape ({error})") from None
        present = ~np.isnan(values)
        if not present.all():
            warnings.warn(f"data: left out {(~present).sum()} point(s) whose {quantity} is NaN", stacklevel=5)
        T, B, values = (
            checks.real_axis(f"data: {name}", x[present])
            for name, x in (("T", T), ("B", B), (quantity, values))
        )
        if (T <= 0).any():
            raise ValueError("data: T must be positive")
        spellings = {"": _UNITS[quantity][0], "kB": "k_B", "R": "k_B", "<Sz>": "1"}
        units = checks.one_of(
            f"data: the units of {quantity}",
            spellings.get(unit_of(quantity), unit_of(quantity)),
            _UNITS[quantity],
        )
        bars = errors[0][present] if errors else None
        found.append(Observations(source, quantity, units, (unit_of("T"), unit_of("B")), T, B, values, bars))
    return found
