"""The summary and the picture of a filtered history."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from sep.display.selection import Choice, named_variables
from sep.display.table import Page, Table
from sep.display.text import rounded
from sep.errors import counted, listed
from sep.history.result import DATA, SERIES, in_deviations
from sep.results import layout
from sep.scenario.story import runs

if TYPE_CHECKING:
    from sep.display.style import Picture

_LARGEST = 8
_MOST_SPELLS = 20


def summary(result: Dataset, variables: Choice = None) -> Page:
    attrs, missing = result.attrs, int(result[DATA].isnull().sum())
    observed = f"Observed: {listed(result[SERIES].values, 20)}"
    observed += f", with {counted(missing, 'value')} missing" * bool(missing)
    observed += f". The likelihood leaves out a presample of {attrs['presample']}" * bool(
        attrs["presample"]
    )
    opening = [heading(result), f"{observed}."]
    # That of a part of the data must not pass for that of the whole.
    likelihood = f"log likelihood: {attrs['log_likelihood']:.10f}" * ("failure" not in attrs)
    stop = ["The filter stops there, at data that the model cannot give."] * ("failure" in attrs)
    parts = [_filled([*opening, *stop]), likelihood, _filled([*_spells(result)])]
    return Page([*parts, _largest_shocks(result), _sizes(result), attrs.get("fit", "")])


def figure(result: Dataset, variables: Choice = None) -> "Picture":
    from sep.history.plot import draw  # matplotlib is slow to import

    return draw(result, heading(result), named_variables([*layout.variables(result)], variables))


def heading(result: Dataset) -> str:
    attrs, dates = result.attrs, list(layout.dates_of(result).values())
    size = counted(result.sizes[layout.PERIOD], "period")
    size += f" from {dates[0]} to {dates[-1]}" if dates else ""
    method = f"order {attrs['order']}" + f", hybrid {attrs['hybrid']}" * bool(attrs["order"])
    return f"{attrs['model']}: {size}, {attrs['estimates']}, {method}"


def _when(result: Dataset) -> dict[int, str]:
    return layout.dates_of(result) or {x: f"period {x}" for x in result[layout.PERIOD].values}


def _spells(result: Dataset) -> Iterator[str]:
    periods, when = result[layout.PERIOD].values, _when(result)
    for name, key in layout.bounds(result).items():
        binds = periods[result[key].values]
        spells = [when[a] + f" to {when[b]}" * (b > a) for a, b in runs(binds)]
        length = counted(len(binds), "period")
        yield (
            f"'{name}' binds in {length}: {listed(spells, _MOST_SPELLS)}."
            if spells
            else f"'{name}' never binds."
        )


def _largest_shocks(result: Dataset) -> Table:
    sizes, keys, when = in_deviations(result), layout.shocks(result), [*_when(result).values()]
    names, table = list(sizes), np.array(list(sizes.values()))
    rows = []
    for place in np.argsort(-np.abs(table), axis=None, kind="stable")[:_LARGEST]:
        shock, row = divmod(int(place), table.shape[1])
        value = float(result[keys[names[shock]]].values[row])
        rows.append([when[row], names[shock], rounded(value, value), f"{table[shock, row]:+.1f}"])
    return Table("The largest shocks", ["when", "shock", "value", "in s.d."], rows, left=(0, 1))


def _sizes(result: Dataset) -> Table:
    rows = [
        [name, f"{x.mean():z.2f}", f"{np.sqrt(np.square(x).mean()):.2f}"]
        for name, x in in_deviations(result).items()
    ]
    return Table("All shocks, in standard deviations", ["shock", "mean", "root mean square"], rows)


def _filled(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)
