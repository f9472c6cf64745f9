"""The picture of a sweep: moments and time at each bound, against one of its dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

from sep.display.selection import cell_name, heading, long_name
from sep.display.style import (
    COLOURS,
    DASHES,
    Picture,
    add_legend,
    flatten_rounding,
    name_axes,
    panels,
)
from sep.model.model import Array
from sep.results import layout
from sep.results.chunks import cells
from sep.simulation.statistics import gather

_ERRORS = 2
"""Standard errors on each side of a point."""


@dataclass(frozen=True)
class _Lines:
    """One dimension runs along the axis, and each combination of the others is a line."""

    along: int
    ticks: np.ndarray
    names: list[str]
    failed: np.ndarray
    has_errors: bool

    def split(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, self.along, -1).reshape(len(self.names), -1)

    def draw(self, panel: Axes, values: Array, errors: Array) -> None:
        numeric = self.ticks.dtype.kind in "iuf"
        places = self.ticks if numeric else np.arange(len(self.ticks))
        order = np.argsort(places)
        gap = np.ptp(places) * min(0.012, 0.06 / len(self.names))
        rows = (self.split(array)[:, order] for array in (values, errors, self.failed))
        for line, (name, value, error, failed) in enumerate(zip(self.names, *rows, strict=True)):
            # Lines are set a little apart, so that equal values do not hide each other.
            beside = places[order] + gap * (line - (len(self.names) - 1) / 2)
            panel.errorbar(
                beside,
                value,
                _ERRORS * np.nan_to_num(error) if self.has_errors else None,
                color=COLOURS[line % len(COLOURS)],
                linestyle=DASHES[line // len(COLOURS) % len(DASHES)] if numeric else "none",
                marker="osD^v"[line % 5],
                markersize=4,
                capsize=2,
                elinewidth=0.7,
                label=name,
            )
            if failed.any():
                label = "a path failed: only the periods before count"
                panel.plot(beside[failed], value[failed], "kx", markersize=10, label=label)
        flatten_rounding(panel)
        if len(places) <= 12 or not numeric:
            panel.set_xticks(places, [str(tick) for tick in self.ticks])


def sweep_figure(result: Dataset, variables: Sequence[str], caveat: str) -> Picture:
    """A row a variable, with its mean and standard deviation; then the time at each bound."""
    found = gather(result, variables)
    lines = _lines(result, found.counts["failed_paths"].values > 0)
    bounds = list(layout.bounds(result))
    bars = f"Bars are {_ERRORS} Monte Carlo standard errors each way." if lines.has_errors else ""
    title = "\n".join(filter(None, [heading(result), bars, caveat]))
    picture, axes = panels(len(variables) + (len(bounds) + 1) // 2, 2, title)

    for row, name in enumerate(variables):
        for panel, key, word in zip(axes[row], ("mean", "std"), ("mean", "s.d."), strict=True):
            lines.draw(panel, *(found.moments[k].values[..., row] for k in (key, f"{key}_se")))
            name_axes(panel, name, long_name(result, name))
            panel.set_title(f"{panel.get_title('left')}: {word}", fontweight="bold")
    for index, panel in enumerate(axes[len(variables) :].flat):
        if index == len(bounds):
            panel.remove()
            break
        keys = ("frequency", "frequency_se")
        lines.draw(panel, *(100 * found.bounds[key].values[..., index] for key in keys))
        panel.set_title(f"Time at the bound {bounds[index][:40]!r}", fontweight="bold")
        panel.set_ylabel("% of periods")
    for panel in picture.axes:
        panel.set_xlabel(layout.cell_dimensions(result)[lines.along])
    add_legend(picture)
    return picture


def _lines(result: Dataset, failed: np.ndarray) -> _Lines:
    dimensions = layout.cell_dimensions(result)
    along = max(dimensions, key=lambda name: (result.sizes[name], name != layout.BOUNDS))
    others = result.isel({along: 0})
    names = [cell_name(others, cell) or "estimate" for cell in cells(others)]
    has_errors = "seed" in result.attrs
    return _Lines(dimensions.index(along), result[along].values, names, failed, has_errors)
