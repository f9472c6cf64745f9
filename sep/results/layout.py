"""The layout of a result, which is an `xarray.Dataset`.

Every array has the same dimensions: those of a sweep or a comparison, then `replication` if there
are several, then `period`. The last two count from 1. The arrays are

- each declared variable, by name, NaN where the period was not solved;
- each shock, by name, as drawn or given;
- `binds_NAME` for each bound, true where it binds;
- `solver_status`: a position in `STATUSES` where the period was solved, else `FAILED` or `MISSING`;
- `shock_scale`: the share of the period's shocks that was used, which is 1 unless they were shrunk.

If a path failed, the coordinate `failure_message` says why; it is empty for the other paths.

A name that the layout needs, such as `period`, gets a trailing underscore where the model uses it
too. So find arrays with `variables`, `shocks` and `bounds`, which go by the model's own names.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.model.model import Model

if TYPE_CHECKING:
    from xarray import Dataset

PERIOD = "period"
REPLICATION = "replication"
STATUS = "solver_status"
SCALE = "shock_scale"
MESSAGE = "failure_message"

BOUNDS = "bounds"
"""The dimension of a comparison. Its labels are `WITH`, `WITHOUT`, or "without NAME, NAME"."""
WITH, WITHOUT = "with", "without"

MISSING = -1
"""Not computed: it follows a failure, or the run has not come so far."""
FAILED = -2
"""The period at which a path stopped for want of a solution."""

_STATUS_MEANINGS = {
    FAILED: "failed",
    MISSING: "missing",
    **dict(enumerate(("newton", "continuation", "superlu", "shrunk"))),
}
_PERIODS_READ_AT_ONCE = 2**20


@dataclass(frozen=True)
class Column:
    """One array of a result."""

    key: str
    """Its name in the Dataset."""
    role: str
    """variable, shock, bound, status or scale."""
    name: str
    """The model's name for it."""
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"role": self.role, "name": self.name, **self.details}

    @property
    def blank(self) -> np.generic:
        """What it holds where the period was not solved."""
        blanks = {"bound": np.False_, "status": np.int8(MISSING)}
        return blanks.get(self.role, np.float64(np.nan))


def columns(model: Model, dimensions: Iterable[str] = ()) -> list[Column]:
    """The arrays of a result of `model` that has these dimensions beside the usual ones."""
    reserved = {PERIOD, REPLICATION, STATUS, SCALE, MESSAGE, *dimensions}
    taken = reserved | {*model.variables, *model.shocks}

    def named(name: str, role: str, **details: Any) -> Column:
        if name in model.labels:
            details["long_name"] = model.labels[name]
        return Column(claim(name, taken) if name in reserved else name, role, name, details)

    found = [
        named(name, "variable", steady_state=float(value))
        for name, value in zip(model.variables, model.steady_state, strict=False)
    ]
    found += [named(name, "shock") for name in model.shocks]
    for bound in model.bounds:
        key = claim("binds_" + re.sub(r"\W+", "_", bound.name, flags=re.ASCII)[:80], taken)
        found.append(Column(key, "bound", bound.name, {"variable": bound.variable or ""}))
    flags = {
        "flag_values": list(_STATUS_MEANINGS),
        "flag_meanings": " ".join(_STATUS_MEANINGS.values()),
    }
    return [*found, Column(STATUS, "status", STATUS, flags), Column(SCALE, "scale", SCALE)]


def claim(name: str, taken: set[str]) -> str:
    """Add `name` to `taken`, with as many trailing underscores as make it new."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def variables(result: "Dataset") -> dict[str, str]:
    """The declared variables, in the order of the file, each with the key of its array."""
    return _keys(result, "variable")


def shocks(result: "Dataset") -> dict[str, str]:
    """The shocks, each with the key of its array."""
    return _keys(result, "shock")


def bounds(result: "Dataset") -> dict[str, str]:
    """The bounds, each with the key of its array, whose `variable` attribute it limits."""
    return _keys(result, "bound")


def _keys(result: "Dataset", role: str) -> dict[str, str]:
    return {
        array.attrs["name"]: str(key)
        for key, array in result.variables.items()
        if array.attrs.get("role") == role
    }


def cell_dimensions(result: "Dataset") -> list[str]:
    """The dimensions that a sweep or a comparison added."""
    return [str(name) for name in result[STATUS].dims if name not in (PERIOD, REPLICATION)]


def paths(result: "Dataset") -> Iterator[dict[str, int]]:
    """Each path of a result, as positions for `isel`."""
    names = [str(name) for name in result[STATUS].dims if name != PERIOD]
    for positions in itertools.product(*(range(result.sizes[name]) for name in names)):
        yield dict(zip(names, positions, strict=True))


@dataclass(frozen=True)
class FailedPath:
    labels: dict[str, Any]
    """Its coordinates, for `sel`; empty if the result has one path."""
    message: str

    def __str__(self) -> str:
        where = ", ".join(f"{name} {label}" for name, label in self.labels.items())
        return f"{where}: {self.message}" if where else self.message


def failures(result: "Dataset") -> list[FailedPath]:
    """The paths that stopped for want of a solution, or whose cell could not be set up."""
    if MESSAGE not in result.coords:
        return []
    messages = result[MESSAGE]
    labels = {str(name): result[name].values.tolist() for name in messages.dims}
    return [
        FailedPath({name: labels[name][i] for name, i in zip(labels, at, strict=True)}, str(text))
        for at, text in np.ndenumerate(messages.values)
        if text
    ]


@dataclass(frozen=True)
class Tally:
    """How a result's periods were solved, counted over all of its paths."""

    paths: int
    failed_paths: int
    solved: int
    continued: int
    fell_back: int
    shrunk: int
    pending: int
    """Periods of paths that have not failed, which running the same command again would add."""


def tally(result: "Dataset") -> Tally:
    """Count the periods by status, reading a slice at a time."""
    status = result[STATUS].variable.transpose(..., PERIOD)
    failed = np.zeros(status.shape[:-1], bool)
    if MESSAGE in result.coords:
        failed |= result[MESSAGE].variable.transpose(*status.dims[:-1]).values != ""
    counts = dict.fromkeys(_STATUS_MEANINGS.values(), 0)
    step = max(1, _PERIODS_READ_AT_ONCE // max(1, failed.size))
    pending = 0
    for start in range(0, status.shape[-1], step):
        codes = status[..., start : start + step].values
        pending += int(np.count_nonzero(codes[~failed] == MISSING))
        for code, meaning in _STATUS_MEANINGS.items():
            counts[meaning] += int(np.count_nonzero(codes == code))
    return Tally(
        paths=failed.size,
        failed_paths=int(failed.sum()),
        solved=status.size - counts["failed"] - counts["missing"],
        continued=counts["continuation"],
        fell_back=counts["superlu"],
        shrunk=counts["shrunk"],
        pending=pending,
    )
