"""The columns of a file of heat capacity, magnetisation or susceptibility."""

from typing import Any

from .headings import QUANTITIES, Heading, is_ac_response, parse_heading
from .roles import Column, Vocabulary, filled, listing
from .table import Table
from .unit_text import Form, axis_factor, parse_unit, plain

ROLES = ("T", "B", *QUANTITIES, "error")
#: Stands for the measured quantity where ``columns`` or ``units`` is a single string.
_VALUE = "value"
_CHOICES = " or ".join(map(repr, QUANTITIES))
#: The moments of an MPMS3. The free centre follows a sample that has moved, so its users prefer it.
_DC_MOMENTS = ("dc moment free ctr", "dc moment fixed ctr")
_VSM_MOMENT = "moment"


def _best_fitting(found: list[Column]) -> list[Column]:
    if any(column.heading.role == "error" for column in found):
        return found
    found = [column for column in found if column.heading.has_known_unit] or found
    # C/T beside C, chi beside M and 1/chi beside chi are the same data.
    if any(column.heading.role == "magnetization" for column in found):
        found = [column for column in found if column.heading.role != "susceptibility"]
    for form in (Form(), Form(T_power=1)):
        found = [column for column in found if column.heading.form == form] or found
    return found


_WORDS = {"T": "temperature", "B": "field", "error": "error bars"}
LABORATORY = Vocabulary(
    ROLES, parse_heading, _best_fitting, dict.fromkeys(QUANTITIES, "measured values") | _WORDS
)


def by_role(name: str, given: Any) -> dict[str, Any]:
    """The argument ``columns`` or ``units`` as a dict by role.

    A single string means the measured quantity.
    """
    if given is None:
        return {}
    return {_VALUE: given} if isinstance(given, str) else LABORATORY.by_role(name, given)


def is_heading_row(cells: list[str], wanted: dict[str, Any]) -> bool:
    if any(isinstance(name, str) and plain(name) in map(plain, cells) for name in wanted.values()):
        return True
    roles = {parse_heading(cell).role for cell in cells}
    return bool(roles & {"T", "B"} and (roles & set(QUANTITIES) or any(map(is_ac_response, cells))))


def choose_columns(table: Table, wanted: dict[str, Any], units: dict[str, str]) -> dict[str, Column]:
    """The column of each role that the file has. Exactly one of them holds a measured quantity."""
    chosen = LABORATORY.assign(table, wanted, [("T",), ("B",), (*QUANTITIES, _VALUE)])
    if _VALUE in chosen:
        column = chosen.pop(_VALUE)
        heading = _with_unit(column, units.get(_VALUE)).heading
        unit = heading.unit_of(heading.role, heading.form)
        if column.heading.role not in QUANTITIES and unit is None:
            raise ValueError(f"say what the column {column.text!r} holds: columns={{{_CHOICES}: ...}}")
        chosen[unit.quantity if unit else column.heading.role] = column
    quantities = [role for role in QUANTITIES if role in chosen]
    if len(quantities) > 1:
        raise ValueError("columns must name one quantity, and each column once")
    if not wanted.keys() & {_VALUE, *QUANTITIES}:
        _refuse_ac_run(table, [chosen[role] for role in quantities])
    if not quantities:
        raise ValueError(
            f"no column of heat capacity, magnetisation or susceptibility was recognised among "
            f"{listing(table)}; give columns={{'T': ..., {_CHOICES}: ...}} by name or by number from 0"
        )
    (quantity,) = quantities
    taken = {column.position for column in chosen.values()}
    free = [c for c in LABORATORY.columns(table) if c.heading.role == "error" and c.position not in taken]
    errors = _errors_of(chosen[quantity], quantity, [c for c in free if filled(table, c).any()])
    if "error" not in wanted and (only := LABORATORY.only(errors)):
        chosen["error"] = only
    return {
        role: _with_unit(column, units.get(role, units.get(_VALUE) if role == quantity else None))
        for role, column in chosen.items()
    }


