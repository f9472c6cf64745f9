"""The method's settings, as one frozen and validated value."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from numbers import Integral, Real
from typing import Any, TypeVar

from sep.errors import InputError

Progress = Callable[[int, int], None]
"""Called with the periods done and the periods in all."""

CHOICES: dict[str, tuple[Any, ...]] = {
    "hybrid": (0, 2, 3, 4, "fitted"),
    "quadrature": ("gauss-hermite", "unscented", "aligned"),
    "tree": ("sparse", "full"),
    "ending": ("rule", "steady"),
    "solver": ("kernel", "superlu"),
    "on_failure": ("stop", "shrink"),
}


_Class = TypeVar("_Class", bound=type)


def fitted_defaults(quadrature: str | None) -> dict[str, Any]:
    """What `hybrid="fitted"` makes of the settings that nobody names."""
    return {"order": 1, "nodes": 7 if quadrature == "gauss-hermite" else 15}


def _remembering_names(cls: _Class) -> _Class:
    """A dataclass alone cannot tell a default from the same value given on purpose."""
    initialise = vars(cls)["__init__"]

    @wraps(initialise)
    def remember(self: Any, **named: Any) -> None:
        vars(self)["_names"] = tuple(name for name, value in named.items() if value is not None)
        initialise(self, **named)

    cls.__init__ = remember  # type: ignore[misc]
    return cls


@_remembering_names
@dataclass(frozen=True, kw_only=True)
class Method:
    """How each period is solved. `None` leaves the choice to `resolved`.

    Given as `method=`, it stands for the keywords that it was made with and for no others.
    With `hybrid="fitted"` the tree's settings matter only to a store of the first release.
    """

    order: int = 5
    hybrid: int | str = 2
    quadrature: str | None = None
    nodes: int = 3
    alpha: float | None = None
    tree: str = "sparse"
    horizon: int = 200
    ending: str | None = None
    """Where a tail ends: on the first-order "rule", or at the "steady" state. It is the rule
    unless a horizon is named, or `hybrid` is "fitted"."""
    solver: str = "kernel"
    tolerance: float = 1e-9
    """The error allowed in a period's solution, as a share of 1 + |value|."""
    on_failure: str = "stop"

    def __post_init__(self) -> None:
        if isinstance(self.hybrid, str) and self.hybrid.isdecimal():
            object.__setattr__(self, "hybrid", int(self.hybrid))
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value in choices:
                object.__setattr__(self, name, choices[choices.index(value)])
            elif value is not None or name not in ("quadrature", "ending"):
                listed = ", ".join(map(str, choices))
                raise InputError(f"{flag(name)} must be one of {listed}, not {value!r}")
        if self.hybrid == "fitted":
            for name, value in fitted_defaults(self.quadrature).items():
                if name not in self.named:
                    object.__setattr__(self, name, value)
        for name, least in (("order", 0), ("nodes", 1), ("horizon", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.horizon <= self.order:
            raise InputError(
                f"--horizon ({self.horizon}) must be longer than --order ({self.order})"
            )
        if self.alpha is not None and not _is_finite(self.alpha):
            raise InputError(f"--alpha must be a finite number, not {self.alpha!r}")
        if not (_is_finite(self.tolerance) and 1e-13 <= self.tolerance <= 1e-4):
            raise InputError(f"--tolerance must be from 1e-13 to 1e-4, not {self.tolerance!r}")

    @property
    def named(self) -> dict[str, Any]:
        """The settings that were named when it was made."""
        return {name: getattr(self, name) for name in vars(self)["_names"]}

    def resolved(self, live_shocks: int) -> "Method":
        """These settings with the open choices made, for so many shocks of non-zero variance."""
        usual = "gauss-hermite" if live_shocks <= 1 else "unscented"
        quadrature = self.quadrature or ("aligned" if self.hybrid == "fitted" else usual)
        alpha = self.alpha
        if alpha is None and quadrature == "unscented":
            alpha = float(max(3 - live_shocks, 1))
        return replace(self, quadrature=quadrature, alpha=alpha)


def flag(name: str) -> str:
    """The command line's spelling of a setting."""
    return "--" + name.replace("_", "-")


def whole_number(name: str, value: Any, least: int) -> int:
    """The setting `name` as an int, or an error unless it is a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{flag(name)} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_progress(progress: Any) -> None:
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of the periods done and the periods in all")


def progress_counter(progress: Progress | None, total: int) -> Callable[[int], None]:
    """A function that adds so many periods to those done, and tells `progress`."""
    done = 0

    def advance(periods: int) -> None:
        nonlocal done
        done = min(done + periods, total)
        if progress:
            progress(done, total)

    check_progress(progress)
    advance(0)
    return advance


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
