"""The picture of a simulation or a comparison: the path, its distribution, the longest spell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator
from xarray import Dataset

from sep.display.selection import cell_name, heading, long_name
from sep.display.style import (
    COLOURS,
    SHADES,
    Picture,
    add_legend,
    count_periods,
    flatten_rounding,
    name_axes,
    panels,
)
from sep.display.text import is_constant
from sep.errors import counted
from sep.results import layout
from sep.results.chunks import cells, extent
from sep.simulation.traces import Highlight, Histograms, Trace, highlight, histograms, trace

_FEWEST_FOR_HISTOGRAM = 200
_STRIP = 0.04
_LEAST_MARGIN = 8
"""Periods on each side of the spell in its close-up."""


def paths_figure(result: Dataset, variables: Sequence[str], caveat: str) -> Picture:
    """A row a variable. `caveat` goes under the title."""
    replications, periods = extent(result)
    shown = highlight(result, cells(result)[0])
    close_up = _close_up(shown, periods)
    spread = replications * periods >= _FEWEST_FOR_HISTOGRAM
    widths = [5.0, *[1.1] * spread, *[3.0] * (close_up is not None)]
    title = "\n".join(filter(None, [heading(result), _which_path(result, shown), caveat]))
    picture, axes = panels(len(variables), len(widths), title, width_ratios=widths, sharex="col")

    _draw_stretch(axes[:, 0], result, variables, shown.replication, slice(0, periods))
    for panel, name in zip(axes[:, 0], variables, strict=True):
        name_axes(panel, name, long_name(result, name))
    if spread:
        _draw_histograms(axes, histograms(result, cells(result), variables))
    if close_up and shown.spell:
        _draw_stretch(axes[:, -1], result, variables, shown.replication, close_up, labelled=False)
        length = counted(shown.spell.length, "period")
        axes[0, -1].set_title(f"Longest spell: {length} at {str(shown.bound)[:30]!r}")
        for whole, near in axes[:, [0, -1]]:
            near.set_ylabel(whole.get_ylabel())
    add_legend(picture)
    return picture


def _close_up(shown: Highlight, periods: int) -> slice | None:
    """None if it would show no less than the whole path does."""
    if not shown.spell:
        return None
    margin = max(_LEAST_MARGIN, shown.spell.length * 3 // 4)
    start = max(0, shown.spell.start - margin)
    stop = min(periods, shown.spell.start + shown.spell.length + margin)
    return slice(start, stop) if stop - start < periods else None


def _which_path(result: Dataset, shown: Highlight) -> str:
    if layout.REPLICATION not in result.dims:
        return ""
    label = result[layout.REPLICATION].values[shown.replication]
    reason = ", which has the longest spell" if shown.spell else ""
    return f"The path is replication {label}{reason}; the distributions pool them all."


def _draw_stretch(
    column: np.ndarray,
    result: Dataset,
    variables: Sequence[str],
    replication: int,
    span: slice,
    *,
    labelled: bool = True,
) -> None:
    traces = [trace(result, cell, variables, replication, span) for cell in cells(result)]
    names = [cell_name(result, cell) or "simulated path" for cell in cells(result)]
    for row, (panel, variable) in enumerate(zip(column, variables, strict=True)):
        for side, (drawn, name) in enumerate(zip(traces, names, strict=True)):
            _draw_trace(panel, drawn, row, side, name if labelled else None)
        flatten_rounding(panel)
        steady = result[layout.variables(result)[variable]].attrs.get("steady_state", np.nan)
        if panel.get_ylim()[0] <= steady <= panel.get_ylim()[1]:  # from afar it would flatten all
            label = "steady state" if labelled else None
            panel.axhline(steady, color="black", linewidth=0.7, linestyle=":", label=label)
        _shade(panel, traces[0], list(layout.bounds(result)), labelled)
        panel.margins(x=0, y=0.09)
    count_periods(column[-1], dates=layout.dates_of(result))


def _draw_trace(panel: Axes, drawn: Trace, row: int, side: int, name: str | None) -> None:
    # The first side, with the bounds, lies on top.
    style: dict[str, Any] = {"color": COLOURS[side], "zorder": 3 - side / 10}
    if drawn.width > 1:
        label = name and f"{name}: range and mean of each {drawn.width:,} periods"
        edges = drawn.low[row], drawn.high[row]
        panel.fill_between(drawn.centres, *edges, alpha=0.15, linewidth=0, **style)
        panel.plot(drawn.centres, np.transpose(edges), linewidth=0.6, **style)
        panel.plot(drawn.centres, drawn.mean[row], label=label, **style)
        return
    few = np.isfinite(drawn.mean[row]).sum() <= 60
    style |= {"linewidth": 1.4 if few else 0.8, "marker": "." if few else "", "markersize": 3.5}
    if side and few:  # wider, so that it still shows where the sides agree
        style |= {"linewidth": 2.6, "marker": ""}
    panel.plot(drawn.centres, drawn.mean[row], label=name, **style)


def _shade(panel: Axes, drawn: Trace, bounds: Sequence[str], labelled: bool) -> None:
    """Spells fill the height. Where bins are too wide for that, a strip shows how often."""
    binned = drawn.width > 1
    for index, (name, shares) in enumerate(zip(bounds, np.nan_to_num(drawn.binding), strict=True)):
        if not shares.any():
            continue
        colour, darkest = SHADES[index % len(SHADES)], 1.0 if binned else 0.3
        heights = (index * _STRIP, _STRIP) if binned else (0, 1)
        # Neighbours of the same shade are one bar, so that no seams show.
        starts = np.flatnonzero(np.diff(shares, prepend=-1))
        sizes = np.diff(starts, append=len(shares))
        starts, sizes = starts[shares[starts] > 0], sizes[shares[starts] > 0]
        bars = np.column_stack([drawn.centres[starts] - drawn.width / 2, sizes * drawn.width])
        shades = [to_rgba(colour, darkest * share / shares.max()) for share in shares[starts]]
        edge = 0 if binned else 0.4  # keeps a spell of one period visible
        style: dict[str, Any] = {
            "color": shades,
            "linewidth": edge,
            "transform": panel.get_xaxis_transform(),
        }
        panel.broken_barh(bars.tolist(), heights, zorder=1, **style)
        if labelled:
            most = f" (darkest: {shares.max():.0%} of the time)" if binned else ""
            label = f"at the bound {name!r}{most}"
            panel.fill_between([], [], color=colour, alpha=darkest, linewidth=0, label=label)


def _draw_histograms(axes: np.ndarray, found: Histograms) -> None:
    for row, (whole, panel) in enumerate(axes[:, :2]):
        for side, shares in enumerate(100 * found.shares[:, row]):
            style = {"orientation": "horizontal", "color": COLOURS[side], "zorder": 3 - side / 10}
            panel.stairs(shares, found.edges[row], **style)
            panel.stairs(shares, found.edges[row], fill=True, alpha=0.15, **style)
        limits = [*whole.get_ylim(), *found.edges[row, [0, -1]]]
        whole.set_ylim(min(limits), max(limits))
        panel.sharey(whole)
        panel.tick_params(labelleft=False)
    moving = ~is_constant(found.edges[:, 0], found.edges[:, -1])
    if moving.any():  # a constant's one bar would flatten the others
        axes[0, 1].set_xlim(0, 105 * found.shares[:, moving].max())
    axes[0, 1].set_title("Distribution")
    axes[-1, 1].set_xlabel("% of periods")
    axes[-1, 1].xaxis.set_major_locator(MaxNLocator(3))