def _refuse_ac_run(table: Table, found: list[Column]) -> None:
    """Refuse an AC measurement. Beside m' and m", a plain "Moment" is the amplitude of the response."""
    for response in (c for c in LABORATORY.columns(table) if is_ac_response(c.text)):
        rows = filled(table, response)
        if rows.any() and all(c.heading.name == _VSM_MOMENT and filled(table, c)[rows].any() for c in found):
            raise ValueError(
                f"it is an AC run, which has no DC moment: {response.text!r} is the response to an "
                "oscillating field. If it is in the static limit, name a column with columns="
            )


def unused_units(chosen: dict[str, Column], units: dict[str, str]) -> list[str]:
    return [f"units[{role!r}]" for role in units if role != _VALUE and role not in chosen]


def unread_errors(table: Table, chosen: dict[str, Column], wanted: dict[str, Any]) -> list[str]:
    """A note if the result has no error bars, though a column with the unit of the values may hold them."""
    if "error" in chosen or "error" in wanted:
        return []
    (value,) = (chosen[role] for role in QUANTITIES if role in chosen)
    columns = LABORATORY.columns(table)
    others = {column.heading.name for column in columns if column.heading.role != "error"}
    names = [
        repr(column.text)
        for column in columns
        if column.heading.role == "error"
        and column.heading.unit in ("", value.written_unit)
        and column.heading.name not in others
        and not parse_heading(column.heading.name).role
        and (filled(table, column) & filled(table, value)).any()
    ]
    if not names:
        return []
    return [
        f"{', '.join(names)} was not read as the error of {value.text!r}; choose with "
        "columns={'error': ...}, where None means no error bars"
    ]


def replaced_units(chosen: dict[str, Column]) -> list[str]:
    """Notes on the columns whose valid unit the user has overridden."""

    def meaning(role: str, unit: str) -> Any:
        if role in ("T", "B"):
            return axis_factor(role, unit)
        parsed = parse_unit(unit, role)
        return parsed if parsed and parsed.per != "unstated" else None

    return [
        f"units= replaces the {column.written_unit!r} of the column {column.text!r}"
        for role, column in chosen.items()
        if meaning(role, column.written_unit) not in (None, meaning(role, column.heading.unit))
    ]


def merge_moments(table: Table, wanted: dict[str, Any]) -> tuple[Table, str]:
    """Merge the moment columns of an MPMS3 table into one, and name the columns that were used.

    The DC moment is taken where there is one, and the VSM moment elsewhere.
    """
    columns = LABORATORY.columns(table)
    moments = {
        c.heading.name: c for c in columns if c.heading.role == "magnetization" and filled(table, c).any()
    }
    dc = next((moments[name] for name in _DC_MOMENTS if name in moments), None)
    if dc is None or wanted.keys() & {_VALUE, *QUANTITIES}:
        return table, ""
    cells = table.cells.copy()
    used = [dc]
    dropped = [moments[name] for name in _DC_MOMENTS if name in moments and moments[name] != dc]
    vsm = moments.get(_VSM_MOMENT)
    if vsm is not None and vsm.heading.unit == dc.heading.unit:
        rows = filled(table, vsm) & ~filled(table, dc)
        cells.loc[rows, dc.position] = cells.loc[rows, vsm.position]
        own, other = (_errors_of(column, "magnetization", columns) for column in (dc, vsm))
        if own and other and own[0].heading.unit == other[0].heading.unit:
            cells.loc[rows, own[0].position] = cells.loc[rows, other[0].position]
        dropped.append(vsm)
        if rows.any():
            used.append(vsm)
    cells[[column.position for column in dropped]] = ""
    return table._replace(cells=cells), ", ".join(column.text for column in used)


def _errors_of(value: Column, quantity: str, columns: list[Column]) -> list[Column]:
    errors = [column for column in columns if column.heading.role == "error"]
    same = [column for column in errors if column.heading.name == value.heading.name]
    if value.heading.name == "dc moment":  # an ACMS II calls its error "DC Std. Err."
        same = same or [column for column in errors if column.heading.name == "dc"]
    if same or value.heading.name.startswith("dc moment"):
        return same

    def is_of_value(named: Heading) -> bool:
        """Whether this error column belongs to the value. An error of 1/chi is no multiple of that of chi."""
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
