"""`sep.accuracy`."""

import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.engine.blueprint import Blueprint
from sep.engine.euler_errors import (
    EnginePolicy,
    EulerEquations,
    EulerErrors,
    SimulatedPath,
    euler_errors,
)
from sep.engine.horizon import HorizonWatch
from sep.errors import Failure, InputError, SepWarning, SolveError
from sep.euler import policies
from sep.euler.policies import Setting
from sep.euler.result import Measurements, dataset, save
from sep.inputs.options import DEFAULT_PERIODS, Bounds, Sample, choose_bounds, choose_sample
from sep.inputs.trial import advice_on_size, warn_of_size
from sep.model.model import Array, Model
from sep.model.reported import warn_of_undefined
from sep.modfile.load import load
from sep.results.destination import CSV, check_out
from sep.settings import Method, Progress, flag, progress_counter
from sep.solve.quadrature import Quadrature
from sep.workers.dispatch import Workers

if TYPE_CHECKING:
    from xarray import Dataset

_SOLVES_A_TASK, _FITTED_SOLVES_A_TASK = 1000, 20_000
_WARM_UP = 3


def accuracy(
    model: Model | str | os.PathLike[str],
    *,
    units: str | Sequence[str] | None = None,
    perturbation: int | Sequence[int] | None = None,
    pruned: bool = True,
    check_quadrature: str | None = None,
    check_nodes: int | None = None,
    target: float = 1e-5,
    target_max: float | None = None,
    periods: int | None = None,
    shocks: Any = None,
    seed: int = 0,
    replications: int = 1,
    burn_in: int = 0,
    initial: Any = None,
    bounds: Bounds = True,
    scale_shocks: float = 1.0,
    method: Method | Sequence[Method] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    backend: Any = "local",
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **method_fields: Any,
) -> "Dataset":
    """Euler errors along a simulated path, for one setting of the method or for several.

    Each field of the method may be a list, as in `order=[0, 1, 5]`; every combination is then
    measured on the same draws, along the dimension `setting`.

    By `equation`, the result has the `mean` and the `max` of log10 of the error, and the same
    `_at_bound` and `_away`; `log_error` and `binds` have every period. For each setting it has the
    CPU `seconds` a period and whether it `meets` the target. The attribute `cheapest` names the
    fastest that does.

    Args:
        units: a variable, or several in order of preference. An error is then the relative change
            in it that would remove the error. Otherwise, and in an equation without it, an error
            is a share of the equation's largest term at the steady state.
        perturbation: the orders of perturbation rules to measure, against the model with its
            bounds. The extended path is then measured only if some field of the method is given.
        pruned: whether those rules are pruned.
        check_quadrature: the rule of the expectation that measures the errors. By default
            "aligned" if a setting uses that; else "gauss-hermite", or "unscented" beyond 3 shocks.
        check_nodes: its nodes a shock. By default more than any setting's: at least 7, 5 or 3 for
            one, two or three shocks, and 31 if aligned.
        target: the geometric mean of the error that no equation may exceed.
        target_max: the error that no equation may exceed in any period.
        out: a .csv file, with a row for each equation and setting.

    The other arguments are those of `sep.simulate`.

    Raises:
        SolveError: if a period could not be measured. Its `result` has all the others.
    """
    where = Workers(backend, workers, scheduler)
    table = None if out is None else check_out(out, [CSV], [shocks, initial])
    targets = _targets(target=target, target_max=target_max)
    model = choose_bounds(load(model, scale_shocks=scale_shocks), bounds)
    units = [] if units is None else policies.several(units, "units")
    equations = EulerEquations(model, units)
    if periods is None and shocks is None:
        periods = DEFAULT_PERIODS  # the file's own is the length of another job
    sample = choose_sample(model, periods, shocks, seed, replications, burn_in, initial)
    chosen = {name: value for name, value in method_fields.items() if value is not None}
    orders = [] if perturbation is None else policies.several(perturbation, "perturbation")
    only_rules = orders and method is None and not chosen
    methods = [] if only_rules else policies.distinct_methods(model, method, chosen)
    rule = policies.measuring_rule(model, methods, check_quadrature, check_nodes)
    _caution(equations, units, bool(orders))
    work = sample.replications * (sample.length + sample.periods * len(rule.weights))
    settings = policies.engine_settings(model, methods, initial, sample.shocks, work)
    settings += policies.rule_settings(model, orders, pruned, initial)
    advance = progress_counter(progress, len(settings) * work)
    found = _measure_all(where, advance, settings, sample, units, rule)
    result = dataset(equations, found, sample, len(rule.weights), targets)
    if table:
        save(result, table, overwrite)
    _conclude(model, found, result)
    return result


