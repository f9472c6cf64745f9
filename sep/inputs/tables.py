"""Shocks and initial states, from a file, a mapping, a DataFrame or an array."""

import os
import warnings
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sep.errors import InputError, SepWarning, listed
from sep.inputs.table_columns import Names, TextColumn
from sep.inputs.table_file import Dated, is_beside, read_table, resolve
from sep.inputs.table_labels import Sorted, is_label, series_among
from sep.model.model import Array, Model, origin
from sep.results import layout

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


@dataclass(frozen=True)
class History:
    """A table of states once it is read: levels by (name, period), for periods 0, -1 and so on."""

    levels: dict[tuple[str, int], float]


def read_state(source: Any, model: Model) -> Array:
    """The values of `model.unknowns` in period 0; what is not given is at its steady state."""
    return model.state(read_history(source, model).levels)


def read_history(source: Any, model: Model) -> History:
    """The last row is period 0, and those before it give the longer lags.

    It warns of what the model needs and the table lacks.
    """
    if isinstance(source, History):
        return source
    needed = [origin(model.unknowns[i]) for i in model.states]
    memory = {key: origin(name)[0] for name, key in layout.memory_keys(model).items()}
    extras = [*model.shocks, *memory]
    names = Names([*model.variables, *extras], "variable", len(extras))
    # A variable that is only reported may be undefined in a saved path.
    optional = {*model.variables, *model.shocks} - {name for name, _ in needed}
    series = _series(source, names, state=True, optional=optional)
    if series is None:
        values = _finite(source, "the initial state")
        if values.shape == (len(model.unknowns),) and model.hidden:
            return History({(x, 0): v for x, v in zip(model.unknowns, values, strict=True)})
        if values.shape != (len(model.variables),):
            raise InputError(
                f"the initial state has the shape {values.shape}, but the model has "
                f"{len(model.variables)} variables; or give it as {{name: value}}"
            )
        series = dict(zip(model.variables, values[:, None], strict=True))
    series = {name: values + model.exogenous.get(name, 0.0) for name, values in series.items()}
    # A shock's memory is its level after any shrinking, so it goes over the shock's own column.
    series |= {name: series.pop(key) for key, name in memory.items() if key in series}
    levels = {
        (name, -age): float(value)
        for name, values in series.items()
        for age, value in enumerate(values[::-1][: 1 + len(model.hidden)])
        if not np.isnan(value)
    }
    is_partial_on_purpose = isinstance(source, dict) and not series.keys() >= set(model.variables)
    missing = [place for place in needed if place not in levels]
    if missing and not is_partial_on_purpose:
        _warn_of_missing(source, missing, series, model)
    return History(levels)


def _warn_of_missing(
    source: Any, missing: list[tuple[str, int]], given: Container[str], model: Model
) -> None:
    keys, parts = layout.memory_keys(model), []
    for name in dict.fromkeys(name for name, _ in missing):
        rows = 1 - min(period for other, period in missing if other == name)
        column = f"the past expectation {keys[name]}" if name in keys else name
        lack = f"{rows} rows of {column}" if rows > 1 else column
        parts.append(lack if name in given or rows == 1 else f"a column with {lack}")
    table = source if isinstance(source, str | os.PathLike) else "the initial state"
    message = (
        f"{table} does not give the whole state, which needs {listed(parts)}; "
        "what is missing is taken to be at its steady state"
    )
    warnings.warn(message, SepWarning, stacklevel=2)


def _series(
    source: Any, names: Names, *, state: bool, optional: Container[str] = ()
) -> dict[str, Array] | None:
    found = read_dated(source, names, state=state, optional=optional)
    return found.series if found else None


