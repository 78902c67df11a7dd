"""Measured data sets as flat arrays of points."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..base.units import unit_names
from ..model import SpinModel
from ..neutron.cut import Cut, is_excluded
from ..thermo.dataset import DIFFERENTIAL, LAB_UNITS, in_units_of, missing_unit, own_units
from .directions import ALONG_Z, Direction
from .outliers import find_outliers

_QUANTITIES = ("specific_heat", "magnetization", "susceptibility")
PEAKS = "peak_position"
_SPELLINGS = {"kB": "k_B", "R": "k_B", "<Sz>": "1"}


@dataclass(frozen=True, eq=False)
class Observations:
    """One quantity of one data set."""

    source: int  #: the position of the data set in the user's list
    quantity: str
    units: str
    T: Real
    B: Real
    values: Real
    errors: Real | None
    differential: bool  #: whether a susceptibility is dM/dB, as in a sweep, and not M/B
    cut: Cut | None = None
    kept: Any = None  #: which points of the cut these are
    direction: Direction = ALONG_Z  #: of the field, in the axes of the spins
    momenta: Any = None  #: of peaks: (points, 3 + dim), h, k and l followed by the model's own
    outliers: Any = None  #: which points of the cut no spectrum can explain

    @property
    def is_thermal(self) -> bool:
        return self.quantity in _QUANTITIES

    @property
    def size(self) -> float:
        return float(np.sqrt(np.mean(self.values**2))) or 100.0

    @property
    def bars(self) -> Real:
        """The error bars. Points without any count with 1 % of the size of their data set."""
        if self.errors is None:
            return np.full(self.T.size, 0.01 * self.size)
        if bad := int((~(np.isfinite(self.errors) & (self.errors > 0))).sum()):
            raise ValueError(
                f"data: {bad} error bar(s) in {self.quantity}_error are missing or not positive; "
                "remove those points, or drop the variable"
            )
        return self.errors


def listed(data: Any) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


def flatten(data: Any, model: SpinModel, exclude: Any = None) -> list[Observations]:
    """The observations in Datasets of any shape, DataFrames, dicts of arrays or neutron cuts."""
    if not listed(data):
        raise ValueError("data is empty")
    return [
        part
        for source, entry in enumerate(listed(data))
        for part in observations(source, entry, model, exclude)
    ]


def observations(source: int, entry: Any, model: SpinModel, exclude: Any) -> list[Observations]:
    import pandas as pd
    import xarray as xr

    if isinstance(entry, Cut):
        kept = ~is_excluded(entry.energy, exclude)
        if not kept.any():
            raise ValueError(f"exclude={exclude!r} leaves no point of data[{source}]")
        T, B = np.full((kept.sum(), 2), [entry.T, entry.B]).T
        errors = None if entry.error is None else entry.error[kept]
        return [
            Observations(source, "intensity", "1", T, B, entry.intensity[kept], errors, False, entry, kept)
        ]
    if isinstance(entry, xr.DataArray) and entry.name in _QUANTITIES:
        entry = entry.to_dataset()
    if isinstance(entry, pd.DataFrame):
        entry = entry.reset_index(drop=entry.index.name in entry).to_xarray()
    present = [name for name in _QUANTITIES if isinstance(entry, Mapping) and name in entry]
    if not present or "T" not in entry or "B" not in entry:
        raise ValueError(
            "data must have T, B and specific_heat, magnetization or susceptibility, as from "
            "read_measurement()"
        )
    for name in "TB":
        expected = unit_names(model.units)[name]
        if (stated := _stated(entry, name)) not in ("", expected):
            raise ValueError(
                f"data has {name} in {stated!r}, and a model with units={model.units!r} takes it in "
                f"{expected!r}"
            )
    parts = [_part(source, entry, quantity, model) for quantity in present]
    # The susceptibility of a sweep says nothing that its other quantities do not.
    return [part for part in parts if not part.differential] or parts


def without_outliers(part: Observations, model: SpinModel, finest: float | None) -> Observations:
    """The observations of a cut without its outliers.

    ``finest`` is the lower bound of a fitted resolution, in the model's unit.
    """
    if part.cut is None:
        return part
    outliers = find_outliers(part.cut, part.kept, finest and finest / part.cut.energy_factor(model.units))
    left = ~outliers[part.kept]
    arrays = {
        name: own[left] for name in ("T", "B", "values", "errors") if (own := getattr(part, name)) is not None
    }
    return replace(part, **arrays, kept=part.kept & ~outliers, outliers=outliers)


def _part(source: int, entry: Any, quantity: str, model: SpinModel) -> Observations:
    import xarray as xr

    names = [name for name in (quantity, "T", "B", f"{quantity}_error") if name in entry]
    arrays = [entry[name] for name in names]
    try:
        shaped = xr.broadcast(*arrays) if isinstance(entry, xr.Dataset) else np.broadcast_arrays(*arrays)
        values, T, B, *errors = (np.asarray(array, dtype=float).ravel() for array in shaped)
    except (TypeError, ValueError) as error:
        raise ValueError(f"data: {', '.join(names)} must be numbers of one shape ({error})") from None
    present = ~np.isnan(values)
    if not present.all():
        warnings.warn(f"data: left out {(~present).sum()} point(s) whose {quantity} is NaN", stacklevel=7)
    T, B, values = (
        checks.real_axis(f"data: {name}", x[present]) for name, x in (("T", T), ("B", B), (quantity, values))
    )
    if (T <= 0).any():
        raise ValueError("data: T must be positive")
    units = _stated(entry, quantity) or _unit_of_bare_numbers(entry, quantity, model)
    attrs = getattr(entry[quantity], "attrs", {})
    differential = quantity == "susceptibility" and attrs.get("definition") == DIFFERENTIAL["definition"]
    part = Observations(source, quantity, units, T, B, values, None, differential)
    size = in_units_of(model, quantity, units)
    if not errors:
        return part
    factor = size / in_units_of(model, quantity, _stated(entry, names[-1]) or units)
    return replace(part, errors=factor * errors[0][present])


def _stated(entry: Any, name: str) -> str:
    unit = getattr(entry[name], "attrs", {}).get("units", "")
    if not unit and isinstance(entry, dict) and isinstance(entry.get("units"), Mapping):
        unit = entry["units"].get(name, "")
    return _SPELLINGS.get(str(unit), str(unit))


def _unit_of_bare_numbers(entry: Any, quantity: str, model: SpinModel) -> str:
    """The unit to assume for data that state none. If that would be a guess, they are refused."""
    own = own_units(model.units)[quantity]
    if model.units == "natural":
        return own
    if hasattr(entry[quantity], "attrs") or quantity == "susceptibility":
        remedy = missing_unit(quantity, (own, LAB_UNITS[quantity]))
        raise ValueError(f"{remedy} in a Dataset (a DataFrame's to_xarray()), or in a dict's entry 'units'")
    warnings.warn(
        f"data: a dict of plain arrays holds {quantity} per spin, in {own!r}; to confirm that or to choose "
        f"{LAB_UNITS[quantity]!r}, add 'units': {{{quantity!r}: ...}}",
        stacklevel=7,
    )
    return own
