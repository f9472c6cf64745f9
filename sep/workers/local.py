"""Worker processes on this machine.

They are plain subprocesses, not `multiprocessing`'s, which would run the caller's script again.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

from sep.workers.pool import Pool, Result, Task, WorkerLost
from sep.workers.signals import STOP_SIGNALS, deaf_children, leave_signals_to_the_coordinator

_ATTEMPTS = 3
_START = "import sys; sys.path[:] = sys.argv[1:]; from sep.workers.local import serve; serve()"
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class LocalPool(Pool):
    """A thread tends each process, and replaces it if it dies."""

    def __init__(self, workers: int) -> None:
        self._size = workers
        self._threads = ThreadPoolExecutor(workers)
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> "LocalPool":
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            with contextlib.suppress(OSError):
                process.__exit__(None, None, None)

    @property
    def size(self) -> int:
        return self._size

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        return self._threads.submit(self._call, pickle.dumps((function, task)))

    def _call(self, request: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            process = self._take()
            assert process.stdin and process.stdout
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                error, result = pickle.load(process.stdout)  # noqa: S301 (from our own child)
            except (OSError, EOFError, pickle.UnpicklingError):
                process.kill()
                continue
            self._idle.put(process)
            if error is not None:
                raise error
            return result
        raise WorkerLost(
            f"{_ATTEMPTS} workers in a row died on the same task (exit code {process.wait()}). "
            "If memory ran out, try fewer --workers"
        )

    def _take(self) -> subprocess.Popen[bytes]:
        with contextlib.suppress(queue.Empty):
            return self._idle.get_nowait()
        with self._lock, deaf_children(*STOP_SIGNALS):
            if self._closed:
                raise WorkerLost("the workers were shut down")
            process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
            )
            self._processes.append(process)
        return process


def serve() -> None:
    """A worker's life: tasks come on standard input, and results leave by the output."""
    leave_signals_to_the_coordinator()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not end up among the results.
    # On Windows, loading NumPy hangs while a thread waits on descriptor 0 (numpy issue 24290).
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    while True:
        reply = _answer(requests.get())
        try:
            replies.write(reply)
            replies.flush()
        except OSError:
            os._exit(0)


def _listen(pipe: BinaryIO, requests: queue.SimpleQueue[bytes]) -> None:
    """The input ends when the parent does, however it died; then so do we, even in mid-task."""
    try:
        while True:
            requests.put(pickle.load(pipe))  # noqa: S301 (from our own parent)
    finally:
        os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        function, task = pickle.loads(request)  # noqa: S301
        return pickle.dumps((None, function(task)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return pickle.dumps((error, None))
