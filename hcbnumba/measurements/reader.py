"""``read_measurement``"""

import os
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..base.atomic import as_path
from ..base.units import labels
from .columns import Column, by_role, choose_columns, is_heading_row, listing
from .headings import QUANTITIES, parse_heading
from .numbers import MISSING, looks_numeric, parse_numbers
from .table import Table, find_table
from .text import read_lines
from .unit_text import Unit, axis_factor, parse_unit, plain

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_EXAMPLES = {"T": "K", "B": "T", "specific_heat": "J/mol K", "magnetization": "emu"}
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
#: The keys of INFO lines in MPMS and PPMS files.
_INFO_KEYS = {"mass": ("sample_mass", "mass"), "molar_mass": ("sample_molecular_weight", "molwght")}


@dataclass
class _Sample:
    mass: float | None  #: mg
    molar_mass: float | None  #: g per mole of formula units
    spins_per_formula: float

    def per_spin(self, unit: Unit, column: Column) -> float:
        needed = {"sample": ("mass", "molar_mass"), "gram": ("molar_mass",)}.get(unit.per, ())
        if missing := [name for name in needed if getattr(self, name) is None]:
            hints = {"mass": "mass= in mg", "molar_mass": "molar_mass= in g/mol"}
            raise ValueError(
                f"the column {column.text!r} is per {unit.per}, and the file does not state the "
                f"{' or '.join(name.replace('_', ' ') for name in missing)}; "
                f"give {' and '.join(map(hints.__getitem__, missing))}"
            )
        if unit.per == "unstated" and self.spins_per_formula != 1:
            raise ValueError(
                f"the column {column.text!r} may be per spin or per formula unit; "
                "give "
                f"units={{{unit.quantity!r}: '{column.heading.unit}/f.u.' or '{column.heading.unit}/spin'}}"
            )
        grams = (self.mass or 0.0) / 1e3 if unit.per == "sample" else 1.0
        moles = grams / self.molar_mass if needed and self.molar_mass else 1.0
        return unit.factor / moles / (1.0 if unit.per == "spin" else self.spins_per_formula)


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
) -> "xr.Dataset":
    """Heat capacity or magnetisation from a text table or a Quantum Design ``.dat`` file of up to 1 GiB.

    Parameters
    ----------
    columns : dict, optional
        From "T", "B", "specific_heat" or "magnetization", and "error" to a heading, to a number from 0,
        or to None for no column. A list of these keys names the columns in their order.
    units : dict, optional
        From the same keys to a unit such as "mK", "Oe", "J/mol K^2" or "emu/g". It overrides the heading.
    T, B : float, optional
        In kelvin and tesla, for a file that has no such column or whose nominal value jitters.
    mass, molar_mass : float, optional
        In mg and in g per mole of formula units. They override the file's header.
    decimal : "." or ",", optional
        Needed only if the numbers leave it open.

    Returns
    -------
    xarray.Dataset
        Along ``point``: ``T`` in kelvin, ``B`` in tesla, and per spin either ``specific_heat`` in k_B or
        ``magnetization`` in mu_B, which is g <Sz>. Error bars are ``specific_heat_error`` or
        ``magnetization_error``. Rows without a value are left out, with a warning that lists them.
    """
    source = as_path("path", path)
    wanted, stated = by_role("columns", columns), by_role("units", units)
    fixed = {
        "T": None if T is None else checks.positive_number("T", T),
        "B": None if B is None else checks.real_number("B", B),
    }
    sample = _Sample(
        None if mass is None else checks.positive_number("mass", mass),
        None if molar_mass is None else checks.positive_number("molar_mass", molar_mass),
        checks.positive_number("spins_per_formula", spins_per_formula),
    )
    if decimal is not None:
        checks.one_of("decimal", decimal, (".", ","))
    try:
        table = find_table(read_lines(source), lambda cells: is_heading_row(cells, wanted))
        sample.mass = sample.mass or _info(table, "mass")
        sample.molar_mass = sample.molar_mass or _info(table, "molar_mass")
        chosen = choose_columns(table, wanted, stated)
        numbers, left_out = _complete_rows(table, chosen, decimal)
        dataset = _dataset(table, chosen, numbers, fixed, sample)
    except ValueError as error:
        raise ValueError(f"cannot read {source}: {error}") from None
    if left_out:
        shown = ", ".join(map(str, left_out[:12])) + ", ..." * (len(left_out) > 12)
        warnings.warn(
            f"{source}: left out {len(left_out)} row(s) without a complete measurement, in line {shown}",
            stacklevel=2,
        )
    return dataset


def _info(table: Table, name: str) -> float | None:
    for cells in table.preamble:
        entries = [cell for cell in cells if cell]
        if len(entries) == 3 and entries[0].lower() == "info" and looks_numeric(entries[1]):
            key, _, description = plain(entries[2]).partition(":")
            if key in _INFO_KEYS[name] and (
                name != "mass" or "(" not in description or "(mg)" in description
            ):
                if "," in entries[1] and "." in entries[1]:
                    return None
                value = float(entries[1].replace(",", "."))
                # Unfilled forms leave a mass of 0 or a formula weight of 1.
                return value if value > (name == "molar_mass") else None
    return None


