"""The state from which a path starts."""

import warnings
from collections.abc import Container
from typing import Any

import numpy as np

from sep.engine import seams
from sep.engine.engine import Engine
from sep.errors import SepWarning, SolveError, listed
from sep.inputs.tables import STEADY, is_named, read_state
from sep.model.model import Array, Model
from sep.settings import Method

_PERIODS_BETWEEN_CHECKS = 100
_MOST_PERIODS = 50_000
_NO_SLOWER = 0.999
"""With a unit root, a drift that keeps this share of its pace from check to check will not end."""


def initial_state(
    model: Model, method: Method, initial: Any, *, engine: Engine | None = None
) -> Array:
    """The values of `model.unknowns` in the period before the first.

    `initial` is "steady" for the deterministic steady state, "risky" for the risky one, or a table.
    None is the file's `histval` if it has one, as in Dynare, and else "steady".
    Pass the `engine` of this model and method if there is one already.
    """
    if initial is None:
        return model.steady_state.copy() if model.scenario.histval is None else _histval(model)
    if not is_named(initial):
        return read_state(initial, model)
    if initial == STEADY or method.order == 0:
        return model.steady_state.copy()
    return risky_steady_state(engine or Engine(model, method))


def risky_steady_state(engine: Engine) -> Array:
    """Where the economy comes to rest if agents expect shocks and none arrive."""
    model = engine.model
    state, last_drift = model.steady_state, np.inf
    has_unit_root = seams.overlap(model) == seams.NEVER
    calm = np.zeros((_PERIODS_BETWEEN_CHECKS, len(model.shocks)))
    for first in range(1, _MOST_PERIODS, len(calm)):
        block = engine.run(state, calm, first_period=first)
        if block.failure:
            message = f"on the way to the risky steady state, {block.failure.message}"
            raise SolveError(message, block.failure)
        drift = np.ptp(np.vstack([state, block.values]), axis=0) / (1 + np.abs(model.steady_state))
        state, moving = block.values[-1], drift > 10 * engine.method.tolerance
        if not moving.any():
            return state
        if has_unit_root and drift.max() > _NO_SLOWER * last_drift:
            break
        last_drift = drift.max()
    names = listed(model.unknowns[i] for i in np.flatnonzero(moving))
    raise SolveError(
        f"there is no risky steady state: after {first - 1 + len(calm):,} periods without shocks, "
        f"risk still moves {names}{', along a unit root' * has_unit_root}. "
        "Start from the deterministic one, or from a table."
    )


def warn_of_zeros(model: Model, block: str, named: Container[str]) -> None:
    """What a block of the file leaves out is zero, which is seldom meant of a state."""
    levels = {**dict(zip(model.variables, model.steady_state, strict=False)), **model.exogenous}
    lagged = dict.fromkeys(model.unknowns[i].partition("(")[0] for i in model.states)
    away = [name for name in lagged if abs(levels.get(name, 0.0)) > 1e-9]
    if forgotten := [name for name in away if name not in named]:
        message = f"{block} leaves out {listed(forgotten)}, so the path starts from zero there"
        warnings.warn(f"{message}, as in Dynare", SepWarning, stacklevel=2)


def _histval(model: Model) -> Array:
    history = model.scenario.histval or {}
    zeros = dict.fromkeys([*model.variables, *model.shocks], 0.0)
    warn_of_zeros(model, "histval", {name for name, period in history if period == 0})
    return model.state(history, zeros)
