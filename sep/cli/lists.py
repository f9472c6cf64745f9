"""Flags that take a list of settings, for the commands that run several side by side."""

import re
from typing import Annotated, Any

from sep.cli.options import METHOD, BoundFlags, listed, option
from sep.errors import InputError

Texts = list[str] | None
Orders = Annotated[Texts, option("--order", "K,K", "One order, or several.", METHOD, "5")]
Hybrids = Annotated[Texts, option("--hybrid", "H,H", "Among 0, 2, 3, 4 and fitted.", METHOD, "2")]
Horizons = Annotated[Texts, option("--horizon", "H,H", "One horizon, or several.", METHOD, "200")]


def settings(texts: list[str]) -> list[Any]:
    """What is not a whole number stays text, for `Method` to accept or refuse."""
    return [int(x) if re.fullmatch(r"-?\d{1,9}", x) else x for x in listed(texts) or texts]


def bound_choices(texts: Texts, dropped: BoundFlags) -> list[bool | list[str]] | None:
    """The value of --bounds as the Python functions take it; None if it was not given."""
    if texts and dropped.keyword() is not True:
        raise InputError("give either --bounds, or --no-bounds and --drop-bound")
    return [_bound_choice(label) for label in listed(texts) or ()] or None


def _bound_choice(label: str) -> bool | list[str]:
    word, _, name = label.partition(" ")
    if word == "without" and name:
        return [name.strip()]
    if label not in ("with", "without"):
        raise InputError(f"--bounds takes with, without and 'without NAME', not {label!r}")
    return label == "with"
