"""Shocks and initial states, from a file, a mapping, a DataFrame or an array."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sep.errors import InputError
from sep.inputs.table_columns import Names, is_label
from sep.inputs.table_file import read_series
from sep.model.model import Array, Model

RISKY, STEADY = "risky", "steady"


def is_named(initial: Any) -> bool:
    """Whether it is one of the words that stand for a state, and no table."""
    return isinstance(initial, str) and initial in (RISKY, STEADY)


def read_shocks(source: Any, model: Model) -> Array:
    """A row a period and a column for each of `model.shocks`; a shock not given is 0."""
    series = _series(source, Names(model.shocks, "shock"), state=False)
    if series is None:
        return _shock_array(source, model)
    lengths = {name: len(values) for name, values in series.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the shocks need the same number of periods, but {listed}")
    table = np.zeros((max(lengths.values()), len(model.shocks)))
    for name, values in series.items():
        table[:, model.shocks.index(name)] = values
    return table


def read_state(source: Any, model: Model) -> Array:
    """The values of `model.unknowns` in period 0; a variable not given is at its steady state.

    Of several rows the last is period 0, and those before it give the longer lags, so a saved
    result can be carried on.
    """
    history = _series(source, Names(model.variables, "variable"), state=True)
    if history is None:
        values = _finite(source, "the initial state")
        if values.shape == (len(model.unknowns),):
            return values
        if values.shape != (len(model.variables),):
            raise InputError(
                f"the initial state has the shape {values.shape}, but the model has "
                f"{len(model.variables)} variables; or give it as {{name: value}}"
            )
        history = dict(zip(model.variables, values[:, None], strict=True))
    longest_lag = 1 + len(model.hidden)
    return model.state(
        {
            (name, -age): float(value)
            for name, values in history.items()
            for age, value in enumerate(values[::-1][:longest_lag])
        }
    )


def _series(source: Any, names: Names, *, state: bool) -> dict[str, Array] | None:
    """The series in `source` by the model's names; None if it has no names."""
    if isinstance(source, str | os.PathLike):
        return read_series(Path(source).expanduser(), names, state=state)
    if hasattr(source, "data_vars"):
        pairs = _from_dataset(source, names)
    elif getattr(source, "ndim", None) == 1 and hasattr(source, "name") and not state:
        if source.name is None:  # a pandas Series or a DataArray
            return None
        pairs = [(str(source.name), source)]
    elif hasattr(source, "items"):
        pairs = [(str(key), values) for key, values in source.items()]
        pairs = [(key, values) for key, values in pairs if names.matches(key) or not is_label(key)]
    else:
        return None
    if not pairs:
        raise InputError(f"the table names no {names.kind}. {names.advice()}")
    resolved = names.resolve([key for key, _ in pairs])
    return {name: _vector(values, name) for name, (_, values) in zip(resolved, pairs, strict=True)}


def _from_dataset(dataset: Any, names: Names) -> list[tuple[str, Any]]:
    """Of a result, only the arrays of the kind sought; of any other Dataset, all."""
    arrays = dataset.data_vars.items()
    if any("role" in array.attrs for _, array in arrays):
        return [(a.attrs["name"], a) for _, a in arrays if a.attrs.get("role") == names.kind]
    return [(str(key), array) for key, array in arrays]


def _vector(values: Any, name: str) -> Array:
    vector = np.atleast_1d(_finite(values, name))
    if vector.ndim != 1:
        raise InputError(f"{name} needs one value a period, but has the shape {vector.shape}")
    return vector


def _shock_array(source: Any, model: Model) -> Array:
    table = _finite(source, "the shocks")
    if table.ndim == 1 and len(model.shocks) == 1:
        return table[:, None]
    if table.ndim != 2 or table.shape[1] != len(model.shocks):
        raise InputError(
            f"the shocks have the shape {table.shape}, but need a row a period and a column for "
            f"each of {', '.join(model.shocks) or 'no shocks'}; or give them as {{name: values}}"
        )
    return table


def _finite(values: Any, what: str) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read {what} as numbers: {error}") from None
    if not array.size:
        raise InputError(f"there are no values for {what}")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0] + 1
        raise InputError(f"row {row} of {what} is missing or not finite")
    return array
