"""`sep perturb`."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import sep
from sep.cli import options
from sep.cli.options import DRAWS, METHOD, OUTPUT, option
from sep.cli.terminal import show, tell
from sep.display.text import percent
from sep.errors import InputError, SolveError
from sep.results.destination import check_out, check_picture
from sep.settings import flag

if TYPE_CHECKING:
    from xarray import Dataset

ANALYSIS, PRICES = "Analysis", "Asset prices"

_PERIODS_FOR_CROSSINGS = 10_000
_USUAL_MATURITY = 40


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


def perturb(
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
    sample = draws.given() | ({} if periods is None else {"periods": periods})
    job = _Analysis(analysis, sample, out or [], overwrite, options.listed(variables), plot)
    job.run(source.load(notes=not quiet), order)


@dataclass(frozen=True)
class _Analysis:
    """What the command computes, prints and saves, given its flags."""

    flags: AnalysisFlags
    sample: dict[str, Any]
    """The options of a simulation that were given."""
    out: list[str]
    overwrite: bool
    variables: list[str] | None
    plot: str | None

    def run(self, model: "sep.Model", order: int) -> None:
        self._check(model)
        solution = sep.perturb(model, order=order)
        for path in self._outs(".json"):
            solution.save(path, overwrite=self.overwrite)
            tell(f"Saved the rules in {path}")
        show(f"{model.name}: perturbation of order {order}")
        for result in self._usual(solution):
            self._print(result)
        asked = [self._print(result) for result in self._asked(solution)]
        if self._simulates:
            asked.append(self._simulate(solution))
        elif model.bounds:
            self._print_crossings(solution)
        if self._simulates and self.flags.sdf and order > 1 and not self.flags.conditionally_linear:
            sample = self.sample | self._pruning
            found = solution.price_and_quantity(self.flags.sdf, maturity=self._maturity, **sample)
            asked.append(self._print(found))
        if self.plot is not None:
            self._draw(Path(self.plot), asked or [solution.responses(**self._pruning)])

    @property
    def _simulates(self) -> bool:
        return bool(self.sample or self._outs(".csv"))

    @property
    def _pruning(self) -> dict[str, Any]:
        return {"pruned": False} if self.flags.no_pruning else {}

    @property
    def _maturity(self) -> int:
        return _USUAL_MATURITY if self.flags.maturity is None else self.flags.maturity

    def _named(self, model: "sep.Model") -> list[str] | None:
        from sep.display.selection import named_variables

        return named_variables(model.variables, self.variables)

    def _outs(self, suffix: str) -> list[str]:
        return [path for path in self.out if Path(path).suffix.lower() == suffix]

    def _check(self, model: "sep.Model") -> None:
        flags = self.flags
        self._named(model)
        if self.plot is not None:
            check_picture(self.plot)
        for path in set(self.out) - {*self._outs(".json"), *self._outs(".csv")}:
            raise InputError(f"--out takes F.json for the rules or F.csv for a path, not {path!r}")
        for path in self.out:
            check_out(path, [".json", ".csv"], [*self.sample.values(), flags.returns_file])
        for name in flags.given().keys() & {"maturity", "inflation", "returns", "returns_file"}:
            if flags.sdf is None:
                raise InputError(f"{flag(name).removesuffix('s')} needs the discount factor, --sdf")
        if flags.size is not None and flags.irf is None:
            raise InputError("--size is the size of the impulses of --irf N")
        if flags.conditionally_linear and (flags.no_pruning or "initial" in self.sample):
            raise InputError("--conditionally-linear takes neither --no-pruning nor --initial")

    def _usual(self, solution: "sep.Perturbation") -> Iterator["Dataset"]:
        from sep.perturbation.moments import moments_are_quick

        yield solution.steady_states(**self._pruning)
        if self.flags.moments:
            return
        if not moments_are_quick(solution.model, solution.order):
            tell(f"note: moments of order {solution.order} take a while here, and need --moments")
            with warnings.catch_warnings(action="ignore"):
                solution = sep.perturb(solution.model, order=1)
        yield solution.moments()

    def _asked(self, solution: "sep.Perturbation") -> Iterator["Dataset"]:
        flags, responds = self.flags, solution.responses
        if flags.moments:
            yield solution.moments()
        if flags.decompose:
            yield solution.variance_shares()
        if flags.conditionally_linear:
            conditional = solution.conditionally_linear()
            responds = conditional.responses  # type: ignore[assignment]
            yield conditional.coefficients()
        if flags.irf is not None:
            size = 1.0 if flags.size is None else flags.size
            yield responds(periods=flags.irf, size=size, **self._pruning)
        if flags.moving_average is not None:
            names = self._named(solution.model)
            yield solution.moving_average(lags=flags.moving_average, variables=names)
        if flags.sdf is not None:
            yield solution.yield_curve(
                flags.sdf, maturity=self._maturity, inflation=flags.inflation
            )
        if flags.sdf is not None and (flags.returns or flags.returns_file):
            returns = flags.returns or ()
            yield solution.hansen_jagannathan(flags.sdf, returns=returns, data=flags.returns_file)

    def _print(self, result: "Dataset") -> "Dataset":
        from sep.display.table import Page
        from sep.perturbation.report import parts

        show(f"\n{Page(parts(result, self.variables))}")
        return result

    def _simulate(self, solution: "sep.Perturbation") -> "Dataset":
        source = solution.conditionally_linear() if self.flags.conditionally_linear else solution
        # Only a saved path needs every variable.
        names = self._named(solution.model)
        try:
            paths = source.simulate(
                variables=None if self._outs(".csv") else names, **self.sample, **self._pruning
            )
        except SolveError as error:
            if error.result is not None:
                self._export(error.result)
            raise
        self._export(paths)
        show(f"\n{sep.summarize(paths, variables=self.variables)}")
        return paths

    def _export(self, paths: "Dataset") -> None:
        for path in self._outs(".csv"):
            sep.export(paths, path, overwrite=self.overwrite)
            tell(f"Saved the path in {path}")

    def _print_crossings(self, solution: "sep.Perturbation") -> None:
        from sep.results import layout

        with warnings.catch_warnings(action="ignore"):
            paths = solution.simulate(
                periods=_PERIODS_FOR_CROSSINGS, variables=solution.model.variables[0]
            )
        show(f"\nPerturbation ignores bounds. In {_PERIODS_FOR_CROSSINGS:,} periods, a pruned path")
        for name, key in layout.bounds(paths).items():
            show(f"  crosses '{name}' {percent(float(paths[key].mean()))} of the time")

    def _draw(self, target: Path, results: list["Dataset"]) -> None:
        """The last result goes to `target`, and each other one to a name beside it."""
        for result in results:
            kind = result.attrs.get("kind", "path").lower().replace(" ", "-")
            path = target if result is results[-1] else target.with_stem(f"{target.stem}-{kind}")
            sep.plot(result, path, variables=self.variables)
            tell(f"Saved the picture in {path}")
