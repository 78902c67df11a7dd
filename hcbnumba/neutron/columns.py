"""Neutron data in a text table."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..measurements.headings import Heading
from ..measurements.roles import Column, Vocabulary, find, listing
from ..measurements.rows import complete_rows, left_out_note
from ..measurements.table import Table, find_table, is_comment
from ..measurements.unit_text import plain
from .axes import ROLES, Axis, is_inverse_angstrom, parse_axis, parse_energy_unit
from .instruments import Source, recognise

_SIGNALS = {"intensity", "counts"}
_MEASURED = {*_SIGNALS, "error", "monitor"}
#: How evenly the values of a coordinate must be spaced, relative to their step.
_SPACING_TOLERANCE = 0.05
#: The fraction of them that must be spaced so.
_EVEN_FRACTION = 0.7
#: Counters and clocks, which say nothing about where a point is.
_BOOKKEEPING = re.compile(r"pt|pnt|point|index|n?pix(?:els)?|time(?: ?stamp)?|mcu|m2|monitor ?\d|num ?events")
#: The angles and wave vectors of a triple-axis instrument, which follow from Q and the energy.
_MOTORS = re.compile(
    r"[amsc] ?\d+p?|[ek][if]|qm?|hkl|sg[lu]|st[lu]|g[lu]|[ma](?:focus|arc|trans)|r[am][hv]?|focal.*"
)
#: The relative jitter of a thermometer's or a motor's reading is below this.
_JITTER = 0.05


class Columns(NamedTuple):
    values: list[tuple[Axis, Real]]
    source: Source
    headed: bool
    #: The columns that change from row to row and have no role, with whether they do so beyond jitter.
    unexplained: dict[str, bool]
    notes: list[str]


def read_columns(lines: list[str], wanted: Any, decimal: str | None, coordinates: list[str]) -> Columns:
    """Read the columns of a table. ``coordinates`` are the roles that columns without a heading may have."""
    source = recognise(lines)
    vocabulary = _vocabulary(source)
    ignored = wanted.get("ignore", []) if isinstance(wanted, Mapping) else []
    if isinstance(wanted, Mapping):
        wanted = {role: key for role, key in wanted.items() if role != "ignore"}
    named = {} if wanted is None else vocabulary.by_role("columns", wanted)
    table = find_table(source.lines, lambda cells: _is_heading_row(cells, named), _is_unit_row)
    headed = _is_heading_row(table.headings, {})
    columns = vocabulary.columns(table)
    if not named and not headed:
        if any(table.headings) and not is_comment(source.lines[len(table.preamble)]):
            raise _ask_for_columns(table)
        named = _by_layout(table, columns, coordinates)
    # A list speaks of every column.
    by_heading = headed and not isinstance(wanted, list | tuple)
    chosen = vocabulary.assign(table, named, [(role,) for role in ROLES] * by_heading)
    if source.is_triple_axis and "counts" in chosen and "intensity" not in named:
        chosen.pop("intensity", None)
    if not _SIGNALS & set(chosen):
        if wanted is None:
            raise _ask_for_columns(table)
        raise ValueError(f"columns= names no 'intensity' or 'counts' among {listing(table)}")
    axes = {role: Axis(role, column.heading.unit) for role, column in chosen.items()}
    taken = {column.position for column in chosen.values()}
    taken |= {
        find(columns, "ignore", key).position for key in ([ignored] if np.isscalar(ignored) else ignored)
    }
    others = [column for column in columns if column.position not in taken] * by_heading
    for column in (column for column in others if column.heading.role == "projection"):
        chosen[column.text] = column
        axes[column.text] = parse_axis(column.text)
    numbers, left_out = _rows(table, chosen, decimal)
    unexplained = _unexplained(table, [c for c in others if not c.heading.role], numbers.index, source)
    values = [(axes[role], np.asarray(numbers[role])) for role in chosen]
    notes = left_out_note(left_out) + _rivals(table, others, chosen, numbers)
    return Columns(values, source, headed, unexplained, notes)


def _vocabulary(source: Source) -> Vocabulary:
    def parse(text: str) -> Heading:
        axis = parse_axis(text)
        return Heading(source.names.get(plain(text), axis.role), plain(text), axis.unit)

    def prefer(found: list[Column]) -> list[Column]:
        return [c for name in source.names for c in found if c.heading.name == name][:1] or found

    return Vocabulary(ROLES, parse, prefer)


def _rows(table: Table, chosen: dict[str, Column], decimal: str | None) -> tuple[Any, list[int]]:
    """The numbers of the usable rows, and the lines that were left out.

    A row needs all its coordinates. NaN for its signal marks an empty bin, while a blank is a gap in the
    file.
    """
    needed = [role for role in chosen if role not in _MEASURED] or list(chosen)
    numbers, left_out = complete_rows(table, chosen, needed, decimal, lambda row: _is_heading_row(row, {}))
    blank = (table.cells.loc[numbers.index, [column.position for column in chosen.values()]] == "").any(
        axis=1
    )
    return numbers[~blank], sorted([*left_out, *numbers.index[blank]])


def _loose_numbers(table: Table, column: Column, rows: Any) -> Any:
    import pandas as pd

    return pd.to_numeric(table.cells.loc[rows, column.position].str.replace(",", "."), errors="coerce")


def _unexplained(table: Table, columns: list[Column], rows: Any, source: Source) -> dict[str, bool]:
    found = {}
    for column in columns:
        values = _loose_numbers(table, column, rows)
        if values.nunique() < 2 or _BOOKKEEPING.fullmatch(column.heading.name.strip(". ")):
            continue
        follows = source.is_triple_axis and _MOTORS.fullmatch(column.heading.name)
        found[column.text] = not follows and values.max() - values.min() > _JITTER * values.abs().max()
    return found


def _rivals(table: Table, others: list[Column], chosen: dict[str, Column], numbers: Any) -> list[str]:
    """Notes on second columns for a coordinate that disagree with the one that is used."""
    notes = []
    for column in others:
        role = column.heading.role
        if role in chosen and role not in _MEASURED and column.heading.unit == chosen[role].heading.unit:
            distance = (_loose_numbers(table, column, numbers.index) - numbers[role]).abs().max()
            if distance > _JITTER * (numbers[role].abs().max() + _JITTER):
                notes.append(
                    f"{role} is read from {chosen[role].text!r}, and {column.text!r} differs from it; "
                    f"columns={{{role!r}: ...}} chooses, and 'ignore' in it drops the other"
                )
    return notes


def _is_heading_row(cells: list[str], named: dict[str, Any]) -> bool:
    roles = {parse_axis(cell).role for cell in cells} - {""}
    is_scan = "counts" in roles and any(plain(cell) in ("pnt", "pt.") for cell in cells)
    return any(key in cells for key in named.values()) or is_scan or bool(roles & _SIGNALS and len(roles) > 1)


def _is_unit_row(cells: list[str]) -> bool:
    units = [cell.strip("()[]") for cell in cells]
    return not _is_heading_row(cells, {}) and any(
        parse_energy_unit(unit)
        or re.fullmatch(r"r\.?l\.?u\.?|.?ev|arb.*|a\.u\.", unit.lower())
        or is_inverse_angstrom(unit)
        for unit in units
    )


def _by_layout(table: Table, columns: list[Column], coordinates: list[str]) -> dict[str, int]:
    """Guess the roles of columns without headings.

    The coordinates come either before or after the intensity and its error, and they lie on a regular grid.
    """
    if len(columns) != len(coordinates) + 2:
        raise _ask_for_columns(table)
    numbers = [np.asarray(_loose_numbers(table, column, table.cells.index)) for column in columns]
    layouts = [[*coordinates, "intensity", "error"], ["intensity", "error", *coordinates]]
    possible = [
        layout
        for layout in layouts
        if not (numbers[layout.index("error")] < 0).any()
        and all(_is_grid(numbers[layout.index(role)]) for role in coordinates)
    ]
    if len(possible) != 1:
        raise _ask_for_columns(table)
    return {role: position for position, role in enumerate(possible[0])}


def _is_grid(values: Real) -> bool:
    """Whether the values lie on a regular grid. Points may be missing, and a few may be NaN."""
    known = np.isfinite(values)
    steps = np.diff(np.unique(values[known]))
    if known.mean() < _EVEN_FRACTION or steps.size < 2:
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < _SPACING_TOLERANCE) > _EVEN_FRACTION)


def _ask_for_columns(table: Table) -> ValueError:
    return ValueError(
        f"it does not say which of {listing(table)} holds what; give their order like "
        f"columns=['energy', 'intensity', 'error'], with roles among {', '.join(ROLES)}"
    )
