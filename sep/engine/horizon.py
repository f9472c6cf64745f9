"""Whether the horizon is long enough, judged by what a longer one would change."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sep.engine.engine import Engine, needs_fit
from sep.errors import SepError, SepWarning, SolveError
from sep.kernel.system import System
from sep.model.model import Array, Model
from sep.settings import Method
from sep.solve.ending import terminal_rule
from sep.solve.rules import first_order

NOTICEABLE = 1e-4
"""An error is worth a warning from this share of a variable's movement."""
LONGEST = 20_000

_GOOD = NOTICEABLE / 10  # the advice does better than it must
_LEAST_MOVEMENT = 1e-4  # of 1 + |value|; a noticeable share of less would be the solver's rounding
_LADDER = [step * 10**power for power in (1, 2, 3) for step in (1, 1.5, 2, 3, 4, 5, 6, 8)] + [
    10_000,
    LONGEST,
]
_PERMANENT = 2**20
_MOST_DOUBLINGS = 6


Hardest = dict[tuple[str, int], tuple[float, Array]]
"""For each way of being hard, the highest score and that period's values."""


@dataclass(frozen=True)
class HardPeriod:
    """A period to solve again."""

    state: Array
    exogenous: Array
    """(rows, shocks): all that agents know of, from this period's own surprise on."""


class HorizonWatch:
    """Checks the roots at once, and at the end the hardest periods that it was shown."""

    def __init__(
        self, model: Model, method: Method, initial: Array, periods: int = _PERMANENT
    ) -> None:
        self._model, self._method = model, method
        self._warned = needs_fit(model, method)  # a fit has no horizon
        if self._warned:
            return
        truncation = Truncation(model, periods, method.ending)
        self._warned = _warn(_advice_on_roots(model, method, truncation))
        self._deviations = truncation.deviations
        self._start = HardPeriod(initial, model.announced)
        self._hardest: Hardest = {}

    def see(self, values: Array, binding: NDArray[np.bool_]) -> None:
        """Consecutive solved periods of any path: (periods, unknowns) and (periods, bounds)."""
        if finder := self.finder():
            self.keep(finder(values, binding))

    def finder(self) -> Callable[[Array, NDArray[np.bool_]], Hardest] | None:
        """The first half of `see`, which can travel to a worker; None if it is not needed."""
        if self._warned:
            return None
        states, steady = self._model.states, self._model.steady_state
        unit = np.maximum(self._deviations, _LEAST_MOVEMENT * (1 + np.abs(steady)))[states]
        return partial(_hardest, states, steady[states], unit)

    def keep(self, found: Hardest) -> None:
        for kind, entry in found.items():
            if kind not in self._hardest or entry[0] > self._hardest[kind][0]:
                self._hardest[kind] = entry

    def finish(self) -> bool:
        """Whether it has warned, now or before."""
        if self._warned:
            return True
        states = {state.tobytes(): state for _, state in self._hardest.values()}
        calm = np.zeros((0, len(self._model.shocks)))
        hard_periods = [self._start, *(HardPeriod(state, calm) for state in states.values())]
        self._warned = check_horizon(
            self._model, self._method, hard_periods, scale=self._deviations
        )
        return self._warned


def _hardest(
    states: NDArray[np.int64], steady: Array, unit: Array, values: Array, binding: NDArray[np.bool_]
) -> Hardest:
    if not len(values):
        return {}
    distance = np.nansum(np.square((values[:, states] - steady) / unit), axis=1)
    scores = {("furthest", -1): distance}
    for bound, binds in enumerate(binding.T.astype(bool)):
        if binds.any():
            scores["furthest", bound] = distance * binds
            scores["longest", bound] = _spell_left(binds)
    return {kind: (score.max(), values[score.argmax()].copy()) for kind, score in scores.items()}


def check_horizon(
    model: Model,
    method: Method,
    hard_periods: list[HardPeriod],
    *,
    kept: int = 1,
    scale: Array | float = 0.0,
) -> bool:
    """Warn if a longer horizon changes the first `kept` periods of what agents expect.

    The expected paths are those without risk. A change counts against the variable's furthest move
    on them, or `scale` if that is larger. Returns whether it warned.
    """
    hard_periods = [
        p for p in hard_periods if p.exogenous.any() or np.any(p.state != model.steady_state)
    ]
    if not hard_periods or not len(model.forward) or needs_fit(model, method):
        return False
    return _warn(_Trial(model, hard_periods, min(kept, method.horizon), scale).advice(method))


