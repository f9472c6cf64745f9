"""A model's whole rule, and the point at which it comes to rest."""

import numpy as np

from perturb import Rule
from perturb.pruning import PrunedSystem
from perturb.stationary import stationary_part
from perturb.unpruned import fixed_point
from sep.errors import InputError
from sep.model.model import Array, Model
from sep.settings import whole_number
from sep.solve.rules import HIGHEST_ORDER, expansion, named_errors, require_memory


def rule(model: Model, order: int) -> Rule:
    """The rule over `model.unknowns`, with each bound on its steady-state branch."""
    if whole_number("order", order, 1) > HIGHEST_ORDER:
        raise InputError(f"a perturbation's --order is from 1 to {HIGHEST_ORDER}, not {order}")
    require_memory(model, order, "Try a lower --order.")
    with named_errors(model):
        return expansion(model, int(order)).rule()


def risky_steady_state(model: Model, order: int = 2) -> Array:
    """Where the pruned rule settles without shocks; NaN for a variable with a unit root."""
    return model.steady_state + point_of_rest(rule(model, order), pruned=True)


def point_of_rest(solved: Rule, *, pruned: bool) -> Array:
    """In deviations from the deterministic steady state."""
    stable, holds = stationary_part(solved)
    values = np.sum(list(PrunedSystem(stable).rest().values()), axis=0)
    if not pruned:
        no_shocks = np.zeros(stable.width - len(stable.states))
        values = stable.step(fixed_point(stable, values[stable.states]), no_shocks)
    return np.where(holds, values[: solved.size], np.nan)
