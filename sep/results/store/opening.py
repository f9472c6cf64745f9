"""Opening a store for writing: to begin it, resume it, extend it or replace it."""

import errno
import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from sep.errors import InputError, SepWarning
from sep.results.layout import MEMORY, Layout
from sep.results.run import RunDescription
from sep.results.store import files, pieces
from sep.results.store.chunks import Chunks, Contents
from sep.results.store.manifest import (
    FORMAT,
    RECORD,
    Manifest,
    chunk_shape,
    manifest_bytes,
    manifest_path,
    new_manifest,
    read_manifest,
    write_manifest,
    write_metadata,
)
from sep.results.store.settings import differences, save_shocks, settings_of
from sep.results.store.writer import Writer

_SETUP_BYTE, _FIRST_CELL_BYTE = 0, 1
_ALL_CELLS = 2**30
_SETUP_SECONDS = 120
_MOST_WASTE = 2
"""A store that grows gets new chunks if its own would make over so many times the files."""
_LOCK, _VOID = "lock", "void"

_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)

# A process is never refused its own lock, and loses it on closing any handle to the file.
_open_here: set[Path] = set()
_mutex = threading.Lock()


@contextmanager
def open_store(
    root: Path, run: RunDescription, cells: Sequence[int], overwrite: bool
) -> Iterator[Writer]:
    """The store, with `cells` locked against other jobs."""
    _check_is_ours(root)
    (root / RECORD).mkdir(parents=True, exist_ok=True)
    try:
        with Locks(root / RECORD / _LOCK) as locks:
            if len(cells) == run.layout.cells:
                locks.acquire(_FIRST_CELL_BYTE, _ALL_CELLS)
            else:
                for cell in cells:
                    locks.acquire(_FIRST_CELL_BYTE + cell)
            _wait_for_setup_lock(locks)
            store = Writer(root, _set_up(root, run, overwrite))
            locks.release(_SETUP_BYTE)
            with closing(store):
                store.take_over(cells)
                if store.fits:
                    write_metadata(root, store.manifest, store.fits.values())
                yield store
    except Busy:
        raise InputError(
            f"another job is writing to {root}; wait for it to end, or choose another --out"
        ) from None


@contextmanager
def scratch_store(layout: Layout) -> Iterator[Writer]:
    """A store in the temporary folder, which is removed once nothing refers to it."""
    root = Path(tempfile.mkdtemp(prefix="sep-"))
    (root / RECORD).mkdir()
    store = Writer(root, new_manifest(root, {}, layout))
    store.temporary = True
    weakref.finalize(store, shutil.rmtree, root, ignore_errors=True)
    with closing(store):
        store.take_over(range(layout.cells))
        yield store


def _check_is_ours(root: Path) -> None:
    if root.exists() and not (
        root.is_dir() and (not any(root.iterdir()) or (root / RECORD).is_dir())
    ):
        raise InputError(f"{root} exists and is not a store that sep wrote; choose another --out")


def _wait_for_setup_lock(locks: "Locks") -> None:
    """The jobs of an array start together, and take turns."""
    deadline = time.monotonic() + _SETUP_SECONDS
    while True:
        try:
            return locks.acquire(_SETUP_BYTE)
        except Busy:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _set_up(root: Path, run: RunDescription, overwrite: bool) -> Manifest:
    if overwrite or (root / RECORD / _VOID).exists():
        _empty(root)
    has_cells = (root / RECORD / "cells").exists()  # First, for another part may be setting up.
    if not manifest_path(root).exists():
        if has_cells:
            raise InputError(
                f"{manifest_path(root)} is missing; restore it, or run with --overwrite"
            )
        if run.shocks is not None:
            save_shocks(root, run.shocks)
        proposed = new_manifest(root, settings_of(run), run.layout)
        files.create_file(manifest_path(root), manifest_bytes(proposed))
    manifest = _extended(root, read_manifest(root), run)
    if run.shocks is not None:
        save_shocks(root, run.shocks)
    write_manifest(root, manifest)
    return manifest


