"""One chunk of a store: a file in each array, and a receipt that is written after them.

Only the receipt says which periods count, and its checksums cover those alone. So a writer that is
killed while it adds to a chunk spoils nothing. A chunk with a damaged file counts as not there.
"""

import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sep import atomic
from sep.errors import Failure
from sep.model.model import Array
from sep.results.layout import FAILED
from sep.results.run import Packet, Piece, Rows
from sep.results.store import files, pieces
from sep.results.store.manifest import RECORD, Manifest


class Place(NamedTuple):
    """Which chunk: the cell, and how many chunks along the replications and along the periods."""

    cell: int
    band: int
    span: int


class Damaged(Exception):
    """A file does not hold what its receipt says."""


@dataclass
class Receipt:
    """Its keys are rows of the chunk, each of which is a replication."""

    solved: NDArray[np.int64]
    """For each row, how many periods from the chunk's first."""
    failures: dict[int, Failure] = field(default_factory=dict)
    measured_error: float = 0.0
    checksums: list[int] = field(default_factory=list)
    """By column. The first release wrote none."""
    states: dict[int, Any] = field(default_factory=dict)
    """For each row, all the unknowns in its last solved period, hidden ones included."""

    def mask(self, length: int) -> NDArray[np.bool_]:
        return np.arange(length) < self.solved[:, None]


