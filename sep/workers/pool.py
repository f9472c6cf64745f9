"""The interface of a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sep.errors import SepError

Task = TypeVar("Task")
Result = TypeVar("Result")

PATIENCE_SECONDS = 0.1
"""How long to wait for a task before looking up, for signals and for workers that come or go."""

MOST_HELPED_WORKERS = 16
"""With more workers than this, the process that hands out the tasks has no time for any."""


class WorkerLost(SepError):
    """Workers went away and took a task with them."""


class Pool(ABC):
    """Workers that apply module-level functions to tasks. Both travel by pickle."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many tasks can run at once, which may change over time."""

    @abstractmethod
    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        """Start a task. Keep no more than `size` in flight."""

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """The results, in the order of the tasks."""
        futures: list[Future[Result]] = []
        running: set[Future[Result]] = set()
        for task in tasks:
            while len(running) >= self.size:
                running = wait(running, PATIENCE_SECONDS, FIRST_COMPLETED).not_done
                while futures and futures[0].done():
                    yield futures.pop(0).result()
            futures.append(self.submit(function, task))
            running.add(futures[-1])
        while futures:
            while wait(futures[:1], PATIENCE_SECONDS).not_done:
                self.watch()
            yield futures.pop(0).result()

    def watch(self) -> None:  # noqa: B027
        """Called now and then during a wait; raises `WorkerLost` if it would never end."""


class Inline(Pool):
    """This process alone."""

    @property
    def size(self) -> int:
        return 1

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(on_one_thread(function, task))
        return future


class Helped(Pool):
    """A pool, and one more worker in a thread of this process. The engine releases the GIL."""

    def __init__(self, others: Pool) -> None:
        self._others = others
        self._thread = ThreadPoolExecutor(1)
        self._own: Future[Any] | None = None

    @property
    def size(self) -> int:
        return self._others.size + 1

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        if self._own is None or self._own.done():
            self._own = self._thread.submit(on_one_thread, function, task)
            return self._own
        return self._others.submit(function, task)


def on_one_thread(function: Callable[[Any], Result], task: Any) -> Result:
    """Workers already fill the cores, and BLAS's own threads would only get in their way."""
    with _libraries().limit(limits=1):
        return function(task)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
