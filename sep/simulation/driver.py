"""The loop that keeps workers busy with a schedule."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from sep.simulation.schedule import Job, Schedule
from sep.simulation.stretch import Outcome, solve
from sep.workers.backends import check_backend, enlist, is_local, open_backend
from sep.workers.local import LocalPool, available_cores
from sep.workers.pool import MOST_HELPED_WORKERS, PATIENCE_SECONDS, Helped, Inline, Pool
from sep.workers.signals import StopRequest

WORKER_START_SECONDS = 1.5
"""A local worker is started only for more work than this."""

_TASKS_TIMED = 5


@dataclass(frozen=True)
class Resources:
    backend: Any = "local"
    workers: int | None = None
    scheduler: Any = None


def choose_resources(backend: Any, workers: int | None, scheduler: Any) -> Resources:
    check_backend(backend, workers, scheduler)
    enlist(backend)
    return Resources(backend, workers, scheduler)


@contextmanager
def _open_pool(resources: Resources) -> Iterator[Pool]:
    backend, workers, scheduler = resources.backend, resources.workers, resources.scheduler
    if is_local(backend, scheduler) and workers and workers <= MOST_HELPED_WORKERS:
        # This process is warm already, and works on while the others start.
        with LocalPool(workers - 1) as others:
            yield Helped(others)
    else:
        with open_backend(backend, workers, scheduler) as pool:
            yield pool


class Driver:
    def __init__(self, schedule: Schedule, stop: StopRequest, on_step: Callable[[], None]) -> None:
        self._schedule, self._stop, self._on_step = schedule, stop, on_step
        self._timings: list[tuple[float, float]] = []

    def run(self, resources: Resources) -> None:
        """Work until the schedule is finished or a stop is requested.

        The first tasks run here, so that all compiling is over before a worker starts, and so that
        a short run starts none.
        """
        local = is_local(resources.backend, resources.scheduler)
        workers = resources.workers
        cores = (workers or available_cores()) if local else 1
        while self._goes_on():
            self._step_here()
            if not local or (workers := self._worthwhile(cores)) > 1:
                break
        if self._goes_on():
            with _open_pool(replace(resources, workers=workers)) as pool:
                self._run_on(pool)

    def _goes_on(self) -> bool:
        return not self._schedule.finished and self._stop.signal is None

    def _step_here(self) -> None:
        for job in self._schedule.jobs(workers=1, idle=1):
            outcome = Inline().submit(solve, job.stretch).result()
            self._schedule.absorb(job, outcome, retime=False)
            self._timings.append((outcome.seconds, job.expected_seconds))
        self._schedule.write()
        self._on_step()

    def _worthwhile(self, cores: int) -> int:
        if cores == 1:
            return 1
        seconds = self._schedule.seconds_left()
        if len(self._timings) > 1:  # The first task has costs that do not come again.
            spent, expected = map(sum, zip(*self._timings[1:][-_TASKS_TIMED:], strict=True))
            seconds *= spent / expected
        paid_for = int(seconds / WORKER_START_SECONDS)
        return min(cores, paid_for, self._schedule.useful_workers())

    def _run_on(self, pool: Pool) -> None:
        schedule = self._schedule
        running: dict[Future[Outcome], Job] = {}
        while self._goes_on():
            size = pool.size
            for job in schedule.jobs(size, idle=size - len(running)):
                running[pool.submit(solve, job.stretch)] = job
                if self._stop.signal:  # Between jobs, a sweep may be compiling its cells.
                    break
            schedule.write()
            self._on_step()
            for future in wait(running, PATIENCE_SECONDS, FIRST_COMPLETED).done:
                schedule.absorb(running.pop(future), future.result(), retime=True)
