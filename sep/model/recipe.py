"""All that a Model is made from, so that it can be made again elsewhere or with changes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from sep.errors import InputError

FORMAT = 1

SteadyFunction = Callable[[dict[str, float]], Mapping[str, float]]


@dataclass(frozen=True)
class Solution:
    levels: Mapping[str, float]
    given: Mapping[str, float]
    """What steady_state_model or the Python function returned, parameters included."""
    by_function: bool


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
    solution: Solution | None = None
    """The steady state, once found. Reusing it gives the same model to the last digit."""
    script_is_guess: bool = False
    """Whether the MATLAB file for the steady state has turned out to give only a part of it."""
    experiment: int | None = None
    """The simulation command, from 1, at which the file is taken to end."""
    scale_shocks: float = 1.0
    folder: str = ""
    """Where the main file was, and its data are sought. It is not stored."""

    def to_json(self) -> dict[str, Any]:
        assert self.solution
        return {
            "format": FORMAT,
            "main": self.main,
            "files": dict(self.texts),
            "defines": dict(self.defines),
            "parameters": _encoded(self.overrides),
            "exogenous": _encoded(self.exogenous),
            "steady_state": _encoded(self.solution.levels),
            "steady_state_given": _encoded(self.solution.given),
            "steady_state_by_function": self.solution.by_function,
            "steady_state_script_is_guess": self.script_is_guess,
            "experiment": self.experiment,
            "scale_shocks": self.scale_shocks,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Source":
        def numbers(key: str) -> dict[str, float]:
            return {name: float(value) for name, value in stored[key].items()}

        by_function = stored["steady_state_by_function"]
        return cls(
            stored["main"],
            stored["files"],
            stored["defines"],
            numbers("parameters"),
            numbers("exogenous"),
            solution=Solution(numbers("steady_state"), numbers("steady_state_given"), by_function),
            script_is_guess=stored.get("steady_state_script_is_guess", False),
            experiment=stored.get("experiment"),
            scale_shocks=stored.get("scale_shocks", 1.0),
        )


def _encoded(numbers: Mapping[str, float]) -> dict[str, float | str]:
    """JSON has no infinity."""
    return {name: x if math.isfinite(x) else str(x) for name, x in numbers.items()}


def checked_numbers(values: Mapping[str, Any], flag: str) -> dict[str, float]:
    for name, value in values.items():
        if not isinstance(value, Real) or math.isnan(value):
            raise InputError(f"{flag} {name}: the value must be a number, not {value!r}")
    return {str(name): float(value) for name, value in values.items()}
