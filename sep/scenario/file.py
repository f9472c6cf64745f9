"""The start, the end and the exogenous path that a model file lays down, as Dynare reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sep.errors import ModelError
from sep.inputs.start import initial_state, warn_of_zeros
from sep.model.model import Array, Model
from sep.scenario.inputs import Change, last_period
from sep.scenario.permanent import at_levels
from sep.settings import Method

_SAME = 1e-9


@dataclass(frozen=True)
class Start:
    state: Array
    source: str
    """Where it comes from, in words."""


def require_readable(model: Model) -> None:
    for unread in model.scenario.unread:
        raise ModelError(
            f"{unread.message}, so the file's scenario cannot be run as it is written. Give the "
            "scenario with --announced, --shocks, --permanent and --initial, and add "
            "--no-file-scenario",
            unread.location,
        )


def start_of(model: Model, method: Method) -> Start:
    """From `histval`; else from `initval`, unless that is only a guess at the steady state."""
    scenario, levels = model.scenario, _initial_levels(model)
    if scenario.histval is not None:
        return Start(initial_state(model, method, None), "histval")
    if levels is None:
        return Start(model.steady_state.copy(), "the steady state")
    warn_of_zeros(model, "initval", scenario.initval.levels if scenario.initval else ())
    return Start(model.state({}, levels), "initval")


def final_model(model: Model, changes: Sequence[Change]) -> Model:
    """The model at the exogenous levels that last for ever."""
    levels = _file_levels(model) | {change.name: change.level for change in changes}
    endval = model.scenario.endval
    return at_levels(model, levels, endval.levels if endval else None)


def terminal_values(model: Model, final: Model) -> Array | None:
    """What the file imposes after its last period, if that is not the steady state."""
    scenario = model.scenario
    block = scenario.endval or scenario.initval
    if not scenario.foresight or block is None or block.steady:
        return None
    levels = _initial_levels(model) or dict(zip(model.variables, model.steady_state, strict=False))
    given = {name: level for name, level in block.levels.items() if name in model.variables}
    values = final.state({}, levels | given)
    gaps = np.abs(values - final.steady_state) / (1 + np.abs(final.steady_state))
    return None if np.all(gaps[final.forward] <= _SAME) else values


def what_is_learnt(model: Model, final: Model, changes: Sequence[Change]) -> dict[int, Array]:
    """For each period with news, its change to the shocks expected from that period on.

    Before period 1, all shocks are expected to be at the levels of `final`.
    """
    shocks = model.scenario.shocks
    rows = max([0, *(shock.period for shock in shocks), *(change.first for change in changes)])
    column = {name: index for index, name in enumerate(model.shocks)}
    expected = np.tile([final.exogenous[name] for name in model.shocks], (rows, 1))
    levels = np.tile(list(_file_levels(model).values()), (rows, 1))
    for change in changes:
        levels[change.first - 1 :, column[change.name]] = change.level
    by_period = {k: list(group) for k, group in groupby(shocks, lambda shock: shock.learnt_in)}
    learnt = {}
    for period in sorted({1, *by_period}):
        heard = by_period.get(period, [])
        for shock in heard:
            place = shock.period - 1, column[shock.name]
            levels[place] = shock.applied_to(levels[place])
        span = slice(period - 1, rows if period == 1 else max(shock.period for shock in heard))
        revision = levels[span] - expected[span]
        learnt[period], expected[span] = revision[: last_period(revision)], levels[span]
    return learnt


def _file_levels(model: Model) -> dict[str, float]:
    endval = model.scenario.endval
    given = endval.levels if endval else {}
    return {name: given.get(name, model.exogenous[name]) for name in model.shocks}


def _initial_levels(model: Model) -> dict[str, float] | None:
    """None where the path starts at the steady state."""
    scenario = model.scenario
    is_deterministic = scenario.foresight or scenario.endval is not None
    if not is_deterministic or scenario.initval is None or scenario.initval.steady:
        return None
    return {name: scenario.initval.levels.get(name, 0.0) for name in model.variables}
