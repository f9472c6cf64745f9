"""A caller's shocks, held paths and permanent changes, as arrays."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from sep.errors import InputError
from sep.inputs.table_columns import Names
from sep.inputs.table_file import read_table
from sep.inputs.tables import read_shocks, series_in
from sep.model.model import Array, Model
from sep.modfile import limits


@dataclass(frozen=True)
class Change:
    """An exogenous variable has this level from period `first` for ever."""

    name: str
    level: float
    first: int = 1


def is_dated(source: Any) -> bool:
    """Whether it has the form {name: {period: value}}, which implies no length."""
    return isinstance(source, Mapping) and any(isinstance(x, Mapping) for x in source.values())


def shock_table(source: Any, model: Model) -> Array:
    """A row a period and a column a shock; no rows for None."""
    if source is None:
        return np.zeros((0, len(model.shocks)))
    if not is_dated(source):
        return read_shocks(source, model)
    series = _series(source, Names(model.shocks, "shock"))
    table = np.zeros((max(map(len, series.values())), len(model.shocks)))
    for name, values in series.items():
        table[: len(values), model.shocks.index(name)] = np.nan_to_num(values)
    return table


def held_paths(source: Any, model: Model) -> dict[str, Array]:
    """Each held variable's levels from period 1, NaN where it is not held."""
    names = Names(model.variables, "variable")
    if source is None:
        return {}
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source).expanduser(), names).series
    if not hasattr(source, "items"):
        raise InputError(f"hold must be a table or {{variable: values}}, not {source!r}")
    return _series(dict(series_in(source.items(), names, from_one=True)[0]), names)


def permanent_changes(source: Any, model: Model) -> list[Change]:
    """From {name: level} or {name: {first period: level}}; the earliest come first."""
    if source is None:
        return []
    if not isinstance(source, Mapping):
        raise InputError(f"permanent must be {{exogenous variable: level}}, not {source!r}")
    dated = {k: v if isinstance(v, Mapping) else {1: v} for k, v in source.items()}
    changes = [
        Change(name, float(levels[row]), int(row) + 1)
        for name, levels in _series(dated, Names(model.shocks, "shock")).items()
        for row in np.flatnonzero(~np.isnan(levels))
    ]
    return sorted(changes, key=lambda change: change.first)


def padded(table: Array, rows: int) -> Array:
    """A copy with exactly so many rows, any new ones zero."""
    longer = np.zeros((rows, *table.shape[1:]))
    longer[: len(table)] = table[:rows]
    return longer


def added(first: Array, second: Array) -> Array:
    rows = max(len(first), len(second))
    return padded(first, rows) + padded(second, rows)


def last_period(table: Array) -> int:
    """The last period with a value other than zero; 0 if there is none."""
    return int(np.flatnonzero(table.any(axis=1)).max(initial=-1)) + 1


def _series(source: Mapping[Any, Any], names: Names) -> dict[str, Array]:
    resolved = names.resolve([str(key) for key in source])
    return {n: _by_period(n, given) for n, given in zip(resolved, source.values(), strict=True)}


def _by_period(name: str, given: Any) -> Array:
    """NaN in the periods that are left out, or given as None."""
    if not isinstance(given, Mapping):
        given = dict(enumerate(np.atleast_1d(np.asarray(given, object)), 1))
    dated = {}
    for period, value in given.items():
        if not (isinstance(period, Integral) and 1 <= int(period) <= limits.PERIOD):
            raise InputError(
                f"{name}: a period is a whole number from 1 to {limits.PERIOD:,}, not {period!r}"
            )
        if value is not None and (not isinstance(value, Real) or math.isinf(value)):
            raise InputError(f"{name}, period {period}: {value!r} is not a finite number")
        if value is not None and not math.isnan(value):
            dated[int(period) - 1] = float(value)
    if not dated:
        raise InputError(f"there are no values for {name}")
    values = np.full(max(dated) + 1, np.nan)
    values[list(dated)] = list(dated.values())
    return values
