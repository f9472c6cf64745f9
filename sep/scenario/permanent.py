"""A permanent change: the same model around the steady state at other exogenous levels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sep.algebra.continuation import raise_share
from sep.algebra.expression import Expr, constant, substitute, symbol, symbols
from sep.algebra.newton import Point
from sep.algebra.roots import nearest_root
from sep.errors import ModelError, SepWarning, listed
from sep.model.model import Array, Model
from sep.modfile.contents import cause


def at_levels(
    model: Model, levels: Mapping[str, float], guess: Mapping[str, float] | None
) -> Model:
    moved = {name: level for name, level in levels.items() if level != model.exogenous[name]}
    if not moved:
        return model
    steps = {name: level - model.exogenous[name] for name, level in moved.items()}
    change = listed(f"{name} = {level:g}" for name, level in moved.items())
    try:
        return model.with_exogenous(moved, guess)
    except ModelError as error:
        # Most formulas for a steady state take the shocks to be zero.
        share, steady_state = _followed(model, steps)
        if share < 1:
            message = (
                f"with {change} for ever, no steady state was found; the old one can be followed "
                f"for {share:.0%} of the change. Read afresh, the file gives: {cause(error)}"
            )
            raise ModelError(message, error.location) from None
    message = (
        f"the file's steady state does not hold with {change}, so the new one was found "
        "numerically; parameters and STEADY_STATE() keep their old values"
    )
    warnings.warn(message, SepWarning, stacklevel=2)
    recentred = _recentred(model, steps)
    return replace(recentred, steady_state=steady_state, exogenous={**model.exogenous, **moved})


def carried_over(state: Array, model: Model, final: Model) -> Array:
    """A state of `model` as one of `final`, whose hidden copies of shocks have another origin."""
    if final is model:
        return state
    levels = dict(zip(model.variables, model.steady_state.tolist(), strict=False))
    return state + (final.state({}, levels | dict(model.exogenous)) - model.steady_state)


def _followed(model: Model, steps: Mapping[str, float]) -> tuple[float, Array]:
    """The share of those steps in the shocks that the steady state can follow, and to where."""
    timeless = {node: symbol(node.name) for node in symbols(model.residuals)}
    static = substitute(model.residuals, timeless)
    point = dict(zip(map(symbol, model.unknowns), model.steady_state.tolist(), strict=True))

    def attempt(share: float, last: Point) -> Point | None:
        shocks = {symbol(name): constant(share * steps.get(name, 0.0)) for name in model.shocks}
        return nearest_root(substitute(static, shocks), last)

    share, point = raise_share(attempt, point)
    return share, np.array(list(point.values()))


def _recentred(model: Model, steps: Mapping[str, float]) -> Model:
    """With shocks as deviations from their new levels."""

    def moved(roots: Sequence[Expr]) -> list[Expr]:
        return substitute(roots, {x: x + steps[x.name] for x in symbols(roots) if x.name in steps})

    equations = zip(model.equations, moved(model.residuals), strict=True)
    return replace(
        model,
        equations=tuple(replace(equation, residual=residual) for equation, residual in equations),
        bounds=tuple(
            replace(bound, binds=moved([bound.binds])[0], gaps=tuple(moved(bound.gaps)))
            for bound in model.bounds
        ),
        meanings=dict(zip(model.meanings, moved(list(model.meanings.values())), strict=True)),
        source=None,
    )