class Chunks:
    """Where a store's chunks lie. It can travel to a worker."""

    def __init__(self, root: Path, manifest: Manifest) -> None:
        self.root, self.layout = root.absolute(), manifest.layout
        self._cells = self.root / RECORD / "cells"
        self.height, self.length = manifest.chunk_shape
        self._arrays, self._format = manifest.arrays, manifest.format

    def folder(self, cell: int) -> Path:
        return self._cells / str(cell)

    def places(self, cell: int) -> Iterator[Place]:
        """The chunks of a cell that have a receipt."""
        for path in sorted(self.folder(cell).glob("*.*.json")):
            band, span = path.name.split(".")[:2]
            if band.isdecimal() and span.isdecimal():
                yield Place(cell, int(band), int(span))

    def covers(self, place: Place) -> tuple[range, range]:
        """Its replications and its periods, which may reach beyond the run's."""
        row, first = place.band * self.height, place.span * self.length
        return range(row, row + self.height), range(first, first + self.length)

    def spans(self, piece: Piece) -> range:
        """Those in which a piece has periods, or its failure."""
        last = piece.stop if piece.failure else piece.stop - 1
        return range(piece.start // self.length, last // self.length + 1)

    def touches(self, place: Place, piece: Piece) -> bool:
        return piece.replication // self.height == place.band and place.span in self.spans(piece)

    def add(self, receipt: Receipt, place: Place, piece: Piece) -> range:
        """Count the periods of `piece` that carry their row on, and return which those are."""
        row, first = piece.replication % self.height, place.span * self.length
        reached, stop = first + int(receipt.solved[row]), min(piece.stop, first + self.length)
        if piece.start > reached:
            return range(0)
        if piece.failure and piece.stop < first + self.length:
            receipt.failures[row] = piece.failure
        receipt.solved[row] = max(reached, stop) - first
        return range(reached, stop)

    def empty_receipt(self) -> Receipt:
        return Receipt(np.zeros(self.height, np.int64))

    def receipt(self, place: Place) -> Receipt | None:
        """None if it is missing or damaged. `Contents` checks the arrays against it."""
        content = files.read_file(self.receipt_path(place))
        stored = files.unsealed(content, or_plain=self._format == 1) or {}
        shape = [self.height, self.length]
        try:
            receipt = Receipt(
                np.array(stored["solved"], np.int64).reshape(self.height),
                {int(row): Failure(**fields) for row, fields in stored["failures"].items()},
                stored["measured_error"],
                stored.get("checksums", []),
                {int(row): state for row, state in stored["states"].items()},
            )
            if stored.get("shape", shape) == shape and (
                receipt.checksums or self._agrees(place, receipt)
            ):
                return receipt
        except (Damaged, AttributeError, LookupError, TypeError, ValueError):
            pass
        return None

    def _agrees(self, place: Place, receipt: Receipt) -> bool:
        """Without checksums: each row's last period must be there, and be the receipt's state."""
        rows, contents = np.flatnonzero(receipt.solved), Contents(self, place, receipt)
        columns = range(len(self.layout.columns))
        last = np.array([contents.column(i)[rows, receipt.solved[rows] - 1] for i in columns]).T
        declared = self.layout.positions("variable")
        states = [receipt.states[row][: len(declared)] for row in rows.tolist()]
        is_there = not np.isnan(last).any() and (last[:, self.layout.status] >= 0).all()
        return bool(is_there) and last[:, declared].tolist() == states

    def remove(self, place: Place) -> None:
        atomic.patiently(lambda: self.receipt_path(place).unlink(missing_ok=True))
        for column in range(len(self._arrays)):
            atomic.remove(self.array_path(place, column))

    def array_path(self, place: Place, column: int) -> Path:
        cell = np.unravel_index(place.cell, self.layout.cell_shape)
        key = files.chunk_key((*map(int, cell), place.band, place.span), self._format)
        return self.root / self._arrays[column] / key

    def receipt_path(self, place: Place) -> Path:
        return self.folder(place.cell) / f"{place.band}.{place.span}.json"


class Contents:
    """A chunk in memory: what its receipt vouches for, and the pieces that have been added."""

    def __init__(self, chunks: Chunks, place: Place, receipt: Receipt | None) -> None:
        self.chunks, self.place, self.stored = chunks, place, receipt
        old = receipt or chunks.empty_receipt()
        self.receipt = Receipt(
            old.solved.copy(), dict(old.failures), old.measured_error, [], dict(old.states)
        )
        self.added = 0
        """How many files of pieces."""
        self._arrays: dict[int, NDArray[Any]] = {}

    @classmethod
    def checked(cls, chunks: Chunks, place: Place) -> "Contents | None":
        """What the store has of a chunk, if all of that is sound."""
        receipt = chunks.receipt(place)
        contents = cls(chunks, place, receipt)
        try:
            return contents if receipt and contents.arrays() else None
        except Damaged:
            return None

    def column(self, number: int) -> NDArray[Any]:
        """Blank where it is not solved. It is read, and checked, when first asked for."""
        if number not in self._arrays:
            self._arrays[number] = self._read(number)
        return self._arrays[number]

    def arrays(self) -> list[NDArray[Any]]:
        return [self.column(number) for number in range(len(self.chunks.layout.columns))]

    def _read(self, number: int) -> NDArray[Any]:
        chunks, stored = self.chunks, self.stored
        blank, shape = chunks.layout.columns[number].blank, (chunks.height, chunks.length)
        if stored is None:
            return np.full(shape, blank)
        content = files.read_file(chunks.array_path(self.place, number))
        values = files.decode(content, blank.dtype, shape)
        if values is None or (
            stored.checksums and _checksum(values, stored) != stored.checksums[number]
        ):
            raise Damaged
        if _is_whole(values, stored):
            return values
        return np.where(stored.mask(shape[1]), values, blank)

    def add(self, name: str) -> None:
        """Whatever a file of pieces has for this chunk, as far as it is there and sound."""
        chunks, place, receipt = self.chunks, self.place, self.receipt
        path, first = chunks.folder(place.cell) / name, place.span * chunks.length
        packet = pieces.read(path, place.cell, lambda x: chunks.touches(place, x), whole=True)
        arrays = self.arrays()
        for piece, rows in zip(packet.pieces, packet.rows, strict=True):
            if new := chunks.add(receipt, place, piece):
                row = piece.replication % chunks.height
                values = rows.values[new.start - piece.start : new.stop - piece.start]
                for array, column in zip(arrays, values.T, strict=True):
                    array[row, new.start - first : new.stop - first] = column
                receipt.states.pop(row, None)
                if new.stop in rows.states:
                    receipt.states[row] = rows.states[new.stop].tolist()
        receipt.measured_error = max(receipt.measured_error, packet.measured_error)
        self.added += 1

    def write(self, staging: Path, *, durable: bool) -> None:
        """Each file comes by way of `staging`, so removing that folder stops the writer."""
        chunks, receipt, arrays = self.chunks, self.receipt, self.arrays()
        status = chunks.layout.status
        arrays[status] = arrays[status].copy()
        mark_failures(arrays[status], receipt, *(range(n) for n in arrays[status].shape))
        receipt.checksums = [_checksum(array, receipt) for array in arrays]
        # The status goes last for the sake of other programs, which know nothing of receipts.
        for column in sorted(range(len(arrays)), key=lambda column: column == status):
            path = chunks.array_path(self.place, column)
            files.replace_file(path, files.encode(arrays[column]), staging, durable=durable)
        record = {
            **vars(receipt),
            "solved": receipt.solved.tolist(),
            "failures": {row: asdict(failure) for row, failure in receipt.failures.items()},
            "shape": [chunks.height, chunks.length],
        }
        path = chunks.receipt_path(self.place)
        files.replace_file(path, files.sealed(record), staging, durable=durable)

    def packet(self) -> Packet:
        """All of it as pieces, which fit chunks of any shape."""
        receipt, arrays = self.receipt, self.arrays()
        replications, periods = self.chunks.covers(self.place)
        packet = Packet(self.place.cell, [], [], receipt.measured_error)
        for row in sorted({*np.flatnonzero(receipt.solved).tolist(), *receipt.failures}):
            count, failure = int(receipt.solved[row]), receipt.failures.get(row)
            stop = periods.start + count
            values: Array = np.column_stack([array[row, :count] for array in arrays])
            states = {stop: np.array(receipt.states[row])} if row in receipt.states else {}
            packet.pieces.append(Piece(replications[row], periods.start, stop, failure))
            packet.rows.append(Rows(values, states))
        return packet


def mark_failures(status: NDArray[Any], receipt: Receipt, rows: range, times: range) -> None:
    """In the part of a chunk's status that has these `rows` and `times`."""
    for row, failure in receipt.failures.items():
        if failure.period >= 1 and row in rows and (time := int(receipt.solved[row])) in times:
            status[row - rows.start, time - times.start] = FAILED


def _is_whole(values: NDArray[Any], receipt: Receipt) -> bool:
    return bool(receipt.solved.min() == values.shape[1])


def _checksum(values: NDArray[Any], receipt: Receipt) -> int:
    counted = values if _is_whole(values, receipt) else values[receipt.mask(values.shape[1])]
    return zlib.crc32(np.ascontiguousarray(counted, counted.dtype.newbyteorder("<")).data)
