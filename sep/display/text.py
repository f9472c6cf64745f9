"""Numbers and users' words, as they are shown."""

import math
import re
from typing import Any

NOTHING = "-"
"""Stands for a figure that does not exist."""

ROUNDING = 1e-10
"""Movement below this share of 1 + |value| is the solver's rounding."""

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def is_constant(low: Any, high: Any) -> Any:
    """Whether a range, or each of several, is too narrow to be more than rounding."""
    return abs(high - low) <= 100 * ROUNDING * (1 + abs(low))


def printable(text: str) -> str:
    """`text` without the characters that would steer a terminal, or that XML forbids."""
    return _CONTROLS.sub("?", text)


def rounded(value: float, scale: float | None = None, digits: int = 3) -> str:
    """`value`, rounded where `scale` has `digits` significant digits; to six with no scale."""
    if not math.isfinite(value):
        return NOTHING
    if not scale or not math.isfinite(scale):
        return f"{value if abs(value) > ROUNDING else 0:.6g}"
    decimals = digits - 1 - math.floor(math.log10(abs(scale)))
    if decimals > 8 or abs(value) >= 1e9:
        extra = math.floor(math.log10(max(abs(value / scale), 1)))
        return f"{value + 0.0:.{min(digits + extra, 15)}g}"
    return f"{value:z.{max(decimals, 0)}f}"


def with_error(value: float, error: float, scale: float | None = None) -> str:
    """`value (error)`, with as many decimals as `scale` asks for and the error needs."""
    if not (math.isfinite(value) and math.isfinite(error) and error > ROUNDING):
        return rounded(value, scale)
    scale = min(scale, 100 * error) if scale else 10 * error
    return f"{rounded(value, scale)} ({rounded(error, scale)})"


def percent(share: float, error: float = math.nan) -> str:
    if not math.isfinite(share):
        return NOTHING
    scale = min(100 * share, 1.0) or 1.0
    shown = f"{rounded(100 * share, scale)}%"
    return f"{shown} ({rounded(100 * error, scale)})" if error > 0 else shown
