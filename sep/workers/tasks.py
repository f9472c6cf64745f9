"""Independent tasks on a backend, with local workers started only once they would pay."""

import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from sep.errors import InputError, SepWarning
from sep.model.model import Model
from sep.modfile.load import from_recipe
from sep.simulation.driver import WORKER_START_SECONDS, Resources
from sep.simulation.execution import Progress
from sep.workers.backends import is_local, open_backend
from sep.workers.pool import Pool, Result, Task, on_one_thread

TRIAL_SECONDS = 0.3


class Crew(ExitStack):
    def __init__(self, resources: Resources, progress: Progress | None, total: int) -> None:
        super().__init__()
        if progress is not None and not callable(progress):
            raise InputError(
                "progress must be a function of the periods done and the periods in all"
            )
        self._resources, self._progress, self._total = resources, progress, total
        self._pool: Pool | None = None
        self._done = 0
        self.advance(0)

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """The results, in the order of the tasks."""
        resources, began, done = self._resources, time.perf_counter(), 0
        local = is_local(resources.backend, resources.scheduler)
        while local and self._pool is None and done < len(tasks):
            spent, left = time.perf_counter() - began, len(tasks) - done
            if (
                left > 1
                and spent > TRIAL_SECONDS
                and spent * left > 2 * WORKER_START_SECONDS * done
            ):
                break
            yield on_one_thread(function, tasks[done])
            done += 1
        if done < len(tasks):
            self._pool = self._pool or self.enter_context(
                open_backend(resources.backend, resources.workers, resources.scheduler)
            )
            yield from self._pool.map(function, tasks[done:])

    def advance(self, periods: int) -> None:
        self._done = min(self._done + periods, self._total)
        if self._progress:
            self._progress(self._done, self._total)


class Shipped:
    """A model in a form that can travel to a worker, which reads it once."""

    def __init__(self, model: Model) -> None:
        self._model: Model | None = model
        self._text = ""

    def model(self) -> Model:
        return self._model or _read(self._text)

    def __getstate__(self) -> dict[str, Any]:
        self._text = self._text or json.dumps(self.model().recipe())
        return {"_model": None, "_text": self._text}


@lru_cache(maxsize=2)
def _read(recipe: str) -> Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SepWarning)  # the user has heard them
        return from_recipe(json.loads(recipe))
