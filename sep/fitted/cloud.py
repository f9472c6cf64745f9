"""The states on which a fit is made, and the atoms that suit them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sep.algebra.basis import BENT, HINGE, HINGE_SPREAD, LINE, Atoms, logged
from sep.fitted.effort import Effort
from sep.fitted.measure import COARSE_STEP, Spread, tasks
from sep.kernel.fitted import Fit
from sep.model.distributions import innovations, loadings
from sep.model.model import Array, Model
from sep.solve.fitted import FittedSolver

STRAYS = 0.3
"""This share of the points is jittered by more. With little weight, they keep the fit sane where
Newton's steps and the largest shocks lead."""
STILL = 1e-6
"""The jitter of a state that nothing moves, as a share of its scale. It gets a slope alone."""
BEND = 6.0
"""In standard deviations: polynomials level off beyond this."""
HORIZONS = (1, 2, 3, 5, 8)
KNOTS = np.arange(-2.0, 4.0)
"""In standard deviations of a gap's forecast, away from the kink's rarer side."""
MOST_UNSOLVED = 0.03
_WIDER, _THINNEST = 1.4, 0.1
"""A cloud has moved if it is so much wider in some direction, thin ones counting as this wide."""
_FOR_BENDS = 1.5
_MOST_KINKS = 6
_FEWEST_CROSSINGS = 30
_MOST_FOR_A_BOUNDARY = 60_000


class NoFit(Exception):
    """Why a stage has failed."""


class Unsettled(NoFit):
    def __init__(self, nearest: Fit) -> None:
        super().__init__("the expectations do not settle")
        self.nearest = nearest


class Moved(NoFit):
    """Risk has carried some states far off the cloud, as it does to the level of welfare."""

    def __init__(self, shift: Array) -> None:
        super().__init__("risk moves the states too far")
        self.shift = shift


def draws(
    model: Model, shape: tuple[int, int], random: np.random.Generator, rarest: float = 0.0
) -> Array:
    """Shocks from the model's own distributions, no part of which is rarer than `rarest`."""
    columns = []
    for each in innovations(model):
        law = each.distribution
        chances = np.where(law.probabilities, np.maximum(law.probabilities, rarest), 0)
        part = random.choice(len(chances), shape, p=chances / chances.sum())
        spread = np.take(law.stderrs, part) * random.standard_normal(shape)
        columns.append(np.take(law.means, part) + spread)
    return np.stack(columns, axis=-1) @ loadings(model).T