def _complete_rows(
    table: Table, chosen: dict[str, Column], decimal: str | None
) -> tuple["pd.DataFrame", list[int]]:
    """The numbers by role, and the lines that are left out although they are not comments."""
    import pandas as pd

    cells = table.cells[[column.position for column in chosen.values()]].set_axis(list(chosen), axis=1)
    needed = [role for role in chosen if role != "error"]
    starts_as_number = cells[needed].apply(
        lambda column: column.str.match("[-+\u2212\u2013]?[.,]?[0-9\uff10-\uff19]")
    )
    missing = cells[needed[0]].str.lower().isin(MISSING)
    is_text = ~starts_as_number.any(axis=1) | (
        ~cells[needed[0]].str.contains("[0-9\uff10-\uff19]") & ~missing
    )
    is_text |= table.cells[0].str.lower().str.rstrip(":").isin(_SUMMARIES)
    left_out = []
    for line, row in table.cells[is_text].iterrows():
        repeated = [parse_heading(row[column.position]) for column in chosen.values()]
        if repeated == [parse_heading(table.headings[column.position]) for column in chosen.values()]:
            continue
        if is_heading_row(row.tolist(), {}) and table.delimiter != " ":
            raise ValueError(
                f"line {line} starts a second table with other headings; save each table to its own file"
            )
        # An instrument writes its log between the rows.
        if not table.from_instrument or starts_as_number.loc[line].any():
            left_out.append(line)
    texts = {column.text: cells.loc[~is_text, role] for role, column in _named_apart(chosen).items()}
    numbers = pd.DataFrame(
        dict(zip(chosen, parse_numbers(texts, decimal, table.delimiter).values(), strict=True))
    )
    complete = numbers[needed].notna().all(axis=1)
    if not complete.any():
        raise ValueError(
            f"no row has numbers in all of {', '.join(repr(chosen[role].text) for role in needed)}; "
            "check columns="
        )
    return numbers[complete], sorted([*left_out, *numbers.index[~complete]])


def _named_apart(chosen: dict[str, Column]) -> dict[str, Column]:
    texts = [column.text for column in chosen.values()]
    return {
        role: column._replace(text=f"number {column.position}") if texts.count(column.text) > 1 else column
        for role, column in chosen.items()
    }


def _unknown_unit(role: str, column: Column, example: str) -> ValueError:
    problem = f"has the unknown unit {column.heading.unit!r}" if column.heading.unit else "has no unit"
    return ValueError(f"the column {column.text!r} {problem}; give it like units={{{role!r}: {example!r}}}")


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
    if (far := (values - fixed).abs() > 0.01 * abs(fixed) + 2e-3).any():
        raise ValueError(
            f"{role}={fixed:g} contradicts the column {column.text!r}, which has {values[far].iloc[0]:g} "
            "in line "
            f"{values.index[far][0]}; leave {role}= out, or ignore the column with columns={{{role!r}: None}}"
        )
    return np.full(len(numbers), fixed)


def _dataset(
    table: Table,
    chosen: dict[str, Column],
    numbers: "pd.DataFrame",
    fixed: dict[str, float | None],
    sample: _Sample,
) -> "xr.Dataset":
    import xarray as xr

    quantity = next(role for role in QUANTITIES if role in chosen)
    T, B = (_axis(role, table, chosen.get(role), numbers, fixed[role]) for role in "TB")

    def converted(role: str, column: Column) -> Real:
        unit = parse_unit(column.heading.unit)
        if unit is None or unit.quantity != quantity:
            raise _unknown_unit(role, column, _EXAMPLES[quantity])
        if column.heading.role == quantity and column.heading.over_T and not unit.over_T:
            raise ValueError(
                f"the column {column.text!r} is named C/T but has the unit of C; "
                "correct the heading or give units="
            )
        return np.asarray(numbers[role]) * sample.per_spin(unit, column) * (T if unit.over_T else 1.0)

    values = converted(quantity, chosen[quantity])
    unit, name = ("k_B", "specific heat") if quantity == "specific_heat" else ("mu_B", "magnetisation")
    variables = {quantity: ("point", values, labels(unit, name))}
    if (column := chosen.get("error")) is not None:
        if (numbers["error"] < 0).any():
            raise ValueError(f"line {numbers.index[numbers['error'] < 0][0]}: the error bar is negative")
        if column.heading.unit == "%":
            errors = np.abs(values) * np.asarray(numbers["error"]) / 100
        else:
            heading = column.heading._replace(unit=column.heading.unit or chosen[quantity].heading.unit)
            errors = converted("error", column._replace(heading=heading))
        variables[f"{quantity}_error"] = ("point", errors, labels(unit, f"error of the {name}"))
    coords = {"T": ("point", T, labels("K", "temperature")), "B": ("point", B, labels("T", "field"))}
    return xr.Dataset(variables, coords)
