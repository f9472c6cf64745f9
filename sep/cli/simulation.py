"""`sep simulate`, `sep compare` and `sep sweep`."""

import re
from dataclasses import replace
from typing import Annotated, Any

import sep
from sep.cli import options
from sep.cli.options import (
    MODEL,
    OUTPUT,
    WORKERS,
    Horizons,
    Hybrids,
    Orders,
    Texts,
    assignments,
    bound_choices,
    listed,
    number,
    option,
    settings,
)
from sep.cli.outcome import Presentation
from sep.errors import InputError


def simulate(
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    draws: options.DrawFlags,
    method: options.MethodFlags,
    workers: options.BackendFlags,
    replay: options.Replay = None,
    from_date: options.FromDate = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Simulate one or many paths; print moments, and how often and how long each bound binds."""
    given = draws.given() | method.given() | workers.given()
    given.update(replay=replay, from_date=from_date)
    Presentation(variables, plot, quiet).run(
        sep.simulate, source.load(), bounds=dropped.keyword(), out=out, overwrite=overwrite, **given
    )


def compare(
    source: options.ModelFlags,
    draws: options.DrawFlags,
    method: options.MethodFlags,
    workers: options.BackendFlags,
    drop_bound: Annotated[
        list[str] | None,
        option("--drop-bound", "NAME", "A bound to do without. Repeats.", MODEL, "all of them"),
    ] = None,
    replay: options.Replay = None,
    from_date: options.FromDate = None,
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
    given.update(replay=replay, from_date=from_date)
    Presentation(variables, plot or f"{model.name}_compare.png", quiet).run(
        sep.compare, model, bounds=drop_bound or False, out=out, overwrite=overwrite, **given
    )


def sweep(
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
