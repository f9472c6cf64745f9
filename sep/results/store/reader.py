"""Reading a store, which may be incomplete, damaged, or still being written."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sep.errors import InputError, SepWarning
from sep.results.layout import FAILED, FailedPath
from sep.results.run import MissingPeriods, SolvedPeriods
from sep.results.store import files
from sep.results.store.chunks import Chunks, Place, Receipt, cell_folder
from sep.results.store.manifest import Manifest, read_manifest

if TYPE_CHECKING:
    from xarray import Dataset

_GAPS_NAMED = 3


def open_run(path: str | os.PathLike[str]) -> "Dataset":
    """A stored run, as a Dataset that reads from the store only what is asked of it.

    Periods that are not solved yet, or whose files are damaged, are NaN, and a warning says which.
    """
    from sep.results.dataset import run_dataset

    root = Path(path).expanduser()
    if root.suffix.lower() == ".csv":
        raise InputError(f"{root} is a table, not a stored run; simulate with --out NAME.zarr")
    store = Reader(root, read_manifest(root))
    store.survey(range(store.layout.cells))
    if missing := store.describe_missing():
        warnings.warn(f"{root} is incomplete: {missing}", SepWarning, stacklevel=2)
    return run_dataset(store)


class Reader(SolvedPeriods):
    """The store as it was when surveyed."""

    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(manifest.layout)
        self.root, self.manifest = root, manifest
        self.chunks = Chunks(root.absolute(), manifest)
        self.receipts: dict[Place, Receipt] = {}
        self.damaged: list[Place] = []

    def survey(self, cells: Iterable[int]) -> None:
        """Find out what these cells hold, checking every file."""
        for cell in cells:
            record = self.cell_record(cell)
            self.note_fit(cell, record.get("fit"))
            if "refusal" in record:
                self.refusals[cell] = record["refusal"]
            for place in self.chunks.places(cell):
                if receipt := self.chunks.verified_receipt(place):
                    self._accept(place, receipt)
                else:
                    self.damaged.append(place)

    def cell_record(self, cell: int) -> dict[str, Any]:
        return files.read_json(cell_folder(self.root, cell) / "cell.json") or {}

    def read(self, column: int, cell: int, replications: range, periods: range) -> NDArray[Any]:
        found = np.full((len(replications), len(periods)), self.layout.columns[column].blank)
        height, length = self.manifest.chunk_shape
        for band, rows, into_rows in _overlaps(replications, height):
            for span, times, into_times in _overlaps(periods, length):
                if (place := Place(cell, band, span)) in self.receipts:
                    found[into_rows, into_times] = self.counted(place, column)[rows, times]
        return found

    def counted(self, place: Place, column: int) -> NDArray[Any]:
        """An array of a chunk, blank beyond what its receipt vouches for."""
        values, receipt = self.chunks.read(place, column), self.receipts[place]
        if values is None:
            raise InputError(f"{self.root} has been changed or removed since it was opened")
        length = self.manifest.chunk_periods
        solved = np.arange(length) < np.array(receipt.solved)[:, None]
        values = np.where(solved, values, self.layout.columns[column].blank)
        if column == self.layout.status:
            self.mark_failures(values, receipt)
        return values

    def mark_failures(self, status: NDArray[Any], receipt: Receipt) -> None:
        for row, failure in receipt.failures.items():
            if failure.period >= 1:
                status[row, (failure.period - 1) % self.manifest.chunk_periods] = FAILED

    def extent(self, cell: int, replication: int) -> int:
        return next(self.holes(cell, replication), range(self.layout.periods, 0)).start

    def holes(self, cell: int, replication: int) -> Iterator[range]:
        """The runs of periods that a path lacks, also after a failure."""
        height, length = self.manifest.chunk_shape
        band, row = divmod(replication, height)
        periods, since = self.layout.periods, 0
        for span, first in enumerate(range(0, periods, length)):
            receipt = self.receipts.get(Place(cell, band, span))
            if receipt and receipt.solved[row]:
                if since < first:
                    yield range(since, first)
                since = first + receipt.solved[row]
        if since < periods:
            yield range(since, periods)

    def unsolved(self, cell: int) -> Iterator[MissingPeriods]:
        """The holes that can be filled, without their states."""
        for replication in range(self.layout.replications):
            failure = self.failures.get((cell, replication))
            last = self.layout.periods if failure is None else failure.period - 1
            for hole in self.holes(cell, replication):
                if hole.start < last:
                    yield MissingPeriods(replication, hole.start, min(hole.stop, last), None)

    def describe_missing(self) -> str:
        """Empty if nothing is missing."""
        layout, count, more = self.layout, 0, ""
        named: list[str] = []
        for cell, labels in enumerate(layout.cell_labels()):
            for gap in () if cell in self.refusals else self.unsolved(cell):
                count += gap.stop - gap.start
                if len(named) == _GAPS_NAMED:
                    more = "; and more"
                    continue
                where = layout.path_labels(labels, gap.replication)
                named.append(str(FailedPath(where, f"periods {gap.start + 1:,}-{gap.stop:,}")))
        if not count:
            return ""
        total = layout.cells * layout.replications * layout.periods
        cause = ", some because of damaged files" if self.damaged else ""
        return (
            f"{count:,} of {total:,} periods are missing{cause} ({'; '.join(named)}{more}). "
            "The command that made it will add them if it is run again."
        )

    def _accept(self, place: Place, receipt: Receipt) -> None:
        self.receipts[place] = receipt
        self.measured_error = max(self.measured_error, receipt.measured_error)
        for row, failure in receipt.failures.items():
            replication = place.band * self.manifest.chunk_replications + row
            if replication < self.layout.replications:
                self.failures[place.cell, replication] = failure


def _overlaps(wanted: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk that `wanted` touches, with the shared part as seen from it and from `wanted`."""
    for index in range(wanted.start // size, -(-wanted.stop // size)):
        first = index * size
        start, stop = max(wanted.start, first), min(wanted.stop, first + size)
        yield (
            index,
            slice(start - first, stop - first),
            slice(start - wanted.start, stop - wanted.start),
        )
