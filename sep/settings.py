"""The method's settings, as one frozen and validated value."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from sep.errors import InputError

CHOICES: dict[str, tuple[Any, ...]] = {
    "hybrid": (0, 2, 3, 4, "fitted"),
    "quadrature": ("gauss-hermite", "unscented", "aligned"),
    "tree": ("sparse", "full"),
    "solver": ("kernel", "superlu"),
    "on_failure": ("stop", "shrink"),
}


class _Default(int):
    """A number that the caller left alone."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """How each period is solved. `None` leaves the choice to `resolved`.

    With `hybrid="fitted"` the defaults are order 1 and 15 nodes of the aligned quadrature.
    """

    order: int = _Default(5)
    hybrid: int | str = 2
    quadrature: str | None = None
    nodes: int = _Default(3)
    alpha: float | None = None
    tree: str = "sparse"
    horizon: int = 200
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
            elif (name, value) != ("quadrature", None):
                listed = ", ".join(map(str, choices))
                raise InputError(f"{flag(name)} must be one of {listed}, not {value!r}")
        if self.hybrid == "fitted":
            nodes = 7 if self.quadrature == "gauss-hermite" else 15
            for name, value in (("order", 1), ("nodes", nodes)):
                if isinstance(getattr(self, name), _Default):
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


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
