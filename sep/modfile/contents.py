"""What a .mod file has said so far, as its statements are read in order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sep.errors import Location, ModelError, suggestion
from sep.model.recipe import SteadyFunction
from sep.model.scenario import KnownShock, Unread
from sep.modfile.grammar.matrices import Matrix
from sep.modfile.grammar.syntax import Node
from sep.modfile.grammar.text import Files, Span

EXOGENOUS = ("varexo", "varexo_det")
VARIABLES = ("var", *EXOGENOUS)
EARLIER = ", unless --experiment N ends it earlier"
_ROLES = {
    "var": "an endogenous variable",
    "varexo": "an exogenous variable",
    "varexo_det": "a deterministic exogenous variable",
    "parameters": "a parameter",
    "trend_var": "a trend",
    "log_trend_var": "a trend",
}

DISCOUNT = "optimal_policy_discount_factor"
"""Dynare's name for the parameter that `planner_discount` sets."""

Numbers = dict[str, float | ModelError]
"""Values by name. One that could not be found is the error to raise if it is ever needed."""


@dataclass
class Symbol:
    kind: str
    """The keyword that declared it."""
    location: Location
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def role(self) -> str:
        return _ROLES[self.kind]


@dataclass(frozen=True)
class Parsed:
    node: Node
    span: Span


@dataclass
class LevelsBlock:
    """The `initval` or the `endval` blocks."""

    levels: dict[str, float] = field(default_factory=dict)
    steady_with: Numbers | None = None
    """The parameters at the `steady` command that followed, if one did."""


@dataclass
class Policy:
    """A planner's problem, if `ramsey_model` or `ramsey_policy` has given it a `location`."""

    location: Location | None = None
    objective: Parsed | None = None
    instruments: list[str] = field(default_factory=list)
    limits: list[Parsed] = field(default_factory=list)
    multipliers: list[str] = field(default_factory=list)
    """The variables that were declared for it."""


