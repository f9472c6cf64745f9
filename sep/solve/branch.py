"""What tells the solution that is connected to the steady state from the others."""

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Evaluator, Expr, symbols, walk
from sep.algebra.timing import has_lead, shifted
from sep.model.model import Array, Model


class Branch:
    """Signs that change only at a fold, a pole or a jump. A solution with others is suspect.

    They are the sign of the tree's Jacobian, and those of what the equations divide by.
    """

    def __init__(self, model: Model) -> None:
        self.orientation = 0.0
        """The sign of the Jacobian; 0 if unknown."""
        self.kinks_keep_sign = True
        """Whether it is the same on both sides of a kink, as it is if nothing jumps."""
        self._model = model
        nodes = walk(model.residuals)
        self.has_jumps = not all(_is_continuous(*x.args) for x in nodes if x.op == "switch")
        divisors = [
            divisor
            for divisor in _divisors(nodes)
            if all(x.name in model.position for x in symbols([divisor]))
        ]
        now = [divisor for divisor in divisors if not has_lead(divisor)]
        self.poles = [x * sign for x, sign in zip(now, np.sign(model.evaluate(now)), strict=True)]
        """The divisors without a lead, with the signs that make them positive."""
        ahead = [shifted(divisor, 1, ()) for divisor in divisors if not has_lead(divisor)]
        divisors = list(dict.fromkeys(divisors + ahead))
        self._divisors, self._signs = Evaluator(divisors), np.sign(model.evaluate(divisors))

    def past_poles(self, states: Array, values: Array, leads: Array) -> NDArray[np.bool_]:
        """Whether each divisor has changed its sign: (paths, periods, divisors)."""
        lags = np.concatenate([states[:, None], values], axis=1)[:, :-1]
        return self._model.evaluate(self._divisors, lags, values, leads) * self._signs < 0

    def admit(self, past_poles: NDArray[np.bool_]) -> None:
        """Continuation has found that a sign does change on the way: stop relying on it."""
        self._signs[past_poles.any(axis=(0, 1))] = 0
        # The equation of a regime, unlike a branch of max, may be written with either sign.
        self.kinks_keep_sign = not self.has_jumps


def _divisors(nodes: list[Expr]) -> list[Expr]:
    """The factors of each denominator that can be negative. `nodes` come after their arguments."""
    divides = {x.args[1] for x in nodes if x.op == "div"}
    divides |= {x.args[0] for x in nodes if _is_whole_power(x) and x.args[1].value < 0}
    found = []
    for node in reversed(nodes):
        if node not in divides:
            continue
        if node.op in ("mul", "div", "neg") or _is_whole_power(node):
            divides.update(node.args)
        elif node.op not in ("constant", "exp", "sqrt", "pow"):
            found.append(node)
    return found


def _is_whole_power(node: Expr) -> bool:
    return node.op == "pow" and node.args[1].value.is_integer()


def _is_continuous(gap: Expr, first: Expr, second: Expr) -> bool:
    """Whether the switch is a max, a min or an abs."""
    return gap in (first - second, second - first) or (gap is first and second is -first)
