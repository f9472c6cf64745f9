"""Where a run's periods go: to memory, a store or a temporary store, and from there to a table."""

import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sep.errors import InputError
from sep.results.csv_table import CsvFollower, new_file
from sep.results.destination import CSV, STORE, check_out
from sep.results.layout import Layout
from sep.results.run import Memory, RunDescription, Sink

MOST_BYTES_IN_MEMORY = 64 * 2**20
_PLAUSIBLE_BYTES = 10**10


class Output:
    def __init__(
        self, out: str | os.PathLike[str] | None, overwrite: bool, inputs: Iterable[Any] = ()
    ) -> None:
        self.path = None if out is None else check_out(out, [CSV, STORE], inputs)
        self.is_store = self.path is not None and self.path.suffix.lower() == STORE
        self.overwrite = overwrite
        self._sink: Sink | None = None
        self._table: CsvFollower | None = None

    @property
    def resumes(self) -> bool:
        return self.is_store and not self.overwrite and self.path is not None and self.path.exists()

    def predates(self, setting: str) -> bool:
        """Whether it resumes a store from a release whose method lacked that setting."""
        if not (self.resumes and self.path):
            return False
        from sep.results.store.manifest import read_manifest

        with suppress(InputError, OSError, KeyError):  # opening it will say what is wrong
            return setting not in read_manifest(self.path).settings["method"]
        return False

    @contextmanager
    def open(self, run: RunDescription, cells: Sequence[int]) -> Iterator[Sink]:
        """However the block ends, what the sink has been given is saved."""
        with ExitStack() as stack:
            with self.writing():
                self._sink = self._open_sink(run, cells, stack)
                if self.path and not self.is_store:
                    file = stack.enter_context(new_file(self.path, self.overwrite))
                    self._table = CsvFollower(file, self._sink)
            try:
                yield self._sink
            except BaseException:
                with suppress(InputError):
                    self.save(last=True)
                raise
            self.save(last=True)

    def save(self, *, last: bool) -> None:
        assert self._sink is not None
        with self.writing():
            if last:
                self._sink.tidy()
            # A table whose writing was cut short is left as it is, or rows would come twice.
            table, self._table = self._table, None
            if table:
                table.catch_up(last=last)
            self._table = table

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place = self.path if self.is_store else error.filename or self.path
            message = f"cannot write to {place or 'the temporary folder'}: {error.strerror}"
            raise InputError(f"{message}. {self.kept()}" if self._sink else message) from error

    def kept(self) -> str:
        """What became of the periods that were solved, for the end of a message."""
        if self.path is None:
            return "With --out NAME.zarr a run is saved as it goes, and can be resumed."
        if not self.is_store:
            return f"{self.path} is incomplete; with --out NAME.zarr a run can be resumed."
        again = "without --overwrite" if self.overwrite else "again"
        return f"What is saved in {self.path} is kept: run the same command {again} to carry on."

    def _open_sink(self, run: RunDescription, cells: Sequence[int], stack: ExitStack) -> Sink:
        layout = run.layout
        if not self.is_store and _bytes(layout) <= MOST_BYTES_IN_MEMORY:
            return Memory(layout)
        from sep.results.store.opening import open_store, scratch_store

        if self.path and self.is_store:
            _check_fits(layout, self.path)
            return stack.enter_context(open_store(self.path, run, cells, self.overwrite))
        _check_fits(layout, Path(tempfile.gettempdir()))
        return stack.enter_context(scratch_store(layout))


def _check_fits(layout: Layout, place: Path) -> None:
    """Catch a slip of the finger. A disk that merely fills up is met when it does."""
    needed = _bytes(layout)
    folder = next(path for path in (place, *place.absolute().parents) if path.exists())
    if needed > _PLAUSIBLE_BYTES and needed > (disk := shutil.disk_usage(folder).total):
        raise InputError(
            f"the result would take about {needed / 1e9:,.0f} GB, and the disk of {place} holds "
            f"{disk / 1e9:,.0f} GB; ask for fewer periods, or give --out NAME.zarr on a larger one"
        )


def _bytes(layout: Layout) -> int:
    return 8 * math.prod(layout.shape) * len(layout.columns)
