"""`sep compare`."""

from typing import Annotated

import sep
from sep.cli import options
from sep.cli.options import MODEL, OUTPUT, option
from sep.cli.outcome import Presentation


def command(
    source: options.ModelFlags,
    draws: options.DrawFlags,
    method: options.MethodFlags,
    workers: options.BackendFlags,
    drop_bound: Annotated[
        list[str] | None,
        option("--drop-bound", "NAME", "A bound to do without. Repeats.", MODEL, "all of them"),
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: Annotated[
        str | None, option("--plot", "FILE", "A .png, .pdf or .svg.", OUTPUT, "MODEL_compare.png")
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Simulate the same draws with and without the bounds, side by side, with a plot."""
    model = source.load()
    given = draws.given() | method.given() | workers.given()
    Presentation(variables, plot or f"{model.name}_compare.png", quiet).run(
        sep.compare, model, bounds=drop_bound or False, out=out, overwrite=overwrite, **given
    )
