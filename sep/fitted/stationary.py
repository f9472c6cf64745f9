"""A model's own fit: raise the risk from zero with a small basis, and then refine."""

import contextlib
import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from sep.algebra.basis import LINE, Atoms, Basis
from sep.algebra.continuation import raise_share
from sep.engine.fit_record import CheckedFit
from sep.fitted.cloud import Cloud, Moved, NoFit, Unsettled, draws
from sep.fitted.effort import ANCHORED, FEW_STATES, Effort, efforts
from sep.fitted.stage import Stages
from sep.kernel.fitted import Fit
from sep.model.distributions import innovations
from sep.model.model import Array
from sep.solve.rules import UnstableWithBound, first_order

IMPATIENT = 0.8
"""The foresight of the first stage, where it starts from constant expectations."""
_MOST_ROUNDS = 12
_PASSES, _A_CLOUD = 7, 0.5
"""What a stage costs as a rule, and what its cloud does, in passes over its nodes."""
_CHEAP, _PRECISE = (2, 3), {3: 2e-4, 4: 6e-4}
"""With so many states, another fit follows the third or fourth if that moved by more standard
deviations. A fit whose predecessor was wild at the rim is poorer than its size allows."""
_RAREST = 0.004
"""A rarer disaster is drawn this often, so that the cloud holds what follows it."""
_VAGUE = 0.1
"""An error above so many standard deviations is worth a warning."""
_AFTER_A_VISIT = 40
log = logging.getLogger("sep.fit")


@dataclass(frozen=True)
class Visits:
    """Stretches of a user's own path, which the model's shocks alone would not reach."""

    states: Array
    shocks: Array
    """(stretches, periods, shocks)"""


@dataclass(frozen=True)
class Found:
    checked: CheckedFit
    errors: Array
    """An estimate of each unknown's mean absolute error."""
    shortfall: str = ""
    """What the user should know of its quality."""


