"""A result, or a stored run, as a CSV file."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray import Dataset

from sep.errors import InputError
from sep.results import layout
from sep.results.csv_table import CsvWriter, TableSource, table_keys
from sep.results.destination import CSV, check_out, whole_file
from sep.results.history import save_history
from sep.results.layout import PERIOD, REPLICATION, STATUS
from sep.results.store.reader import open_run


def export(
    run: str | os.PathLike[str] | Dataset, out: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the solved periods of a store, or of a result or a selection from it, as CSV.

    An existing file is moved to `NAME.csv.1.bak` unless `overwrite` is true.
    """
    path = check_out(out, [CSV])
    if isinstance(run, Dataset) and run.attrs.get("command") == "filter":
        return save_history(run, path, overwrite)
    source = _source(run if isinstance(run, Dataset) else open_run(run))
    with whole_file(path, overwrite) as file:
        table = CsvWriter(file, source)
        for cell in range(len(table.cells)):
            table.write(cell, range(table.replications), range(len(source.periods)))


def _source(run: Dataset) -> TableSource:
    if STATUS not in run or PERIOD not in run.dims or not layout.variables(run):
        raise InputError(
            f"only a result of sep can be exported, with its dimension '{PERIOD}' and its array "
            f"'{STATUS}'; for any other Dataset there is to_dataframe().to_csv()"
        )
    dimensions = {name: run[name].values.tolist() for name in layout.cell_dimensions(run)}
    cells = list(np.ndindex(*map(len, dimensions.values())))

    def read(key: str, cell: int, replications: range, periods: range) -> NDArray[Any]:
        where: dict[str, Any] = dict(zip(dimensions, cells[cell], strict=True))
        where[REPLICATION] = slice(replications.start, replications.stop)
        where[PERIOD] = slice(periods.start, periods.stop)
        block = run.variables[key].isel(where, missing_dims="ignore").load()
        return np.atleast_2d(block.transpose(..., PERIOD).values)

    memory = [str(key) for key in run.data_vars if run[key].attrs.get("role") == layout.MEMORY]
    keys = table_keys([*layout.variables(run).values(), *memory], run.attrs)
    replications = run.indexes[REPLICATION] if REPLICATION in run.dims else None
    dates = list(layout.dates_of(run).values())
    return TableSource(read, keys, dimensions, replications, run.indexes[PERIOD], dates)
