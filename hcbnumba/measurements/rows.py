"""Which rows hold a measurement, for every reader."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from .headings import parse_heading
from .numbers import MISSING, parse_numbers
from .roles import Column
from .table import Table

if TYPE_CHECKING:
    import pandas as pd

_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_DIGIT = "[0-9\uff10-\uff19]"
_MOST_LINES_SHOWN = 12


def complete_rows(
    table: Table,
    chosen: dict[str, Column],
    needed: Sequence[str],
    decimal: str | None,
    is_heading_row: Callable[[list[str]], bool],
) -> tuple["pd.DataFrame", list[int]]:
    """The numbers of each role in the rows with all ``needed`` roles, and the lines that were left out."""
    import pandas as pd

    cells = table.cells[[column.position for column in chosen.values()]].set_axis(list(chosen), axis=1)
    starts_as_number = cells[list(needed)].apply(
        lambda column: column.str.match(f"[-+\u2212\u2013]?[.,]?{_DIGIT}")
    )
    first = cells[needed[0]]
    is_text = ~starts_as_number.any(axis=1) | ~(first.str.contains(_DIGIT) | first.str.lower().isin(MISSING))
    is_text |= table.cells[0].str.lower().str.rstrip(":").isin(_SUMMARIES)
    headings = [parse_heading(table.headings[column.position]) for column in chosen.values()]
    left_out = []
    for line, row in table.cells[is_text].iterrows():
        if any(table.headings) and headings == [parse_heading(row[c.position]) for c in chosen.values()]:
            continue
        if is_heading_row(row.tolist()) and table.delimiter != " ":
            raise ValueError(
                f"line {line} starts a second table with other headings; save each table to its own file"
            )
        # An instrument writes its log between the rows.
        if not table.from_instrument or starts_as_number.loc[line].any():
            left_out.append(line)
    texts = {column.text: cells.loc[~is_text, role] for role, column in _named_apart(chosen).items()}
    parsed = parse_numbers(texts, decimal, table.delimiter)
    numbers = pd.DataFrame(dict(zip(chosen, parsed.values(), strict=True)))
    complete = numbers[list(needed)].notna().all(axis=1)
    if not complete.any():
        names = ", ".join(repr(chosen[role].text) for role in needed)
        raise ValueError(f"no row has numbers in all of {names}; check columns=")
    return numbers[complete], sorted([*left_out, *numbers.index[~complete]])


def left_out_note(lines: list[int]) -> list[str]:
    if not lines:
        return []
    shown = ", ".join(map(str, lines[:_MOST_LINES_SHOWN]))
    if len(lines) > _MOST_LINES_SHOWN:
        shown += ", ..."
    return [f"left out {len(lines)} row(s) without a complete measurement, in line {shown}"]


def _named_apart(chosen: dict[str, Column]) -> dict[str, Column]:
    texts = [column.text for column in chosen.values()]
    return {
        role: column._replace(text=f"number {column.position}") if texts.count(column.text) > 1 else column
        for role, column in chosen.items()
    }
