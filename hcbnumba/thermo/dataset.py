"""A sweep as a labelled Dataset, in the model's units or the laboratory's."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Real, Shape
from ..base.units import (
    GAS_CONSTANT,
    MOLAR_BOHR_MAGNETON,
    OERSTED_PER_TESLA,
    energy_per_field,
    energy_per_temperature,
    labels,
    unit_names,
)
from ..methods.header import header
from ..methods.table import Method
from ..model import SpinModel
from ..solvers.point import Point

if TYPE_CHECKING:
    import xarray as xr

QUANTITIES = ("density", "magnetization", "energy", "susceptibility", "specific_heat", "entropy")


def sweep_dataset(
    model: SpinModel,
    method: Method,
    kmesh: Shape | None,
    tol: float,
    T: Real,
    name: str,
    values: Real,
    points: list[list[Point]],
) -> "xr.Dataset":
    """``points`` is indexed by (field, temperature); ``name`` says whether ``values`` are "B" or "gap"."""
    import xarray as xr

    def column(attribute: str) -> Real:
        return np.array([[getattr(point, attribute) for point in line] for line in points], dtype=float)

    units = unit_names(model.units)
    per_field = "1/T" if units["B"] == "T" else "natural"
    susceptibility = column("susceptibility") * energy_per_field(model.units, model.g)
    variables = {
        "density": (column("density"), "1", "density n"),
        "magnetization": (0.5 - column("density"), "1", "magnetisation"),
        "energy": (column("energy"), units["energy"], "energy"),
        "susceptibility": (susceptibility, per_field, "susceptibility"),
        "specific_heat": (column("specific_heat"), "k_B", "specific heat"),
        "entropy": (column("entropy"), "k_B", "entropy"),
        "converged": (np.isfinite(column("density")), "1", "converged"),
        "error": (column("error"), "1", "relative numerical error of density, energy and entropy"),
        "derivative_error": (column("derivative_error"), "1", "relative numerical error of C and chi"),
        "sites": (column("sites"), "1", "points of the mesh"),
    }
    B = values if name == "B" else np.array([model.field(value) for value in values])
    gap = values if name == "gap" else np.array([model.gap(value) for value in values])
    settings = {"kmesh": kmesh, "tol": tol}
    return xr.Dataset(
        {key: (("B", "T"), data, labels(unit, text)) for key, (data, unit, text) in variables.items()},
        coords={
            "B": ("B", B, labels(units["B"], "field")),
            "T": ("T", T, labels(units["T"], "temperature")),
            "gap": ("B", gap, labels(units["energy"], "gap")),
        },
        attrs=header("sweep", model, method.name, {key: settings[key] for key in method.options}),
    )


def model_of(sweep: Any) -> SpinModel:
    """The model that a result of ``thermodynamics`` was computed for."""
    description = getattr(sweep, "attrs", {}).get("model")
    if not isinstance(description, str):
        raise ValueError("sweep must be a Dataset from thermodynamics(), with its attributes")
    return SpinModel.from_dict(json.loads(description))


def to_lab_units(sweep: "xr.Dataset") -> "xr.Dataset":
    """A sweep per mole of spins.

    Specific heat and entropy are then in J/(mol K), the energy in J/mol, the magnetisation g <Sz> in
    mu_B per spin and the susceptibility dM/dH in emu/mol.
    """
    model = model_of(sweep)
    if model.units == "natural":
        raise ValueError("to_lab_units needs a model with units='meV' or 'K', and this one has 'natural'")
    converted = sweep.copy()
    for name, (factor, unit) in _lab_units(model).items():
        if name in sweep and sweep[name].attrs.get("units") != unit:
            converted[name] = (sweep[name] * factor).assign_attrs(labels(unit, sweep[name].long_name))
    return converted


def in_units_of(model: SpinModel, quantity: str, unit: str) -> float:
    """The factor from a quantity per site to ``unit``, which is its own or the laboratory's."""
    factor, lab_unit = _lab_units(model)[quantity]
    return factor if unit == lab_unit else 1.0


def _lab_units(model: SpinModel) -> dict[str, tuple[float, str]]:
    return {
        "specific_heat": (GAS_CONSTANT, "J/(mol K)"),
        "entropy": (GAS_CONSTANT, "J/(mol K)"),
        "energy": (GAS_CONSTANT / energy_per_temperature(model.units), "J/mol"),
        "magnetization": (model.g, "mu_B"),
        "susceptibility": (model.g * MOLAR_BOHR_MAGNETON / OERSTED_PER_TESLA, "emu/mol"),
    }
