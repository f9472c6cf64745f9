"""The equations that a tree's nodes solve, with their Jacobian, for the kernel and for SuperLU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import (
    ZERO,
    Evaluator,
    Expr,
    rewrite,
    switch,
    symbol,
    symbols,
    walk,
)
from sep.algebra.gradient import gradients
from sep.algebra.timing import has_lead
from sep.kernel.constants import as_data
from sep.kernel.guards import floored, guarded
from sep.kernel.layout import Slots
from sep.model.model import Array, Model
from sep.model.reported import Reported, idle
from sep.model.scale import variable_scale

Integers = NDArray[np.int64]
Found = TypeVar("Found")

FINEST_SHARE = 1e-7
"""The least scale of a variable, as a share of the terms from which it is computed."""

COEFFICIENT = "@coefficient"
BOUNDS_FREE = symbol("@bounds free")
"""Negative to hold every switch on the branch that it takes at the steady state."""


def coefficient(index: int) -> Expr:
    """Stands for `Tails.coefficients[index]`, which can change without compiling again."""
    return symbol(COEFFICIENT, index)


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


_shared: WeakKeyDictionary[Model, dict[str, Any]] = WeakKeyDictionary()


def _once_a_model(find: Callable[["System"], Found]) -> "cached_property[Found]":
    """A run builds several systems of one model: for its tree, and to check its horizon."""

    @wraps(find)
    def share(system: "System") -> Found:
        if system.has_own_tails or system._reported:
            return find(system)
        known = _shared.setdefault(system.model, {})
        if find.__name__ not in known:
            known[find.__name__] = find(system)
        return known[find.__name__]

    return cached_property(share)


class System:
    """A model's forks and tails. What needs derivatives is lazy."""

    def __init__(
        self,
        model: Model,
        tails: Tails | None = None,
        steady_rule: Array | None = None,
        *,
        guarded: Sequence[Reported] = (),
    ) -> None:
        """With `steady_rule`, the first-order [ghx ghu], no scale is finer than rounding allows.

        The equations of the `guarded` variables are made to hold even where those are undefined.
        """
        self.model, self._steady_rule = model, steady_rule
        self.tails = tails or Tails.plain(model)
        self.position = model.position
        self._floored = floored(model)
        self._reported = guarded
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

    @_once_a_model
    def idle(self) -> dict[int, int]:
        """Equations, and their variables, that only the root needs."""
        return {} if self.has_own_tails else idle(self.model)

    @cached_property
    def drift_weight(self) -> Array:
        """Of each variable, in the norm by which a node's moves are measured."""
        return ~np.isin(np.arange(len(self.scale)), [*self.idle.values()]) / self.scale

    @cached_property
    def misfit_weight(self) -> Array:
        return ~np.isin(np.arange(len(self.scale)), [*self.idle]) / self.equation_scale

    @property
    def slots(self) -> Slots:
        return Slots.of(len(self.scale), len(self.states), len(self.model.shocks))

    @property
    def has_own_tails(self) -> bool:
        return list(self.tails.residuals) != self.model.residuals

    @cached_property
    def fork(self) -> Equations:
        return self._equations(self.model.residuals, with_data=False)[0]

    @_once_a_model
    def general(self) -> tuple[Equations, Array]:
        """`fork` with its numbers as data, and those. Other parameter values share the former."""
        return self._equations(self.model.residuals, with_data=True)

    @cached_property
    def tail(self) -> Equations:
        if not self.has_own_tails:
            return self.fork
        return self._equations(self.tails.residuals, with_data=False)[0]

    @_once_a_model
    def pattern(self) -> Pattern:
        kinds = [self.general[0], self.tail] if self.has_own_tails else [self.general[0]]
        entries = {
            (row, self.position[x.name], x.shift)
            for equations in kinds
            for row, gradient in enumerate(equations.jacobian)
            for x in gradient
        }
        return Pattern(*np.array(sorted(entries), np.int64).reshape(-1, 3).T.copy())

    @cached_property
    def by_shock(self) -> tuple[tuple[list[int], list[int]], Evaluator, bool]:
        """The derivatives by shocks: their rows and columns, them, and whether any has a lead."""
        column = {symbol(name): k for k, name in enumerate(self.model.shocks)}
        rows = gradients(self.model.residuals, column)
        places = (
            [i for i, row in enumerate(rows) for _ in row],
            [column[x] for r in rows for x in r],
        )
        slopes = [slope for row in rows for slope in row.values()]
        return places, Evaluator(slopes), any(map(has_lead, slopes))

    def nonzeros(self, equations: Equations) -> list[Expr]:
        """The Jacobian's entries in the order of `pattern`."""
        pattern, names = self.pattern, self.model.unknowns
        return [
            equations.jacobian[row].get(symbol(names[column], int(shift)), ZERO)
            for row, column, shift in zip(
                pattern.equation, pattern.variable, pattern.shift, strict=True
            )
        ]

    @_once_a_model
    def steady_jacobian(self) -> Array:
        """The model's derivatives by lag, present and lead, at the steady state: (3, n, n)."""
        size, pattern = len(self.position), self.pattern
        jacobian = np.zeros((3, size, size))
        equations, numbers = self.general
        entries = self.model.evaluate(
            self.nonzeros(equations),
            other=lambda x: numbers[x.shift] if x is not BOUNDS_FREE else 0,
        )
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

    def response(self, steady_rule: Array) -> Array:
        """The inverse of `impact`. At a tie, of which the rule took the other side, it has none."""
        scaled = self.impact(steady_rule) * self.scale / self.equation_scale[:, None]
        try:
            return np.asarray(self.scale[:, None] * np.linalg.inv(scaled) / self.equation_scale)
        except np.linalg.LinAlgError:
            return np.full_like(scaled, np.nan)

    def over_states(self, steady_rule: Array) -> Array:
        """With a column for each of `states`, of which the tails may have more than the model."""
        rule = np.zeros((len(self.scale), len(self.states)))
        rule[:, np.searchsorted(self.states, self.model.states)] = steady_rule
        return rule

    def _appearing(self, shift: int) -> Integers:
        found = [self.position[node.name] for node in self.unknowns if node.shift == shift]
        return np.array(sorted(found), np.int64)

    def _equations(self, residuals: Sequence[Expr], *, with_data: bool) -> tuple[Equations, Array]:
        own = self.model.residuals
        safe = {own[each.row]: each.residual for each in self._reported}
        residuals, guards = guarded([safe.get(x, x) for x in residuals], self._floored)
        nodes, numbers = walk(residuals), np.zeros(0)
        gaps = list({node.args[0]: None for node in nodes if node.op == "switch"})
        # Only the variable itself jumps where it becomes undefined, so that is no kink to watch.
        gaps = [gap for gap in gaps if not any(gap in each.guards for each in self._reported)]
        gaps = [gap for gap in gaps if any(x in self.unknowns for x in symbols([gap]))]
        sides = [
            (1.0 if value >= 0 else -1.0, gap in guards)
            for gap, value in zip(gaps, self.model.evaluate(gaps), strict=True)
        ]
        roots = [*residuals, *gaps]
        if with_data:
            # A power of a deviation is seldom a parameter, and is far cheaper as written.
            powers = [node for node in nodes if node.op == "pow"]
            bases = self.model.evaluate([node.args[0] for node in powers])
            kept = {node for node, base in zip(powers, bases, strict=True) if abs(base) < 1e-10}
            roots, numbers = as_data(roots, kept)
        count, through = len(residuals), self.tails.through
        kinks = frozenset(zip(roots[count:], sides, strict=True))
        return _differentiate(
            tuple(roots[:count]), kinks, frozenset(self.unknowns), through
        ), numbers


@lru_cache(maxsize=8)
def _differentiate(
    residuals: tuple[Expr, ...],
    sides: frozenset[tuple[Expr, tuple[float, bool]]],
    unknowns: frozenset[Expr],
    through: frozenset[Expr],
) -> Equations:
    """`sides` gives each gap's sign at the steady state, and whether it only guards a root."""
    kinks: dict[Expr, Kink] = {}
    side_of = dict(sides)

    def pin(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op != "switch" or node.args[0] not in side_of:
            return None
        sign, is_guard = side_of[node.args[0]]
        kinks[args[0]] = Kink(args[0], sign)
        return None if is_guard else switch(switch(BOUNDS_FREE, args[0], sign), *args[1:])

    pinned = rewrite(residuals, pin)
    return Equations(pinned, gradients(pinned, unknowns, through), list(kinks.values()))
