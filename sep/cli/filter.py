"""`sep filter`."""

from typing import TYPE_CHECKING, Annotated, Any

import sep
from sep.cli import options
from sep.cli.options import OUTPUT, Texts, assignments, listed, number, option
from sep.cli.outcome import Presentation

if TYPE_CHECKING:
    from xarray import Dataset

DATA = "Data"


def filter(
    *,
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    data: Annotated[
        str | None,
        option("--data", "FILE", "CSV, xlsx or .mat, in levels.", DATA, "the file's datafile"),
    ] = None,
    observe: Annotated[
        Texts, option("--observe", "A,B", "The observed variables.", DATA, "the file's varobs")
    ] = None,
    measurement_error: Annotated[
        Texts,
        option("--measurement-error", "NAME=STDERR", "For a series. Repeats.", DATA, "the file's"),
    ] = None,
    first_obs: Annotated[
        str | None, option("--first-obs", "ROW|DATE", "Where to begin.", DATA, "the file's, else 1")
    ] = None,
    nobs: Annotated[
        int | None, option("--nobs", "N", "Rows to use.", DATA, "the file's, else all")
    ] = None,
    presample: Annotated[
        int | None,
        option("--presample", "N", "Rows left out of the likelihood.", DATA, "the file's, else 0"),
    ] = None,
    initial: Annotated[
        str | None,
        option("--initial", "FILE|risky|steady", "A start that is known.", DATA, "estimated"),
    ] = None,
    method: options.MethodFlags,
    out: Annotated[
        str | None, option("--out", "F.csv", "Save the smoothed path, for --replay.", OUTPUT)
    ] = None,
    decompose: Annotated[
        bool, option("--decompose", None, "Plot each shock's contribution instead.", OUTPUT)
    ] = False,
    contributions: Annotated[
        str | None, option("--contributions", "F.csv", "Save those; implies --decompose.", OUTPUT)
    ] = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: Annotated[
        str | None,
        option(
            "--plot",
            "FILE",
            "A .png, .pdf or .svg.",
            OUTPUT,
            "MODEL_filter.png or MODEL_decomposition.png",
        ),
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """From data to shocks: the likelihood, the spells at each bound, and a history to replay."""
    model, decompose = source.load(), decompose or contributions is not None
    errors = assignments("--measurement-error", measurement_error)
    picture = plot or f"{model.name}_{'decomposition' if decompose else 'filter'}.png"

    def job(*arguments: Any, **keywords: Any) -> "Dataset":
        from sep.history.data import data_file
        from sep.history.result import save_contributions
        from sep.results.destination import CSV, check_out

        used = [data or data_file(model), initial, out]
        table = None if contributions is None else check_out(contributions, [CSV], used)
        result = sep.filter(*arguments, **keywords)
        if table:
            save_contributions(result, table, overwrite)
        return result

    Presentation(variables, picture, quiet).run(
        job,
        model,
        data=data,
        observe=listed(observe),
        measurement_error={k: number(f"--measurement-error {k}", x) for k, x in errors.items()},
        **{"first_obs": first_obs, "nobs": nobs, "presample": presample, "initial": initial},
        **{"decompose": decompose, "out": out, "overwrite": overwrite},
        bounds=dropped.keyword(),
        **method.given(),
    )
