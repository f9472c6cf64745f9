"""Writing to a store. The process that hands out the tasks is the one writer of its cells."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sep.errors import Failure, InputError
from sep.model.model import Array
from sep.results.run import MissingPeriods, Sink
from sep.results.store import files
from sep.results.store.chunks import Place, Receipt, cell_folder
from sep.results.store.manifest import Manifest
from sep.results.store.reader import Reader

# A chunk that is not full yet is saved this often, so that saving it stays a small part of a run.
SAVE_SECONDS = 1.0
_LONGEST_SAVE_SECONDS = 60.0
_SAVING_SHARE = 0.015
_MOST_UNSAVED_VALUES = 2**25


@dataclass(frozen=True)
class _Entry:
    row: int
    start: int
    values: Array
    state: list[float]
    """After the last of these periods."""


@dataclass
class _Unsaved:
    """What a chunk has gained since it was last written."""

    entries: list[_Entry] = field(default_factory=list)
    failures: dict[int, Failure] = field(default_factory=dict)
    periods: int = 0


class Writer(Reader, Sink):
    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(root, manifest)
        self._unsaved: dict[Place, _Unsaved] = {}
        self._next_save = time.monotonic() + SAVE_SECONDS

    def gaps(self, cell: int) -> list[MissingPeriods]:
        height, length = self.manifest.chunk_shape
        gaps, states = [], {}
        for gap in self.unsolved(cell):
            if gap.start > 0:
                place = Place(cell, gap.replication // height, (gap.start - 1) // length)
                if place not in states:
                    states = {place: self.chunks.states(place)}
                gap = replace(gap, state=np.array(states[place][gap.replication % height]))
            gaps.append(gap)
        return gaps

    def saved_fit(self, cell: int) -> dict[str, Any] | None:
        return self.cell_record(cell).get("fit")

    def begin(self, cell: int, unknowns: tuple[str, ...], fit: dict[str, Any] | None) -> None:
        super().begin(cell, unknowns, fit)
        if self.cell_record(cell).get("unknowns", list(unknowns)) != list(unknowns):
            raise InputError(
                f"{self.root} cannot be carried on by this version of sep, whose hidden variables "
                f"differ; use version {self.layout.attrs['sep_version']}, or --overwrite"
            )
        self._record(cell, {"unknowns": unknowns, "fit": fit})

    def refuse(self, cell: int, message: str) -> None:
        super().refuse(cell, message)
        self._record(cell, {**self.cell_record(cell), "refusal": message})

    def write(self, cell: int, replication: int, start: int, rows: Array, hidden: Array) -> None:
        height, length = self.manifest.chunk_shape
        band, row = divmod(replication, height)
        declared = self.layout.positions("variable")
        done = 0
        while done < len(rows):
            span, offset = divmod(start + done, length)
            values = rows[done : done + length - offset]
            done += len(values)
            unsaved = self._unsaved.setdefault(Place(cell, band, span), _Unsaved())
            state = [*values[-1, declared].tolist(), *hidden[done - 1].tolist()]
            unsaved.entries.append(_Entry(row, offset, values, state))
            unsaved.periods += len(values)

    def fail(self, cell: int, replication: int, failure: Failure) -> None:
        height, length = self.manifest.chunk_shape
        place = Place(cell, replication // height, max(0, failure.period - 1) // length)
        self._unsaved.setdefault(place, _Unsaved()).failures[replication % height] = failure

    def save(self, *, everything: bool) -> None:
        for place in [place for place in self._unsaved if self._is_full(place)]:
            self._save(place)
        began = time.monotonic()
        held = sum(unsaved.periods for unsaved in self._unsaved.values()) * len(self.layout.columns)
        if everything or began >= self._next_save or held > _MOST_UNSAVED_VALUES:
            for place in list(self._unsaved):
                self._save(place)
            wait = max(SAVE_SECONDS, (time.monotonic() - began) / _SAVING_SHARE)
            self._next_save = time.monotonic() + min(wait, _LONGEST_SAVE_SECONDS)

    def _is_full(self, place: Place) -> bool:
        height, length = self.manifest.chunk_shape
        rows = min(height, self.layout.replications - place.band * height)
        periods = min(length, self.layout.periods - place.span * length)
        saved = sum(self.receipts[place].solved) if place in self.receipts else 0
        return saved + self._unsaved[place].periods >= rows * periods

    def _save(self, place: Place) -> None:
        unsaved, old = self._unsaved[place], self.receipts.get(place)
        if old is None:
            self.chunks.disown(place)  # A damaged chunk's receipt must not vouch for a new mixture.
            old = Receipt([0] * self.manifest.chunk_replications)
            arrays, states = self.chunks.blank(), {}
        else:
            arrays = [self.counted(place, column) for column in range(len(self.layout.columns))]
            states = self.chunks.states(place)
        receipt = Receipt(old.solved.copy(), old.failures | unsaved.failures, self.measured_error)
        for entry in unsaved.entries:
            stop = receipt.solved[entry.row] = entry.start + len(entry.values)
            states[entry.row] = entry.state
            for array, values in zip(arrays, entry.values.T, strict=True):
                array[entry.row, entry.start : stop] = values
        self.mark_failures(arrays[self.layout.status], receipt)
        self.chunks.write(place, arrays, receipt, states)
        self._accept(place, receipt)
        del self._unsaved[place]

    def _record(self, cell: int, record: dict[str, Any]) -> None:
        path = cell_folder(self.root, cell) / "cell.json"
        files.ensure_file(path, files.json_bytes(record, indent=None), durable=True)
