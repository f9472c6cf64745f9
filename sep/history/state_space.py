"""The model as the filter sees it: x' = g(x, e), and data = h(x, e) + noise.

x are the states, and e independent innovations of variance 1. While a bound holds a series at its
limit, h goes on past the limit, as a notional rate does. The datum then says that h is beyond it.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from sep.algebra.expression import ZERO, Evaluator, switch, symbol, symbols
from sep.algebra.gradient import gradients
from sep.engine import seams
from sep.engine.engine import Engine
from sep.errors import SepWarning
from sep.history.data import Data
from sep.history.gaussian import compressed
from sep.history.limits import Limit, limits_of
from sep.model.distributions import loadings
from sep.model.model import Array
from sep.solve.rules import first_order

ROUNDING = 1e-4
"""What the data's own rounding may leave, as a share of a series' standard deviation."""
_NEAR_IN_ERRORS = 3
"""Within so many measurement errors of its limit, a series may be at it."""
_UNIT_ROOT = 1 - 1e-7
_DOUBLINGS, _DOUBLINGS_WITH_UNIT_ROOT = 30, 10


@dataclass(frozen=True)
class Linearised:
    """A row a period. Slopes are by the states and then the innovations."""

    values: Array
    slopes: Array
    seen: Array
    """h"""
    seen_slopes: Array


class StateSpace:
    def __init__(self, engine: Engine, data: Data, start: Array | None) -> None:
        """Without a known `start`, it is the steady state with the unconditional covariance."""
        self.engine, self.data, self.model = engine, data, engine.model
        model, rule = self.model, first_order(engine.model)
        self.loadings, self.columns = loadings(model), [model.position[x] for x in data.series]
        count, impact = len(model.states), rule.ghu @ self.loadings
        self._by_innovations = np.zeros((count + len(model.shocks), count + impact.shape[1]))
        self._by_innovations[:count, :count] = np.eye(count)
        self._by_innovations[count:, count:] = self.loadings

        has_unit_root = seams.slowest_root(model) > _UNIT_ROOT
        root = _unconditional_root(rule.ghx[model.states], impact[model.states], has_unit_root)
        spread = np.linalg.norm(np.hstack([rule.ghx @ root, impact]), axis=1)
        self.spread = np.maximum(spread, 1e-6 * (1 + np.abs(model.steady_state)))
        """Each unknown's standard deviation, to first order."""
        self.start = (model.steady_state if start is None else start)[model.states]
        self.start_root = root if start is None else root[:, :0]
        if has_unit_root and start is None:
            message = (
                f"{model.name} has a unit root, so the start gets the variance that builds up in "
                f"{2**_DOUBLINGS_WITH_UNIT_ROOT:,} periods. Keep that out of the likelihood with "
                "--presample, or give the start with --initial"
            )
            warnings.warn(message, SepWarning, stacklevel=3)

        self.limits = limits_of(model)
        self.sides = np.zeros_like(data.values)
        """1 where a datum is at a floor, -1 where at a ceiling, and else 0."""
        self.levels = np.full_like(data.values, np.nan)
        """Of that limit."""
        self._continued = [
            self._continue(data.series.index(limit.variable), limit)
            for limit in self.limits
            if limit.variable in data.series
        ]
        beyond = np.where(self.sides * (data.values - self.levels) > 0, data.values, self.levels)
        is_noisy = data.noise.any(axis=1)
        self.targets = np.where(self.sides, np.where(is_noisy, beyond, self.levels), data.values)
        """What h and its noise equal; or at a limit, what they are beyond."""

    def linearised(self, states: Array, innovations: Array, first_period: int) -> Linearised:
        lags, shocks = self.lags(states), innovations @ self.loadings.T
        values, slopes = self.engine.differentiate(lags, shocks, first_period=first_period)
        seen, seen_slopes = values[:, self.columns], slopes[:, self.columns]
        for column, outputs, present in self._continued:
            found = self.model.evaluate(outputs, lags, values, None, shocks)
            if found[:, 0].any():
                through = found[:, None, 1 : 1 + len(present)] @ slopes[:, present]
                seen[:, column] += found[:, 0]
                seen_slopes[:, column] += through[:, 0] + found[:, 1 + len(present) :]
        by = self._by_innovations
        return Linearised(values, slopes @ by, seen, seen_slopes @ by)

    def lags(self, states: Array) -> Array:
        """Rows of all unknowns, as the engine wants them."""
        lags = np.empty((len(states), len(self.model.unknowns)))
        lags[:] = self.model.steady_state
        lags[:, self.model.states] = states
        return lags

    def _continue(self, column: int, limit: Limit) -> tuple[int, Evaluator, list[int]]:
        """Mark the data at this limit. Returns how far h is past it, with its derivatives."""
        model, position = self.model, self.columns[column]
        distances = self.data.values[:, column] - limit.level
        slope = (model.steady_state[position] - limit.level) / (limit.at_rest or np.inf)
        if limit.at_rest <= 0:  # it binds at rest, so only the data show the free side
            slope = np.sign(np.nansum(distances)) or 1.0
        near = ROUNDING * self.spread[position]
        near += _NEAR_IN_ERRORS * np.linalg.norm(self.data.noise[column])
        at_limit = np.sign(slope) * distances <= near
        self.sides[at_limit, column], self.levels[at_limit, column] = np.sign(slope), limit.level

        past = switch(limit.slack, 0, slope * limit.slack)
        gradient = gradients([past], set(symbols([past])))[0]
        present = [i for i, name in enumerate(model.unknowns) if symbol(name) in gradient]
        arguments = [symbol(model.unknowns[i]) for i in present]
        arguments += [symbol(model.unknowns[i], -1) for i in model.states]
        arguments += map(symbol, model.shocks)
        return column, Evaluator([past, *(gradient.get(x, ZERO) for x in arguments)]), present


def _unconditional_root(transition: Array, impact: Array, has_unit_root: bool) -> Array:
    """S, where S S' solves V = A V A' + B B'. Each doubling adds as many periods again."""
    root = impact
    for _ in range(_DOUBLINGS_WITH_UNIT_ROOT if has_unit_root else _DOUBLINGS):
        root, transition = compressed(np.hstack([root, transition @ root])), transition @ transition
        if np.abs(transition).max(initial=0) < 1e-20:
            break
    return root
