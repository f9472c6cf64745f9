"""A solved scenario as a Dataset, in the layout of `sep.results.layout`."""

import re
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray import Dataset

from sep.engine.block import Block
from sep.engine.engine import Engine
from sep.model.model import Array
from sep.results import layout
from sep.scenario.inputs import padded
from sep.scenario.plan import Course
from sep.scenario.solve import along
from sep.version import __version__


def dataset(course: Course, block: Block, engine: Engine | None) -> Dataset:
    """The solved periods, and the engine that solved them if one did."""
    model, count = course.model, len(block)
    used = course.known_shocks()[:count] + block.scale[:, None] * course.surprises[:count]
    shares = along(course, block.values, used, [hold.shares()[0] for hold in course.holds])
    implied = [
        np.where(padded(hold.held.astype(float), count), x, 0.0)
        for hold, x in zip(course.holds, shares.T, strict=True)
    ]
    binding = {bound.name: block.binding[:, i] for i, bound in enumerate(model.bounds)}
    arrays: dict[str, Any] = {}
    values: NDArray[Any]
    for column in layout.columns(course.original):
        attrs = column.attrs
        if column.role == "variable":
            values, attrs = _variable(course, block, column)
        elif column.role == "shock":
            values = _shock(course, column.name, used, implied)
            attrs |= _exogenous_levels(course, column.name)
        elif column.role == "bound":
            values = binding.get(column.name, np.zeros(count, bool))
        else:
            values = block.status if column.role == "status" else block.scale
        arrays[column.key] = (layout.PERIOD, values, attrs)
    keys = _add_implied(arrays, course, implied)
    coords: dict[str, Any] = {layout.PERIOD: np.arange(1, count + 1)}
    if block.failure:
        coords[layout.MESSAGE] = block.failure.message
    implied_keys = {"implied": " ".join(keys)} if keys else {}
    return Dataset(arrays, coords, _attrs(course, block, engine) | implied_keys)


def _variable(course: Course, block: Block, column: layout.Column) -> tuple[Array, dict[str, Any]]:
    index = course.model.variables.index(column.name)
    levels = {"steady_state": float(course.model.steady_state[index])}
    # The state's other entries have no effect, and may be arbitrary.
    if index in course.model.states or course.start not in ("initval", "histval"):
        levels["initial"] = float(course.state[index])
    values = block.values[:, index].copy()
    return values, column.attrs | levels


def _shock(course: Course, name: str, used: Array, implied: list[Array]) -> Array:
    """All that it was, less the level in the model file."""
    moved = course.model.exogenous[name] - course.original.exogenous[name]
    freed = [x for hold, x in zip(course.holds, implied, strict=True) if hold.lever == name]
    return sum(freed, used[:, course.model.shocks.index(name)] + moved)


def _exogenous_levels(course: Course, name: str) -> dict[str, float]:
    return {"level": course.original.exogenous[name], "final_level": course.model.exogenous[name]}


def _add_implied(arrays: dict[str, Any], course: Course, implied: list[Array]) -> list[str]:
    taken, keys = {*arrays, layout.PERIOD}, []
    for hold, values in zip(course.holds, implied, strict=True):
        keys.append(layout.claim("implied_" + re.sub(r"\W+", "_", hold.lever), taken))
        attrs: dict[str, Any] = {
            "role": "implied",
            "name": hold.lever,
            "frees": "shock" if hold.equation is None else "equation",
            "variable": hold.variable,
            "held_periods": _periods(hold.held),
        }
        if hold.equation is None:
            index = course.model.shocks.index(hold.lever)
            attrs["stderr"] = float(np.sqrt(course.model.covariance[index, index]))
        arrays[keys[-1]] = (layout.PERIOD, values, attrs)
    return keys


def _periods(chosen: NDArray[np.bool_] | np.bool_) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def _attrs(course: Course, block: Block, engine: Engine | None) -> dict[str, Any]:
    used = engine.method if engine else course.method
    method = {name: value for name, value in asdict(used).items() if value is not None}
    own = len(course.original.shocks)
    return {
        "model": course.model.name,
        "command": "path",
        "featured": " ".join(course.model.featured),
        "periods": course.periods,
        "start": course.start,
        "announced_periods": _periods(course.announced[:, :own].any(axis=1)),
        "surprise_periods": _periods(course.surprises[:, :own].any(axis=1)),
        "news_periods": list(course.news),
        **({"hold_as": course.hold_as} if course.holds else {}),
        **({"dropped": ", ".join(course.model.dropped)} if course.model.dropped else {}),
        **({"failure": block.failure.message} if block.failure else {}),
        **method,
        "measured_error": engine.measured_error if engine else 0.0,
        **({"fit": engine.fit["report"]} if engine and engine.fit else {}),
        "sep_version": __version__,
    }
