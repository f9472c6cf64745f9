"""`sep.irf`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.engine.cost import TASK_SECONDS, VECTOR_LANES, expected_pace
from sep.engine.fitted import warn_of_outside
from sep.engine.horizon import HorizonWatch
from sep.errors import InputError, SolveError
from sep.inputs.options import callers_horizon, choose_bounds, choose_method, labelled_bounds
from sep.inputs.replay import read_past
from sep.inputs.trial import advice_on_size, warn_of_size
from sep.model.model import Model
from sep.model.reported import warn_of_undefined
from sep.modfile.load import load
from sep.responses.experiment import (
    Experiment,
    Paths,
    Side,
    choose_impulses,
    impulse_side,
    is_stationary,
    scenario_keywords,
    scenario_side,
    stationary_burn_in,
)
from sep.responses.result import Findings, choose_bands, dataset, save
from sep.results.destination import CSV, check_out
from sep.settings import Method, Progress, progress_counter, whole_number
from sep.solve.rules import require_bytes
from sep.workers.dispatch import Workers

if TYPE_CHECKING:
    from xarray import Dataset

_USUAL_PERIODS = 40
_COPIES = 2  # of all the paths, while the tasks' parts are joined


def irf(
    model: Model | str | os.PathLike[str],
    *,
    shock: str | Sequence[str] | Mapping[str, Any] | None = None,
    size: float | Sequence[float] | None = None,
    scenario: Mapping[str, Any] | None = None,
    initial: Any = None,
    from_date: Any = None,
    periods: int | None = None,
    replications: int = 200,
    seed: int = 0,
    burn_in: int | None = None,
    bands: float | Sequence[float] = (68, 90),
    bounds: Any = None,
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
    """Generalised impulse responses, or the fan chart of a scenario.

    A response is the path with the impulse added to period 1's draw, less the path on the same
    draws without it, in the variable's own units. A fan has the scenario's levels under draws.

    Each variable is an array over `statistic` and `period`, and over `impulse` and `bounds` where
    there are several. The statistics are the `mean`, its Monte Carlo error `se`, quantiles such as
    `q5` and `q50`, and `baseline`: the mean level without the impulse, or a fan's path without
    draws. `binds_NAME` has the chance that a bound binds as its `mean`, with `se` and `baseline`.

    Args:
        shock: a name or several; by default all that have a variance. A mapping such as
            `{"e": [0.02, -0.02]}` gives impulses in the shock's own units.
        size: in standard deviations, of either sign; one or several. By default 1.
        scenario: for a fan chart, keywords of `sep.path`: `shocks`, `announced`, `permanent`,
            `hold`, `free`, `hold_as`, `file_scenario`. With `{}` it is the file's own scenario.
        initial: "risky" (the default), "steady", "stationary" for a state that is drawn anew in
            each replication, or a table. A fan starts as in `sep.path`.
        from_date: the date in `initial`, a result of `sep.filter`, that is period 1. Without a
            `shock` or a `size` it asks for a fan.
        periods: by default 40, or the scenario's own.
        burn_in: periods of draws before the impulse; by default none, or enough for "stationary".
        bands: the percentages of replications in the central bands.
        bounds: True, False, or a list of choices as in `sep.sweep`. By default responses are with
            and without the bounds, and a fan is with them.
        out: a .csv file, with each variable's mean under its name, and then `NAME_se` and so on.

    The other arguments are those of `sep.simulate`.

    Raises:
        SolveError: if some replication has a period with no solution. Its `result` is over the
            others, which are no longer a fair sample.
    """
    where = Workers(backend, workers, scheduler)
    if from_date is not None and scenario is None and shock is None and size is None:
        scenario = {}
    events = {} if scenario is None else scenario_keywords(scenario)
    table = None if out is None else check_out(out, [CSV], [initial, *events.values()])
    model, levels = load(model, scale_shocks=scale_shocks), choose_bands(bands)
    chosen = choose_method(model, method, method_fields, "irf" if scenario is None else "fan")
    count, seed = whole_number("replications", replications, 1), whole_number("seed", seed, 0)
    models = _models(model, bounds, scenario is None)
    past = read_past(model, None, initial, from_date)
    initial = past.initial
    if scenario is None:
        if burn_in is None:
            burn_in = stationary_burn_in(model) if is_stationary(initial) else 0
        experiment = Experiment(
            impulses=choose_impulses(model, shock, size),
            periods=whole_number("periods", _USUAL_PERIODS if periods is None else periods, 1),
            burn_in=whole_number("burn_in", burn_in, 0),
            seed=seed,
        )
        sides = {
            label: impulse_side(x, chosen, initial, experiment, count)
            for label, x in models.items()
        }
    else:
        if shock is not None or size is not None or burn_in or is_stationary(initial):
            raise InputError(
                "a fan chart has no --shock, --size, --burn-in or stationary start; put surprises "
                "into its scenario, as in --shocks e=0.01@1"
            )
        keywords = events | {"periods": periods, "initial": initial}
        keywords["horizon"] = callers_horizon(method, method_fields)
        sides = {label: scenario_side(x, chosen, keywords, count) for label, x in models.items()}
        lengths = [len(side.calm) for side in sides.values() if side.calm is not None]
        experiment = Experiment(impulses=(), periods=lengths[0], burn_in=0, seed=seed)
    cases = len(sides) * (1 + len(experiment.impulses))
    needed = _COPIES * 8 * count * cases * experiment.periods * len(model.unknowns)
    require_bytes(needed, f"{count:,} replications", "Try fewer --replications or --periods.")
    findings = Findings(
        model, experiment, sides, _paths(where, progress, sides, experiment, count), past
    )
    result = dataset(findings, levels) if len(findings.kept) else None
    if table and result is not None:
        save(result, table, overwrite)
    _check_horizons(findings)
    warn_of_outside(sum(paths.outside for paths in findings.paths))
    values = np.stack(
        [paths.values[:, findings.kept, :, : len(model.variables)] for paths in findings.paths]
    )
    warn_of_undefined(model, np.isnan(values).sum(axis=(0, 1, 2, 3)), values[..., 0].size)
    if result is None or len(findings.kept) < count:
        raise _solve_error(findings, count, result)
    warn_of_size(model)
    return result


def _models(model: Model, bounds: Any, compares: bool) -> dict[str, Model]:
    if bounds is None:
        bounds = [True, False] if compares else True
    choices = bounds if isinstance(bounds, list | tuple) else [bounds]
    labelled = dict(labelled_bounds(model, choice) for choice in choices or [True])
    return {label: choose_bounds(model, choice) for label, choice in labelled.items()}


def _paths(
    where: Workers,
    progress: Progress | None,
    sides: dict[str, Side],
    experiment: Experiment,
    count: int,
) -> list[Paths]:
    """Of each side. Tasks do not depend on the workers, so neither does the result."""
    advance = progress_counter(progress, len(sides) * count * experiment.work)
    tasks, numbers = {}, range(count)
    for label, side in sides.items():
        affordable = int(TASK_SECONDS / (experiment.work * expected_pace(side.model, side.method)))
        stride = max(affordable // VECTOR_LANES * VECTOR_LANES or affordable, 1)
        for start in numbers[::stride]:
            tasks[label, start] = partial(side.paths, experiment, numbers[start:][:stride])
    parts = where.map([*tasks.values()], lambda part: advance(experiment.work * len(part.shrunk)))
    found = list(zip(tasks, parts, strict=True))
    return [Paths.join([part for (own, _), part in found if own == label]) for label in sides]


def _check_horizons(findings: Findings) -> None:
    length = findings.experiment.burn_in + findings.experiment.periods
    for side, paths in zip(findings.sides.values(), findings.paths, strict=True):
        watch = HorizonWatch(side.model, side.method, side.state, length)
        for values, binding in zip(paths.values, paths.binding, strict=True):
            for number in findings.kept:
                watch.see(values[number], binding[number])
        if watch.finish():
            break


def _solve_error(findings: Findings, count: int, result: "Dataset | None") -> SolveError:
    label, number, why = next(
        (label, number, why)
        for label, paths in zip(findings.sides, findings.paths, strict=True)
        for number, why in paths.failures.items()
    )
    side = f" {label} bounds," if len(findings.sides) > 1 and " " not in label else ""
    rest = (
        "" if result is None else ", so the result is over the others, which are not a fair sample"
    )
    message = (
        f"{count - len(findings.kept):,} of {count:,} replications failed{rest}.\n"
        f"Replication {number + 1},{side} {why.message}"
    )
    if findings.experiment.impulses:
        message += advice_on_size(findings.sides[label].model, findings.sides[label].method, why)
    return SolveError(message, replace(why, message=message), result)
