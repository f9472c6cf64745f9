"""One choice of bounds, made ready for workers: for impulses, or for a scenario."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sep.engine.blueprint import Blueprint, blueprint_of
from sep.engine.engine import Engine
from sep.errors import InputError, SepWarning, SolveError
from sep.fitted.obtain import engine_for
from sep.inputs.start import initial_state
from sep.inputs.tables import RISKY, STEADY, is_named
from sep.model.model import Array, Model
from sep.responses.experiment import Experiment, Paths
from sep.scenario.plan import Course, plan
from sep.scenario.solve import solve
from sep.settings import Method

STATIONARY = "stationary"

_SCENARIO = ("shocks", "announced", "permanent", "hold", "free", "hold_as", "file_scenario")
_STARTS = {
    RISKY: "the risky steady state",
    STEADY: "the deterministic steady state",
    STATIONARY: "the stationary distribution",
}


@dataclass(frozen=True)
class Side:
    model: Model
    method: Method
    fit: dict[str, Any] | None
    state: Array
    start: str
    """Where the state comes from, in words."""
    paths: Callable[[Experiment, range], Paths]
    """Of some replications. It can travel to a worker."""
    calm: Array | None = None
    """A scenario's path if no draw arrives."""


def is_stationary(initial: Any) -> bool:
    return isinstance(initial, str) and initial == STATIONARY


def impulse_side(model: Model, method: Method, initial: Any, periods: int) -> Side:
    engine = engine_for(model, method, periods=periods)
    try:
        chosen = RISKY if initial is None else STEADY if is_stationary(initial) else initial
        state = initial_state(model, engine.method, chosen, engine=engine)
    except SolveError as error:
        if initial is not None:
            raise
        cause = str(error).partition(". ")[0]
        message = f"starting from the deterministic steady state, as {cause}"
        warnings.warn(message, SepWarning, stacklevel=3)
        state, initial = model.steady_state, STEADY
    named = initial is None or is_named(initial) or is_stationary(initial)
    start = _STARTS[initial or RISKY] if named else "the given state"
    paths = partial(Experiment.respond, blueprint=blueprint_of(engine), state=state)
    return Side(model, engine.method, engine.fit, state, start, paths)


def scenario_side(
    model: Model, method: Method, keywords: Mapping[str, Any], replications: int
) -> Side:
    course = replace(plan(model, method, **keywords), replications=replications)
    if course.terminal is not None:
        raise InputError(
            "the file's terminal values are not a steady state, so there is no path with "
            "draws; add `steady;` after them"
        )
    solution = solve(course)
    if why := solution.block.failure:
        raise SolveError(f"even without draws, {why.message}", why)
    course, engine = solution.course, solution.engine
    settled = {
        name: getattr(course, name) for name in ("state", "announced", "surprises", "replications")
    }
    again = partial(_planned_again, keywords, settled | {"method": engine.method}, engine.fit)
    paths = partial(Experiment.fan, blueprint=Blueprint((course, engine), model, again))
    calm = solution.block.values
    return Side(course.model, engine.method, engine.fit, course.state, course.start, paths, calm)


def _planned_again(
    keywords: Mapping[str, Any], settled: dict[str, Any], fit: dict[str, Any] | None, model: Model
) -> tuple[Course, Engine]:
    """A model with a hold has no recipe, so each worker plans the scenario itself."""
    course = replace(plan(model, settled["method"], **{**keywords, "initial": STEADY}), **settled)
    return course, course.engine(fit)


def scenario_keywords(scenario: Any) -> dict[str, Any]:
    if not isinstance(scenario, Mapping) or scenario.keys() - set(_SCENARIO):
        raise InputError(f"a scenario is a mapping with some of {', '.join(_SCENARIO)}")
    return dict(scenario)
