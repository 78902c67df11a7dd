"""Finding the table in the lines of a file: its delimiter, its headings and its rows."""

import csv
import io
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from .headings import parse_heading
from .numbers import SPREADSHEET_ERRORS, looks_numeric
from .unit_text import axis_factor, parse_unit, plain

if TYPE_CHECKING:
    import pandas as pd

_SPACE = " "
#: How many lines are searched for the start of the table.
_SEARCHED = 3000
_MOST_COLUMNS = 2000
_COMMENT = re.compile(
    rf"""\s*"?(?:#(?!{"|".join(map(re.escape, SPREADSHEET_ERRORS))})|%|!|//)""", re.IGNORECASE
)

RowTest = Callable[[list[str]], bool]


class Table(NamedTuple):
    headings: list[str]  #: empty strings if the file has none
    cells: "pd.DataFrame"  #: stripped text, indexed by line number, without empty rows and comments
    delimiter: str
    preamble: list[list[str]]  #: the cells of the lines above the headings
    from_instrument: bool  #: a Quantum Design file


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACE:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def find_table(lines: list[str], is_heading_row: RowTest, is_unit_row: RowTest | None = None) -> Table:
    """Find the table in a file.

    The two tests tell the row of headings from the titles above it, and from a row of units below it.
    """
    is_unit_row = is_unit_row or _is_unit_row
    sample = lines[:_SEARCHED]
    marker = next((i for i, line in enumerate(sample) if line.strip(' \t,;"').lower() == "[data]"), None)
    start = 0 if marker is None else marker + 1
    delimiter = _find_delimiter(sample[start:])
    numeric = [i for i in range(start, len(sample)) if _is_data(sample[i], delimiter)]

    def headings_at(index: int) -> list[str]:
        below = next((i for i in numeric if i > index), numeric[-1])
        return _split_headings(sample[index], delimiter, len(split(sample[below], delimiter)))

    text = sorted({i for i in range(start, numeric[-1]) if sample[i].strip(' \t,;"#')} - set(numeric))
    known = next((i for i in text if is_heading_row(headings_at(i))), None)
    first_row = next(i for i in numeric if known is None or i > known)
    width = len(split(sample[first_row], delimiter))
    above = [i for i in text if i < first_row]
    candidates = [i for i in above if is_heading_row(headings_at(i))] or [
        i
        for i in above
        if sum(map(bool, headings_at(i))) > 1 and (delimiter != _SPACE or len(headings_at(i)) == width)
    ]
    if len(candidates) > 1 and known is None and is_unit_row(headings_at(candidates[-1])):
        candidates.pop()
    if not candidates:
        return Table([""] * width, _read_rows(lines, first_row, delimiter, width), delimiter, [], False)

    # A remark that describes the columns does not outrank the headings themselves.
    index = max(candidates, key=lambda i: (known is not None and not _COMMENT.match(sample[i]), i))
    headings = headings_at(index)
    body = index + 1
    following = next((i for i in above if i > index), None)
    if following is not None and is_unit_row(units := headings_at(following)):
        if delimiter == _SPACE and len(units) < len(headings):
            units = _under_headings(sample[index], headings, sample[following], units, following + 1)
        headings = _with_units(headings, units, following + 1)
        body = following + 1
    if stray := [i for i in numeric if i < index and all(map(looks_numeric, split(sample[i], delimiter)))]:
        raise ValueError(
            f"line {stray[0] + 1} holds numbers above the headings in line {index + 1}; "
            "remove it or mark it with #"
        )
    if delimiter == "\t" and _aligned_with_tabs(
        headings, [split(sample[i], "\t") for i in numeric if i >= body]
    ):
        headings = [name for name in headings if name]
        delimiter = _SPACE
    preamble = [split(line, delimiter) for line in sample[:index]]
    return Table(
        headings, _read_rows(lines, body, delimiter, len(headings)), delimiter, preamble, marker is not None
    )


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _is_data(line: str, delimiter: str) -> bool:
    """Whether a line holds data. An empty bin may have NaN for all but one of its numbers."""
    cells = [] if is_comment(line) else split(line, delimiter)
    numbers = sum(map(looks_numeric, cells))
    return numbers >= 2 or (numbers == 1 and any(cell.lower() == "nan" for cell in cells))


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that separates the most numbers. Spaces are chosen only if no other does as well."""

    def score(delimiter: str) -> float:
        rows = [
            split(line, delimiter)
            for line in lines
            if delimiter in line or delimiter == _SPACE
            if _is_data(line, delimiter)
        ]
        cells = [cell for row in rows for cell in row if re.search(r"\d", cell)]
        whole = sum(map(looks_numeric, cells))
        return len(rows) * (1 + whole / len(cells)) * (0.9 if delimiter == _SPACE else 1.0) if rows else 0.0

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", _SPACE)}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if not scores[best]:
        raise ValueError("it has no rows with two or more numbers")
    # Decimal commas between semicolons or tabs also cut into numbers.
    return next((delimiter for delimiter in "\t;" if scores[delimiter] >= 0.7 * scores[best]), best)


def _split_headings(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r"^ *(?:[#%!]+|//) *(?:columns?\s*:)?", "", line, flags=re.IGNORECASE)
    if delimiter != _SPACE:
        return split(line, delimiter)
    bracket = r"\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]"
    readings = [
        re.findall(rf'"[^"]*"|[^\s(\[]+(?:\s*(?:{bracket}))*', line),
        re.split(r"\s{2,}|\t", line.strip()),
        re.findall(rf"[^(\[]+(?:{bracket})?", line.strip()),
        line.split(),
    ]
    if (
        len(readings[-1]) == width
        and '"' not in line
        and any(word[0] in "([" for word in readings[-1][:1] + [w for w in readings[-1] if "," in w])
    ):
        readings.reverse()  # names like [H,0,0] and (Signal) are no units
    cells = next((cells for cells in readings if len(cells) == width), readings[0])
    # The mark of m" is no quotation.
    return [cell.strip(' "') if cell.lstrip().startswith('"') else cell.strip() for cell in cells]


def _unbracketed(unit: str) -> str:
    return unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit


def _is_unit_row(cells: list[str]) -> bool:
    """Whether the cells are a second row of headings that holds the units, as Origin writes it."""
    units = [_unbracketed(cell) for cell in cells if cell]
    if any(parse_heading(unit).role not in ("", "T", "error") and parse_heading(unit).unit for unit in units):
        return False
    # "T" is the tesla, unless it stands among names.
    return any(axis_factor("T", unit) or parse_unit(unit) for unit in units) or (
        any(axis_factor("B", unit) for unit in units) and not any(map(_is_name, units))
    )


def _is_name(cell: str) -> bool:
    return bool(parse_heading(cell).role) and not axis_factor("B", cell)


def _under_headings(above: str, headings: list[str], below: str, units: list[str], line: int) -> list[str]:
    """Match a row of units to the headings, in a file whose spaces cannot mark an empty cell.

    The units go to the headings that lack one. If their numbers differ, each goes to the heading above it.
    """
    bare = [number for number, name in enumerate(headings) if not parse_heading(name).unit]
    if len(bare) != len(units):
        spans = _spans(above, headings)
        under = [
            [number for number, (start, stop) in enumerate(spans) if start < end and begin < stop]
            for begin, end in _spans(below, units)
        ]
        bare = [own[0] for own in under if len(own) == 1]
    if len(set(bare)) != len(units):
        raise ValueError(
            f"line {line} has {len(units)} unit(s) for {len(headings)} columns, and does not show which is "
            "whose; put each unit in brackets after its heading"
        )
    placed = dict(zip(bare, units, strict=True))
    return [placed.get(number, "") for number in range(len(headings))]


def _spans(line: str, cells: list[str]) -> list[tuple[int, int]]:
    line = line.expandtabs()
    spans = [(0, 0)]
    for cell in cells:
        start = line.find(cell, spans[-1][1])
        spans.append((start, start + len(cell)))
    return spans[1:]


def _with_units(headings: list[str], units: list[str], line: int) -> list[str]:
    """Append each unit to its heading. An empty cell leaves its heading unchanged."""
    joined = []
    for name, unit in zip(headings, [*map(_unbracketed, units), *[""] * len(headings)], strict=False):
        own = parse_heading(name).unit
        if own and unit and plain(own) != plain(unit):
            raise ValueError(f"line {line} gives {name!r} the other unit {unit!r}; remove one of them")
        joined.append(f"{name} ({unit})" if unit and not own else name)
    return joined


def _aligned_with_tabs(headings: list[str], rows: list[list[str]]) -> bool:
    """Whether runs of tabs only pad the columns."""
    named = [bool(name) for name in headings]
    filled = [[bool(cell) for cell in row] for row in rows]
    shifted = any(
        any(full and not name for full, name in zip(row, [*named, *[False] * len(row)], strict=False))
        for row in filled
    )
    return (
        shifted
        and all(sum(row) == sum(named) for row in filled)
        and not any(" " in cell for row in rows for cell in row)
    )


def _read_rows(lines: list[str], start: int, delimiter: str, width: int) -> "pd.DataFrame":
    import pandas as pd

    body = ["" if _COMMENT.match(line) else line for line in lines[start:]]
    most = max(len(line.split()) if delimiter == _SPACE else line.count(delimiter) + 1 for line in body)
    if most > _MOST_COLUMNS:
        raise ValueError(
            f"it has a row of more than {_MOST_COLUMNS} cells; the data must run down the columns"
        )
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(body) + "\n"),
            sep=r"\s+" if delimiter == _SPACE else delimiter,
            names=range(max(most, width)),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
    except pd.errors.ParserError as error:
        raise ValueError(f"its rows cannot be read; a quotation mark may be left open ({error})") from None
    cells.index = pd.RangeIndex(start + 1, start + 1 + len(cells))
    if len(cells) != len(body):
        cells.index = cells.index + _continued_lines(cells, delimiter).cumsum().shift(fill_value=0)
    cells = cells.apply(lambda column: column.str.strip())
    filled = cells != ""
    for line in cells.index[
        filled.iloc[:, width:].any(axis=1)
        | (delimiter == _SPACE and filled.sum(axis=1).between(1, width - 1))
    ]:
        if looks_numeric(cells.at[line, 0]) or _is_data(lines[line - 1], delimiter):
            raise ValueError(
                f"line {line} has {len(split(lines[line - 1], delimiter))} cells, and the table has "
                f"{width} columns"
            )
    return cells.loc[filled.any(axis=1)].iloc[:, :width]


def _continued_lines(cells: "pd.DataFrame", delimiter: str) -> "pd.Series":
    """How many line breaks each row holds within quotes."""
    breaks = cells.apply(lambda column: column.str.count("\n")).sum(axis=1)
    for line, row in cells[breaks > 0].iterrows():
        if any(_is_data(part, delimiter) for cell in row for part in cell.split("\n")[1:]):
            raise ValueError(f"a quotation mark near line {line} is left open, and swallows rows of data")
    return breaks
