"""Hidden variables, which bring every lead and lag to one period and every shock to none.

Their names hold brackets or a '#', so no declared name can be the same. "x(-2)" is x two periods
ago, "e(0)" is the shock e, and "expectation#1" and "slack#1" are expectations of expressions.
"""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace

from sep.algebra.expression import Expr, apply, substitute, symbol, symbols, walk
from sep.algebra.timing import shifted
from sep.errors import ModelError
from sep.model.model import Equation
from sep.modfile import limits


class Hidden:
    def __init__(self, timeless: Container[str], shocks: Container[str]) -> None:
        self.equations: dict[str, Equation] = {}
        """Each one's equation, under the name and the location of the user's that needs it."""
        self.meanings: dict[str, Expr] = {}
        """Each one's value, from declared variables and earlier hidden ones at any shift."""
        self._timeless, self._shocks = timeless, shocks
        self._by_meaning: dict[Expr, str] = {}
        self._counts: Counter[str] = Counter()

    def expectation(self, meaning: Expr, user: Equation, noun: str = "expectation") -> Expr:
        """A variable that equals the expected value of `meaning`."""
        if meaning not in self._by_meaning:
            name = repr(meaning)
            if meaning.op != "symbol" or meaning.shift <= 0:
                self._counts[noun] += 1
                name = f"{noun}#{self._counts[noun]}"
            self._by_meaning[meaning] = name
            self._add(name, meaning, meaning, user)
        return symbol(self._by_meaning[meaning])

    def _add(self, name: str, meaning: Expr, right: Expr, user: Equation) -> None:
        if len(self.equations) >= limits.UNKNOWNS:
            message = f"the leads and lags need over {limits.UNKNOWNS:,} hidden variables"
            raise ModelError(message, user.location)
        self.meanings[name] = meaning
        self.equations[name] = replace(user, residual=symbol(name) - right)

    def shorten(
        self, equations: Sequence[Equation], others: Sequence[Expr]
    ) -> tuple[list[Equation], list[Expr]]:
        """The equations, then those of all hidden variables; and `others` to match."""
        done = [self._without_long_leads(equation) for equation in equations]
        while waiting := list(self.equations.values())[len(done) - len(equations) :]:
            done += [self._without_long_leads(equation) for equation in waiting]
        with_leads = len(self.equations)
        stand_ins: dict[Expr, Expr] = {}
        for equation in done:
            for node in symbols([equation.residual]):
                if node.shift < -1 or (node.shift and node.name in self._shocks):
                    stand_ins[node] = stand_ins.get(node) or self._stand_in(node, equation)
        roots = substitute([*(equation.residual for equation in done), *others], stand_ins)
        shortened = [replace(eq, residual=root) for eq, root in zip(done, roots, strict=False)]
        return shortened + list(self.equations.values())[with_leads:], roots[len(done) :]

    def _stand_in(self, node: Expr, user: Equation) -> Expr:
        """A hidden variable, one period away, for a long lag or for a shock's lead or lag."""
        carrier = node.name
        for shift in range(0 if node.name in self._shocks else -1, min(node.shift, -1), -1):
            name = f"{node.name}({shift})"
            if name not in self.equations:
                self._add(name, symbol(node.name, shift), symbol(carrier, max(shift, -1)), user)
            carrier = name
        return symbol(carrier, max(node.shift, -1))

    def _without_long_leads(self, equation: Equation) -> Equation:
        """Replace each largest term that the expectation cannot enter and that leads by over 1.

        Replacing only the variable would put an expectation inside a nonlinear function.
        """
        nodes = walk([equation.residual])
        lead: dict[Expr, int] = {}
        for node in nodes:
            lead[node] = max([lead[arg] for arg in node.args], default=node.shift)
        reached = {equation.residual}
        for node in reversed(nodes):
            if node in reached and lead[node] > 1 and _is_linear(node, lead):
                reached.update(node.args)
        new: dict[Expr, Expr] = {}
        for node in nodes:
            if node not in reached or lead[node] <= 1:
                new[node] = node
            elif _is_linear(node, lead):
                new[node] = apply(node.op, *[new[arg] for arg in node.args])
            else:
                earlier = self.expectation(shifted(node, -1, self._timeless), equation)
                new[node] = symbol(earlier.name, 1)
        return replace(equation, residual=new[equation.residual])


def _is_linear(node: Expr, lead: dict[Expr, int]) -> bool:
    """Whether the operation is linear in what is not yet known."""
    if node.op == "mul":
        return min(lead[arg] for arg in node.args) <= 0
    return node.op in ("add", "sub", "neg") or (node.op == "div" and lead[node.args[1]] <= 0)
