"""The life of a local worker: tasks come on standard input, and results leave by the output."""

import os
import pickle
import queue
import sys
import threading
import traceback

from sep.workers.signals import leave_signals_to_the_coordinator


def serve() -> None:
    leave_signals_to_the_coordinator()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not end up among the results.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        reply = _answer(requests.get())
        try:
            replies.write(reply)
            replies.flush()
        except OSError:
            os._exit(0)


def _listen(requests: queue.SimpleQueue[bytes]) -> None:
    """The input ends when the parent does, however it died; then so do we, even in mid-task."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))  # noqa: S301 (from our own parent)
    finally:
        os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        function, task = pickle.loads(request)  # noqa: S301
        return pickle.dumps((None, function(task)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return pickle.dumps((error, None))