def _warn(message: str | None) -> bool:
    if message:
        warnings.warn(message, SepWarning, stacklevel=4)
    return bool(message)


class Truncation:
    """What cutting the horizon does to a simulated path, to first order.

    A tail is forced to its steady state at depth H + 1, where it would still be ghx T^(H-1) x
    away. That slip reaches the root through F^H, with F = -(B + C ghx)^-1 C, as S x. So a slow
    root of T matters only as far as the roots of F let agents look. But the states keep what it
    does to them: the error d of the path follows d[t] = ghx d[t-1] + S x[t].
    """

    def __init__(self, model: Model, periods: int, ending: str | None = None) -> None:
        """For a path that has had so many `periods` of shocks, which matters with a unit root."""
        rule = first_order(model)
        self._model, self._ghx, self._transition = model, rule.ghx, rule.ghx[model.states]
        self._periods, self._ending = periods, ending
        values, vectors = np.linalg.eigh(model.covariance)
        impact = rule.ghu @ (vectors * np.sqrt(np.maximum(values, 0)))
        self._impact = impact[model.states]
        spread = _spread(self._transition, self._impact, periods)
        self.deviations: Array = np.linalg.norm(np.hstack([rule.ghx @ spread, impact]), axis=1)
        """Each unknown's standard deviation."""

    @cached_property
    def _back(self) -> Array | None:
        """F, by the forward-looking variables; None if the tails end on the rule itself."""
        system = System(self._model, None)
        if terminal_rule(system, self._ending).any():
            return None
        lead = system.steady_jacobian[2][:, self._model.forward]
        return -np.linalg.solve(system.impact(self._ghx), lead)

    def errors(self, horizons: list[int]) -> Array:
        """The standard deviation of each unknown's error: (horizons, unknowns)."""
        return np.array([self._error(horizon) for horizon in horizons])

    def _error(self, horizon: int) -> Array:
        model, back, power, step = self._model, self._back, np.linalg.matrix_power, self._transition
        if back is None:
            return np.zeros(len(model.unknowns))
        beyond = self._ghx[model.forward] @ power(step, horizon - 1)
        slip = back @ power(back[model.forward], horizon - 1) @ beyond
        # The states in this period, and their errors in the last.
        both = np.block([[step, np.zeros_like(step)], [slip[model.states], step]])
        spread = _spread(both, np.vstack([self._impact, 0 * self._impact]), self._periods)
        return np.asarray(np.linalg.norm(np.hstack([slip, self._ghx]) @ spread, axis=1))


def _spread(transition: Array, impact: Array, periods: int) -> Array:
    """A square root of the states' covariance after at least so many periods, by doubling."""
    for _ in range((periods - 1).bit_length() if impact.size else 0):
        impact = np.linalg.qr(np.hstack([impact, transition @ impact]).T).R.T
        transition = transition @ transition
    return impact


def _advice_on_roots(model: Model, method: Method, truncation: Truncation) -> str | None:
    if not (len(model.forward) and len(model.states) and len(model.live_shocks)):
        return None

    def shares(horizon: float) -> Array:
        return _shares(model, truncation.errors([int(horizon)])[0], truncation.deviations)

    own = shares(method.horizon)
    if not own.max() > NOTICEABLE:
        return None
    # With cycles, one horizon may do well by chance.
    longer = pairwise(horizon for horizon in [*_LADDER, LONGEST] if horizon > method.horizon)
    enough = (int(two[0]) for two in longer if max(shares(h).max() for h in two) <= _GOOD)
    return (
        f"a horizon of {method.horizon} is too short for this model's slow roots: it puts "
        f"{model.variables[own.argmax()]} off by about {_percent(own.max())} of its "
        f"standard deviation. {_remedy(next(enough, None), LONGEST)}"
    )


