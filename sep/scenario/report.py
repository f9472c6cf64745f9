"""The table and the picture of a scenario."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from xarray import DataArray, Dataset

from sep.display.selection import Choice, choose_variables
from sep.display.table import Page, Table
from sep.display.text import NOTHING, rounded
from sep.errors import counted
from sep.results import layout
from sep.scenario import story

if TYPE_CHECKING:
    from sep.display.style import Picture

_OPENING_ROWS, _MOST_ROWS = 12, 28
_COLUMNS_A_TABLE = 8
_ALL_SHOWN = 6
_DIGITS = 4


@dataclass(frozen=True, repr=False, eq=False)
class PathSummary(Page):
    counts: Dataset
    """The periods that are `solved`."""


def summary(result: Dataset, variables: Choice = None) -> PathSummary:
    """The path in its eventful periods, then ever more sparsely."""
    names, keys = shown_variables(result, variables), layout.variables(result)
    rows = _chosen_rows(result)
    columns = [(name, result[keys[name]]) for name in names]
    columns += [(f"implied\n{x.attrs['name']}", x) for x in story.implied(result)]
    tables = [
        _table(result, rows, columns[start : start + _COLUMNS_A_TABLE])
        for start in range(0, len(columns) if len(rows) else 0, _COLUMNS_A_TABLE)
    ]
    opening = [story.heading(result), *story.events(result)]
    closing = [*story.outcome(result), *_omissions(result, names, len(rows))]
    counts = Dataset({"solved": result.sizes[layout.PERIOD]})
    return PathSummary([_filled(opening), *tables, _filled(closing)], counts)


def figure(result: Dataset, variables: Choice = None) -> "Picture":
    from sep.scenario.plot import draw

    return draw(result, shown_variables(result, variables))


def shown_variables(result: Dataset, variables: Choice) -> list[str]:
    """Those asked for; by default the held ones and the usual ones, or all of a small model."""
    chosen, known = choose_variables(result, variables), layout.variables(result)
    if variables is not None:
        return chosen
    held = [array.attrs["variable"] for array in story.implied(result)]
    rest = known if len(known) <= _ALL_SHOWN else ()
    return [name for name in dict.fromkeys([*held, *chosen, *rest]) if name in known]


def _chosen_rows(result: Dataset) -> np.ndarray:
    periods = result[layout.PERIOD].values
    if len(periods) <= _MOST_ROWS:
        return np.arange(len(periods))
    held = [x.attrs["held_periods"] for x in story.implied(result)]
    events = [result.attrs[f"{kind}_periods"] for kind in ("announced", "surprise", "news")]
    dates = np.unique(np.concatenate([*held, *events]))
    first_of_runs = dates[np.diff(dates, prepend=-1) > 1]
    ladder = [step * 10**power for power in range(1, 7) for step in (2, 3, 5, 10)]
    wanted = [*periods[:_OPENING_ROWS], periods[-1], *first_of_runs[:6], 16, *ladder]
    wanted += [period for some in held for period in some]
    present = set(periods.tolist())
    kept = [period for period in dict.fromkeys(wanted) if period in present][:_MOST_ROWS]
    return np.flatnonzero(np.isin(periods, kept))


def _table(result: Dataset, rows: np.ndarray, columns: Sequence[tuple[str, DataArray]]) -> Table:
    periods, dates = result[layout.PERIOD].values[rows], layout.dates_of(result)
    cells = [["0", *(f"{period} {dates.get(period, '')}".strip() for period in periods), "steady"]]
    cells += [_figures(array, rows) for _, array in columns]
    bounds = {name: result[key].values for name, key in layout.bounds(result).items()}
    binding = [", ".join(name for name in bounds if bounds[name][row]) for row in rows]
    cells.append(["", *binding, ""])
    headings = ["period", *(name for name, _ in columns), "binds" if any(binding) else ""]
    return Table("", headings, list(zip(*cells, strict=True)), left=(0, -1))


def _figures(array: DataArray, rows: np.ndarray) -> list[str]:
    """Period 0, the rows, and the steady state, to the same decimal."""
    first, last = (array.attrs.get(name, np.nan) for name in ("initial", "steady_state"))
    whole = np.array([first, *array.values, last])
    span, size = np.nanmax(whole) - np.nanmin(whole), np.nanmax(np.abs(whole))
    scale = span if span > 1e-8 * (1 + size) else max(size, 1.0)
    shown = [rounded(value, scale, _DIGITS) for value in (first, *array.values[rows], last)]
    return ["" if text == NOTHING else text for text in shown]


def _omissions(result: Dataset, names: Sequence[str], rows: int) -> Iterator[str]:
    if others := len(layout.variables(result)) - len(names):
        yield f"Not shown: {counted(others, 'more variable')}; choose with --variables."
    if rows < result.sizes[layout.PERIOD]:
        yield "The table skips periods; --out F.csv saves them all."


def _filled(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)
