"""A filtered history as a Dataset."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from xarray import Dataset

from sep.history.kalman import Filtered
from sep.history.limits import Limit
from sep.history.smoother import Smoothed
from sep.history.state_space import StateSpace
from sep.inputs.dates import date_labels
from sep.model.model import Array, Model, origin
from sep.model.reported import lags_of
from sep.results import layout
from sep.results.csv_table import write_table
from sep.results.history import START, START_DATES
from sep.results.layout import PERIOD

VARIABLE, SERIES, SOURCE = "variable", "series", "source"
DATA, FILTERED, FILTERED_SE = "data", "filtered", "filtered_se"
LOG_DENSITY, CONTRIBUTION, NOTIONAL = "log_density", "contribution", "notional"
_OWN = (
    VARIABLE,
    SERIES,
    SOURCE,
    DATA,
    FILTERED,
    FILTERED_SE,
    LOG_DENSITY,
    CONTRIBUTION,
    layout.DATE,
)


def history(
    space: StateSpace, filtered: Sequence[Filtered], smoothed: Smoothed | None, parts: Array | None
) -> Dataset:
    """Over the periods that were filtered. `parts` are the shocks' contributions."""
    model, data, periods = space.model, space.data, len(filtered)
    declared, densities = len(model.variables), np.array([x.log_density for x in filtered])
    values = np.array([period.values[:declared] for period in filtered])
    errors = np.sqrt([np.square(period.root[:declared]).sum(axis=1) for period in filtered])
    arrays: dict[str, Any] = _paths(space, filtered, smoothed) | {
        DATA: ((SERIES, PERIOD), data.values[:periods].T),
        FILTERED: ((VARIABLE, PERIOD), values.T),
        FILTERED_SE: ((VARIABLE, PERIOD), errors.T),
        LOG_DENSITY: (PERIOD, densities),
    }
    coords: dict[str, Any] = {
        PERIOD: np.arange(1, periods + 1),
        SERIES: list(data.series),
        VARIABLE: list(model.variables),
    }
    if parts is not None:
        taken = set(model.shocks)
        coords[SOURCE] = [model.shocks[i] for i in model.live_shocks]
        coords[SOURCE] += [layout.claim(name, taken) for name in ("initial", "remainder")]
        arrays[CONTRIBUTION] = ((VARIABLE, SOURCE, PERIOD), parts.transpose(2, 0, 1)[:declared])
    own: dict[str, Any] = {
        "log_likelihood": float(densities[data.presample :].sum()),
        "periods": periods,
        "presample": data.presample,
        "estimates": "smoothed" if smoothed else "filtered",
    }
    if data.dates is not None:
        lags = _lags(model)
        own[layout.DATES] = " ".join(date_labels(data.dates, 0, periods))
        own[START_DATES] = " ".join(date_labels(data.dates, -lags, lags))
    attrs = layout.attributes("filter", model, [space.engine.method], **own)
    attrs |= layout.solver_attributes(space.engine.measured_error, {"": space.engine.fit})
    return Dataset(arrays, coords | layout.date_coordinate(attrs, periods, ()), attrs)


def in_deviations(result: Dataset) -> dict[str, Array]:
    """The shocks that have a variance, over their standard deviations."""
    arrays = {name: result[key] for name, key in layout.shocks(result).items()}
    return {name: x.values / x.attrs["stderr"] for name, x in arrays.items() if x.attrs["stderr"]}


def save_contributions(result: Dataset, path: Path, overwrite: bool) -> None:
    """A row for each variable and period, and a column for each source and their total."""
    dates = {period: [date] for period, date in layout.dates_of(result).items()}
    rows = (
        [name, period, *dates.get(period, ()), *parts.tolist(), float(np.nansum(parts))]
        for name, table in zip(result[VARIABLE].values, result[CONTRIBUTION].values, strict=True)
        for period, parts in zip(result[PERIOD].values.tolist(), table.T, strict=True)
    )
    labels = [VARIABLE, PERIOD, *[layout.DATE] * bool(dates)]
    write_table(path, overwrite, [*labels, *result[SOURCE].values, "total"], rows)


