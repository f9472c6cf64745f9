"""What cutting the horizon does to the kept period, to first order.

The path is forced to its steady state at depth H + 1, where it would still be ghx T^(H-1) x away.
That slip reaches the root through F^H, with F = -(B + C ghx)^-1 C. So a slow root of T matters
only as far as the roots of F let agents look.
"""

import numpy as np

from sep.kernel.system import System
from sep.model.model import Array, Model
from sep.solve.ending import terminal_rule
from sep.solve.rules import first_order


class Truncation:
    def __init__(self, model: Model, periods: int) -> None:
        """For a path that has had so many `periods` of shocks, which matters with a unit root."""
        rule = first_order(model)
        self._model, self._ghx, self._transition = model, rule.ghx, rule.ghx[model.states]
        values, vectors = np.linalg.eigh(model.covariance)
        impact = rule.ghu @ (vectors * np.sqrt(np.maximum(values, 0)))
        self._spread = _spread(self._transition, impact[model.states], periods)
        self.deviations: Array = np.linalg.norm(
            np.hstack([rule.ghx @ self._spread, impact]), axis=1
        )
        """Each unknown's standard deviation."""

    def errors(self, horizons: list[int]) -> Array:
        """The standard deviation of each unknown's error: (horizons, unknowns)."""
        model, power = self._model, np.linalg.matrix_power
        system = System(model, None)
        if terminal_rule(system).any():  # the tree ends on the first-order rule itself
            return np.zeros((len(horizons), len(model.unknowns)))
        present, lead = (
            system.steady_jacobian[1].copy(),
            system.steady_jacobian[2][:, model.forward],
        )
        present[:, model.states] += lead @ self._ghx[model.forward]
        back = -np.linalg.solve(present, lead)
        slips = [
            back
            @ power(back[model.forward], horizon - 1)
            @ self._ghx[model.forward]
            @ power(self._transition, horizon - 1)
            @ self._spread
            for horizon in horizons
        ]
        return np.linalg.norm(slips, axis=2)


def _spread(transition: Array, impact: Array, periods: int) -> Array:
    """A square root of the states' covariance after at least so many periods, by doubling."""
    for _ in range((periods - 1).bit_length() if impact.size else 0):
        impact = np.linalg.qr(np.hstack([impact, transition @ impact]).T).R.T
        transition = transition @ transition
    return impact
