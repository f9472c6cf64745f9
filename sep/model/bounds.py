"""Occasionally binding constraints, and the branch that each takes at the steady state."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from sep.algebra.expression import Array, Expr, rewrite, walk
from sep.errors import Location

_TIE = 1e-11


@dataclass(frozen=True)
class Bound:
    """An occasionally binding constraint."""

    name: str
    binds: Expr
    """1 where it binds and 0 where it does not."""
    variable: str | None
    """The variable that it limits, where that is plain from the equation."""
    location: Location
    gaps: tuple[Expr, ...] = ()
    """The gaps of the switches that it is made of."""


class AtRest(Protocol):
    """A model, as far as it gives values at its steady state."""

    def evaluate(self, roots: Sequence[Expr], /) -> Array: ...


def at_steady_state(model: AtRest, roots: Sequence[Expr]) -> list[float]:
    return model.evaluate(roots).tolist()


def steady_gaps(model: AtRest, roots: Sequence[Expr]) -> dict[Expr, float]:
    """The steady-state value of each switch's gap; exactly zero for a tie."""
    gaps = list({node.args[0]: None for node in walk(roots) if node.op == "switch"})
    sides = [side for gap in gaps for side in (gap.args if gap.op == "sub" else (gap, gap))]
    values = at_steady_state(model, gaps + sides)
    sizes = [max(map(abs, values[k : k + 2])) for k in range(len(gaps), len(values), 2)]
    return {
        gap: 0.0 if abs(value) <= _TIE * (0.01 + size) < float("inf") else value
        for gap, value, size in zip(gaps, values, sizes, strict=False)
    }


def steady_branches(
    model: AtRest, roots: Sequence[Expr], gaps: Collection[Expr] | None = None
) -> tuple[list[Expr], set[Expr]]:
    """`roots` with switches on `gaps` (or all) at their steady-state branch, and the tied gaps."""
    values, tied = steady_gaps(model, roots), set()

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        gap = node.args[0] if node.op == "switch" else None
        if gap is None or gap not in (values if gaps is None else gaps):
            return None
        if values.get(gap) == 0 and args[1] is not args[2]:
            tied.add(gap)
        return args[1] if values.get(gap, -1) >= 0 else args[2]

    return rewrite(roots, rule), tied


def stem(name: str) -> str:
    """A bound's name without its number."""
    return re.sub(r"\.\d+$", "", name)