def _walk(
    blueprint: Blueprint[Any], initial: Array, sample: Sample, replication: int
) -> tuple[SimulatedPath, float, float]:
    """A path from the end of its burn-in, its CPU seconds a period, and the solver's error."""
    policy, first = blueprint.built(), sample.burn_in
    shocks = sample.surprises(policy.model, replication)
    policy.path(initial, shocks[:_WARM_UP], 1)  # loading code is no part of the cost
    began = time.thread_time()
    path = policy.path(initial, shocks, 1 - first)
    seconds = (time.thread_time() - began) / max(len(path.shocks), 1)
    error = policy.engine.measured_error if isinstance(policy, EnginePolicy) else 0.0
    return SimulatedPath(path.values[first:], path.shocks[first:], path.failure), seconds, error


def _measure(
    blueprint: Blueprint[Any], units: list[str], rule: Quadrature, values: Array, shocks: Array
) -> EulerErrors:
    """`values` begin with the period before the first."""
    policy = blueprint.built()
    equations = EulerEquations(policy.model, units)
    return euler_errors(
        policy.model, policy, values[:-1], shocks, rule, equations=equations, values=values[1:]
    )


def _measure_all(
    where: Workers,
    advance: Callable[[int], None],
    settings: list[Setting],
    sample: Sample,
    units: list[str],
    rule: Quadrature,
) -> list[Measurements]:
    found, nodes = [Measurements(setting) for setting in settings], len(rule.weights)
    paths = [(each, number) for each in found for number in range(sample.replications)]
    walks = where.map(
        [partial(_walk, each.setting.policy, each.setting.initial, sample, n) for each, n in paths],
        lambda walk: advance(sample.length + nodes * (sample.periods - len(walk[0].shocks))),
    )
    tasks = {}
    for (each, number), (path, seconds, error) in zip(paths, walks, strict=True):
        each.paths.append(path)
        each.seconds += seconds / sample.replications
        each.measured_error = max(each.measured_error, error)
        stride = math.ceil((_FITTED_SOLVES_A_TASK if each.setting.fit else _SOLVES_A_TASK) / nodes)
        for start in range(0, len(path.shocks), stride):
            rows = path.values[start:][: stride + 1], path.shocks[start:][:stride]
            tasks[each, number, start] = partial(_measure, each.setting.policy, units, rule, *rows)
    pieces = where.map([*tasks.values()], lambda piece: advance(nodes * len(piece.errors)))
    for (each, number, start), piece in zip(tasks, pieces, strict=True):
        each.pieces[number, start] = piece
    return found


def _targets(**targets: Any) -> dict[str, float]:
    for name, value in targets.items():
        is_absent = value is None and name == "target_max"
        if not (is_absent or (isinstance(value, Real) and 0 < float(value) < math.inf)):
            raise InputError(f"{flag(name)} must be an error above 0, such as 1e-5, not {value!r}")
    return {name: float(value) for name, value in targets.items() if value is not None}


def _caution(equations: EulerEquations, units: list[str], has_rules: bool) -> None:
    model, judged = equations.model, equations.judged(has_rules)
    if units and not any(np.array(equations.units, object)[judged]):
        raise InputError(
            f"--units: no forward-looking equation holds this period's {' or '.join(units)}"
        )
    if model.announced.any():
        _warn("the paths of the varexo_det are left out: errors are measured without news")


def _conclude(model: Model, found: list[Measurements], result: "Dataset") -> None:
    """Say all that limits the result."""
    errors: list[Failure] = []
    advice = ""
    values = np.vstack([path.values[1:] for path in found[0].paths])
    warn_of_undefined(model, np.isnan(values).sum(axis=0), len(values))
    for each in found:
        label, method = each.setting.label, each.setting.method
        if method:
            watch = HorizonWatch(model, method, each.setting.initial, result.attrs["periods"])
            for (number, start), piece in each.pieces.items():
                watch.see(
                    each.paths[number].values[start + 1 :][: len(piece.errors)], piece.binding
                )
            watch.finish()
        if count := sum(int(piece.unremoved.any(axis=1).sum()) for piece in each.pieces.values()):
            _warn(
                f"{label}: in {count:,} periods no change in the variable of --units removes an "
                "error, which is there a share of its equation's largest term"
            )
        stopped = [path.failure for path in each.paths if path.failure]
        if stopped and method and not errors and "seed" in result.attrs:
            advice = advice_on_size(model, method, stopped[0])
        unmeasured = each.unmeasured()
        if unmeasured and method and method.on_failure == "shrink":
            _warn(f"{label}: {unmeasured.message}")
        elif unmeasured:
            stopped.append(unmeasured)
        errors += [replace(why, message=f"{label}: {why.message}") for why in stopped[:2]]
    if errors:
        raise SolveError("\n".join(why.message for why in errors) + advice, errors[0], result)
    if "seed" in result.attrs and any(each.setting.method for each in found):
        warn_of_size(model)


def _warn(message: str) -> None:
    warnings.warn(message, SepWarning, stacklevel=4)
