"""Find the table in a file: its header below any title, and its columns beside any dates."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from sep.errors import InputError, Location
from sep.inputs.table_cells import Reading, Row, readings
from sep.inputs.table_columns import NUMBER, Names, TextColumn, numbers
from sep.inputs.table_labels import is_label, series_among
from sep.model.model import Array
from sep.results.layout import MESSAGE, SCALE, STATUS

if TYPE_CHECKING:
    from pandas import PeriodIndex

_HEADER_WITHIN = 200
"""Rows in which the header is sought."""
_BESIDE = re.compile(f"{SCALE}$|{STATUS}$|{MESSAGE}$|implied_|binds_")


@dataclass(frozen=True)
class _Table:
    reading: Reading
    top: list[Row]
    """The first rows, already taken from the reading."""
    header: int
    merit: tuple[bool, int]
    """Whether a number stands below a known name, and how many names are known."""


@dataclass(frozen=True)
class Dated:
    """A table's series, with what it says of its rows."""

    series: dict[str, Array]
    dates: "PeriodIndex | None" = None
    labels: Sequence[TextColumn] = ()
    lines: Sequence[int] = ()
    """Of each row, if it is from a file."""


def read_table(
    path: Path,
    names: Names,
    *,
    state: bool = False,
    gaps: bool = False,
    optional: Container[str] = (),
) -> Dated:
    """The columns of a file, by the model's names.

    A `state` may also be written downwards, a name and a value to a row. `gaps` allows periods to
    be left out, and the series in `optional` may lack values, which are then NaN.
    """
    table = _best_table(path, names)
    file = f"{path}[{table.reading.sheet}]" if table.reading.sheet else str(path)
    rows = table.top[table.header :] + list(table.reading.rows)
    labels: list[TextColumn] = []
    dates = None
    if state and _runs_downwards(rows):
        _refuse_values_above(table.top[: table.header], names, file)
        columns = [TextColumn(row.cells[0], [_cell(row, 1)], file, [row.line]) for row in rows]
    else:
        _refuse_numbers_above(table.top[: table.header], names, file)
        from_one = not (state or gaps) and names.others is None
        columns, labels, dates = series_among(
            _columns(rows, file), names, from_one=from_one, gaps=gaps
        )
        if names.others is not None:
            _refuse_hidden_gaps(rows, table.reading, file, labelled=bool(labels))
    if state:
        columns = [c for c in columns if not is_beside(c.heading, names)]
    resolved = resolve([column.heading for column in columns], names, Location(file, rows[0].line))
    may_lack = [c.heading for c, name in zip(columns, resolved, strict=True) if name in optional]
    values = numbers(columns, table.reading.separator, may_lack)
    return Dated(dict(zip(resolved, values, strict=True)), dates, labels, columns[0].lines)


def _refuse_hidden_gaps(rows: list[Row], reading: Reading, file: str, *, labelled: bool) -> None:
    """Where values may be missing, an empty row or cell that is skipped would shift the others."""
    steps = [(b.line - a.line, a.line + 1) for a, b in pairwise(rows)]
    if not labelled and len({step for step, _ in steps}) > 1:
        message = (
            "this row is empty, and may be a period without data; delete it, write NaN in its "
            "cells, or add a column of dates"
        )
        raise InputError(message, Location(file, max(steps, key=lambda pair: pair[0])[1]))
    for row in rows if reading.separator == " " else ():
        if len(row.cells) < len(rows[0].cells):
            message = "a cell is missing, and spaces do not show which; write NaN in its place"
            raise InputError(message, Location(file, row.line))


def is_beside(heading: str, names: Names) -> bool:
    """Whether it is one of the columns of a saved result that a state does not need."""
    return bool(_BESIDE.match(heading)) and not names.matches(heading)


