"""`sep.simulate` and `sep.compare`."""

import os
from typing import TYPE_CHECKING, Any

from sep.errors import InputError
from sep.inputs.options import Bounds, choose_bounds, choose_method, choose_sample, labelled_bounds
from sep.model.model import Model
from sep.modfile.load import load
from sep.results.layout import BOUNDS, WITH
from sep.results.output import Output
from sep.settings import Method, Progress
from sep.simulation.execution import execute
from sep.simulation.plan import Cell, RunPlan
from sep.workers.dispatch import Workers

if TYPE_CHECKING:
    from xarray import Dataset


def simulate(
    model: Model | str | os.PathLike[str],
    *,
    periods: int | None = None,
    shocks: Any = None,
    seed: int = 0,
    replications: int = 1,
    burn_in: int = 0,
    initial: Any = None,
    replay: Any = None,
    from_date: Any = None,
    bounds: Bounds = True,
    scale_shocks: float = 1.0,
    method: Method | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    backend: Any = "local",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **method_fields: Any,
) -> "Dataset":
    """Simulate one or many paths by the stochastic extended path.

    The result has each variable and shock by name, `binds_NAME` for each bound, `solver_status`
    and `shock_scale`, over `period` and, if there are several, `replication`. A store, or a result
    above 64 MB, is read from disk as it is used; `.load()` brings all of it into memory.

    Args:
        model: a `Model`, the path of a .mod file, or the name of a bundled model.
        periods: by default the rows of `shocks`, else the file's own option, else 1,000.
        shocks: a table to use in place of draws (a path, mapping, DataFrame or array), in the
            model's units. They are zero after its last row.
        seed: draws depend on it, the replication and the period, and on nothing else.
        burn_in: periods to simulate first and leave out. They use the first shocks.
        initial: a table of values for the period before the first, or "risky" for the risky
            steady state. By default the deterministic steady state.
        replay: a result of `sep.filter`, or its CSV file, whose start, shocks and dates to take.
        from_date: the date in `replay` or in `initial` that is period 1. The path starts from the
            state just before it.
        bounds: False drops every bound, and a list of names drops those.
        scale_shocks: multiplies every standard deviation, but no shock that is given.
        method: several settings of the method at once. Keywords such as `order=2` go over it,
            and what neither names comes from the file's own options.
        out: a .csv file, or a .zarr store, which the same call resumes and a longer one extends.
        overwrite: replace `out`. Otherwise an existing table is moved aside, and a store with
            other settings is refused.
        backend: "local", "mpi", "dask", or a Dask client or cluster.
        workers: by default the cores available. A short run starts none.
        scheduler: the address or the file of a running Dask scheduler.
        progress: called with the periods done and the periods in all.

    Raises:
        SolveError: if a period has no solution. The other replications are finished first, and
            the error's `result` holds all that was solved.
    """
    where = Workers(backend, workers, scheduler)
    output = Output(out, overwrite, inputs=(shocks, initial, replay))
    model = choose_bounds(load(model, scale_shocks=scale_shocks), bounds)
    sample = choose_sample(
        model, periods, shocks, seed, replications, burn_in, initial, replay, from_date
    )
    cell = Cell(choose_method(model, method, method_fields))
    return execute(RunPlan("simulate", model, sample, [cell]), output, where, progress)


def compare(
    model: Model | str | os.PathLike[str],
    *,
    periods: int | None = None,
    shocks: Any = None,
    seed: int = 0,
    replications: int = 1,
    burn_in: int = 0,
    initial: Any = None,
    replay: Any = None,
    from_date: Any = None,
    bounds: Bounds = False,
    scale_shocks: float = 1.0,
    method: Method | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    backend: Any = "local",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **method_fields: Any,
) -> "Dataset":
    """Simulate the same draws with and without the bounds.

    The result is that of `simulate` with one more dimension, `bounds`, labelled "with" and
    "without". If `bounds` names only some to go without, that label is "without NAME, NAME". The
    other options are those of `simulate`.
    """
    where = Workers(backend, workers, scheduler)
    output = Output(out, overwrite, inputs=(shocks, initial, replay))
    model = load(model, scale_shocks=scale_shocks)
    if not model.bounds:
        raise InputError(f"{model.name} has no bounds to do without; use sep simulate")
    label, dropped = labelled_bounds(model, bounds)
    if label == WITH:
        raise InputError("bounds must be False or the names of bounds to do without")
    sample = choose_sample(
        model, periods, shocks, seed, replications, burn_in, initial, replay, from_date
    )
    chosen = choose_method(model, method, method_fields)
    cells = [Cell(chosen), Cell(chosen, dropped)]
    plan = RunPlan("compare", model, sample, cells, {BOUNDS: [WITH, label]})
    return execute(plan, output, where, progress)
