"""The tables and the picture of Euler errors."""

import math
import re
import textwrap

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray, Dataset

from sep.display.selection import Choice, heading, named_variables
from sep.display.style import COLOURS, DASHES, SHADES, Picture, add_legend, count_periods, panels
from sep.display.table import Page, Table
from sep.display.text import NOTHING, percent, printable, rounded
from sep.errors import InputError, counted

_MOST_PANELS = 4
_MOST_DOTS = 20_000
_SOLVED = -8
_MARKERS = "osD^v"


def summary(result: Dataset, variables: Choice = None) -> Page:
    """`variables` chooses among the equations."""
    whole = _with_settings(result)
    shown = whole.sel(equation=_named(whole, variables) or slice(None))
    tables = [_equations_table(shown.isel(setting=k)) for k in range(whole.sizes["setting"])]
    opening = (
        f"{_heading(result)}\nlog10 of each equation's error, measured at "
        f"{counted(result.attrs['check_nodes'], 'node')}; -5 is one part in 100,000."
    )
    if len(tables) == 1:
        return Page([opening, *tables, f"A period costs {_duration(float(whole.seconds[0]))}."])
    return Page([opening, *tables, _settings_table(whole), _verdict(whole)])


def figure(result: Dataset, variables: Choice = None) -> Picture:
    whole = _with_settings(result)
    if not whole["periods"].any():
        raise InputError("there is nothing to plot, as no period has been measured")
    worst = np.argsort(-whole["mean"].fillna(-99).max("setting").values, kind="stable")
    names = _named(whole, variables) or whole.equation.values[worst[:_MOST_PANELS]].tolist()
    compares = whole.sizes["setting"] > 1
    title = f"Euler errors. {_heading(result)}" + ("" if compares else f", {whole.setting.item()}")
    if len(names) < len(worst) and not variables:
        title += f"\nThe {len(names)} least accurate of {len(worst)} equations"
    picture, axes = panels(len(names) + compares, 2, title)
    if compares:
        _draw_costs(axes[0, 0], whole, "mean", "target")
        _draw_costs(axes[0, 1], whole, "max", "target_max")
    for (left, right), name in zip(axes[int(compares) :], names, strict=True):
        one = whole.sel(equation=name)
        left.set_title(textwrap.shorten(printable(_title(one)), 45), fontweight="bold")
        label = f"log10 of the error, {printable(one['units'].item())}"
        if compares:
            _draw_spread(left, one.log_error, label)
            _draw_spread(right, one.log_error.where(one.binds.any("bound")), label)
            right.set_title("At a bound", fontweight="bold")
            right.set_visible(bool(right.lines))
        else:
            _draw_one(left, right, one.isel(setting=0), label)
    add_legend(picture)
    return picture


def _with_settings(result: Dataset) -> Dataset:
    return result if "setting" in result.dims else result.expand_dims("setting")


def _named(result: Dataset, choice: Choice) -> list[str] | None:
    names = result.equation.values.tolist()
    return (
        [choice] if isinstance(choice, str) and choice in names else named_variables(names, choice)
    )


def _equations_table(one: Dataset) -> Table:
    periods, at_bound = int(one["periods"]), int(one.periods_at_bound)
    title = f"{one.setting.item()}: {counted(periods, 'period')}".capitalize()
    columns = {"mean": "mean", "max": "max"}
    if one.sizes["bound"]:
        title += f", {percent(at_bound / periods) if at_bound else 'none'} at a bound"
    if at_bound:
        columns |= {"mean_at_bound": "at a bound\nmean", "max_at_bound": "max"}
        columns |= {"mean_away": "away\nmean", "max_away": "max"}
    # Beside a perturbation rule, the extended path has rows for equations that it solves exactly.
    telling = one.forward_looking | ~one.forward_looking.any() | (one["max"] > _SOLVED)
    rows = [
        [_title(row), *(_log(row[key]) for key in columns), row["units"].item()]
        for row in (one.isel(equation=index) for index in np.flatnonzero(telling))
    ]
    return Table(title, ["equation", *columns.values(), "units"], rows, left=(0, -1))


