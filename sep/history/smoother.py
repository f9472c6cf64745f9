"""The most likely start and shocks, given all the data.

Gauss-Newton minimises the sum of the squared innovations, errors and deviations of the start,
subject to the data. Each step is one pass of the Kalman smoother over the linearised periods, so it
takes time in proportion to them. The states are unknowns too, which lets it start from the filter's
periods although those do not join up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.engine.block import Block
from sep.errors import SolveError
from sep.history.gaussian import Equations, compressed
from sep.history.kalman import Filtered, Unreachable, damped
from sep.history.state_space import ROUNDING, Linearised, StateSpace
from sep.model.model import Array

_LAST_FREE_STEP, _LAST_STEP = 2e-3, 1e-5
"""In standard deviations. Between the two, steps only bring the path onto the data."""
_MOST_STEPS, _PATIENT_STEPS, _MOST_HALVINGS, _MOST_EXCHANGES = 60, 25, 6, 40
_BOLD_EXCHANGES = 8


@dataclass(frozen=True)
class Smoothed:
    start: Array
    """Every unknown in period 0; only the states mean anything."""
    shocks: Array
    path: Block
    """What the engine makes of those."""


@dataclass(frozen=True)
class _Guess:
    first: Array
    """The start's deviation, as standard normals."""
    draws: Array
    """The innovations, and then the measurement errors as standard normals: a row a period."""
    lags: Array

    @property
    def normals(self) -> Array:
        return np.concatenate([self.first, self.draws.ravel()])

    def towards(self, other: "_Guess", share: float) -> "_Guess":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Guess(*(own + share * (new - own) for own, new in pairs))


def smooth(space: StateSpace, filtered: Sequence[Filtered], tick: Callable[[], None]) -> Smoothed:
    """Over as many periods as were filtered. `tick` is called after each step."""
    return _Smoother(space, len(filtered)).solve(filtered, tick)


