"""Paths on common draws: with and without an impulse, or around a scenario."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.engine import seams
from sep.engine.block import OUTSIDE, Block
from sep.engine.blueprint import Blueprint, blueprint_of
from sep.engine.engine import Engine
from sep.errors import Failure, InputError, SepWarning, SolveError
from sep.fitted.obtain import covering, engine_for
from sep.inputs.draws import draw
from sep.inputs.start import initial_state
from sep.inputs.table_columns import Names
from sep.inputs.tables import RISKY, STEADY, is_named
from sep.model.distributions import innovations
from sep.model.model import Array, Model
from sep.scenario.plan import ScenarioPlan, make_plan
from sep.scenario.solve import solve
from sep.settings import Method

_FORGOTTEN = 0.01
_SHORTEST_BURN_IN, _LONGEST_BURN_IN = 50, 5000

STATIONARY = "stationary"

_SCENARIO = ("shocks", "announced", "permanent", "hold", "free", "hold_as", "file_scenario")
_STARTS = {
    RISKY: "the risky steady state",
    STEADY: "the deterministic steady state",
    STATIONARY: "the stationary distribution",
}


@dataclass(frozen=True)
class Impulse:
    label: str
    shocks: Array
    """What is added to the draws of period 1."""


@dataclass(frozen=True)
class Paths:
    """By case, replication and period. The first case has no impulse."""

    values: Array
    binding: NDArray[np.bool_]
    shrunk: NDArray[np.int64]
    """By replication, the periods whose shocks were scaled down."""
    outside: int
    """The periods in which a fit was used where it does not hold."""
    failures: dict[int, Failure]
    """By replication, counted from 0 over the whole run."""
    measured_error: float

    @staticmethod
    def join(parts: Sequence["Paths"]) -> "Paths":
        return Paths(
            np.concatenate([part.values for part in parts], axis=1),
            np.concatenate([part.binding for part in parts], axis=1),
            np.concatenate([part.shrunk for part in parts]),
            sum(part.outside for part in parts),
            {number: why for part in parts for number, why in part.failures.items()},
            max(part.measured_error for part in parts),
        )


def choose_impulses(model: Model, shock: Any, size: Any) -> list[Impulse]:
    """Each shock at each size in standard deviations, or a mapping to values in its own units."""
    names = Names(model.shocks, "shock")
    if isinstance(shock, Mapping):
        if size is not None:
            raise InputError("give a shock's value in its own units or a --size, not both")
        impulses = [
            Impulse(f"{name} {x:+g}", x * np.eye(len(model.shocks))[model.shocks.index(name)])
            for name, values in zip(
                names.resolve(list(map(str, shock))), shock.values(), strict=True
            )
            for x in _numbers(values, f"the impulse to {name}")
        ]
    else:
        # As in Dynare, a correlated shock also moves those that are declared after it.
        loadings = {model.shocks[each.shock]: each.loading for each in innovations(model)}
        asked = [shock] if isinstance(shock, str) else shock
        chosen = list(loadings) if asked is None else names.resolve(list(dict.fromkeys(asked)))
        for name in (name for name in chosen if name not in loadings):
            raise InputError(
                f"{name} has no variance of its own, so give its impulse in its own units: "
                f"--shock {name}=0.01"
            )
        sizes = _numbers(1 if size is None else size, "--size")
        impulses = [Impulse(f"{n} {x:+g} sd", x * loadings[n]) for n in chosen for x in sizes]
    if not impulses:
        raise InputError("there is no impulse; name a shock and its value: --shock NAME=0.01")
    return list({impulse.label: impulse for impulse in impulses}.values())


def stationary_burn_in(model: Model) -> int:
    """The periods in which a path all but forgets that it began at the steady state."""
    root = seams.slowest_root(model)
    if root**_LONGEST_BURN_IN > _FORGOTTEN:
        raise InputError(
            f"with a root of {root:.6g}, paths take over {_LONGEST_BURN_IN:,} periods to reach a "
            "stationary distribution, if there is one. Choose a --burn-in yourself."
        )
    return max(math.ceil(math.log(_FORGOTTEN) / math.log(max(root, 0.1))), _SHORTEST_BURN_IN)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The draws are those of `sep.simulate` with the same seed."""

    impulses: Sequence[Impulse]
    periods: int
    burn_in: int
    seed: int

    @property
    def work(self) -> int:
        """The periods that a replication solves."""
        return self.burn_in + self.periods * (1 + len(self.impulses))

    def respond(self, replications: range, blueprint: Blueprint[Engine], state: Array) -> Paths:
        engine = blueprint.built()
        model, burn_in = engine.model, self.burn_in
        draws = np.stack(
            [draw(model, self.seed, r, 0, burn_in + self.periods) for r in replications]
        )
        states, lead_ins = np.tile(state, (len(replications), 1)), []
        if burn_in:
            lead_ins = engine.run_many(states, draws[:, :burn_in], first_period=1 - burn_in)
            states = np.array([state if each.failure else each.values[-1] for each in lead_ins])
        cases = {}
        for impulse in [Impulse("", np.zeros(len(model.shocks))), *self.impulses]:
            shocks = draws[:, burn_in:].copy()
            shocks[:, 0] += impulse.shocks
            where = f"after {impulse.label}, " if impulse.label else "without the impulse, "
            cases[where] = engine.run_many(states, shocks, announced=model.announced)
        return self._paths(engine, replications, cases, lead_ins)

    def fan(self, replications: range, blueprint: Blueprint[tuple[ScenarioPlan, Engine]]) -> Paths:
        plan, engine = blueprint.built()
        draws = (draw(plan.model, self.seed, number, 0, self.periods) for number in replications)
        blocks = [plan.run(engine, each) for each in draws]
        return self._paths(engine, replications, {"": blocks}, [])

    def _paths(
        self, engine: Engine, numbers: range, cases: dict[str, list[Block]], lead_ins: list[Block]
    ) -> Paths:
        model, shape = engine.model, (len(cases), len(numbers), self.periods)
        values = np.full((*shape, len(model.unknowns)), np.nan)
        binding = np.zeros((*shape, len(model.bounds)), bool)
        for case, blocks in enumerate(cases.values()):
            for row, block in enumerate(blocks):
                values[case, row, : len(block)] = block.values
                binding[case, row, : len(block)] = block.binding
        shrunk, failures = np.zeros(len(numbers), np.int64), dict[int, Failure]()
        for where, blocks in {"in the burn-in, ": lead_ins, **cases}.items():
            for row, block in enumerate(blocks):
                shrunk[row] += np.count_nonzero(block.scale < 1)
                if why := block.failure:
                    failures.setdefault(numbers[row], replace(why, message=where + why.message))
        outside = sum(
            np.count_nonzero(x.status == OUTSIDE) for each in cases.values() for x in each
        )
        return Paths(values, binding, shrunk, int(outside), failures, engine.measured_error)


