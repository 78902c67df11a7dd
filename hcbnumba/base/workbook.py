"""One sheet of an Excel workbook as lines of text, which are then read like any other table."""

import csv
import io
import numbers
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

_PERCENT = 100
#: The parts of a number format that are shown as they are: quoted, escaped, as padding, or as a currency.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def unpacked_size(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return sum(entry.file_size for entry in archive.infolist())


def sheet_lines(path: Path, sheet: Any, decimal: str) -> list[str]:
    """The rows of a sheet as lines with tabs. A formula gives its saved value, and is never run."""
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("workbooks need openpyxl: install hcbnumba with the extra [excel]") from error
    # openpyxl warns about styles that it does not know, and fails in many ways on a damaged file.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            names = [page.title for page in book.worksheets]
            wanted = [name for index, name in enumerate(names) if sheet is None or sheet in (index, name)]
            pages = {name: _rows(book[name]) for name in wanted}
        except Exception as error:
            raise ValueError(f"it is a damaged workbook: {error}") from None
    if not pages:
        raise ValueError(f"sheet={sheet!r} is none of {', '.join(map(repr, names))}, nor a number from 0")
    tables = [name for name, rows in pages.items() if any(sum(map(_is_number, row)) > 1 for row in rows)]
    if len(tables) > 1:
        raise ValueError(f"the sheets {', '.join(map(repr, tables))} all hold numbers; choose with sheet=")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [_text(value, decimal) for value in row] for row in pages[(tables or wanted)[0]]
    )
    return text.getvalue().split("\n")


def _rows(page: Any) -> list[list[Any]]:
    page.reset_dimensions()  # some programs write a wrong size, which would cut the table off
    return [[_shown(cell) for cell in row] for row in page.iter_rows()]


def _shown(cell: Any) -> Any:
    is_percent = _is_number(cell.value) and "%" in _LITERAL.sub("", cell.number_format)
    return cell.value * _PERCENT if is_percent else cell.value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _text(value: Any, decimal: str) -> str:
    if _is_number(value):
        return repr(value).replace(".", decimal)
    return "" if value is None else " ".join(str(value).split())
