"""The public call ``read_measurement``, which reads heat capacity, magnetisation or susceptibility."""

import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..base.atomic import as_path
from ..base.text import read_lines
from ..base.units import labels
from .columns import (
    by_role,
    choose_columns,
    is_heading_row,
    merge_moments,
    replaced_units,
    unread_errors,
    unused_units,
)
from .headings import QUANTITIES
from .roles import Column, listing
from .rows import complete_rows, left_out_note
from .sample import Sample
from .table import Table, find_table
from .unit_text import EFFECTIVE_MOMENT, Form, axis_factor

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

#: Messages show several examples, since users would copy a single one even if it did not fit their file.
_EXAMPLES = {
    "T": ("K", "mK"),
    "B": ("T", "Oe"),
    "specific_heat": ("J/mol K", "mJ/mol K^2", "J/g K", "uJ/K"),
    "magnetization": ("mu_B/f.u.", "emu/mol", "emu/g", "emu"),
    "susceptibility": ("emu/mol", "m^3/mol", "emu K/mol", "mol/emu"),
}
_RESULTS = {
    "specific_heat": ("k_B", "specific heat"),
    "magnetization": ("mu_B", "magnetisation"),
    "susceptibility": ("emu/mol", "susceptibility M/B"),
}
_FORMS = {Form(T_power=-1): "C/T", Form(T_power=1): "chi T", Form(exponent=-1): "1/chi"}
#: How far a column may jitter around a nominal T or B: relative, and in kelvin or tesla.
_JITTER = (0.01, 2e-3)


