"""`sep.plot`: the picture of a result."""

import os

from matplotlib.figure import Figure
from xarray import Dataset

from sep.errors import InputError
from sep.report.destination import check_picture
from sep.report.kinds import own_report
from sep.report.plot_paths import paths_figure
from sep.report.plot_sweep import sweep_figure
from sep.report.selection import Choice, choose_variables, is_comparison
from sep.report.style import save, styled
from sep.report.text import counted
from sep.simulate import result as layout


def plot(
    result: Dataset, out: str | os.PathLike[str] | None = None, *, variables: Choice = None
) -> Figure:
    """Draw a result, and save the picture if `out` names a .png, .pdf or .svg file.

    The figure shows itself in a notebook; elsewhere, its `show()` opens a window. A stored run is
    read a chunk at a time. `variables` chooses the rows.
    """
    report = own_report(result)
    if out is not None:
        check_picture(out)
    with styled():
        picture = report.figure(result, variables) if report else _figure(result, variables)
    if out is not None:
        save(picture, out)
    return picture


def _figure(result: Dataset, variables: Choice) -> Figure:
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
