"""Stopping in good order on Ctrl-C, and on a batch system's warning."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from types import FrameType
from typing import Any

_STOP_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _STOP_NAMES if hasattr(signal, name))
TRY_AGAIN = 75
"""EX_TEMPFAIL, on which the scripts in slurm/ requeue their job."""
_REPEAT_SECONDS = 3.0


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run. What was solved is saved, and is in `result`."""

    def __init__(self, message: str, number: int, gather: Callable[[], Any] = lambda: None) -> None:
        super().__init__(message)
        self.exit_code = 128 + number if number == signal.SIGINT else TRY_AGAIN
        self._gather = gather

    @cached_property
    def result(self) -> Any:
        """Made only when asked for, since SIGKILL may be seconds away."""
        return self._gather()


@contextmanager
def _handled(handler: Callable[[int, FrameType | None], None], *numbers: int) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    heard = [n for n in numbers if is_main and signal.getsignal(n) not in (None, signal.SIG_IGN)]
    previous = {number: signal.signal(number, handler) for number in heard}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def stop_at_once() -> Iterator[None]:
    """For work of which nothing can be saved: a batch system's signal raises `Interrupted`."""
    repeats: list[threading.Timer] = []

    def stop(number: int, frame: FrameType | None) -> None:
        # Python drops an exception that is raised inside a finaliser, so it comes again.
        repeats.append(threading.Timer(_REPEAT_SECONDS, signal.raise_signal, [number]))
        repeats[-1].start()
        raise Interrupted(f"Stopped by {signal.Signals(number).name}.", number)

    with _handled(stop, *(number for number in STOP_SIGNALS if number != signal.SIGINT)):
        try:
            yield
        finally:
            for timer in repeats:
                timer.cancel()


class StopRequest(ExitStack):
    """While this is entered, a stop signal is only noted. A second Ctrl-C stops at once."""

    def __init__(self) -> None:
        super().__init__()
        self.signal: signal.Signals | None = None
        self._prompt = False

    def __enter__(self) -> "StopRequest":
        self.enter_context(_handled(self._note, *STOP_SIGNALS))
        return self

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """For work that may be long, and that loses nothing worth saving if it is cut short."""
        self._prompt = True
        try:
            if self.signal:
                raise Interrupted(f"Stopped by {self.signal.name}.", self.signal)
            yield
        finally:
            self._prompt = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and (self._prompt or self.signal == number):
            raise KeyboardInterrupt
        self.signal = self.signal or signal.Signals(number)
        if self._prompt:
            self._prompt = False  # A second signal must let us tidy up.
            raise Interrupted(f"Stopped by {self.signal.name}.", self.signal)


@contextmanager
def deaf_children(*numbers: int) -> Iterator[None]:
    """Threads and processes started in the block never get these signals. Ours only wait."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def leave_signals_to_the_coordinator() -> None:
    """For a worker, which gets the same signals as the process that has to save."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


class _GivenUp(BaseException):
    pass


@contextmanager
def given_up_on_a_signal() -> Iterator[None]:
    """For a worker's long task, for which the coordinator would wait before it could exit."""

    def give_up(number: int, frame: FrameType | None) -> None:
        leave_signals_to_the_coordinator()
        raise _GivenUp

    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and all(signal.getsignal(n) == signal.SIG_IGN for n in STOP_SIGNALS)):
        yield
        return
    with suppress(_GivenUp):
        for number in STOP_SIGNALS:
            signal.signal(number, give_up)
        try:
            yield
        finally:
            leave_signals_to_the_coordinator()
