"""Tell what kind of result a Dataset is."""

from importlib import import_module
from types import ModuleType
from typing import Any

from xarray import Dataset

from sep.errors import InputError
from sep.simulate import result as layout

_OWN_REPORTS = ("path", "irf", "accuracy", "perturbation")


def own_report(result: Any) -> ModuleType | None:
    """The module with `summary` and `figure` for this result; None for simulated paths."""
    if not isinstance(result, Dataset):
        raise InputError(
            f"expected a result, which is an xarray Dataset, not {type(result).__name__}; "
            "sep.open_run opens a stored one"
        )
    command = result.attrs.get("command")
    if command in _OWN_REPORTS:
        return import_module(f"sep.report.{command}")
    if layout.STATUS not in result or layout.PERIOD not in result.dims:
        raise InputError(
            f"this Dataset lacks `{layout.STATUS}` or the dimension `{layout.PERIOD}`; pass the "
            "whole result, and choose among its variables with variables="
        )
    if not layout.variables(result):
        raise InputError("this Dataset holds none of a model's variables, or has lost its attrs")
    return None
