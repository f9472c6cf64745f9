"""A small table of words and numbers as CSV."""

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sep.errors import InputError
from sep.results.csv_table import new_file
from sep.scenario.output import choose_destination


def check_table(out: str | os.PathLike[str] | None, inputs: Iterable[Any]) -> Path | None:
    """Refuse before the work a table that could not be saved, or that would replace an input."""
    is_table = isinstance(out, str | os.PathLike) and Path(out).suffix.lower() == ".csv"
    if out is not None and not is_table:
        raise InputError(f"--out must end in .csv here, not {str(out)!r}")
    return choose_destination(out, False, inputs)


def write_table(
    path: Path, overwrite: bool, headings: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in [headings, *rows])
    try:
        with new_file(path, overwrite) as file, io.BufferedWriter(file) as whole:  # type: ignore[type-var]
            whole.write(text.getvalue().encode())
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run it as a formula
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
