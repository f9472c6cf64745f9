"""The one family of errors, and their wording: what happened, where, and what to try."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Location:
    """A place in one of the user's files; lines and columns count from 1."""

    file: str
    line: int | None = None
    column: int | None = None

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)


class SepError(Exception):
    """Base of every error that sep raises on purpose."""

    def __init__(self, message: str, location: Location | None = None) -> None:
        super().__init__(f"{location}: {message}" if location else message)
        self.location = location


class ModelError(SepError):
    """The model cannot be read, or has no usable steady state or dynamics."""


class InputError(SepError):
    """A setting, a table or a store cannot be used."""


@dataclass(frozen=True)
class Failure:
    """Why a period has no solution."""

    period: int
    equation: str
    residual: float
    fold: bool
    share: float | None
    """The share of the period's shock that could be absorbed; None if not even a zero shock."""
    message: str


class SolveError(SepError):
    """A period has no solution. `result` holds what was solved before it."""

    def __init__(self, message: str, failure: Failure | None = None, result: Any = None) -> None:
        super().__init__(message)
        self.failure = failure
        self.result = result


class SepWarning(UserWarning):
    """Something that the user should know, although the work goes on."""


def suggestion(word: str, known: Iterable[str], *, cutoff: float = 0.6) -> str:
    """The end of a message about an unknown word: the nearest known one, if any is near."""
    by_lower = {name.lower(): name for name in known if name != word}
    near = difflib.get_close_matches(word.lower()[:100], by_lower, 1, cutoff)
    return f"; did you mean '{by_lower[near[0]]}'?" if near else ""


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def lines(places: list[Location], main: str, most: int = 8) -> str:
    """Such as "lines 3, 8-11 and 2 more"; other files than the main one are named."""
    runs: list[list[Location]] = []
    for place in places:
        last = runs[-1][-1] if runs else None
        if last and last.file == place.file and 0 <= (place.line or 0) - (last.line or 0) <= 1:
            runs[-1].append(place)
        else:
            runs.append([place])
    words = [
        f"{run[0].line}"
        + (f"-{run[-1].line}" if run[-1].line != run[0].line else "")
        + (f" of {run[0].file}" if run[0].file != main else "")
        for run in runs
    ]
    words = list(dict.fromkeys(words))
    return f"line{'s' if len(words) > 1 or '-' in words[0] else ''} {listed(words, most)}"
