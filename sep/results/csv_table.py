"""A result as CSV: a row for each solved period, path after path."""

import csv
import io
import itertools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from sep.results.destination import make_room, write_file
from sep.results.layout import DATE, DATES, MEMORY, PERIOD, REPLICATION, SCALE, STATUS
from sep.results.run import SolvedPeriods

ROWS_AT_ONCE = 2**14
_ROWS_PRINTED_AT_ONCE = 2**11


@dataclass(frozen=True)
class TableSource:
    """Where a table's numbers come from."""

    read: Callable[[str, int, range, range], NDArray[Any]]
    """From a column's key, a cell, replications and periods: a row a replication."""
    keys: list[str]
    dimensions: dict[str, list[Any]]
    replications: Sequence[int] | None
    """Their labels; None for a table without that column."""
    periods: Sequence[int]
    dates: Sequence[str] = ()
    """Of the periods, if they have any."""


def table_keys(state: Sequence[str], attrs: dict[Any, Any]) -> list[str]:
    """The state, the shocks that a scenario solved for, and the scale if it can vary."""
    keys = [*state, *attrs.get("implied", "").split()]
    return [*keys, SCALE] if attrs.get("on_failure") == "shrink" else keys


def new_file(path: Path, overwrite: bool) -> BinaryIO:
    """Not buffered, so that a full disk shows at a write, and not again on closing."""
    make_room(path, overwrite)
    return open(path, "wb", buffering=0)


class CsvWriter:
    def __init__(self, file: BinaryIO, source: TableSource) -> None:
        self._file, self._source = file, source
        self.cells = list(itertools.product(*source.dimensions.values()))
        self.replications = 1 if source.replications is None else len(source.replications)
        counts = [PERIOD] if source.replications is None else [PERIOD, REPLICATION]
        self._append(
            [_fields([*counts, *[DATE] * bool(source.dates), *source.dimensions, *source.keys])]
        )

    def write(self, cell: int, replications: range, periods: range) -> None:
        """The periods among these that are solved."""
        together = max(1, ROWS_AT_ONCE // max(1, len(periods)))
        for first in range(0, len(replications), together):
            for start in range(0, len(periods), ROWS_AT_ONCE):
                some = replications[first : first + together]
                self._write_block(cell, some, periods[start : start + ROWS_AT_ONCE])

    def _write_block(self, cell: int, replications: range, periods: range) -> None:
        source = self._source
        solved = source.read(STATUS, cell, replications, periods) >= 0
        rows, times = np.nonzero(solved)
        if not len(rows):
            return
        values = [source.read(key, cell, replications, periods)[solved] for key in source.keys]
        counts = [np.array(source.periods[periods.start : periods.stop])[times]]
        if source.replications is not None:
            counts.append(
                np.array(source.replications[replications.start : replications.stop])[rows]
            )
        labels = b"," + _fields(self.cells[cell]) + b"," if source.dimensions else b","
        for start in range(0, len(rows), _ROWS_PRINTED_AT_ONCE):
            some = slice(start, start + _ROWS_PRINTED_AT_ONCE)
            heads = _printed(counts, some)
            if source.dates:
                dates = (source.dates[periods.start + time].encode() for time in times[some])
                heads = list(map(b",".join, zip(heads, dates, strict=True)))
            self._append(map(labels.join, zip(heads, _printed(values, some), strict=True)))

    def _append(self, lines: Iterable[bytes]) -> None:
        """All of the lines or none, since a number that is cut short still reads as a number."""
        text = memoryview(b"\n".join(lines) + b"\n")
        written = 0
        try:
            while written < len(text):
                written += self._file.write(text[written:])
        except OSError:
            if written and self._file.seekable():
                self._file.truncate(self._file.seek(-written, os.SEEK_CUR))
            raise


def _printed(columns: list[NDArray[Any]], rows: slice) -> list[bytes]:
    """Each row's numbers, in the fewest digits that give them back exactly."""
    matrix = np.stack([column[rows] for column in columns], axis=1)
    text = orjson.dumps(matrix, option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b"null", b"NaN").split(b"],[")


def _fields(values: Sequence[Any]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(values)
    return line.getvalue().encode()


class CsvFollower:
    """Keeps a table up with a run. Paths that finish before their turn wait in `solved`."""

    def __init__(self, file: BinaryIO, solved: SolvedPeriods) -> None:
        layout = solved.layout
        numbers = {column.key: number for number, column in enumerate(layout.columns)}
        state = [layout.columns[number].key for number in layout.positions("variable", MEMORY)]
        source = TableSource(
            read=lambda key, *where: solved.read(numbers[key], *where),
            keys=table_keys(state, layout.attrs),
            dimensions=layout.dimensions,
            replications=range(1, layout.replications + 1) if layout.replications > 1 else None,
            periods=range(1, layout.periods + 1),
            dates=layout.attrs.get(DATES, "").split() if DATE not in numbers else (),
        )
        self._table, self._solved = CsvWriter(file, source), solved
        self._cell = self._replication = self._period = 0

    def catch_up(self, *, last: bool) -> None:
        """Write what is next in order; the `last` time, also pass over what is unfinished."""
        layout = self._solved.layout
        while self._cell < layout.cells:
            first = stop = self._replication
            while stop < layout.replications and (last or self._has_ended(stop)):
                stop += 1
            if stop > first:
                self._write_on_to(layout.periods)
                self._table.write(self._cell, range(first + 1, stop), range(layout.periods))
                self._replication, self._period = stop, 0
            if stop < layout.replications:
                return self._write_on_to(self._solved.extent(self._cell, stop))
            self._cell, self._replication = self._cell + 1, 0

    def _write_on_to(self, period: int) -> None:
        path = range(self._replication, self._replication + 1)
        self._table.write(self._cell, path, range(self._period, period))
        self._period = period

    def _has_ended(self, replication: int) -> bool:
        solved, path = self._solved, (self._cell, replication)
        failed = path in solved.failures or self._cell in solved.refusals
        return failed or solved.extent(*path) == solved.layout.periods


def write_table(
    path: Path, overwrite: bool, headings: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """A small table of words and numbers."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in [headings, *rows])
    write_file(path, text.getvalue().encode(), overwrite)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run it as a formula
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
