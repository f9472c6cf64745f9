"""Results to standard output; progress and all else to standard error."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TextIO

from sep.display.text import printable
from sep.settings import Progress

INTERRUPTED = 130
"""The exit status after Ctrl-C."""

_BAR_SECONDS = 0.1
_FIRST_LINE_SECONDS, _LAST_LINE_SECONDS = 5.0, 300.0


def show(result: object) -> None:
    """Print a result. If the reader has gone, as `head` does, the work still goes on."""
    _write(sys.stdout, str(result), BrokenPipeError)


def tell(message: object) -> None:
    """Print progress, a note, a warning or an error."""
    _write(sys.stderr, str(message), OSError)


def _write(stream: TextIO | None, text: str, harmless: type[OSError]) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Python would otherwise fail again as it flushes on leaving.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, harmless):
            raise OSError(error.errno, error.strerror, "standard output") from None


class Pace:
    """How far the work is, and how long the rest will take."""

    def __init__(self, unit: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.unit, self.clock = unit, clock
        self.began = clock()
        self.done = self.total = 0
        self._marks: list[tuple[float, int]] = []

    def update(self, done: int, total: int) -> None:
        # The first report is what a store already held, and the second includes compiling.
        if len(self._marks) < 2 and (not self._marks or done > self.done):
            self._marks.append((self.clock(), done))
        self.done, self.total = done, total

    @property
    def seconds(self) -> float:
        return self.clock() - self.began

    def __str__(self) -> str:
        text = f"{self.done:,} of {self.total:,} {self.unit}"
        since, then = self._marks[-1]
        if then < self.done < self.total:
            left = (self.clock() - since) * (self.total - self.done) / (self.done - then)
            return f"{text}, {timedelta(seconds=round(left))} left"
        return text

    def outcome(self) -> str:
        kept = self._marks[0][1]
        before = f" ({kept:,} were already stored)" if kept else ""
        return f"{self.done:,} of {self.total:,} {self.unit}{before} in {self.seconds:,.1f} s"


@contextmanager
def progress(
    title: str, *, quiet: bool = False, unit: str = "periods"
) -> Iterator[Progress | None]:
    """A bar on a terminal, or occasional lines in a log. Yields None if `quiet`."""
    if quiet:
        yield None
        return
    pace = Pace(unit)
    display = _bar if sys.stderr and sys.stderr.isatty() else _lines
    with display(title, pace) as draw:

        def report(done: int, total: int) -> None:
            pace.update(done, total)
            draw()

        yield report
    if pace.total:
        tell(f"{title}: {pace.outcome()}")


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def stages(*, quiet: bool) -> Iterator[None]:
    """Show what the package logs of work that has no count, such as the rounds of a fit."""
    logger, teller = logging.getLogger("sep"), _Teller()
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(teller)
    try:
        yield
    finally:
        logger.removeHandler(teller)
        logger.setLevel(level)


@contextmanager
def _lines(title: str, pace: Pace) -> Iterator[Callable[[], None]]:
    due = 0.0

    def draw() -> None:
        nonlocal due
        if pace.seconds >= due and pace.done < pace.total:
            tell(f"{title}: {pace}")
            due = pace.seconds + min(max(pace.seconds / 4, _FIRST_LINE_SECONDS), _LAST_LINE_SECONDS)

    yield draw


@contextmanager
def _bar(title: str, pace: Pace) -> Iterator[Callable[[], None]]:
    from rich import console, progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[pace]}", markup=False),
        console=console.Console(stderr=True),
        transient=True,
        auto_refresh=False,  # a drawing thread would not be safe when workers are forked
        redirect_stdout=False,
    )
    task = bar.add_task(printable(title), total=None, pace="preparing")
    due = 0.0

    def draw() -> None:
        nonlocal due
        if pace.seconds >= due:
            bar.update(task, completed=pace.done, total=pace.total, pace=str(pace), refresh=True)
            due = pace.seconds + _BAR_SECONDS

    with bar:
        yield draw
