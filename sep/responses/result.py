"""Responses and fans as a Dataset, and as a table."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.errors import InputError
from sep.inputs.replay import Past
from sep.model.model import Array, Model
from sep.responses.experiment import Experiment, Paths, Side
from sep.results import layout
from sep.results.csv_table import write_table

if TYPE_CHECKING:
    from xarray import Dataset

_DIMENSIONS = ("impulse", layout.BOUNDS, "statistic", layout.PERIOD)
_OF_A_CHANCE = ("mean", "se", "baseline")


@dataclass(frozen=True)
class Findings:
    model: Model
    experiment: Experiment
    sides: dict[str, Side]
    paths: list[Paths]
    """Of each side."""
    past: Past

    @cached_property
    def kept(self) -> np.ndarray:
        """The replications that are solved in every case, so that the draws stay common."""
        failed = [number for each in self.paths for number in each.failures]
        return np.setdiff1d(np.arange(len(self.paths[0].shrunk)), failed)


def choose_bands(bands: Any) -> list[float]:
    widths = np.atleast_1d(np.asarray(bands, object)).tolist()
    if not widths or not all(isinstance(x, Real) and 1 <= float(x) < 100 for x in widths):
        raise InputError(f"--bands takes percentages from 1 to below 100, as in 68,90, not {bands}")
    return sorted({float(width) for width in widths})


def dataset(findings: Findings, bands: list[float]) -> "Dataset":
    from xarray import Dataset

    model, experiment = findings.model, findings.experiment
    levels = sorted(50 + side * width / 2 for width in bands for side in (-1, 1))
    levels.insert(len(bands), 50)
    pairs = list(zip(findings.sides.values(), findings.paths, strict=True))
    values = np.stack([_variables(findings, *pair, levels) for pair in pairs], axis=1)
    chances = np.stack([_chances(findings, *pair, len(levels)) for pair in pairs], axis=1)
    fits = [side.fit for side in findings.sides.values()]
    columns = layout.with_errors(layout.columns(model, _DIMENSIONS), fits)
    shown = [column for column in columns if column.role in ("variable", "bound")]
    arrays = np.moveaxis(np.concatenate([values, chances], axis=-1), -1, 0)
    labels = [impulse.label for impulse in experiment.impulses] or ["scenario"]
    statistics = ["mean", "se", *(f"q{level:g}" for level in levels), "baseline"]
    coords = [labels, list(findings.sides), statistics, np.arange(1, experiment.periods + 1)]
    result = Dataset(
        {c.key: (_DIMENSIONS, array, c.attrs) for c, array in zip(shown, arrays, strict=True)},
        dict(zip(_DIMENSIONS, coords, strict=True)),
        _attrs(findings) | {"bands": bands},
    )
    result = result.assign_coords(
        layout.date_coordinate(result.attrs, experiment.periods, map(str, result))
    )
    return result.squeeze([name for name in _DIMENSIONS[:2] if result.sizes[name] == 1])


def save(result: "Dataset", file: Path, overwrite: bool) -> None:
    cells = [name for name in _DIMENSIONS[:2] if name in result.dims]
    variables, bounds = layout.variables(result).values(), layout.bounds(result).values()
    statistics = result["statistic"].values.tolist()
    columns = [(key, "mean") for key in (*variables, *bounds)]
    columns += [(key, name) for key in variables for name in statistics[1:]]
    columns += [(key, name) for key in bounds for name in _OF_A_CHANCE[1:]]
    taken = {*map(str, result.variables)}
    names = [k if s == "mean" else layout.claim(f"{k}_{s}", taken) for k, s in columns]
    table = np.stack([result[k].values[..., statistics.index(s), :].ravel() for k, s in columns], 1)
    places = itertools.product(*(result[name].values.tolist() for name in (*cells, layout.PERIOD)))
    dates = {period: [date] for period, date in layout.dates_of(result).items()}
    rows = (
        [at[-1], *dates.get(at[-1], ()), *at[:-1], *row]
        for at, row in zip(places, table.tolist(), strict=True)
    )
    write_table(
        file, overwrite, [layout.PERIOD, *[layout.DATE] * bool(dates), *cells, *names], rows
    )


def _variables(findings: Findings, side: Side, paths: Paths, levels: list[float]) -> Array:
    """By impulse, statistic, period and variable."""
    declared = len(findings.model.variables)
    values = paths.values[:, findings.kept, :, :declared]
    if side.calm is None:
        sample, baseline = values[1:] - values[0], values[0].mean(axis=0)
    else:
        sample, baseline = values, side.calm[:, :declared]
    mean, error = _mean_and_error(sample)
    quantiles = np.percentile(sample, levels, axis=1)
    return np.stack([mean, error, *quantiles, np.broadcast_to(baseline, mean.shape)], axis=1)


def _chances(findings: Findings, side: Side, paths: Paths, quantiles: int) -> Array:
    """In the same layout, by bound. One that this side drops never binds."""
    names = [bound.name for bound in findings.model.bounds]
    binding = np.zeros((*paths.binding[:, findings.kept].shape[:3], len(names)))
    own = [(k, bound.name) for k, bound in enumerate(side.model.bounds) if bound.name in names]
    for column, name in own:
        binding[..., names.index(name)] = paths.binding[..., column][:, findings.kept]
    mean, error = _mean_and_error(binding[1:] if side.calm is None else binding)
    none = np.full_like(mean, np.nan)
    baseline = np.broadcast_to(binding[0].mean(axis=0), mean.shape) if side.calm is None else none
    return np.stack([mean, error, *[none] * quantiles, baseline], axis=1)


def _mean_and_error(sample: Array) -> tuple[Array, Array]:
    mean, count = sample.mean(axis=1), sample.shape[1]
    if count == 1:
        return mean, np.full_like(mean, np.nan)
    return mean, sample.std(axis=1, ddof=1) / np.sqrt(count)


def _attrs(findings: Findings) -> dict[str, Any]:
    experiment, (side, *others) = findings.experiment, findings.sides.values()
    own = {
        "kind": "response" if experiment.impulses else "fan",
        "start": findings.past.source or side.start,
        **findings.past.attrs(experiment.periods, experiment.burn_in),
        "periods": experiment.periods,
        "replications": len(findings.kept),
        "failed_replications": len(findings.paths[0].shrunk) - len(findings.kept),
        "shrunk_periods": int(sum(paths.shrunk[findings.kept].sum() for paths in findings.paths)),
        "outside_periods": sum(paths.outside for paths in findings.paths),
        "burn_in": experiment.burn_in,
        "seed": experiment.seed,
    }
    attrs = layout.attributes("irf", findings.model if others else side.model, [side.method], **own)
    fits = {f"bounds {label}" * bool(others): each.fit for label, each in findings.sides.items()}
    return attrs | layout.solver_attributes(max(p.measured_error for p in findings.paths), fits)
