"""The tables and the picture of impulse responses, or of a fan."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from sep.display import style
from sep.display.errors import method_notes
from sep.display.selection import Choice, choose_variables, label_name, long_name
from sep.display.style import COLOURS, DASHES, Picture
from sep.display.table import Page, Table
from sep.display.text import ROUNDING, percent, printable, rounded, with_error
from sep.errors import counted
from sep.results import layout

_PERIODS_SHOWN = (4, 12)
_MOST_IMPULSES, _MOST_BOUNDS = 4, 3
_ERROR_BARS = 8
_MOST_DATES = 40


def summary(result: Dataset, variables: Choice = None) -> Page:
    whole, names = _in_full(result), choose_variables(result, variables)
    tables = [_table(whole.isel(impulse=k), names) for k in range(whole.sizes["impulse"])]
    tables += _chances_by_date(whole.isel(impulse=0))
    what = "Mean levels" if _is_fan(result) else "Mean responses, in each variable's own units"
    opening = f"{_heading(result)}\n{what}, with Monte Carlo standard errors in brackets."
    return Page([opening, *tables, _caveat(result), *map(_filled, method_notes(result, names))])


def _filled(line: str) -> str:
    return textwrap.fill(line, 100, break_on_hyphens=False)


def figure(result: Dataset, variables: Choice = None) -> Picture:
    whole = _in_full(result)
    rows = [(name, _draw_variable) for name in choose_variables(result, variables)]
    rows += [(name, _draw_chance) for name in _main_bounds(whole)[:_MOST_BOUNDS]]
    impulses = whole["impulse"].values.tolist()
    shown = impulses[:_MOST_IMPULSES]
    title = "Fan chart" if _is_fan(result) else f"Responses to {', '.join(shown)}"
    if len(shown) < len(impulses):
        title += f" (the first {len(shown)} of {len(impulses)}; --shock chooses)"
    title = f"{title}\n{_heading(result)}\n{_caveat(result)}".strip()
    columns = len(shown) if len(shown) > 1 else min(2, len(rows))
    cells = [(row, impulse) for row in rows for impulse in shown]
    picture, axes = style.panels(math.ceil(len(cells) / columns), columns, title)
    for panel, ((name, draw), impulse) in zip(axes.flat, cells, strict=False):
        draw(panel, whole.sel(impulse=impulse), name)
        label = f"Period, after {impulse}" if len(shown) > 1 else "Period"
        style.count_periods(panel, label, layout.dates_of(result) if len(shown) == 1 else None)
    for panel in axes.flat[len(cells) :]:
        panel.set_visible(False)
    style.add_legend(picture)
    return picture


def _in_full(result: Dataset) -> Dataset:
    return result.expand_dims([name for name in ("impulse", "bounds") if name not in result.dims])


def _is_fan(result: Dataset) -> bool:
    return result.attrs["kind"] == "fan"


def _heading(result: Dataset) -> str:
    attrs = result.attrs
    shown = ("order", "hybrid") if attrs["order"] else ("order",)
    start = f"{counted(attrs['replications'], 'replication')} from {attrs['start']}"
    if attrs["burn_in"]:
        start += f" (burn-in {attrs['burn_in']:,})"
    return f"{attrs['model']}: {start}, " + ", ".join(f"{n} {attrs[n]}" for n in (*shown, "seed"))


def _caveat(result: Dataset) -> str:
    failed, shrunk = result.attrs["failed_replications"], result.attrs["shrunk_periods"]
    remarks = {
        f"It leaves out {counted(failed, 'failed replication')}, which biases it.": failed,
        f"Shocks were shrunk in {counted(shrunk, 'period')}.": shrunk,
    }
    return " ".join(remark for remark, count in remarks.items() if count)


def _sides(one: Dataset) -> list[str]:
    """Their names; empty where there is nothing to tell apart."""
    if one["bounds"].values.tolist() == [layout.WITH]:
        return [""]
    return [label_name(one, "bounds", side) for side in range(one.sizes["bounds"])]


def _main_bounds(whole: Dataset) -> list[str]:
    """The likeliest first."""
    if (whole["bounds"] == layout.WITHOUT).all():
        return []
    keys = layout.bounds(whole)
    return sorted(keys, key=lambda name: -float(whole[keys[name]].sel(statistic="mean").max()))


def _table(one: Dataset, names: list[str]) -> Table:
    every = one["period"].values.tolist()
    periods = sorted({every[0], *set(_PERIODS_SHOWN).intersection(every), every[-1]})
    rows = [row for name in names for row in _variable_rows(one, name, periods)]
    for name in _main_bounds(one):
        array = one[layout.bounds(one)[name]].isel(bounds=_with_bounds(one)[0]).sel(period=periods)
        rows.append([f"{name} binds", "", *map(percent, *_pair(array))])
        if not _is_fan(one):
            rows.append(
                ["  if no impulse", "", *map(percent, array.sel(statistic="baseline").values)]
            )
    title = "" if _is_fan(one) else f"After {one['impulse'].item()}"
    sides = "bounds" if any(_sides(one)) else ""
    dates = layout.dates_of(one) or {periods[0]: f"period {periods[0]}"}
    headings = ["variable", sides, *(dates.get(period, str(period)) for period in periods)]
    return Table(title, headings, rows, left=(0, 1))


def _chances_by_date(one: Dataset) -> list[Table]:
    names, dates = _main_bounds(one)[:_MOST_BOUNDS], layout.dates_of(one)
    if not (names and dates and _is_fan(one)):
        return []
    arrays = [one[layout.bounds(one)[name]].isel(bounds=_with_bounds(one)[0]) for name in names]
    columns = [map(percent, *_pair(array)) for array in arrays]
    rows = list(zip(dates.values(), *columns, strict=True))[:_MOST_DATES]
    return [Table("The chance of being at the bound", ["date", *names], rows)]


def _variable_rows(one: Dataset, name: str, periods: list[int]) -> list[list[str]]:
    array = one[layout.variables(one)[name]]
    spread = array.drop_sel(statistic=["se", "baseline"]).values
    scale = float(np.ptp(spread) if _is_fan(one) else np.abs(spread).max())
    digits, rows = scale if scale > 100 * ROUNDING else None, []
    width = np.max(one.attrs["bands"])
    for side, words in enumerate(_sides(one)):
        shown = array.isel(bounds=side).sel(period=periods)
        means = [with_error(x, e, digits) for x, e in zip(*_pair(shown), strict=True)]
        rows.append([name * (side == 0), words and shown["bounds"].item(), *means])
        for level in (50 - width / 2, 50 + width / 2) if _is_fan(one) else ():
            edge = shown.sel(statistic=f"q{level:g}").values
            rows.append([f"  {level:g}% below", "", *(rounded(x, digits) for x in edge)])
    return rows


def _with_bounds(one: Dataset) -> list[int]:
    return np.flatnonzero(one["bounds"] != layout.WITHOUT).tolist()


def _pair(array: DataArray) -> tuple[np.ndarray, np.ndarray]:
    return array.sel(statistic="mean").values, array.sel(statistic="se").values


def _draw_variable(axes: Axes, one: Dataset, name: str) -> None:
    periods, bands = one["period"].values, np.atleast_1d(one.attrs["bands"]).tolist()
    for side, words in reversed(list(enumerate(_sides(one)))):
        array, colour = (
            one[layout.variables(one)[name]].isel(bounds=side),
            COLOURS[side % len(COLOURS)],
        )
        for rank, width in enumerate(bands[::-1] if side == 0 else bands[-1:]):
            low, high = (array.sel(statistic=f"q{50 + sign * width / 2:g}") for sign in (-1, 1))
            label = f"{width:g}% of replications" + f", {words}" * bool(words)
            shade = min(0.13 * (1 + rank), 0.6)
            axes.fill_between(periods, low, high, color=colour, alpha=shade, lw=0, label=label)
        _draw_mean(axes, array, side, "mean" + f", {words}" * bool(words))
        if _is_fan(one) and side == 0:
            calm = array.sel(statistic="baseline")
            axes.plot(periods, calm, color="black", linestyle=":", label="if no draw arrives")
    style.name_axes(axes, name, long_name(one, name))
    if not _is_fan(one):
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set_ylabel(textwrap.fill("change, " + " ".join(axes.get_ylabel().split()), 24))
    style.flatten_rounding(axes)


def _draw_chance(axes: Axes, one: Dataset, name: str) -> None:
    chances = 100 * one[layout.bounds(one)[name]]
    for side in _with_bounds(one):
        _draw_mean(axes, chances.isel(bounds=side), side, None)
    if not _is_fan(one):
        baseline = chances.isel(bounds=_with_bounds(one)[0]).sel(statistic="baseline")
        axes.plot(one["period"], baseline, ":", color="black", label="without the impulse")
    axes.set_title(f"Chance that {textwrap.shorten(printable(name), 40)} binds", fontweight="bold")
    axes.set_ylabel("% of replications")
    axes.set_ylim(0, min(max(axes.get_ylim()[1], 1), 103))


def _draw_mean(axes: Axes, array: DataArray, side: int, label: str | None) -> None:
    periods, (mean, error), colour = (
        array["period"].values,
        _pair(array),
        COLOURS[side % len(COLOURS)],
    )
    marker = "o" if len(periods) == 1 else ""
    axes.plot(periods, mean, DASHES[side % len(DASHES)], color=colour, marker=marker, label=label)
    some = slice(None, None, math.ceil(len(periods) / _ERROR_BARS))
    label = "two Monte Carlo standard errors" if side == 0 else None
    x, y, reach = periods[some], mean[some], 2 * error[some]
    axes.errorbar(x, y, reach, fmt="none", color=colour, elinewidth=0.8, capsize=2, label=label)
