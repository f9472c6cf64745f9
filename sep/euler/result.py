"""Euler errors as a Dataset, and as a table."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sep.engine.euler_errors import ROUNDING, EulerEquations, EulerErrors, SimulatedPath
from sep.errors import Failure
from sep.euler.policies import Setting
from sep.inputs.options import Sample
from sep.model.model import Array
from sep.results import layout
from sep.results.csv_table import write_table

if TYPE_CHECKING:
    from xarray import Dataset

_FIGURES = ("mean", "max", "mean_at_bound", "max_at_bound", "mean_away", "max_away")


@dataclass(eq=False)
class Measurements:
    """Of one setting."""

    setting: Setting
    paths: list[SimulatedPath] = field(default_factory=list)
    seconds: float = 0.0
    measured_error: float = 0.0
    pieces: dict[tuple[int, int], EulerErrors] = field(default_factory=dict)
    """By replication and first period, both from 0."""

    def unmeasured(self) -> Failure | None:
        """The first of the solved periods whose successor has no solution at some node."""
        failures = [
            (start + row + 1, why)
            for (_, start), piece in self.pieces.items()
            for row, why in sorted(piece.failures.items())
        ]
        if not failures:
            return None
        period, why = failures[0]
        message = (
            f"{len(failures):,} of the periods are left out, as they could not be measured; fewer "
            f"--check-nodes reach less far. At a node of the quadrature after period {period}: "
        )
        return replace(
            why, period=period, message=message + re.sub(r"^period 1: ", "", why.message)
        )


def dataset(
    equations: EulerEquations,
    found: list[Measurements],
    sample: Sample,
    nodes: int,
    targets: dict[str, float],
) -> "Dataset":
    from xarray import Dataset

    model = equations.model
    shown = np.flatnonzero(
        equations.judged(any(not each.setting.method for each in found))
    ).tolist()
    logs, binds, measured = _gathered(equations, found, sample)
    logs, at_bound = logs[..., shown], binds.any(axis=3)
    figures = [
        figure
        for where in (measured, measured & at_bound, measured & ~at_bound)
        for figure in _mean_and_max(np.where(where[..., None], logs, np.nan))
    ]
    meets = measured.all(axis=(1, 2))
    for name, figure in zip(("target", "target_max"), figures, strict=False):
        meets &= ~(figure > np.log10(targets.get(name, np.inf))).any(axis=1)
    labels, seconds = [each.setting.label for each in found], [each.seconds for each in found]
    cheapest = min(np.flatnonzero(meets), key=lambda index: seconds[index], default=None)
    methods = [each.setting.method for each in found if each.setting.method]
    attrs = layout.attributes("accuracy", model, methods, **sample.attrs, check_nodes=nodes)
    attrs |= {**targets, "cheapest": "" if cheapest is None else labels[cheapest]}
    fits = {each.setting.label * (len(found) > 1): each.setting.fit for each in found}
    path = ("setting", "replication", "period")
    result = Dataset(
        {
            **{n: (("setting", "equation"), f) for n, f in zip(_FIGURES, figures, strict=True)},
            "seconds": ("setting", seconds),
            "meets": ("setting", meets),
            "periods": ("setting", measured.sum(axis=(1, 2))),
            "periods_at_bound": ("setting", (measured & at_bound).sum(axis=(1, 2))),
            "log_error": ((*path, "equation"), logs),
            "binds": ((*path, "bound"), binds),
        },
        coords={
            "setting": labels,
            "replication": np.arange(1, sample.replications + 1),
            "period": np.arange(1, sample.periods + 1),
            "equation": [equations.names[index] for index in shown],
            "units": ("equation", [_unit(equations, index) for index in shown]),
            "line": ("equation", [equations.lines[index] for index in shown]),
            "forward_looking": ("equation", equations.forward[shown]),
            "bound": [bound.name for bound in model.bounds],
        },
        attrs=attrs | layout.solver_attributes(max(each.measured_error for each in found), fits),
    )
    return result.squeeze([name for name in path[:2] if result.sizes[name] == 1])


def save(result: "Dataset", file: Path, overwrite: bool) -> None:
    table = result[[*_FIGURES, "seconds", "periods", "periods_at_bound"]]
    table = table if "setting" in table.dims else table.expand_dims("setting")
    headings = ["equation", *_FIGURES, "units", "setting", "seconds", "periods", "periods_at_bound"]
    frame = table.to_dataframe(["setting", "equation"]).reset_index()
    write_table(file, overwrite, headings, frame[headings].to_numpy(object).tolist())


def _gathered(
    equations: EulerEquations, found: list[Measurements], sample: Sample
) -> tuple[Array, NDArray[np.bool_], NDArray[np.bool_]]:
    """By setting, replication and period: log errors, binding bounds, and what was measured."""
    shape = len(found), sample.replications, sample.periods
    logs = np.full((*shape, len(equations.names)), np.nan)
    binds, measured = np.zeros((*shape, len(equations.model.bounds)), bool), np.zeros(shape, bool)
    for index, each in enumerate(found):
        for (number, start), piece in each.pieces.items():
            where = index, number, slice(start, start + len(piece.errors))
            # An equation that is undefined at a rule's values has no finite error.
            errors = np.where(np.isnan(piece.errors), np.inf, np.maximum(piece.errors, ROUNDING))
            errors[piece.idle] = errors[list(piece.failures)] = np.nan
            logs[where], binds[where], measured[where] = np.log10(errors), piece.binding, True
            measured[where][list(piece.failures)] = False
    return logs, binds, measured


def _mean_and_max(logs: Array) -> tuple[Any, Any]:
    counts = (~np.isnan(logs)).sum(axis=(1, 2))
    means = np.nansum(logs, axis=(1, 2)) / np.where(counts, counts, np.nan)
    return means, np.fmax.reduce(logs, axis=(1, 2))


def _unit(equations: EulerEquations, index: int) -> str:
    variable = equations.units[index]
    if variable is None:
        return "share of largest term" if equations.sizes[index] != 1 else "as written"
    return f"{'share of' if equations.is_relative(variable) else 'change in'} {variable}"
