"""What a fixed end does to the rule on which a tail ends early.

Slow states have not died out by the horizon, so a node's rule depends on the periods left. The
difference from the rule of an infinite horizon is small. The kernel adds it to second order, and
its third order says where that is enough. The leads' jump to rest must not switch a bound either.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from perturb import Expansion, Rule
from perturb.finite import before_horizon
from perturb.series import contract
from sep.kernel.layout import padded
from sep.model.model import Array
from sep.solve.sensitivity import Sensitivity

_LARGEST_TABLE, _LEAST_ROW = 4_000_000, 8000
"""Entries. However few a period has, it takes about as long to make as one with so many."""
_LOST_TO_THE_END = 0.15
"""The share of its steady-state gap that a bound may lose to the fixed end."""
_PROBE, _FORGOTTEN = 1e-4, 1e-5


@dataclass(frozen=True)
class Correction:
    table: Array
    """By periods left: what P gains in its forward rows, and the slope of that by each state."""
    errors: Array
    """At the root, from the ball's surface at each depth. They grow with the cube of z."""
    widest: Array
    """The longest z at each depth, for what the end does to higher orders."""

    def ranges(self, depths: np.ndarray, budgets: Array) -> Array:
        return np.minimum(np.cbrt(budgets / self.errors[depths]), self.widest[depths])


def can_be_corrected(sensitivity: Sensitivity) -> bool:
    states, forward = len(sensitivity.system.states), len(sensitivity.system.forward)
    entries = max(forward * states * (1 + states), _LEAST_ROW)
    return sensitivity.fixed_end and sensitivity.horizon * entries <= _LARGEST_TABLE


def correction(
    sensitivity: Sensitivity, expansion: Expansion, axes: Array, budget: float
) -> Correction:
    """The `axes` span the ball."""
    system, horizon, endless = sensitivity.system, sensitivity.horizon, expansion.rule()
    forward, count, gains = system.forward, len(axes), sensitivity.gains_by_depth()
    table = np.zeros((1 + horizon, 1 + count, padded(len(forward) * count)))
    errors, widest = np.full(1 + horizon, np.inf), np.zeros(1 + horizon)
    sizes = {z: _size(gains[-1], endless.dense(z, 0), axes) for z in range(4, endless.order + 1)}
    at_the_end = min(((budget / x) ** (1 / z) for z, x in sizes.items() if x), default=np.inf)
    to_ball, reached = np.linalg.inv(axes), np.eye(count)
    in_scales = np.linalg.norm(axes / system.scale[system.states, None], 2)
    for left, rule, _ in _last_periods(sensitivity, expansion, 3):
        first, second, third = (rule.dense(z, 0) - endless.dense(z, 0) for z in (1, 2, 3))
        slopes = np.concatenate([first[forward, :, None], 2 * second[forward]], axis=2)
        table[left, :, : len(forward) * count] = slopes.reshape(-1, 1 + count).T
        depth, reached = horizon - left, reached @ rule.transition
        # A third order that vanishes does not show that the fourth does.
        errors[depth] = _size(gains[depth], third, axes) + 1e-300
        errors[depth] += _size(gains[depth], first, axes) * in_scales**3
        widest[depth] = at_the_end / np.linalg.norm(to_ball @ reached @ axes, 2)
    return Correction(table, errors, widest)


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
    for left, rule, sign in _last_periods(sensitivity, expansion, 1):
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


def _last_periods(
    sensitivity: Sensitivity, expansion: Expansion, order: int
) -> Iterator[tuple[int, Rule, float]]:
    for left, each in enumerate(islice(before_horizon(expansion, order), sensitivity.horizon), 1):
        yield left, *each


def _size(gain: Array, term: Array, axes: Array) -> float:
    """No less than the term's effect on the root from anywhere in the ball."""
    in_z = contract(term, [axes] * (term.ndim - 1)).reshape(len(term), -1)
    return float(np.linalg.norm(gain @ in_z, axis=1).max())
