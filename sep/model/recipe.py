"""All that a Model is made from, so that it can be made again elsewhere or with changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

FORMAT = 1

SteadyFunction = Callable[[dict[str, float]], Mapping[str, float]]


@dataclass(frozen=True)
class Source:
    main: str
    texts: Mapping[str, str] = field(default_factory=dict)
    defines: Mapping[str, str] = field(default_factory=dict)
    """Macro expressions, by name."""
    overrides: Mapping[str, float] = field(default_factory=dict)
    exogenous: Mapping[str, float] = field(default_factory=dict)
    """Permanent levels that replace those of `initval`."""
    guess: Mapping[str, float] = field(default_factory=dict)
    """Where a search for the steady state starts, in place of `initval`."""
    steady_function: SteadyFunction | None = None
    steady_outcome: Mapping[str, float] | None = None
    """What the function returned; it stands in for the function in a stored model."""