@dataclass
class ModFile:
    name: str
    files: Files
    overrides: Mapping[str, float]
    steady_function: SteadyFunction | None = None
    steady_script: str | None = None
    """The name of the MATLAB file for the steady state."""
    script_is_guess: bool = False
    """Whether it serves only for its parameters, and as a guess at the variables."""

    symbols: dict[str, Symbol] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    deflators: dict[str, tuple[Parsed, bool]] = field(default_factory=dict)
    """A trending variable's deflator, and whether it is in logs."""
    growth_factors: dict[str, Parsed] = field(default_factory=dict)
    external_functions: set[str] = field(default_factory=set)

    parameters: Numbers = field(default_factory=dict)
    workspace: Numbers = field(default_factory=dict)
    """MATLAB's variables: undeclared helpers, and a copy of each assigned parameter."""
    matrices: dict[str, Matrix] = field(default_factory=dict)
    helpers: dict[str, Location] = field(default_factory=dict)
    opaque: list[Location] = field(default_factory=list)
    """MATLAB statements that could have set anything."""
    unloaded: list[ModelError] = field(default_factory=list)
    """Why each `load` that failed did."""
    followed: list[Location] = field(default_factory=list)
    """The calls of set_param_value that were carried out."""
    looked_up: set[str] = field(default_factory=set)

    equations: list[Parsed] = field(default_factory=list)
    model_location: Location | None = None
    constraints: list[Span] = field(default_factory=list)
    steady_block: list[Span] = field(default_factory=list)
    policy: Policy = field(default_factory=Policy)

    initval: LevelsBlock | None = None
    endval: LevelsBlock | None = None
    histval: dict[tuple[str, int], float] | None = None
    levels: dict[str, float] = field(default_factory=dict)
    """What the name of a variable stands for outside the model."""

    covariances: dict[tuple[str, str], float | ModelError] = field(default_factory=dict)
    """Keyed by names in alphabetical order."""
    covariance_locations: dict[tuple[str, str], Location] = field(default_factory=dict)
    known_shocks: dict[tuple[str, int, int], KnownShock] = field(default_factory=dict)
    homotopy: dict[str, float] = field(default_factory=dict)
    """Where the last homotopy that `steady` carried out started, by name."""
    estimated: dict[tuple[str, ...], float | ModelError] = field(default_factory=dict)
    """Starting values for estimation, by (parameter,), ("stderr", shock) or ("corr", a, b)."""
    data_options: dict[str, str] = field(default_factory=dict)
    unread_of_data: list[str] = field(default_factory=list)

    defaults: dict[str, Any] = field(default_factory=dict)
    foresight_periods: int | None = None
    option_periods: int = 0
    """`options_.periods`, which the next perfect-foresight command takes if it names none."""
    foresight: bool = False
    is_set_up: bool = False
    """Whether perfect_foresight_setup has run, and its solver has not yet."""
    unseen: list[ModelError] = field(default_factory=list)
    """Changes since that setup. They are not followed if its solver comes next."""
    unread: list[Unread] = field(default_factory=list)
    shown: dict[str, list[str]] = field(default_factory=dict)
    """The variables that a command lists, by command."""
    experiments: list[tuple[str, Location]] = field(default_factory=list)
    """The commands that simulate."""
    first_order: bool = False
    """Whether the last of those that use the shocks' variances asks for a linear rule."""
    has_lmmcp: bool = False
    """Whether the file has turned on the solver that makes Dynare heed `mcp` tags."""
    ignoring_mcp: tuple[str, Location] | None = None
    """The last nonlinear simulation, if it came without that."""
    last_run: tuple[str, Location] | None = None
    skipped: dict[str, list[Location]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: dict[str, list[Location]] = field(default_factory=dict)
    """Warnings, each with the lines that it is about."""

    def names(self, *kinds: str) -> list[str]:
        return [name for kind in kinds for name, s in self.symbols.items() if s.kind == kind]

    def kind(self, name: str) -> str | None:
        return self.symbols[name].kind if name in self.symbols else None

    def require(self, name: str, kinds: tuple[str, ...], span: Span, at: int | None = None) -> str:
        """The name, which must have been declared as one of `kinds`."""
        if name not in self.symbols:
            raise span.error(f"'{name}' is not declared{suggestion(name, self.names(*kinds))}", at)
        if self.kind(name) not in kinds:
            raise span.error(f"'{name}' is {self.symbols[name].role}, not {_ROLES[kinds[0]]}", at)
        return name

    @property
    def has_steady_formulas(self) -> bool:
        has_script = self.steady_script and not self.script_is_guess
        return bool(self.steady_block or has_script) and not self.steady_function

    def skip(self, what: str, location: Location) -> None:
        self.skipped.setdefault(what, []).append(location)

    def caution(self, message: str, location: Location) -> None:
        self.cautions.setdefault(message, []).append(location)

    def cannot_follow(self, error: ModelError) -> None:
        """Record that the file's scenario is not known in full. Simulation can do without it."""
        location = error.location or Location(self.name)
        message = cause(error)
        self.unread.append(Unread(message, location))
        self.caution(message, location)

    def changes(self, what: str, location: Location) -> None:
        """Record a change, which results computed earlier in the file did not see."""
        if self.last_run:
            command, where = self.last_run
            offer = EARLIER * bool(self.experiments)
            message = f"{what} after {command} (line {where.line}); the file's last values are used"
            self.caution(message + offer, location)


def cause(error: ModelError) -> str:
    """The message without its location."""
    return str(error).removeprefix(f"{error.location}: ")


def is_slip(error: object) -> bool:
    """Whether it is an error about a misspelt name, and not about what takes MATLAB."""
    return isinstance(error, ModelError) and "did you mean" in str(error)


def needed(value: float | ModelError) -> float:
    if isinstance(value, ModelError):
        raise value
    return value
