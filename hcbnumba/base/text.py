"""Decoding the bytes of a text file, and splitting them into lines."""

import codecs
import re
import stat
from pathlib import Path
from typing import Any

from . import checks
from .workbook import is_workbook, sheet_lines, unpacked_size

LARGEST_FILE = 2**30

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive, or a spreadsheet other than a whole .xlsx",
    b"\xd0\xcf\x11\xe0": "a spreadsheet in the old .xls format",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF",
}


def require_readable(path: Path) -> None:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is not a regular file")
    require_size(status.st_size)


def require_size(size: int) -> None:
    if size > LARGEST_FILE:
        raise ValueError(
            f"it is too large: {size / 2**20:.0f} MiB, and the limit is {LARGEST_FILE >> 20} MiB"
        )


def read_lines(path: Path, sheet: Any = None, decimal: str | None = None) -> list[str]:
    """The lines of a text file, or of one ``sheet`` of a workbook.

    The numbers of a workbook are written with the ``decimal`` mark.
    """
    if decimal is not None:
        checks.one_of("decimal", decimal, (".", ","))
    require_readable(path)
    if is_workbook(path):
        require_size(unpacked_size(path))
        return sheet_lines(path, sheet, decimal or ".")
    if sheet is not None:
        raise ValueError("sheet= applies to Excel workbooks (.xlsx), and this is none")
    text = _decode(path.read_bytes()).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is not a text file; export the table as CSV")
    if not text.strip():
        raise ValueError("it is empty")
    return re.sub(r"\r+\n|\r", "\n", text).split("\n") if "\r" in text else text.split("\n")


def _decode(content: bytes) -> str:
    for signature, kind in _CONTAINERS.items():
        if content.startswith(signature):
            raise ValueError(f"it is {kind}, not a text table; export it as CSV")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:4096:2], content[1:4096:2]
    if encoding is None and max(even.count(0), odd.count(0)) > 0.6 * len(even):
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"it is not valid {encoding} text, or is cut off: {error.reason}") from None
    # Numbers are the same in every 8-bit code page. A unit that is decoded wrongly is reported as unknown.
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return content.decode("latin-1")
