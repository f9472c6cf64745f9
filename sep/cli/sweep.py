"""`sep sweep`."""

import re
from dataclasses import replace
from typing import Annotated, Any

import sep
from sep.cli import options
from sep.cli.lists import Horizons, Hybrids, Orders, Texts, bound_choices, settings
from sep.cli.options import MODEL, OUTPUT, WORKERS, assignments, listed, number, option
from sep.cli.outcome import Presentation
from sep.errors import InputError


def command(
    *,
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    draws: options.DrawFlags,
    parameters: Annotated[
        Texts, option("--set", "NAME=A,B", "A parameter's value, or values. Repeats.", MODEL)
    ] = None,
    bounds: Annotated[
        Texts, option("--bounds", "with,without", "Also `without NAME`, for one bound.", MODEL)
    ] = None,
    order: Orders = None,
    hybrid: Hybrids = None,
    horizon: Horizons = None,
    method: options.MethodFlags,
    workers: options.BackendFlags,
    part: Annotated[
        str | None,
        option("--part", "I/N", "Do only this share of the cells, in a job array.", WORKERS),
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: Annotated[
        str | None, option("--plot", "FILE", "A .png, .pdf or .svg.", OUTPUT, "MODEL_sweep.png")
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Run the same draws over lists of orders, hybrid orders, horizons, bounds or parameters."""
    values = assignments("--set", parameters)
    fixed = [f"{name}={text}" for name, text in values.items() if "," not in text]
    swept = {
        name: [number(f"--set {name}", item) for item in listed([text]) or [text]]
        for name, text in values.items()
        if "," in text
    }
    choices = bound_choices(bounds, dropped)
    model = replace(source, parameters=fixed).load()
    lists = {"order": order, "hybrid": hybrid, "horizon": horizon}
    given = {name: _one_or_list(texts) for name, texts in lists.items() if texts}
    given |= draws.given() | method.given() | workers.given()
    if plot is None and part is None:  # the jobs of an array would all write the same file
        plot = f"{model.name}_sweep.png"
    Presentation(variables, plot, quiet).run(
        sep.sweep,
        dropped.apply(model),
        parameters=swept,
        bounds=choices or True,
        part=_part(part) if part else None,
        out=out,
        overwrite=overwrite,
        **given,
    )


def _one_or_list(texts: list[str]) -> Any:
    items = settings(texts)
    return items if len(items) > 1 else items[0]


def _part(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())):
        raise InputError(f"--part takes I/N, such as 2/8, not {text!r}")
    return int(match[1]), int(match[2])
