"""A model, ready to solve: E f(y[t-1], y[t], y[t+1], u[t]) = 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.errors import Location
from sep.model.expression import Expr, symbols

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Equation:
    """`residual` is zero in expectation. It holds variables at shifts -1, 0 and 1, and shocks."""

    residual: Expr
    name: str
    """Its `name` tag, else "equation N"."""
    location: Location

    def __str__(self) -> str:
        return f"'{self.name}' ({self.location.file}, line {self.location.line})"


@dataclass(frozen=True)
class Bound:
    """An occasionally binding constraint."""

    name: str
    binds: Expr
    """1 where it binds and 0 where it does not."""
    variable: str | None
    """The variable that it limits, where that is plain from the equation."""
    location: Location


@dataclass(frozen=True, eq=False)
class Model:
    """Parameters are folded into the equations, and every bound is a `switch` in them."""

    name: str
    variables: tuple[str, ...]
    """The declared variables, in the order of the file."""
    hidden: tuple[str, ...]
    """Auxiliary variables. Vectors of values hold `variables`, then these."""
    shocks: tuple[str, ...]
    """Every exogenous variable, as a deviation from its steady-state value."""
    equations: tuple[Equation, ...]
    steady_state: Array
    covariance: Array
    bounds: tuple[Bound, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    """Long names, for the names that have one."""
    distributions: Mapping[str, Any] = field(default_factory=dict)
    """The shocks that are not normal."""

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.variables + self.hidden

    @property
    def residuals(self) -> list[Expr]:
        return [equation.residual for equation in self.equations]

    @cached_property
    def states(self) -> NDArray[np.int64]:
        """Positions in `unknowns` of the variables that appear with a lag."""
        return self._appearing(-1)

    @cached_property
    def forward(self) -> NDArray[np.int64]:
        """Positions in `unknowns` of the variables that appear with a lead."""
        return self._appearing(1)

    @property
    def live_shocks(self) -> NDArray[np.int64]:
        """Positions in `shocks` of those with a non-zero variance."""
        return np.flatnonzero(np.diag(self.covariance) > 0)

    def _appearing(self, shift: int) -> NDArray[np.int64]:
        names = {node.name for node in symbols(self.residuals) if node.shift == shift}
        return np.array([i for i, name in enumerate(self.unknowns) if name in names], np.int64)
