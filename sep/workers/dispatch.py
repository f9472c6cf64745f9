"""Handing out work: to this process, to others on this machine, to MPI ranks or to Dask."""

import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from operator import call
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple, Protocol

from sep.errors import InputError, SepWarning, counted
from sep.resources import available_bytes, available_cores
from sep.settings import whole_number
from sep.solve import memory
from sep.workers.local import LocalPool
from sep.workers.pool import MOST_HELPED_WORKERS, Helped, Inline, Pool, Result, on_one_thread

BACKENDS = ("local", "mpi", "dask")
WORKER_START_SECONDS = 1.5
"""A local worker is started only for more work than this."""
TRIAL_SECONDS = 0.3
"""Less than this says nothing of how long a list of tasks will take."""

_WORKER_BYTES = 150 * 10**6  # Python, its libraries and a task's periods, beside the tree
PATIENCE_SECONDS = 0.1  # between looks for signals, and for workers that come or go
_MOST_THREADS = 32
_local_count: ContextVar[int | None] = ContextVar("local workers", default=None)


def local_threads() -> int:
    """For work in this process: as many as the command has local workers, or else cores."""
    return min(_local_count.get() or available_cores(), _MOST_THREADS)


class Work(Protocol):
    """A supply of jobs, which may depend on what came of earlier ones. Each has a `task`."""

    has_short_tasks: bool
    """Then this process can take some itself, and still attend to the others and to signals."""

    @property
    def finished(self) -> bool: ...

    def jobs(self, workers: int, idle: int) -> Iterator[Any]:
        """Work for as many of the `idle` workers as there is work for."""

    def absorb(self, job: Any, outcome: Any, *, alone: bool) -> None:
        """Take in what a job gave; `alone` if no worker has been started."""

    def seconds_left(self) -> float:
        """For one worker."""

    def useful_workers(self) -> int:
        """How many workers the rest could keep busy."""


