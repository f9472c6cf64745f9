"""The picture of a scenario: a panel for each variable, and for each implied shock."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from sep.display.selection import long_name
from sep.display.style import COLOURS, SHADES, Picture, add_legend, count_periods, name_axes, panels
from sep.errors import InputError
from sep.results import layout
from sep.scenario import story

_MOST_MARKED = 60


def draw(result: Dataset, variables: Sequence[str]) -> Picture:
    if not result.sizes[layout.PERIOD]:
        raise InputError("there is nothing to plot, as no period has been solved")
    implied = story.implied(result)
    count = len(variables) + len(implied)
    columns = 1 if count == 1 else 2 if count <= 4 else 3
    lines = [story.heading(result), " ".join(story.events(result))]
    lines += ["It stops where there is no solution."] * ("failure" in result.attrs)
    picture, grid = panels(math.ceil(count / columns), columns, "\n".join(lines), sharex=True)
    used = grid.ravel()[:count]
    for panel, name in zip(used, variables, strict=False):
        _draw_variable(panel, result, name)
    for panel, array in zip(used[len(variables) :], implied, strict=True):
        _draw_implied(panel, array)
    for panel in used:
        shade_spells(panel, result)
        panel.margins(x=0.01, y=0.09)
    for panel in used[-columns:]:
        count_periods(panel, dates=layout.dates_of(result))
        panel.tick_params(labelbottom=True)
    for panel in grid.ravel()[count:]:
        panel.remove()
    add_legend(picture)
    return picture


def _draw_variable(panel: Axes, result: Dataset, name: str) -> None:
    array = result[layout.variables(result)[name]]
    periods, values = array[layout.PERIOD].values, array.values
    if periods[0] == 1:
        periods, values = np.r_[0, periods], np.r_[array.attrs.get("initial", np.nan), values]
    marker = "." if len(periods) <= _MOST_MARKED else ""
    panel.plot(periods, values, marker=marker, markersize=3.5, linewidth=1.4, label="path")
    steady = array.attrs["steady_state"]
    panel.axhline(steady, color="black", linewidth=0.7, linestyle=":", label="steady state")
    if np.nanmax(np.abs(values - steady)) <= 1e-8 * (1 + abs(steady)):  # only rounding moves
        panel.set_ylim(steady - 0.05 * (1 + abs(steady)), steady + 0.05 * (1 + abs(steady)))
    for hold in story.implied(result):
        if hold.attrs["variable"] == name:
            held = np.isin(periods, hold.attrs["held_periods"])
            panel.plot(periods[held], values[held], "o", ms=4, color=COLOURS[1], label="held")
    name_axes(panel, name, long_name(result, name))


def _draw_implied(panel: Axes, array: DataArray) -> None:
    held = array[np.isin(array[layout.PERIOD], array.attrs["held_periods"])]
    panel.bar(held[layout.PERIOD].values, held.values, color=COLOURS[1])
    panel.axhline(0, color="black", linewidth=0.7)
    name = array.attrs["name"]
    is_shock = array.attrs["frees"] == "shock"
    name_axes(panel, name, "Implied shock" if is_shock else "Residual of the equation set aside")


def shade_spells(panel: Axes, result: Dataset) -> None:
    periods = result[layout.PERIOD].values
    for index, (name, key) in enumerate(layout.bounds(result).items()):
        colour, label = SHADES[index % len(SHADES)], f"at the bound {name!r}"
        for first, last in story.runs(periods[result[key].values]):
            panel.axvspan(first - 0.5, last + 0.5, color=colour, alpha=0.2, lw=0, label=label)
