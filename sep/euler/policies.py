"""The ways to solve a period that are to be measured, and the quadrature that measures them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from perturb import Rule, unpruned
from perturb.errors import ExplosionError
from perturb.pruning import Grade, PrunedSystem
from sep.engine.blueprint import Blueprint
from sep.engine.engine import needs_fit
from sep.engine.euler_errors import EnginePolicy, SimulatedPath
from sep.engine.fitted import make_engine
from sep.errors import Failure, InputError
from sep.fitted.obtain import covering, engine_for
from sep.inputs.options import choose_methods
from sep.inputs.start import initial_state
from sep.model.distributions import innovations
from sep.model.model import Array, Model
from sep.settings import CHOICES, Method, whole_number
from sep.solve import rules
from sep.solve.gaps import reachable_gaps
from sep.solve.quadrature import Quadrature, quadrature, quadrature_size
from sep.solve.quadrature_aligned import WIDEST_NODE

_USUAL_NODES = {1: 7, 2: 5, 3: 3}
"""By the number of shocks. With more, a product is too dear, and the unscented rule stands in."""
_ALIGNED_NODES, _WOVEN_NODES = 31, 201
_MOST_A_SHOCK, _MOST_NODES = 201, 100_000
_WITHOUT_RISK = ("hybrid", "quadrature", "nodes", "alpha", "tree")


@dataclass(frozen=True)
class Setting:
    """One way to solve a period."""

    label: str
    initial: Array
    policy: Blueprint[Any]
    """Of an `EnginePolicy`, a `RulePolicy` or a `PrunedPolicy`."""
    method: Method | None = None
    """None for a perturbation rule."""
    fit: dict[str, Any] | None = None


def several(value: Any, name: str) -> list[Any]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is an empty list")
    return values


def distinct_methods(model: Model, method: Any, chosen: dict[str, Any]) -> list[Method]:
    """Every combination that makes a difference."""
    lists = {name: several(value, name) for name, value in chosen.items()}
    methods = []
    for found in choose_methods(model, several(method, "method"), lists):
        found = found.resolved(len(model.live_shocks))
        unused = [*_WITHOUT_RISK] if found.order == 0 else []
        unused.append("nodes" if found.quadrature == "unscented" else "alpha")
        plain = Method(hybrid=0).resolved(len(model.live_shocks))
        methods.append(replace(found, **{name: getattr(plain, name) for name in unused}))
    return list(dict.fromkeys(methods))


def engine_settings(
    model: Model, methods: list[Method], initial: Any, given: Array | None, periods: int
) -> list[Setting]:
    settings = []
    for method in methods:
        engine = engine_for(model, method, periods=periods)
        state = initial_state(model, engine.method, initial, engine=engine)
        engine = covering(
            engine, state, [np.zeros((1, len(model.shocks))) if given is None else given]
        )
        build = partial(_engine_policy, method=engine.method, fit=engine.fit, periods=periods)
        policy = Blueprint(EnginePolicy(engine), model, build)
        settings.append(Setting(_label(method, methods), state, policy, method, engine.fit))
    return settings


def _engine_policy(model: Model, **options: Any) -> EnginePolicy:
    return EnginePolicy(make_engine(model, **options))


def rule_settings(model: Model, orders: list[int], pruned: bool, initial: Any) -> list[Setting]:
    settings = []
    for order in dict.fromkeys(orders):
        rule = rules.rule(model, whole_number("perturbation", order, 1))
        if isinstance(initial, str) and initial == "risky":
            rest = np.nan_to_num(rules.point_of_rest(rule, pruned=pruned))
            state = model.steady_state + rest
        else:
            state = initial_state(model, Method(), initial)
        label = f"perturbation {order}" + ", unpruned" * (order > 1 and not pruned)
        build = partial(PrunedPolicy if pruned else RulePolicy, rule=rule)
        settings.append(Setting(label, state, Blueprint(build(model), model, build)))
    return settings


def measuring_rule(
    model: Model, methods: list[Method], kind: str | None, nodes: int | None
) -> Quadrature:
    """By default finer than the methods' own, which cannot see their error of integration."""
    shocks, risky = len(innovations(model)), [method for method in methods if method.order]
    has_fit = any(needs_fit(model, method) for method in risky)
    if kind is None and nodes is None and shocks > 2 and has_fit and reachable_gaps(model):
        return _woven(model)
    if kind is None and any(method.quadrature == "aligned" for method in risky):
        kind = "aligned"
    elif kind is None:
        kind = "unscented" if nodes is None and shocks not in _USUAL_NODES else "gauss-hermite"
    if kind not in CHOICES["quadrature"]:
        kinds = ", ".join(CHOICES["quadrature"])
        raise InputError(f"--check-quadrature must be one of {kinds}, not {kind!r}")
    if nodes is None:
        own = max((method.nodes for method in risky if method.quadrature == kind), default=0)
        usual = _USUAL_NODES.get(shocks, 3)
        nodes = max(2 * own + 1, _ALIGNED_NODES) if kind == "aligned" else max(own + 2, usual)
        nodes = min(nodes, _MOST_A_SHOCK)
    method = Method(quadrature=kind, nodes=whole_number("check_nodes", nodes, 1), tree="full")
    if nodes > _MOST_A_SHOCK or quadrature_size(model, method) > _MOST_NODES:
        raise InputError(f"--check-nodes {nodes} is too many for {shocks} independent shocks")
    return quadrature(model, method)


