"""The flags that commands share.

A command takes a whole group by annotating one parameter with the group's class, and a single
flag by annotating it with the alias. A flag that is not given stays None, so that the model
file's own options can apply.
"""

import inspect
import math
import re
import runpy
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import sep
from sep.cli.terminal import tell
from sep.errors import InputError, Location

if TYPE_CHECKING:
    from sep.model.model import Model

MODEL, METHOD, DRAWS, OUTPUT, WORKERS = "Model", "Method", "Periods and shocks", "Output", "Workers"
Texts = list[str] | None


def option(flag: str, metavar: str | None, text: str, panel: str, default: str = "") -> Any:
    """A flag for a panel of the help. `default` says in words what happens without it."""
    text = f"{text} Default: {default}." if default else text
    return Option(
        flag, metavar=metavar or " ", help=text, rich_help_panel=panel, show_default=False
    )


Order = Annotated[
    int | None,
    option("--order", "K", "Periods ahead that are integrated; 0 ignores risk.", METHOD, "5"),
]
Hybrid = Annotated[
    str | None,
    option(
        "--hybrid",
        "0|2|3|4|fitted",
        "The risk correction; fitted also takes in the risk of a bound, and needs no tree.",
        METHOD,
        "2",
    ),
]
Horizon = Annotated[
    int | None, option("--horizon", "H", "Periods in the auxiliary problem.", METHOD, "200")
]
# For the commands that run several settings side by side.
Orders = Annotated[Texts, option("--order", "K,K", "One order, or several.", METHOD, "5")]
Hybrids = Annotated[Texts, option("--hybrid", "H,H", "Among 0, 2, 3, 4 and fitted.", METHOD, "2")]
Horizons = Annotated[Texts, option("--horizon", "H,H", "One horizon, or several.", METHOD, "200")]
Periods = Annotated[
    int | None,
    option("--periods", "N", "Periods to simulate.", DRAWS, "the rows of --shocks, else 1000"),
]
Shocks = Annotated[
    str | None,
    option("--shocks", "FILE", "CSV or xlsx: a column a shock, a row a period.", DRAWS, "drawn"),
]
Seed = Annotated[int | None, option("--seed", "S", "Seed of the draws.", DRAWS, "0")]
Replications = Annotated[
    int | None, option("--replications", "R", "Independent paths.", DRAWS, "1")
]
BurnIn = Annotated[
    int | None, option("--burn-in", "N", "Periods to simulate first and discard.", DRAWS, "0")
]
Initial = Annotated[
    str | None,
    option(
        "--initial",
        "FILE|risky|steady",
        "Start from the state in a table, or the risky or deterministic steady state.",
        DRAWS,
        "the file's histval, else steady",
    ),
]
Replay = Annotated[
    str | None,
    option("--replay", "F.csv", "Take the start, shocks and dates that sep filter saved.", DRAWS),
]
FromDate = Annotated[
    str | None,
    option("--from", "DATE", "The date in --replay or --initial that is period 1.", DRAWS),
]
Out = Annotated[
    str | None, option("--out", "FILE", "Save the result, as F.csv or as F.zarr.", OUTPUT)
]
Overwrite = Annotated[bool, option("--overwrite", None, "Replace what is at --out.", OUTPUT)]
Variables = Annotated[
    Texts,
    option("--variables", "A,B", "Variables to show; `all` for every one.", OUTPUT),
]
Plot = Annotated[
    str | None, option("--plot", "FILE", "Save a picture, as .png, .pdf or .svg.", OUTPUT)
]
Run = Annotated[str, Argument(metavar="RUN", help="A store that --out F.zarr made.")]
Quiet = Annotated[bool, option("--quiet", None, "Show no progress.", OUTPUT)]