class _Smoother:
    def __init__(self, space: StateSpace, periods: int) -> None:
        self.space, self.states, self.drawn = space, space.model.states, space.loadings.shape[1]
        self.spread, self.sides = space.spread[space.columns], space.sides[:periods]
        # Exactly on the kink, rounding would decide whether the bound binds.
        self.targets = space.targets[:periods] - self.sides * ROUNDING * self.spread
        self.exact = (self.sides == 0) & ~np.isnan(self.targets)
        self.active = np.zeros_like(self.exact)
        """The inequalities that hold as equations."""

    def solve(self, filtered: Sequence[Filtered], tick: Callable[[], None]) -> Smoothed:
        space, lags = self.space, np.array([each.lag for each in filtered])
        draws = np.array([each.innovations for each in filtered])
        draws = np.pad(draws, [(0, 0), (0, space.data.noise.shape[1])])
        guess = _Guess(np.zeros(space.start_root.shape[1]), draws, lags)
        linear, share, last_move = self._linearised(guess), 1.0, None
        for count in range(_MOST_STEPS):
            best = self._best(guess, linear, share)
            move = best.normals - guess.normals
            shifts = (best.lags - guess.lags) / space.spread[self.states]
            size = max(np.abs(move).max(initial=0), np.abs(shifts).max(initial=0))
            if size < _LAST_STEP:
                return self._path(best)
            share, last_move = damped(share, count, move, last_move, _PATIENT_STEPS), move
            share *= size > _LAST_FREE_STEP
            guess, linear = self._search(guess, linear, best, float(np.linalg.norm(move)))
            tick()
        return self._path(guess)

    def _linearised(self, guess: _Guess) -> Linearised:
        return self.space.linearised(guess.lags, guess.draws[:, : self.drawn], 1)

    def _search(
        self, guess: _Guess, linear: Linearised, best: _Guess, length: float
    ) -> tuple[_Guess, Linearised]:
        wrong, taken = self._misfit(guess, linear), None
        for halvings in range(_MOST_HALVINGS):
            size = 0.5**halvings
            trial = guess.towards(best, size)
            try:
                taken = trial, self._linearised(trial)
            except SolveError:
                if not taken and halvings == _MOST_HALVINGS - 1:
                    raise
                continue
            if self._misfit(*taken) <= (1 - size / 10) * wrong + size * length / 4:
                break
        assert taken
        return taken

    def _misfit(self, guess: _Guess, linear: Linearised) -> float:
        """How far the periods are from giving the data and from joining up."""
        misses = self._misses(guess, linear.seen)
        gaps = (linear.values[:-1, self.states] - guess.lags[1:]) / self.space.spread[self.states]
        return float(np.hypot(np.linalg.norm(misses), np.linalg.norm(gaps)))

    def _misses(self, guess: _Guess, seen: Array) -> Array:
        noise = guess.draws[:, self.drawn :] @ self.space.data.noise.T
        misses = (seen + noise - self.targets) / self.spread
        return np.where(self.exact | (self.sides * misses > 0), misses, 0.0)

    def _best(self, guess: _Guess, linear: Linearised, share: float) -> _Guess:
        """The linearised problem's solution, by exchanging active inequalities.

        A `share` under 1 centres the normals towards the guess, as Levenberg's damping does.
        """
        for exchanges in range(_MOST_EXCHANGES):
            best, seen, multipliers = self._pass(guess, linear, share, self.exact | self.active)
            faults = np.where(self.active, multipliers * self.spread, self._misses(best, seen))
            faults = np.maximum(self.sides * faults - ROUNDING / 1000, 0)
            if not faults.any():
                break
            # All at once is faster, but may go round in a circle.
            self.active ^= faults > 0 if exchanges < _BOLD_EXCHANGES else faults == faults.max()
        return best

    def _pass(
        self, guess: _Guess, linear: Linearised, share: float, used: NDArray[np.bool_]
    ) -> tuple[_Guess, Array, Array]:
        """Filter forwards, and smooth backwards. Returns h and the data's multipliers too."""
        space, count, noise = self.space, len(self.states), self.space.data.noise
        periods, first, draws = len(used), (1 - share) * guess.first, (1 - share) * guess.draws
        ends = linear.values[:, self.states]
        by_lag, by_draw = np.split(linear.slopes[:, self.states], [count], axis=2)
        by_draw = np.pad(by_draw, [(0, 0), (0, 0), (0, noise.shape[1])])
        seen_by_lag, seen_by_draw = np.split(linear.seen_slopes, [count], axis=2)
        seen_by_draw = np.concatenate([seen_by_draw, np.tile(noise, (periods, 1, 1))], axis=2)
        misfits = self.targets - linear.seen - guess.draws[:, self.drawn :] @ noise.T

        mean, root, kept = space.start + space.start_root @ first, space.start_root, []
        for t in range(periods):
            off, moved = mean - guess.lags[t], draws[t] - guess.draws[t]
            slopes = np.concatenate([seen_by_lag[t] @ root, seen_by_draw[t]], axis=1)
            onward = np.concatenate([by_lag[t] @ root, by_draw[t]], axis=1)
            equations = Equations.of(slopes, np.flatnonzero(used[t]), self.spread)
            white = equations.white(misfits[t] - seen_by_lag[t] @ off - seen_by_draw[t] @ moved)
            gain = onward @ equations.directions
            mean = ends[t] + by_lag[t] @ off + by_draw[t] @ moved + gain @ white
            root = compressed(onward - gain @ equations.directions.T)
            kept.append((equations, white, gain))

        multipliers, costate = np.zeros_like(misfits), np.zeros(count)
        for t, (equations, white, gain) in reversed(list(enumerate(kept))):
            multipliers[t, equations.rows] = (white - costate @ gain) @ equations.whitener
            draws[t] += multipliers[t] @ seen_by_draw[t] + costate @ by_draw[t]
            costate = multipliers[t] @ seen_by_lag[t] + costate @ by_lag[t]
        first = first + costate @ space.start_root

        lags, moved = np.empty_like(guess.lags), draws - guess.draws
        lag = space.start + space.start_root @ first
        for t in range(periods):
            lags[t] = lag
            lag = ends[t] + by_lag[t] @ (lag - guess.lags[t]) + by_draw[t] @ moved[t]
        moves = np.concatenate([lags - guess.lags, moved[:, : self.drawn]], axis=1)
        seen = linear.seen + (linear.seen_slopes @ moves[:, :, None])[:, :, 0]
        return _Guess(first, draws, lags), seen, multipliers

    def _path(self, guess: _Guess) -> Smoothed:
        """The proof of the result: the engine alone, from the start and the shocks."""
        space = self.space
        start, shocks = (
            space.lags(guess.lags[:1])[0],
            guess.draws[:, : self.drawn] @ space.loadings.T,
        )
        path = space.engine.run(start, shocks)
        if path.failure:
            raise SolveError(path.failure.message, path.failure)
        seen = path.values[:, space.columns]
        misses = np.nan_to_num(np.abs(self._misses(guess, seen)), nan=np.inf)
        misses[(self.sides != 0) & space.data.noise.any(axis=1)] = 0  # h is not the series there
        for row, column in np.argwhere(misses > 2 * ROUNDING)[:1].tolist():
            raise Unreachable(row, column, seen[row, column])
        return Smoothed(start, shocks, path)
