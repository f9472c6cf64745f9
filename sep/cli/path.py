"""`sep path`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sep.cli import options
from sep.cli.options import METHOD, OUTPUT, listed, option
from sep.cli.progress import progress
from sep.cli.scenario_flags import ScenarioFlags
from sep.cli.terminal import show, tell
from sep.errors import InputError, SolveError
from sep.report.destination import check_picture

if TYPE_CHECKING:
    from xarray import Dataset

Order = Annotated[
    int | None,
    option("--order", "K", "Periods ahead that are integrated; 0 ignores risk.", METHOD, "0"),
]
Horizon = Annotated[
    int | None,
    option(
        "--horizon",
        "H",
        "Periods that agents look ahead.",
        METHOD,
        "the file's perfect-foresight periods, else 200 past what they know of",
    ),
]
Out = Annotated[str | None, option("--out", "FILE", "Save the path, as F.csv.", OUTPUT)]


def command(
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    scenario: ScenarioFlags,
    method: options.MethodFlags,
    order: Order = None,
    horizon: Horizon = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve a scenario: perfect foresight, announced and surprise shocks, or a variable held."""
    from sep.report.selection import named_variables
    from sep.simulate.scenario import path

    given = scenario.keywords() | method.given()
    given.update(order=order, horizon=horizon)
    model, shown = source.load(), listed(variables)
    named_variables(model.variables, shown)
    if out is not None:
        _check_table(out, [x for x in given.values() if isinstance(x, str)])
    if plot is not None:
        check_picture(plot)
    try:
        with progress(model.name, quiet=quiet) as report:
            result = path(model, bounds=dropped.keyword(), progress=report, **given)
    except SolveError as error:
        if error.result is not None and error.result.sizes["period"]:
            try:
                _present(error.result, shown, out, overwrite, plot)
            except BaseException:
                tell(f"error: {error}")  # it must not be lost behind a later one
                raise
        raise
    _present(result, shown, out, overwrite, plot)


def _check_table(out: str, inputs: list[str]) -> None:
    table = Path(out).expanduser()
    if table.suffix.lower() != ".csv":
        raise InputError(f"a scenario is saved as a table, so --out must end in .csv, not {out!r}")
    if table.exists() and table.resolve() in {Path(x).expanduser().resolve() for x in inputs}:
        raise InputError(f"--out would replace {out}, which this scenario reads; choose another")
    nearest = next(place for place in (table, *table.absolute().parents) if place.exists())
    if nearest.is_dir() == (nearest == table) or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write to {out}")


def _present(
    result: "Dataset",
    shown: list[str] | None,
    out: str | None,
    overwrite: bool,
    picture: str | None,
) -> None:
    from sep.report.path import summary

    if out is not None:
        from sep.run.export import export

        export(result, out, overwrite=overwrite)
        tell(f"Saved the result in {out}")
    show(summary(result, shown))
    if picture is not None:
        from sep.report.plot import plot

        plot(result, picture, variables=shown)
        tell(f"Saved the picture in {picture}")