@dataclass(frozen=True)
class Workers:
    """Where work runs. `backend` may also be a Dask client or cluster.

    Under MPI only rank 0 gets one. The others work for it, and exit when it does.
    """

    backend: Any = "local"
    count: int | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        _check_backend(self.backend, self.count, self.scheduler)
        enlist(self.backend)
        memory.admitted.clear()
        _local_count.set(self.count if self.is_local else None)

    @property
    def is_local(self) -> bool:
        return self.backend == "local" and self.scheduler is None

    def run(
        self,
        function: Callable[[Any], Any],
        work: Work,
        on_step: Callable[[], None] = lambda: None,
        stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        """Apply `function` to each task, until the work is finished or `stopped`.

        The first tasks run here, so that all compiling is over before a worker starts, and so that
        a short run starts none.
        """
        count, local = self.count, self.is_local
        cores = count or available_cores()
        while (local or work.has_short_tasks) and not (work.finished or stopped()):
            for job in work.jobs(workers=1, idle=1):
                work.absorb(job, on_one_thread(function, job.task), alone=True)
            on_step()
            if not local or (count := _worthwhile(work, cores)) > 1:
                break
        if not (work.finished or stopped()):
            with self.pool(count, helped=work.has_short_tasks) as pool:
                keep_busy(pool, function, work, on_step, stopped)

    def map(
        self, tasks: Sequence[Callable[[], Result]], on_result: Callable[[Result], None]
    ) -> list[Result]:
        """The results of independent tasks, in their order."""
        work = TaskList(tasks, on_result)
        self.run(call, work)
        return work.results()

    @contextmanager
    def pool(self, count: int | None = None, *, helped: bool = False) -> Iterator[Pool]:
        """`helped` makes this process, which is warm already, one of the local workers."""
        count = count or self.count
        if self.backend == "mpi":
            from sep.workers.mpi import neighbours, world

            _check_ranks_fit(neighbours())
            yield world()
        elif not self.is_local:
            from sep.workers.dask import dask_pool

            cluster = self.scheduler if isinstance(self.backend, str) else self.backend
            with dask_pool(cluster, _fitting(count, own=0) if cluster is None else 0) as pool:
                yield pool
        elif (count := _fitting(count, own=1)) == 1:
            yield Inline()
        else:
            helped = helped and count <= MOST_HELPED_WORKERS
            with LocalPool(count - helped) as others:
                yield Helped(others) if helped else others


def keep_busy(
    pool: Pool,
    function: Callable[[Any], Any],
    work: Work,
    on_step: Callable[[], None] = lambda: None,
    stopped: Callable[[], bool] = lambda: False,
) -> None:
    """The dispatch loop. `on_step` comes once the idle workers have their next tasks."""
    running: dict[Future[Any], Any] = {}
    ended: SimpleQueue[Future[Any]] = SimpleQueue()
    while not (work.finished or stopped()):
        size = pool.size
        for job in work.jobs(size, idle=size - len(running)):
            running[future := pool.submit(function, job.task)] = job
            future.add_done_callback(ended.put)
            if stopped():  # Between jobs, a sweep may be compiling its cells.
                break
        on_step()
        for future in wait(running, ended):
            work.absorb(running.pop(future), future.result(), alone=False)


def wait(running: Collection[Future[Any]], ended: SimpleQueue[Future[Any]]) -> list[Future[Any]]:
    """Those that have ended. `concurrent.futures.wait` would lock all the others to find out."""
    with suppress(Empty):
        first = ended.get(timeout=PATIENCE_SECONDS if running else 0)
        return [first, *(ended.get() for _ in range(ended.qsize()))]
    return []


def _fitting(count: int | None, own: int) -> int:
    """As many of the workers as memory has room for. This process has its `own` share already."""
    count = count or available_cores()
    if count == 1:
        return 1
    each, free = _WORKER_BYTES + max(memory.admitted, default=0), available_bytes(alone=False)
    fitting = max(1, own + free // each)
    if fitting < count:
        warnings.warn(
            f"memory has room for {counted(fitting, 'worker')}, not {count}: each needs about "
            f"{each / 1e9:.2g} GB, and {free / 1e9:.2g} GB are free",
            SepWarning,
            stacklevel=2,
        )
    return min(count, fitting)


def _check_ranks_fit(others: int) -> None:
    tree, free = max(memory.admitted, default=0), available_bytes(alone=False)
    if others * tree > free:
        raise InputError(
            f"the other ranks on this node need {tree / 1e9:.2g} GB each for their trees, and "
            f"{free / 1e9:.2g} GB are free. Start at most {counted(1 + free // tree, 'rank')} a "
            "node, ask for more memory, or try a lower --order."
        )


def _worthwhile(work: Work, cores: int) -> int:
    if cores == 1:
        return 1
    return min(cores, int(work.seconds_left() / WORKER_START_SECONDS), work.useful_workers())


class _Numbered(NamedTuple):
    number: int
    task: Any


class TaskList(Generic[Result]):
    """Work whose tasks are known from the start, and take about equally long."""

    has_short_tasks = False

    def __init__(self, tasks: Sequence[Any], on_result: Callable[[Result], None]) -> None:
        self._tasks, self._on_result = tasks, on_result
        self._results: dict[int, Result] = {}
        self._begun, self._since = 0, time.perf_counter()

    @property
    def finished(self) -> bool:
        return len(self._results) == len(self._tasks)

    def jobs(self, workers: int, idle: int) -> Iterator[_Numbered]:
        for number in range(self._begun, min(self._begun + idle, len(self._tasks))):
            self._begun += 1
            yield _Numbered(number, self._tasks[number])

    def absorb(self, job: _Numbered, outcome: Result, *, alone: bool) -> None:
        self._results[job.number] = outcome
        self._on_result(outcome)

    def seconds_left(self) -> float:
        spent = time.perf_counter() - self._since
        return spent / self._begun * self.useful_workers() if spent > TRIAL_SECONDS else 0.0

    def useful_workers(self) -> int:
        return len(self._tasks) - self._begun

    def results(self) -> list[Result]:
        return [self._results[number] for number in range(len(self._tasks))]


def _check_backend(backend: Any, workers: int | None, scheduler: Any) -> None:
    if workers is not None:
        whole_number("workers", workers, 1)
    is_dask_object = hasattr(backend, "scheduler_address") or hasattr(backend, "get_executor")
    if not is_dask_object and backend not in BACKENDS:
        raise InputError(f"--backend must be one of {', '.join(BACKENDS)}, not {backend!r}")
    if scheduler is not None and backend not in ("local", "dask"):
        raise InputError("--scheduler names a Dask scheduler, so it goes with --backend dask")
    if (backend == "dask" or scheduler is not None) and not find_spec("distributed"):
        raise InputError("--backend dask needs Dask: pip install 'stochastic-extended-path[dask]'")
    if workers is not None and backend == "mpi":
        raise InputError(
            "--workers has no say over MPI; give the number of ranks to mpiexec or srun"
        )
    if workers is not None and (is_dask_object or scheduler is not None):
        raise InputError("--workers has no say over a Dask cluster that is already running")


def enlist(backend: Any) -> None:
    """Under MPI, return on rank 0 alone. The others work for it, and exit when it does."""
    if backend == "mpi":
        from sep.workers.mpi import world

        world()
