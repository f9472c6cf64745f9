"""What the two Newton solvers share: the problem that they are given, and how they answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sep.kernel.system import Integers, System
from sep.kernel.workspace import MOST_STEPS, Outcome
from sep.model.model import Array
from sep.solve.branch import Branch
from sep.solve.quadrature import Quadrature
from sep.solve.risk import RiskCorrection
from sep.solve.tree import Tree


@dataclass(frozen=True)
class Stack:
    """The stacked equations of a tree: all that stays the same from period to period."""

    system: System
    tree: Tree
    quadrature: Quadrature
    correction: RiskCorrection
    tolerance: float
    terminal_rule: Array
    """How the last period's lead moves with the states, (n, s); see `ending.terminal_rule`."""
    branch: Branch
    periods: float = 0
    """About how many will be solved, if that is known."""

    @property
    def work(self) -> int:
        """Of a period: nodes times variables times states."""
        return self.tree.size * len(self.system.scale) * (1 + len(self.system.states))

    def beyond(self, last: Array) -> Array:
        """The leads of nodes at the horizon, from their values."""
        terminal, states = self.system.tails.terminal, self.system.states
        return terminal + (last - terminal)[..., states] @ self.terminal_rule.T

    def node_shocks(self, risk: float, announced: Array | None) -> Array:
        """Every node's shock. The root's is zero here, since each period brings its own."""
        tree, nodes = self.tree, self.quadrature.nodes
        shocks = np.zeros((tree.size, nodes.shape[1]))
        shocks[: tree.fork_count] = risk * nodes[tree.forks.branch]
        shocks[tree.heads] = risk * nodes[tree.tails.branch]
        if announced is not None:
            shocks += announced[tree.depths - 1]
        shocks[0] = 0
        return shocks


@dataclass(frozen=True)
class Marched:
    """The periods that were solved, for each path, and how the next one ended."""

    values: Array
    """(paths, periods, variables)"""
    leads: Array
    """What the root expects for the next period, in the same shape."""
    steps: Integers
    outcome: Outcome

    def on(self, branch: Branch, states: Array) -> "Marched":
        """Up to the first period that lies past a pole; `states` are those that it began in."""
        suspect = branch.past_poles(states, self.values, self.leads).any(axis=(0, 2))
        if not suspect.any():
            return self
        kept = slice(int(suspect.argmax()))
        values, leads = self.values[:, kept], self.leads[:, kept]
        return Marched(values, leads, self.steps[kept], Outcome.OTHER_BRANCH)


class Newton(ABC):
    """Semismooth Newton on F(Y) = 0, which is (27) of Adjemian and Juillard (2014).

    Each solve starts from the tree that the last one left.
    """

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self._posed: tuple[float, bool] | None = None

    def pose(self, risk: float = 1.0, announced: Array | None = None) -> None:
        """Scale the future shocks by `risk`, and add those announced for each depth."""
        posed = (risk, announced is None)
        if posed != self._posed or announced is not None:
            self._set_future(self.stack.node_shocks(risk, announced), risk**2)
            self._posed = posed

    @abstractmethod
    def _set_future(self, node_shocks: Array, correction_scale: float) -> None: ...

    @abstractmethod
    def march(
        self, states: Array, shocks: Array, *, following: bool = False, most_steps: int = MOST_STEPS
    ) -> Marched:
        """Solve one period after another: `states` is (paths, n), `shocks` (paths, periods, m).

        `following` marks a step of continuation, which stays on the branch that it starts from.
        Otherwise a period first steps to the solution without bounds, as a cold start does.
        """

    @abstractmethod
    def orientation(self) -> float:
        """The sign of the last solution's Jacobian, which changes only at a fold.

        Without `Branch.kinks_keep_sign` it is 0 while a bound is off its steady-state branch.
        """

    @abstractmethod
    def tree_values(self) -> Array:
        """A copy of every node's values: (nodes, n)."""

    @abstractmethod
    def start_from(self, tree_values: Array) -> None: ...
