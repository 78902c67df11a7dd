"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

#: What spreadsheets write for a formula that failed, after the #.
SPREADSHEET_ERRORS = ("n/a", "nv", "div/0!", "value!", "wert!", "ref!", "num!", "name?", "null!")
MISSING = frozenset(
    [
        "",
        "nan",
        "na",
        "n/a",
        "n.a.",
        "null",
        "none",
        "-",
        "--",
        "---",
        "?",
        *(f"#{text}" for text in SPREADSHEET_ERRORS),
    ]
)

_MINUS = "[\u2212\u2013]"
_GROUPING = r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))"
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_ANY = re.compile(rf"[+-]?(?:\d+(?:[.,]\d+)*\.?|[.,]\d+){_EXPONENT}")


def looks_numeric(cell: str) -> bool:
    return bool(_ANY.fullmatch(_tidy(cell.strip())))


def parse_numbers(
    columns: Mapping[str, "pd.Series"], decimal: str | None, delimiter: str
) -> dict[str, "pd.Series"]:
    """Convert columns of text, indexed by line, to floats. A cell that marks a missing value becomes NaN."""
    import pandas as pd

    if decimal != ",":
        try:
            plain = {
                name: pd.Series(np.array(cells.tolist(), float), cells.index)
                for name, cells in columns.items()
            }
        except ValueError:
            pass
        else:
            if not any(np.isinf(values).any() for values in plain.values()):
                return plain
    cleaned = {
        name: cells[~cells.str.lower().isin(MISSING)].map(_tidy).astype(str)
        for name, cells in columns.items()
    }
    mark = decimal or _decimal_mark(pd.concat(cleaned.values()), delimiter)
    return {
        name: _floats(name, cells, mark, settled=decimal is not None).reindex(columns[name].index)
        for name, cells in cleaned.items()
    }


def _tidy(cell: str) -> str:
    return re.sub(_GROUPING, "", re.sub(_MINUS, "-", unicodedata.normalize("NFKC", cell)))


def _thousands(mark: str) -> str:
    """A pattern for a whole number whose thousands are separated by ``mark``."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def _decimal_mark(cells: "pd.Series", delimiter: str) -> str:
    """The decimal mark, as proved by a cell that can be read in only one way."""
    proofs = {}
    for mark in ".,":
        found = cells[
            cells.str.fullmatch(rf"[+-]?[\d.,]*[{mark}]\d+{_EXPONENT}")
            & ~cells.str.fullmatch(_thousands(mark))
        ]
        if len(found):
            proofs[mark] = f"{found.iloc[0]!r} in line {found.index[0]}"
    if len(proofs) == 2:
        raise ValueError(f"it mixes decimal points and commas: {proofs['.']} and {proofs[',']}")
    doubtful = cells[cells.str.fullmatch(_thousands(","))]
    if proofs or doubtful.empty or delimiter == ";":
        return next(iter(proofs), "." if doubtful.empty else ",")
    raise _ambiguous(doubtful)


def _ambiguous(cells: "pd.Series") -> ValueError:
    return ValueError(
        f"{cells.iloc[0]!r} in line {cells.index[0]} may hold a decimal mark or a thousands separator; "
        "give decimal='.' or decimal=','"
    )


def _floats(name: str, cells: "pd.Series", mark: str, settled: bool) -> "pd.Series":
    other = "," if mark == "." else "."
    valid = cells.str.fullmatch(
        rf"(?:(?:{_thousands(other)}|[+-]?\d+)(?:[{mark}]\d*)?|[+-]?[{mark}]\d+){_EXPONENT}"
    )
    if not valid.all():
        raise ValueError(
            f"line {cells.index[~valid][0]}: {cells[~valid].iloc[0]!r} in column {name!r} is not a number"
        )
    grouped = cells[cells.str.contains(other, regex=False)]
    # Next to 1.5 in the same column, 2,125 is more likely a slip than a large number.
    marked = cells.str.contains(mark, regex=False)
    if len(grouped) and not settled and marked.any() and not grouped.str.contains(mark, regex=False).any():
        raise _ambiguous(grouped)
    values = (
        cells.str.replace(other, "").str.replace(mark, ".").str.replace("[dD]", "e", regex=True).astype(float)
    )
    if np.isinf(values).any():
        raise ValueError(
            f"line {cells.index[np.isinf(values)][0]}: the number in column {name!r} is not finite"
        )
    return values
