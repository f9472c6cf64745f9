"""MPI ranks as workers. Rank 0 runs the user's program, and the others serve it until it ends."""

import atexit
import os
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from functools import cache
from typing import Any

from sep.errors import InputError
from sep.workers.pool import MOST_HELPED_WORKERS, Helped, Inline, Pool, Result, Task, on_one_thread
from sep.workers.signals import leave_signals_to_the_coordinator

_LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")


@cache
def world() -> Pool:
    """The pool of all ranks. Only rank 0 returns."""
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "--backend mpi needs mpi4py and an MPI library. On a cluster, load the site's MPI "
            "module and pip install 'stochastic-extended-path[mpi]'; elsewhere, "
            f"pip install 'stochastic-extended-path[mpich]'. ({str(error).splitlines()[0]})"
        ) from error
    ranks = MPI.COMM_WORLD.size
    neighbours()  # All ranks have to ask together.
    if ranks == 1:
        _refuse_separate_worlds()
        return Inline()
    if MPI.COMM_WORLD.rank > 0:
        leave_signals_to_the_coordinator()
    stack = ExitStack()
    executor = stack.enter_context(MPICommExecutor(MPI.COMM_WORLD))
    if executor is None:
        stack.close()
        raise SystemExit(0)
    atexit.register(stack.close)
    others = _Ranks(executor, ranks - 1)
    return Helped(others) if ranks <= MOST_HELPED_WORKERS else others


@cache
def neighbours() -> int:
    """How many other ranks share this one's memory."""
    from mpi4py import MPI

    return int(MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size) - 1


def _refuse_separate_worlds() -> None:
    name = next((name for name in _LAUNCHED if os.environ.get(name, "").isdecimal()), None)
    if name and int(os.environ[name]) > 1:
        raise InputError(
            f"{name} is {os.environ[name]}, but this process is alone in its MPI world, so the "
            "ranks were started as separate worlds and would each do all the work. Start them "
            "with `srun --mpi=pmi2` (or pmix), or with the mpiexec of the MPI that mpi4py uses."
        )


class _Ranks(Pool):
    def __init__(self, executor: Any, size: int) -> None:
        self._executor, self._size = executor, size

    @property
    def size(self) -> int:
        return self._size

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        return self._executor.submit(on_one_thread, function, task)
