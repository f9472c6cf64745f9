"""Fits for the periods in which agents know of later shocks or holds, by backward induction.

After the last announced period the model's own fit holds. Each period before it gets a fit of its
own, on the states that the economy may then be in, so risk is seen along the announced path too.
"""

import math
from dataclasses import replace

import numpy as np

from sep.algebra.continuation import raise_share
from sep.engine.fit_record import CheckedFit
from sep.errors import SolveError
from sep.fitted.cloud import HORIZONS, MOST_UNSOLVED, Cloud, NoFit, draws
from sep.fitted.effort import Effort, efforts
from sep.fitted.stage import Stages
from sep.kernel.fitted import Fit
from sep.model.distributions import innovations
from sep.model.model import Array

_MOST_ROUNDS = 6
_LEAD_IN = 12
"""Periods of draws that spread the first state."""
_FULL_EFFORT_PERIODS = 24


class Induction:
    def __init__(
        self, stages: Stages, last: Fit, state: Array, surprises: Array, announced: Array
    ) -> None:
        """`announced` starts in the period after `state`, and its last row is not zero."""
        self._stages, self._solver, self._last, self._state = stages, stages.solver, last, state
        self._count = len(announced) - 1
        periods = len(announced) + max(HORIZONS)
        self._surprises, self._announced = (
            np.pad(table, [(0, periods), (0, 0)])[:periods] for table in (surprises, announced)
        )
        inputs, shocks = len(stages.solver.split.inputs), len(innovations(stages.model))
        rough, middle, _ = efforts(inputs, shocks)
        share = math.sqrt(min(1, _FULL_EFFORT_PERIODS / self._count))
        products = max(int(share * min(middle.products, 120)), rough.products)
        nodes = max(int(share * min(middle.nodes, 61)), rough.nodes)
        self._rough = replace(rough, points=8 * rough.products + 200, trimmed=0.0)
        self._fine = replace(
            middle,
            thrift=0.0,
            robust=False,
            trimmed=0.0,
            products=products,
            points=8 * products + 400,
            nodes=nodes,
        )

    def solve(self) -> tuple[list[CheckedFit], Array]:
        """A fit for each announced period but the last, and each unknown's mean error in them."""
        why = ""

        def attempt(share: float, fits: list[Fit]) -> list[Fit] | None:
            nonlocal why
            try:
                return self._settled(fits, share)
            except NoFit as error:
                why = str(error)
                return None

        share, rough = raise_share(attempt, [self._last] * self._count, stride=1.0, shortest=0.1)
        try:
            if share == 1:
                return self._refined(rough)
        except NoFit as error:
            why = str(error)
        raise SolveError(
            f"--hybrid fitted found no equilibrium with what is announced. The solution ends at "
            f"{math.floor(100 * share)}% of its size, where {why}. Announce less or for fewer "
            "periods, or use the published method, which leaves out most of the risk."
        )

    def _settled(self, fits: list[Fit], share: float) -> list[Fit]:
        clouds = self._clouds(fits, *self._draws(self._rough, share))
        for _ in range(_MOST_ROUNDS):
            self._announce(self._rough.work(2) + self._fine.work(2))
            fits = self._backwards(clouds, share, self._rough)
            earlier, clouds = clouds, self._clouds(fits, *self._draws(self._rough, share))
            if all(new.resembles(old) for new, old in zip(clouds, earlier, strict=True)):
                return fits
        raise NoFit("the states keep drifting")

    def _refined(self, rough: list[Fit]) -> tuple[list[CheckedFit], Array]:
        fits = [rough]
        for effort in (replace(self._fine, nodes=self._rough.nodes), self._fine):
            self._announce(self._fine.work(1))
            clouds = self._clouds(fits[-1], *self._draws(effort, 1.0))
            fits.append(self._backwards(clouds, 1.0, effort))
        drawn = self._draws(self._rough, 1.0)
        clouds, later = self._clouds(fits[-1], *drawn), [*fits[-1][1:], self._last]
        checks = [
            self._stages.checked(
                fit, later[t], clouds[t], clouds[t + 1], self._announced[t + 1], self._fine
            )
            for t, fit in enumerate(fits[-1])
        ]
        one, other = (self._forwards(each, *drawn)[0][:, 1:] for each in fits[-2:])
        errors = np.nanmean(np.abs(one - other), axis=(0, 1)) + np.mean(
            [x for _, x in checks], axis=0
        )
        return [checked for checked, _ in checks], errors

    def _announce(self, work: float) -> None:
        self._stages.announce("the announced periods", self._count * work)

    def _backwards(self, clouds: list[Cloud], share: float, effort: Effort) -> list[Fit]:
        fits = [replace(self._last, orientation=0.0)]
        for t in reversed(range(self._count)):
            known = share * self._announced[t + 1]
            later = replace(fits[0], guess=clouds[t + 1].guess)
            fits.insert(0, self._stages.before(later, clouds[t], clouds[t + 1], known, effort))
        return fits[:-1]

    def _draws(self, effort: Effort, share: float) -> tuple[Array, Array]:
        """First states around the given one, and all shocks from then on."""
        solver, random, paths = self._solver, self._stages.random, 2 * effort.points
        shocks = 1.2 * draws(solver.model, (paths, _LEAD_IN + len(self._announced)), random)
        centres = np.tile(self._last.centre, (paths, 1))
        spread = solver.solve(self._last, centres, 0.5 * shocks[:, :_LEAD_IN], chained=True)
        states = self._state + np.nan_to_num(
            spread.values[:, -1] - np.nanmean(spread.values[:, -1], axis=0)
        )
        sizes = random.uniform(0.8, 1.1, (paths, 1, 1))
        return states, shocks[:, _LEAD_IN:] + share * (self._announced + sizes * self._surprises)

    def _forwards(self, fits: list[Fit], states: Array, shocks: Array) -> tuple[Array, Array]:
        """The paths, from their states on, and their gaps."""
        path, gaps = [states[:, None]], []
        for t in range(shocks.shape[1]):
            fit = fits[t] if t < len(fits) else self._last
            solved = self._solver.solve(fit, path[-1][:, 0], shocks[:, t : t + 1], checked=False)
            path.append(solved.values)
            gaps.append(np.where(solved.solved[..., None], solved.gaps, np.nan))
        return np.concatenate(path, axis=1), np.concatenate(gaps, axis=1)

    def _clouds(self, fits: list[Fit], states: Array, shocks: Array) -> list[Cloud]:
        path, gaps = self._forwards(fits, states, shocks)
        if np.isnan(path[:, self._count + 1, 0]).mean() > 5 * MOST_UNSOLVED:
            raise NoFit("many simulated paths have no solution")
        return [
            Cloud.of(self._solver, path[:, t : t + 2], shocks[:, t : t + 1], gaps[:, t:])
            for t in range(self._count + 1)
        ]
