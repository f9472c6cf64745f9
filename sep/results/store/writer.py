"""Writing to a store. Workers write the bytes, and the coordinator decides which of them count.

A worker leaves its periods in the job's staging folder. Once they are known to be true, the
coordinator renames the file out of it. When such files fill a chunk, a worker puts that together.
A job takes a cell over by removing every other job's staging folder, so nothing rests on locks.
"""

import contextlib
import secrets
import shutil
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep import atomic
from sep.errors import InputError, SepWarning
from sep.results.run import MissingPeriods, Packet, Sink
from sep.results.store import files, pieces
from sep.results.store.chunks import Chunks, Contents, Place, Receipt
from sep.results.store.manifest import Manifest, write_metadata
from sep.results.store.reader import Reader

MOST_FILES = 256
"""A chunk that waits in so many files is put together, although it is not full yet."""
TIDYING_SECONDS = 1.0
"""A run that stops spends this long on such chunks, so that other programs can read them too."""


@dataclass(frozen=True)
class Assembly:
    """The task of checking a chunk, and of adding to it the files that wait for it."""

    chunks: Chunks
    place: Place
    names: list[str]
    spent: list[str]
    """Those that it then removes, since no other chunk waits for them."""
    folder: Path
    """Its own, which is removed once it has reported, so that a repeat of it can write nothing."""
    solved: NDArray[np.int64]
    """What the chunk should then hold."""
    is_last: bool
    durable: bool

    def run(self) -> Contents:
        """It raises `OSError` on a worker that cannot see the store."""
        self.folder.stat()
        chunks, place = self.chunks, self.place
        contents = Contents.checked(chunks, place) or Contents(chunks, place, None)
        for name in self.names:
            contents.add(name)
        if self.names:
            contents.write(self.folder, durable=self.durable)
        for name in self.spent:
            atomic.remove(chunks.folder(place.cell) / name)
        contents.receipt.states = {}
        return contents


