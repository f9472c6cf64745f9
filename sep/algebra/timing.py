"""Moving expressions in time."""

from collections.abc import Container, Sequence

from sep.algebra.expression import Expr, rewrite, symbol, symbols


def shifted(expression: Expr, by: int, timeless: Container[str]) -> Expr:
    """The expression `by` periods later. The names in `timeless` stay as they are."""

    def rule(node: Expr, _: Sequence[Expr]) -> Expr | None:
        moves = node.op == "symbol" and node.name not in timeless
        return symbol(node.name, node.shift + by) if moves else None

    return rewrite([expression], rule)[0] if by else expression


def has_lead(expression: Expr) -> bool:
    return any(node.shift > 0 for node in symbols([expression]))


def steady_name(name: str) -> str:
    """The symbol that stands for a variable's steady state."""
    return f"steady_state({name})"
