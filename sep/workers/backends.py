"""Where tasks run: on this machine, on MPI ranks, or on a Dask cluster."""

from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from typing import Any

from sep.errors import InputError
from sep.settings import whole_number
from sep.workers.pool import Inline, Pool

BACKENDS = ("local", "mpi", "dask")


def open_backend(
    backend: Any = "local", workers: int | None = None, scheduler: Any = None
) -> AbstractContextManager[Pool]:
    """A pool for a `with` block. `backend` may also be a Dask client or cluster."""
    check_backend(backend, workers, scheduler)
    if is_local(backend, scheduler):
        from sep.workers.local import LocalPool, available_cores

        workers = workers or available_cores()
        return LocalPool(workers) if workers > 1 else nullcontext(Inline())
    if backend == "mpi":
        from sep.workers.mpi import world

        return nullcontext(world())
    from sep.workers.dask import dask_pool

    return dask_pool(scheduler if isinstance(backend, str) else backend, workers)


def check_backend(backend: Any, workers: int | None, scheduler: Any) -> None:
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


def is_local(backend: Any, scheduler: Any) -> bool:
    return backend == "local" and scheduler is None


def enlist(backend: Any) -> None:
    """Under MPI, return on rank 0 alone. The others work for it, and exit when it does."""
    if backend == "mpi":
        from sep.workers.mpi import world

        world()
