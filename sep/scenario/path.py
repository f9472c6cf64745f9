"""`sep.path`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.errors import InputError, SepWarning, SolveError
from sep.inputs.options import Bounds, callers_horizon, choose_bounds, choose_method
from sep.model.model import Model
from sep.model.reported import warn_of_undefined
from sep.modfile.load import load
from sep.results.output import Output
from sep.scenario.plan import ScenarioPlan, make_plan
from sep.scenario.result import result_of, save
from sep.scenario.solve import solve
from sep.scenario.stacked import solve_stacked, why_stacked
from sep.settings import Method, Progress, check_progress

if TYPE_CHECKING:
    from xarray import Dataset


def path(
    model: Model | str | os.PathLike[str],
    *,
    periods: int | None = None,
    shocks: Any = None,
    announced: Any = None,
    permanent: Mapping[str, Any] | None = None,
    hold: Any = None,
    free: str | Sequence[str] | None = None,
    hold_as: str = "promise",
    initial: Any = None,
    replay: Any = None,
    from_date: Any = None,
    file_scenario: bool = True,
    bounds: Bounds = True,
    scale_shocks: float = 1.0,
    method: Method | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **method_fields: Any,
) -> "Dataset":
    """Solve a scenario: the model file's own, and whatever is added here. Nothing is drawn.

    The result is laid out like that of `sep.simulate`. Each shock in it is the sum of all its
    parts, and `implied_NAME` is the part that a hold needed.

    Args:
        model: a `Model`, the path of a .mod file, or the name of a bundled model.
        periods: by default the rows of `shocks`, else the file's own option, else at least 40.
        shocks: surprises, as a table (a path, mapping, DataFrame or array) or as
            `{"e": {period: value}}`. They are added to the shock's level.
        announced: shocks in the same forms, which agents know of from period 1.
        permanent: new levels of exogenous variables, known from period 1: `{"tax": 0.3}`, or
            `{"tax": {5: 0.3}}` from period 5 on.
        hold: levels at which to keep variables: `{"rate": [0] * 8}`, `{"rate": {3: 0}}` or a table.
        free: for each held variable in turn, the shock that takes whatever value is needed, or
            the name of an equation to set aside.
        hold_as: "promise" if agents know of the hold from period 1, or "surprise".
        initial: a table of values for period 0, or "risky" or "steady" for that steady state. By
            default the file's `histval` or `initval`, else the deterministic steady state.
        replay: a result of `sep.filter`, or its CSV file. Its start, dates and shocks, which are
            surprises, take the place of the file's scenario, and `order` defaults as it did there.
        from_date: the date in `replay` or in `initial` that is period 1.
        file_scenario: False ignores the file's `histval`, `endval`, deterministic shocks and
            periods, and starts from the steady state.
        bounds: False drops every bound, and a list of names drops those.
        method: as in `sep.simulate`. Here `order` is 0 by default, and a `horizon` that is not
            given is lengthened to fit the scenario.
        out: a .csv file or a .zarr store.
        overwrite: replace `out`. Otherwise an existing table is moved aside, and a store refused.
        progress: called with the periods done and the periods in all.

    Raises:
        SolveError: if a period has no solution. Its `result` holds the periods before that one.
    """
    from sep.results.dataset import dataset  # xarray is slow to import

    check_progress(progress)
    output = Output(out, overwrite, inputs=(shocks, announced, hold, initial, replay))
    if output.resumes:
        raise InputError(f"{out} exists; choose another --out, or replace it with --overwrite")
    model = choose_bounds(load(model, scale_shocks=scale_shocks), bounds)
    chosen = choose_method(model, method, method_fields, "path" if replay is None else "replay")
    plan = make_plan(
        model,
        chosen,
        periods=periods,
        shocks=shocks,
        announced=announced,
        permanent=permanent,
        hold=hold,
        free=free,
        hold_as=hold_as,
        initial=initial,
        replay=replay,
        from_date=from_date,
        file_scenario=file_scenario,
        horizon=callers_horizon(method, method_fields),
    )
    _warn_if_empty(plan)
    if problem := why_stacked(plan):
        block, engine = solve_stacked(plan, problem), None
    else:
        solution = solve(plan, progress)
        plan, block, engine = solution.plan, solution.block, solution.engine
    warn_of_undefined(plan.model, np.isnan(block.values).sum(axis=0), len(block))
    (layout, arrays), failure = result_of(plan, block, engine), block.failure
    if output.path:
        save(plan, layout, arrays, output)
    result = dataset(layout, [x[None] for x in arrays], failure.message if failure else "")
    if failure:
        kept = f" The periods before it are in {output.path}." * bool(output.path and block)
        raise SolveError(failure.message + kept, failure, result)
    return result


def _warn_if_empty(plan: ScenarioPlan) -> None:
    model = plan.model
    at_rest = np.allclose(plan.state, model.steady_state, rtol=1e-12, atol=1e-12)
    events = plan.announced.any() or plan.surprises.any() or plan.news
    if at_rest and not events and plan.terminal is None and plan.method.order == 0:
        message = (
            "nothing happens in this scenario, so the path stays at the steady state; give "
            "--shocks, --announced, --permanent, --hold or --initial"
        )
        warnings.warn(message, SepWarning, stacklevel=3)
