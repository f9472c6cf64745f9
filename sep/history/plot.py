"""The picture of a history: the data, the notional values, the shocks and their contributions."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from sep.display.selection import long_name
from sep.display.style import COLOURS, Picture, add_legend, count_periods, name_axes, panels
from sep.display.text import printable
from sep.history.result import CONTRIBUTION, DATA, NOTIONAL, SERIES, SOURCE, in_deviations
from sep.results import layout
from sep.scenario.plot import shade_spells

_MOST_OF_A_KIND = 12
_OTHER_SOURCES = ("#B0B0B0", "#505050")
"""For the start and the remainder."""


def draw(result: Dataset, title: str, variables: Sequence[str] | None) -> Picture:
    """`variables` take the place of the observed series."""
    names = variables or result[SERIES].values.tolist()[:_MOST_OF_A_KIND]
    notionals = [x for x in result.data_vars.values() if x.attrs.get("role") == NOTIONAL]
    drawers: list[Callable[[Axes], None]]
    if CONTRIBUTION in result.data_vars and SOURCE in result.dims:
        title += "\nEach shock's contribution to the distance from the steady state"
        drawers = [partial(_draw_contributions, result=result, name=name) for name in names]
        columns = 1 if len(drawers) <= 3 else 2
    else:
        shocks = list(in_deviations(result).items())[:_MOST_OF_A_KIND]
        drawers = [partial(_draw_variable, result=result, name=name) for name in names]
        drawers += [partial(_draw_notional, result=result, notional=x) for x in notionals[:3]]
        drawers += [partial(_draw_shock, result=result, name=n, sizes=x) for n, x in shocks]
        columns = 2 if len(drawers) <= 6 else 3
    title += "\nIt stops at data that the model cannot give." * ("failure" in result.attrs)
    picture, grid = panels(math.ceil(len(drawers) / columns), columns, title)
    for panel, drawer in zip(grid.flat, drawers, strict=False):
        drawer(panel)
        shade_spells(panel, result)
        panel.margins(x=0.01)
        count_periods(panel, dates=layout.dates_of(result))
    for panel in grid.flat[len(drawers) :]:
        panel.remove()
    add_legend(picture)
    return picture


def _draw_variable(panel: Axes, result: Dataset, name: str) -> None:
    array, periods = result[layout.variables(result)[name]], result[layout.PERIOD].values
    panel.plot(periods, array, color=COLOURS[0], label=result.attrs["estimates"])
    if name in result[SERIES].values:
        panel.plot(periods, result[DATA].sel({SERIES: name}), ".k", markersize=2.5, label="data")
    steady = array.attrs["steady_state"]
    panel.axhline(steady, color="black", linewidth=0.7, linestyle=":", label="steady state")
    name_axes(panel, name, long_name(result, name))


def _draw_notional(panel: Axes, result: Dataset, notional: DataArray) -> None:
    name = notional.attrs["variable"]
    panel.plot(result[layout.PERIOD], notional, color=COLOURS[1], label="notional")
    _draw_variable(panel, result, name)
    panel.set_title(f"{printable(name)}, and its notional value", fontweight="bold")


def _draw_shock(panel: Axes, result: Dataset, name: str, sizes: np.ndarray) -> None:
    edges = np.append(result[layout.PERIOD], result[layout.PERIOD][-1] + 1) - 0.5
    panel.stairs(sizes, edges, fill=True, color=COLOURS[2])
    name_axes(panel, name, result[layout.shocks(result)[name]].attrs.get("long_name"))
    panel.set_ylabel("standard deviations")


def _draw_contributions(panel: Axes, result: Dataset, name: str) -> None:
    """Bars stacked up from zero and down from it."""
    parts = np.nan_to_num(result[CONTRIBUTION].sel(variable=name).values)
    periods, shocks = result[layout.PERIOD].values, len(parts) - len(_OTHER_SOURCES)
    palette = (
        [*COLOURS[:-1], "#F0E442"] if shocks <= len(COLOURS) else colormaps["tab20"](range(20))
    )
    colours = [*(palette[i % len(palette)] for i in range(shocks)), *_OTHER_SOURCES]
    edges = np.append(periods, periods[-1] + 1) - 0.5
    for side in (np.maximum(parts, 0), np.minimum(parts, 0)):
        tops = np.cumsum(side, axis=0)
        for top, part, colour, source in zip(
            tops, side, colours, result[SOURCE].values, strict=True
        ):
            panel.stairs(top, edges, baseline=top - part, fill=True, color=colour, label=source)
    panel.plot(periods, parts.sum(axis=0), color="black", linewidth=1, label="total")
    panel.use_sticky_edges = False
    name_axes(panel, name, long_name(result, name))
