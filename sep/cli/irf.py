"""`sep irf`."""

from typing import Annotated, Any

import sep
from sep.cli import options
from sep.cli.options import DRAWS, MODEL, OUTPUT, Texts, bound_choices, listed, number, option
from sep.cli.outcome import Presentation
from sep.cli.path import SCENARIO, ScenarioFlags
from sep.errors import InputError

IMPULSE = "Impulse"


def irf(
    *,
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    bounds: Annotated[
        Texts,
        option(
            "--bounds",
            "with,without",
            "Also `without NAME`, for one bound.",
            MODEL,
            "both; for a fan, with",
        ),
    ] = None,
    shock: Annotated[
        Texts,
        option(
            "--shock",
            "NAME[=VALUE]",
            "A shock, or a shock and an impulse in its own units. Repeats.",
            IMPULSE,
            "all that have a variance",
        ),
    ] = None,
    size: Annotated[
        Texts, option("--size", "X,X", "In standard deviations, of either sign.", IMPULSE, "1")
    ] = None,
    initial: Annotated[
        str | None,
        option(
            "--initial",
            "START",
            "risky or steady for that steady state, stationary, or a table with a state.",
            IMPULSE,
            "risky; for a fan, as in sep path",
        ),
    ] = None,
    from_date: Annotated[
        str | None,
        option("--from", "DATE", "The date in --initial that is period 1; alone, a fan.", IMPULSE),
    ] = None,
    periods: Annotated[
        int | None, option("--periods", "N", "Periods to follow.", DRAWS, "40, or the scenario's")
    ] = None,
    replications: Annotated[
        int, option("--replications", "R", "Paths of draws.", DRAWS, "200")
    ] = 200,
    seed: options.Seed = None,
    burn_in: Annotated[
        int | None,
        option(
            "--burn-in", "N", "Periods before the impulse.", DRAWS, "0, or enough if stationary"
        ),
    ] = None,
    fan: Annotated[
        bool,
        option("--fan", None, "Draw a scenario's fan chart. The flags below imply it.", SCENARIO),
    ] = False,
    scenario: ScenarioFlags,
    method: options.MethodFlags,
    workers: options.BackendFlags,
    bands: Annotated[
        Texts, option("--bands", "P,P", "Per cent of replications in each band.", OUTPUT, "68,90")
    ] = None,
    out: Annotated[str | None, option("--out", "F.csv", "Save the result.", OUTPUT)] = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: Annotated[
        str | None,
        option("--plot", "FILE", "A .png, .pdf or .svg.", OUTPUT, "MODEL_irf.png or MODEL_fan.png"),
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Generalised impulse responses with and without the bounds, or a scenario's fan chart."""
    events = scenario.keywords()
    fan = fan or events != {"file_scenario": True} or bool(from_date and not (shock or size))
    given = {
        "shock": _shocks(shock),
        "size": [number("--size", text) for text in listed(size) or ()] or None,
        "bands": [number("--bands", text) for text in listed(bands) or ()] or None,
        "bounds": bound_choices(bounds, dropped),
        "scenario": events if fan else None,
        **{"initial": initial, "periods": periods, "replications": replications},
        **{"from_date": from_date, "seed": seed, "burn_in": burn_in, "overwrite": overwrite},
    }
    given = {name: value for name, value in given.items() if value is not None}
    given |= method.given() | workers.given()
    model = dropped.apply(source.load())
    picture = plot or f"{model.name}_{'fan' if fan else 'irf'}.png"
    Presentation(variables, picture, quiet).run(sep.irf, model, out=out, **given)


def _shocks(texts: Texts) -> Any:
    if not any("=" in text for text in texts or ()):
        return listed(texts)
    impulses: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, values = text.partition("=")
        if not (items := listed([values])):
            raise InputError(
                f"--shock takes a value for every shock or for none, and {text} has none"
            )
        impulses.setdefault(name.strip(), []).extend(number("--shock", item) for item in items)
    return impulses
