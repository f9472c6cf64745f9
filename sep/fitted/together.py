"""The fits of a run's several models, made at once by MPI ranks or Dask workers."""

import contextlib
import time
from collections.abc import Iterable
from functools import partial
from operator import call

from sep import cache
from sep.engine.blueprint import Blueprint
from sep.errors import SepError, counted
from sep.fitted.obtain import fit_key, log, own_fit, solver_for
from sep.model.model import Model
from sep.solve.fitted import FittedSolver
from sep.workers.dispatch import TaskList, Workers, keep_busy
from sep.workers.pool import Helped, Inline
from sep.workers.signals import given_up_on_a_signal

_MOST_KEPT_WAITING = 2
"""While this process makes a fit it hands out none, so with more workers it makes only one."""


def fit_together(models: Iterable[Model], workers: Workers) -> None:
    """Leaves them in this process's cache. Local workers share each fit instead, as threads."""
    if workers.is_local:
        return
    named = {fit_key(model): model for model in models}
    missing = [(name, model) for name, model in named.items() if cache.read(name) is None]
    tasks = []
    for name, model in missing if len(missing) > 1 else ():
        with contextlib.suppress(SepError):  # its cell will say why
            tasks.append(partial(_fit, name, Blueprint(solver_for(model), model, solver_for)))
    if len(tasks) < 2:
        return
    began, made = time.monotonic(), []

    def keep(found: tuple[str, bytes | None]) -> None:
        if found[1]:
            cache.write(found[0], found[1])
        made.append(found[0])
        left = (time.monotonic() - began) * (len(tasks) - len(made))
        left /= max(len(made), min(others.size + 1, len(tasks)))
        log.info("%d of %d fits are made, about %.0f s left", len(made), len(tasks), left)

    def take_part() -> None:
        """In the main thread, where a fit shows its progress and can be stopped."""
        if not made:
            keep(tasks[0](threads=None))
        elif others.size <= _MOST_KEPT_WAITING:
            for job in work.jobs(workers=1, idle=1):
                work.absorb(job, job.task(threads=None), alone=False)

    work = TaskList(tasks[1:], keep)
    with workers.pool() as pool:
        others = pool.others if isinstance(pool, Helped) else pool
        if not isinstance(others, Inline):
            log.info("making %s at once; the progress is that of one", counted(len(tasks), "fit"))
            keep_busy(others, call, work, take_part)


def _fit(
    name: str, solver: Blueprint[FittedSolver], threads: int | None = 1
) -> tuple[str, bytes | None]:
    with contextlib.suppress(SepError), given_up_on_a_signal():
        return name, cache.remember(name, partial(own_fit, solver.built(), threads))
    return name, None
