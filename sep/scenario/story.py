"""A scenario in words."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from xarray import DataArray, Dataset

from sep.display.errors import method_notes
from sep.display.selection import choose_variables
from sep.engine.block import OUTSIDE
from sep.errors import counted
from sep.results import layout

_RUNS_NAMED = 6


def implied(result: Dataset) -> list[DataArray]:
    """For each hold, what it needed of the freed shock or equation."""
    return [array for array in result.data_vars.values() if array.attrs.get("role") == "implied"]


def runs(periods: ArrayLike) -> list[tuple[int, int]]:
    """The first and the last of each stretch of consecutive periods."""
    dates = np.atleast_1d(periods)
    parts = np.split(dates, np.flatnonzero(np.diff(dates) > 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]


def dates(periods: ArrayLike) -> str:
    """Such as "periods 1-8, 12"."""
    words = [f"{first}-{last}" if last > first else f"{first}" for first, last in runs(periods)]
    more = ", ..." if len(words) > _RUNS_NAMED else ""
    return f"period{'s' * (np.size(periods) > 1)} {', '.join(words[:_RUNS_NAMED])}{more}"


def heading(result: Dataset) -> str:
    attrs = result.attrs
    if attrs["order"]:
        method = f"order {attrs['order']}, hybrid {attrs['hybrid']}"
    else:
        learnt = [*attrs["surprise_periods"], *attrs["news_periods"]]
        learns = max(learnt, default=1) > 1 or attrs.get("hold_as") == "surprise"
        method = "order 0" if learns else "perfect foresight"
    periods = counted(attrs["periods"], "period")
    return f"{attrs['model']}: {periods}, {method}, horizon {attrs['horizon']:,}"


def events(result: Dataset) -> Iterator[str]:
    """What happens in it."""
    attrs = result.attrs
    yield f"Starts from {attrs['start']}."
    if "dropped" in attrs:
        yield f"Bounds dropped: {attrs['dropped']}."
    for name, key in layout.shocks(result).items():
        old, new = result[key].attrs["level"], result[key].attrs["final_level"]
        if old != new:
            yield f"{name} goes from {old:g} to {new:g} for ever."
    kinds = {"announced": "Announced shocks", "surprise": "Surprises", "news": "News of the future"}
    for kind, words in kinds.items():
        if np.size(attrs[f"{kind}_periods"]):
            yield f"{words} in {dates(attrs[f'{kind}_periods'])}."
    yield from holds(result)


def holds(result: Dataset) -> Iterator[str]:
    way = "as a promise" if result.attrs.get("hold_as") == "promise" else "by surprise"
    for array in implied(result):
        hold = array.attrs
        lever = f"freeing {hold['name']}"
        if hold["frees"] == "equation":
            lever = f"setting '{hold['name']}' aside"
        yield f"{hold['variable']} is held in {dates(hold['held_periods'])} {way}, {lever}."


def outcome(result: Dataset) -> Iterator[str]:
    """What came of it."""
    periods = result[layout.PERIOD].values
    if not len(periods):
        yield "No period was solved."
        return
    for name, key in layout.bounds(result).items():
        binds = periods[result[key].values]
        yield f"'{name}' binds in {dates(binds)}." if len(binds) else f"'{name}' never binds."
    for array in implied(result):
        name, largest = array.attrs["name"], array.values[np.abs(array.values).argmax()]
        if array.attrs["frees"] == "equation":
            yield f"The implied '{name}' is what that equation misses by, left side less right."
        elif stderr := array.attrs["stderr"]:
            size = f"{abs(largest) / stderr:,.1f} standard deviations"
            yield f"The largest implied {name} is {largest:.3g}, or {size}."
    if len(shrunk := periods[result[layout.SCALE].values < 1]):
        yield f"The surprises were shrunk in {dates(shrunk)}; `shock_scale` is the share used."
    if result.attrs["order"] and result.attrs["start"] == "the steady state":
        yield "Risk alone moves the path off that steady state; --initial risky starts it at rest."
    yield from method_notes(result, choose_variables(result, None))
    if len(outside := periods[result[layout.STATUS].values == OUTSIDE]):
        yield f"The fit does not hold in {dates(outside)}, where the errors are larger."
    if "failure" in result.attrs:
        yield "The path stops early, at a period that has no solution."
