"""A solved scenario in the layout of any other path. It is saved only once it is whole."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.engine.block import Block
from sep.engine.engine import Engine
from sep.model.model import Array
from sep.results import layout
from sep.results.layout import Layout
from sep.results.output import Output
from sep.results.run import RunDescription
from sep.scenario.hold import Hold
from sep.scenario.inputs import padded
from sep.scenario.plan import ScenarioPlan
from sep.scenario.solve import along


def result_of(plan: ScenarioPlan, block: Block, engine: Engine | None) -> tuple[Layout, list[Any]]:
    """The solved periods as a layout and its arrays. `engine` is what solved them, if one did."""
    model, count = plan.model, len(block)
    used = plan.known_shocks()[:count] + block.scale[:, None] * plan.surprises[:count]
    shares = along(plan, block.values, used, [hold.shares()[0] for hold in plan.holds])
    implied = [
        np.where(padded(hold.held.astype(float), count), x, 0.0)
        for hold, x in zip(plan.holds, shares.T, strict=True)
    ]
    binding = {bound.name: block.binding[:, i] for i, bound in enumerate(model.bounds)}
    columns, arrays = [], []
    values: NDArray[Any]
    for column in layout.columns(plan.original) + layout.memory_columns(plan.original):
        details: dict[str, Any] = {}
        if column.role == "variable":
            values, details = _variable(plan, block, column.name)
        elif column.role == "shock":
            values = _shock(plan, column.name, used, implied)
            details["level"] = plan.original.exogenous[column.name]
            details["final_level"] = model.exogenous[column.name]
        elif column.role == layout.MEMORY:
            values = block.values[:, model.position[column.name]].copy()
        elif column.role == "bound":
            values = binding.get(column.name, np.zeros(count, bool))
        else:
            values = block.status if column.role == "status" else block.scale
        columns.append(replace(column, details={**column.details, **details}))
        arrays.append(values)
    taken = {layout.PERIOD, *(column.key for column in columns)}
    added = [_implied_column(plan, hold, taken) for hold in plan.holds]
    attrs = _attrs(plan, block, engine)
    attrs |= {"implied": " ".join(column.key for column in added)} if added else {}
    columns = layout.with_errors(columns, [engine and engine.fit])
    return Layout({}, 1, count, columns + added, attrs), arrays + implied


def save(plan: ScenarioPlan, solved: Layout, arrays: list[Any], output: Output) -> None:
    model, own = plan.original, slice(len(plan.original.shocks))
    if output.is_store and not solved.periods:
        return
    attrs = solved.attrs | {"announced": plan.announced[:, own].tolist()}
    start = plan.state[: len(model.unknowns)].tolist()
    stored = replace(solved, periods=max(solved.periods, 1), attrs=attrs)
    run = RunDescription(stored, model, [plan.method], start, plan.surprises[:, own])
    with output.open(run, [0]) as sink, output.writing():
        sink.begin(0, model.variables, None)
        if solved.periods:
            sink.enter_whole(np.column_stack(arrays))


def _variable(plan: ScenarioPlan, block: Block, name: str) -> tuple[Array, dict[str, Any]]:
    index = plan.model.variables.index(name)
    levels = {"steady_state": float(plan.model.steady_state[index])}
    # The state's other entries have no effect, and may be arbitrary.
    if index in plan.model.states or plan.start not in ("initval", "histval"):
        levels["initial"] = float(plan.state[index])
    return block.values[:, index].copy(), levels


def _shock(plan: ScenarioPlan, name: str, used: Array, implied: list[Array]) -> Array:
    """All that it was, less the level in the model file."""
    moved = plan.model.exogenous[name] - plan.original.exogenous[name]
    freed = [x for hold, x in zip(plan.holds, implied, strict=True) if hold.lever == name]
    return sum(freed, used[:, plan.model.shocks.index(name)] + moved)


def _implied_column(plan: ScenarioPlan, hold: Hold, taken: set[str]) -> layout.Column:
    details: dict[str, Any] = {
        "frees": "shock" if hold.equation is None else "equation",
        "variable": hold.variable,
        "held_periods": _periods(hold.held),
    }
    if hold.equation is None:
        index = plan.model.shocks.index(hold.lever)
        details["stderr"] = float(np.sqrt(plan.model.covariance[index, index]))
    key = layout.claim("implied_" + re.sub(r"\W+", "_", hold.lever), taken)
    return layout.Column(key, "implied", hold.lever, details)


def _periods(chosen: NDArray[np.bool_] | np.bool_) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def _attrs(plan: ScenarioPlan, block: Block, engine: Engine | None) -> dict[str, Any]:
    own = len(plan.original.shocks)
    events = {
        "periods": plan.periods,
        "start": plan.start,
        **plan.past.attrs(plan.periods),
        "announced_periods": _periods(plan.announced[:, :own].any(axis=1)),
        "surprise_periods": _periods(plan.surprises[:, :own].any(axis=1)),
        "news_periods": list(plan.news),
        **({"hold_as": plan.hold_as} if plan.holds else {}),
        **({"failure": block.failure.message} if block.failure else {}),
    }
    attrs = layout.attributes("path", plan.model, [(engine or plan).method], **events)
    error, fit = (engine.measured_error, engine.fit) if engine else (0.0, None)
    return attrs | layout.solver_attributes(error, {"": fit})
