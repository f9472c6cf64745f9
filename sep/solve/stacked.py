"""The residuals and the sparse Jacobian of a whole tree, in NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Evaluator, Expr
from sep.kernel.system import BOUNDS_FREE, Equations, Integers
from sep.model.model import Array
from sep.solve.newton import Stack


@dataclass(frozen=True)
class Point:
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
    entries: list[tuple[Integers, Integers, Array]]
    """Rows, columns and values of the Jacobian; repeated places add up."""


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
        self.evaluate = Evaluator([*equations.residuals, *gaps, *stack.system.nonzeros(equations)])


class StackedEquations:
    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self._edges = [_Edges(stack, stack.system.tail, of_forks=False)]
        if stack.tree.fork_count:
            self._edges.append(_Edges(stack, stack.system.fork, of_forks=True))

    def linearise(self, point: Point) -> Linearised:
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
        return Linearised(residuals, sides, bool(sides.any()), entries)

    def _evaluate(self, edges: _Edges, point: Point, correction: Array) -> Array:
        system = self.stack.system
        padded = np.vstack(
            [point.values, system.tails.terminal, point.state]
        )  # the root's lag is -1
        at_shift = {-1: padded[edges.parent], 0: padded[edges.node], 1: padded[edges.child]}
        at_shift[1][edges.last] = self.stack.beyond(at_shift[0][edges.last])
        at_shift[1][edges.corrected] += correction

        def value_of(node: Expr) -> Any:
            if node.name in system.position:
                return at_shift[node.shift][:, system.position[node.name]]
            if node.name in system.model.shocks:
                return point.shocks[edges.node, system.model.shocks.index(node.name)]
            if node is BOUNDS_FREE:
                return 1.0 if point.bounds_free else -1.0
            return system.tails.coefficients[node.shift]

        return np.array([np.broadcast_to(x, edges.node.shape) for x in edges.evaluate(value_of)])

    def _risk_correction(self, edges: _Edges, point: Point) -> tuple[Array, Array | None]:
        """The term on each corrected edge's lead, and its derivative by the parent's states."""
        correction, model = self.stack.correction, self.stack.system.model
        branch = edges.branch[edges.corrected]
        x = (point.values[edges.node[edges.corrected]] - model.steady_state)[:, model.states]
        term, slope = correction.constant[branch], None
        if correction.linear is not None:
            slope = correction.linear[branch]
            term = term + np.einsum("eij,ej->ei", slope, x)
        if correction.quadratic is not None:
            term = term + np.einsum("ijk,ej,ek->ei", correction.quadratic, x, x)
            both = correction.quadratic + correction.quadratic.transpose(0, 2, 1)
            slope = np.einsum("ijk,ek->eij", both, x) + (0 if slope is None else slope)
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