class Stationary:
    def __init__(self, stages: Stages, visits: Visits | None = None) -> None:
        self._stages, self._solver, self._model = stages, stages.solver, stages.model
        self._visits, self._reach, self._moving = visits, 1.0, 0
        self._anchored = 0.0
        self._margin = np.zeros(len(self._solver.split.inputs))
        self._efforts = efforts(len(self._solver.split.inputs), len(innovations(self._model)))

    def from_nothing(self) -> Found:
        start, patience = self._without_risk()
        why = ""

        def attempt(risk: float, last: Fit) -> Fit | None:
            nonlocal why
            self._announce(f"at {risk:.0%} of the risk", self._efforts)
            try:
                return self._held(last, risk, patience if last is start else 1.0)
            except NoFit as error:
                why = f"at {risk:.0%}, {error}"
                log.debug("%s", why)
                return None

        risk, fit = raise_share(attempt, start, stride=0.5 * patience**4, shortest=0.03)
        if 0 < risk < 1:  # the fault may be the small basis's, and not the model's
            self._efforts[0] = self._efforts[0].richer()
            risk, fit = raise_share(attempt, fit, share=risk, stride=0.08, shortest=0.03)
        try:
            if risk == 1:
                return self._refined(fit)
        except NoFit as error:
            risk, why = 0.99, f"at 100%, {error}"
        if risk == 0 and patience < 1:
            first_order(self._model)  # its refusal says more
        raise NoFit(
            f"Followed from the model without risk, the solution ends at {math.floor(100 * risk)}% "
            f"of the shocks' size: {why}. Try --scale-shocks "
            f"{max(math.floor(90 * risk), 1) / 100:g}, or the published method, which leaves out "
            "most of the risk."
        )

    def widened(self, fit: Fit) -> Found | None:
        """Over the visits too, or as far towards them as there is a solution."""

        def attempt(reach: float, last: Fit) -> Fit | None:
            self._reach = reach
            self._announce("widening it to the states of this run", self._efforts)
            try:
                return self._held(last, 1.0, 1.0)
            except NoFit:
                return None

        self._moving = len(self._margin)
        self._reach, fit = raise_share(attempt, fit, stride=1.0, shortest=0.2, most=8)
        with contextlib.suppress(NoFit):
            return self._refined(fit) if self._reach else None
        return None

    def _held(self, fit: Fit, risk: float, patience: float) -> Fit:
        """A rough fit; anchored from now on if it runs away and has many states."""
        try:
            return self._rough(fit, risk, patience)
        except NoFit:
            if self._anchored or self._moving <= FEW_STATES:
                raise
        self._anchored = ANCHORED  # the rim of the cloud is too thin to hold the solution there
        return self._rough(fit, risk, patience)

    def _rough(self, fit: Fit, risk: float, patience: float) -> Fit:
        """Until the cloud on which it was made is the one that it makes."""
        effort = replace(self._efforts[0], anchored=self._anchored)
        cloud, margin = self._cloud(fit, effort, risk), self._margin
        for _ in range(_MOST_ROUNDS):
            failure = None
            try:
                fit = self._stages.settled(
                    fit, replace(cloud, margin=margin), effort, risk, patience
                )
            except Moved as moved:
                margin = np.maximum(margin, 2 * np.abs(moved.shift))
                continue
            except Unsettled as error:  # perhaps the solution is leaving its cloud behind
                fit, failure = error.nearest, error
            earlier, cloud = cloud, self._cloud(fit, effort, risk)
            if patience == 1 and cloud.resembles(earlier):
                if failure:
                    raise failure
                self._moving, self._margin = int(cloud.moving.sum()), margin
                return fit
            patience = 1.0
        raise NoFit("the states keep drifting")

    def _refined(self, rough: Fit) -> Found:
        """The last two fits share no draw, so their difference is about the earlier one's error."""
        shocks, fits, shortfall = len(innovations(self._model)), [rough], ""
        coarsest, *finer = efforts(self._moving, shocks)
        finer = finer[-1].approach() if self._anchored else finer
        planned = 1 + len(finer)
        while finer:
            self._announce(f"refinement {len(fits)}", finer)
            effort = replace(finer.pop(0), anchored=self._anchored)
            if (fit := self._refinement(fits[-1], effort, coarsest)) is None:
                shortfall = "could not be refined, as the solution runs away in rare states"
                break
            fits.append(fit)
            has_use_for_more = effort.descents or len(fit.coefficients) >= effort.products
            if finer and not has_use_for_more:
                useful = min(max(5 * len(fit.coefficients) // 2, 60), finer[0].products)
                finer = efforts(self._moving, shocks, useful)[-1:]
            limit = _PRECISE.get(len(fits)) if self._moving in _CHEAP else None
            if limit and self._errors(fits)[1] > limit:
                finer = [effort.finest() if len(fits) == 3 else effort]
        if len(fits) == 1:
            fits.insert(0, self._rough(rough, 1.0, 1.0))
        cloud, calm = self._cloud(fits[-1], coarsest), np.zeros(len(self._model.shocks))
        checked, errors = self._stages.checked(fits[-1], fits[-1], cloud, cloud, calm, effort)
        apart, in_sizes = self._errors(fits)
        shortfall *= len(fits) < planned
        if self._anchored and not shortfall:
            shortfall = (
                "holds back its deepest states, where the solution runs away, so it understates "
                "the risk of the worst spells"
            )
        if in_sizes > _VAGUE:
            shortfall = (
                f"is vague: its last two refinements are {in_sizes:.1g} standard deviations apart"
            )
        return Found(checked, errors + apart, shortfall)

    def _refinement(self, fit: Fit, effort: Effort, coarsest: Effort) -> Fit | None:
        for each in effort.tries():
            try:
                # Deep spells are few, so twice the periods are drawn if their errors are to count.
                drawn = replace(each, points=2 * each.points) if each.descents else each
                cloud = self._cloud(fit, drawn)
                margin = np.minimum(self._margin, 2 * cloud.inputs.std(axis=0))
                finer = self._stages.settled(fit, replace(cloud, margin=margin), each)
                self._cloud(finer, coarsest)
                return finer
            except NoFit as error:
                log.debug("%s", error)
        return None

    def _errors(self, fits: list[Fit]) -> tuple[Array, float]:
        """The mean distance between the last two fits' paths: by unknown, and in usual sizes."""
        found, forward = [], self._model.forward
        for paths in self._paths(fits[-1], replace(self._efforts[0], points=1500, widest=1.0), 1.0):
            one, other = (self._solver.solve(x, *paths, chained=True).values for x in fits[-2:])
            found.append(np.nanmean(np.abs(one - other), axis=(0, 1)))
        errors, sizes = np.max(found, axis=0), np.nanstd(other, axis=(0, 1)) + 1e-9
        return errors, float((errors / sizes)[forward].max())

    def _announce(self, doing: str, left: list[Effort]) -> None:
        self._stages.announce(doing, sum(effort.work(_PASSES) for effort in left))

    def _cloud(self, fit: Fit, effort: Effort, risk: float = 1.0) -> Cloud:
        spread = self._stages.spread(effort.work(_A_CLOUD))
        first, *others = (
            Cloud.simulated(self._solver, fit, *x, 8 * effort.points, spread)
            for x in self._paths(fit, effort, risk)
        )
        return sum(others, first)

    def _paths(self, fit: Fit, effort: Effort, risk: float) -> list[tuple[Array, Array]]:
        """States and shocks: from the steady state, some with larger shocks; and for the visits."""
        model, random, rest = self._model, self._stages.random, self._solver.kernel.rest
        transition = fit.guess[model.states, 1 : 1 + len(model.states)]
        root = np.abs(np.linalg.eigvals(transition)).max(initial=0)
        periods = int(np.clip(6 / max(abs(1 - root), 1e-3), 60, 600))
        paths = 4 * max(math.ceil(2 * effort.points / periods), 8) * _thinning(periods, len(rest))
        sizes = risk * np.linspace(min(0.9, 2 - effort.widest), effort.widest, paths)
        sizes = sizes if effort.widest > 1 else np.full(paths, risk)
        own = (
            np.tile(rest, (paths, 1)),
            sizes[:, None, None]
            * draws(model, (paths, periods), random, _RAREST * (effort.widest > 1)),
        )
        if self._visits is None:
            return [own]
        given = np.pad(self._visits.shocks, [(0, 0), (0, _AFTER_A_VISIT), (0, 0)])
        count = max(paths * periods // given.shape[1], 32)
        which, sizes = np.arange(count) % len(given), self._reach * random.uniform(0.6, 1.1, count)
        shocks = sizes[:, None, None] * given[which]
        shocks += random.uniform(0.2, 1, (count, 1, 1)) * draws(model, shocks.shape[:2], random)
        states = fit.centre + sizes[:, None] * (self._visits.states[which] - fit.centre)
        return [own, (states, shocks)]

    def _without_risk(self) -> tuple[Fit, float]:
        """The first-order rule; or constant expectations, where a bound holds off an explosion."""
        solver, model = self._solver, self._model
        rest, inputs, states = solver.kernel.rest, solver.split.inputs, model.states
        rule, patience = np.zeros((len(rest), len(states) + len(model.shocks))), 1.0
        try:
            first = first_order(model)
            rule[: len(model.unknowns)] = np.c_[first.ghx, first.ghu]
        except UnstableWithBound:
            patience = IMPATIENT
        moves = np.eye(len(rest))[inputs] * 1e-7 * solver.kernel.scale
        ahead, calm = (
            rest + moves[:, states] @ rule[:, : len(states)].T,
            np.zeros(len(model.shocks)),
        )
        terms = solver.kernel.evaluate(solver.split.terms, rest + moves, ahead, calm, calm)
        level, scale = solver.kernel.at_rest(solver.split.terms), solver.kernel.scale[inputs]
        maps = np.c_[np.diag(1 / scale), -rest[inputs] / scale]
        atoms = Atoms(np.zeros(len(inputs), bool), np.full(len(inputs), LINE), maps)
        basis = Basis(atoms, [(), *((k,) for k in range(len(inputs)))])
        guess = np.c_[rest - rule[:, : len(states)] @ rest[states], rule]
        fit = Fit(basis, np.vstack([level, (terms - level) / 1e-7]), 0 * level, guess, rest)
        return solver.oriented(fit), patience


def _thinning(periods: int, unknowns: int) -> int:
    """Slow states need more paths to show their range, as far as a small model can afford them."""
    return max(min(periods // 60, 60 // unknowns), 1)
