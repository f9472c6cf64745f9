"""Refusing a tree that cannot fit, before any of it is built."""

import contextlib
import sys
from decimal import Decimal
from pathlib import Path

import psutil

from sep.errors import InputError
from sep.settings import Method
from sep.solve.tree import TreeSize


def available_bytes() -> int:
    """Free memory, within the limits of `ulimit -v` and of a job's or container's cgroup."""
    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
        limits += _cgroup_limits()
    return max(int(min(limits)), 0)


def _cgroup_limits() -> list[int]:
    limits, top = [], Path("/sys/fs/cgroup")
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controller else "memory.max"
            for level in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                    limits.append(int((top / controller / level / file).read_text()))
    return limits


def require_memory(method: Method, size: TreeSize, bytes_a_node: int) -> None:
    needed, available = size.nodes * bytes_a_node, available_bytes()
    if needed <= available:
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
