"""The terms whose expectation a tail gets wrong, and where their wedges enter the equations.

An equation is a sum of terms, each a product of factors that are known today and factors that
hold a lead. A tail sees only the value t of the latter without a shock, and adds a wedge w:

    E t = t + w * scale

The scale is the product of those factors that keep away from zero. For a discount factor or a
power of welfare the wedge is so a share, which stays put when the level moves; an additive wedge
there makes the fixed point oscillate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sep.algebra.expression import ONE, Expr, apply, walk

Factor = tuple[Expr, bool]
"""A value, and whether it divides."""


@dataclass(frozen=True)
class Term:
    value: Expr
    scale: Expr
    additive: tuple[Expr, ...]
    """The factors that are not in the scale."""


class LeadTerms:
    def __init__(self, residuals: Sequence[Expr], avoids_zero: Callable[[Expr], bool]) -> None:
        self._residuals, self._avoids_zero = list(residuals), avoids_zero
        self._leading: set[Expr] = set()
        for node in walk(residuals):
            if node.shift > 0 or not self._leading.isdisjoint(node.args):
                self._leading.add(node)
        self._linear: list[Expr] = []
        self._term_at: dict[Expr, Term] = {}
        self._find_terms()
        self.terms = list(dict.fromkeys(self._term_at.values()))

    def with_wedges(self, wedges: Sequence[Expr]) -> list[Expr]:
        """The residuals, given a wedge for each of `terms`."""
        wedge_of = dict(zip(self.terms, wedges, strict=True))
        new: dict[Expr, Expr] = {}
        for node, term in self._term_at.items():
            if term.additive:
                known = _product([f for f in self._factors(node) if f[0] not in self._leading])
                new[node] = node + known * term.scale * wedge_of[term]
            else:
                new[node] = node * (1 + wedge_of[term])
        for node in reversed(self._linear):
            new[node] = apply(node.op, *[new.get(arg, arg) for arg in node.args])
        return [new.get(root, root) for root in self._residuals]

    def _find_terms(self) -> None:
        """Go down from the residuals for as long as the expectation passes through."""
        reached = set(self._residuals)
        for node in reversed(walk(self._residuals)):
            if node not in reached or node not in self._leading:
                continue
            if self._is_linear(node):
                self._linear.append(node)
                reached.update(node.args)
            else:
                self._term_at[node] = self._term(node)

    def _is_linear(self, node: Expr) -> bool:
        leads = [arg in self._leading for arg in node.args]
        match node.op:
            case "add" | "sub" | "neg":
                return True
            case "mul":
                return not all(leads)
            case "div":
                return not leads[1]
            case "switch":
                return not leads[0]
        return False

    def _term(self, node: Expr) -> Term:
        factors = [factor for factor in self._factors(node) if factor[0] in self._leading]
        scaling = [factor for factor in factors if self._avoids_zero(factor[0])]
        additive = tuple(factor[0] for factor in factors if factor not in scaling)
        return Term(_product(factors), _product(scaling), additive)

    def _factors(self, node: Expr) -> list[Factor]:
        found, waiting = [], [(node, False)]
        while waiting:
            node, divides = waiting.pop()
            if node in self._leading and node.op in ("mul", "div"):
                waiting += [(node.args[0], divides), (node.args[1], divides != (node.op == "div"))]
            else:
                found.append((node, divides))
        return sorted(found, key=lambda factor: (factor[1], factor[0].rank))


def _product(factors: Sequence[Factor]) -> Expr:
    result = ONE
    for value, divides in factors:
        result = result / value if divides else result * value
    return result
