"""A small table of words and numbers as CSV."""

import csv
import io
import math
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sep.errors import InputError
from sep.run.table import new_file


def check_table(out: str | os.PathLike[str] | None) -> Path | None:
    """Refuse a table that could not be saved, before the work is done."""
    if out is None:
        return None
    if not isinstance(out, str | os.PathLike) or Path(out).suffix.lower() != ".csv":
        raise InputError(f"--out must end in .csv here, not {str(out)!r}")
    path = Path(out).expanduser()
    try:
        if path.exists():
            path.open("ab").close()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
    return path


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
