"""`sep plot` and `sep export`, which read a stored run."""

from pathlib import Path
from typing import Annotated

import typer

import sep
from sep.cli.options import OUTPUT, Overwrite, Run, Variables, option
from sep.cli.outcome import Presentation
from sep.cli.terminal import tell
from sep.errors import InputError
from sep.results.destination import check_picture


def plot(
    run: Run,
    out: Annotated[
        str | None,
        typer.Option(
            "--out",
            "--plot",
            metavar="FILE",
            help="A .png, .pdf or .svg. Default: the run's name with .png, in the working folder.",
        ),
    ] = None,
    variables: Variables = None,
) -> None:
    """Draw a stored run, and print its summary. It may be incomplete."""
    result = sep.open_run(run)
    picture = out or f"{Path(run).resolve().stem}.png"
    check_picture(picture)
    if not Presentation(variables, picture, quiet=True).present(result):
        raise InputError(f"there is nothing to plot, as {run} has no solved period")


def export(
    run: Run,
    out: Annotated[str, option("--out", "F.csv", "The table to write.", OUTPUT)],
    overwrite: Overwrite = False,
) -> None:
    """Write a stored run as a CSV table. It may be incomplete."""
    sep.export(run, out, overwrite=overwrite)
    tell(f"Saved the table in {out}")
