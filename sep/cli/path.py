"""`sep path`, and the flags that describe a scenario."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import sep
from sep.cli import options
from sep.cli.options import METHOD, Flags, listed, number, option
from sep.cli.outcome import Presentation
from sep.errors import InputError
from sep.modfile import limits

SCENARIO = "Scenario"

_EVENT = re.compile(r"([^=@]+)=([^=@]+)(?:@(.*))?")
_RANGE = re.compile(r"\s*([0-9]{1,9})\s*(?:[:-]\s*([0-9]{1,9})\s*)?")

Order = Annotated[
    int | None,
    option(
        "--order",
        "K",
        "Periods ahead that are integrated; 0 ignores risk.",
        METHOD,
        "0, or 5 in a replay",
    ),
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


def _events(flag: str, text: str) -> Any:
    return option(flag, "FILE|EVENT", f"{text} Events repeat.", SCENARIO)


@dataclass(frozen=True, kw_only=True)
class ScenarioFlags(Flags):
    periods: Annotated[
        int | None,
        option(
            "--periods",
            "N",
            "Periods to report.",
            SCENARIO,
            "the rows of --shocks, else the file's, else at least 40",
        ),
    ] = None
    shocks: Annotated[
        list[str] | None, _events("--shocks", "Surprises: a table, or an event such as e=0.01@1.")
    ] = None
    announced: Annotated[
        list[str] | None,
        _events("--announced", "Shocks known from period 1: a table, or such as e=0.01@5:8."),
    ] = None
    permanent: Annotated[
        list[str] | None,
        option(
            "--permanent",
            "NAME=LEVEL[@FIRST]",
            "An exogenous variable's level for ever, known from period 1. Repeats.",
            SCENARIO,
        ),
    ] = None
    hold: Annotated[
        list[str] | None,
        _events("--hold", "Levels to keep a variable at: a table, or such as rate=0@1:8."),
    ] = None
    free: Annotated[
        list[str] | None,
        option(
            "--free",
            "NAME",
            "For each held variable, the shock to free or the equation to set aside. Repeats.",
            SCENARIO,
        ),
    ] = None
    hold_as: Annotated[
        str | None,
        option("--hold-as", "promise|surprise", "Whether agents know of it.", SCENARIO, "promise"),
    ] = None
    initial: Annotated[
        str | None,
        option(
            "--initial",
            "FILE|risky|steady",
            "Start from the state in a table, or from that steady state.",
            SCENARIO,
            "the file's histval or initval, else steady",
        ),
    ] = None
    no_file_scenario: Annotated[
        bool,
        option(
            "--no-file-scenario",
            None,
            "Ignore the file's start, endval, deterministic shocks and periods.",
            SCENARIO,
        ),
    ] = False

    def keywords(self) -> dict[str, Any]:
        """These flags as the keywords of `sep.path`."""
        given = self.given()
        given["file_scenario"] = not given.pop("no_file_scenario")
        for name in given.keys() & {"shocks", "announced", "hold"}:
            given[name] = _table_or_events(f"--{name}", given[name])
        if self.permanent:
            given["permanent"] = _dated("--permanent", self.permanent)
        if self.free and isinstance(given.get("hold"), dict) and len(given["hold"]) == 1:
            given["free"] = list(dict.fromkeys(self.free))  # a name may have commas, and repeat
        elif self.free and len(self.free) == 1:
            given["free"] = listed(self.free)
        return given


def _table_or_events(flag: str, texts: list[str]) -> Any:
    files = [text for text in texts if "=" not in text or Path(text).is_file()]
    if files and len(texts) > 1:
        raise InputError(f"{flag} takes either one table, or events such as NAME=VALUE@1:4")
    return files[0] if files else _dated(flag, texts)


def _dated(flag: str, texts: list[str]) -> dict[str, dict[int, float]]:
    """Events NAME=VALUE@PERIODS as {name: {period: value}}."""
    dated: dict[str, dict[int, float]] = {}
    for text in texts:
        match = _EVENT.fullmatch(text)
        if not match or (flag == "--hold" and match[3] is None):
            raise InputError(f"{flag} takes NAME=VALUE@PERIODS, such as x=0.5@1:4, not {text!r}")
        name, value = match[1].strip(), number(flag, match[2])
        for period in _periods(flag, "1" if match[3] is None else match[3]):
            if period in dated.setdefault(name, {}):
                raise InputError(f"{flag} gives {name} twice for period {period}")
            dated[name][period] = value
    return dated


def _periods(flag: str, text: str) -> list[int]:
    if flag == "--permanent" and not text.strip().isdecimal():
        raise InputError(f"{flag} takes only its first period after the @, not {text!r}")
    periods: list[int] = []
    for part in text.split(","):
        match = _RANGE.fullmatch(part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= limits.PERIOD:
            raise InputError(
                f"{flag}: periods count from 1 to {limits.PERIOD:,} and are written as 3, 1:8 or "
                f"1,4:6, not {text!r}"
            )
        periods += range(first, last + 1)
    return periods


def path(
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    scenario: ScenarioFlags,
    method: options.MethodFlags,
    replay: options.Replay = None,
    from_date: options.FromDate = None,
    order: Order = None,
    horizon: Horizon = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve a scenario: perfect foresight, announced and surprise shocks, or a variable held."""
    given = scenario.keywords() | method.given()
    given.update(order=order, horizon=horizon, out=out, overwrite=overwrite)
    given.update(replay=replay, from_date=from_date)
    Presentation(variables, plot, quiet).run(
        sep.path, source.load(), bounds=dropped.keyword(), **given
    )
