"""The state from which a path starts."""

from typing import Any

import numpy as np

from sep.errors import SolveError
from sep.model.model import Array, Model
from sep.settings import Method
from sep.simulate.engine import Engine
from sep.simulate.tables import read_state

RISKY = "risky"

_PERIODS_BETWEEN_CHECKS = 100
_MOST_PERIODS = 50_000


def initial_state(
    model: Model, method: Method, initial: Any, *, engine: Engine | None = None
) -> Array:
    """The values of `model.unknowns` in the period before the first.

    `initial` is None for the deterministic steady state, "risky" for the risky one, or a table.
    Pass the `engine` of this model and method if there is one already.
    """
    if initial is None:
        return model.steady_state.copy()
    if isinstance(initial, str) and initial == RISKY:
        return risky_steady_state(engine or Engine(model, method))
    return read_state(initial, model)


def risky_steady_state(engine: Engine) -> Array:
    """Where the economy comes to rest if agents expect shocks and none arrive."""
    model = engine.model
    state = model.steady_state
    calm = np.zeros((_PERIODS_BETWEEN_CHECKS, len(model.shocks)))
    for first in range(1, _MOST_PERIODS, len(calm)):
        block = engine.run(state, calm, first_period=first)
        if block.failure:
            message = f"on the way to the risky steady state, {block.failure.message}"
            raise SolveError(message, block.failure)
        drift = np.ptp(np.vstack([state, block.values]), axis=0) / (1 + np.abs(model.steady_state))
        state = block.values[-1]
        if drift.max() <= 10 * engine.method.tolerance:
            return state
    raise SolveError(
        f"there is no risky steady state: {model.unknowns[int(drift.argmax())]} still moves after "
        f"{_MOST_PERIODS:,} periods without shocks. Start from the deterministic one."
    )
