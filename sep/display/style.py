"""The look that all plots share, and how they are saved."""

import io
import os
import re
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from sep.display.text import is_constant, printable
from sep.results.destination import check_picture, write_file

# After Okabe and Ito, so that readers with any colour vision can tell them apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SHADES = ("#7F7F7F", "#C9A800", "#009E73", "#CC79A7")
"""For the spells at each bound."""
DASHES = ("-", "--", ":", "-.")

_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#EBEBEB",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    # Names and labels are the user's text, in which a dollar sign is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
}


class Picture(Figure):
    """A figure that shows itself in a notebook, and keeps no state in pyplot."""

    def _repr_png_(self) -> bytes:
        return _render(self, "png")

    def show(self, warn: bool = True) -> None:
        """Open it in a window."""
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()


@contextmanager
def styled() -> Iterator[None]:
    """Draw within this."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def panels(rows: int, columns: int, title: str, **options: Any) -> tuple[Picture, np.ndarray]:
    """A titled figure and its 2-D array of axes. `options` go to `Figure.subplots`."""
    width = min(max(4.4 * columns, 8), 13)
    picture = Picture(figsize=(width, 2.1 * rows + 1.3), layout="constrained")
    lines = (textwrap.fill(line, int(width * 10.5)) for line in printable(title).splitlines())
    picture.suptitle("\n".join(lines), fontsize=11)
    return picture, picture.subplots(rows, columns, squeeze=False, **options)


def name_axes(axes: Axes, name: str, long_name: str | None = None) -> None:
    """Title a panel by its variable. What follows a comma in the long name is the unit."""
    title, _, unit = printable(long_name or name).partition(", ")
    title = title if title == name else f"{textwrap.shorten(title, 60)} ({name})"
    axes.set_title(title, fontweight="bold")
    axes.set_ylabel(textwrap.fill(unit or "model units", 24, max_lines=2))


def count_periods(
    axes: Axes, label: str = "Period", dates: Mapping[int, str] | None = None
) -> None:
    """Mark the horizontal axis in whole periods, or by their `dates`."""
    if dates:
        low, high = axes.get_xlim()
        shown = {period: date for period, date in dates.items() if low <= period <= high}
        years = {k: x[:4] for k, x in shown.items() if re.fullmatch(r"\d{4}(Q1|-01)?", x)}
        marks = years if len(years) > 2 else shown
        step = next(
            x
            for x in (1, 2, 5, 10, 20, 50, len(marks))
            if len(marks) <= (7 if marks is years else 4) * x
        )
        kept = [
            k for i, k in enumerate(marks) if (int(marks[k]) if marks is years else i) % step == 0
        ]
        axes.set_xticks(kept, [marks[period] for period in kept])
        return
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlabel(label)


def flatten_rounding(axes: Axes) -> None:
    """Show a constant as a flat line, not as its rounding errors magnified."""
    low, high = axes.dataLim.intervaly
    if low <= high and is_constant(low, high):
        margin = 0.05 * (1 + abs(low))
        axes.set_ylim(low - margin, high + margin)


def add_legend(picture: Figure) -> None:
    """One legend below the panels, of everything in them that has a label."""
    entries: dict[str, Any] = {}
    for axes in picture.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(printable(label), handle)
    if entries:
        fitting = int(picture.get_figwidth() * 13 / (max(map(len, entries)) + 8))
        columns = max(1, min(len(entries), fitting))
        picture.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def save(picture: Figure, path: str | os.PathLike[str]) -> None:
    """Write a picture in the format that its suffix names."""
    target = check_picture(path)
    write_file(target, _render(picture, target.suffix[1:].lower()), overwrite=True)


def _render(picture: Figure, kind: str) -> bytes:
    data = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        picture.savefig(data, format=kind, dpi=min(130, 30_000 / picture.get_figheight()))
    return printable(data.getvalue().decode()).encode() if kind == "svg" else data.getvalue()
