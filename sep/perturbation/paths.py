"""Simulating a rule, in the layout of any other simulation."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from perturb import Rule, unpruned
from perturb.errors import ExplosionError
from perturb.pruning import PrunedSystem
from sep.algebra.expression import Evaluator, Expr, symbols
from sep.errors import SepWarning, SolveError
from sep.inputs.options import Sample
from sep.model.model import Array, Model
from sep.perturbation.view import View
from sep.results import layout
from sep.settings import Method
from sep.solve.rules import named_errors, point_of_rest

if TYPE_CHECKING:
    from xarray import Dataset


class RulePath(NamedTuple):
    """From the start of the burn-in. It is shorter than its shocks if it has a `failure`."""

    values: Array
    binding: Array
    failure: str = ""


class GradedState(NamedTuple):
    """The states in period 0, as deviations, by the pruned system's grades."""

    components: dict[tuple[int, int], Array]

    @property
    def states(self) -> Array:
        return np.sum(list(self.components.values()), axis=0)


def choose_start(model: Model, rule: Rule, initial: Any, pruned: bool) -> GradedState:
    if not (isinstance(initial, str) and initial == "risky"):
        return GradedState({(1, 0): (_stated(model, initial) - model.steady_state)[model.states]})
    if pruned:
        return GradedState({g: rest[rule.states] for g, rest in PrunedSystem(rule).rest().items()})
    with named_errors(model):
        return GradedState({(1, 0): np.nan_to_num(point_of_rest(rule, pruned=False)[rule.states])})


def _stated(model: Model, initial: Any) -> Array:
    if initial is None and model.scenario.histval is None:
        return model.steady_state
    from sep.inputs.start import initial_state

    return initial_state(model, Method(order=0), initial)


class Simulator:
    """Paths of the series in `view`; `whole` is the rule for all of the model's unknowns."""

    def __init__(self, view: View, whole: Rule, initial: Any, pruned: bool) -> None:
        self._view, self._pruned, model = view, pruned, view.model
        self._start = choose_start(model, whole, initial, pruned)
        self._binds = [bound.binds for bound in model.bounds]
        read = {node.name for node in symbols(self._binds)} - set(model.shocks)
        rows = np.array([model.unknowns.index(name) for name in sorted(read)], np.int64)
        self._watched = View(
            model, whole.select(rows), tuple(sorted(read)), model.steady_state[rows]
        )

    def __call__(self, shocks: Array, first_period: int) -> RulePath:
        view, failure = self._view, ""
        try:
            deviations = self.deviations(view.rule, shocks)
        except ExplosionError as error:
            deviations, failure = error.values, explosion(view, error, first_period)
        values = view.levels + deviations[:, : len(view.names)]
        return RulePath(values, self._crossings(shocks[: len(values)]), failure)

    def deviations(self, rule: Rule, shocks: Array) -> Array:
        if self._pruned or rule.order == 1:
            return PrunedSystem(rule).simulate(shocks, self._start.components)
        return unpruned.simulate(rule, shocks, self._start.states)

    def _crossings(self, shocks: Array) -> Array:
        """Where each bound would bind. A lead takes its value without a further shock."""
        watched, model = self._watched, self._view.model
        if not self._binds:
            return np.zeros((len(shocks), 0))
        today = self.deviations(watched.rule, shocks)
        states = np.vstack([self._start.states, today[:, watched.rule.states]])
        paths = {0: today, 1: watched.rule.step(states[1:], np.zeros_like(shocks))}

        def value_of(node: Expr) -> Array:
            if node.name in model.shocks:
                return shocks[:, model.shocks.index(node.name)]
            row = watched.names.index(node.name)
            if node.shift >= 0:
                return watched.levels[row] + paths[node.shift][:, row]
            column = list(model.states).index(model.unknowns.index(node.name))
            return watched.levels[row] + states[:-1, column]

        binds = Evaluator(self._binds)(value_of)
        return np.column_stack([np.broadcast_to(each, len(shocks)) for each in binds])


def explosion(view: View, error: ExplosionError, first_period: int) -> str:
    state = view.model.states[list(view.rule.states).index(error.variable)]
    period = first_period + len(error.values)
    when = f"period {period}" if period > 0 else f"period {len(error.values) + 1} of the burn-in"
    return (
        f"{when}: the unpruned rule of order {view.rule.order} explodes, led by "
        f"{view.model.unknowns[state]}; the last periods before it are not to be trusted either. "
        "Use pruning, which keeps every path stable."
    )


def simulated(
    view: View, sample: Sample, path: Callable[[Array, int], RulePath], method: str
) -> "Dataset":
    """The result of `path` on each replication's shocks; SolveError holds it if one failed."""
    from sep.results.dataset import dataset  # xarray is slow to import

    model = replace(view.model, variables=view.names, steady_state=view.levels)
    columns = layout.columns(model)
    shape = (sample.replications, sample.periods)
    arrays = [np.full(shape, column.blank) for column in columns]
    failures = []
    for replication in range(sample.replications):
        shocks = sample.surprises(view.model, replication)
        values, binding, failure = path(shocks, 1 - sample.burn_in)
        solver = np.zeros(len(values)), np.ones(len(values))
        series = [*values.T, *shocks.T, *(binding.T == 1), *solver]
        for array, one in zip(arrays, series, strict=True):
            array[replication, : max(0, len(one) - sample.burn_in)] = one[sample.burn_in :]
        if failure:
            arrays[-2][replication, max(0, len(values) - sample.burn_in)] = layout.FAILED
        failures.append(failure)
    attrs = layout.attributes("simulate", model, (), perturbation=method, **sample.attrs)
    result = dataset(layout.Layout({}, *shape, columns, attrs), arrays, failures)
    if not any(failures):
        _warn_of_crossings(result)
        return result
    if len(failures) == 1:
        result = result.isel({layout.PERIOD: slice(int((result[layout.STATUS] >= 0).sum()))})
    raise SolveError(str(layout.failures(result)[0]), result=result)


def _warn_of_crossings(dataset: "Dataset") -> None:
    for name, key in layout.bounds(dataset).items():
        binds = dataset[key].values
        warnings.warn(
            f"perturbation ignores the bound '{name}': the path crosses it in {binds.sum():,} of "
            f"{binds.size:,} periods ({binds.mean():.2%}). `sep simulate` respects it.",
            SepWarning,
            stacklevel=4,
        )
