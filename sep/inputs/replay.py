"""The start, the shocks and the dates that a run takes from a filtered history."""

import os
import warnings
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.errors import InputError, Location, SepWarning, listed
from sep.inputs.dates import date_labels, row_of
from sep.inputs.table_columns import Names, to_number
from sep.inputs.table_file import Dated
from sep.inputs.tables import History, is_named, read_dated, read_history
from sep.model.model import Array, Model
from sep.results import layout
from sep.results.history import history_columns

if TYPE_CHECKING:
    from pandas import PeriodIndex

_MOST_DATES_BEYOND = 1000
"""A run that outlasts its history by more is no longer about dates."""


@dataclass(frozen=True, eq=False)
class Past:
    initial: Any = None
    shocks: Array | None = None
    """Those of a replay."""
    dates: "PeriodIndex | None" = None
    """Of the history, from its own period 1."""
    first: int = 0
    """The row among them that is the run's period 1."""
    source: str = ""
    """Where the state comes from, in words; empty if from no history."""

    def attrs(self, periods: int, burn_in: int = 0) -> dict[str, Any]:
        """For a result of so many periods."""
        first = self.first + burn_in
        if self.dates is None or first + periods > len(self.dates) + _MOST_DATES_BEYOND:
            return {}
        return {layout.DATES: " ".join(date_labels(self.dates, first, periods))}


def read_past(model: Model, replay: Any, initial: Any, from_date: Any) -> Past:
    """Without `replay` or `from_date`, it only holds `initial` as it was given."""
    if replay is None and from_date is None:
        return Past(initial)
    if replay is not None and initial is not None:
        raise InputError("--replay gives the start, so drop --initial; --from chooses a later one")
    source = initial if replay is None else replay
    if source is None or is_named(source):
        raise InputError("--from needs a result of sep filter, as --replay or --initial")
    place = Location(str(source)) if isinstance(source, str | os.PathLike) else None
    table, lags, rows = _read(source, model, place)
    dates = None if table.dates is None else table.dates[lags:]
    # A state may also be taken from the last row, to look beyond the history.
    choices = rows - lags + (replay is None)
    first = 0 if from_date is None else row_of(str(from_date), dates, choices, "--from")
    if lags + first == 0:
        message = "it has no row for period 0 to start from; give a smoothed result of sep filter"
        raise InputError(message, place)
    known = {name: _known_end(values[: lags + first]) for name, values in table.series.items()}
    # Unlike a dict, this is warned of if it lacks a part of the state.
    state = MappingProxyType({name: values for name, values in known.items() if len(values)})
    start = read_history(state, model) if state or len(model.states) else History({})
    when = f"period {first}" if dates is None else date_labels(dates, first - 1, 1)[0]
    shocks = None if replay is None else _shocks(table, lags + first, model, place)
    return Past(start, shocks, dates, first, f"the state of {when}")


def _read(source: Any, model: Model, place: Location | None) -> tuple[Dated, int, int]:
    """The table, its rows up to period 0, and all its rows."""
    if getattr(source, "attrs", {}).get("command") == "filter" and hasattr(source, "data_vars"):
        source = history_columns(source)
    extras = [*model.shocks, *layout.memory_keys(model).values()]
    names = Names([*model.variables, *extras], "variable", len(extras))
    table = read_dated(source, names, state=True, optional=names.known)
    if table is None:
        raise InputError("--replay and --from need a result of sep filter, or its CSV file")
    counts = next((x.texts for x in table.labels if x.heading.casefold() == layout.PERIOD), [])
    lags, rows = sum(to_number(x) <= 0 for x in counts), max(map(len, table.series.values()))
    if lags == rows:
        raise InputError("it has no period after the start", place)
    return table, lags, rows


def _known_end(values: Array) -> Array:
    return values[np.flatnonzero(np.isnan(values)).max(initial=-1) + 1 :]


def _shocks(table: Dated, first: int, model: Model, place: Location | None) -> Array:
    given = {name: table.series[name][first:] for name in model.shocks if name in table.series}
    if not given:
        raise InputError("it has no shocks to replay; give a result of sep filter", place)
    for name, values in given.items():
        for row in first + np.flatnonzero(np.isnan(values))[:1]:
            at = Location(place.file, table.lines[row]) if place else None
            raise InputError(f"{name} has no value in row {row + 1}; write it, also if it is 0", at)
    if lacking := [model.shocks[i] for i in model.live_shocks if model.shocks[i] not in given]:
        message = f"the history has no column for {listed(lacking)}, which is replayed as zero"
        warnings.warn(message, SepWarning, stacklevel=2)
    zeros = np.zeros_like(next(iter(given.values())))
    return np.column_stack([given.get(name, zeros) for name in model.shocks])