def _woven(model: Model) -> Quadrature:
    """Evenly across the nearest kink, with all other shocks moving at each node.

    The aligned rule adds those one at a time, so it misses how they move the kink, and errs by as
    much as a fit does.
    """
    from sep.fitted.nodes import rules as woven_rules  # it imports SciPy

    across, random = np.array([x.impact for x in reachable_gaps(model)]), np.random.default_rng(0)
    nodes, weights = woven_rules(model, across, _WOVEN_NODES, WIDEST_NODE, random)
    return Quadrature(nodes[0], weights[0])


def _label(method: Method, methods: list[Method]) -> str:
    """Its order and hybrid term, and whatever else sets it apart."""
    words = []
    for name in (field.name for field in fields(Method)):
        if method.order == 0 and name in _WITHOUT_RISK:
            continue
        peers = [m for m in methods if m.order or name not in _WITHOUT_RISK]
        if name in ("nodes", "alpha"):
            peers = [m for m in peers if m.quadrature == method.quadrature]
        if name in ("order", "hybrid") or len({getattr(m, name) for m in peers}) > 1:
            value = getattr(method, name)
            words.append(value if name == "quadrature" else f"{name.replace('_', ' ')} {value}")
    return ", ".join(words)


class RulePolicy:
    """A perturbation rule as it stands."""

    def __init__(self, model: Model, rule: Rule) -> None:
        self.model, self.rule = model, rule

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        steady = self.model.steady_state
        return steady + self.rule.step((states - steady)[:, self.rule.states], shocks), {}

    def path(self, state: Array, shocks: Array, first_period: int) -> SimulatedPath:
        steady, failure = self.model.steady_state, None
        try:
            values = unpruned.simulate(self.rule, shocks, (state - steady)[self.rule.states])
        except ExplosionError as error:
            values, period = error.values, first_period + len(error.values)
            message = f"period {period}: the unpruned rule explodes. Try the pruned one."
            failure = Failure(period, "", np.inf, False, None, message)
        return SimulatedPath(np.vstack([state, steady + values]), shocks[: len(values)], failure)


class PrunedPolicy:
    """Its memory is each component of the states."""

    def __init__(self, model: Model, rule: Rule) -> None:
        self.model, self.rule, self._system = model, rule, PrunedSystem(rule)

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        grades = self._system.grades
        memory = np.split(states[:, len(self.model.unknowns) :], len(grades), axis=1)

        def arguments(grade: Grade, _: Array) -> Array:
            return np.hstack([memory[grades.index(grade)], shocks * (grade == (1, 0))]).T

        found = self._system.components(np.ones(len(states)), np.multiply, arguments)
        return self._joined([found[grade].T for grade in grades]), {}

    def path(self, state: Array, shocks: Array, first_period: int) -> SimulatedPath:
        start = state - self.model.steady_state
        found = self._system.paths(shocks, {(1, 0): start[self.rule.states]})
        parts = [np.vstack([start * (g == (1, 0)), found[g]]) for g in self._system.grades]
        return SimulatedPath(self._joined(parts), shocks, None)

    def _joined(self, parts: list[Array]) -> Array:
        memory = [part[:, self.rule.states] for part in parts]
        return np.hstack([self.model.steady_state + sum(parts), *memory])