@dataclass(frozen=True, kw_only=True)
class Flags:
    """A group of flags."""

    def given(self) -> dict[str, Any]:
        """The flags that were given, as keywords for the Python functions."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class ModelFlags(Flags):
    model: Annotated[
        str,
        Argument(metavar="MODEL", help="A .mod file, or the name of a bundled model."),
    ]
    parameters: Annotated[
        Texts, option("--set", "NAME=VALUE", "Set a parameter. Repeats.", MODEL)
    ] = None
    defines: Annotated[
        Texts, option("-D", "NAME=VALUE", "Set a macro variable. Repeats.", MODEL)
    ] = None
    distributions: Annotated[
        Texts,
        option(
            "--distribution",
            "SHOCK=SPEC",
            "A shock that is not normal, in its own units: points(PROBABILITY:VALUE, ...) or "
            "mixture(PROBABILITY:MEAN:STDERR, ...). Repeats.",
            MODEL,
        ),
    ] = None
    steady_state: Annotated[
        str | None,
        option(
            "--steady-state",
            "FILE.py",
            "Run this Python file, and use its function `steady_state`.",
            MODEL,
        ),
    ] = None
    experiment: Annotated[
        int | None,
        option("--experiment", "N", "Take the file as at its N-th simulation.", MODEL, "its end"),
    ] = None
    scale_shocks: Annotated[
        float | None,
        option("--scale-shocks", "FACTOR", "Multiply every standard deviation.", MODEL, "1"),
    ] = None

    def load(self, *, notes: bool = True) -> "Model":
        """The model with these flags applied. Its `notes` go to standard error."""
        from sep.model.distributions import parse_flags

        texts = assignments("--set", self.parameters)
        distributions = parse_flags(self.distributions or [])
        model = sep.load(
            self.model,
            parameters={name: number(f"--set {name}", text) for name, text in texts.items()},
            defines=assignments("-D", [d if "=" in d else f"{d}=true" for d in self.defines or ()]),
            steady_state=_steady_state_function(self.steady_state) if self.steady_state else None,
            experiment=self.experiment,
        )
        model = model.with_distributions(distributions) if distributions else model
        if self.scale_shocks is not None:
            model = model.with_scaled_shocks(self.scale_shocks)
        for note in model.notes if notes else ():
            tell(f"note: {note}")
        return model


@dataclass(frozen=True, kw_only=True)
class BoundFlags(Flags):
    no_bounds: Annotated[bool, option("--no-bounds", None, "Drop every bound.", MODEL)] = False
    drop_bound: Annotated[
        Texts, option("--drop-bound", "NAME", "Drop this bound. Repeats.", MODEL)
    ] = None

    def keyword(self) -> bool | list[str]:
        """These flags as the `bounds` of the Python functions."""
        return False if self.no_bounds else self.drop_bound or True

    def apply(self, model: "Model") -> "Model":
        """The model less the bounds that these flags drop."""
        if self.drop_bound:
            model = model.without_bounds(self.drop_bound)
        return model.without_bounds() if self.no_bounds else model


@dataclass(frozen=True, kw_only=True)
class MethodFlags(Flags):
    order: Order = None
    hybrid: Hybrid = None
    horizon: Horizon = None
    ending: Annotated[
        str | None,
        option(
            "--ending",
            "rule|steady",
            "Whether the horizon ends on the first-order rule or at the steady state.",
            METHOD,
            "steady if a horizon is named, else rule",
        ),
    ] = None
    quadrature: Annotated[
        str | None,
        option(
            "--quadrature",
            "RULE",
            "gauss-hermite, unscented or aligned.",
            METHOD,
            "gauss-hermite for one shock, else unscented",
        ),
    ] = None
    nodes: Annotated[
        int | None, option("--nodes", "N", "Gauss-Hermite nodes a shock.", METHOD, "3")
    ] = None
    alpha: Annotated[
        float | None,
        option("--alpha", "A", "The unscented parameter.", METHOD, "max(3 - shocks, 1)"),
    ] = None
    tree: Annotated[
        str | None, option("--tree", "sparse|full", "Which nodes fork.", METHOD, "sparse")
    ] = None
    solver: Annotated[
        str | None,
        option("--solver", "kernel|superlu", "superlu is the slow check.", METHOD, "kernel"),
    ] = None
    tolerance: Annotated[
        float | None,
        option("--tolerance", "E", "Error allowed, as a share of 1 + |value|.", METHOD, "1e-9"),
    ] = None
    on_failure: Annotated[
        str | None,
        option(
            "--on-failure",
            "stop|shrink",
            "Where a period has no solution: stop, or scale its shock down and count it.",
            METHOD,
            "stop",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class DrawFlags(Flags):
    periods: Periods = None
    shocks: Shocks = None
    seed: Seed = None
    replications: Replications = None
    burn_in: BurnIn = None
    initial: Initial = None


@dataclass(frozen=True, kw_only=True)
class BackendFlags(Flags):
    backend: Annotated[
        str | None, option("--backend", "local|mpi|dask", "Where the work runs.", WORKERS, "local")
    ] = None
    workers: Annotated[
        int | None, option("--workers", "N", "Worker processes.", WORKERS, "the cores available")
    ] = None
    scheduler: Annotated[
        str | None,
        option(
            "--scheduler",
            "ADDRESS|FILE",
            "A running Dask scheduler.",
            WORKERS,
            "a local Dask cluster",
        ),
    ] = None


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer needs it, with each group spread into its flags.

    A parameter of the command itself replaces the group's flag of that name, which stays unset.
    """
    own = inspect.signature(command, eval_str=True).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    single = own.keys() - groups.keys()
    members = {
        name: [p for p in inspect.signature(group).parameters.values() if p.name not in single]
        for name, group in groups.items()
    }
    flat = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for name, parameter in own.items()
        for flag in members.get(name, [parameter])
    ]

    def call(**values: Any) -> None:
        grouped = {
            name: group(**{flag.name: values.pop(flag.name) for flag in members[name]})
            for name, group in groups.items()
        }
        command(**grouped, **values)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {flag.name: flag.annotation for flag in flat}
    call.__doc__ = command.__doc__
    return call


