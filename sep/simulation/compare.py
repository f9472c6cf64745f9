"""`sep.compare`."""

import os
from typing import TYPE_CHECKING, Any

from sep.errors import InputError
from sep.inputs.options import Bounds, choose_method, choose_sample, labelled_bounds
from sep.model.model import Model
from sep.modfile.load import load
from sep.results.layout import BOUNDS, WITH
from sep.results.output import Output
from sep.settings import Method, Progress
from sep.simulation.execution import execute
from sep.simulation.plan import Cell, Plan
from sep.workers.dispatch import Workers

if TYPE_CHECKING:
    from xarray import Dataset


def compare(
    model: Model | str | os.PathLike[str],
    *,
    periods: int | None = None,
    shocks: Any = None,
    seed: int = 0,
    replications: int = 1,
    burn_in: int = 0,
    initial: Any = None,
    bounds: Bounds = False,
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
    output = Output(out, overwrite, inputs=(shocks, initial))
    model = load(model)
    if not model.bounds:
        raise InputError(f"{model.name} has no bounds to do without; use sep simulate")
    label, dropped = labelled_bounds(model, bounds)
    if label == WITH:
        raise InputError("bounds must be False or the names of bounds to do without")
    sample = choose_sample(model, periods, shocks, seed, replications, burn_in, initial)
    chosen = choose_method(model, method, method_fields)
    cells = [Cell(chosen), Cell(chosen, dropped)]
    plan = Plan("compare", model, sample, cells, {BOUNDS: [WITH, label]})
    return execute(plan, output, where, progress)