def _settings_table(whole: Dataset) -> Table:
    rows = []
    for index in np.argsort(whole.seconds.values):
        one = whole.isel(setting=index)
        worst = _title(one.isel(equation=one["mean"].fillna(-99).values.argmax()))
        figures = [_duration(float(one.seconds)), *(_log(one[k].max()) for k in ("mean", "max"))]
        rows.append([one.setting.item(), *figures, "yes" if one.meets else "no", worst])
    headings = ["setting", "CPU time\na period", "worst\nmean", "worst\nmax", "meets\ntarget"]
    return Table("Error against cost", [*headings, "worst equation"], rows, left=(0, -1))


def _verdict(whole: Dataset) -> str:
    attrs = whole.attrs
    target = f"a mean error of {attrs['target']:g}"
    if "target_max" in attrs:
        target += f" and a largest error of {attrs['target_max']:g}"
    meeting = whole.isel(setting=whole.meets.values)
    if not meeting.sizes["setting"]:
        return f"None of these settings keeps every equation within {target} (--target)."
    cheapest = meeting.setting.values[meeting.seconds.values.argmin()]
    return f"The cheapest that keeps every equation within {target} (--target): {cheapest}."


def _heading(result: Dataset) -> str:
    """Without the method, which each setting's own label gives."""
    return heading(result.reset_coords(drop=True), method=False)


def _title(one: Dataset) -> str:
    """An equation without a tag is easier to find by its line."""
    name = one.equation.item()
    return f"{name}, line {int(one.line)}" if re.fullmatch(r"equation \d+", name) else name


def _log(value: float | DataArray) -> str:
    value = float(value)
    return NOTHING if math.isnan(value) else "undefined" if math.isinf(value) else f"{value:.2f}"


def _duration(seconds: float) -> str:
    return f"{rounded(1000 * seconds, 1000 * seconds, 2)} ms"


def _draw_costs(axes: Axes, whole: Dataset, key: str, target: str) -> None:
    for index, label in enumerate(whole.setting.values):
        one, lap = whole.isel(setting=index), index // len(COLOURS)
        look = _MARKERS[lap % len(_MARKERS)] + DASHES[lap % len(DASHES)]
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(1000 * one.seconds, one[key].max(), look, color=colour, label=label)
    if target in whole.attrs:
        axes.axhline(np.log10(whole.attrs[target]), color=SHADES[0], linestyle=":", label="target")
    axes.set_title(f"Worst equation: {key}", fontweight="bold")
    axes.set(xscale="log", xlabel="CPU milliseconds a period", ylabel="log10 of the error")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}" if np.ptp(np.log10(axes.get_xlim())) < 1 else "")


def _draw_spread(axes: Axes, logs: DataArray, label: str) -> None:
    shares = np.linspace(0, 1, 201)
    for index in range(logs.sizes["setting"]):
        if len(values := _finite(logs.isel(setting=index))):
            colour, lap = COLOURS[index % len(COLOURS)], index // len(COLOURS)
            dashes = DASHES[lap % len(DASHES)]
            axes.plot(np.quantile(values, shares), 100 * shares, color=colour, linestyle=dashes)
    axes.set(xlabel=label, ylabel="% of periods below")


def _draw_one(path: Axes, histogram: Axes, one: Dataset, label: str) -> None:
    at_bound = one.binds.any("bound")
    regimes = {"away from the bounds" if one.sizes["bound"] else "a period": ~at_bound}
    regimes |= {"at a bound": at_bound} if at_bound.any() else {}
    errors = [one.log_error.where(where) for where in regimes.values()]
    for name, logs, colour in zip(regimes, errors, COLOURS, strict=False):
        first = logs.isel(replication=0, period=slice(_MOST_DOTS), missing_dims="ignore")
        path.plot(first.period, first, ".", markersize=3, color=colour, label=name, rasterized=True)
    path.set_ylabel(textwrap.fill(label, 22))
    count_periods(path)
    values = [_finite(logs) for logs in errors]
    histogram.hist(values, bins=40, stacked=True, color=COLOURS[: len(values)])
    histogram.set(xlabel=label, ylabel="periods")


def _finite(logs: DataArray) -> np.ndarray:
    return logs.values[np.isfinite(logs.values)]
