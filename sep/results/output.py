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
from sep.results.csv_table import Follower, new_file
from sep.results.memory import Memory
from sep.results.shape import Layout
from sep.results.source import Sink
from sep.simulation.plan import Plan

MOST_BYTES_IN_MEMORY = 64 * 2**20
_PLAUSIBLE_BYTES = 10**10


class Output:
    def __init__(
        self, out: str | os.PathLike[str] | None, overwrite: bool, inputs: Iterable[Any] = ()
    ) -> None:
        suffix = Path(out).suffix.lower() if isinstance(out, str | os.PathLike) else ""
        if out is not None and suffix not in (".csv", ".zarr"):
            raise InputError(f"--out must end in .csv or .zarr, not {str(out)!r}")
        self.path = None if out is None else Path(out).expanduser()
        for source in (each for each in inputs if isinstance(each, str | os.PathLike)):
            if self.path and self.path.resolve() == Path(source).expanduser().resolve():
                raise InputError(f"{out} is an input of this run; choose another --out")
        self.is_store = suffix == ".zarr"
        self.overwrite = overwrite
        self._sink: Sink | None = None
        self._table: Follower | None = None

    @property
    def resumes(self) -> bool:
        return self.is_store and not self.overwrite and self.path is not None and self.path.exists()

    @contextmanager
    def open(self, plan: Plan, cells: Sequence[int]) -> Iterator[Sink]:
        """However the block ends, what the sink has been given is saved."""
        with ExitStack() as stack:
            with self.writing():
                self._sink = self._open_sink(plan, cells, stack)
                if self.path and not self.is_store:
                    file = stack.enter_context(new_file(self.path, self.overwrite))
                    self._table = Follower(file, self._sink)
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
            self._sink.save(everything=last)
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

    def _open_sink(self, plan: Plan, cells: Sequence[int], stack: ExitStack) -> Sink:
        layout = plan.layout()
        if not self.is_store and _bytes(layout) <= MOST_BYTES_IN_MEMORY:
            return Memory(layout)
        from sep.results.store.opening import open_store, scratch_store

        if self.path and self.is_store:
            _check_fits(layout, self.path)
            return stack.enter_context(open_store(self.path, plan, cells, self.overwrite))
        _check_fits(layout, Path(tempfile.gettempdir()))
        return scratch_store(layout)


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