def read_measurement(
    path: str | os.PathLike[str],
    *,
    columns: Any = None,
    units: Any = None,
    T: float | None = None,
    B: float | None = None,
    mass: float | None = None,
    molar_mass: float | None = None,
    spins_per_formula: float = 1,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> "xr.Dataset":
    """Heat capacity, magnetisation or susceptibility from a table, workbook or Quantum Design file.

    The file may have up to 1 GiB. An argument that has no effect on it is reported.

    Parameters
    ----------
    path : str or path
        A text table, an .xlsx workbook or a .dat file.
    spins_per_formula : float, optional
        1 by default.
    columns : dict, optional
        From "T", "B", "error" and "specific_heat", "magnetization" or "susceptibility" to a heading, to
        a number from 0, or to None for no column.
        A list of these keys names the columns in their order.
    units : dict, optional
        From the same keys to a unit such as "mK", "Oe", "J/mol K^2" or "emu/g". It overrides the heading.
    T, B : float, optional
        In kelvin and tesla, for a file that has no such column or whose nominal value jitters.
    mass, molar_mass : float, optional
        In mg and in g per mole of formula units. They override the file's header, also in columns
        that the instrument has normalised with it.
    decimal : "." or ",", optional
        Needed only if the numbers leave it open.
    sheet : str or int, optional
        The name or the number from 0, for a workbook with several tables.

    Returns
    -------
    xarray.Dataset
        Along ``point``: ``T`` in kelvin, ``B`` in tesla, and ``specific_heat`` in k_B per spin,
        ``magnetization`` in mu_B per spin, which is g <Sz>, or ``susceptibility`` in emu per mole of spins.
        That is M/B, and without a field its limit at B = 0. Error bars are ``<quantity>_error``. Rows
        without a value are left out, with a warning that lists them.

    Examples
    --------
    >>> _ = open("made_up.csv", "w").write("T (mK),C/R\\n500,0.2\\n")
    >>> hcb.read_measurement("made_up.csv", B=9)["T"].item()
    0.5
    """
    source = as_path("path", path)
    wanted = by_role("columns", columns)
    stated = by_role("units", units)
    fixed = {
        "T": None if T is None else checks.positive_number("T", T),
        "B": None if B is None else checks.real_number("B", B),
    }
    sizes = {"mass": mass, "molar_mass": molar_mass}
    given = {name: checks.positive_number(name, size) for name, size in sizes.items() if size is not None}
    spins = checks.positive_number("spins_per_formula", spins_per_formula)
    try:
        table = find_table(read_lines(source, sheet, decimal), lambda cells: is_heading_row(cells, wanted))
        table, moment = merge_moments(table, wanted)
        sample = Sample(given, spins, table)
        chosen = choose_columns(table, wanted, stated)
        needed = [role for role in chosen if role != "error"]
        numbers, left_out = complete_rows(table, chosen, needed, decimal, lambda row: is_heading_row(row, {}))
        dataset = _dataset(table, chosen, numbers, fixed, sample)
    except ValueError as error:
        raise ValueError(f"cannot read {source}: {error}") from None
    for note in [*sample.doubts, *unread_errors(table, chosen, wanted), *left_out_note(left_out)]:
        warnings.warn(f"{source}: {note}", stacklevel=2)
    notes = [*sample.replaced(), *replaced_units(chosen)]
    if unused := [f"{name}=" for name in sample.unused()] + unused_units(chosen, stated):
        used = ", ".join(repr(column.text) for column in chosen.values())
        notes.append(f"{', '.join(unused)} had no effect on {used}")
    for note in notes:
        # Not a UserWarning, which scripts turn into an error to learn that rows were lost.
        warnings.warn(f"{source}: {note}", RuntimeWarning, stacklevel=2)
    return dataset.assign_attrs({"moment": moment} if moment else {})


def _unknown_unit(role: str, column: Column, examples: tuple[str, ...]) -> ValueError:
    problem = f"has the unknown unit {column.heading.unit!r}" if column.heading.unit else "has no unit"
    return ValueError(
        f"the column {column.text!r} {problem}; give the one that it is in as units={{{role!r}: ...}}, "
        f"written like {' or '.join(map(repr, examples))}"
    )


def _axis(
    role: str, table: Table, column: Column | None, numbers: "pd.DataFrame", fixed: float | None
) -> Real:
    if column is None:
        if fixed is None:
            what = "temperature" if role == "T" else "field"
            raise ValueError(
                f"no {what} column was recognised among {listing(table)}; give {role}= in "
                f"{'kelvin' if role == 'T' else 'tesla'}, or columns={{{role!r}: ...}}"
            )
        return np.full(len(numbers), fixed)
    factor = axis_factor(role, column.heading.unit)
    if factor is None:
        raise _unknown_unit(role, column, _EXAMPLES[role])
    values = numbers[role] * factor
    if role == "T" and (values <= 0).any():
        raise ValueError(f"line {values.index[values <= 0][0]}: the temperature is not positive")
    if fixed is None:
        return np.asarray(values)
    if (far := (values - fixed).abs() > _JITTER[0] * abs(fixed) + _JITTER[1]).any():
        raise ValueError(
            f"{role}={fixed:g} contradicts the column {column.text!r}, which has {values[far].iloc[0]:g} "
            f"in line {values.index[far][0]}; "
            f"leave {role}= out, or ignore the column with columns={{{role!r}: None}}"
        )
    return np.full(len(numbers), fixed)


def _dataset(
    table: Table,
    chosen: dict[str, Column],
    numbers: "pd.DataFrame",
    fixed: dict[str, float | None],
    sample: Sample,
) -> "xr.Dataset":
    import xarray as xr

    quantity = next(role for role in QUANTITIES if role in chosen)
    if quantity == "susceptibility" and "B" not in chosen and fixed["B"] is None:
        fixed = {**fixed, "B": 0.0}
    T, B = (_axis(role, table, chosen.get(role), numbers, fixed[role]) for role in "TB")

    def converted(role: str, column: Column) -> tuple[Real, float]:
        """The values of a column per spin, and the power of the quantity that they represent."""
        form = chosen[quantity].heading.form
        unit = column.heading.unit_of(quantity, form)
        named = column.heading.form
        if unit is None or unit.quantity != quantity:
            raise _unknown_unit(role, column, ("mu_B",) if form == EFFECTIVE_MOMENT else _EXAMPLES[quantity])
        if column.heading.role == quantity and named not in (Form(), unit.form):
            raise ValueError(
                f"the column {column.text!r} is named {_FORMS[named]} but has another unit; "
                "correct the heading or give units="
            )
        factor = sample.per_spin(unit, column) / T**unit.form.T_power
        return np.asarray(numbers[role]) * factor**unit.form.exponent, unit.form.exponent

    written, exponent = converted(quantity, chosen[quantity])
    if exponent < 0 and not written.all():
        raise ValueError(f"line {numbers.index[written == 0][0]}: 1/chi is zero")
    if exponent == EFFECTIVE_MOMENT.exponent and (written < 0).any():
        raise ValueError(f"line {numbers.index[written < 0][0]}: the effective moment is negative")
    values = written ** (1 / exponent)
    unit, name = _RESULTS[quantity]
    variables = {quantity: ("point", values, labels(unit, name))}
    # Instruments write zeros where they have no error bars.
    if (column := chosen.get("error")) is not None and numbers["error"].fillna(0.0).any():
        if (numbers["error"] < 0).any():
            raise ValueError(f"line {numbers.index[numbers['error'] < 0][0]}: the error bar is negative")
        if column.heading.unit == "%":
            errors = np.abs(values / exponent) * np.asarray(numbers["error"]) / 100
        else:
            errors, exponent = converted("error", column if column.heading.unit else chosen[quantity])
            errors = errors * np.abs(values) ** (1 - exponent) / abs(exponent)
        variables[f"{quantity}_error"] = ("point", errors, labels(unit, f"error of the {name}"))
    coords = {"T": ("point", T, labels("K", "temperature")), "B": ("point", B, labels("T", "field"))}
    return xr.Dataset(variables, coords)
