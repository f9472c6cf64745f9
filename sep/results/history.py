"""A filtered history as a table, whose rows up to period 0 hold its start."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.results import layout
from sep.results.csv_table import write_table

if TYPE_CHECKING:
    from xarray import Dataset

START = "start"
"""The attribute of a smoothed array that has its values up to period 0; NaN if none is needed."""
START_DATES = "start_dates"


def history_columns(result: "Dataset") -> dict[str, list[Any]]:
    periods, lags = result[layout.PERIOD].values.tolist(), 0
    roles = ("variable", "shock", layout.MEMORY, "bound")
    arrays = {str(k): x for k, x in result.data_vars.items() if x.attrs.get("role") in roles}
    if periods[:1] == [1]:  # a later stretch has another start
        lags = max(np.size(array.attrs.get(START, ())) for array in arrays.values())
    columns: dict[str, list[Any]] = {layout.PERIOD: [*range(1 - lags, 1), *periods]}
    if dates := layout.dates_of(result):
        columns[layout.DATE] = [*result.attrs.get(START_DATES, "").split()[:lags], *dates.values()]
    for key, array in arrays.items():
        start = np.atleast_1d(array.attrs.get(START, [np.nan] * lags))[:lags]
        columns[key] = [*start.tolist(), *(1 * array.values).tolist()]
    return columns


def save_history(result: "Dataset", path: Path, overwrite: bool) -> None:
    columns = history_columns(result)
    rows = (["NaN" if x != x else x for x in row] for row in zip(*columns.values(), strict=True))
    write_table(path, overwrite, list(columns), rows)
