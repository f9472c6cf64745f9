"""The residuals and the sparse Jacobian of a whole tree, in NumPy.

Numbers are those of Adjemian and Juillard (2014). A fork with children i solves

    sum_i weight[i] f(y[parent], y[node], y[child i], u[node]) = 0,    (29)

and a node of a tail, which has one child, solves

    f(y[parent], y[node], y[child], u[node]) = 0.                      (30)

A tree of order 0 is a single tail: the perfect-foresight system (26), with the Jacobian (28).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Evaluator, Expr
from sep.kernel.system import BOUNDS_FREE, Equations, Integers
from sep.model.model import Array
from sep.solve.newton import Stack


@dataclass(frozen=True)
class TreePoint:
    """Where the tree's equations are evaluated."""

    state: Array
    values: Array
    shocks: Array
    """Each node's, the root's included."""
    correction_scale: float
    bounds_free: bool = True


@dataclass(frozen=True)
class Linearised:
    residuals: Array
    """(nodes, n)"""
    branches: Array
    """The side that each kink takes, to tell when one switches."""
    departed: bool
    """Whether any is off its steady-state side."""
    places: tuple[Integers, Integers]
    """Rows and columns in the Jacobian; repeated places add up."""
    slopes: Array


class _Edges:
    """Pairs of a node and one child. A node's equation is the weighted sum over its edges."""

    def __init__(self, stack: Stack, equations: Equations, of_forks: bool) -> None:
        tree, self.kinks = stack.tree, equations.kinks
        if of_forks:
            self.node, self.branch = np.divmod(np.arange(tree.children.size), tree.branches)
            self.child, self.weight = tree.children.ravel(), stack.quadrature.weights[self.branch]
        else:
            self.node = np.arange(tree.fork_count, tree.size)
            # Past the last node come the terminal values.
            self.child = np.where(tree.depths[self.node] < tree.horizon, self.node + 1, tree.size)
            self.branch, self.weight = np.zeros_like(self.node), np.ones(len(self.node))
        self.parent, self.last = tree.parents[self.node], self.child == tree.size
        self.corrected = (self.child >= tree.fork_count) & of_forks
        gaps = [kink.gap for kink in equations.kinks]
        self.outputs = Evaluator([*equations.residuals, *gaps, *stack.system.nonzeros(equations)])


class StackedEquations:
    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self._edges = [_Edges(stack, stack.system.tail, of_forks=False)]
        if stack.tree.fork_count:
            self._edges.append(_Edges(stack, stack.system.fork, of_forks=True))

    def linearise(self, point: TreePoint) -> Linearised:
        """F(Y) of (27), and its derivatives.

        In a fork's rows, (35) weights only the blocks of the leads. Those of the lag and of the
        present are weighted sums too, unless f is separable in the lead.
        """
        size = point.values.shape[1]
        residuals = np.zeros_like(point.values)
        branches, entries = [], []
        with np.errstate(all="ignore"):
            for edges in self._edges:
                correction, slope = self._risk_correction(edges, point)
                outputs = self._evaluate(edges, point, correction)
                gaps, derivatives = np.split(outputs[size:], [len(edges.kinks)])
                np.add.at(residuals, edges.node, (outputs[:size] * edges.weight).T)
                signs = np.array([kink.steady_sign for kink in edges.kinks])[:, None]
                branches.append(((gaps < 0) == (signs > 0)).ravel())
                entries += self._entries(edges, derivatives * edges.weight, slope)
        sides = np.concatenate(branches)
        rows, columns, slopes = map(np.concatenate, zip(*entries, strict=True))
        return Linearised(residuals, sides, bool(sides.any()), (rows, columns), slopes)

    def _evaluate(self, edges: _Edges, point: TreePoint, correction: Array) -> Array:
        system = self.stack.system
        # The state comes last, as the root's parent is -1.
        padded = np.vstack([point.values, system.tails.terminal, point.state])
        lag, present, lead = padded[edges.parent], padded[edges.node], padded[edges.child]
        lead[edges.last] = self.stack.beyond(present[edges.last])
        lead[edges.corrected] += correction

        def other(node: Expr) -> float:
            if node is BOUNDS_FREE:
                return 1.0 if point.bounds_free else -1.0
            return system.tails.coefficients[node.shift]

        shocks = point.shocks[edges.node]
        return system.model.evaluate(edges.outputs, lag, present, lead, shocks, other=other).T

    def _risk_correction(self, edges: _Edges, point: TreePoint) -> tuple[Array, Array | None]:
        """The term of (39) on each corrected edge's lead, and its slope in the parent's states."""
        correction, model = self.stack.correction, self.stack.system.model
        branch = edges.branch[edges.corrected]
        x = (point.values[edges.node[edges.corrected]] - model.steady_state)[:, model.states]
        term, slope = correction.at(branch, x)
        scale = point.correction_scale
        return scale * term, None if slope is None else scale * slope

    def _entries(
        self, edges: _Edges, derivatives: Array, slope: Array | None
    ) -> list[tuple[Integers, Integers, Array]]:
        system, nodes = self.stack.system, self.stack.tree.size
        pattern, size = system.pattern, len(system.scale)
        rows = edges.node * size + pattern.equation[:, None]
        neighbour = np.stack([edges.parent, edges.node, edges.child])[pattern.shift + 1]
        unknown = (neighbour >= 0) & (neighbour < nodes)
        columns = neighbour * size + pattern.variable[:, None]
        entries = [(rows[unknown], columns[unknown], derivatives[unknown])]

        # Where a lead is a function of the node's own states, its derivatives add to theirs.
        is_lead = pattern.shift == 1

        def through_lead(some: NDArray[np.bool_], by_state: Array, states: Integers) -> None:
            leads = np.ix_(is_lead, some)
            values = derivatives[leads][..., None] * by_state
            own_states = edges.node[some, None] * size + states
            row, column, _ = np.broadcast_arrays(rows[leads][..., None], own_states, values)
            entries.append((row.ravel(), column.ravel(), values.ravel()))

        if slope is not None:
            by_state = slope[:, pattern.variable[is_lead]].transpose(1, 0, 2)
            through_lead(edges.corrected, by_state, system.model.states)
        if self.stack.terminal_rule.any():
            rule = self.stack.terminal_rule[pattern.variable[is_lead], None]
            through_lead(edges.last, rule, system.states)
        return entries
