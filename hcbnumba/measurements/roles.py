"""Assigns the columns of a table to roles, first from the user's ``columns`` and then from the headings."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from .headings import Heading
from .numbers import MISSING
from .table import Table
from .unit_text import plain

#: The headings that a message shows.
_MOST_LISTED = 40


class Column(NamedTuple):
    position: int
    text: str  #: for messages
    heading: Heading
    written_unit: str  #: the file's own, which ``units`` may override in ``heading``


class Vocabulary(NamedTuple):
    """What one kind of file can hold."""

    roles: tuple[str, ...]
    parse: Callable[[str], Heading]
    #: Selects the best of several columns that fit a role.
    prefer: Callable[[list[Column]], list[Column]] = list
    descriptions: Mapping[str, str] = {}  #: of roles, for messages

    def by_role(self, name: str, given: Any) -> dict[str, Any]:
        """The argument ``name`` as a dict by role. A list of roles names the columns in their order."""
        if isinstance(given, list | tuple) and name == "columns":
            pairs = [(role, position) for position, role in enumerate(given) if role]
        elif isinstance(given, Mapping):
            pairs = list(given.items())
        else:
            raise ValueError(f"{name} must be a dict with keys among {', '.join(self.roles)}; got {given!r}")
        chosen = {}
        for key, value in pairs:
            role = self.parse(key).role if isinstance(key, str) else ""
            if role not in self.roles or role in chosen:
                flaw = "repeated" if role in chosen else "unknown"
                raise ValueError(f"{name}: the key {key!r} is {flaw}; use {', '.join(self.roles)}")
            if name == "units" and not isinstance(value, str):
                raise ValueError(f"units[{key!r}] must be text such as 'K' or 'J/mol K', got {value!r}")
            chosen[role] = value
        return chosen

    def columns(self, table: Table) -> list[Column]:
        parsed = enumerate(zip(table.headings, map(self.parse, table.headings), strict=True))
        return [Column(i, text or f"number {i}", heading, heading.unit) for i, (text, heading) in parsed]

    def assign(
        self, table: Table, wanted: Mapping[str, Any], groups: Iterable[tuple[str, ...]]
    ) -> dict[str, Column]:
        """The columns that the user chose, and one for each other group of roles that a heading names."""
        columns = self.columns(table)
        chosen = {role: find(columns, role, key) for role, key in wanted.items() if key is not None}
        taken = {column.position for column in chosen.values()}
        if len(taken) < len(chosen):
            raise ValueError("columns must name each column once")
        for roles in groups:
            if any(role in wanted for role in roles):
                continue
            fitting = [c for c in columns if c.heading.role in roles and c.position not in taken]
            if only := self.only([c for c in fitting if filled(table, c).any()]):
                chosen[only.heading.role] = only
        return chosen

    def only(self, fitting: list[Column]) -> Column | None:
        best = self.prefer(fitting)
        if len(best) > 1:
            role = best[0].heading.role
            raise ValueError(
                f"the {self.descriptions.get(role, role)} could be in "
                f"{' or '.join(repr(c.text) for c in best)}; "
                f"choose with columns={{{role!r}: ...}}, by name or by number from 0"
            )
        return best[0] if best else None


def find(columns: list[Column], role: str, key: Any) -> Column:
    """The column that the user names by heading or number."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < len(columns):
        return columns[int(key)]
    found = []
    if isinstance(key, str):
        found = [column for column in columns if column.text == key]
        found = found or [column for column in columns if plain(column.text) == plain(key)]
        found = found or [c for c in columns if plain(c.text).partition("(")[0].strip() == plain(key)]
    if len(found) != 1:
        raise ValueError(
            f"columns: {key!r} for {role} matches {len(found) or 'none'} of "
            f"{', '.join(repr(c.text) for c in columns)}; give a heading, or a number from 0"
        )
    return found[0]


def filled(table: Table, column: Column) -> Any:
    """For each row, whether the column has a value."""
    return ~table.cells[column.position].str.lower().isin(MISSING)


def listing(table: Table) -> str:
    names = [repr(name) for name in table.headings if name]
    if not names:
        return f"{len(table.headings)} columns without headings"
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
