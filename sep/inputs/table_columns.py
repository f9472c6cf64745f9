"""What a table's columns mean: their names, their numbers, and the dates beside them."""

import difflib
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sep.errors import InputError, Location, SepWarning
from sep.inputs.table_cells import MISSING
from sep.model.model import Array

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_A_YEAR = 1000
_COUNTERS = {"period", "periods", "t"}
_LABELS = _COUNTERS | {"", "unnamed: 0", "index", "obs", "time", "date", "year", "quarter", "month"}


@dataclass(frozen=True)
class TextColumn:
    heading: str
    texts: list[str]
    file: str
    lines: list[int]

    def place(self, row: int) -> Location:
        return Location(self.file, self.lines[row])


@dataclass(frozen=True)
class Names:
    """The names that a table's columns may have."""

    known: Sequence[str]
    kind: str
    """What they are, such as "shock"."""

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in self.known:
            spellings.setdefault(name.casefold(), []).append(name)
        return spellings

    def matches(self, text: str) -> list[str]:
        """The names that `text` may stand for."""
        names = self._spellings.get(text.strip().casefold(), [])
        return [text.strip()] if text.strip() in names else names

    def closest(self, text: str) -> str | None:
        near = difflib.get_close_matches(text.casefold(), self._spellings, n=1)
        return self._spellings[near[0]][0] if near else None

    def advice(self, *texts: str) -> str:
        """A suggestion for the first of `texts` that has one, else the list of names."""
        for text in texts:
            if near := self.closest(text):
                return f"Did you mean {near!r}?"
        more = ", ..." if len(self.known) > 30 else "."
        return f"The model's {self.kind}s are: {', '.join(self.known[:30]) or 'none'}{more}"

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


def is_label(heading: str) -> bool:
    """Whether a column of this name counts or dates the rows."""
    return heading.strip().casefold() in _LABELS


def looks_like_dates(texts: Sequence[str]) -> bool:
    """Whether a column holds dates, or counts up by one, and so cannot be a misspelt series."""
    if all(re.search(r"\d", text) and not NUMBER.fullmatch(text) for text in texts):
        return True
    if len(texts) < 3 or not all(text.isdecimal() for text in texts):
        return False
    return all(float(b) - float(a) == 1 for a, b in pairwise(texts))


def check_sequence(column: TextColumn) -> None:
    """Rows are taken as consecutive periods, so refuse labels that say otherwise."""
    texts = column.texts
    if _date_parts(texts[0]) and texts[-1] and not _date_parts(texts[-1]):
        message = f"the last row, {texts[-1]!r}, is not a period; delete it"
        raise InputError(message, column.place(-1))
    if column.heading.casefold() in _COUNTERS and re.fullmatch(r"-?\d{1,3}([.,]0*)?", texts[0]):
        counts = [_to_number(text) for text in texts]
        wrong = [i for i, (a, b) in enumerate(pairwise(counts), 1) if b - a != 1]
        if not wrong and counts[0] > 1:
            message = f"the first row is taken as period 1, although it is labelled {texts[0]}"
            warnings.warn(f"{column.place(0)}: {message}", SepWarning, stacklevel=2)
    else:
        dates = [_date_parts(text) for text in texts]
        wrong = [i for i, pair in enumerate(pairwise(dates), 1) if _surely_earlier(*pair)]
    if wrong:
        raise InputError(
            f"{texts[wrong[0]]!r} follows {texts[wrong[0] - 1]!r}, but the rows must be "
            "consecutive periods, the earliest first; sort them, and leave none out",
            column.place(wrong[0]),
        )


def _date_parts(text: str) -> list[float]:
    if NUMBER.fullmatch(text):  # 2008.5 follows 2008.25, but 2008.10 may be October
        return [math.floor(min(abs(_to_number(text)), 1e15))]
    return [float(part) for part in re.findall(r"\d+", text)]


def _surely_earlier(first: list[float], second: list[float]) -> bool:
    """Whether the second date is before the first, whichever of day and month leads."""
    if not first or len(first) != len(second):
        return False
    if min(first[0], second[0]) >= _A_YEAR:
        return second < first
    if min(first[-1], second[-1]) >= _A_YEAR:
        return second[::-1] < first[::-1] and [second[-1], *second] < [first[-1], *first]
    return False


def numbers(columns: Sequence[TextColumn], separator: str | None) -> list[Array]:
    """The values in each column; an error for any cell that is not plainly a number."""
    values = [np.array([_to_number(text) for text in column.texts]) for column in columns]
    for column, found in zip(columns, values, strict=True):
        if not np.isfinite(found).all():
            raise _not_a_number(column, int(np.argmin(np.isfinite(found))))
    _check_decimal_mark(columns, separator)
    return values


def _to_number(text: str) -> float:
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
            yield from ((t, column.place(i)) for i, t in enumerate(column.texts) if mark in t)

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