class _Trial:
    """The hard periods, solved at longer and longer horizons."""

    def __init__(
        self, model: Model, hard_periods: list[HardPeriod], kept: int, scale: Array | float
    ) -> None:
        self._model, self._hard_periods, self._kept, self._scale = model, hard_periods, kept, scale

    def advice(self, method: Method) -> str | None:
        horizon, self._ending = method.horizon, method.ending
        news = max(
            np.flatnonzero(p.exogenous.any(axis=1)).max(initial=0) for p in self._hard_periods
        )
        longer = _rounded(max(2 * horizon, int(news) + horizon, 20))
        short, long = self._paths(horizon), self._paths(longer)
        if any(a is not None and b is None for a, b in zip(short, long, strict=True)):
            return (
                f"a horizon of {horizon} may be too short: one of the hardest periods has a "
                f"solution without risk at that horizon, and none was found at {longer}. "
                f"Try --horizon {longer}."
            )
        if self._changes(short, long).max() <= NOTICEABLE:
            return None
        enough = None
        for _ in range(_MOST_DOUBLINGS):
            best = self._paths(2 * longer) if longer <= LONGEST else None
            if best is None or sum(p is None for p in best) > sum(p is None for p in long):
                break
            if self._changes(long, best).max() <= _GOOD:
                enough = longer
                break
            longer, long = 2 * longer, best
        shares = self._changes(short, long)
        return (
            f"a horizon of {horizon} is too short{self._cause(long, horizon, int(news))}: it puts "
            f"{self._model.variables[shares.argmax()]} off by {_percent(shares.max())} of its "
            f"movement. {_remedy(enough, longer, method.ending)}"
        )

    def _paths(self, horizon: int) -> list[Array | None]:
        try:
            engine = Engine(
                self._model, Method(order=0, hybrid=0, horizon=horizon, ending=self._ending)
            )
        except SepError:  # too large for memory
            return [None] * len(self._hard_periods)
        paths: list[Array | None] = []
        for period in self._hard_periods:
            try:
                paths.append(engine.foresee(period.state, period.exogenous[:horizon]))
            except SolveError:
                paths.append(None)
        return paths

    def _changes(self, short: list[Array | None], long: list[Array | None]) -> Array:
        model, kept = self._model, self._kept
        change, movement = np.zeros(len(model.unknowns)), np.zeros(len(model.unknowns))
        for a, b in zip(short, long, strict=True):
            if a is not None and b is not None:
                change = np.fmax(change, np.abs(a[:kept] - b[:kept]).max(axis=0))
                movement = np.fmax(movement, np.abs(b - model.steady_state).max(axis=0))
        return _shares(model, change, np.maximum(movement, self._scale))

    def _cause(self, paths: list[Array | None], horizon: int, news: int) -> str:
        if news >= horizon:
            return f" for shocks that are known {news:,} periods ahead"
        ends = [
            (int(np.flatnonzero(binds).max(initial=-1)) + 1, bound.name)
            for period, path in zip(self._hard_periods, paths, strict=True)
            if path is not None
            for bound, binds in zip(self._model.bounds, self._binding(period, path), strict=True)
            if not binds[-1]  # else it binds at the steady state
        ]
        end, name = max(ends, default=(0, ""))
        if 3 * end >= horizon:
            return f" when agents expect '{name}' to bind as far as {end:,} periods ahead"
        return " for the way back to the steady state"

    def _binding(self, period: HardPeriod, path: Array) -> NDArray[np.bool_]:
        model = self._model
        whole = np.vstack([period.state, path, model.steady_state])
        shocks = np.zeros((len(path), len(model.shocks)))
        shocks[: len(period.exogenous)] = period.exogenous[: len(path)]
        return model.along([bound.binds for bound in model.bounds], whole, shocks).T > 0.5


def _shares(model: Model, errors: Array, movement: Array) -> Array:
    """Of the declared variables."""
    least = _LEAST_MOVEMENT * (1 + np.abs(model.steady_state))
    return (errors / np.maximum(movement, least))[..., : len(model.variables)]


def _spell_left(binds: NDArray[np.bool_]) -> Array:
    """For each period, how long the bound goes on binding."""
    free = np.append(np.flatnonzero(~binds), len(binds))
    periods = np.arange(len(binds))
    return (free[np.searchsorted(free, periods)] - periods).astype(float)


def _rounded(horizon: int) -> int:
    unit = 10 ** max(len(str(horizon)) - 2, 1)
    return unit * math.ceil(horizon / unit)


def _percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _remedy(enough: int | None, tried: int, ending: str | None = None) -> str:
    if enough is None:
        return f"Try a longer --horizon, though even {tried} may not be enough."
    return f"Use --horizon {enough}{' --ending rule' * (ending == 'rule')}."
