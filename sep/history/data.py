"""The data that a filter is given: which series, over which rows, and measured how well."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.errors import InputError, Location, SepWarning, counted, listed
from sep.inputs.dates import date_labels, row_of
from sep.inputs.table_columns import Names
from sep.inputs.table_file import Dated
from sep.inputs.tables import read_dated
from sep.model.model import Array, Model
from sep.model.recipe import checked_numbers
from sep.modfile.data import matrices_in
from sep.settings import whole_number

if TYPE_CHECKING:
    from pandas import PeriodIndex

_SUFFIXES = ("", ".csv", ".xlsx", ".mat", ".xls", ".m")


@dataclass(frozen=True, eq=False)
class Data:
    series: tuple[str, ...]
    values: Array
    """(periods, series), NaN where a value is missing."""
    noise: Array
    """(series, errors): the measurement errors are this times independent standard normals."""
    presample: int
    """The first periods, which are filtered but not scored."""
    dates: "PeriodIndex | None" = None
    places: Sequence[Location] = ()
    """Of each row, if it is from a file."""

    def when(self, row: int) -> str:
        return f"period {row + 1}" if self.dates is None else date_labels(self.dates, row, 1)[0]


def data_file(model: Model) -> Path:
    """The file's `datafile`, beside it. As in Dynare, the name needs no suffix."""
    name = model.observations.options.get("datafile")
    if not name:
        raise InputError(f"{model.name} names no datafile; give --data FILE")
    base = Path(model.source.folder if model.source else "", name)
    for path in (Path(f"{base}{suffix}") for suffix in _SUFFIXES):
        if os.path.isfile(path):
            return path
    raise InputError(f"the datafile '{name}' is not beside the model; give --data FILE")


def read_data(
    model: Model,
    source: Any,
    observe: str | Sequence[str] | None,
    errors: Mapping[str, float] | None,
    sample: Mapping[str, Any],
) -> Data:
    """`sample` has `first_obs`, `nobs` and `presample`; those that are None come from the file."""
    series = _observed(model, observe)
    if unread := model.observations.unread:
        message = (
            f"the filter skips {listed(unread)}. It takes the data as the levels of the variables, "
            "and starts from the steady state, so its results may differ from Dynare's"
        )
        warnings.warn(message, SepWarning, stacklevel=3)
    file = str(source) if isinstance(source, str | os.PathLike) else ""
    table = _table(source, Names(series, "variable", others=set(model.variables) - set(series)))
    place = Location(file) if file else None
    if lacking := [name for name in series if name not in table.series]:
        raise InputError(
            f"the data have no column for {listed(lacking)}; name each column as the model names "
            "its variable, or choose the series with --observe",
            place,
        )
    if len({len(values) for values in table.series.values()}) > 1:
        lengths = listed(f"{name} has {len(values)}" for name, values in table.series.items())
        raise InputError(f"the series need the same number of periods, but {lengths}", place)
    values = np.column_stack([table.series[name] for name in series])
    if table.dates is not None and len(table.dates) != len(values):
        raise InputError(f"there are {len(table.dates)} dates for {counted(len(values), 'row')}")
    rows, presample = _rows(model, sample, table, len(values))
    for name in np.array(series)[np.isnan(values[rows]).all(axis=0)]:
        message = f"{name} has no value in the sample; leave it out with --observe"
        raise InputError(message, place)
    dates = None if table.dates is None else table.dates[rows]
    places = [Location(file, line) for line in table.lines[rows]]
    return Data(series, values[rows], _noise(model, series, errors), presample, dates, places)


def _observed(model: Model, observe: str | Sequence[str] | None) -> tuple[str, ...]:
    if observe is None and not model.observations.series:
        raise InputError(f"{model.name} has no varobs; name the series with --observe a,b")
    if observe is None:
        return model.observations.series
    words = observe if isinstance(observe, str) else " ".join(map(str, observe))
    if not (names := words.replace(",", " ").split()):
        raise InputError("--observe needs at least one variable")
    return tuple(Names(model.variables, "variable").resolve(names))


def _table(source: Any, names: Names) -> Dated:
    suffix = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else ""
    if suffix == ".m":
        raise InputError("MATLAB code is not run; save the series as CSV", Location(str(source)))
    table = read_dated(
        _vectors(Path(source), names) if suffix == ".mat" else source,
        names,
        state=False,
        optional=names.known,
    )
    if table is None:
        raise InputError("data must be a file, a DataFrame or {variable: values}")
    return table


def _vectors(path: Path, names: Names) -> dict[str, Array]:
    """As Dynare wants it, a .mat file has a vector for each series."""
    place = Location(str(path))
    try:
        found = matrices_in(path.expanduser().read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}", place) from None
    found = {key: matrix for key, matrix in found.items() if names.matches(key)}
    if not found:
        raise InputError(f"it has no vector called {listed(names.known)}", place)
    for key, matrix in found.items():
        if 1 not in matrix.shape:
            raise InputError(f"{key} must be a vector, but has the shape {matrix.shape}", place)
    return {key: matrix.ravel() for key, matrix in found.items()}


def _rows(model: Model, sample: Mapping[str, Any], table: Dated, count: int) -> tuple[slice, int]:
    """The sample, and the length of its presample."""
    given = {name: value for name, value in sample.items() if value is not None}
    chosen: dict[str, Any] = {**model.observations.options, **given}

    def named(option: str) -> str:
        return f"--{option.replace('_', '-')}" if option in given else f"the file's {option}"

    def whole(option: str, least: int) -> int:
        value = chosen[option]
        is_digits = isinstance(value, str) and value.isdecimal()
        return whole_number(option, int(value) if is_digits else value, least)

    first, stop = 0, count
    if "first_obs" in chosen:
        first = row_of(str(chosen["first_obs"]), table.dates, count, named("first_obs"))
    if "nobs" in chosen:
        stop = first + whole("nobs", 1)
    elif "last_obs" in chosen:
        stop = 1 + row_of(str(chosen["last_obs"]), table.dates, count, named("last_obs"))
    if stop > count:
        rest = f"{counted(count - first, 'row')} from row {first + 1} on"
        raise InputError(f"{named('nobs')} is {stop - first:,}, but the data have {rest}")
    if stop <= first:
        raise InputError("the file's last_obs comes before the first observation; give --nobs")
    presample = whole("presample", 0) if "presample" in chosen else 0
    if presample >= stop - first:
        raise InputError(f"{named('presample')} leaves none of {counted(stop - first, 'period')}")
    return slice(first, stop), presample


def _noise(model: Model, series: tuple[str, ...], errors: Mapping[str, float] | None) -> Array:
    stated = model.observations.errors
    covariance = np.array(
        [[stated.get((min(a, b), max(a, b)), 0.0) for a in series] for b in series]
    )
    for name, stderr in checked_numbers(errors or {}, "--measurement-error").items():
        if name not in series or not 0 <= stderr < np.inf:
            raise InputError(
                f"--measurement-error takes one of {listed(series)} and a standard deviation, "
                f"not {name}={stderr:g}"
            )
        index = series.index(name)
        covariance[index] = covariance[:, index] = 0
        covariance[index, index] = stderr**2
    noisy = np.flatnonzero(np.diag(covariance))
    noise = np.zeros((len(series), len(noisy)))
    try:
        noise[noisy] = np.linalg.cholesky(covariance[np.ix_(noisy, noisy)])
    except np.linalg.LinAlgError:
        message = "the measurement errors' covariance is not positive definite; check their corr"
        raise InputError(message) from None
    return noise
