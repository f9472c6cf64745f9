"""How a tail ends: on the first-order rule, which stands for an infinite horizon, or at rest.

The second is y[H + 1] = y* in algorithms 1 and 2 of Adjemian and Juillard (2014).
"""

import numpy as np

from sep.kernel.system import System
from sep.model.model import Array
from sep.solve.rules import first_order

_DOUBLINGS = 8
_SAME_ROOT = 1e-6


def terminal_rule(system: System, ending: str | None = None, *, fixed_end: bool = False) -> Array:
    """How the last period's lead moves with the states, (n, s); not at all at the steady state.

    Unless the `ending` is "rule", that is taken only where the steady state would be wrong.
    `fixed_end` keeps the terminal values whenever those determine a path at all.
    """
    if _leaves_last_period_open(system) or (
        not fixed_end
        and (ending == "rule" or _misses_an_unstable_root(system) or _level_drifts(system))
    ):
        return system.over_states(first_order(system.model).ghx)
    return np.zeros((len(system.scale), len(system.states)))


def _leaves_last_period_open(system: System) -> bool:
    """An equation with leads only, such as 1 = m(+1)*R(+1), says nothing once they are fixed."""
    present = system.steady_jacobian[1] * system.scale
    for axis in (1, 0):
        present = present / np.maximum(np.abs(present).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.linalg.matrix_rank(present) < len(present))


def _misses_an_unstable_root(system: System) -> bool:
    """Whether a state explodes however far off the fixed leads are.

    Under permanent income, or the fiscal theory of prices, only the solvency of debt pins down
    what looks ahead. Cyclic reduction gives the linear rule for horizons of 2, 4, 8 and so on.
    """
    model = system.model
    roots = np.abs(first_order(model).eigenvalues)
    unstable = roots[np.isfinite(roots) & (roots > 1 + _SAME_ROOT)]
    if not (len(unstable) and len(model.states)):
        return False
    lag, present, lead = system.steady_jacobian * system.scale / system.equation_scale[:, None]
    first_lag, first = lag[:, model.states], present
    with np.errstate(all="ignore"):
        try:
            for doubling in range(1, _DOUBLINGS + 1):
                back, ahead = np.hsplit(np.linalg.solve(present, np.hstack([lag, lead])), 2)
                first, present = first - lead @ back, present - lead @ back - lag @ ahead
                lag, lead = -lag @ back, -lead @ ahead
                if doubling % 4 == 0:
                    transition = np.linalg.solve(first, first_lag)[model.states]
                    largest = np.abs(np.linalg.eigvals(transition)).max()
                    if np.abs(largest / unstable - 1).min() < _SAME_ROOT:
                        return True
        except np.linalg.LinAlgError:  # singular at some horizon, or overflowing
            pass
    return False


def _level_drifts(system: System) -> bool:
    """Whether a unit root, such as a price level's, moves the leads along a line of steady states.

    Along a curve of them the first-order rule would soon be further off than the steady state is.
    """
    model = system.model
    rule = first_order(model)
    if not (np.abs(np.abs(rule.eigenvalues) - 1) < _SAME_ROOT).any() or not len(model.states):
        return False
    mix = system.scale[model.states] / np.sqrt(2 + np.arange(len(model.states)))
    lasting = rule.ghx @ np.linalg.matrix_power(rule.ghx[model.states], 2**20) @ mix
    shares = np.abs(lasting) / system.scale
    if not shares[model.forward].max(initial=0.0) > 1e-8:
        return False
    moved = model.steady_state + 0.1 * lasting / shares.max()
    residuals = model.evaluate(model.residuals, moved, moved, moved)
    return bool(np.abs(residuals / system.equation_scale).max() < 1e-8)
