"""Pictures of a perturbation's results."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from sep.display.style import COLOURS, DASHES, add_legend, count_periods, name_axes, panels
from sep.display.text import printable
from sep.perturbation.tables import NEGLIGIBLE, RETURN_PARTS, YIELD_PARTS, heading, words
from sep.perturbation.view import VARIABLE

_PERIODS_DRAWN = 1000
_BEHIND: dict[str, Any] = {"linewidth": 4, "alpha": 0.35}


def _title(result: Dataset) -> str:
    return f"{heading(result)}, {result.attrs['kind']}"


def _names(result: Dataset) -> list[str]:
    return [printable(name) for name in result[VARIABLE].values.tolist()]


def _bars(result: Dataset, series: dict[str, DataArray], label: str) -> Figure:
    names = _names(result)
    picture, axes = panels(1, 1, _title(result))
    picture.set_figheight(2 + 0.35 * len(names))
    panel, height = axes[0, 0], 0.8 / max(1, len(series))
    for k, (name, values) in enumerate(series.items()):
        panel.barh(np.arange(len(names)) - 0.4 + (k + 0.5) * height, values, height, label=name)
    panel.set_yticks(range(len(names)), names)
    panel.invert_yaxis()
    panel.set_xlabel(label)
    add_legend(picture)
    return picture


def _steady_states(result: Dataset) -> Figure:
    shifts = {name: result[name] - result["deterministic"] for name in ("constant", "risky")}
    return _bars(result, shifts, "Less the deterministic steady state, in model units")


def _variance_shares(result: Dataset) -> Figure:
    shares = {words(name): 100 * values for name, values in result.items()}
    return _bars(result, shares, "% of the variance")


def _conditionally_linear(result: Dataset) -> Figure:
    slopes = {str(x["argument"].values): x / 2 for x in result["volatility"].T if x.any()}
    return _bars(result, {"the constant": result["risk"] / 2} | slopes, "Effect through risk")


def _moments(result: Dataset) -> Figure:
    picture, axes = panels(1, 1, _title(result))
    for name, values in zip(_names(result), result["autocorrelation"].T, strict=True):
        axes[0, 0].plot(result["lag"], values, marker="o", label=name)
    axes[0, 0].set_ylabel("Autocorrelation")
    count_periods(axes[0, 0], "Lag")
    add_legend(picture)
    return picture


def _grid(result: Dataset, title: str, time: str) -> Figure:
    """A row a variable and a column a shock, with a line for each array that is not zero."""
    shocks, names = result["shock"].values, result[VARIABLE].values
    labels = np.broadcast_to(result["long_name"].values, names.shape)
    picture, axes = panels(len(names), len(shocks), title, sharex=True)
    alone = len(result.data_vars) == 1
    for (row, column), panel in np.ndenumerate(axes):
        of = result.isel({VARIABLE: row, "shock": column})
        largest = max(float(abs(line).max()) for line in of.values())
        for k, (name, line) in enumerate(of.items()):
            if k == 0 or abs(line).max() > max(1e-3 * largest, NEGLIGIBLE):
                style = {"linestyle": DASHES[k % 2]} if k or alone else _BEHIND
                values = line.where(abs(line) > NEGLIGIBLE, 0)
                panel.plot(of[time], values, color=COLOURS[k], label=words(name), **style)
        name_axes(panel, str(names[row]), str(labels[row]))
        if column:
            panel.set_ylabel("")
        if row == 0:
            panel.set_title(
                f"Shock {printable(shocks[column])}\n{panel.get_title('left')}", weight="bold"
            )
    for panel in axes[-1]:
        count_periods(panel, time.capitalize())
    if not alone:
        add_legend(picture)
    return picture


def _responses(result: Dataset) -> Figure:
    size = f"to {result.attrs['size']:g} s.d., from the risky steady state"
    return _grid(result, f"{_title(result)} {size}", "period")


def _moving_average(result: Dataset) -> Figure:
    linear = result[[name for name in ("first_order", "risk_first_order") if name in result]]
    return _grid(linear.rename(lag_1="lag", shock_1="shock"), _title(result), "lag")


def _yield_curve(result: Dataset) -> Figure:
    mean, std = (100 * result.sel(statistic=name) for name in ("mean", "std"))
    steady = 100 * result["yield"].sel(statistic="deterministic")
    by_shock = {printable(x["shock"].item()): x for x in mean["excess_return_by_shock"].T}
    contents = {
        "Yield": {"mean": mean["yield"], "deterministic steady state": steady},
        "Standard deviation": {
            words(k): std[k] for k in ("yield", "term_premium", "excess_return")
        },
        "Mean premium": {words(k): mean[k] for k in ("term_premium", "excess_return")},
        "Excess return by shock, at order 2": by_shock,
    }
    if "convexity" in result:
        contents["Parts of the mean yield, less those at maturity 1"] = {
            label: mean[name] - mean[name][0] for name, label in YIELD_PARTS.items()
        }
        contents["Parts of the mean excess return"] = {v: mean[k] for k, v in RETURN_PARTS.items()}
    picture, axes = panels(len(contents) // 2, 2, _title(result), sharex=True)
    for panel, (title, lines) in zip(axes.flat, contents.items(), strict=True):
        _lines(panel, title, result["maturity"], lines)
    for panel in axes[-1]:
        count_periods(panel, "Maturity, periods")
    return picture


def _lines(panel: Axes, title: str, along: DataArray, lines: dict[str, DataArray]) -> None:
    handles = [
        panel.plot(along, line, linestyle=DASHES[k % len(DASHES)])[0]
        for k, line in enumerate(lines.values())
    ]
    panel.set_title(title, fontweight="bold")
    panel.set_ylabel("% a period")
    panel.legend(handles, lines, fontsize=8)


def _price_and_quantity(result: Dataset) -> Figure:
    first = result.isel(period=slice(_PERIODS_DRAWN), replication=0, missing_dims="ignore")
    picture, axes = panels(3, 1, _title(result), sharex=True)
    names = ("term_premium", "price_of_risk", "quantity_of_risk")
    for panel, name in zip(axes.flat, names, strict=True):
        panel.plot(first["period"], first[name])
        panel.set_title(words(name).capitalize(), fontweight="bold")
    count_periods(axes[-1, 0])
    return picture


def _frontier(result: Dataset) -> Figure:
    picture, axes = panels(1, 1, _title(result))
    panel = axes[0, 0]
    panel.plot(result["mean"], result["frontier"], label="least that prices the returns")
    panel.plot(result["sdf_mean"], result["sdf_std"], "o", label="the model's discount factor")
    panel.set(xlabel="Mean of the discount factor", ylabel="Its standard deviation", ylim=(0, None))
    add_legend(picture)
    return picture


FIGURES: dict[str, Callable[[Dataset], Figure]] = {
    "steady states": _steady_states,
    "moments": _moments,
    "variance shares": _variance_shares,
    "responses": _responses,
    "moving average": _moving_average,
    "yield curve": _yield_curve,
    "price and quantity of risk": _price_and_quantity,
    "Hansen-Jagannathan bound": _frontier,
    "conditionally linear solution": _conditionally_linear,
}