def _numbers(given: Any, what: str) -> list[float]:
    values = np.atleast_1d(np.asarray(given, object)).tolist()
    if not all(isinstance(x, Real) and math.isfinite(x) for x in values):
        raise InputError(f"{what} must be a finite number, or several, not {given!r}")
    return [float(x) for x in values]


@dataclass(frozen=True)
class Side:
    """One choice of bounds, made ready for workers."""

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


def impulse_side(
    model: Model, method: Method, initial: Any, experiment: Experiment, replications: int
) -> Side:
    engine = engine_for(model, method, periods=replications * experiment.work)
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
    hits = [np.outer(np.arange(experiment.periods) == 0, x.shocks) for x in experiment.impulses]
    engine = covering(engine, state, hits, {0: model.announced})
    named = initial is None or is_named(initial) or is_stationary(initial)
    start = _STARTS[initial or RISKY] if named else "the given state"
    paths = partial(Experiment.respond, blueprint=blueprint_of(engine), state=state)
    return Side(model, engine.method, engine.fit, state, start, paths)


def scenario_side(
    model: Model, method: Method, keywords: Mapping[str, Any], replications: int
) -> Side:
    plan = replace(make_plan(model, method, **keywords), replications=replications)
    if plan.terminal is not None:
        raise InputError(
            "the file's terminal values are not a steady state, so there is no path with "
            "draws; add `steady;` after them"
        )
    solution = solve(plan)
    if why := solution.block.failure:
        raise SolveError(f"even without draws, {why.message}", why)
    plan, engine = solution.plan, solution.engine
    settled = {
        name: getattr(plan, name) for name in ("state", "announced", "surprises", "replications")
    }
    again = partial(_planned_again, keywords, settled | {"method": engine.method}, engine.fit)
    paths = partial(Experiment.fan, blueprint=Blueprint((plan, engine), model, again))
    calm = solution.block.values
    return Side(plan.model, engine.method, engine.fit, plan.state, plan.start, paths, calm)


def _planned_again(
    keywords: Mapping[str, Any], settled: dict[str, Any], fit: dict[str, Any] | None, model: Model
) -> tuple[ScenarioPlan, Engine]:
    """A model with a hold has no recipe, so each worker plans the scenario itself."""
    plan = replace(
        make_plan(model, settled["method"], **{**keywords, "initial": STEADY}), **settled
    )
    return plan, plan.engine(fit)


def scenario_keywords(scenario: Any) -> dict[str, Any]:
    if not isinstance(scenario, Mapping) or scenario.keys() - set(_SCENARIO):
        raise InputError(f"a scenario is a mapping with some of {', '.join(_SCENARIO)}")
    return dict(scenario)
