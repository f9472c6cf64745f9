"""A run as its result sees it: what was asked for, and the periods that are solved so far."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.errors import Failure
from sep.model.model import Array, Model
from sep.results.layout import FAILED, Layout, solver_attributes
from sep.settings import Method


@dataclass(frozen=True)
class RunDescription:
    """All that decides a run's numbers, which a store keeps so that it can be carried on."""

    layout: Layout
    model: Model
    methods: Sequence[Method]
    """By cell."""
    initial: str | list[float] | None
    shocks: Array | None
    """None if they are drawn."""


@dataclass(frozen=True)
class MissingPeriods:
    """Periods of one path that are still to be solved, counted from 0 after the burn-in."""

    replication: int
    start: int
    stop: int
    state: Array | None
    """The true state before `start`; None at the start of the path."""


class SolvedPeriods(ABC):
    """Solved periods and failures, which can be read back. Only true periods are entered."""

    temporary = False
    """Whether it goes away with this process."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.failures: dict[tuple[int, int], Failure] = {}
        """By cell and replication."""
        self.refusals: dict[int, str] = {}
        """Why a cell could not be set up."""
        self.fits: dict[int, dict[str, Any]] = {}
        """How well `--hybrid fitted` did, by cell."""
        self.measured_error = 0.0
        """The largest that the kernel's audits of itself have found."""

    @abstractmethod
    def read(self, column: int, cell: int, replications: range, periods: range) -> NDArray[Any]:
        """One column, a row a replication, blank where the period is not solved."""

    @abstractmethod
    def extent(self, cell: int, replication: int) -> int:
        """How many periods from the first can be read."""

    def note_fit(self, cell: int, fit: dict[str, Any] | None) -> None:
        if fit and "report" in fit:
            self.fits[cell] = {key: fit[key] for key in ("report", "errors") if key in fit}

    def attrs(self) -> dict[str, Any]:
        """Those of the layout, and those that the run itself gave."""
        labels, fits = self.layout.cell_labels(), {}
        for cell, fit in sorted(self.fits.items()):
            pairs = zip(self.layout.dimensions, labels[cell], strict=True)
            fits[", ".join(f"{name} {label}" for name, label in pairs)] = fit
        return self.layout.attrs | solver_attributes(self.measured_error, fits)

    def messages(self) -> NDArray[np.object_]:
        """Why each path failed, by cell and replication; empty where it did not."""
        messages = np.full((self.layout.cells, self.layout.replications), "", object)
        for cell, message in self.refusals.items():
            messages[cell] = message
        for path, failure in self.failures.items():
            messages[path] = failure.message
        return messages


class Sink(SolvedPeriods):
    """Where a run writes its periods."""

    @abstractmethod
    def write(self, cell: int, replication: int, start: int, rows: Array, hidden: Array) -> None:
        """Enter the next periods of a path: the columns and the hidden variables of each."""

    @abstractmethod
    def fail(self, cell: int, replication: int, failure: Failure) -> None:
        """Enter the end of a path."""

    def gaps(self, cell: int) -> list[MissingPeriods]:
        layout = self.layout
        return [
            MissingPeriods(number, 0, layout.periods, None) for number in range(layout.replications)
        ]

    def saved_fit(self, cell: int) -> dict[str, Any] | None:
        return None

    def begin(self, cell: int, unknowns: tuple[str, ...], fit: dict[str, Any] | None) -> None:
        """Note that a cell is set up."""
        self.refusals.pop(cell, None)
        self.note_fit(cell, fit)

    def refuse(self, cell: int, message: str) -> None:
        self.refusals[cell] = message

    def save(self, *, everything: bool) -> None:
        """Make what was entered last; unless `everything`, only as often as that is cheap."""


class Memory(Sink):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        paths = (layout.cells, layout.replications)
        self._values = np.empty((len(layout.columns), *paths, layout.periods))
        for values, column in zip(self._values, layout.columns, strict=True):
            values[...] = column.blank
        self._extents = np.zeros(paths, np.int64)

    def write(self, cell: int, replication: int, start: int, rows: Array, hidden: Array) -> None:
        self._values[:, cell, replication, start : start + len(rows)] = rows.T
        self._extents[cell, replication] = start + len(rows)

    def fail(self, cell: int, replication: int, failure: Failure) -> None:
        self.failures[cell, replication] = failure
        if failure.period >= 1:
            self._values[self.layout.status, cell, replication, failure.period - 1] = FAILED

    def read(self, column: int, cell: int, replications: range, periods: range) -> NDArray[Any]:
        rows = self._values[column, cell, replications.start : replications.stop]
        return rows[:, periods.start : periods.stop]

    def extent(self, cell: int, replication: int) -> int:
        return int(self._extents[cell, replication])

    def arrays(self) -> list[NDArray[Any]]:
        """Each column in the shape of the layout."""
        return [
            values.reshape(self.layout.shape).astype(column.blank.dtype, copy=False)
            for values, column in zip(self._values, self.layout.columns, strict=True)
        ]
