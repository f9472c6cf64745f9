"""Reading a store, which may be incomplete, damaged, or still being written."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sep.errors import InputError, SepWarning
from sep.results.layout import FailedPath
from sep.results.run import MissingPeriods, Packet, SolvedPeriods
from sep.results.store import files, pieces
from sep.results.store.chunks import Chunks, Contents, Damaged, Place, Receipt, mark_failures
from sep.results.store.manifest import Manifest, read_manifest

if TYPE_CHECKING:
    from xarray import Dataset

_GAPS_NAMED = 3
_CHUNKS_IN_MEMORY = 2
_ATTEMPTS = 3


def open_run(path: str | os.PathLike[str]) -> "Dataset":
    """A stored run, as a Dataset that reads from the store only what is asked of it.

    Periods that are not solved yet, or whose files are damaged, are NaN, and a warning says which.
    """
    from sep.results.dataset import run_dataset

    root = Path(path).expanduser()
    if root.suffix.lower() == ".csv":
        raise InputError(f"{root} is a table, not a stored run; simulate with --out NAME.zarr")
    store = Reader(root, read_manifest(root))
    store.survey(range(store.layout.cells), whole=True)
    if missing := store.describe_missing():
        warnings.warn(f"{root} is incomplete: {missing}", SepWarning, stacklevel=2)
    return run_dataset(store)


class Reader(SolvedPeriods):
    """The store as it was when surveyed."""

    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(manifest.layout)
        self.root, self.manifest = root, manifest
        self.chunks = Chunks(root, manifest)
        self.receipts: dict[Place, Receipt] = {}
        self.waiting: dict[Place, list[str]] = {}
        """The files of pieces that are still to be added to each chunk."""
        self.held: dict[Place, Receipt] = {}
        """What each chunk has, with those."""
        self.damaged: list[Place] = []
        self._recent: dict[Place, Contents] = {}
        self._later: Reader | None = None
        self._mutex = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_recent": {}, "_mutex": None, "sums": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _mutex=threading.RLock())

    def survey(self, cells: Iterable[int], *, whole: bool) -> None:
        """Find out what these cells hold. If `whole`, check all the values too."""
        for cell in cells:
            record = self.cell_record(cell)
            self.note_fit(cell, record.get("fit"))
            if "refusal" in record:
                self.refusals[cell] = record["refusal"]
            # These come first, since a job removes one only after it has written the receipt.
            paths = sorted(self.chunks.folder(cell).glob(f"*{pieces.SUFFIX}"))
            packets = [replace(pieces.read(path, cell, whole=whole), rows=[]) for path in paths]
            for place in self.chunks.places(cell):
                self._survey_chunk(place, whole)
            for packet in sorted((x for x in packets if x.pieces), key=lambda x: x.pieces[0].start):
                self._note(packet)

    def _survey_chunk(self, place: Place, whole: bool) -> None:
        if whole:
            contents = Contents.checked(self.chunks, place)
            receipt = contents.stored if contents else None
        else:
            receipt = self.chunks.receipt(place)
        if receipt is None:
            self.damaged.append(place)
            return
        receipt.states = {}
        self.receipts[place] = receipt
        self.held[place] = Receipt(receipt.solved.copy(), dict(receipt.failures))
        self.measured_error = max(self.measured_error, receipt.measured_error)
        for row, failure in receipt.failures.items():
            if (replication := self.chunks.covers(place)[0][row]) < self.layout.replications:
                self.failures[place.cell, replication] = failure

    def _note(self, packet: Packet) -> list[Place]:
        """Count a file of pieces, and return the chunks to which it adds anything."""
        chunks, places = self.chunks, dict[Place, None]()
        for piece in packet.pieces:
            band, row = divmod(piece.replication, chunks.height)
            for span in chunks.spans(piece):
                if (place := Place(packet.cell, band, span)) not in self.held:
                    self.held[place] = chunks.empty_receipt()
                held = self.held[place]
                had_failed = row in held.failures
                if chunks.add(held, place, piece):
                    places[place] = None
                if row in held.failures and not had_failed:
                    places[place] = None
                    self.failures[packet.cell, piece.replication] = held.failures[row]
        for place in places:
            self.waiting.setdefault(place, []).append(packet.file)
        self.measured_error = max(self.measured_error, packet.measured_error)
        return list(places)

    def _replace_receipt(self, place: Place, receipt: Receipt | None) -> None:
        self._recent.pop(place, None)
        self.receipts.pop(place, None)
        if receipt:
            self.receipts[place] = receipt

    def cell_path(self, cell: int) -> Path:
        return self.chunks.folder(cell) / "cell.json"

    def cell_record(self, cell: int) -> dict[str, Any]:
        """Empty if it is missing or damaged. The first release's has no seal, in any format."""
        return files.unsealed(files.read_file(self.cell_path(cell)), or_plain=True) or {}

    def read(self, column: int, cell: int, replications: range, periods: range) -> NDArray[Any]:
        with self._mutex:
            return self._read(column, cell, replications, periods, self._wherever_it_is)

    def _read(
        self,
        column: int,
        cell: int,
        replications: range,
        periods: range,
        values_of: Callable[[Place, int], NDArray[Any]],
    ) -> NDArray[Any]:
        found = np.full((len(replications), len(periods)), self.layout.columns[column].blank)
        for band, rows, into_rows in _overlaps(replications, self.chunks.height):
            for span, times, into_times in _overlaps(periods, self.chunks.length):
                if held := self.held.get(place := Place(cell, band, span)):
                    solved = np.arange(times.start, times.stop) < held.solved[rows, None]
                    part = found[into_rows, into_times]
                    np.copyto(part, values_of(place, column)[rows, times], where=solved)
                    if column == self.layout.status:
                        ranges = (range(each.start, each.stop) for each in (rows, times))
                        mark_failures(part, held, *ranges)
        return found

    def _as_surveyed(self, place: Place, column: int) -> NDArray[Any]:
        contents = self._recent.pop(place, None)
        contents = contents or Contents(self.chunks, place, self.receipts.get(place))
        self._recent = dict([*self._recent.items(), (place, contents)][-_CHUNKS_IN_MEMORY:])
        for name in self.waiting.get(place, [])[contents.added :]:
            contents.add(name)
        if (contents.receipt.solved < self.held[place].solved).any():
            raise Damaged
        return contents.column(column)

    def _wherever_it_is(self, place: Place, column: int) -> NDArray[Any]:
        """Since the survey, a job may have moved the periods into chunks, or into other ones."""
        with suppress(Damaged):
            if self._later is None:
                return self._as_surveyed(place, column)
        for _ in range(_ATTEMPTS):
            with suppress(Damaged):
                if later := self._later:
                    return later._read(
                        column, place.cell, *self.chunks.covers(place), later._as_surveyed
                    )
            self._later = self._survey_again()
        raise InputError(f"{self.root} has been changed or removed since it was opened")

    def _survey_again(self) -> "Reader | None":
        """None unless the store still holds this run, or a longer one."""
        with suppress(InputError):
            manifest = read_manifest(self.chunks.root)
            is_longer = all(np.greater_equal(manifest.layout.shape[-2:], self.layout.shape[-2:]))
            if is_longer and manifest.settings == self.manifest.settings:
                later = Reader(self.chunks.root, manifest)
                later.survey({place.cell for place in self.held}, whole=False)
                return later if later._count() >= self._count() else None
        return None

    def _count(self) -> int:
        return sum(int(held.solved.sum()) for held in self.held.values())

    def extent(self, cell: int, replication: int) -> int:
        return next(self.holes(cell, replication), range(self.layout.periods, 0)).start

    def holes(self, cell: int, replication: int) -> Iterator[range]:
        """The runs of periods that a path lacks, also after a failure."""
        height, length = self.manifest.chunk_shape
        band, row = divmod(replication, height)
        periods, since = self.layout.periods, 0
        for span, first in enumerate(range(0, periods, length)):
            held = self.held.get(Place(cell, band, span))
            if held and held.solved[row]:
                if since < first:
                    yield range(since, first)
                since = first + int(held.solved[row])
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
