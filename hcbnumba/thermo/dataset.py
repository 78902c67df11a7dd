"""A sweep as a labelled Dataset, in the model's units or the laboratory's."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..base.units import (
    GAS_CONSTANT,
    KELVIN_IN,
    MOLAR_BOHR_MAGNETON,
    OERSTED_PER_TESLA,
    energy_per_temperature,
    inverse_unit,
    labels,
    unit_names,
)
from ..interface.header import header
from ..interface.method import Method
from ..interface.point import Point
from ..interface.quantities import BULK, BULK_COUNT, ON_SITES
from ..model import SpinModel

if TYPE_CHECKING:
    import xarray as xr

QUANTITIES = ("density", "magnetization", "energy", "susceptibility", "specific_heat", "entropy")
_LONG_NAMES = ("density n", "magnetisation", "energy", "susceptibility", "specific heat", "entropy")
UNCERTAINTY = "_uncertainty"
LAB_UNITS = {
    "specific_heat": "J/(mol K)",
    "entropy": "J/(mol K)",
    "energy": "J/mol",
    "magnetization": "mu_B",
    "susceptibility": "emu/mol",
}
#: Marks the susceptibility of a sweep, since a measured one is M/B.
DIFFERENTIAL = {"definition": "dM/dB"}


def sweep_dataset(
    model: SpinModel,
    method: Method,
    settings: dict[str, Any],
    T: Real,
    name: str,
    values: Real,
    points: list[list[Point]],
) -> "xr.Dataset":
    """Build the Dataset of a sweep.

    ``points`` is indexed by (field, temperature). ``name`` says whether the ``values`` are "B" or "gap".
    """
    import xarray as xr

    def column(attribute: str) -> Real:
        return np.array([[getattr(point, attribute) for point in line] for line in points], dtype=float)

    B = values if name == "B" else np.array([model.field(value) for value in values])
    gap = values if name == "gap" else np.array([model.gap(value) for value in values])
    per_field = np.array([model.zeeman_energy(field)[1] for field in B])[:, None]
    units = unit_names(model.units)
    own = own_units(model.units)

    def quantities(attribute: str, suffix: str, prefix: str) -> dict[str, Any]:
        width = BULK_COUNT + model.site_count
        table = np.array([[np.resize(getattr(point, attribute), width) for point in line] for line in points])
        density, energy, entropy, heat, slope = np.moveaxis(table[..., BULK], -1, 0)
        moment, slope = (density, np.abs(per_field) * slope) if suffix else (0.5 - density, per_field * slope)
        columns = zip(QUANTITIES, (density, moment, energy, slope, heat, entropy), _LONG_NAMES, strict=True)
        found = {
            key + suffix: xr.Variable(("B", "T"), data, labels(own[key], prefix + text))
            for key, data, text in columns
        }
        on_sites = xr.Variable(
            ("B", "T", "site"), table[..., ON_SITES], labels("1", f"{prefix}density of each site")
        )
        # One site gets no dimension, so that tables and plots of such sweeps keep their shape.
        return {
            **found,
            f"site_density{suffix}": on_sites if model.site_count > 1 else on_sites.squeeze("site"),
        }

    variables = quantities("sums", "", "")
    variables["susceptibility"].attrs |= DIFFERENTIAL
    numerics = {
        "converged": (np.isfinite([variables[key] for key in QUANTITIES]).all(axis=0), "converged"),
        "error": (column("error"), "relative numerical error of density, energy and entropy"),
        "derivative_error": (column("derivative_error"), "relative numerical error of C and chi"),
        "sites": (column("sites"), "spins of the mesh or cluster"),
    }
    variables |= {key: (("B", "T"), data, labels("1", text)) for key, (data, text) in numerics.items()}
    if method.states_uncertainty:
        variables |= quantities("uncertainties", UNCERTAINTY, "uncertainty of the ")
    if method.chooses:
        names = np.array([[point.method_used for point in line] for line in points])
        variables["method_used"] = (("B", "T"), names, labels("1", "method"))
    attributes = header("sweep", model, method.name, {key: settings[key] for key in method.options})
    if method.approximation:
        attributes["approximation"] = method.approximation
    return xr.Dataset(
        variables,
        coords={
            "B": ("B", B, labels(units["B"], "field")),
            "T": ("T", T, labels(units["T"], "temperature")),
            "gap": ("B", gap, labels(units["energy"], "gap")),
        },
        attrs=attributes,
    )


def model_of(sweep: Any) -> SpinModel:
    """The model that a result of ``thermodynamics`` was computed for."""
    description = getattr(sweep, "attrs", {}).get("model")
    if not isinstance(description, str):
        raise ValueError("sweep must be a Dataset from thermodynamics(), with its attributes")
    return SpinModel.from_dict(json.loads(description))


def to_lab_units(sweep: "xr.Dataset") -> "xr.Dataset":
    """Convert a sweep to laboratory units, per mole of spins.

    Specific heat and entropy are then in J/(mol K), the energy in J/mol, the magnetisation g <Sz> in
    mu_B per spin and the susceptibility dM/dH in emu/mol.

    Parameters
    ----------
    sweep : xarray.Dataset
        From ``thermodynamics``, for a model in "meV", "K" or "1/cm".

    Returns
    -------
    xarray.Dataset
        A copy, with its uncertainties converted too.

    Examples
    --------
    >>> sweep = hcb.thermodynamics(hcb.models.xy_chain(units="K"), T=1, B=2, method="exact")
    >>> hcb.to_lab_units(sweep).specific_heat.units
    'J/(mol K)'
    """
    model = model_of(sweep)
    if model.units == "natural":
        raise ValueError(
            "to_lab_units needs a model with units='meV', 'K' or '1/cm', and this one has 'natural'"
        )
    converted = sweep.copy()
    for name in map(str, sweep.data_vars):
        if unit := LAB_UNITS.get(quantity := name.removesuffix(UNCERTAINTY)):
            factor = in_units_of(model, quantity, unit) / in_units_of(
                model, quantity, stated_unit(sweep[name])
            )
            converted[name] = (sweep[name] * factor).assign_attrs(sweep[name].attrs, units=unit)
    return converted


def own_units(units: str) -> dict[str, str]:
    """The unit of each quantity per spin, for a model in ``units``."""
    return {
        "density": "1",
        "magnetization": "1",
        "energy": units,
        "susceptibility": "natural" if units == "natural" else "1/T",
        "specific_heat": "k_B",
        "entropy": "k_B",
    }


def missing_unit(name: str, choices: Iterable[str]) -> ValueError:
    return ValueError(
        f"the units of {name} are missing, as after arithmetic or a trip through pandas; set them with "
        f"data[{name!r}].attrs['units'] = {' or '.join(map(repr, choices))}"
    )


def stated_unit(values: "xr.DataArray") -> str:
    """The ``units`` of a variable of a result."""
    name = str(values.name)
    if "units" not in values.attrs:
        known = [
            {"intensity": inverse_unit(units), **unit_names(units), **own_units(units)} for units in KELVIN_IN
        ]
        quantity = name.removesuffix(UNCERTAINTY)
        choices = [table[quantity] for table in [*known, LAB_UNITS] if quantity in table]
        raise missing_unit(name, dict.fromkeys(choices or ["1"]))
    return str(values.attrs["units"])


def in_units_of(model: SpinModel, quantity: str, unit: str) -> float:
    """The factor from a quantity per spin to ``unit``, which must be its own unit or the laboratory's."""
    own = own_units(model.units)[quantity]
    choices = [own] if (own, quantity) == ("natural", "susceptibility") else [own, LAB_UNITS[quantity]]
    name = f"the units of {quantity}, for a model with units={model.units!r},"
    return 1.0 if checks.one_of(name, unit, choices) == own else _lab_factor(model, quantity)


def _lab_factor(model: SpinModel, quantity: str) -> float:
    return {
        "specific_heat": GAS_CONSTANT,
        "entropy": GAS_CONSTANT,
        "energy": GAS_CONSTANT / energy_per_temperature(model.units),
        "magnetization": model.g,
        "susceptibility": model.g * MOLAR_BOHR_MAGNETON / OERSTED_PER_TESLA,
    }[quantity]
