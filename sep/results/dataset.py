"""Paths of any command as an `xarray.Dataset`, in memory or read as they are used."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from sep.results.layout import MESSAGE, PERIOD, REPLICATION, Layout, date_coordinate, with_errors
from sep.results.run import Memory, SolvedPeriods


def dataset(layout: Layout, arrays: Sequence[Any], messages: Any = "") -> xr.Dataset:
    """`arrays` are the columns, in the shape of the layout; `messages` say why each path failed."""
    names = layout.dimension_names
    coords: dict[str, Any] = {
        **layout.dimensions,
        REPLICATION: pd.RangeIndex(1, layout.replications + 1),
        PERIOD: pd.RangeIndex(1, layout.periods + 1),  # It takes no memory, however long.
        **date_coordinate(layout.attrs, layout.periods, [x.key for x in layout.columns]),
    }
    messages = np.asarray(messages, object)
    if (messages != "").any():
        coords[MESSAGE] = (names[:-1], messages.reshape(layout.shape[:-1]))
    variables = {
        column.key: (names, array, column.attrs)
        for column, array in zip(layout.columns, arrays, strict=True)
    }
    result = xr.Dataset(variables, coords, layout.attrs)
    if layout.replications == 1:
        return result.isel({REPLICATION: 0}).drop_vars(REPLICATION)
    return result


def run_dataset(solved: SolvedPeriods) -> xr.Dataset:
    """Unless they are in memory, it reads only the slices that are asked of it."""
    if isinstance(solved, Memory):
        return _of_run(solved, solved.arrays())
    return xr.open_dataset(solved, engine=_Entrypoint)  # type: ignore[arg-type]


def source_of(result: xr.Dataset) -> SolvedPeriods | None:
    """Where a result is read from, unless it has been selected from, changed or loaded."""
    sources = [_unchanged(variable) for variable in result.data_vars.variables.values()]
    if not sources or sources[0] is None:
        return None
    solved = sources[0].solved
    found = [
        (source.column, key, result[key].attrs.get("role"), result[key].attrs.get("name"))
        for source, key in zip(sources, result.data_vars, strict=True)
        if source and source.solved is solved
    ]
    expected = [(i, x.key, x.role, x.name) for i, x in enumerate(solved.layout.columns)]
    return solved if found == expected and len(found) == len(sources) else None


def _unchanged(variable: xr.Variable) -> "_Array | None":
    """xarray has no public way to ask. If its wrappers change, the store is merely read again."""
    data = getattr(variable, "_data", None)
    while data is not None and not isinstance(data, _Array):
        if isinstance(data, indexing.LazilyIndexedArray):
            pairs = zip(data.key.tuple, data.array.shape, strict=True)
            if not all(_takes_all(key, size) for key, size in pairs):
                return None
        elif hasattr(data, "key"):
            return None
        data = getattr(data, "array", None)
    return data


def _takes_all(key: Any, size: int) -> bool:
    if isinstance(key, slice):
        return range(size)[key] == range(size)
    return size == 1 and np.ndim(key) == 0


def _of_run(solved: SolvedPeriods, arrays: Sequence[Any]) -> xr.Dataset:
    messages = solved.messages() if solved.failures or solved.refusals else ""
    columns = with_errors(solved.layout.columns, solved.fits.values())
    return dataset(replace(solved.layout, columns=columns, attrs=solved.attrs()), arrays, messages)


class _Entrypoint(BackendEntrypoint):
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        solved = filename_or_obj
        columns = range(len(solved.layout.columns))
        return _of_run(solved, [indexing.LazilyIndexedArray(_Array(solved, i)) for i in columns])


class _Array(BackendArray):
    def __init__(self, solved: SolvedPeriods, column: int) -> None:
        self.solved, self.column = solved, column
        self.shape = solved.layout.shape
        self.dtype = solved.layout.columns[column].blank.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        layout = self.solved.layout
        cells = np.arange(layout.cells).reshape(layout.cell_shape)[key[:-2]]
        (rows, in_rows), (times, in_times) = map(_covering, key[-2:], self.shape[-2:])
        found = np.empty((*np.shape(cells), len(rows), len(times)), self.dtype)
        for position, cell in np.ndenumerate(cells):
            found[position] = self.solved.read(self.column, int(cell), rows, times)
        return np.asarray(found[..., in_rows, in_times])

    def __deepcopy__(self, memo: Any) -> "_Array":
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not self.solved.temporary:
            return super().__reduce_ex__(protocol)
        return indexing.NumpyIndexingAdapter, (self._read((slice(None),) * len(self.shape)),)


def _covering(key: int | slice, size: int) -> tuple[range, int | slice]:
    """The consecutive positions that cover `key`, and how to take it from them."""
    if not isinstance(key, slice):
        return range(int(key) % size, int(key) % size + 1), 0
    wanted = range(size)[key]
    return range(wanted[0], wanted[-1] + 1) if wanted else range(0), slice(None, None, wanted.step)
