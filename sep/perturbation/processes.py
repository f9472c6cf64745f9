"""A model's exogenous processes: the variables that follow backward laws of their own."""

import numpy as np

from sep.algebra.expression import ZERO, Evaluator, Expr, symbol, symbols
from sep.algebra.gradient import gradients
from sep.algebra.newton import scalar_root
from sep.errors import SolveError
from sep.model.model import Array, Equation, Model


class Processes:
    def __init__(self, model: Model) -> None:
        self._model, self._laws = model, {symbol(name): law for name, law in _laws(model).items()}
        self.rows = np.array([model.position[x.name] for x in self._laws], np.int64)
        """Their positions in `model.unknowns`. Each law needs only today's values before it."""
        self._with_slopes = {
            x: Evaluator([law.residual, gradients([law.residual], {x})[0].get(x, ZERO)])
            for x, law in self._laws.items()
        }

    def path(self, shocks: Array, first_period: int) -> Array:
        """(periods, processes), in levels and exact, from the steady state."""
        levels = np.empty((len(shocks), len(self.rows)))
        point = dict(zip(self._laws, self._model.steady_state[self.rows], strict=True))
        lags = {symbol(x.name, -1): x for x in self._laws}
        for period, row in enumerate(shocks):
            point |= {lag: point[x] for lag, x in lags.items()}
            point.update(zip(map(symbol, self._model.shocks), row, strict=True))
            for column, (x, law) in enumerate(self._laws.items()):
                root = scalar_root(self._with_slopes[x], x, point)
                if root is None:
                    raise SolveError(
                        f"period {first_period + period}: {law} has no solution for {x.name}; "
                        "a variance may have turned negative. Try smaller shocks."
                    )
                levels[period, column] = point[x] = root
        return levels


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