def listed(texts: Texts) -> Texts:
    """The items of a flag that repeats and takes commas; None if it was not given."""
    if not texts:
        return None
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def assignments(flag: str, texts: Texts) -> dict[str, str]:
    """The NAME=VALUE pairs of a flag that repeats."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} two values, {pairs[name]} and {value}")
    return pairs


def number(flag: str, text: str) -> float:
    """A finite number in the value of `flag`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} needs a number such as 0.99, not {text!r}")
    return value


def _steady_state_function(path: str) -> Callable[..., Any]:
    try:
        function = runpy.run_path(path).get("steady_state")
    except Exception as error:  # the user's own code may raise anything
        message = f"cannot run it: {type(error).__name__}: {error}"
        raise InputError(message, Location(path)) from None
    if not callable(function):
        raise InputError("it defines no function called steady_state", Location(path))
    return function


def settings(texts: list[str]) -> list[Any]:
    """What is not a whole number stays text, for `Method` to accept or refuse."""
    return [int(x) if re.fullmatch(r"-?\d{1,9}", x) else x for x in listed(texts) or texts]


def bound_choices(texts: Texts, dropped: BoundFlags) -> list[bool | list[str]] | None:
    """The value of --bounds as the Python functions take it; None if it was not given."""
    if texts and dropped.keyword() is not True:
        raise InputError("give either --bounds, or --no-bounds and --drop-bound")
    return [_bound_choice(label) for label in listed(texts) or ()] or None


def _bound_choice(label: str) -> bool | list[str]:
    word, _, name = label.partition(" ")
    if word == "without" and name:
        return [name.strip()]
    if label not in ("with", "without"):
        raise InputError(f"--bounds takes with, without and 'without NAME', not {label!r}")
    return label == "with"
