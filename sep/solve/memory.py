"""Refusing a tree that cannot fit, before any of it is built."""

from decimal import Decimal

from sep.errors import InputError
from sep.resources import available_bytes, left_in_cgroups
from sep.settings import Method
from sep.solve.tree import TreeSize

_SMALL = 2**25
"""Only a container can lack so few bytes, and asking the machine would slow every start."""
admitted: set[int] = set()
"""The bytes of each tree of the current command, which every worker will need too."""


def require_memory(method: Method, size: TreeSize, bytes_a_node: int) -> None:
    needed = size.nodes * bytes_a_node
    available = min([_SMALL, *left_in_cgroups()]) if needed < _SMALL else available_bytes()
    if needed <= available:
        admitted.add(needed)
        return
    remedies = ["a lower --order", "a shorter --horizon"]
    if method.quadrature == "gauss-hermite":
        remedies.insert(1, "fewer --nodes, --quadrature unscented")
    if method.tree == "full":
        remedies.insert(0, "--tree sparse")
    raise InputError(
        f"the {method.tree} tree of order {method.order} is too large for memory: it has "
        f"{_count(size.tails)} tails and {_count(size.nodes)} nodes, which need at least "
        f"{Decimal(needed) / 10**9:.3g} GB, and {available / 1e9:.3g} GB are available. "
        f"Try {', '.join(remedies[:-1])} or {remedies[-1]}."
    )


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"
