"""What every stage of a fit shares: its size, its quadrature, its threads and its progress."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np

from sep.engine.fit_record import CheckedFit, radii
from sep.fitted import nodes
from sep.fitted.cloud import Cloud, NoFit
from sep.fitted.effort import Effort
from sep.fitted.iteration import settle
from sep.fitted.measure import Spread, Successors
from sep.fitted.nearest import nearest
from sep.fitted.regression import Regression
from sep.kernel.fitted import Fit
from sep.model.model import Array
from sep.solve.fitted import FittedSolver

TRUSTED = 0.995
"""The share of its cloud, from the centre outwards, in which a fit is used without measuring."""
TOLERATED = 10.0
"""Further out, it holds if its error is within so many times the 99th percentile on the cloud."""
NEGLIGIBLE = 1e-3
"""It also holds if its error is under this share of an index's standard deviation."""
_CHECKED_POINTS = 500
_TUNING = 0.3
"""What a step of it costs, in passes over the nodes."""
_SECONDS_A_LINE = 2.0
log = logging.getLogger("sep.fit")


@contextmanager
def _regular() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise NoFit("its regression is singular") from error


class Stages:
    """Makes fits for one model. Its draws are seeded, and threads do not change its numbers."""

    def __init__(self, solver: FittedSolver, threads: Executor) -> None:
        self.solver, self.model, self._threads = solver, solver.model, threads
        self.random = np.random.default_rng(0)
        self._began = self._told = time.monotonic()
        self._done = self._left = 0.0
        self._doing = ""
        self._stress = np.ones(len(solver.split.terms))

    def announce(self, doing: str, work: float) -> None:
        """`work` is all that is expected from now on."""
        self._doing, self._left = doing, work

    def spread(self, work: float) -> Spread:
        """Over the threads. Each call counts as so much `work` done."""

        def each(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
            tasks, results = list(tasks), []
            for result in self._threads.map(function, tasks):
                results.append(result)
                self._advance(work / len(tasks))
            return results

        return each

    @_regular()
    def settled(
        self, fit: Fit, cloud: Cloud, effort: Effort, risk: float = 1.0, patience: float = 1.0
    ) -> Fit:
        """The fit on this cloud that reproduces itself, or comes nearest, from the one given."""
        points, mass = cloud.points(effort, self.random)
        fine = self._successors(points, cloud, effort, risk)
        regression = Regression.of(
            cloud, fine, mass, fit, effort, self.spread(effort.work(_TUNING))
        )
        coarse = self._successors(fine.points, cloud, effort.coarse(), risk)
        if effort.descents:
            fit, self._stress = nearest(regression, fine, coarse, effort.descents, self._stress)
        else:
            fit = settle(regression, fine, coarse, effort, patience)
        return self.solver.oriented(fit)

    @_regular()
    def before(self, later: Fit, cloud: Cloud, ahead: Cloud, known: Array, effort: Effort) -> Fit:
        """The fit for a period whose successor has the fit `later`, and the shocks `known` too."""
        points, mass = cloud.points(effort, self.random)
        fine = self._successors(points, ahead, effort, known=known)
        regression = Regression.of(
            cloud, fine, mass, later, effort, self.spread(effort.work(_TUNING))
        )
        return regression.fit(regression.project(regression.first)[0])

    def checked(
        self, fit: Fit, later: Fit, cloud: Cloud, ahead: Cloud, known: Array, effort: Effort
    ) -> tuple[CheckedFit, Array]:
        """With its region; and each unknown's mean error from what it misses of its own terms."""
        solver, count = self.solver, min(_CHECKED_POINTS, len(cloud.values) // 4)
        shocks, weights = nodes.rules(self.model, ahead.across, effort.nodes, 4.6, self.random)
        shocks, weights = shocks[0] + known, weights[0]
        rows = self.random.choice(len(cloud.values), count, replace=False)
        errors = np.nan_to_num(solver.misfit(fit, later, cloud.values[rows], shocks, weights))
        least = 1e-7 * np.where(fit.signs, 1, 1 + np.abs(fit.indices(cloud.inputs[:1])[0]))
        least += NEGLIGIBLE * fit.indices(cloud.inputs[rows]).std(axis=0)
        tolerance = np.maximum(TOLERATED * np.quantile(np.abs(errors), 0.99, axis=0), least)
        radius = float(np.quantile(radii(fit, cloud.inputs), TRUSTED))
        slopes = solver.solve(fit, cloud.lags[rows], cloud.shocks[rows, None], slopes=len(least))
        if fit is later:  # an error of one sign comes back in every later period
            some = self._successors(cloud.values[rows], cloud, effort.coarse())
            carried = some.response(fit)[0][0].mean(axis=0)
            bias = carried @ errors.mean(axis=0)
            errors = errors + np.linalg.lstsq(np.eye(len(bias)) - carried, bias, rcond=1e-6)[0]
        moves = np.nanmean(np.abs(slopes.slopes[:, 0] @ errors[..., None]), axis=0)[:, 0]
        return CheckedFit(fit, radius, tolerance, shocks, weights), moves

    def _successors(
        self, points: Array, cloud: Cloud, effort: Effort, risk: float = 1.0, known: Any = 0.0
    ) -> Successors:
        shocks, weights = nodes.rules(
            self.model, cloud.across, effort.nodes, effort.reach, self.random
        )
        rules = known + risk * shocks, weights
        return Successors(self.solver, points, rules, self.spread(effort.work(1)))

    def _advance(self, work: float) -> None:
        self._done, self._left = self._done + work, max(self._left - work, 0.9 * self._left)
        now = time.monotonic()
        if now - self._told > max(_SECONDS_A_LINE, (now - self._began) / 8):
            left = (now - self._began) * self._left / self._done
            log.info(
                "fitting %s: %s, about %.0f s left", self.model.name, self._doing, max(left, 1)
            )
            self._told = now