def _paths(
    space: StateSpace, filtered: Sequence[Filtered], smoothed: Smoothed | None
) -> dict[str, Any]:
    """The arrays that any simulated path has, and each bound's notional value."""
    model = space.model
    columns = layout.columns(model, _OWN) + layout.memory_columns(model)
    columns = layout.with_errors(columns, [space.engine.fit])
    found: dict[tuple[str, str], np.ndarray] = {}
    if smoothed:
        values, shocks, path = smoothed.path.values, smoothed.shocks, smoothed.path
        found |= {("bound", x.name): path.binding[:, i] for i, x in enumerate(model.bounds)}
        found |= {("status", layout.STATUS): path.status, ("scale", layout.SCALE): path.scale}
    else:
        values = np.array([period.values for period in filtered])
        shocks = np.array([period.innovations for period in filtered]) @ space.loadings.T
    found |= {("variable", name): values[:, i] for i, name in enumerate(model.variables)}
    found |= {(layout.MEMORY, name): values[:, model.position[name]] for name in model.memory}
    found |= {("shock", name): shocks[:, i] for i, name in enumerate(model.shocks)}
    start = _start(model, smoothed.start) if smoothed else {}
    arrays: dict[str, Any] = {}
    taken = {*_OWN, *(column.key for column in columns)}
    for column in (x for x in columns if (x.role, x.name) in found):
        details = dict(column.details)
        if column.role == "shock":
            index = model.shocks.index(column.name)
            details["stderr"] = float(np.sqrt(model.covariance[index, index]))
        if column.role != "bound" and column.name in start:
            details[START] = start[column.name]
        attrs = replace(column, details=details).attrs
        arrays[column.key] = (PERIOD, found[column.role, column.name], attrs)
    if not smoothed:
        return arrays
    for bound in model.bounds:
        limits = [x for x in space.limits if x.bound is bound and x.at_rest > 0]
        for limit in sorted(limits, key=lambda x: x.variable != bound.variable)[:1]:
            key = layout.claim(f"{NOTIONAL}_" + re.sub(r"\W+", "_", bound.name), taken)
            attrs = {"role": NOTIONAL, "name": bound.name, "variable": limit.variable}
            arrays[key] = (PERIOD, _notional(model, limit, smoothed), attrs)
    return arrays


def _notional(model: Model, limit: Limit, smoothed: Smoothed) -> Array:
    """The variable, carried on past its limit in proportion to the bound's slack."""
    values, position = smoothed.path.values, model.position[limit.variable]
    lags = lags_of(smoothed.start, values)
    slack = model.evaluate([limit.slack], lags, values, None, smoothed.shocks)[:, 0]
    slope = (model.steady_state[position] - limit.level) / limit.at_rest
    return np.asarray(values[:, position] + slope * np.minimum(slack, 0))


def _lags(model: Model) -> int:
    return 1 - min((origin(model.unknowns[i])[1] for i in model.states), default=0)


def _start(model: Model, state: Array) -> dict[str, list[float]]:
    """Up to period 0, for each name that has a lag. Older values do not matter, and are at rest."""
    start: dict[str, list[float]] = {}
    remembering = {origin(name)[0]: name for name in model.memory}
    for i in model.states:
        name, period = origin(model.unknowns[i])
        column = start.setdefault(
            remembering.get(name, name), [model.steady_state[i]] * _lags(model)
        )
        column[period - 1] = state[i]
    for name in remembering.keys() & model.shocks:
        start[name] = [level - model.exogenous[name] for level in start[remembering[name]]]
    blank = {name: [np.nan] * _lags(model) for name in model.variables}
    return blank | {name: list(map(float, values)) for name, values in start.items()}
