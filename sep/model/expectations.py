"""A model's equations as sums of a(lags, present, shocks) * E[b(leads, states)].

Each E[b] is a function of this period's states alone, and a smooth one, since next period's shock
has integrated any kink. Given those functions, a period is one small system of equations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sep.algebra.expression import (
    ONE,
    ZERO,
    Array,
    Expr,
    apply,
    substitute,
    switch,
    symbol,
    symbols,
    total,
    walk,
)
from sep.algebra.timing import has_lead, shifted
from sep.model.model import Model
from sep.model.reported import reported

EXPECTED, COPY = "@expected", "@copy"
_LARGEST_EXPANDED_POWER = 4
_MOST_TERMS = 16

Sum = dict[Expr, Expr]
"""For each factor that lies ahead, its coefficient, which is known today."""


def expected(term: int) -> Expr:
    return symbol(EXPECTED, term)


@dataclass(frozen=True, eq=False)
class Split:
    """One period's equations, with a symbol `expected(j)` for the expectation of each term."""

    unknowns: tuple[str, ...]
    """The model's, and then a copy of each lag or shock that would not come out of a term."""
    residuals: list[Expr]
    terms: list[Expr]
    """Each b as next period sees it, in that period's lags and present."""
    inputs: list[int]
    """The unknowns on which the expectations depend."""
    gaps: list[Expr]
    """What changes sign at each kink; as next period sees it, if it holds a lead."""
    binds: list[Expr]
    """For each bound, with any lead at its expectation."""

    def at_rest(self, model: Model) -> Array:
        """The unknowns at the deterministic steady state."""
        copies = self.residuals[len(model.unknowns) :]
        return np.append(model.steady_state, -model.evaluate(copies))


def split(model: Model) -> Split:
    safe = {each.row: each.residual for each in reported(model)}
    sums = _Separation(model).sums([safe.get(i, x) for i, x in enumerate(model.residuals)])
    ahead = dict.fromkeys(b for each in sums for b in each if b is not ONE)
    gaps = list({node.args[0]: None for node in walk(model.residuals) if node.op == "switch"})
    binds = [bound.binds for bound in model.bounds]
    ahead |= dict.fromkeys(x for x in symbols(binds) if x.shift > 0)
    number = {b: expected(j) for j, b in enumerate(ahead)}
    residuals = [total(a * number.get(b, ONE) for b, a in each.items()) for each in sums]
    binds = substitute(binds, {b: phi for b, phi in number.items() if b.op == "symbol"})

    stuck = [
        x
        for x in symbols([*ahead, *filter(has_lead, gaps)])
        if x.shift < 0 or x.name not in model.position
    ]
    copies = {x: symbol(f"{COPY} {k}") for k, x in enumerate(stuck)}
    unknowns = (*model.unknowns, *(copy.name for copy in copies.values()))
    terms = substitute(list(ahead), copies)
    inside = {unknowns.index(x.name) for x in symbols(terms) if x.shift == 0}
    return Split(
        unknowns,
        [*residuals, *(copy - x for x, copy in copies.items())],
        [shifted(term, -1, ()) for term in terms],
        sorted({*model.states.tolist(), *inside}),
        [shifted(substitute([x], copies)[0], -1, ()) if has_lead(x) else x for x in gaps],
        binds,
    )


class _Separation:
    """Moves what is known today out of products, powers, exponentials and logarithms."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._states = {symbol(model.unknowns[i]) for i in model.states}
        self._sums: dict[Expr, Sum] = {}
        self._open: set[Expr] = set()
        """Nodes that hold more than leads and states, and so would need further inputs."""

    def sums(self, roots: Sequence[Expr]) -> list[Sum]:
        for node in walk(roots):
            is_other = node.op == "symbol" and node.shift <= 0 and node not in self._states
            if is_other or not self._open.isdisjoint(node.args):
                self._open.add(node)
            if node.shift > 0 or any(arg in self._sums for arg in node.args):
                self._sums[node] = self._separate(node) or {node: ONE}
        return [self._of(root) for root in roots]

    def _of(self, node: Expr) -> Sum:
        return self._sums.get(node) or {ONE: node}

    def _compact(self, node: Expr) -> Sum:
        """As a factor. Multiplying out is only worth it to free what is not a state."""
        found = self._of(node)
        return found if len(found) == 1 or node in self._open else {node: ONE}

    def _separate(self, node: Expr) -> Sum | None:
        if node.op == "symbol":
            return None
        first, last = node.args[0], node.args[-1]
        leads = [arg in self._sums for arg in node.args]
        match node.op:
            case "neg":
                return {b: -a for b, a in self._of(first).items()}
            case "add" | "sub":
                return _merged(self._of(first), self._of(last), lambda x, y: apply(node.op, x, y))
            case "switch" if not leads[0]:
                branches = self._of(node.args[1]), self._of(last)
                return _merged(*branches, lambda x, y: switch(first, x, y))
            case "mul" if all(leads):
                return _product(self._compact(first), self._compact(last))
            case "mul":
                return _product(self._of(first), self._of(last))
            case "div" if not leads[1]:
                return {b: a / last for b, a in self._of(first).items()}
            case "div" if len(divisor := self._compact(last)) == 1:
                ((ahead, known),) = divisor.items()
                return {b / ahead: a / known for b, a in self._compact(first).items()}
            case "pow" if last.is_constant:
                return self._power(first, last.value)
            case "sqrt":
                return self._power(first, 0.5)
            case "exp":
                return self._exponential(self._of(first))
            case "log" if parts := self._normalised(first):
                return {ONE: apply("log", parts[0]), apply("log", parts[1]): ONE}
        return None

    def _normalised(self, node: Expr) -> tuple[Expr, Expr] | None:
        """A product's known factor, made 1 at the steady state, and the rest."""
        (ahead, known), *others = self._compact(node).items()
        level = float(self._model.evaluate([known])[0])
        if others or not 1e-150 < abs(level) < 1e150:
            return None
        return known / level, ahead * level

    def _power(self, base: Expr, exponent: float) -> Sum | None:
        if parts := self._normalised(base):
            return {parts[1] ** exponent: parts[0] ** exponent}
        if exponent not in range(2, _LARGEST_EXPANDED_POWER + 1):
            return None
        result: Sum | None = {ONE: ONE}
        for _ in range(int(exponent)):
            result = result and _product(result, self._compact(base))
        return result

    def _exponential(self, exponent: Sum) -> Sum:
        known = exponent.get(ONE, ZERO)
        level = float(self._model.evaluate([known])[0])
        ahead = total(a * b for b, a in exponent.items() if b is not ONE)
        return {apply("exp", ahead + level): apply("exp", known - level)}


def _merged(first: Sum, second: Sum, combine: Callable[[Expr, Expr], Expr]) -> Sum:
    return {b: combine(first.get(b, ZERO), second.get(b, ZERO)) for b in first | second}


def _product(first: Sum, second: Sum) -> Sum | None:
    if min(len(first), len(second)) > 1 and len(first) * len(second) > _MOST_TERMS:
        return None
    result: Sum = {}
    for b, a in first.items():
        for other, coefficient in second.items():
            result[b * other] = result.get(b * other, ZERO) + a * coefficient
    return result
