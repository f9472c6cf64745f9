"""Ending a tail early, on a Taylor polynomial of the rule without risk.

A tail has no shocks. Once no bound is within its reach it follows that rule, which a polynomial
knows to the tolerance near the steady state. "Near" is an ellipsoid of states, the unit ball in z.
It is found by measuring the polynomial's residuals in the model's own equations.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from perturb import Rule
from perturb.series import basis, coefficients
from sep.algebra.expression import symbols
from sep.errors import ModelError
from sep.kernel.polynomial import Polynomial
from sep.kernel.system import Integers
from sep.model.model import Array
from sep.solve.near_horizon import Correction, correction, undisturbed
from sep.solve.rules import first_order, riskless_expansion
from sep.solve.sensitivity import Sensitivity

ORDERS = (6, 5, 4, 3)
LARGEST_TERM = 1_200_000
"""Entries in a block of the rule, or of an equation's derivatives."""
WIDEST = 2.5
"""The multiple of the ball for nodes that hardly matter."""
NEAREST_BOUND = 0.75
"""The share of its steady-state gap that a bound may lose on the way from the ball."""
_MOST_IGNORED, _MOST_MENDED = 100, 1e6
"""What the horizon may do to a typical root, in budgets, for the rule to be of use."""
_TYPICAL_DEPTH = 8
_THINNEST = 0.25
"""Of what an axis could have alone, so that states off the usual paths still fit."""
_DIRECTIONS = 128
_ROUGH = 1e-5


@dataclass(frozen=True)
class TailRule:
    polynomial: Polynomial
    order: int
    axes: Array
    """The states' deviations for each unit of z."""
    errors: Array
    """At the root, from the ball's surface at each depth."""
    widest: Array
    """The longest z at each depth, from which no bound switches."""
    correction: Correction | None
    """For a fixed end."""

    def ranges(self, depths: Integers, budgets: Array) -> Array:
        """The longest z at which nodes may end on the rule, for those errors at the root."""
        by_error = (budgets / self.errors[depths]) ** (1 / (self.order + 1))
        return np.minimum(by_error, self.widest[depths])


def tail_rule(sensitivity: Sensitivity, budget: float, radius: float) -> TailRule | None:
    """For an error of `budget` at the root, and nodes that drift by `radius`."""
    model = sensitivity.system.model
    widths = [len(symbols([residual])) for residual in model.residuals]
    sizes = {p: max(len(widths) * len(model.states) ** p, max(widths) ** p) for p in ORDERS}
    order = next((p for p in ORDERS if sizes[p] <= LARGEST_TERM), None)
    if not (order and len(model.states) and len(model.forward) and len(model.live_shocks)):
        return None
    axes, typical = _typical_states(sensitivity)
    depth = np.array([min(_TYPICAL_DEPTH, sensitivity.horizon)])
    slip = budget * (_MOST_MENDED if sensitivity.fixed_end else _MOST_IGNORED)
    if sensitivity.slowest > 0.999 or sensitivity.far_from_end(axes * typical, depth, slip) < 1:
        return None
    try:
        expansion = riskless_expansion(model, order)
    except ModelError:
        return None
    rule = expansion.rule()
    with np.errstate(all="ignore"):
        trial = _Trial(sensitivity, rule, 1 / (1 - sensitivity.slowest ** (order + 1)))
        alone = trial.lengths(axes.T, budget)
        usual = typical / alone
        axes = axes * alone * np.maximum(usual / usual.max(), _THINNEST)
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(axes)))
        directions = np.vstack([np.eye(len(axes)), directions])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        axes = axes * trial.lengths(directions @ axes.T, budget).min()
        errors = trial.errors(directions @ axes.T).max(axis=1)
        widest = trial.clear_of_bounds(axes, directions)
    if not (widest > 0 and np.isfinite(errors).all()):
        return None
    polynomial = _pruned(sensitivity, rule, axes, budget, radius)
    at_depths = sensitivity.at_each_depth(errors)
    # Pruning adds its own error, even to a rule that is exact.
    at_depths = np.maximum(at_depths, budget * sensitivity.errors / sensitivity.errors[0])
    clear = np.full(1 + sensitivity.horizon, widest)
    if not sensitivity.fixed_end:
        return TailRule(polynomial, order, axes, at_depths, clear, None)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # singular at some horizon
        clear = np.minimum(clear, np.nan_to_num(undisturbed(sensitivity, expansion, axes)))
        if mended := correction(sensitivity, expansion, axes, clear, budget):
            return TailRule(polynomial, order, axes, at_depths, clear, mended)
    return None


def _typical_states(sensitivity: Sensitivity) -> tuple[Array, Array]:
    """The principal axes of the states some way down a tail, and the deviation along each."""
    model, scale = sensitivity.system.model, sensitivity.system.scale[sensitivity.system.states]
    transition, loading = sensitivity.transition, first_order(model).ghu[model.states]
    loading = np.linalg.matrix_power(transition, _TYPICAL_DEPTH) @ loading + loading / 100
    variance = loading @ model.covariance @ loading.T
    for _ in range(10):
        variance, transition = (
            variance + transition @ variance @ transition.T,
            transition @ transition,
        )
    variances, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    return scale[:, None] * axes, np.sqrt(np.abs(variances))