def resolve(headings: list[str], names: Names, location: Location | None = None) -> list[str]:
    """The names of the series, of which there must be one. A result calls `period` `period_`."""
    if not headings:
        raise InputError(f"the table names no {names.kind}. {names.advice()}", location)
    renamed = {f"{name}_": name for name in names.known if f"{name}_" not in names.known}
    return names.resolve([renamed.get(heading, heading) for heading in headings], location)


def _best_table(path: Path, names: Names) -> _Table:
    tops = [(reading, list(islice(reading.rows, _HEADER_WITHIN))) for reading in readings(path)]
    tables = [
        _Table(reading, top, index, merit)
        for reading, top in tops
        for index in range(len(top))
        if (merit := _merit(top, index, names))[1]
    ]
    if not tables:
        raise _no_header([top for _, top in tops], names, path)
    sheets = dict.fromkeys(t.reading.sheet for t in tables if t.merit[0] and t.reading.sheet)
    if len(sheets) > 1:
        message = f"the sheets {' and '.join(map(repr, sheets))} each hold {names.kind}s"
        raise InputError(f"{message}; save the one that you want alone", Location(str(path)))
    return max(tables, key=lambda table: table.merit)


def _merit(rows: list[Row], index: int, names: Names) -> tuple[bool, int]:
    row = rows[index]
    known = [i for i, cell in enumerate(row.cells) if names.matches(cell)]
    below = [_cell(below, i) for below in rows[index + 1 : index + 2] for i in known]
    beside = row.cells[1:] if known == [0] and len(row.cells) == 2 else []
    return any(NUMBER.fullmatch(cell) for cell in below + beside), len(known)


def _no_header(tops: list[list[Row]], names: Names, path: Path) -> InputError:
    if not any(tops):
        return InputError("the file is empty", Location(str(path)))
    words = [
        (cell, row.line)
        for top in tops
        for row in top[:10]
        for cell in row.cells
        if cell and not NUMBER.fullmatch(cell) and not is_label(cell)
    ]
    for word, line in sorted(words, key=lambda pair: len(pair[0])):
        if names.closest(word) and names.others is None:
            message = f"{word!r} is not a {names.kind} of the model. {names.advice(word)}"
            return InputError(message, Location(str(path), line))
    first = next(top[0] for top in tops if top)
    message = f"no header names a {names.kind}; the first row is {' '.join(first.cells)[:60]!r}"
    return InputError(f"{message}. {names.advice()}", Location(str(path), first.line))


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _runs_downwards(rows: list[Row]) -> bool:
    return all(len(row.cells) <= 2 for row in rows) and bool(NUMBER.fullmatch(_cell(rows[0], 1)))


def _refuse_values_above(title: list[Row], names: Names, file: str) -> None:
    """What was passed over as a title may be a misspelt name, or a name with a bad value."""
    for row in title:
        name, value = row.cells[0], _cell(row, 1)
        if names.matches(name):
            numbers([TextColumn(name, [value], file, [row.line])], None)
        elif row is title[-1] and NUMBER.fullmatch(value) and not is_label(name):
            names.resolve([name], Location(file, row.line))


def _refuse_numbers_above(title: list[Row], names: Names, file: str) -> None:
    data = [row for row in title if all(NUMBER.fullmatch(cell) for cell in row.cells if cell)]
    if len(data) > 1 or (data and any(names.matches(c) for row in title for c in row.cells)):
        message = "there are rows of numbers above the header; keep one table in the file"
        raise InputError(message, Location(file, data[0].line))


def _columns(rows: list[Row], file: str) -> list[TextColumn]:
    header, *body = rows
    if not body:
        raise InputError("there is a header, but no row of numbers", Location(file, header.line))
    for row in body:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"this row has {len(row.cells)} cells, but the header has {len(header.cells)}; "
                "name every column, and with decimal commas separate the cells by semicolons",
                Location(file, row.line),
            )
    lines = [row.line for row in body]
    columns = [
        TextColumn(heading, [_cell(row, i) for row in body], file, lines)
        for i, heading in enumerate(header.cells)
    ]
    return [column for column in columns if column.heading or any(column.texts)]
