"""From a CSV or xlsx file to rows of text, however it was saved."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sep.errors import InputError, Location

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# The comma comes after the others, so that a single column may have decimal commas.
_SEPARATORS = ("\t", ";", ",", " ")
MISSING = "(empty)"
"""Stands for an empty cell that would otherwise look like an empty row."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Reading:
    """One way to see a file as a table: a sheet of a workbook, or text split at a separator."""

    rows: Iterator[Row]
    """Those that are not empty."""
    separator: str | None = None
    sheet: str | None = None


def readings(path: Path) -> list[Reading]:
    """Every way in which the file may hold a table."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}", Location(str(path))) from None
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        message = "this is an old or encrypted Excel file; save it as plain .xlsx or as CSV"
        raise InputError(message, Location(str(path)))
    text = _decode(data)
    if "\0" in text:
        raise InputError("this is neither text nor an .xlsx workbook", Location(str(path)))
    return [Reading(_uncommented(_split(text, x, path)), x) for x in _SEPARATORS]


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Names and numbers are ASCII, which all code pages share; only titles can be garbled.
        return data.decode("cp1252", errors="replace")


def _split(text: str, separator: str, path: Path) -> Iterator[Row]:
    lines = map(_line, io.StringIO(text.rstrip("\x1a"), newline=None))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield from _row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"not a table: {error}", Location(str(path), reader.line_num)) from None


def _uncommented(rows: Iterator[Row]) -> Iterator[Row]:
    """The last comment above the numbers is their header, as `numpy.savetxt` writes it.

    Its words need not be separated as the numbers are.
    """
    comments = []
    for row in rows:
        if row.cells[0].startswith(("#", "%")):
            comments.append(row)
            continue
        if comments and re.match(r"[-+.]?\d", row.cells[0]):
            words = re.findall(r"[^\s,;]+", " ".join(comments[-1].cells).lstrip("#%"))
            if len(words) == len(row.cells) and not any(
                word[0] in "-+.0123456789" for word in words
            ):
                comments[-1] = Row(comments[-1].line, words)
        comments.append(row)
        break
    yield from comments
    yield from rows


def _line(line: str) -> str:
    if line.startswith("```"):  # a code fence, copied with the table
        return ""
    return MISSING if line.strip() == '""' else line


def _sheets(data: bytes, path: Path) -> list[Reading]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state too small a size
                sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    except Exception as error:  # a damaged workbook raises errors of many kinds
        message = f"cannot read it as an .xlsx workbook ({error}); save it again, or as CSV"
        raise InputError(message, Location(str(path))) from None
    return [Reading(_sheet_rows(rows), sheet=title) for title, rows in sheets.items()]


def _sheet_rows(rows: list[tuple[object, ...]]) -> Iterator[Row]:
    for line, values in enumerate(rows, 1):
        yield from _row(line, ["" if value is None else str(value) for value in values])


def _row(line: int, cells: list[str]) -> Iterator[Row]:
    cells = [cell.strip() if cell.isascii() else _plain(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if cells:
        yield Row(line, cells)


def _plain(cell: str) -> str:
    """Without full-width forms, typographic minus signs and invisible marks."""
    kept = (
        unicodedata.normalize("NFKC", letter) if "\uff00" < letter < "\uff5f" else letter
        for letter in cell
        if unicodedata.category(letter) != "Cf"
    )
    return "".join(kept).replace("\u2212", "-").replace("\u2013", "-").strip()
