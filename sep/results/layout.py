"""The layout of a result, which is an `xarray.Dataset`.

Every array has the same dimensions: those of a sweep or a comparison, then `replication` if there
are several, then `period`. The last two count from 1. The arrays are

- each declared variable, by name, NaN where the period was not solved;
- each shock, by name, as drawn or given;
- `binds_NAME` for each bound, true where it binds;
- `solver_status`: a position in `STATUSES` where the period was solved, else `FAILED` or `MISSING`;
- `shock_scale`: the share of the period's shocks that was used, which is 1 unless they were shrunk;
- `memory_NAME` for each shock or expectation that enters with a lag, to carry the path on.

A path that starts from dated history has the coordinate `date`, as text, along `period`.
If a path failed, the coordinate `failure_message` says why; it is empty for the other paths.

A name that the layout needs, such as `period`, gets a trailing underscore where the model uses it
too. So find arrays with `variables`, `shocks` and `bounds`, which go by the model's own names.
"""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.engine.block import STATUSES
from sep.model.model import Model, origin
from sep.settings import Method
from sep.solve.gaps import bounds_in_reach
from sep.version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

PERIOD = "period"
REPLICATION = "replication"
STATUS = "solver_status"
SCALE = "shock_scale"
MESSAGE = "failure_message"
MEMORY = "memory"
DATE, DATES = "date", "dates"
"""The coordinate beside `period`, and the attribute that it is made from."""
METHOD_ERROR = "method_error"
"""Of a variable: a fit's estimate of its mean absolute error, in its own units."""
IN_REACH = "bounds_in_reach"
"""Of a result: the bounds of whose risk its method sees little."""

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
    **dict(enumerate(STATUSES)),
}
_PERIODS_READ_AT_ONCE = 2**20


@dataclass(frozen=True)
class Column:
    """One array of a result."""

    key: str
    """Its name in the Dataset."""
    role: str
    """variable, shock, bound, status, scale or memory."""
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


@dataclass(frozen=True)
class Layout:
    """A result is cells by replications by periods; cells are numbered row by row from 0."""

    dimensions: dict[str, list[Any]]
    """The labels of each dimension that spans the cells."""
    replications: int
    periods: int
    columns: list[Column]
    attrs: dict[str, Any]

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.dimensions.values())

    @property
    def cells(self) -> int:
        return math.prod(self.cell_shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.cell_shape, self.replications, self.periods)

    @property
    def dimension_names(self) -> tuple[str, ...]:
        return (*self.dimensions, REPLICATION, PERIOD)

    def cell_labels(self) -> list[tuple[Any, ...]]:
        return list(itertools.product(*self.dimensions.values()))

    def path_labels(self, cell: tuple[Any, ...], replication: int) -> dict[str, Any]:
        """The coordinates of a path, from the labels of its cell."""
        labels = dict(zip(self.dimensions, cell, strict=True))
        return labels | {REPLICATION: replication + 1} if self.replications > 1 else labels

    def positions(self, *roles: str) -> list[int]:
        """Where the columns of these roles are."""
        return [i for i, column in enumerate(self.columns) if column.role in roles]

    @property
    def status(self) -> int:
        return self.positions("status")[0]


def attributes(
    command: str, model: Model, methods: Sequence[Method] = (), **own: Any
) -> dict[str, Any]:
    """Those of every result, with its `own` and the settings that all of `methods` share."""
    settings = method_settings(model, methods)
    # A scenario at order 0 is meant to have no risk.
    blind = any(
        (x.order and x.hybrid != "fitted") or not (x.order or command == "path") for x in methods
    )
    near = bounds_in_reach(model) if blind else []
    return {
        "model": model.name,
        "command": command,
        "featured": " ".join(model.featured),
        **own,
        **{name: x for name, x in settings.items() if not isinstance(x, list | None)},
        **({"dropped": ", ".join(model.dropped)} if model.dropped else {}),
        **({IN_REACH: ", ".join(near)} if near else {}),
        "sep_version": __version__,
    }


