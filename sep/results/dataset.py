"""A ledger as an `xarray.Dataset`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from sep.results.layout import MESSAGE, PERIOD, REPLICATION
from sep.results.source import Ledger


def dataset(ledger: Ledger, arrays: Sequence[Any]) -> xr.Dataset:
    """`arrays` are the columns, in the shape of the layout."""
    layout = ledger.layout
    names = layout.dimension_names
    coords: dict[str, Any] = {
        **layout.dimensions,
        REPLICATION: pd.RangeIndex(1, layout.replications + 1),
        PERIOD: pd.RangeIndex(1, layout.periods + 1),  # It takes no memory, however long.
    }
    if ledger.failures or ledger.refusals:
        coords[MESSAGE] = (names[:-1], ledger.messages().reshape(layout.shape[:-1]))
    variables = {
        column.key: (names, array, column.attrs)
        for column, array in zip(layout.columns, arrays, strict=True)
    }
    result = xr.Dataset(variables, coords, ledger.attrs())
    if layout.replications == 1:
        return result.isel({REPLICATION: 0}).drop_vars(REPLICATION)
    return result


def lazy_dataset(ledger: Ledger) -> xr.Dataset:
    """A Dataset that reads only the slices that are asked of it."""
    return xr.open_dataset(ledger, engine=_Entrypoint)  # type: ignore[arg-type]


class _Entrypoint(BackendEntrypoint):
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        ledger = filename_or_obj
        columns = range(len(ledger.layout.columns))
        return dataset(ledger, [indexing.LazilyIndexedArray(_Array(ledger, i)) for i in columns])


class _Array(BackendArray):
    def __init__(self, ledger: Ledger, column: int) -> None:
        self._ledger, self._column = ledger, column
        self.shape = ledger.layout.shape
        self.dtype = ledger.layout.columns[column].blank.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        layout = self._ledger.layout
        cells = np.arange(layout.cells).reshape(layout.cell_shape)[key[:-2]]
        (rows, in_rows), (times, in_times) = map(_covering, key[-2:], self.shape[-2:])
        found = np.empty((*np.shape(cells), len(rows), len(times)), self.dtype)
        for position, cell in np.ndenumerate(cells):
            found[position] = self._ledger.read(self._column, int(cell), rows, times)
        return np.asarray(found[..., in_rows, in_times])

    def __deepcopy__(self, memo: Any) -> "_Array":
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not self._ledger.temporary:
            return super().__reduce_ex__(protocol)
        return indexing.NumpyIndexingAdapter, (self._read((slice(None),) * len(self.shape)),)


def _covering(key: int | slice, size: int) -> tuple[range, int | slice]:
    """The consecutive positions that cover `key`, and how to take it from them."""
    if not isinstance(key, slice):
        return range(int(key) % size, int(key) % size + 1), 0
    wanted = range(size)[key]
    return range(wanted[0], wanted[-1] + 1) if wanted else range(0), slice(None, None, wanted.step)