@dataclass(frozen=True)
class _Trial:
    """Puts the rule into the equations. States are deviations, a row for each."""

    sensitivity: Sensitivity
    rule: Rule
    persistence: float
    """The sum of the errors along a tail, over the largest."""

    def errors(self, states: Array) -> Array:
        """At the root: (`Sensitivity.gains`, rows). Humps can put a tail's worst node later."""
        sensitivity = self.sensitivity
        both = np.stack([states, -states])
        later = [both @ np.linalg.matrix_power(self.rule.transition, k).T for k in (0, 2, 6)]
        steps = sensitivity.steps(*self._node(np.concatenate(later), self.rule))
        found = [np.abs(steps @ gain.T).max(axis=(0, 2)) for gain in sensitivity.gains]
        return np.asarray(self.persistence * np.nan_to_num(found, nan=np.inf))

    def lengths(self, states: Array, budget: float) -> Array:
        """The multiple of each row at which the error is `budget`, up to a whole scale."""
        scale = self.sensitivity.system.scale[self.rule.states]
        longest = 1 / np.linalg.norm(states / scale, axis=1)
        lengths = 0.03 * longest
        for _ in range(4):
            errors = self.errors(states * lengths[:, None]).max(axis=0)
            factors = np.clip((budget / errors) ** (1 / (self.rule.order + 1)), 0.1, 4)
            lengths = np.minimum(lengths * factors, longest)
        return lengths

    def clear_of_bounds(self, axes: Array, directions: Array) -> float:
        """The multiple of the ball from which no tail comes near a kink."""
        gaps = [kink.gap for kink in self.sensitivity.system.tail.kinks]
        model, low = self.sensitivity.system.model, self.rule.up_to(2)
        at_rest = model.evaluate(gaps)
        if not at_rest.all():
            return 0.0

        def losses(states: Array) -> Array:
            """(periods, rows, gaps)"""
            path = [states]
            for _ in range(min(self.sensitivity.horizon, math.ceil(30 * self.persistence))):
                path.append(low.step(path[-1], np.zeros(0))[:, low.states])
            found = (
                1
                - model.evaluate(gaps, *model.steady_state + self._node(np.array(path), low))
                / at_rest
            )
            return np.asarray(np.nan_to_num(found, nan=np.inf))

        # To first order, these directions are the worst for each gap.
        slopes = losses(1e-4 * axes.T)
        lengths = np.linalg.norm(slopes, axis=1)
        worst = slopes[lengths.argmax(axis=0), :, np.arange(len(gaps))]
        worst /= np.linalg.norm(worst, axis=1, keepdims=True) + 1e-300
        surface, widest = np.vstack([worst, directions, -directions]) @ axes.T, WIDEST
        for _ in range(8):
            if (loss := losses(widest * surface).max(initial=0.0)) <= NEAREST_BOUND:
                return widest
            widest *= max(0.98 * NEAREST_BOUND / loss, 0.3)
        return 0.0

    def _node(self, states: Array, rule: Rule) -> Array:
        """The deviations of its lags, its values and its leads."""
        present = rule.step(states, np.zeros(0))
        lags, leads = np.zeros_like(present), rule.step(present[..., rule.states], np.zeros(0))
        lags[..., rule.states] = states
        return np.stack([lags, present, leads])


def _pruned(
    sensitivity: Sensitivity, rule: Rule, axes: Array, budget: float, radius: float
) -> Polynomial:
    """In z, without the monomials that stay negligible on the ball."""
    system, count, to_ball = sensitivity.system, len(axes), np.linalg.inv(axes).astype(float)
    in_z, forward = rule.in_coordinates(axes, rule.states), system.forward
    slopes = [
        coefficients(
            degree
            * np.einsum(
                "iz...,zj->ij...", in_z.dense(degree, 0)[forward], to_ball, optimize=True
            ).reshape(-1, *[count] * (degree - 1)),
            count,
        )
        for degree in range(1, rule.order + 1)
    ]
    values = in_z.polynomial
    by_state = np.pad(np.hstack(slopes), ((0, 0), (0, len(basis(count, rule.order).last))))
    powers = np.vstack(
        [
            np.eye(count, dtype=int)[basis(count, d).factors].sum(axis=1)
            for d in range(rule.order + 1)
        ]
    )
    degrees = np.maximum(powers.sum(axis=1, keepdims=True), 1)
    largest = np.prod((powers / degrees) ** (powers / 2), axis=1)
    effect = np.abs(sensitivity.gains).max(axis=(0, 1))[forward]

    def needed(table: Array, weights: Array) -> Integers:
        """The monomials to keep, so that the rest have a norm under 1."""
        sizes = np.abs(table.T * weights).max(axis=1) * largest
        rising = np.argsort(sizes)
        return np.asarray(rising[np.cumsum(sizes[rising] ** 2) > 1])

    drifts = np.outer(effect, radius * system.scale[system.states]).ravel()
    rough = np.union1d(
        needed(values, system.drift_weight / _ROUGH), needed(by_state, drifts / budget)
    )
    rough = np.union1d(rough, [0])
    kept = np.concatenate(
        [rough, np.setdiff1d(needed(values[forward], 2 * effect / budget), rough)]
    )
    return Polynomial(
        to_ball,
        powers[kept],
        values[forward][:, kept],
        np.vstack([values, by_state])[:, rough],
        rule.linear,
    )
