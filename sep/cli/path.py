"""`sep path`."""

from typing import Annotated

from sep.cli import options
from sep.cli.options import METHOD, option
from sep.cli.outcome import Presentation
from sep.cli.scenario_flags import ScenarioFlags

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


def command(
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    scenario: ScenarioFlags,
    method: options.MethodFlags,
    order: Order = None,
    horizon: Horizon = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve a scenario: perfect foresight, announced and surprise shocks, or a variable held."""
    from sep.scenario.path import path

    given = scenario.keywords() | method.given()
    given.update(order=order, horizon=horizon, out=out, overwrite=overwrite)
    Presentation(variables, plot, quiet).run(path, source.load(), bounds=dropped.keyword(), **given)
