"""What a reader must know before trusting a summary's figures."""

import textwrap
from collections.abc import Iterator, Sequence

from xarray import Dataset

from sep.display.selection import is_comparison
from sep.display.text import counted
from sep.results import layout
from sep.results.chunks import extent
from sep.simulation.statistics import VARIABLE, Statistics

_FEWEST_DRAWS = 20
_NAMED = 8


def notes(result: Dataset, statistics: Statistics, listed: Sequence[str]) -> str:
    lines = list(_reading(result, statistics, listed))
    if "perturbation" not in result.attrs:
        lines += solver_notes(statistics.counts)
    elif layout.bounds(result):
        lines.append("Perturbation ignores the bounds: to be at one here is to have crossed it.")
    lines += result.attrs.get("fit", "").splitlines()
    if result.attrs.get("measured_error") and "tolerance" in result.attrs:
        error, tolerance = result.attrs["measured_error"], result.attrs["tolerance"]
        lines.append(f"Spot checks found errors up to {error:.1e}; the tolerance is {tolerance:g}.")
    return "\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)


def solver_notes(counts: Dataset) -> Iterator[str]:
    """How the periods were solved, and which were not."""
    total = {str(key): int(count.sum()) for key, count in counts.items()}
    yield (
        f"Solved {counted(total['solved'], 'period')}: {total['continued']:,} by continuation, "
        f"{total['fell_back']:,} fell back on SuperLU, {total['shrunk']:,} with shrunk shocks."
    )
    if total["paths"] > 1 or total["failed_paths"]:
        yield f"{total['failed_paths']:,} of {counted(total['paths'], 'path')} failed."
    if total["failed_paths"] and total["solved"]:
        yield "The figures cover only the periods before each failure, which biases them."
    if total["shrunk"]:
        yield "Shrunk shocks thin the tails; the result's `shock_scale` is the share that was used."
    if total["pending"]:
        yield f"The run is incomplete: it lacks {counted(total['pending'], 'period')}."


def _reading(result: Dataset, statistics: Statistics, listed: Sequence[str]) -> Iterator[str]:
    if not statistics.counts["solved"].any():
        return
    if others := statistics.moments.sizes[VARIABLE] - len(listed):
        yield f"Not shown: {counted(others, 'more variable')}; choose with --variables."
    if is_comparison(result):
        yield "The effect is the mean with, less the mean without, on the same shocks."
    if len(set(statistics.counts["solved"].values.flat)) > 1:
        yield "Differences between means cover only the periods that both sides have solved."
    if "seed" not in result.attrs:
        return
    yield "In brackets are Monte Carlo standard errors, which allow for autocorrelation."
    moments = statistics.moments.sel({VARIABLE: list(listed)})
    draws = (moments["std"] / moments["mean_se"].where(moments["mean_se"] > 0)) ** 2
    few = (draws < _FEWEST_DRAWS).values.reshape(-1, len(listed))
    if names := [name for name, is_few in zip(listed, few.T, strict=True) if is_few.any()]:
        more = ", ..." if len(names) > _NAMED else ""
        flag = "--replications" if extent(result)[0] > 1 else "--periods"
        yield (
            f"They may be too small for {', '.join(names[:_NAMED])}{more}, where the run is worth "
            f"fewer than {_FEWEST_DRAWS} independent draws; raise {flag}."
        )
