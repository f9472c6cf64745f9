"""The equations that a tree's nodes solve, with their Jacobian, for the kernel and for SuperLU."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import (
    ZERO,
    Evaluator,
    Expr,
    digest,
    rewrite,
    switch,
    symbol,
    symbols,
    walk,
)
from sep.algebra.gradient import gradients
from sep.kernel.guards import floored, guarded
from sep.model.model import Array, Model
from sep.model.scale import variable_scale

Integers = NDArray[np.int64]

FINEST_SHARE = 1e-7
"""The least scale of a variable, as a share of the terms from which it is computed."""

BOUNDS_FREE = symbol("@bounds free")
"""Negative to hold every switch on the branch that it takes at the steady state."""


def coefficient(index: int) -> Expr:
    """Stands for `Tails.coefficients[index]`, which can change without compiling again."""
    return symbol("@coefficient", index)


@dataclass(frozen=True, eq=False)
class Tails:
    """What the nodes that do not fork solve. By default, the model down to its steady state."""

    residuals: Sequence[Expr]
    terminal: Array
    """The lead of the last period."""
    coefficients: Array
    through: frozenset[Expr] = frozenset()
    """Values free of switches at which to split the chain rule; see `gradients`."""

    @classmethod
    def plain(cls, model: Model) -> "Tails":
        return cls(model.residuals, model.steady_state, np.zeros(0))


@dataclass(frozen=True)
class Kink:
    """A switch that depends on the unknowns."""

    gap: Expr
    steady_sign: float


@dataclass(frozen=True)
class Equations:
    """One kind of node's residuals; `jacobian[i]` maps an unknown to equation i's derivative."""

    residuals: list[Expr]
    jacobian: list[dict[Expr, Expr]]
    kinks: list[Kink]


@dataclass(frozen=True)
class Pattern:
    """The Jacobian's non-zeros: for each, its equation, its variable and that variable's shift."""

    equation: Integers
    variable: Integers
    shift: Integers


class System:
    """A model's forks and tails. What needs derivatives is lazy."""

    def __init__(
        self, model: Model, tails: Tails | None = None, steady_rule: Array | None = None
    ) -> None:
        """With `steady_rule`, the first-order [ghx ghu], no scale is finer than rounding allows."""
        self.model, self._steady_rule = model, steady_rule
        self.tails = tails or Tails.plain(model)
        self.position = {name: index for index, name in enumerate(model.unknowns)}
        self._floored = floored(model)
        used = symbols([*model.residuals, *self.tails.residuals])
        self.unknowns = {node: None for node in used if node.name in self.position}
        self.states, self.forward = self._appearing(-1), self._appearing(1)

    @cached_property
    def scale(self) -> Array:
        return np.maximum(variable_scale(self.model), self._finest)

    @cached_property
    def unit(self) -> Array:
        """The tolerance is a share of unit + |value|. It is 1 unless a variable's size forbids."""
        return np.maximum(np.minimum(variable_scale(self.model), 1), self._finest)

    @cached_property
    def _finest(self) -> Array:
        """Net exports are zero, but are known only as well as the trillions that they net."""
        model = self.model
        if self._steady_rule is None:
            return np.zeros(len(model.unknowns))
        ghx, ghu = np.hsplit(self._steady_rule, [len(model.states)])
        sizes = np.abs(model.steady_state) + np.abs(ghu) @ np.sqrt(np.diag(model.covariance))
        terms = np.abs(self.steady_jacobian).sum(axis=0) @ sizes
        try:
            reach = np.abs(np.linalg.inv(self.impact(ghx))) @ terms
        except np.linalg.LinAlgError:  # a tie, of which the rule took the other side
            reach = sizes
        return FINEST_SHARE * np.where(np.isfinite(reach), reach, sizes)

    @property
    def has_own_tails(self) -> bool:
        return list(self.tails.residuals) != self.model.residuals

    @cached_property
    def fingerprint(self) -> tuple[object, ...]:
        """All that generated code depends on."""
        model = self.model
        equations = digest([*model.residuals, *self.tails.residuals])
        return (
            equations,
            model.unknowns,
            model.shocks,
            model.steady_state.tolist(),
            self.scale.tolist(),
            self._floored,
        )

    @cached_property
    def fork(self) -> Equations:
        return self._differentiate(self.model.residuals)

    @cached_property
    def tail(self) -> Equations:
        return self._differentiate(self.tails.residuals) if self.has_own_tails else self.fork

    @cached_property
    def pattern(self) -> Pattern:
        entries = {
            (row, self.position[x.name], x.shift)
            for equations in (self.fork, self.tail)
            for row, gradient in enumerate(equations.jacobian)
            for x in gradient
        }
        return Pattern(*np.array(sorted(entries), np.int64).reshape(-1, 3).T.copy())

    def nonzeros(self, equations: Equations) -> list[Expr]:
        """The Jacobian's entries in the order of `pattern`."""
        pattern, names = self.pattern, self.model.unknowns
        return [
            equations.jacobian[row].get(symbol(names[column], int(shift)), ZERO)
            for row, column, shift in zip(
                pattern.equation, pattern.variable, pattern.shift, strict=True
            )
        ]

    @cached_property
    def steady_jacobian(self) -> Array:
        """The model's derivatives by lag, present and lead, at the steady state: (3, n, n)."""
        size, pattern = len(self.position), self.pattern
        jacobian = np.zeros((3, size, size))
        entries = self.at_steady_state(self.nonzeros(self.fork))
        jacobian[pattern.shift + 1, pattern.equation, pattern.variable] = entries
        return jacobian

    @cached_property
    def equation_scale(self) -> Array:
        """How far each residual moves when every variable moves by its own scale."""
        moves = np.abs(self.steady_jacobian).sum(axis=0) @ self.scale
        return np.where(np.isfinite(moves) & (moves > 0), moves, 1.0)

    def impact(self, steady_rule: Array) -> Array:
        """B + C ghx: the derivatives by the present, when the future follows that rule."""
        impact = self.steady_jacobian[1].copy()
        impact[:, self.model.states] += self.steady_jacobian[2] @ steady_rule
        return np.asarray(impact)

    def at_steady_state(self, expressions: Sequence[Expr]) -> Array:
        def value_of(node: Expr) -> float:
            index = self.position.get(node.name)
            return 0.0 if index is None else self.model.steady_state[index]

        return np.array(Evaluator(expressions)(value_of), float)

    def _appearing(self, shift: int) -> Integers:
        found = [self.position[node.name] for node in self.unknowns if node.shift == shift]
        return np.array(sorted(found), np.int64)

    def _differentiate(self, residuals: Sequence[Expr]) -> Equations:
        residuals, guards = guarded(residuals, self._floored)
        gaps = list({node.args[0]: None for node in walk(residuals) if node.op == "switch"})
        steady_sign = {
            gap: 1.0 if value >= 0 else -1.0
            for gap, value in zip(gaps, self.at_steady_state(gaps), strict=True)
            if any(node in self.unknowns for node in symbols([gap]))
        }
        kinks: dict[Expr, Kink] = {}

        def pin(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
            if node.op != "switch" or node.args[0] not in steady_sign:
                return None
            kink = kinks[args[0]] = Kink(args[0], steady_sign[node.args[0]])
            if node.args[0] in guards:
                return None
            return switch(switch(BOUNDS_FREE, kink.gap, kink.steady_sign), *args[1:])

        pinned = rewrite(residuals, pin)
        jacobian = gradients(pinned, self.unknowns, self.tails.through)
        return Equations(pinned, jacobian, list(kinks.values()))
