"""What a fixed end does to the rule on which a tail ends early.

Slow states have not died out by the horizon, so a node's rule depends on the periods left. The
difference from the rule of an infinite horizon is small. The kernel adds it to second order, and
the residuals along some tails show where that is enough. The leads' jump to rest must not switch a
bound either.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from perturb import Expansion, Rule
from perturb.finite import before_horizon
from perturb.series import contract
from sep.kernel.layout import padded
from sep.model.model import Array
from sep.solve.sensitivity import Sensitivity

_LARGEST_TABLE, _LEAST_ROW = 4_000_000, 1500
"""Entries. However few a period has, it takes about as long to make as one with so many."""
_NEGLIGIBLE = 1e-3
"""Of the error allowed. A long spell at a bound magnifies what is left out."""
_STARTS = 10
_LOST_TO_THE_END = 0.15
"""The share of its steady-state gap that a bound may lose to the fixed end."""
_PROBE, _FORGOTTEN = 1e-4, 1e-5


@dataclass(frozen=True)
class Correction:
    table: Array
    """By periods left: what P gains in its forward rows, and the slope of that by each state."""
    errors: Array
    """At the root, for each depth, over the cube of z."""

    def ranges(self, depths: np.ndarray, budgets: Array) -> Array:
        return np.asarray(np.cbrt(budgets / self.errors[depths]))


def correction(
    sensitivity: Sensitivity, expansion: Expansion, axes: Array, widest: Array, budget: float
) -> Correction | None:
    """The `axes` span the ball, and z is no longer than `widest` at each depth."""
    forward, count = sensitivity.system.forward, len(axes)
    endless, gains = expansion.rule(), sensitivity.gains_by_depth()
    most = _LARGEST_TABLE // max(len(endless.linear) * count * (1 + count), _LEAST_ROW)
    weights = np.abs(sensitivity.gains).max(axis=(0, 1))
    changes = [[-endless.dense(z, 0) for z in (1, 2)]]
    for rule, _ in islice(before_horizon(expansion, 2), sensitivity.horizon):
        changes.append([rule.dense(z, 0) - endless.dense(z, 0) for z in (1, 2)])
        in_z = [contract(x, [axes] * z).reshape(len(x), -1) for z, x in enumerate(changes[-1], 1)]
        if weights @ np.linalg.norm(np.hstack(in_z), axis=1) < _NEGLIGIBLE * budget:
            break
        if len(changes) > most:
            return None
    first, second = map(np.array, zip(*changes, strict=True))
    slopes = np.concatenate([first[:, forward, :, None], 2 * second[:, forward]], axis=3)
    table = slopes.reshape(len(slopes), -1, 1 + count).swapaxes(1, 2)
    table = np.pad(table, [(0, 0), (0, 0), (0, padded(table.shape[2]) - table.shape[2])])

    def values(states: Array, left: int) -> Array:
        found = endless.step(states, np.zeros(0)) * (left > 0)
        if 0 < left < len(changes):
            pairs = (states[:, :, None] * states[:, None]).reshape(len(states), -1)
            found += states @ first[left].T + pairs @ second[left].reshape(len(found.T), -1).T
        return found

    errors = _errors(sensitivity, endless, values, axes, widest, gains)
    return Correction(table, errors) if np.isfinite(table).all() else None


def _errors(
    sensitivity: Sensitivity,
    endless: Rule,
    values: Callable[[Array, int], Array],
    axes: Array,
    widest: Array,
    gains: list[Array],
) -> Array:
    """Follows tails from a few depths, and adds up their residuals beyond the endless rule's."""
    horizon, states, calm = sensitivity.horizon, endless.states, np.zeros(0)
    starts = np.unique(np.linspace(0, horizon - 1, _STARTS).astype(int))
    lengths, to_ball = np.maximum(widest[starts], _PROBE), np.linalg.inv(axes)
    lags, totals = np.zeros((0, len(endless.linear))), np.zeros((0, len(gains[0])))
    for depth in range(horizon):
        left = horizon - depth
        if depth in starts:
            # What lasts until the end, alone and with each axis.
            lasting = to_ball @ np.linalg.matrix_power(endless.transition, left) @ axes
            z = np.linalg.svd(lasting)[2][:2]
            z = np.vstack([z, z[0] + np.eye(len(axes)) * np.where(z[0] < 0, -1, 1)])
            z = np.vstack([z, -z])
            z *= lengths[starts == depth] / np.linalg.norm(z, axis=1, keepdims=True)
            new = np.zeros((len(z), lags.shape[1]))
            new[:, states] = z @ axes.T
            lags, totals = np.vstack([lags, new]), np.pad(totals, [(0, len(z)), (0, 0)])
        present, usual = values(lags[:, states], left), endless.step(lags[:, states], calm)
        steps = sensitivity.steps(lags, present, values(present[:, states], left - 1))
        steps -= sensitivity.steps(lags, usual, endless.step(usual[:, states], calm))
        totals, lags = totals + np.abs(steps @ gains[depth].T), present
    found = np.nan_to_num(totals, nan=1.0).reshape(len(starts), -1).max(axis=1) / lengths**3
    return np.exp(np.interp(np.arange(1 + horizon), starts, np.log(found + 1e-300)))


def undisturbed(sensitivity: Sensitivity, expansion: Expansion, axes: Array) -> Array:
    """At each depth, the longest z from which the end moves no bound far, nor a determinant's sign.

    An end that the root would not feel at the steady state can start a spell that reaches it.
    """
    system, model, count = sensitivity.system, sensitivity.system.model, len(axes)
    gaps, found = [kink.gap for kink in system.tail.kinks], np.zeros(1 + sensitivity.horizon)
    at_rest, to_ball = model.evaluate(gaps), np.linalg.inv(axes)

    def losses(rule: Array, later: Array) -> Array:
        """Of each gap in one node, for each unit of z."""
        lags, present = np.zeros((count, len(rule))), _PROBE * (rule @ axes).T
        lags[:, system.states] = _PROBE * axes.T
        node = np.stack([lags, present, present[:, system.states] @ later.T])
        return np.asarray(
            (model.evaluate(gaps, *model.steady_state + node) / at_rest - 1).T / _PROBE
        )

    usual, usual_move = losses(sensitivity.rule, sensitivity.rule), sensitivity.transition
    ending = endless = np.zeros((0, count))
    later = np.zeros_like(sensitivity.rule)
    last_periods = islice(before_horizon(expansion, 1), sensitivity.horizon)
    for left, (rule, sign) in enumerate(last_periods, 1):
        ending = np.vstack(
            [ending @ (to_ball @ rule.transition @ axes), losses(rule.linear, later)]
        )
        endless = np.vstack([endless @ (to_ball @ usual_move @ axes), usual])
        loss, later = np.linalg.norm(ending - endless, axis=1).max(initial=0.0), rule.linear
        if sign == sensitivity.tail_sign(left):
            found[sensitivity.horizon - left] = _LOST_TO_THE_END / (loss + 1e-300)
        if loss < _FORGOTTEN and np.allclose(later, sensitivity.rule, atol=_FORGOTTEN):
            found[: sensitivity.horizon - left] = found[sensitivity.horizon - left]
            break
    return found
