"""What the scheduler asks of the place where results go."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.errors import Failure
from sep.model.model import Array
from sep.results.shape import Layout


@dataclass(frozen=True)
class Gap:
    """Periods of one path that are still to be solved, counted from 0 after the burn-in."""

    replication: int
    start: int
    stop: int
    state: Array | None
    """The true state before `start`; None at the start of the path."""


class Ledger(ABC):
    """Solved periods and failures, which can be read back. Only true periods are entered."""

    temporary = False
    """Whether it goes away with this process."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.failures: dict[tuple[int, int], Failure] = {}
        """By cell and replication."""
        self.refusals: dict[int, str] = {}
        """Why a cell could not be set up."""
        self.fit_reports: dict[int, str] = {}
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
            self.fit_reports[cell] = fit["report"]

    def attrs(self) -> dict[str, Any]:
        """Those of the layout, and those that the run itself gave."""
        attrs = self.layout.attrs | {"measured_error": self.measured_error}
        labels, lines = self.layout.cell_labels(), []
        for cell, report in sorted(self.fit_reports.items()):
            pairs = zip(self.layout.dimensions, labels[cell], strict=True)
            where = ", ".join(f"{name} {label}" for name, label in pairs)
            lines.append(f"{where}: {report}" if where else report)
        return attrs | {"fit": "\n".join(lines)} if lines else attrs

    def messages(self) -> NDArray[np.object_]:
        """Why each path failed, by cell and replication; empty where it did not."""
        messages = np.full((self.layout.cells, self.layout.replications), "", object)
        for cell, message in self.refusals.items():
            messages[cell] = message
        for path, failure in self.failures.items():
            messages[path] = failure.message
        return messages


class Sink(Ledger):
    """A ledger that a run writes to."""

    @abstractmethod
    def write(self, cell: int, replication: int, start: int, rows: Array, hidden: Array) -> None:
        """Enter the next periods of a path: the columns and the hidden variables of each."""

    @abstractmethod
    def fail(self, cell: int, replication: int, failure: Failure) -> None:
        """Enter the end of a path."""

    def gaps(self, cell: int) -> list[Gap]:
        layout = self.layout
        return [Gap(number, 0, layout.periods, None) for number in range(layout.replications)]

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
