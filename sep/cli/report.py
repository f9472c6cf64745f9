"""`sep.summarize` and `sep.plot`, which pick the tables or the picture for a kind of result."""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from xarray import Dataset

from sep.display.selection import Choice
from sep.errors import InputError
from sep.results import layout
from sep.results.destination import check_picture
from sep.simulation.report import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEATURES = {
    "path": "scenario",
    "irf": "responses",
    "filter": "history",
    "accuracy": "euler",
    "perturbation": "perturbation",
}
"""The folder for each command's results. All others are simulated paths."""


def summarize(result: Dataset, *, variables: Choice = None) -> Summary:
    """Summarise a result a chunk at a time, so that a stored run need not fit in memory.

    `variables` limits it to those names. A scenario, an impulse response or an accuracy test has
    tables of its own, and none of the fields of `Summary`.
    """
    return _report(result).summary(result, variables)


def plot(
    result: Dataset, out: str | os.PathLike[str] | None = None, *, variables: Choice = None
) -> "Figure":
    """Draw a result, and save the picture if `out` names a .png, .pdf or .svg file.

    The figure shows itself in a notebook; elsewhere, its `show()` opens a window. A stored run is
    read a chunk at a time. `variables` chooses the rows.
    """
    from sep.display.style import save, styled

    report = _report(result)
    if out is not None:
        check_picture(out)
    with styled():
        picture = report.figure(result, variables)
    if out is not None:
        save(picture, out)
    return picture


def _report(result: Any) -> ModuleType:
    """The module with `summary` and `figure` for this result."""
    if not isinstance(result, Dataset):
        raise InputError(
            f"expected a result, which is an xarray Dataset, not {type(result).__name__}; "
            "sep.open_run opens a stored one"
        )
    command = result.attrs.get("command")
    if command in _FEATURES:
        return import_module(f"sep.{_FEATURES[command]}.report")
    if layout.STATUS not in result or layout.PERIOD not in result.dims:
        raise InputError(
            f"this Dataset lacks `{layout.STATUS}` or the dimension `{layout.PERIOD}`; pass the "
            "whole result, and choose among its variables with variables="
        )
    if not layout.variables(result):
        raise InputError("this Dataset holds none of a model's variables, or has lost its attrs")
    return import_module("sep.simulation.report")
