"""Run a job that has a report of its own, and show what it found, also if it failed in part."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sep.cli.progress import progress
from sep.cli.terminal import show, tell
from sep.errors import InputError, SolveError
from sep.report.destination import check_picture

if TYPE_CHECKING:
    from xarray import Dataset

    from sep.model.model import Model


def present(
    job: Callable[..., "Dataset"],
    model: "Model",
    picture: str,
    variables: list[str] | None,
    quiet: bool,
    **options: Any,
) -> None:
    from sep.report.selection import named_variables

    named_variables(model.variables, variables)
    check_picture(picture)
    try:
        with progress(model.name, quiet=quiet) as report:
            result = job(model, progress=report, **options)
    except SolveError as error:
        if error.result is not None:
            try:
                _show(error.result, picture, variables, options["out"])
            except InputError as second:
                tell(f"error: {second}")
        raise
    _show(result, picture, variables, options["out"])


def _show(result: "Dataset", picture: str, variables: list[str] | None, out: str | None) -> None:
    from sep.report.plot import plot
    from sep.report.summary import summarize

    show(summarize(result, variables=variables))
    if out:
        tell(f"Saved the result in {out}")
    plot(result, picture, variables=variables)
    tell(f"Saved the picture in {picture}")
