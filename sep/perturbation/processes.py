"""A model's exogenous processes: the variables that follow backward laws of their own."""

import numpy as np

from sep.algebra.expression import ZERO, Evaluator, Expr, symbol, symbols
from sep.algebra.gradient import gradients
from sep.errors import SolveError
from sep.model.model import Array, Equation, Model

_MOST_STEPS = 50


class Processes:
    def __init__(self, model: Model) -> None:
        laws = _laws(model)
        self._model, self._equations = model, list(laws.values())
        self.rows = np.array([model.unknowns.index(name) for name in laws], np.int64)
        """Their positions in `model.unknowns`. Each law needs only today's values before it."""
        residuals = [equation.residual for equation in self._equations]
        self._steps = [
            Evaluator([residual, gradients([residual], {x})[0].get(x, ZERO)])
            for x, residual in zip(map(symbol, laws), residuals, strict=True)
        ]
        self._names = list(laws)

    def path(self, shocks: Array, first_period: int) -> Array:
        """(periods, processes), in levels and exact, from the steady state."""
        model = self._model
        levels = np.empty((len(shocks), len(self.rows)))
        today = dict(zip(self._names, model.steady_state[self.rows], strict=True))
        for period, row in enumerate(shocks):
            known = {-1: today, 0: today | dict(zip(model.shocks, row, strict=True))}
            for k, name in enumerate(self._names):
                if not self._solve(self._steps[k], name, known):
                    raise SolveError(
                        f"period {first_period + period}: {self._equations[k]} has no solution "
                        f"for {name}; a variance may have turned negative. Try smaller shocks."
                    )
            today = {name: known[0][name] for name in self._names}
            levels[period] = list(today.values())
        return levels

    @staticmethod
    def _solve(step: Evaluator, name: str, known: dict[int, dict[str, float]]) -> bool:
        """Newton's method on one law, in place; a step out of its domain is halved."""
        change = np.nan
        for _ in range(_MOST_STEPS):
            residual, slope = step(lambda node: known[node.shift][node.name])
            if np.isfinite(residual) and np.isfinite(slope) and slope:
                change = -residual / slope
                known[0][name] += change
                if abs(change) <= 1e-12 * (1 + abs(known[0][name])):
                    return True
            else:
                change /= 2
                known[0][name] -= change
        return False


def _laws(model: Model) -> dict[str, Equation]:
    """Each process with its equation, which holds no lead and no other kind of variable."""
    held = {eq: symbols([eq.residual]) for eq in model.equations}
    backward = {eq: nodes for eq, nodes in held.items() if all(x.shift <= 0 for x in nodes)}

    def others(nodes: list[Expr]) -> set[str]:
        return {x.name for x in nodes} - laws.keys() - set(model.shocks)

    laws: dict[str, Equation] = {}
    while solvable := {
        new.pop(): eq
        for eq, nodes in backward.items()
        if len(new := others([x for x in nodes if not x.shift])) == 1
    }:
        laws |= solvable
    while tainted := [name for name, eq in laws.items() if others(backward[eq])]:
        laws = {name: eq for name, eq in laws.items() if name not in tainted}
    return laws
