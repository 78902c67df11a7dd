"""Which column holds what: from the headings, or from the user's ``columns`` and ``units``."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

from .headings import QUANTITIES, Heading, parse_heading
from .numbers import MISSING
from .table import Table
from .unit_text import Form, parse_unit, plain

ROLES = ("T", "B", *QUANTITIES, "error")
#: Stands for the measured quantity where ``columns`` or ``units`` is a single string.
_VALUE = "value"
_CHOICES = " or ".join(map(repr, QUANTITIES))
#: The moments of an MPMS3. The free centre follows a sample that has moved, so its users prefer it.
_DC_MOMENTS, _VSM_MOMENT = ("dc moment free ctr", "dc moment fixed ctr"), "moment"
_DESCRIPTIONS = {"T": "temperature", "B": "field", "error": "error bars"}


class Column(NamedTuple):
    position: int
    text: str  #: for messages
    heading: Heading
    written_unit: str  #: the file's own, which ``units`` may override in ``heading``


def by_role(name: str, given: Any) -> dict[str, Any]:
    """``columns`` or ``units`` keyed by role. A list of roles names the columns in their order."""
    if given is None or isinstance(given, str):
        return {} if given is None else {_VALUE: given}
    if isinstance(given, list | tuple) and name == "columns":
        pairs = [(role, position) for position, role in enumerate(given) if role]
    elif isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        raise ValueError(f"{name} must be a dict with keys among {', '.join(ROLES)}; got {given!r}")
    chosen = {}
    for key, value in pairs:
        role = parse_heading(key).role if isinstance(key, str) else ""
        if not role or role in chosen:
            raise ValueError(
                f"{name}: the key {key!r} is {'repeated' if role else 'unknown'}; use {', '.join(ROLES)}"
            )
        if name == "units" and not isinstance(value, str):
            raise ValueError(f"units[{key!r}] must be text such as 'K' or 'J/mol K', got {value!r}")
        chosen[role] = value
    return chosen


def is_heading_row(cells: list[str], wanted: dict[str, Any]) -> bool:
    if any(isinstance(name, str) and plain(name) in map(plain, cells) for name in wanted.values()):
        return True
    roles = {parse_heading(cell).role for cell in cells}
    return bool(roles & {"T", "B"} and roles & set(QUANTITIES))


def choose_columns(table: Table, wanted: dict[str, Any], units: dict[str, str]) -> dict[str, Column]:
    """By role, for the roles that the file has; exactly one of them is a quantity."""
    columns = _columns(table)
    chosen = {role: _find(columns, role, key) for role, key in wanted.items() if key is not None}
    if _VALUE in chosen:
        column = chosen.pop(_VALUE)
        unit = parse_unit(units.get(_VALUE, column.heading.unit), column.heading.role)
        if column.heading.role not in QUANTITIES and unit is None:
            raise ValueError(f"say what the column {column.text!r} holds: columns={{{_CHOICES}: ...}}")
        chosen[unit.quantity if unit else column.heading.role] = column
    if (
        len({column.position for column in chosen.values()}) < len(chosen)
        or len(set(QUANTITIES) & set(chosen)) > 1
    ):
        raise ValueError("columns must name one quantity, and each column once")

    free = [
        c
        for c in columns
        if c.heading.role
        and c.position not in {used.position for used in chosen.values()}
        and _filled(table, c).any()
    ]
    for roles in (("T",), ("B",), QUANTITIES):
        if not any(role in wanted or role in chosen for role in roles):
            found = [column for column in free if column.heading.role in roles]
            found = [column for column in found if column.heading.has_known_unit] or found
            # C/T beside C, chi beside M and 1/chi beside chi are the same data.
            if any(column.heading.role == "magnetization" for column in found):
                found = [column for column in found if column.heading.role != "susceptibility"]
            for form in (Form(), Form(T_power=1)):
                found = [column for column in found if column.heading.form == form] or found
            if only := _only(found, roles):
                chosen[only.heading.role] = only
    quantity = next((role for role in QUANTITIES if role in chosen), None)
    if quantity is None:
        raise ValueError(
            f"no column of heat capacity, magnetisation or susceptibility was recognised among "
            f"{listing(table)}; "
            f"give columns={{'T': ..., {_CHOICES}: ...}} by name or by number from 0"
        )
    if "error" not in wanted and (only := _only(_errors_of(chosen[quantity], quantity, free), ("error",))):
        chosen["error"] = only
    return {
        role: _with_unit(column, units.get(role, units.get(_VALUE) if role == quantity else None))
        for role, column in chosen.items()
    }


def unused_units(chosen: dict[str, Column], units: dict[str, str]) -> list[str]:
    return [f"units[{role!r}]" for role in units if role != _VALUE and role not in chosen]


def merge_moments(table: Table, wanted: dict[str, Any]) -> tuple[Table, str]:
    """An MPMS3 table with one moment, the DC one or else the VSM's, and the headings that it is from."""
    columns = _columns(table)
    moments = {
        c.heading.name: c for c in columns if c.heading.role == "magnetization" and _filled(table, c).any()
    }
    dc = next((moments[name] for name in _DC_MOMENTS if name in moments), None)
    if dc is None or wanted.keys() & {_VALUE, *QUANTITIES}:
        return table, ""
    cells, used = table.cells.copy(), [dc]
    dropped = [moments[name] for name in _DC_MOMENTS if name in moments and moments[name] != dc]
    vsm = moments.get(_VSM_MOMENT)
    if vsm is not None and vsm.heading.unit == dc.heading.unit:
        rows = _filled(table, vsm) & ~_filled(table, dc)
        cells.loc[rows, dc.position] = cells.loc[rows, vsm.position]
        own, other = (_errors_of(column, "magnetization", columns) for column in (dc, vsm))
        if own and other and own[0].heading.unit == other[0].heading.unit:
            cells.loc[rows, own[0].position] = cells.loc[rows, other[0].position]
        dropped.append(vsm)
        used += [vsm] * bool(rows.any())
    cells[[column.position for column in dropped]] = ""
    return table._replace(cells=cells), ", ".join(column.text for column in used)