def _extended(root: Path, stored: Manifest, run: RunDescription) -> Manifest:
    found = list(differences(root, stored, run))
    sizes = {"periods": run.layout.periods, "replications": run.layout.replications}
    if not found and _names(stored.layout) != _names(run.layout):
        found = [f"sep {stored.layout.attrs['sep_version']} gave it other arrays"]
    if found:
        raise InputError(
            f"{root} holds a run with other settings: {'; '.join(found)}. "
            "Choose another --out, or replace it with --overwrite."
        )
    layout = stored.layout
    attrs = layout.attrs | sizes
    layout = replace(
        layout, periods=sizes["periods"], replications=sizes["replications"], attrs=attrs
    )
    kept = replace(stored, layout=layout)
    best = replace(kept, chunk_shape=chunk_shape(layout), format=FORMAT)
    if layout.shape == stored.layout.shape or kept.chunks <= _MOST_WASTE * best.chunks:
        return kept
    _dissolve(Chunks(root, stored))
    if stored.format == 1:
        for name in stored.arrays:
            shutil.rmtree(root / name / "c", ignore_errors=True)
    return best


def _dissolve(chunks: Chunks) -> None:
    """Turn every chunk into pieces. The store is sound at each step, also if two jobs do this."""
    for cell in range(chunks.layout.cells):
        folder = chunks.folder(cell)
        for place in chunks.places(cell):
            if contents := Contents.checked(chunks, place):
                if (packet := pieces.write(contents.packet(), folder, durable=True)).file:
                    pieces.publish(packet, folder, folder)
                chunks.remove(place)


def _names(layout: Layout) -> list[tuple[str, str]]:
    """Less the memory, which an older store lacks and goes on without."""
    return [(column.role, column.name) for column in layout.columns if column.role != MEMORY]


def _empty(root: Path) -> None:
    """If this is cut short, the mark tells the next job that what is left is not to be trusted."""
    record = root / RECORD
    files.replace_file(record / _VOID, b"", record, durable=True)
    manifest_path(root).unlink(missing_ok=True)
    (root / files.METADATA).unlink(missing_ok=True)
    for path in {*root.iterdir(), *record.iterdir()} - {record, record / _LOCK, record / _VOID}:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    (record / _VOID).unlink()


class Busy(Exception):
    """Another job holds the lock."""


class Locks:
    """Refuses a second job at once. Where locks fail, that job takes over from the first.

    Each lock is on one byte of one file. The operating system holds it, and lets go when the
    process ends, however it ends.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._supported = True

    def __enter__(self) -> "Locks":
        with _mutex:
            if self._path in _open_here:
                raise Busy
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            _open_here.add(self._path)
        return self

    def __exit__(self, *error: object) -> None:
        with _mutex:
            os.close(self._file)
            _open_here.remove(self._path)

    def acquire(self, start: int, count: int = 1) -> None:
        try:
            self._apply(start, count, lock=True)
        except OSError as error:
            if error.errno in _TAKEN:
                raise Busy from None
            self._supported = False
            warnings.warn(
                f"{self._path.parent.parent} is on a file system without locks ({error.strerror}), "
                "so a second job would not be refused, but would take over from this one",
                SepWarning,
                stacklevel=2,
            )

    def release(self, start: int, count: int = 1) -> None:
        self._apply(start, count, lock=False)

    def _apply(self, start: int, count: int, *, lock: bool) -> None:
        if not self._supported:
            return
        if sys.platform == "win32":
            import msvcrt

            os.lseek(self._file, start, os.SEEK_SET)
            msvcrt.locking(self._file, msvcrt.LK_NBLCK if lock else msvcrt.LK_UNLCK, count)
        else:
            import fcntl

            operation = fcntl.LOCK_EX | fcntl.LOCK_NB if lock else fcntl.LOCK_UN
            fcntl.lockf(self._file, operation, count, start)
