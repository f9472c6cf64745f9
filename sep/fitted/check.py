"""The fit's own check: Euler errors beside hybrid 2, at states that it was not fitted on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.engine.engine import Engine
from sep.engine.euler_errors import EnginePolicy, euler_errors
from sep.fitted.measure import fine_rule
from sep.fitted.points import Points
from sep.fitted.probe import Probe
from sep.fitted.sample import checking_sample
from sep.kernel.system import Tails
from sep.model.model import Array, Model
from sep.settings import Method
from sep.solve.gaps import reachable_gaps

STATES = 64
NEGLIGIBLE = 1e-8
"""An Euler error that the solver's tolerance can explain."""
_NODES, _MOST_NODES_IN_PRODUCT = 21, 50
"""Neither the fit's nodes nor, by default, the tree's."""


@dataclass(frozen=True)
class Errors:
    """Of each state's worst equation; None if no state was solved."""

    mean: float | None
    worst: float | None
    unsolved: int

    def __str__(self) -> str:
        if self.mean is None:
            return "no solution"
        unsolved = f", {self.unsolved} unsolved" if self.unsolved else ""
        return f"mean {self.mean:.1e}, worst {self.worst:.1e}{unsolved}"


@dataclass(frozen=True)
class Checked:
    states: int
    fitted: Errors
    usual: Errors
    usual_order: int

    @property
    def shortfall(self) -> str | None:
        """How the fit fails to beat hybrid 2, if it does."""
        ours, usual = self.fitted, self.usual
        if ours.mean is None or ours.worst is None:
            return "has no solution with this tree"
        if ours.unsolved > usual.unsolved:
            return "leaves more states without a solution than hybrid 2"
        if usual.mean is None or usual.worst is None or ours.worst <= NEGLIGIBLE:
            return None
        is_better = ours.mean < usual.mean and ours.worst < usual.worst
        return None if is_better else "is no better than hybrid 2"

    def __str__(self) -> str:
        return (
            f"Euler errors at {self.states} new states: {self.fitted} "
            f"(order {self.usual_order}, hybrid 2: {self.usual})."
        )


def check(model: Model, method: Method, tails: Tails) -> Checked:
    sample = checking_sample(Probe(model, tails, method.horizon), reachable_gaps(model), STATES)
    usual = Method(order=min(Method().order, method.horizon - 1), horizon=method.horizon)
    ours = _errors(Engine(model, method, tails=tails), sample)
    theirs = _errors(Engine(model, usual), sample)
    both = np.isfinite(ours) & np.isfinite(theirs)
    return Checked(len(both), _summarise(ours, both), _summarise(theirs, both), usual.order)


def _errors(engine: Engine, sample: Points) -> Array:
    """NaN where a state, or one of its children, has no solution."""
    model = engine.model
    # Each failure is diagnosed at length, so a method that cannot even start is tried only once.
    if engine.run(model.steady_state, np.zeros((1, len(model.shocks)))).failure:
        return np.full(len(sample.lag), np.nan)
    rule = fine_rule(model, _NODES, _MOST_NODES_IN_PRODUCT)
    return euler_errors(model, EnginePolicy(engine), sample.lag, sample.shock, rule).errors.max(1)


def _summarise(errors: Array, both: NDArray[np.bool_]) -> Errors:
    """Over the states that both methods solve, if there are any."""
    solved = np.isfinite(errors)
    counted, unsolved = errors[both if both.any() else solved], int((~solved).sum())
    if not len(counted):
        return Errors(None, None, unsolved)
    return Errors(float(counted.mean()), float(counted.max()), unsolved)
