"""Neutron data in a text table."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..measurements.columns import find_column, listing
from ..measurements.numbers import parse_numbers
from ..measurements.table import Table, find_table, is_comment
from .axes import ROLES, Axis, parse_axis

_SIGNALS = {"intensity", "counts"}
#: Programs that write energies in meV, as their comments name them or their keys.
_IN_MEV = re.compile(r"mslice|shiver|mantid|horace|def_x|preset_channel|col_headers", re.IGNORECASE)
#: How evenly the values of a coordinate are spaced, relative to their step.
_EVEN = 0.05


class Columns(NamedTuple):
    values: list[tuple[Axis, Real]]
    known_program: bool  #: whether the file is from one that writes meV
    headed: bool


def read_columns(lines: list[str], wanted: Any, decimal: str | None, coordinates: list[str]) -> Columns:
    """``coordinates`` are the roles that the user's other arguments leave to columns without a heading."""
    chosen = _by_role(wanted)
    table = find_table(lines, lambda cells: _is_heading_row(cells, chosen))
    axes = dict(enumerate(map(parse_axis, table.headings)))
    headed = _is_heading_row(table.headings, {})
    if chosen:
        positions = {find_column(table, role, key): role for role, key in chosen.items() if key is not None}
        if len(positions) < sum(key is not None for key in chosen.values()):
            raise ValueError("columns must name each column once")
        axes = {
            i: axis for i, axis in axes.items() if axis.role not in chosen and isinstance(wanted, Mapping)
        }
        axes |= {i: Axis(role, parse_axis(table.headings[i]).unit) for i, role in positions.items()}
    elif not headed:
        if any(table.headings) and not is_comment(lines[len(table.preamble)]):
            raise _ask_for_columns(table)
        axes = {i: Axis("unknown") for i in axes}
    axes = {i: axis for i, axis in axes.items() if axis.role}
    rows = table.cells[~(table.cells[list(axes)] == [table.headings[i] for i in axes]).all(axis=1)]
    texts = {f"{table.headings[i] or 'number'} {i}": rows[i] for i in axes}
    numbers = [np.asarray(values) for values in parse_numbers(texts, decimal, table.delimiter).values()]
    listed = list(axes.values()) if chosen or headed else _by_layout(table, numbers, coordinates)
    roles = [axis.role for axis in listed if axis.role != "projection"]
    if len(set(roles)) < len(roles) or not ("counts" in roles or {"intensity", "error"} <= set(roles)):
        raise _ask_for_columns(table)
    comments = " ".join(line for line in lines[: table.cells.index[0]] if is_comment(line))
    is_triple_axis = {"h", "k", "l", "counts", "monitor"} <= set(roles) and "e" in table.headings
    return Columns(
        list(zip(listed, numbers, strict=True)), is_triple_axis or bool(_IN_MEV.search(comments)), headed
    )


def _by_role(wanted: Any) -> dict[str, Any]:
    pairs: list[tuple[Any, Any]]
    if isinstance(wanted, list | tuple):
        pairs = [(role, position) for position, role in enumerate(wanted) if role]
    elif wanted is None or isinstance(wanted, Mapping):
        pairs = list((wanted or {}).items())
    else:
        pairs = [(None, None)]
    chosen = {parse_axis(str(role)).role: key for role, key in pairs}
    if len(chosen) < len(pairs) or not set(chosen) <= set(ROLES):
        raise ValueError(
            f"columns must be a list or a dict with each of {', '.join(ROLES)} at most once; got {wanted!r}"
        )
    return chosen


def _is_heading_row(cells: list[str], chosen: dict[str, Any]) -> bool:
    roles = {parse_axis(cell).role for cell in cells} - {""}
    return any(key in cells for key in chosen.values()) or bool(roles & _SIGNALS and len(roles) > 1)


def _by_layout(table: Table, numbers: list[Real], coordinates: list[str]) -> list[Axis]:
    """Coordinates come before the intensity and its error, or after. They are those on a regular grid."""
    if len(numbers) != len(coordinates) + 2:
        raise _ask_for_columns(table)
    layouts = [[*coordinates, "intensity", "error"], ["intensity", "error", *coordinates]]
    possible = [
        layout
        for layout in layouts
        if not (numbers[layout.index("error")] < 0).any()
        and all(_is_grid(numbers[layout.index(role)]) for role in coordinates)
    ]
    if len(possible) != 1:
        raise _ask_for_columns(table)
    return [Axis(role) for role in possible[0]]


def _is_grid(values: Real) -> bool:
    """Points may be missing from it."""
    steps = np.diff(np.unique(values))
    if not np.isfinite(values).all() or steps.size < 2:
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < _EVEN) > 0.7)


def _ask_for_columns(table: Table) -> ValueError:
    return ValueError(
        f"it does not say which of {listing(table)} holds what; give their order like "
        f"columns=['energy', 'intensity', 'error'], with roles among {', '.join(ROLES)}"
    )
