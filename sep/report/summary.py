"""`sep.summarize`: the moments of a result, and its time at each bound."""

from dataclasses import dataclass

from xarray import Dataset

from sep.report.kinds import own_report
from sep.report.selection import Choice, choose_variables, named_variables
from sep.report.statistics import gather
from sep.report.summary_tables import page_parts
from sep.report.table import Page
from sep.simulate import result as layout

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


def summarize(result: Dataset, *, variables: Choice = None) -> Summary:
    """Summarise a result a chunk at a time, so that a stored run need not fit in memory.

    `variables` limits it to those names. A scenario, an impulse response or an accuracy test has
    tables of its own, and none of the fields of `Summary`.
    """
    if report := own_report(result):
        return report.summary(result, variables)
    known = list(layout.variables(result))
    asked = named_variables(known, variables)
    main = choose_variables(result, asked)
    listed = asked or (known if len(known) <= _LISTED_IN_FULL else main)
    statistics = gather(result, asked or known)
    return Summary(page_parts(result, statistics, listed, main), *statistics)