@dataclass(frozen=True, eq=False)
class Cloud:
    """Solved periods, a row each."""

    solver: FittedSolver
    lags: Array
    shocks: Array
    values: Array
    gaps: Array
    """(rows, 1 + horizons, kinks): in the period itself, and so many later. NaN if not known."""
    margin: Array | float = 0.0
    """For each input, how far to either side the points are scattered besides."""

    @classmethod
    def of(
        cls, solver: FittedSolver, path: Array, shocks: Array, gaps: Array, stride: int = 1
    ) -> "Cloud":
        """`path` (paths, 1 + periods, unknowns) starts with the state, and is NaN where lost.

        The `gaps` may go on for longer.
        """
        periods, kept = shocks.shape[1], np.isfinite(path[:, 1:, 0] + path[:, :-1, 0])
        kept &= np.add.outer(range(len(kept)), range(periods)) % stride == 0
        gaps = np.pad(gaps, [(0, 0), (0, max(HORIZONS)), (0, 0)], constant_values=np.nan)
        later = np.stack([gaps[:, h : h + periods][kept] for h in (0, *HORIZONS)], axis=1)
        return cls(solver, path[:, :-1][kept], shocks[kept], path[:, 1:][kept], later)

    @classmethod
    def simulated(
        cls, solver: FittedSolver, fit: Fit, states: Array, shocks: Array, most: int, spread: Spread
    ) -> "Cloud":
        """About so many periods, evenly spaced, of the paths from those states."""

        def simulate(some: slice) -> tuple[Array, Array, np.ndarray]:
            found = solver.solve(fit, states[some], shocks[some], chained=True, step=COARSE_STEP)
            return found.values, found.gaps, found.solved

        parts = spread(simulate, tasks(*shocks.shape[:2]))
        values, gaps, solved = map(np.concatenate, zip(*parts, strict=True))
        if solved.mean() < 1 - MOST_UNSOLVED:
            raise NoFit("many simulated periods have no solution")
        path = np.concatenate([states[:, None], values], axis=1)
        gaps = np.where(solved[..., None], gaps, np.nan)
        return cls.of(solver, path, shocks, gaps, max(solved.size // most, 1))

    def resembles(self, earlier: "Cloud") -> bool:
        """Whether a fit on the earlier cloud covers this one."""
        before, now = (cloud.inputs[:, self.moving] for cloud in (earlier, self))
        spread = now.std(axis=0)
        before, now = ((inputs - before.mean(axis=0)) / spread for inputs in (before, now))
        covered = before.T @ before / len(before) + _THINNEST**2 * np.eye(len(spread))
        ratios = np.linalg.eigvals(np.linalg.solve(covered, now.T @ now / len(now)))
        return bool(np.abs(ratios).max(initial=0) < _WIDER**2)

    def __add__(self, other: "Cloud") -> "Cloud":
        parts = ("lags", "shocks", "values", "gaps")
        return Cloud(self.solver, *(np.r_[getattr(self, x), getattr(other, x)] for x in parts))

    @cached_property
    def inputs(self) -> Array:
        return self.values[:, self.solver.split.inputs]

    @cached_property
    def moving(self) -> np.ndarray:
        return self.inputs.std(axis=0) > self._least_jitter / 10

    @cached_property
    def centre(self) -> Array:
        return np.median(self.values, axis=0)

    @cached_property
    def guess(self) -> Array:
        """The linear rule that is nearest to these periods."""
        states = self.solver.model.states
        return linear_fit(np.c_[self.lags[:, states], self.shocks], self.values, 1e-3).T

    @cached_property
    def kinks(self) -> list[int]:
        """Those within reach, the most often crossed first."""
        gaps = np.ma.masked_invalid(self.gaps)
        crossed = (
            np.minimum((gaps >= 0).mean(axis=0), (gaps < 0).mean(axis=0)).max(axis=0).filled(0)
        )
        distance = (abs(gaps.mean(axis=0)) / gaps.std(axis=0)).min(axis=0).filled(np.inf)
        order = np.lexsort([distance, -crossed])
        return [int(k) for k in order if crossed[k] or distance[k] < 6][:_MOST_KINKS]

    @cached_property
    def across(self) -> Array:
        """For each of `kinks`, how the innovations move its gap."""
        model, rows = self.solver.model, []
        news = self.shocks @ np.linalg.pinv(loadings(model)).T
        for k in self.kinks:
            regressors = np.c_[news, self.lags[:, model.states]]
            rows.append(
                _boundary(regressors, np.nan_to_num(self.gaps[:, 0, k]))[1 : 1 + news.shape[1]]
            )
        return np.reshape(rows, (len(rows), news.shape[1]))

    def points(self, effort: Effort, random: np.random.Generator) -> tuple[Array, Array]:
        """Jittered periods, more often far out and near a kink; and the real weight of each.

        With fewer shocks than states the cloud is flat, and a fit on it alone is wild just off it.
        """
        split, spread, share = self.solver.split, self.inputs.std(axis=0), effort.jitter
        jitter = np.where(self.moving, share * spread, self._least_jitter)
        noise = jitter * random.standard_normal(self.inputs.shape)
        lines = whitening(self.inputs + noise)
        radius = 1e-9 + (((self.inputs + noise) @ lines[:, :-1].T + lines[:, -1]) ** 2).sum(axis=1)
        chances = 1 + radius**2 / np.mean(radius**2)
        for side in (self.gaps[:, 0, self.kinks] >= 0).T:
            chances += 0.3 * (side - side.mean()) ** 2 / max(side.var(), 1e-3) / len(self.kinks)
        if effort.descents:  # the errors that stay are those of long spells, from before they begin
            chances += _FOR_BENDS * self._bends / (self._bends.mean() + 1e-300)
        rows = np.argsort(random.exponential(size=len(chances)) / chances)[: effort.points]
        further = (effort.stray / share) ** (
            random.random(len(rows)) * (random.random(len(rows)) < STRAYS)
        )
        points = self.values[rows]
        scatter = self.margin * random.uniform(-1, 1, (len(rows), len(spread)))
        points[:, split.inputs] += further[:, None] * noise[rows] + scatter
        chances = np.minimum(chances[rows] / chances.sum() * len(rows), 1)
        return points, chances.mean() / chances / further**4

    def atoms(self, inputs: Array, logs: np.ndarray, misfit: Array) -> Atoms:
        """For these jittered inputs. `misfit` is what a linear fit leaves of each term."""
        given, moving = logged(inputs, logs), np.append(self.moving, True)
        bent = np.zeros((self.moving.sum(), len(moving)))
        bent[:, moving] = whitening(given[:, self.moving])
        whitened = given @ bent[:, :-1].T + bent[:, -1]
        # Turned so that the first coordinates hold most of the curvature.
        bends = [whitened.T * (each / (each.std() or 1)) @ whitened for each in misfit.T]
        bent = np.linalg.eigh(sum(bend @ bend for bend in bends))[1].T[::-1] @ bent / BEND
        groups = {LINE: whitening(given), BENT: bent, HINGE: self._hinges(logs)}
        kinds = np.repeat(list(groups), [len(maps) for maps in groups.values()])
        return Atoms(logs, kinds, np.concatenate(list(groups.values())))

    @cached_property
    def _bends(self) -> Array:
        """How far each period's forward variables are from the linear rule, in usual distances."""
        model = self.solver.model
        given = np.c_[np.ones(len(self.lags)), self.lags[:, model.states], self.shocks]
        left = self.values[:, model.forward] - given @ self.guess[model.forward].T
        left -= np.median(left, axis=0)
        return np.asarray(np.linalg.norm(left / (left.std(axis=0) + 1e-300), axis=1))

    @property
    def _least_jitter(self) -> Array:
        return STILL * self.solver.kernel.scale[self.solver.split.inputs]

    def _hinges(self, logs: np.ndarray) -> Array:
        """In each gap as it is forecast, and as wide as that forecast's error."""
        rows, given = [], logged(self.inputs, logs)[:, self.moving]
        for k in self.kinks:
            for later in self.gaps[:, 1:, k].T:
                known = np.isfinite(later)
                if known.sum() < 10 * (1 + given.shape[1]) or np.ptp(later[known]) == 0:
                    continue
                index = _boundary(given[known], later[known])
                if np.std(given @ index[1:]) > 1e-3:
                    row = np.zeros(len(logs) + 1)
                    row[np.append(self.moving, True)] = np.roll(index, -1)
                    rows += [row + np.eye(len(row))[-1] * knot for knot in KNOTS]
        return HINGE_SPREAD * np.reshape(rows, (len(rows), len(logs) + 1))


def linear_fit(regressors: Array, targets: Array, ridge: float = 1e-7) -> Array:
    """The intercept and then the slopes. Directions thinner than `ridge` get none."""
    mean, spread = regressors.mean(axis=0), regressors.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    scaled = (regressors - mean) / spread
    inverse = np.linalg.pinv(scaled.T @ scaled, rcond=ridge**2, hermitian=True)
    slopes = (inverse @ (scaled.T @ (targets - targets.mean(axis=0)))).T / spread
    return np.concatenate([[targets.mean(axis=0) - slopes @ mean], slopes.T])


def whitening(given: Array) -> Array:
    """Affine maps, a row each, to coordinates without correlation and with variance 1."""
    mean, spread = given.mean(axis=0), given.std(axis=0)
    scaled = (given - mean) / spread
    values, vectors = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    slopes = (vectors / np.sqrt(values)).T / spread
    return np.c_[slopes, -slopes @ mean]


def _boundary(regressors: Array, gap: Array) -> Array:
    """An index, intercept first, whose normal distribution function is the rarer side's chance.

    A gap has other slopes on each side, so a linear regression only starts a logit.
    """
    some = slice(None, None, 1 + len(gap) // _MOST_FOR_A_BOUNDARY)
    regressors, gap = regressors[some], gap[some]
    gap = gap if np.mean(gap >= 0) < 0.5 else -gap
    index = linear_fit(regressors, gap, 1e-3)
    design = np.c_[np.ones(len(gap)), regressors]
    index /= max(np.std(gap - design @ index), 0.1 * gap.std(), 1e-300)
    if (gap > 0).sum() < _FEWEST_CROSSINGS + 2 * design.shape[1]:
        return index
    lines = linear_fit(regressors, regressors, 1e-3)  # projects off the thin directions
    mean, spread = regressors.mean(axis=0), regressors.std(axis=0)
    spread = np.where(np.diag(lines[1:]) > 0, spread, np.inf)
    scaled = np.c_[np.ones(len(gap)), (regressors - mean) / spread]
    start, change = 1.7 * design @ index, np.zeros(len(index))
    for _ in range(6):
        chance = 0.5 + 0.5 * np.tanh((start + scaled @ change) / 2)
        prior = np.eye(len(index)) * 0.3
        curvature = scaled.T * (chance * (1 - chance)) @ scaled + prior
        step = np.linalg.solve(curvature, scaled.T @ ((gap > 0) - chance) - prior @ change)
        change += step / max(1, np.std(scaled @ step), abs(step[0]) / 2)
    slopes = change[1:] / spread
    return index + np.append(change[0] - slopes @ mean, slopes) / 1.7