class Writer(Reader, Sink):
    is_store = True

    def __init__(self, root: Path, manifest: Manifest) -> None:
        super().__init__(root, manifest)
        self._staging: dict[int, pieces.Staging] = {}
        self._users: Counter[tuple[int, str]] = Counter()
        """How many chunks wait for each file."""
        self._due: dict[Place, None] = {}
        self._busy: set[Place] = set()
        self._finished: set[Place] = set()
        self.has_lost = False
        """Whether an assembly has found damage, so that there are new gaps."""

    def take_over(self, cells: Iterable[int]) -> None:
        """Shut out whoever wrote these cells before. Their chunks are checked as assemblies."""
        for cell in cells:
            folder = self.chunks.folder(cell)
            own = folder / f"staging-{secrets.token_hex(8)}"
            own.mkdir(parents=True)  # First, so that two jobs cannot both overlook the other.
            self._staging[cell] = pieces.Staging(
                cell, len(self.layout.columns), self.chunks.length, own
            )
            for other in set(folder.glob("staging-*")) - {own}:
                _remove_folder(other)
            earlier = list(folder.glob(f"*{pieces.SUFFIX}"))
            self.survey([cell], whole=False)
            for path in (path for path in earlier if not self._users[cell, path.name]):
                atomic.remove(path)
        for place in self.held:
            self._consider(place)

    def close(self) -> None:
        for staging in self._staging.values():
            _remove_folder(staging.folder)

    def gaps(self, cell: int) -> list[MissingPeriods]:
        """Each begins at a known state, which after damage may lie further back."""
        found, known = [], dict[Place, dict[tuple[int, int], Any]]()
        for gap in self.unsolved(cell):
            while gap.start > 0 and gap.state is None:
                band = gap.replication // self.chunks.height
                place = Place(cell, band, (gap.start - 1) // self.chunks.length)
                if place not in known:
                    known = {at: states for at, states in known.items() if at.band == band}
                    known[place] = self._states(place)
                if (state := known[place].get((gap.replication, gap.start))) is not None:
                    gap = replace(gap, state=np.array(state))
                else:
                    gap = replace(gap, start=place.span * self.chunks.length)
            found.append(gap)
        return found

    def _states(self, place: Place) -> dict[tuple[int, int], Any]:
        """By replication, and by the periods that are then solved."""
        replications, periods = self.chunks.covers(place)
        receipt = self.chunks.receipt(place) or self.chunks.empty_receipt()
        states = {
            (replications[row], periods.start + int(receipt.solved[row])): state
            for row, state in receipt.states.items()
        }
        for name in self.waiting.get(place, ()):
            packet = pieces.read(self.chunks.folder(place.cell) / name, place.cell, whole=False)
            for piece, rows in zip(packet.pieces, packet.rows, strict=True):
                states |= {(piece.replication, at): state for at, state in rows.states.items()}
        return states

    def saved_fit(self, cell: int) -> dict[str, Any] | None:
        if not (record := self.cell_record(cell)) and self.cell_path(cell).exists():
            message = f"{self.cell_path(cell)} is damaged, so any fit in it is made again"
            warnings.warn(message, SepWarning, stacklevel=2)
        return record.get("fit")

    def begin(self, cell: int, unknowns: tuple[str, ...], fit: dict[str, Any] | None) -> None:
        super().begin(cell, unknowns, fit)
        if self.cell_record(cell).get("unknowns", list(unknowns)) != list(unknowns):
            raise InputError(
                f"{self.root} cannot be carried on by this version of sep, whose hidden variables "
                f"differ; use version {self.layout.attrs['sep_version']}, or --overwrite"
            )
        self._record(cell, {"unknowns": unknowns, "fit": fit})
        if fit:
            write_metadata(self.root, self.manifest, self.fits.values())

    def refuse(self, cell: int, message: str) -> None:
        super().refuse(cell, message)
        self._record(cell, {**self.cell_record(cell), "refusal": message})

    def _record(self, cell: int, record: dict[str, Any]) -> None:
        with self._as_owner(cell) as staging:
            content = files.sealed(record)
            files.ensure_file(self.cell_path(cell), content, staging, durable=not self.temporary)

    def intake(self, cell: int) -> pieces.Staging:
        return self._staging[cell]

    def keep(self, packet: Packet) -> Packet:
        with self._as_owner(packet.cell) as staging:
            return pieces.write(packet, staging)

    def discard(self, packet: Packet) -> None:
        if packet.file:
            atomic.remove(self._staging[packet.cell].folder / packet.file)

    def enter(self, packet: Packet) -> None:
        if not (packet := self.keep(packet)).file:
            return
        with self._as_owner(packet.cell) as staging:
            path = pieces.publish(packet, staging, self.chunks.folder(packet.cell))
        places = self._note(replace(packet, file=path.name))
        if not places:
            atomic.remove(path)
        for piece in (piece for piece in packet.pieces if piece.failure):
            # The chunks after a failure may have been waiting for that path alone.
            band, spans = piece.replication // self.chunks.height, self.chunks.spans(piece)
            later = range(spans.stop, -(-self.layout.periods // self.chunks.length))
            places += [at for span in later if (at := Place(packet.cell, band, span)) in self.held]
        for place in places:
            self._consider(place)

    def _note(self, packet: Packet) -> list[Place]:
        places = super()._note(packet)
        if places:
            self._users[packet.cell, packet.file] = len(places)
        return places

    @property
    def assemblies_left(self) -> int:
        return len(self._due) + len(self._busy)

    def assemblies(self, most: int) -> list[Assembly]:
        return [self._assembly(place) for place in list(islice(self._due, max(0, most)))]

    def _assembly(self, place: Place) -> Assembly:
        self._due.pop(place, None)
        self._busy.add(place)
        with self._as_owner(place.cell) as staging:
            (folder := staging / secrets.token_hex(8)).mkdir()
        names, solved = list(self.waiting.get(place, ())), self.held[place].solved.copy()
        is_last, durable = self._is_full(place), not self.temporary
        # A table follows a temporary store, and may read the files until the assembly reports.
        spent = [name for name in names if durable and self._users[place.cell, name] == 1]
        return Assembly(self.chunks, place, names, spent, folder, solved, is_last, durable)

    def assemble_here(self, assembly: Assembly) -> Contents:
        with self._as_owner(assembly.place.cell):
            return assembly.run()

    def assembled(self, assembly: Assembly, receipt: Receipt) -> bool:
        """Whether the chunk is now finished. What proved to be damaged is missing again."""
        place, held = assembly.place, self.held[assembly.place]
        _remove_folder(assembly.folder)
        lost = receipt.solved < assembly.solved
        held.solved = np.where(lost, receipt.solved, np.maximum(held.solved, receipt.solved))
        for row in [row for row in held.failures if lost[row]]:
            del held.failures[row]
            self.failures.pop((place.cell, self.chunks.covers(place)[0][row]), None)
        if lost.any():
            self.has_lost = True
        elif assembly.is_last:
            self._finished.add(place)
        if assembly.names or lost.any():
            self._replace_receipt(place, receipt if assembly.names else None)
        self._release(assembly)
        self._busy.remove(place)
        self._consider(place)
        return place in self._finished

    def _release(self, assembly: Assembly) -> None:
        place = assembly.place
        if later := self.waiting.pop(place, [])[len(assembly.names) :]:
            self.waiting[place] = later
        for name in assembly.names:
            self._users[place.cell, name] -= 1
            if not self._users[place.cell, name]:
                del self._users[place.cell, name]
                if name not in assembly.spent:
                    atomic.remove(self.chunks.folder(place.cell) / name)

    def _consider(self, place: Place) -> None:
        is_settled = place in self._busy or place in self._finished
        if not is_settled and (
            len(self.waiting.get(place, ())) >= MOST_FILES or self._is_full(place)
        ):
            self._due[place] = None

    def _is_full(self, place: Place) -> bool:
        replications, periods = self.chunks.covers(place)
        wanted = min(len(periods), self.layout.periods - periods.start)
        solved = self.held[place].solved[: self.layout.replications - replications.start]
        return all(
            (failure := self.failures.get((place.cell, replications[row]))) is not None
            and failure.period - 1 <= periods.start + solved[row]
            for row in np.flatnonzero(solved < wanted)
        )

    def tidy(self) -> None:
        deadline = time.monotonic() + TIDYING_SECONDS
        for place in [place for place in self.waiting if place not in self._busy]:
            assembly = self._assembly(place)
            self.assembled(assembly, self.assemble_here(assembly).receipt)
            if time.monotonic() > deadline:
                break

    @contextlib.contextmanager
    def _as_owner(self, cell: int) -> Iterator[Path]:
        staging = self._staging[cell].folder
        try:
            yield staging
        except OSError:
            if staging.exists():
                raise
            raise InputError(
                f"another job has taken over {self.root}, or it has been removed, so this one stops"
            ) from None


def _remove_folder(folder: Path) -> None:
    """It is renamed first, for a worker may still be adding files to it."""
    with contextlib.suppress(OSError):
        return folder.rmdir()
    with contextlib.suppress(OSError):
        folder = folder.rename(folder.with_name(f"{folder.name}-ended"))
    shutil.rmtree(folder, ignore_errors=True)
