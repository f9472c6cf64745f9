"""One chunk of a store: a file in each array, and a receipt that is written after them.

Only the receipt says which periods count. Whatever a killed writer left beyond it is ignored, and
a chunk with a damaged file counts as not there.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sep.errors import Failure
from sep.results.store import files
from sep.results.store.manifest import RECORD, Manifest


class Place(NamedTuple):
    """Which chunk: the cell, and how many chunks along the replications and along the periods."""

    cell: int
    band: int
    span: int


@dataclass
class Receipt:
    """Its keys are rows of the chunk, each of which is a replication."""

    solved: list[int]
    """For each row, how many periods from the chunk's first."""
    failures: dict[int, Failure] = field(default_factory=dict)
    measured_error: float = 0.0


class Chunks:
    def __init__(self, root: Path, manifest: Manifest) -> None:
        self._root, self._manifest = root, manifest
        self._columns = manifest.layout.columns

    def places(self, cell: int) -> Iterator[Place]:
        """The chunks of a cell that have a receipt."""
        for path in self._receipt_path(Place(cell, 0, 0)).parent.glob("*.*.json"):
            band, span = path.name.split(".")[:2]
            if band.isdecimal() and span.isdecimal():
                yield Place(cell, int(band), int(span))

    def blank(self) -> list[NDArray[Any]]:
        return [np.full(self._manifest.chunk_shape, column.blank) for column in self._columns]

    def read(self, place: Place, column: int) -> NDArray[Any] | None:
        content = files.read_file(self._array_path(place, column))
        return files.decode(content, self._columns[column].blank.dtype, self._manifest.chunk_shape)

    def verified_receipt(self, place: Place) -> Receipt | None:
        """The receipt, if every array holds what it promises."""
        stored = files.read_json(self._receipt_path(place)) or {}
        try:
            failures = {int(row): Failure(**fields) for row, fields in stored["failures"].items()}
            receipt = Receipt(stored["solved"], failures, stored["measured_error"])
            rows = np.flatnonzero(receipt.solved)
            last = np.array(receipt.solved)[rows] - 1
            undefined = stored.get("undefined", {})
            for number, column in enumerate(self._columns):
                values, allowed = self.read(place, number), undefined.get(str(number), 0)
                if values is None or _blanks(values[rows, last], column.role) > allowed:
                    return None
        except (KeyError, TypeError, ValueError, IndexError):
            return None
        return receipt

    def states(self, place: Place) -> dict[int, list[float]]:
        """For each row, all the unknowns in its last solved period, hidden ones included."""
        stored = files.read_json(self._receipt_path(place)) or {}
        return {int(row): state for row, state in stored.get("states", {}).items()}

    def write(
        self,
        place: Place,
        arrays: list[NDArray[Any]],
        receipt: Receipt,
        states: dict[int, list[float]],
    ) -> None:
        status = self._manifest.layout.status
        # The status goes last for the sake of other programs, which know nothing of receipts.
        for column in sorted(range(len(arrays)), key=lambda column: column == status):
            files.replace_file(self._array_path(place, column), files.encode(arrays[column]))
        record = {**asdict(receipt), "states": states}
        rows = np.flatnonzero(receipt.solved)
        last = rows, np.array(receipt.solved)[rows] - 1
        for number in self._manifest.layout.positions("variable"):
            if count := _blanks(arrays[number][last], "variable"):
                record.setdefault("undefined", {})[int(number)] = count
        stored = files.json_bytes(record, indent=None)
        files.replace_file(self._receipt_path(place), stored)

    def disown(self, place: Place) -> None:
        self._receipt_path(place).unlink(missing_ok=True)

    def _array_path(self, place: Place, column: int) -> Path:
        cell = np.unravel_index(place.cell, self._manifest.layout.cell_shape)
        array = self._root / self._manifest.arrays[column]
        return files.chunk_path(array, (*map(int, cell), place.band, place.span))

    def _receipt_path(self, place: Place) -> Path:
        return cell_folder(self._root, place.cell) / f"{place.band}.{place.span}.json"


def cell_folder(root: Path, cell: int) -> Path:
    return root / RECORD / "cells" / str(cell)


def _blanks(values: NDArray[Any], role: str) -> int:
    """After a power cut, a receipt may be newer than the files that it speaks for."""
    return int((values < 0).sum() if role == "status" else np.isnan(values).sum())
