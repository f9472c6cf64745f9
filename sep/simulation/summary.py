"""The tables of a simulation, a comparison and a sweep, and the notes below them."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from xarray import Dataset

from sep.display.errors import method_error, method_notes
from sep.display.selection import cell_name, heading, is_comparison, long_name
from sep.display.table import Table
from sep.display.text import percent, rounded, with_error
from sep.errors import counted
from sep.results import layout
from sep.results.chunks import Cell, cells, extent
from sep.simulation.statistics import BOUND, VARIABLE, Statistics
from sep.simulation.sums import REGIMES

_VARIABLES_ACROSS = 4

_FEWEST_DRAWS = 20
_NAMED = 8


def page_parts(
    result: Dataset, statistics: Statistics, listed: Sequence[str], main: Sequence[str]
) -> list[Table | str]:
    """`listed` variables get their moments; the `main` ones also the tables that take more room."""
    tables = _Tables(result, statistics)
    parts: list[Table | str] = [heading(result)]
    if statistics.counts["solved"].any():
        if not layout.cell_dimensions(result):
            parts += [tables.moments(listed), *tables.bounds(), *tables.regimes(main)]
        elif is_comparison(result):
            parts += [tables.sides(listed), *tables.bounds(), *tables.regimes(main)]
        else:
            listed = main
            parts += [*tables.sweep(main), *tables.bounds()]
    return [*parts, notes(result, statistics, listed)]


@dataclass(frozen=True)
class _Tables:
    result: Dataset
    statistics: Statistics

    def moments(self, variables: Sequence[str]) -> Table:
        rows = []
        for name in variables:
            of = self._moments({}, name)
            extremes = [rounded(of[key], of["std"]) for key in ("min", "max")]
            shape = [rounded(of[key], 1.0) for key in ("skewness", "autocorrelation")]
            rows.append([name, self._mean(of), rounded(of["std"], of["std"]), *extremes, *shape])
        headings = ["variable", self._with_se("mean"), "s.d.", "min", "max", "skew", "autocorr."]
        return self._described("Moments", headings, rows)

    def sides(self, variables: Sequence[str]) -> Table:
        rows = []
        for name in variables:
            first, second = (self._moments(cell, name) for cell in cells(self.result))
            scale = np.fmax(first["std"], second["std"])
            effect = self._estimate(-second["difference"], second["difference_se"], scale)
            fine = min(scale, 100 * first["mean_se"] or scale) if self._drawn else scale
            means = [self._mean(first, fine), rounded(second["mean"], fine)]
            rows.append(
                [name, *means, effect, *(rounded(of["std"], scale) for of in (first, second))]
            )
        one, other = self.result[layout.BOUNDS].values
        headings = ["variable", f"{self._with_se('mean')}\n{one}", f"mean\n{other}"]
        headings += [f"{self._with_se('effect')}\non the mean", f"s.d.\n{one}", f"s.d.\n{other}"]
        names = [cell_name(self.result, cell) for cell in cells(self.result)]
        return self._described(f"Moments {names[0]} and {names[1]}", headings, rows)

    def sweep(self, variables: Sequence[str]) -> list[Table]:
        tables = []
        titles = {
            "mean": "Mean",
            "difference": "Mean less that of the first row, on the same shocks",
            "std": "Standard deviation",
        }
        trouble = "remarks" if any(map(self._trouble, cells(self.result))) else ""
        for key, title in titles.items():
            for first in range(0, len(variables), _VARIABLES_ACROSS):
                names = variables[first : first + _VARIABLES_ACROSS]
                columns = [self._sweep_column(key, name) for name in names]
                rows = [
                    [*self._labels(cell), *figures, self._trouble(cell)]
                    for cell, *figures in zip(cells(self.result), *columns, strict=True)
                ]
                headings = [*layout.cell_dimensions(self.result), *names, trouble]
                tables.append(Table(self._with_se(title), headings, rows, left=[-1]))
        return tables

    def bounds(self) -> list[Table]:
        rows = []
        for index, name in enumerate(layout.bounds(self.result)):
            for cell in cells(self.result):
                of = _figures(self.statistics.bounds, cell, index)
                share = percent(of["frequency"], of["frequency_se"] if self._drawn else np.nan)
                lengths = [rounded(of["mean_length"], 10), rounded(of["median_length"])]
                spells, longest = f"{of['spells']:,}", f"{of['longest']:,}"
                rows.append([name, *self._labels(cell), share, spells, *lengths, longest])
        verb = "crossed" if "perturbation" in self.result.attrs else "binds"
        headings = [BOUND, *layout.cell_dimensions(self.result), self._with_se(verb), "spells"]
        headings += ["mean length", "median", "longest"]
        return [Table("Time at each bound", headings, rows)] if rows else []

    def regimes(self, variables: Sequence[str]) -> list[Table]:
        """Of the first cell, which in a comparison has every bound."""
        tables, cell = [], cells(self.result)[0]
        headings = ["variable", *(f"{self._with_se('mean')} {regime}" for regime in REGIMES)]
        headings += [f"s.d. {regime}" for regime in REGIMES]
        for index, bound in enumerate(layout.bounds(self.result)):
            if not _figures(self.statistics.bounds, cell, index)["spells"]:
                continue
            rows = []
            for name in variables:
                scale = self._moments(cell, name)["std"]
                where = [(index, regime, self._position(name)) for regime in range(len(REGIMES))]
                both = [_figures(self.statistics.regimes, cell, *at) for at in where]
                means = [self._mean(of, scale) for of in both]
                rows.append([name, *means, *(rounded(of["std"], scale) for of in both)])
            tables.append(self._described(f"At and away from {bound!r}", headings, rows))
        return tables

    @property
    def _drawn(self) -> bool:
        """Only drawn shocks have a Monte Carlo error."""
        return "seed" in self.result.attrs

    def _with_se(self, title: str) -> str:
        return f"{title} (s.e.)" if self._drawn else title

    def _estimate(self, value: float, error: float, scale: float) -> str:
        return with_error(value, error if self._drawn else np.nan, scale)

    def _mean(self, of: dict[str, float], scale: float | None = None) -> str:
        return self._estimate(of["mean"], of["mean_se"], scale or of["std"])

    def _position(self, name: str) -> int:
        return self.statistics.moments.indexes[VARIABLE].get_loc(name)

    def _moments(self, cell: Cell, name: str) -> dict[str, float]:
        return _figures(self.statistics.moments, cell, self._position(name))

    def _sweep_column(self, key: str, name: str) -> list[str]:
        found = [self._moments(cell, name) for cell in cells(self.result)]
        spreads = [of["std"] for of in found if of["std"] > 0] or [0.0]
        scale = max(min(spreads), max(spreads) / 100)
        return [self._estimate(of[key], of[f"{key}_se"], scale) for of in found]

    def _labels(self, cell: Cell) -> list[str]:
        return [str(self.result[name].values[position]) for name, position in cell.items()]

    def _trouble(self, cell: Cell) -> str:
        of = _figures(self.statistics.counts, cell)
        kinds = {
            "failed_paths": ("path", "failed"),
            "shrunk": ("period", "shrunk"),
            "pending": ("period", "to do"),
        }
        remarks = ((int(of[key]), *words) for key, words in kinds.items() if of[key])
        return ", ".join(f"{counted(count, noun)} {state}" for count, noun, state in remarks)

    def _described(self, title: str, headings: list[str], rows: list[list[str]]) -> Table:
        """A table with a row a variable, and the long names in a last column."""
        errors = [method_error(self.result, row[0]) for row in rows]
        if any(errors) and title.startswith("Moments"):
            headings = [*headings, "method\nerror"]
            rows = [[*row, f"{error:.1g}"] for row, error in zip(rows, errors, strict=True)]
        described = [[*row, long_name(self.result, row[0])] for row in rows]
        return Table(title, [*headings, ""], described, left=[0, -1])


def _figures(statistics: Dataset, cell: Cell, *inner: int) -> dict[str, float]:
    where = (*cell.values(), *inner)
    return {str(key): statistics.variables[key].values[where] for key in statistics.data_vars}


def notes(result: Dataset, statistics: Statistics, listed: Sequence[str]) -> str:
    lines = list(_reading(result, statistics, listed))
    if "perturbation" not in result.attrs:
        lines += solver_notes(statistics.counts)
    elif layout.bounds(result):
        lines.append("Perturbation ignores the bounds: to be at one here is to have crossed it.")
    if is_comparison(result) and (unsure := _below_error(result, statistics, listed)):
        lines.append(f"The effect on {', '.join(unsure)} is smaller than the method's error.")
    in_table = is_comparison(result) or not layout.cell_dimensions(result)
    lines += method_notes(result, () if in_table else listed)
    if result.attrs.get("measured_error") and "tolerance" in result.attrs:
        error, tolerance = result.attrs["measured_error"], result.attrs["tolerance"]
        lines.append(f"Spot checks found errors up to {error:.1e}; the tolerance is {tolerance:g}.")
    return "\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)


def _below_error(result: Dataset, statistics: Statistics, listed: Sequence[str]) -> list[str]:
    effects = statistics.moments["difference"].isel({layout.BOUNDS: 1})
    return [
        x for x in listed if 0 < abs(effects.sel({VARIABLE: x})) < (method_error(result, x) or 0)
    ]


def solver_notes(counts: Dataset) -> Iterator[str]:
    """How the periods were solved, and which were not."""
    total = {str(key): int(count.sum()) for key, count in counts.items()}
    yield (
        f"Solved {counted(total['solved'], 'period')}: {total['continued']:,} by continuation, "
        f"{total['fell_back']:,} fell back on SuperLU, {total['shrunk']:,} with shrunk shocks."
    )
    if total["paths"] > 1 or total["failed_paths"]:
        yield f"{total['failed_paths']:,} of {counted(total['paths'], 'path')} failed."
    if total["failed_paths"] and total["solved"]:
        yield "The figures cover only the periods before each failure, which biases them."
    if total["shrunk"]:
        yield "Shrunk shocks thin the tails; the result's `shock_scale` is the share that was used."
    if total["outside"]:
        yield f"In {counted(total['outside'], 'period')} the fit does not hold: errors are larger."
    if total["pending"]:
        yield f"The run is incomplete: it lacks {counted(total['pending'], 'period')}."


def _reading(result: Dataset, statistics: Statistics, listed: Sequence[str]) -> Iterator[str]:
    if not statistics.counts["solved"].any():
        return
    if others := statistics.moments.sizes[VARIABLE] - len(listed):
        yield f"Not shown: {counted(others, 'more variable')}; choose with --variables."
    if is_comparison(result):
        yield "The effect is the mean with, less the mean without, on the same shocks."
    if method_error(result, listed[0]):
        yield "The method error estimates a period's mean distance from the true solution."
    if len(set(statistics.counts["solved"].values.flat)) > 1:
        yield "Differences between means cover only the periods that both sides have solved."
    if "seed" not in result.attrs:
        return
    yield "In brackets are Monte Carlo standard errors, which allow for autocorrelation."
    moments = statistics.moments.sel({VARIABLE: list(listed)})
    draws = (moments["std"] / moments["mean_se"].where(moments["mean_se"] > 0)) ** 2
    few = (draws < _FEWEST_DRAWS).values.reshape(-1, len(listed))
    if names := [name for name, is_few in zip(listed, few.T, strict=True) if is_few.any()]:
        more = ", ..." if len(names) > _NAMED else ""
        flag = "--replications" if extent(result)[0] > 1 else "--periods"
        yield (
            f"They may be too small for {', '.join(names[:_NAMED])}{more}, where the run is worth "
            f"fewer than {_FEWEST_DRAWS} independent draws; raise {flag}."
        )