def solver_attributes(measured_error: float, fits: Mapping[str, Any]) -> dict[str, Any]:
    """Those known only after the work. `fits` has a fit or None for each labelled part of it."""
    lines = [
        f"{label}: {fit['report']}" if label else fit["report"]
        for label, fit in fits.items()
        if fit and "report" in fit
    ]
    return {"measured_error": measured_error} | ({"fit": "\n".join(lines)} if lines else {})


def with_errors(found: Sequence[Column], fits: Iterable[Any]) -> list[Column]:
    """Each variable with the largest error that any of the fits, or None, states for it."""
    stated = [fit["errors"] for fit in fits if fit and "errors" in fit]
    return [
        replace(x, details={**x.details, METHOD_ERROR: max(errors[x.name] for errors in stated)})
        if stated and x.role == "variable"
        else x
        for x in found
    ]


def method_settings(model: Model, methods: Sequence[Method]) -> dict[str, Any]:
    """Each field of the method, as a list over `methods` unless it is the same in all."""
    resolved = [asdict(method.resolved(len(model.live_shocks))) for method in methods]
    found = {name: [each[name] for each in resolved] for first in resolved[:1] for name in first}
    return {name: each if len(set(each)) > 1 else each[0] for name, each in found.items()}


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


def memory_columns(model: Model) -> list[Column]:
    """They come after `columns`, so that a store without them is a store of the first ones."""
    keys = memory_keys(model)
    return [Column(keys[name], MEMORY, name) for name in model.memory]


def memory_keys(model: Model) -> dict[str, str]:
    """For each hidden variable that could be in `model.memory`, whatever the parameters."""
    taken, keys = {*model.variables, *model.shocks}, {}
    for name in model.hidden:
        source, period = origin(name)
        if period == 0:
            words = re.findall(r"\w+", source)
            keys[name] = claim("_".join([MEMORY, *words]), taken)
    return keys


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


def dates_of(result: "Dataset") -> dict[int, str]:
    """By period; empty if it has none."""
    if DATE not in result.coords:
        return {}
    return dict(zip(result[PERIOD].values.tolist(), result[DATE].values.tolist(), strict=True))


def date_coordinate(attrs: Mapping[str, Any], periods: int, taken: Iterable[str]) -> dict[str, Any]:
    """For the coordinates of a result. It gives way to a variable of that name."""
    dates = attrs.get(DATES, "").split()[:periods]
    is_dated = DATES in attrs and len(dates) == periods and DATE not in taken
    return {DATE: (PERIOD, np.array(dates, object))} if is_dated else {}


def cell_dimensions(result: "Dataset") -> list[str]:
    """The dimensions that a sweep or a comparison added."""
    return [str(name) for name in result[STATUS].dims if name not in (PERIOD, REPLICATION)]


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
    outside: int
    pending: int
    """Periods of paths that have not failed, which running the same command again would add."""


def tally(result: "Dataset", known: Mapping[int, int] | None = None) -> Tally:
    """Count the periods by status, reading a slice at a time.

    Nothing is read of a finished run whose solved periods are `known`, by their code.
    """
    status = result[STATUS].variable.transpose(..., PERIOD)
    failed = np.zeros(status.shape[:-1], bool)
    if MESSAGE in result.coords:
        failed |= result[MESSAGE].variable.transpose(*status.dims[:-1]).values != ""
    counts = dict.fromkeys(_STATUS_MEANINGS.values(), 0)
    step = max(1, _PERIODS_READ_AT_ONCE // max(1, failed.size))
    pending = 0
    if known is not None:
        counts |= {_STATUS_MEANINGS[code]: count for code, count in known.items()}
        counts["missing"] = status.size - sum(known.values())
    for start in range(0, status.shape[-1] if known is None else 0, step):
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
        outside=counts["outside"],
        pending=pending,
    )