def _columns(table: Table) -> list[Column]:
    parsed = enumerate(zip(table.headings, map(parse_heading, table.headings), strict=True))
    return [Column(i, text or f"number {i}", heading, heading.unit) for i, (text, heading) in parsed]


def _filled(table: Table, column: Column) -> Any:
    return ~table.cells[column.position].str.lower().isin(MISSING)


def listing(table: Table) -> str:
    names = [repr(name) for name in table.headings if name]
    return (
        ", ".join(names[:40]) + ", ..." * (len(names) > 40)
        if names
        else f"{len(table.headings)} columns without headings"
    )


def find_column(table: Table, role: str, key: Any) -> int:
    """The position of the column that the user names by heading or number."""
    return _find(_columns(table), role, key).position


def _find(columns: list[Column], role: str, key: Any) -> Column:
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < len(columns):
        return columns[int(key)]
    found = []
    if isinstance(key, str):
        found = [column for column in columns if column.text == key]
        found = found or [column for column in columns if plain(column.text) == plain(key)]
        found = found or [
            column for column in columns if plain(column.text).partition("(")[0].strip() == plain(key)
        ]
    if len(found) != 1:
        raise ValueError(
            f"columns: {key!r} for {role} matches {len(found) or 'none'} of "
            f"{', '.join(repr(c.text) for c in columns)}; "
            "give a heading, or a number from 0"
        )
    return found[0]


def _only(found: list[Column], roles: tuple[str, ...]) -> Column | None:
    if len(found) > 1:
        raise ValueError(
            f"the {_DESCRIPTIONS.get(roles[0], 'measured values')} could be in "
            f"{' or '.join(repr(c.text) for c in found)}; "
            f"choose with columns={{{found[0].heading.role!r}: ...}}, by name or by number from 0"
        )
    return found[0] if found else None


def _errors_of(value: Column, quantity: str, columns: list[Column]) -> list[Column]:
    errors = [column for column in columns if column.heading.role == "error"]
    same = [column for column in errors if column.heading.name == value.heading.name]
    if same or value.heading.name.startswith("dc moment"):
        return same

    def is_of_value(named: Heading) -> bool:
        """An error of 1/chi does not convert to one of chi by a factor."""
        return named.role == quantity and named.form.exponent == value.heading.form.exponent

    generic = [
        column
        for column in errors
        if column.heading.name in ("", "long")
        or (is_of_value(parse_heading(column.heading.name)) and not column.heading.name.startswith("dc "))
    ]
    return [column for column in generic if column.heading.name] or generic


def _with_unit(column: Column, unit: str | None) -> Column:
    return column if unit is None else column._replace(heading=column.heading._replace(unit=unit))