def read_dated(source: Any, names: Names, *, state: bool, optional: Container[str]) -> Dated | None:
    """The series in `source` by the model's names; None if it has no names."""
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source).expanduser(), names, state=state, optional=optional)
    from_one = not state and names.others is None
    if hasattr(source, "data_vars") and any("role" in x.attrs for x in source.data_vars.values()):
        pairs, rows = _from_result(source, names, state), Sorted([], [], None)
    elif getattr(source, "ndim", None) == 1 and hasattr(source, "name") and not state:
        if source.name is None:  # a pandas Series or a DataArray
            series_in([("period", _index(source))], names, from_one=True)
            return None
        pairs, rows = series_in([(source.name, source)], names, from_one=from_one)
    elif hasattr(source, "items"):
        pairs, rows = series_in(source.items(), names, from_one=from_one)
    else:
        return None
    pairs = [(key, values) for key, values in pairs if not (state and is_beside(key, names))]
    found = zip(resolve([key for key, _ in pairs], names), pairs, strict=True)
    series = {name: _vector(values, name, name in optional) for name, (_, values) in found}
    return Dated(series, rows.dates, rows.labels)


def series_in(
    items: Iterable[tuple[Any, Any]], names: Names, *, from_one: bool
) -> tuple[list[tuple[str, Any]], Sorted]:
    """The columns of a mapping or a DataFrame, less labels and remarks, as for a file."""
    given = [(str(key), values) for key, values in items]
    columns = [
        _as_text(key, () if names.matches(key) and not is_label(key) else values)
        for key, values in given
    ]
    indexes = {id(x): x for _, values in given if len(x := _index(values))}
    labels = [_as_text(x.name if is_label(str(x.name)) else "date", x) for x in indexes.values()]
    if names.others is not None and len({tuple(label.texts) for label in labels}) > 1:
        raise InputError("the series have different dates; join them in one DataFrame")
    index = series_among(labels[:1], Names((), names.kind), from_one=from_one)
    rows = series_among(columns, names, from_one=from_one)
    kept = {id(column) for column in rows.series}
    # Of a mapping, the values may be no column at all.
    pairs = [
        pair
        for pair, column in zip(given, columns, strict=True)
        if id(column) in kept
        or not (column.texts or is_label(column.heading) or names.others is not None)
    ]
    dates = index.dates if rows.dates is None else rows.dates
    return pairs, Sorted(rows.series, rows.labels + index.labels, dates)


def _index(values: Any) -> Any:
    """That of a Series or a DataArray, unless it only tells where the rows were before."""
    indexes = [*getattr(values, "indexes", {}).values(), getattr(values, "index", None)]
    index: Any = indexes[0]
    if not hasattr(index, "dtype") or index.nlevels > 1:
        return ()
    return index if index.dtype.kind not in "iu" or is_label(str(index.name)) else ()


def _as_text(heading: str, values: Any) -> TextColumn:
    cells: Any = [] if isinstance(values, Mapping) else np.ravel(np.asarray(values, object))
    if getattr(getattr(values, "dtype", None), "kind", "") == "M":
        cells = np.ravel(values)  # as objects, numpy's times would be plain integers
    texts = ["" if str(cell) in ("None", "nan", "NaT", "<NA>") else str(cell) for cell in cells]
    return TextColumn(heading, texts, "", list(range(1, len(texts) + 1)))


def _from_result(dataset: Any, names: Names, state: bool) -> list[tuple[str, Any]]:
    """Only the arrays of the kind sought."""
    arrays = dataset.data_vars.items()
    found = [(array.attrs.get("role"), str(key), array) for key, array in arrays]
    pairs = [(array.attrs["name"], array) for role, _, array in found if role == names.kind]
    pairs = [pair for pair in pairs if names.others is None or pair[0] in names.known]
    past = [(key, x) for role, key, x in found if state and role in ("shock", layout.MEMORY)]
    return pairs + [(key, array) for key, array in past if key in names.known]


def _vector(values: Any, name: str, may_lack: bool) -> Array:
    vector = np.atleast_1d(_finite(values, name, may_lack))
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


def _finite(values: Any, what: str, may_lack: bool = False) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read {what} as numbers: {error}") from None
    if not array.size:
        raise InputError(f"there are no values for {what}")
    wrong = np.isinf(array) if may_lack else ~np.isfinite(array)
    if wrong.any():
        row = np.argwhere(np.atleast_1d(wrong))[0, 0] + 1
        raise InputError(f"row {row} of {what} is missing or not finite")
    return array
