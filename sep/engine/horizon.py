"""Whether the horizon is long enough, judged by what a longer one would change."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Evaluator, Expr
from sep.engine.engine import Engine
from sep.engine.horizon_linear import Truncation
from sep.errors import SepError, SepWarning, SolveError
from sep.model.model import Array, Model
from sep.settings import Method

NOTICEABLE = 1e-4
"""An error is worth a warning from this share of a variable's movement."""
LONGEST = 20_000

_MARGIN = 10  # the advice does so much better than it must
_LEAST_MOVEMENT = 1e-4  # of 1 + |value|; a noticeable share of less would be the solver's rounding
_LADDER = [step * 10**power for power in (1, 2, 3) for step in (1, 1.5, 2, 3, 4, 5, 6, 8)] + [
    10_000,
    LONGEST,
]
_PERMANENT = 2**20
_MOST_DOUBLINGS = 6


@dataclass(frozen=True)
class Probe:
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
        truncation = Truncation(model, periods)
        self._warned = _warn(_advice_on_roots(model, method, truncation))
        self._deviations = truncation.deviations
        self._start = Probe(initial, model.announced)
        self._hardest: dict[tuple[str, int], tuple[float, Array]] = {}

    def see(self, values: Array, binding: NDArray[np.bool_]) -> None:
        """Consecutive solved periods of any path: (periods, unknowns) and (periods, bounds)."""
        if self._warned or not len(values):
            return
        states, steady = self._model.states, self._model.steady_state
        unit = np.maximum(self._deviations, _LEAST_MOVEMENT * (1 + np.abs(steady)))[states]
        distance = np.square((values[:, states] - steady[states]) / unit).sum(axis=1)
        self._keep(("furthest", -1), distance, values)
        for bound, binds in enumerate(binding.T.astype(bool)):
            if binds.any():
                self._keep(("furthest", bound), distance * binds, values)
                self._keep(("longest", bound), _spell_left(binds), values)

    def finish(self) -> bool:
        """Whether it has warned, now or before."""
        if self._warned:
            return True
        states = {state.tobytes(): state for _, state in self._hardest.values()}
        calm = np.zeros((0, len(self._model.shocks)))
        probes = [self._start, *(Probe(state, calm) for state in states.values())]
        self._warned = check_horizon(self._model, self._method, probes, scale=self._deviations)
        return self._warned

    def _keep(self, kind: tuple[str, int], score: Array, values: Array) -> None:
        row = int(score.argmax())
        if kind not in self._hardest or score[row] > self._hardest[kind][0]:
            self._hardest[kind] = score[row], values[row].copy()


def check_horizon(
    model: Model, method: Method, probes: list[Probe], *, kept: int = 1, scale: Array | float = 0.0
) -> bool:
    """Warn if a longer horizon changes the first `kept` periods of what agents expect.

    The expected paths are those without risk. A change counts against the variable's furthest move
    on them, or `scale` if that is larger. Returns whether it warned.
    """
    probes = [p for p in probes if p.exogenous.any() or np.any(p.state != model.steady_state)]
    if not probes or not len(model.forward):
        return False
    return _warn(_Trial(model, probes, min(kept, method.horizon), scale).advice(method.horizon))


def _warn(message: str | None) -> bool:
    if message:
        warnings.warn(message, SepWarning, stacklevel=4)
    return bool(message)


def _advice_on_roots(model: Model, method: Method, truncation: Truncation) -> str | None:
    if not (len(model.forward) and len(model.states) and len(model.live_shocks)):
        return None
    longer = [int(horizon) for horizon in _LADDER if horizon > method.horizon]
    errors = truncation.errors([method.horizon, *longer])
    shares = _shares(model, errors, truncation.deviations)
    if not shares[0].max() > NOTICEABLE:
        return None
    enough = [h for k, h in enumerate(longer, 1) if shares[k:].max() <= NOTICEABLE / _MARGIN]
    return (
        f"a horizon of {method.horizon} is too short for this model's slow roots: it puts "
        f"{model.variables[shares[0].argmax()]} off by about {_percent(shares[0].max())} of its "
        f"standard deviation. {_remedy(enough[0] if enough else None, LONGEST)}"
    )


class _Trial:
    """The probes, solved at longer and longer horizons."""

    def __init__(self, model: Model, probes: list[Probe], kept: int, scale: Array | float) -> None:
        self._model, self._probes, self._kept, self._scale = model, probes, kept, scale

    def advice(self, horizon: int) -> str | None:
        news = max(np.flatnonzero(p.exogenous.any(axis=1)).max(initial=0) for p in self._probes)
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
            if self._changes(long, best).max() <= NOTICEABLE / _MARGIN:
                enough = longer
                break
            longer, long = 2 * longer, best
        shares = self._changes(short, long)
        return (
            f"a horizon of {horizon} is too short{self._cause(long, horizon, int(news))}: it puts "
            f"{self._model.variables[shares.argmax()]} off by {_percent(shares.max())} of its "
            f"movement. {_remedy(enough, longer)}"
        )

    def _paths(self, horizon: int) -> list[Array | None]:
        try:
            engine = Engine(self._model, Method(order=0, hybrid=0, horizon=horizon))
        except SepError:  # too large for memory
            return [None] * len(self._probes)
        paths: list[Array | None] = []
        for probe in self._probes:
            try:
                paths.append(engine.foresee(probe.state, probe.exogenous[:horizon]))
            except SolveError:
                paths.append(None)
        return paths

    def _changes(self, short: list[Array | None], long: list[Array | None]) -> Array:
        model, kept = self._model, self._kept
        change, movement = np.zeros(len(model.unknowns)), np.zeros(len(model.unknowns))
        for a, b in zip(short, long, strict=True):
            if a is not None and b is not None:
                change = np.maximum(change, np.abs(a[:kept] - b[:kept]).max(axis=0))
                movement = np.maximum(movement, np.abs(b - model.steady_state).max(axis=0))
        return _shares(model, change, np.maximum(movement, self._scale))

    def _cause(self, paths: list[Array | None], horizon: int, news: int) -> str:
        if news >= horizon:
            return f" for shocks that are known {news:,} periods ahead"
        ends = [
            (int(np.flatnonzero(binds).max(initial=-1)) + 1, bound.name)
            for probe, path in zip(self._probes, paths, strict=True)
            if path is not None
            for bound, binds in zip(self._model.bounds, self._binding(probe, path), strict=True)
            if not binds[-1]  # else it binds at the steady state
        ]
        end, name = max(ends, default=(0, ""))
        if 3 * end >= horizon:
            return f" when agents expect '{name}' to bind as far as {end:,} periods ahead"
        return " for the way back to the steady state"

    def _binding(self, probe: Probe, path: Array) -> list[NDArray[np.bool_]]:
        model = self._model
        whole = np.vstack([probe.state, path, model.steady_state])
        shocks = np.zeros((len(path), len(model.shocks)))
        shocks[: len(probe.exogenous)] = probe.exogenous[: len(path)]

        def value_of(x: Expr) -> Array:
            if x.name in model.shocks:
                return shocks[:, model.shocks.index(x.name)]
            return whole[1 + x.shift :, model.unknowns.index(x.name)][: len(path)]

        found = Evaluator([bound.binds for bound in model.bounds])(value_of)
        return [np.broadcast_to(binds, len(path)) > 0.5 for binds in found]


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


def _remedy(enough: int | None, tried: int) -> str:
    if enough is None:
        return f"Try a longer --horizon, though even {tried} may not be enough."
    return f"Use --horizon {enough}."
