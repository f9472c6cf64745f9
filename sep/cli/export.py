"""`sep export`."""

from typing import Annotated

import sep
from sep.cli.options import OUTPUT, Overwrite, Run, option
from sep.cli.terminal import tell


def command(
    run: Run,
    out: Annotated[str, option("--out", "F.csv", "The table to write.", OUTPUT)],
    overwrite: Overwrite = False,
) -> None:
    """Write a stored run as a CSV table. It may be incomplete."""
    sep.export(run, out, overwrite=overwrite)
    tell(f"Saved the table in {out}")
