"""The engine for a model with holds, whose continuation starts from the path without them.

The usual one starts at the steady state. But a long peg magnifies whatever it meets, so it may
have no solution near the steady state and still have one in the slump that it is meant for.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sep.engine.block import STATUSES, Block
from sep.engine.engine import Engine
from sep.errors import Failure, listed
from sep.kernel.workspace import Outcome
from sep.model.model import Model
from sep.scenario.hold import Hold
from sep.settings import Method
from sep.solve.continuation import FOLD_STEEPNESS, Problem, Solved, Trail, attempt, follow
from sep.solve.diagnosis import diagnose


class HoldingEngine(Engine):
    def __init__(self, model: Model, method: Method, holds: Sequence[Hold], **options: Any) -> None:
        super().__init__(model, method, **options)
        self._holds = holds
        self._signals = np.array([[model.shocks.index(x.name) for x in h.signals] for h in holds])

    def _rescue(self, problem: Problem, period: int) -> Block:
        trail, newton = self._from_unheld(problem), self.solver.newton
        if trail and trail.arrived:
            marched = attempt(newton, problem)
            if marched.outcome == Outcome.CONVERGED:
                block = self._block(marched, 0, problem.state, problem.root_shock[None])
                block.status[:] = STATUSES.index("continuation")
                return block
        block = super()._rescue(problem, period)
        if block.failure and trail and not trail.arrived:
            block = replace(block, failure=self._explained(trail, period))
            self.solver.restart(newton)
        return block

    def _from_unheld(self, problem: Problem) -> Trail | None:
        """Solve without holds or risk; move the held variables into place; then raise the risk.

        None if no hold is to blame.
        """
        newton, rest = self.solver.newton, self.solver.rest
        known = self._by_depth(problem.shock[None])
        known += 0 if problem.announced is None else problem.announced
        flags, targets, _ = self._signals.T
        if not known[:, flags].any():
            return None
        riskless = Problem(problem.state, 0 * problem.shock, known, risk=0.0)
        unheld, in_place = known.copy(), known.copy()
        unheld[:, self._signals.ravel()] = 0
        trail = follow(newton, Trail(rest, replace(riskless, announced=unheld), rest))
        if not trail.arrived:
            return None
        _, a_node_a_depth = np.unique(self.solver.stack.tree.depths, return_index=True)
        moves = trail.last.tree[a_node_a_depth] - self.model.steady_state
        in_place[:, targets] = moves[
            :, [self.model.unknowns.index(h.variable) for h in self._holds]
        ]
        start = Solved(replace(riskless, announced=in_place), trail.last.tree)
        trail = follow(newton, Trail(start, riskless, start))
        if trail.arrived and self.method.order:
            trail = follow(newton, Trail(trail.last, replace(riskless, risk=1.0), trail.last))
        return trail

    def _explained(self, trail: Trail, period: int) -> Failure:
        failure, variables = diagnose(self.solver.newton, trail, period), self.model.variables
        if trail.target.risk:
            way = "of the size of future shocks, although there is a solution without risk"
            advice = "Hold for fewer periods, or try a lower --order."
        else:
            way = "of the way from the path without the hold to the held values"
            advice = "Hold for fewer periods or nearer that path, or free something else."
        if self.model.bounds and not all(hold.limits for hold in self._holds) and not failure.fold:
            advice = "A limit that moves cannot be passed: use --drop-bound, or free its equation."
        steep = dict(zip(variables, trail.steepness(), strict=False))
        running = sorted((x for x in steep if steep[x] > FOLD_STEEPNESS), key=lambda x: -steep[x])
        sentences = [
            f"period {period}: no solution with {listed(h.variable for h in self._holds)} held.",
            f"Continuation {'met a fold' if failure.fold else 'met no fold, but stalled'} at "
            f"{np.floor(1000 * trail.share) / 10:g}% {way}.",
            f"Running away there: {listed(running)}." * bool(running),
            f"The largest residual, {failure.residual:.1e}, is in '{failure.equation}'.",
            advice,
        ]
        return replace(failure, share=None, message=" ".join(filter(None, sentences)))
