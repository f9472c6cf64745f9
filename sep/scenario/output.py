"""Saving a scenario, which is solved whole before any of it is written."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.errors import InputError
from sep.inputs.options import Sample
from sep.results.layout import PERIOD, Column
from sep.results.output import Output
from sep.results.shape import Layout
from sep.scenario.plan import Course
from sep.simulation.plan import Cell, Plan

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class _Solved(Plan):
    """A plan whose layout is that of a result at hand."""

    columns: list[Column] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)

    def layout(self) -> Layout:
        return Layout({}, 1, self.sample.periods, self.columns, self.attrs)


def choose_destination(out: Any, overwrite: bool, inputs: Iterable[Any]) -> Path | None:
    """Refuse before the work what could not be written after it."""
    output = Output(out, overwrite)
    if (path := output.path) is None:
        return None
    files = {Path(x).expanduser().resolve() for x in inputs if isinstance(x, str | os.PathLike)}
    if path.resolve() in files:
        raise InputError(f"--out would replace {path}, which this run reads; choose another")
    if output.resumes:
        raise InputError(f"{path} exists; choose another --out, or replace it with --overwrite")
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    needs_folder = output.is_store or nearest != path
    if nearest.is_dir() != needs_folder or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write to {path}")
    return path


def save(result: "Dataset", course: Course, path: Path, overwrite: bool) -> None:
    model, periods = course.original, result.sizes[PERIOD]
    own = slice(len(model.shocks))
    columns = [_column(str(key), array.attrs) for key, array in result.data_vars.items()]
    start = course.state[: len(model.unknowns)]
    plan = _Solved(
        "path",
        model,
        Sample(max(periods, 1), 1, 0, 0, course.surprises[:, own], start),
        [Cell(course.method)],
        columns=columns,
        attrs=result.attrs | {"announced": course.announced[:, own].tolist()},
    )
    rows = np.column_stack([result[column.key].values for column in columns])
    output = Output(path, overwrite)
    if output.is_store and not periods:
        return
    with output.open(plan, [0]) as sink, output.writing():
        sink.begin(0, model.variables, None)
        if periods:
            sink.write(0, 0, 0, rows, np.zeros((periods, 0)))


def _column(key: str, attrs: dict[str, Any]) -> Column:
    details = {name: value for name, value in attrs.items() if name not in ("role", "name")}
    return Column(key, attrs["role"], attrs["name"], details)
