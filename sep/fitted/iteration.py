"""The fixed point: tails whose wedges are those that their own solutions imply."""

import logging
from dataclasses import dataclass

import numpy as np

from sep.engine.seams import slowest_root
from sep.errors import SolveError
from sep.fitted.anderson import Anderson
from sep.fitted.form import Form
from sep.fitted.measure import Measured, fine_rule, measure
from sep.fitted.points import Points
from sep.fitted.probe import Probe
from sep.fitted.regression import Regression, choose_regression
from sep.fitted.sample import fitting_paths, fitting_sample
from sep.fitted.sensitivity import sensitivity
from sep.kernel.system import Integers, Tails
from sep.model.model import Array, Model

log = logging.getLogger("sep.fit")

STAGES = (0.1, 0.01, 1e-4)
"""Risk moves the states that the model visits, so each stage samples them anew. It ends when a
round would change no wedge by more than this share of its size."""
MOST_ROUNDS = 100
STATES_A_FUNCTION = 16
FEWEST_STATES = 256
_NODES, _MOST_NODES_IN_PRODUCT = 25, 50
_PATIENCE = 15
"""Rounds without a smaller change."""
_MOST_HALVINGS = 5


@dataclass(frozen=True)
class Converged:
    tails: Tails
    rounds: int
    states: int
    stepped_back: int
    """How many of the states were moved towards rest, as they had no solution."""


class FixedPoint:
    def __init__(self, model: Model, horizon: int) -> None:
        self._horizon = horizon
        self._pilot = fitting_paths(Probe(model, Tails.plain(model), horizon))
        self._form = form = Form(model, self._pilot)
        self._basis, self._weights = form.blank, np.zeros((form.size, len(form.terms)))
        self._probe = Probe(
            model, form.tails(self._basis, self._weights, model.steady_state), horizon
        )
        self._rule = fine_rule(model, _NODES, _MOST_NODES_IN_PRODUCT)
        self._count = min(max(FEWEST_STATES, STATES_A_FUNCTION * form.size), len(self._pilot.lag))
        self._rounds, self._change = 0, np.inf

    def solve(self) -> Converged:
        for tolerance in STAGES:
            measured = self._converge(self._sample_anew(), tolerance)
            if not self._weights.any() and self._change <= STAGES[-1]:
                break  # risk has no effect
        moved = int(np.count_nonzero(measured.stepped_back))
        return Converged(self._probe.tails, self._rounds, len(measured.inputs), moved)

    def _sample_anew(self) -> Measured:
        visited = fitting_paths(self._probe) if self._weights.any() else self._pilot
        sample = fitting_sample(visited, self._form.gaps, self._count)
        measured = self._measure(sample, np.zeros(len(sample.lag), np.int64))
        if measured is None:
            raise self._failure("from most states that it visits, some shock has no solution")
        return measured

    def _converge(self, measured: Measured, tolerance: float) -> Measured:
        """On one sample and in one basis."""
        regression, anderson = self._change_basis(measured), None
        history: list[float] = []
        while True:
            matrix = self._basis.matrix(measured.inputs)
            anderson = anderson or Anderson(matrix, measured.trust[:, None] / measured.sizes)
            image = regression.weights(measured, measured.wedges)
            self._report(anderson.size(image - self._weights))
            # Until the first step, the probe still holds the last stage's basis.
            if self._change <= tolerance and (history or not self._weights.any()):
                return measured
            history.append(self._change)
            stalls = min(history[:-_PATIENCE], default=np.inf) <= min(history)
            if stalls or self._rounds >= MOST_ROUNDS:
                raise self._failure("it does not settle")
            measured, whole = self._step(anderson.next(self._weights, image), measured)
            if measured.sample_changed or not whole:
                anderson = None

    def _change_basis(self, measured: Measured) -> Regression:
        """To one that suits this sample, with the wedges as near as can be to what they were."""
        slopes = sensitivity(self._form, self._probe, measured, self._rule)
        # At first risk moves the kinks a long way, and a cusp beside its kink folds the tails.
        with_cusps = bool(self._weights.any())
        regression = choose_regression(self._form, measured, slopes, with_cusps=with_cusps)
        in_force = self._basis.matrix(measured.inputs) @ self._weights
        self._basis, self._weights = regression.basis, regression.weights(measured, in_force)
        return regression

    def _step(self, target: Array, last: Measured) -> tuple[Measured, bool]:
        """Move the weights towards the target; also returns whether they went the whole way."""
        terminal = self._probe.tails.terminal
        for halvings in range(1 + _MOST_HALVINGS):
            weights = self._weights + (target - self._weights) / 2**halvings
            rests = self._probe.take(self._form.tails(self._basis, weights, terminal))
            if rests and (measured := self._measure(last.sample, last.stepped_back)):
                self._weights = weights
                return measured, halvings == 0
        lost = "most of its states lose their solution" if rests else "it has no point of rest"
        raise self._failure(f"as the risk is taken in, {lost}")

    def _measure(self, sample: Points, stepped_back: Integers) -> Measured | None:
        """None if the fit would rest on too few of the states that it set out with."""
        self._rounds += 1
        found = measure(self._form, self._probe, sample, self._rule, stepped_back)
        untouched = np.count_nonzero(found.stepped_back == 0) if found else 0
        return found if 2 * untouched > self._count else None

    def _report(self, change: float) -> None:
        self._change = change
        log.info("fitting the risk term, round %d: it changes by %.1e", self._rounds, change)

    def _failure(self, cause: str) -> SolveError:
        where = f"round {self._rounds}"
        if np.isfinite(self._change):
            where += f"; the last change was {self._change:.1e}, and {STAGES[-1]:.0e} is needed"
        is_short = slowest_root(self._form.model) ** self._horizon > 0.01
        longer = "a longer --horizon, " if is_short else ""
        return SolveError(
            f"--hybrid fitted did not converge on {self._form.model.name}: {cause} ({where}). "
            "With this much risk the model may have no equilibrium, which a method with riskless "
            f"tails cannot see. Try {longer}smaller shocks, a bound further away, or --hybrid 2."
        )
