"""The interface of a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sep.errors import SepError

Task = TypeVar("Task")
Result = TypeVar("Result")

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
        self.others = others
        self._thread = ThreadPoolExecutor(1)
        self._own: Future[Any] | None = None

    @property
    def size(self) -> int:
        return self.others.size + 1

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        if self._own is None or self._own.done():
            self._own = self._thread.submit(on_one_thread, function, task)
            return self._own
        return self.others.submit(function, task)


def on_one_thread(function: Callable[[Any], Result], task: Any) -> Result:
    """Workers already fill the cores, and BLAS's own threads would only get in their way."""
    with _libraries().limit(limits=1):
        return function(task)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
