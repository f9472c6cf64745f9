"""The tables and the picture of a simulation, a comparison or a sweep."""

from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from sep.display.selection import Choice, choose_variables, is_comparison, named_variables
from sep.display.table import Page
from sep.display.text import is_constant
from sep.errors import InputError, counted
from sep.results import layout
from sep.simulation.statistics import gather
from sep.simulation.summary import page_parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED_IN_FULL = 40


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Page):
    """Prints as tables. Each field also has the dimensions of a sweep or a comparison.

    Replications are pooled, and only solved periods count. A name that ends in `_se` is a Monte
    Carlo standard error; it is NaN where the run is too short to tell.
    """

    moments: Dataset
    """By `variable`: mean, mean_se, std, std_se, skewness, autocorrelation, min, max; and in a
    sweep or a comparison, the mean less that of the first cell, over the periods that both have
    solved: difference, difference_se."""
    bounds: Dataset
    """By `bound`: frequency, frequency_se, spells, mean_length, median_length, longest."""
    regimes: Dataset
    """By `bound`, `regime` ("at", "away") and `variable`: mean, mean_se, std, std_se."""
    counts: Dataset
    """paths, failed_paths, and periods: solved, continued, fell_back, shrunk, pending."""


def summary(result: Dataset, variables: Choice = None) -> Summary:
    known = list(layout.variables(result))
    asked = named_variables(known, variables)
    statistics = gather(result, asked or known)
    low, high = (np.ravel(statistics.moments[key])[: len(asked or known)] for key in ("min", "max"))
    constant = set(compress(asked or known, is_constant(low, high)))
    main = choose_variables(result, asked, constant)
    listed = asked or (known if len(known) <= _LISTED_IN_FULL else main)
    return Summary(page_parts(result, statistics, listed, main), *statistics)


def figure(result: Dataset, variables: Choice) -> "Figure":
    from sep.simulation.plot_paths import paths_figure  # matplotlib is slow to import
    from sep.simulation.plot_sweep import sweep_figure

    tally = layout.tally(result)
    if not tally.solved:
        raise InputError("there is nothing to plot, as no period has been solved")
    is_sweep = layout.cell_dimensions(result) and not is_comparison(result)
    draw = sweep_figure if is_sweep else paths_figure
    return draw(result, choose_variables(result, variables), _caveat(tally))


def _caveat(tally: layout.Tally) -> str:
    remarks = {
        f"{tally.failed_paths:,} of {counted(tally.paths, 'path')} failed.": tally.failed_paths,
        f"Shocks were shrunk in {counted(tally.shrunk, 'period')}.": tally.shrunk,
        f"Incomplete: it lacks {counted(tally.pending, 'period')}.": tally.pending,
    }
    return " ".join(remark for remark, count in remarks.items() if count)
