"""A run as its result sees it: what was asked for, and the periods that are solved so far."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Piece(NamedTuple):
    """Consecutive periods of one path, counted from 0 after the burn-in."""

    replication: int
    start: int
    stop: int
    failure: Failure | None = None
    """Why the path ends at `stop`."""


class Rows(NamedTuple):
    """The numbers of a piece."""

    values: Array
    """(periods, columns)"""
    states: dict[int, Array]
    """All the unknowns, by the periods that are then solved: where the piece and each chunk end."""


@dataclass(frozen=True)
class Packet:
    """The pieces that one task solved. Their rows come with it, or are in a `file`."""

    cell: int
    pieces: list[Piece]
    rows: list[Rows]
    measured_error: float = 0.0
    file: str = ""


@dataclass(frozen=True)
class Intake:
    """What a worker has to know of where a cell's periods go."""

    cell: int
    columns: int
    chunk_periods: int

    def take(self, packet: Packet) -> Packet:
        """What the worker sends back of its packet."""
        return packet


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
        self.sums: dict[int, Any] = {}
        """For the summary, by cell, if a run has gathered them from all of the cell's periods."""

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

    is_store = False

    @abstractmethod
    def enter(self, packet: Packet) -> None:
        """Enter true periods. The pieces of a path come in order."""

    def enter_whole(self, values: Array) -> None:
        """The one path of a run that is solved at once."""
        self.enter(Packet(0, [Piece(0, 0, len(values))], [Rows(values, {})]))

    def intake(self, cell: int) -> Intake:
        return Intake(cell, len(self.layout.columns), self.layout.periods)

    def keep(self, packet: Packet) -> Packet:
        """Hold periods that may yet prove false, until they are entered or discarded."""
        return packet

    def discard(self, packet: Packet) -> None:
        """Let go of what was kept."""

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

    def tidy(self) -> None:
        """Nothing more will be entered."""


class Memory(Sink):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        paths = (layout.cells, layout.replications)
        self._values = np.empty((len(layout.columns), *paths, layout.periods))
        for values, column in zip(self._values, layout.columns, strict=True):
            values[...] = column.blank
        self._extents = np.zeros(paths, np.int64)

    def enter(self, packet: Packet) -> None:
        for (number, start, stop, failure), rows in zip(packet.pieces, packet.rows, strict=True):
            self._values[:, packet.cell, number, start:stop] = rows.values.T
            self._extents[packet.cell, number] = stop
            if failure:
                self.failures[packet.cell, number] = failure
                if failure.period >= 1:
                    self._values[self.layout.status, packet.cell, number, stop] = FAILED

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
