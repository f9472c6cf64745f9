"""Continuation: from a problem that is solved to one that is too far for a single step."""

import itertools
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

FIRST_STRIDE = 0.25


def raise_share(
    attempt: Callable[[float, T], T | None],
    last: T,
    *,
    share: float = 0.0,
    stride: float = FIRST_STRIDE,
    growth: float = 1.5,
    cut: float = 3.0,
    shortest: float | Callable[[float], float] = 3e-3,
    most: int | None = None,
    leap: Callable[[], tuple[float, T] | None] = lambda: None,
) -> tuple[float, T]:
    """Raise `share`, which `last` solves, to 1. Returns the share reached and its solution.

    `attempt(share, last)` solves at a higher share from the last solution, or returns None. The
    next stride is then `growth` times longer, or `cut` times shorter. It gives up after `most`
    attempts, or when a stride below `shortest` fails, which may be a function of the share reached.
    At such a stall, `leap()` may offer a share and a solution further on.
    """
    for _ in itertools.islice(itertools.count(), most):
        further = min(share + stride, 1.0)
        stride = further - share
        found = attempt(further, last)
        if found is not None:
            share, last, stride = further, found, growth * stride
        elif stride >= (shortest(share) if callable(shortest) else shortest):
            stride /= cut
        elif beyond := leap():
            (share, last), stride = beyond, FIRST_STRIDE
        else:
            break
        if share == 1:
            break
    return share, last
