"""One choice of bounds, made ready for workers: for impulses, or for a scenario."""

import threading
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sep.engine.blueprint import Blueprint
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
from sep.workers.tasks import Shipped

STATIONARY = "stationary"

_SCENARIO = ("shocks", "announced", "permanent", "hold", "free", "hold_as", "file_scenario")
_STARTS = {
    RISKY: "the risky steady state",
    STEADY: "the deterministic steady state",
    STATIONARY: "the stationary distribution",
}
_built = threading.local()  # an engine holds its own work arrays


def is_stationary(initial: Any) -> bool:
    return isinstance(initial, str) and initial == STATIONARY


class ImpulseSide:
    def __init__(self, model: Model, method: Method, initial: Any) -> None:
        engine = engine_for(model, method)
        self.method, self._shipped = engine.method, Shipped(model)
        self._blueprint = Blueprint.of(engine)
        try:
            chosen = RISKY if initial is None else STEADY if is_stationary(initial) else initial
            self.state = initial_state(model, engine.method, chosen, engine=engine)
        except SolveError as error:
            if initial is not None:
                raise
            cause = str(error).partition(". ")[0]
            message = f"starting from the deterministic steady state, as {cause}"
            warnings.warn(message, SepWarning, stacklevel=3)
            self.state, initial = model.steady_state, STEADY
        named = initial is None or is_named(initial) or is_stationary(initial)
        self.start = _STARTS[initial or RISKY] if named else "the given state"
        self.calm: Array | None = None

    @property
    def model(self) -> Model:
        return self._shipped.model()

    def paths(self, experiment: Experiment, replications: range) -> Paths:
        return experiment.respond(self._blueprint.engine(), self.state, replications)


class ScenarioSide:
    """A model with a hold has no recipe, so each worker plans the scenario again."""

    def __init__(self, model: Model, method: Method, keywords: Mapping[str, Any]) -> None:
        self._shipped, self._key = Shipped(model), uuid.uuid4().hex
        self._keywords = {**keywords, "initial": STEADY}
        course = plan(model, method, **keywords)
        if course.terminal is not None:
            raise InputError(
                "the file's terminal values are not a steady state, so there is no path with "
                "draws; add `steady;` after them"
            )
        solution = solve(course)
        if why := solution.block.failure:
            raise SolveError(f"even without draws, {why.message}", why)
        course, engine = solution.course, solution.engine
        self.method, self.state, self.start = engine.method, course.state, course.start
        self.calm: Array | None = solution.block.values
        """The path on which no draw arrives."""
        self._fit = engine.fit
        self._settled: dict[str, Any] = {
            "announced": course.announced,
            "surprises": course.surprises,
        }
        _built.key, _built.course, _built.engine = self._key, course, engine

    @property
    def model(self) -> Model:
        return self._ready()[0].model

    def paths(self, experiment: Experiment, replications: range) -> Paths:
        course, engine = self._ready()
        return experiment.fan(engine, course, replications)

    def _ready(self) -> tuple[Course, Engine]:
        if getattr(_built, "key", None) != self._key:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SepWarning)  # the user has heard them
                course = plan(self._shipped.model(), self.method, **self._keywords)
                course = replace(course, method=self.method, state=self.state, **self._settled)
                engine = course.engine(fit=self._fit)
            _built.key, _built.course, _built.engine = self._key, course, engine
        return _built.course, _built.engine


Side = ImpulseSide | ScenarioSide


def scenario_keywords(scenario: Any) -> dict[str, Any]:
    if not isinstance(scenario, Mapping) or scenario.keys() - set(_SCENARIO):
        raise InputError(f"a scenario is a mapping with some of {', '.join(_SCENARIO)}")
    return dict(scenario)


@dataclass(frozen=True)
class Task:
    side: Side
    experiment: Experiment
    replications: range


def work(task: Task) -> Paths:
    return task.side.paths(task.experiment, task.replications)


def survivors(paths: list[Paths]) -> np.ndarray:
    """The replications that are solved in every case, so that the draws stay common."""
    failed = [number for each in paths for number in each.failures]
    return np.setdiff1d(np.arange(len(paths[0].shrunk)), failed)
