"""What a file says about one particular path: its start, its end and its known shocks."""

from collections.abc import Mapping
from dataclasses import dataclass

from sep.errors import Location


@dataclass(frozen=True)
class Values:
    """An `initval` or `endval` block: levels of the variables, of both kinds, that it names.

    The others are zero in `initval`, and keep their initial values in `endval`.
    """

    levels: Mapping[str, float]
    steady: bool
    """Whether `steady` followed, which makes the endogenous levels a mere guess."""


@dataclass(frozen=True)
class KnownShock:
    """The value of an exogenous variable in one period, counted from 1."""

    name: str
    period: int
    value: float
    learnt_in: int = 1
    """The period in which agents hear of it; `period` itself for a surprise."""
    how: str = "level"
    """ "level"; or "add" or "multiply", which act on the level expected until then."""

    def applied_to(self, expected: float) -> float:
        changed = {"add": expected + self.value, "multiply": expected * self.value}
        return changed.get(self.how, self.value)


@dataclass(frozen=True)
class Unread:
    """A statement that shapes the file's scenario, and that we do not carry out."""

    message: str
    location: Location


@dataclass(frozen=True)
class Scenario:
    initval: Values | None = None
    endval: Values | None = None
    histval: Mapping[tuple[str, int], float] | None = None
    """Levels by (name, period), for periods 0, -1, ...; Dynare takes the rest to be zero."""
    shocks: tuple[KnownShock, ...] = ()
    periods: int | None = None
    """The length of the file's perfect-foresight or OccBin simulation."""
    foresight: bool = False
    """Whether that is a perfect-foresight one, with a terminal condition after its last period."""
    unread: tuple[Unread, ...] = ()
    """While there are any, the rest is not the scenario that Dynare would run."""
