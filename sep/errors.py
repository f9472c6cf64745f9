"""The one family of errors. Each says what happened, where, and what to try."""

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
