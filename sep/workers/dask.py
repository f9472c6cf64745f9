"""Dask workers: a cluster of our own on loopback, or one that the user already has."""

import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import distributed

from sep.errors import InputError, SepWarning
from sep.workers.pool import Pool, Result, Task, WorkerLost, on_one_thread
from sep.workers.signals import STOP_SIGNALS, deaf_children

CONNECT_SECONDS = 30
DESERTED_SECONDS = 300
"""How long to wait for the first worker, or for a new one after the last has gone."""

_COUNT_SECONDS = 1.0
_SILENT_SECONDS = 20


@contextmanager
def dask_pool(cluster: Any, workers: int) -> Iterator[Pool]:
    """`cluster` is a client, a cluster, an address, a scheduler file, or None for our own."""
    with ExitStack() as stack:
        if cluster is None:
            stack.enter_context(_main_script_hidden())
            cluster = _own_cluster(workers, stack)
        if not isinstance(cluster, distributed.Client):
            cluster = _connect(cluster)
            stack.callback(_disconnect, cluster)
        pool = _DaskPool(cluster)
        stack.callback(pool.cancel)
        yield pool


def _own_cluster(workers: int, stack: ExitStack) -> Any:
    if os.name == "posix":
        resource_tracker.ensure_running()  # Later, its start would let the signals through again.
    with deaf_children(*(number for number in STOP_SIGNALS if number != signal.SIGTERM)):
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Without an address of its own, the scheduler's web server listens on all interfaces.
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(cluster)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Dask's workers would otherwise run the caller's script again, up to its `__main__` guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


def _connect(cluster: Any) -> Any:
    where = {"address": cluster}
    if isinstance(cluster, os.PathLike) or (isinstance(cluster, str) and ":" not in cluster):
        if not os.path.isfile(cluster):
            raise InputError(f"--scheduler {cluster} is neither an address nor a scheduler file")
        where = {"scheduler_file": os.fspath(cluster)}
    try:
        return distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler {cluster}: {error}") from error


def _disconnect(client: Any) -> None:
    """Quietly, for a client that has lost its scheduler logs a traceback as it closes."""
    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        client.close()
    finally:
        logging.disable(disabled)


class _DaskPool(Pool):
    """Dask itself gives the task of a dead worker to another."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: set[Any] = set()
        self._threads = 0
        self._counted = -_COUNT_SECONDS
        self._last_seen = time.monotonic()
        self._had_workers = self._warned = False

    @property
    def size(self) -> int:
        self._watch()
        return max(1, self._threads)

    def _watch(self) -> None:
        """Count the threads now and then, and raise `WorkerLost` if a wait would never end."""
        now = time.monotonic()
        if now - self._counted < _COUNT_SECONDS:
            return
        self._counted = now
        try:
            self._threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise WorkerLost("the Dask scheduler has gone away") from error
        if self._threads:
            self._last_seen, self._had_workers = now, True
        elif now - self._last_seen > DESERTED_SECONDS:
            never = (
                ", and none has ever connected. Check that they have started, and that their "
                f"nodes can reach {self._client.scheduler.address}"
            )
            raise WorkerLost(
                f"the Dask cluster has had no workers for {DESERTED_SECONDS} s"
                + ("" if self._had_workers else never)
            )
        elif not self._warned and now - self._last_seen > _SILENT_SECONDS:
            self._warned = True
            warnings.warn("waiting for Dask workers", SepWarning, stacklevel=2)

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        future: Future[Result] = Future()

        def finish(remote: Any) -> None:
            try:
                future.set_result(remote.result())
            except distributed.KilledWorker:
                future.set_exception(WorkerLost("several Dask workers died on the same task"))
            except (CancelledError, OSError):
                future.set_exception(WorkerLost("the Dask scheduler went away, or dropped a task"))
            except BaseException as error:
                future.set_exception(error)
            self._running.discard(remote)

        remote = self._client.submit(_Call(function, task), pure=False)
        self._running.add(remote)
        remote.add_done_callback(finish)
        return future

    def cancel(self) -> None:
        if self._running and self._client.status == "running":
            self._client.cancel(list(self._running))


class _Call:
    """Keeps Dask from looking into a task for keys and futures of its own."""

    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self._function, self._task = function, task

    def __call__(self) -> Any:
        return on_one_thread(self._function, self._task)
