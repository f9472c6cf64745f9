"""The fit's own check: Euler errors beside hybrid 2, at states that it was not fitted on."""

from dataclasses import dataclass

import numpy as np

from sep.kernel.system import Tails
from sep.model.model import Array, Model
from sep.settings import Method
from sep.simulate.accuracy import euler_errors
from sep.simulate.accuracy_policies import EnginePolicy
from sep.simulate.engine import Engine
from sep.simulate.fitted.measure import fine_rule
from sep.simulate.fitted.probe import Probe
from sep.simulate.fitted.sample import checking_sample
from sep.solve.gaps import reachable_gaps

STATES = 64
NEGLIGIBLE = 1e-8
"""An Euler error that the solver's tolerance can explain."""
_NODES, _MOST_NODES_IN_PRODUCT = 21, 50
"""Neither the fit's nodes nor, by default, the tree's."""


@dataclass(frozen=True)
class Errors:
    """Of each state's worst equation, over the states that both methods solve."""

    mean: float
    worst: float
    unsolved: int

    def __str__(self) -> str:
        unsolved = f", {self.unsolved} unsolved" if self.unsolved else ""
        return f"mean {self.mean:.1e}, worst {self.worst:.1e}{unsolved}"


@dataclass(frozen=True)
class Checked:
    states: int
    fitted: Errors
    usual: Errors
    usual_order: int

    @property
    def is_better(self) -> bool:
        ours, usual = self.fitted, self.usual
        smaller = ours.mean < usual.mean and ours.worst < usual.worst
        return ours.unsolved <= usual.unsolved and (smaller or ours.worst <= NEGLIGIBLE)

    def __str__(self) -> str:
        return (
            f"Euler errors at {self.states} new states: {self.fitted} "
            f"(order {self.usual_order}, hybrid 2: {self.usual})."
        )


def check(model: Model, method: Method, tails: Tails) -> Checked:
    sample = checking_sample(Probe(model, tails, method.horizon), reachable_gaps(model), STATES)
    rule = fine_rule(model, _NODES, _MOST_NODES_IN_PRODUCT)
    usual = Method(order=min(Method().order, method.horizon - 1), horizon=method.horizon)
    ours, theirs = (
        euler_errors(model, EnginePolicy(engine), sample.lag, sample.shock, rule).errors.max(1)
        for engine in (Engine(model, method, tails=tails), Engine(model, usual))
    )
    both = np.isfinite(ours) & np.isfinite(theirs)
    return Checked(len(both), _summarise(ours, both), _summarise(theirs, both), usual.order)


def _summarise(errors: Array, both: Array) -> Errors:
    unsolved = int((~np.isfinite(errors)).sum())
    if not both.any():
        return Errors(np.nan, np.nan, unsolved)
    return Errors(float(errors[both].mean()), float(errors[both].max()), unsolved)
