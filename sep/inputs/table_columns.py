"""What a table's columns mean: their names and their numbers."""

import difflib
import math
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sep.errors import InputError, Location
from sep.inputs.table_cells import MISSING
from sep.model.model import Array

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NO_VALUE = {"", MISSING, "nan", "na", "null", "n/a", "#n/a", "#na", "none", ".", ".."}


@dataclass(frozen=True)
class TextColumn:
    heading: str
    texts: list[str]
    file: str
    """Empty for a table that is not from a file, whose lines are its rows."""
    lines: list[int]

    def place(self, row: int) -> Location:
        line = self.lines[row]
        return Location(self.file, line) if self.file else Location(f"row {line} of the table")


@dataclass(frozen=True)
class Names:
    """The names that a table's columns may have."""

    known: Sequence[str]
    kind: str
    """What they are, such as "shock"."""
    extras: int = 0
    """So many of the last are of another kind, and are not listed in advice."""
    others: Container[str] | None = None
    """If given, a table may have any other column. One of these never stands for a known name."""

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in self.known:
            spellings.setdefault(name.casefold(), []).append(name)
        return spellings

    def matches(self, text: str) -> list[str]:
        """The names that `text` may stand for."""
        names = self._spellings.get(text.strip().casefold(), [])
        if text.strip() in (self.others or ()):
            return []
        return [text.strip()] if text.strip() in names else names

    def closest(self, text: str) -> str | None:
        near = difflib.get_close_matches(text.casefold(), self._spellings, n=1)
        return self._spellings[near[0]][0] if near else None

    def advice(self, *texts: str) -> str:
        """A suggestion for the first of `texts` that has one, else the list of names."""
        for text in texts:
            if near := self.closest(text):
                return f"Did you mean {near!r}?"
        own = self.known[: len(self.known) - self.extras]
        more = ", ..." if len(own) > 30 else "."
        which = "model's" if self.others is None else "observed"
        return f"The {which} {self.kind}s are: {', '.join(own[:30]) or 'none'}{more}"

    def resolve(self, texts: Sequence[str], location: Location | None = None) -> list[str]:
        """The model's own spelling of each name, or an error."""
        found: dict[str, str] = {}
        for text in texts:
            names = self.matches(text)
            if not names:
                message = f"{text!r} is not a {self.kind} of the model. {self.advice(text)}"
                raise InputError(message, location)
            if len(names) > 1:
                either = " or ".join(names)
                message = f"{text!r} could be {either}, which differ only in case; use the exact"
                raise InputError(f"{message} name", location)
            if names[0] in found:
                message = f"{names[0]} is given twice, as {found[names[0]]!r} and as {text!r}"
                raise InputError(message, location)
            found[names[0]] = text
        return list(found)


def numbers(
    columns: Sequence[TextColumn], separator: str | None, optional: Container[str] = ()
) -> list[Array]:
    """The values in each column; an error for any cell that is not plainly a number.

    Under the headings in `optional`, a cell without a value is NaN.
    """
    values = [np.array([to_number(text) for text in column.texts]) for column in columns]
    for column, found in zip(columns, values, strict=True):
        for row in np.flatnonzero(~np.isfinite(found)).tolist():
            if column.heading not in optional or column.texts[row].casefold() not in _NO_VALUE:
                raise _not_a_number(column, row)
    _check_decimal_mark(columns, separator)
    return values


def to_number(text: str) -> float:
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan


def _not_a_number(column: TextColumn, row: int) -> InputError:
    text = column.texts[row]
    if text in ("", MISSING):
        problem = "is empty; write its value, also if that is 0"
    else:
        problem = f"holds {text[:60]!r}, which is not a plain, finite number such as -0.01"
    return InputError(f"the cell of {column.heading} {problem}", column.place(row))


def _check_decimal_mark(columns: Sequence[TextColumn], separator: str | None) -> None:
    def holding(mark: str) -> Iterator[tuple[str, Location]]:
        for column in columns:
            yield from (
                (t, column.place(i))
                for i, t in enumerate(column.texts)
                if mark in t and t not in _NO_VALUE
            )

    comma, place = next(holding(","), ("", None))
    if not comma:
        return
    for point, other in holding("."):
        raise InputError(
            f"{comma!r} has a comma, but {point!r} (line {other.line}) has a point; "
            "use one decimal mark, and no thousands separator",
            place,
        )
    if separator != ";" and all(_MAYBE_THOUSANDS.fullmatch(text) for text, _ in holding(",")):
        message = f"the comma in {comma!r} may mark decimals or thousands; use a decimal point"
        raise InputError(message, place)
