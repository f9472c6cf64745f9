"""`sep.sweep`."""

import itertools
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from sep.errors import InputError, suggestion
from sep.inputs.options import Sample, choose_bounds, choose_methods, choose_sample, labelled_bounds
from sep.model.model import Model
from sep.modfile.load import checked_numbers, load
from sep.results import layout
from sep.results.output import Output
from sep.settings import Method, Progress, flag, whole_number
from sep.simulation.execution import execute
from sep.simulation.plan import Cell, RunPlan
from sep.workers.dispatch import Workers

if TYPE_CHECKING:
    from xarray import Dataset

_SWEPT_FIELDS = ("order", "hybrid", "horizon")


def sweep(
    model: Model | str | os.PathLike[str],
    *,
    parameters: Mapping[str, Any] | None = None,
    periods: int | None = None,
    shocks: Any = None,
    seed: int = 0,
    replications: int = 1,
    burn_in: int = 0,
    initial: Any = None,
    bounds: Any = True,
    scale_shocks: float = 1.0,
    method: Method | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    backend: Any = "local",
    workers: int | None = None,
    scheduler: Any = None,
    part: tuple[int, int] | None = None,
    progress: Progress | None = None,
    **method_fields: Any,
) -> "Dataset":
    """Simulate the same draws over every combination of some settings.

    `order`, `hybrid`, `horizon`, `bounds` and each entry of `parameters` take one value or a list,
    and each list becomes a dimension of the result. An item of `bounds` is True, False, or names
    to drop. With `part=(i, n)` only the i-th of n shares of the cells is simulated, so that the
    jobs of an array can fill one store. The other options are those of `simulate`.

        sep.sweep("nk_zlb", order=[0, 1, 5], bounds=[True, False])

    Raises:
        SolveError: if any cell or replication failed, once the others are finished. Its `result`
            holds them all.
    """
    where = Workers(backend, workers, scheduler)
    output = Output(out, overwrite, inputs=(shocks, initial))
    fixed = {name: value for name, value in (parameters or {}).items() if not _is_list(value)}
    model = load(model, parameters=fixed, scale_shocks=scale_shocks)
    if not _is_list(bounds):
        model = choose_bounds(model, labelled_bounds(model, bounds)[1])
    sample = choose_sample(model, periods, shocks, seed, replications, burn_in, initial)
    grid = {name: list(values) for name, values in (parameters or {}).items() if name not in fixed}
    plan = _plan(model, sample, _methods(model, method, method_fields), bounds, grid)
    return execute(plan, output, where, progress, _checked_part(part, output))


def _is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def _methods(
    model: Model, method: Method | None, fields: dict[str, Any]
) -> tuple[list[Method], dict[str, list[Any]]]:
    """The method of each combination of the swept fields, and the labels of those."""
    swept = {name: list(fields[name]) for name in _SWEPT_FIELDS if _is_list(fields.get(name))}
    for name in fields.keys() - swept.keys():
        if _is_list(fields[name]):
            raise InputError(
                f"{flag(name)} takes one value; lists are for {', '.join(_SWEPT_FIELDS)}"
            )
    lists = {name: [value] for name, value in fields.items() if name not in swept} | swept
    methods = choose_methods(model, [method], lists)
    labels = {name: list(dict.fromkeys(getattr(m, name) for m in methods)) for name in swept}
    for name, values in swept.items():
        _check_distinct(flag(name), values, labels[name] if methods else values)
    if "fitted" in labels.get("hybrid", ()):
        labels["hybrid"] = [str(label) for label in labels["hybrid"]]
    return methods, labels


def _plan(
    model: Model,
    sample: Sample,
    swept_methods: tuple[list[Method], dict[str, list[Any]]],
    bounds: Any,
    grid: dict[str, list[Any]],
) -> RunPlan:
    methods, dimensions = swept_methods
    choices: dict[str, bool | tuple[str, ...]] = {layout.WITH: True}
    if _is_list(bounds):
        if not model.bounds:
            raise InputError(f"{model.name} has no bounds to sweep over")
        listed = list(bounds)
        choices = dict(labelled_bounds(model, item) for item in listed)
        _check_distinct("--bounds", listed, list(choices))
        dimensions[layout.BOUNDS] = list(choices)
    taken = {
        *dimensions,
        layout.PERIOD,
        layout.REPLICATION,
        layout.STATUS,
        layout.SCALE,
        layout.MESSAGE,
    }
    for name in grid:
        grid[name] = dimensions[layout.claim(name, taken)] = _values(model, name, grid[name])
    if not dimensions:
        raise InputError(
            "a sweep needs a list of orders, hybrid orders, horizons, bounds or values"
        )
    cells = [
        Cell(method, choice, dict(zip(grid, values, strict=True)))
        for method in methods
        for choice in choices.values()
        for values in itertools.product(*grid.values())
    ]
    return RunPlan("sweep", model, sample, cells, dimensions)


def _values(model: Model, name: str, values: list[Any]) -> list[float]:
    if name not in model.parameters:
        raise InputError(
            f"{model.name} has no parameter '{name}'{suggestion(name, model.parameters)}"
        )
    numbers = [checked_numbers({name: value}, "--set")[name] for value in values]
    _check_distinct(f"--set {name}", values, list(set(numbers)))
    return numbers


def _check_distinct(option: str, given: list[Any], distinct: list[Any]) -> None:
    if not given:
        raise InputError(f"the list for {option} is empty")
    if len(distinct) < len(given):
        raise InputError(f"the list for {option} has the same value twice")


def _checked_part(part: tuple[int, int] | None, output: Output) -> tuple[int, int]:
    if part is None:
        return 1, 1
    if not (_is_list(part) and len(part) == 2):
        raise InputError(f"part takes two numbers, such as (2, 8), not {part!r}")
    number, parts = (whole_number("part", value, 1) for value in part)
    if number > parts:
        raise InputError(f"--part {number}/{parts}: the parts count from 1 to {parts}")
    if not output.is_store or output.overwrite:
        raise InputError(
            "the parts of a sweep share one store: give --out NAME.zarr, without --overwrite"
        )
    return number, parts
