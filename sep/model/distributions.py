"""Shocks that are not normal, and the independent innovations behind all shocks."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from sep.algebra.expression import Array
from sep.errors import InputError, ModelError, SepWarning

SYNTAX = "points(PROBABILITY:VALUE, ...) or mixture(PROBABILITY:MEAN:STDERR, ...)"
# A pivot below this share of its shock's variance means a perfect correlation.
_DEPENDENT = 1e-12


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """A mixture of normals, in the shock's own units. Without `stderrs` it is a set of points.

    Distribution(probabilities=[0.98, 0.02], means=[0.002, -0.098], stderrs=[0.01, 0.01])
    """

    probabilities: Sequence[float]
    means: Sequence[float]
    stderrs: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("probabilities", "means", "stderrs"):
            object.__setattr__(self, name, _finite_numbers(name, getattr(self, name)))
        if not self.stderrs:
            object.__setattr__(self, "stderrs", (0.0,) * len(self.means))
        if not len(self.probabilities) == len(self.means) == len(self.stderrs):
            raise InputError("a distribution needs as many probabilities as means and stderrs")
        total = math.fsum(self.probabilities)
        if abs(total - 1) > 1e-9 or min(self.probabilities) < 0:
            raise InputError(
                f"probabilities must not be negative and must sum to 1; these sum to {total:.10g}"
            )
        if min(self.stderrs) < 0:
            raise InputError("a standard deviation cannot be negative")

    def moment(self, power: int) -> float:
        """E[shock ** power]."""
        means, variances = np.array(self.means), np.square(self.stderrs)
        earlier, current = np.zeros_like(means), np.ones_like(means)
        for k in range(power):
            earlier, current = current, means * current + k * variances * earlier
        return float(np.dot(self.probabilities, current))

    def __str__(self) -> str:
        """The text that declares it, at full precision."""
        kind, width = ("mixture", 3) if any(self.stderrs) else ("points", 2)
        parts = zip(self.probabilities, self.means, self.stderrs, strict=True)
        return f"{kind}({', '.join(':'.join(map(repr, part[:width])) for part in parts)})"


def _finite_numbers(name: str, values: Any) -> tuple[float, ...]:
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not np.all(np.abs(numbers) < 1e30):
        raise InputError(f"a distribution's {name} must be a list of finite numbers: {values!r}")
    return tuple(numbers.tolist())


NORMAL = Distribution(probabilities=[1], means=[0], stderrs=[1])


def parse_distribution(text: str) -> Distribution:
    match = re.fullmatch(r"\s*(points|mixture)\s*\((.*)\)\s*", text, re.DOTALL)
    problem = InputError(f"cannot read the distribution {text!r}: write {SYNTAX}")
    if not match:
        raise problem
    try:
        parts = np.array([[float(x) for x in part.split(":")] for part in match[2].split(",")])
    except ValueError:
        raise problem from None
    if parts.shape[1] != (2 if match[1] == "points" else 3):
        raise problem
    probabilities, means, *stderrs = parts.T.tolist()
    return Distribution(probabilities=probabilities, means=means, stderrs=next(iter(stderrs), ()))


def parse_flags(flags: Sequence[str] | None) -> dict[str, Distribution]:
    """The values of `--distribution SHOCK=...`."""
    declared = {}
    for flag in flags or ():
        name, equals, text = (part.strip() for part in flag.partition("="))
        if not equals:
            raise InputError(f"--distribution takes SHOCK={SYNTAX}, not {flag!r}")
        if name in declared:
            raise InputError(f"--distribution is given twice for '{name}'")
        declared[name] = parse_distribution(text)
    return declared


class Declared(NamedTuple):
    distributions: dict[str, Distribution]
    covariance: Array


def declare(shocks: Sequence[str], covariance: Array, mapping: Mapping[str, Any]) -> Declared:
    """Check distributions (or their texts), centre them, and put their variances in place."""
    declared = Declared({}, np.array(covariance, float))
    for name, given in mapping.items():
        if name not in shocks:
            raise InputError(
                f"'{name}' is not a shock; the model has {', '.join(shocks) or 'none'}"
            )
        if not isinstance(given, str | Distribution):
            raise InputError(f"the distribution of '{name}' must be a Distribution, or {SYNTAX}")
        i = shocks.index(name)
        if np.delete(covariance[i], i).any():
            raise InputError(
                f"'{name}' is correlated with another shock, so it cannot have a distribution of "
                "its own. Write the common part into the equations instead."
            )
        centred = _centred(name, parse_distribution(given) if isinstance(given, str) else given)
        declared.distributions[name] = centred
        declared.covariance[i, i] = centred.moment(2)
    return declared


def _centred(name: str, given: Distribution) -> Distribution:
    mean, size = given.moment(1), math.sqrt(given.moment(2))
    if abs(mean) <= 1e-14 * size:
        return given
    if abs(mean) > 1e-6 * size:
        warnings.warn(
            f"the distribution of '{name}' has mean {mean:.6g}, which is subtracted: shocks are "
            "deviations from the steady state. Put a mean that you want into the equation.",
            SepWarning,
            stacklevel=2,
        )
    return replace(given, means=[value - mean for value in given.means])


class HasShocks(Protocol):
    """A model, as far as its shocks go."""

    @property
    def shocks(self) -> Sequence[str]: ...
    @property
    def covariance(self) -> Array: ...
    @property
    def distributions(self) -> Mapping[str, Distribution]: ...


class Innovation(NamedTuple):
    """An independent source of risk, with mean 0 and variance 1."""

    shock: int
    """The first shock that it moves."""
    loading: Array
    distribution: Distribution


def innovations(model: HasShocks) -> list[Innovation]:
    """The columns of the covariance's Cholesky factor, less those that are zero."""
    left = np.array(model.covariance, float)
    found = []
    for i, name in enumerate(model.shocks):
        if left[i, i] <= _DEPENDENT * model.covariance[i, i]:
            continue
        loading = left[i] / math.sqrt(left[i, i])
        loading[:i] = 0
        left -= np.outer(loading, loading)
        given = model.distributions.get(name)
        found.append(Innovation(i, loading, scaled(given, 1 / loading[i]) if given else NORMAL))
    stderrs = np.sqrt(np.abs(np.diag(model.covariance)))
    if np.any(np.abs(left) > 1e-5 * np.outer(stderrs, stderrs)):
        raise ModelError("the covariance of the shocks is not positive semidefinite")
    return found


def loadings(model: HasShocks) -> Array:
    """(shocks, innovations): the shocks are this matrix times the innovations."""
    columns = [innovation.loading for innovation in innovations(model)]
    return np.reshape(columns, (len(columns), len(model.shocks))).T


def scaled(given: Distribution, factor: float) -> Distribution:
    means, stderrs = [x * factor for x in given.means], [x * factor for x in given.stderrs]
    return replace(given, means=means, stderrs=stderrs)
