"""`sep perturb`."""

from dataclasses import dataclass
from typing import Annotated

from sep.cli import options
from sep.cli.options import DRAWS, METHOD, OUTPUT, option

ANALYSIS, PRICES = "Analysis", "Asset prices"


@dataclass(frozen=True, kw_only=True)
class AnalysisFlags(options.Flags):
    no_pruning: Annotated[
        bool, option("--no-pruning", None, "Iterate the rule itself, which may explode.", METHOD)
    ] = False
    conditionally_linear: Annotated[
        bool,
        option(
            "--conditionally-linear",
            None,
            "Keep the exogenous processes exact, with a risk term that is linear in volatility.",
            METHOD,
        ),
    ] = False
    moments: Annotated[
        bool, option("--moments", None, "Exact moments, even if they take long.", ANALYSIS)
    ] = False
    decompose: Annotated[
        bool, option("--decompose", None, "Split variances into amplification and risk.", ANALYSIS)
    ] = False
    irf: Annotated[
        int | None, option("--irf", "N", "Impulse responses over N periods.", ANALYSIS)
    ] = None
    size: Annotated[
        float | None, option("--size", "X", "The impulse, in standard deviations.", ANALYSIS, "1")
    ] = None
    moving_average: Annotated[
        int | None, option("--moving-average", "N", "Its coefficients at N lags.", ANALYSIS)
    ] = None
    sdf: Annotated[
        str | None,
        option(
            "--sdf",
            "EXPRESSION",
            "Price bonds with this discount factor, such as 'beta*c/c(+1)' or a # local's name.",
            PRICES,
        ),
    ] = None
    maturity: Annotated[
        int | None, option("--maturity", "N", "The longest bond.", PRICES, "40")
    ] = None
    inflation: Annotated[
        str | None,
        option(
            "--inflation", "EXPRESSION", "Next period's log inflation, to split yields.", PRICES
        ),
    ] = None
    returns: Annotated[
        list[str] | None,
        option(
            "--return",
            "EXPRESSION",
            "A gross return, for the Hansen-Jagannathan bound. Repeats.",
            PRICES,
        ),
    ] = None
    returns_file: Annotated[
        str | None,
        option("--returns-file", "FILE", "Observed gross returns instead, as CSV.", PRICES),
    ] = None


def command(
    source: options.ModelFlags,
    draws: options.DrawFlags,
    analysis: AnalysisFlags,
    order: Annotated[int, option("--order", "K", "From 1 to 4.", METHOD, "2")] = 2,
    periods: Annotated[
        int | None, option("--periods", "N", "Simulate so many periods.", DRAWS)
    ] = None,
    out: Annotated[
        list[str] | None,
        option("--out", "FILE", "Save the rules as F.json, or a path as F.csv. Repeats.", OUTPUT),
    ] = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve by perturbation: rules, risky steady state, moments, responses and bond prices."""
    from sep.cli.perturb_job import Job

    sample = draws.given() | ({} if periods is None else {"periods": periods})
    job = Job(analysis, sample, out or [], overwrite, options.listed(variables), plot)
    job.run(source.load(notes=not quiet), order)
