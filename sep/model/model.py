"""A model, ready to solve: E f(y[t-1], y[t], y[t+1], u[t]) = 0."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import Array, Evaluator, Expr, symbols, walk
from sep.errors import InputError, Location, ModelError, SepWarning, listed, suggestion
from sep.model.bounds import Bound, steady_branches, stem
from sep.model.distributions import declare, scaled
from sep.model.observations import Observations
from sep.model.recipe import Source, checked_numbers
from sep.model.scenario import Scenario


@dataclass(frozen=True)
class Equation:
    """`residual` is zero in expectation. It holds variables at shifts -1, 0 and 1, and shocks."""

    residual: Expr
    name: str
    """Its `name` tag, else "equation N"."""
    location: Location

    def __str__(self) -> str:
        return f"'{self.name}' ({self.location.file}, line {self.location.line})"


def origin(unknown: str) -> tuple[str, int]:
    """The name and the period of which a hidden variable such as "x(-2)" or "e(0)" is a copy."""
    match = re.fullmatch(r"(.+)\((0|-\d+)\)", unknown)
    return (match[1], int(match[2])) if match else (unknown, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Parameters are folded into the equations, and every bound is a `switch` in them."""

    name: str
    variables: tuple[str, ...]
    """The declared variables, in the order of the file."""
    hidden: tuple[str, ...]
    """Auxiliary variables. Vectors of values hold `variables`, then these."""
    shocks: tuple[str, ...]
    """Every exogenous variable, as a deviation from its steady-state value."""
    equations: tuple[Equation, ...]
    steady_state: Array
    covariance: Array
    bounds: tuple[Bound, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    """Long names, for the names that have one."""
    distributions: Mapping[str, Any] = field(default_factory=dict)
    """The shocks that are not normal."""
    exogenous: Mapping[str, float] = field(default_factory=dict)
    """The steady-state level of each shock."""
    deterministic: tuple[str, ...] = ()
    """The shocks that were declared with `varexo_det`."""
    lagged: tuple[str, ...] = ()
    """The declared variables that are written with a lag, even one that a zero multiplies."""
    meanings: Mapping[str, Expr] = field(default_factory=dict)
    """What each hidden variable stands for, in earlier variables at any lead or lag."""
    scenario: Scenario = field(default_factory=Scenario)
    observations: Observations = field(default_factory=Observations)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """`periods` and fields of `Method`, from the file's own commands."""
    first_order: bool = False
    """Whether the file asks for a linear rule, to which the size of the shocks does not matter."""
    featured: tuple[str, ...] = ()
    """The variables that the file plots or lists."""
    notes: tuple[str, ...] = ()
    """What was skipped in the file, and the like."""
    cautions: tuple[str, ...] = ()
    """The warnings that loading it gave."""
    dropped: tuple[str, ...] = ()
    """The bounds that `without_bounds` took away."""
    source: Source | None = None
    make: Callable[[Source], "Model"] | None = None
    """What made it from its source, and can from a changed one."""
    interpreter: Callable[[str], Expr] | None = None

    def __repr__(self) -> str:
        bounds = [bound.name for bound in self.bounds]
        sizes = f"{len(self.variables)} variables, {len(self.shocks)} shocks"
        return f"<Model {self.name}: {sizes}, bounds {bounds}>"

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.variables + self.hidden

    @property
    def residuals(self) -> list[Expr]:
        return [equation.residual for equation in self.equations]

    @cached_property
    def states(self) -> NDArray[np.int64]:
        """Positions in `unknowns` of the variables that appear with a lag."""
        return self._appearing(-1)

    @cached_property
    def forward(self) -> NDArray[np.int64]:
        """Positions in `unknowns` of the variables that appear with a lead."""
        return self._appearing(1)

    @cached_property
    def memory(self) -> tuple[str, ...]:
        """The hidden states that no past value of a variable gives: shocks and expectations."""
        lagged = {self.unknowns[i] for i in self.states}
        return tuple(name for name in self.hidden if name in lagged and origin(name)[1] == 0)

    @property
    def live_shocks(self) -> NDArray[np.int64]:
        """Positions in `shocks` of those with a non-zero variance."""
        return np.flatnonzero(np.diag(self.covariance) > 0)

    @cached_property
    def announced(self) -> Array:
        """The paths of the `varexo_det`, as deviations: a row a period, a column a shock."""
        known = [
            s for s in self.scenario.shocks if s.name in self.deterministic and s.learnt_in == 1
        ]
        paths = np.zeros((max((s.period for s in known), default=0), len(self.shocks)))
        for shock in known:
            level = self.exogenous[shock.name]
            paths[shock.period - 1, self.shocks.index(shock.name)] = shock.applied_to(level) - level
        return paths

    @cached_property
    def position(self) -> dict[str, int]:
        """Of each name in `unknowns`."""
        return {name: index for index, name in enumerate(self.unknowns)}

    def evaluate(
        self,
        roots: Sequence[Expr] | Evaluator,
        lag: Array | None = None,
        present: Array | None = None,
        lead: Array | None = None,
        shock: Array | None = None,
        *,
        other: Callable[[Expr], Any] = lambda _: 0.0,
    ) -> Array:
        """The expressions' values, along a last axis. What is not given is at the steady state.

        The last axis of each argument is over `unknowns` or `shocks`, and the others broadcast.
        `other` gives the value of any symbol that is neither.
        """
        timed = [self.steady_state if x is None else x for x in (lag, present, lead)]
        shocks = np.zeros(len(self.shocks)) if shock is None else shock

        def value_of(x: Expr) -> Any:
            if x.name in self.position:
                return timed[min(max(x.shift, -1), 1) + 1][..., self.position[x.name]]
            return shocks[..., self.shocks.index(x.name)] if x.name in self.shocks else other(x)

        found = (roots if isinstance(roots, Evaluator) else Evaluator(roots))(value_of)
        shape = np.broadcast_shapes(*(x.shape[:-1] for x in (*timed, shocks)))
        values = np.empty((*shape, len(found)))
        for column, value in enumerate(found):
            values[..., column] = value
        return values

    def along(self, roots: Sequence[Expr] | Evaluator, path: Array, shocks: Array) -> Array:
        """`evaluate` in each row of `path` but the first and the last, under those shocks."""
        return self.evaluate(roots, path[:-2], path[1:-1], path[2:], shocks[: len(path) - 2])

    def state(
        self, history: Mapping[tuple[str, int], float], rest: Mapping[str, float] | None = None
    ) -> Array:
        """The values of `unknowns` in period 0, hidden ones included.

        `history` gives levels of declared variables and shocks by (name, period), for periods 0,
        -1 and so on. What it omits has its level in `rest`, or else its steady-state level.
        """
        levels = dict(zip(self.variables, self.steady_state.tolist(), strict=False))
        levels |= {**self.exogenous, **(rest or {})}

        def value_of(x: Expr) -> float:
            level = history.get((x.name, x.shift), levels[x.name])
            return level - self.exogenous.get(x.name, 0.0)

        for name, meaning in self.meanings.items():
            levels[name] = float(Evaluator([meaning])(value_of)[0])
        return np.array([history.get((name, 0), levels[name]) for name in self.unknowns], float)

    def without_bounds(self, names: Iterable[str] | None = None) -> "Model":
        """The model with those bounds, or all, replaced by their steady-state branch."""
        dropped = self._bounds_named(names)
        kept = [bound for bound in self.bounds if bound not in dropped]
        roots = [*self.residuals, *(x for bound in kept for x in (bound.binds, *bound.gaps))]
        new, tied = steady_branches(self, roots, {gap for bound in dropped for gap in bound.gaps})
        if tied:
            message = f"{self._tie(tied)}, so neither is the model without the bound"
            raise ModelError(f"{message}; move the limit a little, or keep that bound")
        become = dict(zip(roots, new, strict=True))
        remaining = set(walk(new[: len(self.equations)]))
        bounds = [
            replace(b, binds=become[b.binds], gaps=tuple(become[gap] for gap in b.gaps))
            for b in kept
        ]
        return replace(
            self,
            equations=tuple(replace(eq, residual=become[eq.residual]) for eq in self.equations),
            bounds=tuple(b for b in bounds if not b.binds.is_constant and remaining & set(b.gaps)),
            dropped=(*self.dropped, *(bound.name for bound in dropped)),
        )

    def smooth_residuals(self) -> list[Expr]:
        """The residuals with every switch replaced by its steady-state branch."""
        residuals, tied = steady_branches(self, self.residuals)
        if tied:
            message = f"{self._tie(tied)}, and the derivatives are those of one side"
            warnings.warn(message, SepWarning, stacklevel=2)
        return residuals

    def with_parameters(self, values: Mapping[str, float]) -> "Model":
        """The model with other parameter values, and all that depends on them computed again."""
        overrides = checked_numbers(values or {}, "--set")
        return self.remade(overrides={**self._source().overrides, **overrides}) if values else self

    def with_exogenous(
        self, levels: Mapping[str, float], guess: Mapping[str, float] | None = None
    ) -> "Model":
        """The model around the steady state at other permanent levels of exogenous variables."""
        for name in levels.keys() - set(self.shocks):
            raise InputError(f"'{name}' is not exogenous{suggestion(name, self.shocks)}")
        source = self._source()
        start = dict(zip(self.variables, self.steady_state.tolist(), strict=False))
        start |= {name: value for name, value in (guess or {}).items() if name in start}
        exogenous = {**source.exogenous, **checked_numbers(levels, "the level of")}
        return self.remade(exogenous=exogenous, guess=start)

    def remade(self, **changes: Any) -> "Model":
        """From its source with those changes, less the same bounds, with the same distributions."""
        source = replace(self._source(), **{"guess": {}, **changes})
        if source.solution and source.solution.by_function and not source.steady_function:
            raise InputError(
                "a stored model lacks its steady-state function; pass it as steady_state"
            )
        assert self.make is not None
        new = self.make(replace(source, solution=None))
        for caution in (each for each in new.cautions if each not in self.cautions):
            warnings.warn(caution, SepWarning, stacklevel=3)
        stems = {stem(name) for name in self.dropped} - {stem(b.name) for b in self.bounds}
        dropped = [b.name for b in new.bounds if b.name in self.dropped or stem(b.name) in stems]
        new = new.without_bounds(dropped) if dropped else new
        return new.with_distributions(self.distributions) if self.distributions else new

    def with_distributions(self, distributions: Mapping[str, Any]) -> "Model":
        """The model with other distributions for those shocks."""
        declared = declare(self.shocks, self.covariance, {**self.distributions, **distributions})
        return replace(self, distributions=declared.distributions, covariance=declared.covariance)

    def with_scaled_shocks(self, factor: float) -> "Model":
        """The model with every standard deviation multiplied by `factor`."""
        if not (isinstance(factor, Real) and 0 < float(factor) < 1e30):
            raise InputError(f"--scale-shocks must be a positive number, not {factor!r}")
        if (factor := float(factor)) == 1:
            return self
        source = self.source and replace(
            self.source, scale_shocks=self.source.scale_shocks * factor
        )
        return replace(
            self,
            covariance=self.covariance * factor**2,
            distributions={name: scaled(law, factor) for name, law in self.distributions.items()},
            source=source,
        )

    def expression(self, text: str) -> Expr:
        """Text in the syntax of the model block, which may use its `#` locals, as an Expr."""
        if self.interpreter is None:
            raise InputError(f"{self.name} was not read from a file, so it has no expressions")
        return self.interpreter(text)

    def recipe(self) -> dict[str, Any]:
        """Plain JSON from which `sep.modfile.load.from_recipe` makes this model again."""
        return self._source().to_json() | {
            "dropped_bounds": list(self.dropped),
            "distributions": {name: str(law) for name, law in self.distributions.items()},
        }

    def _bounds_named(self, names: Iterable[str] | None) -> list[Bound]:
        if names is None:
            return list(self.bounds)
        wanted = [names] if isinstance(names, str) else list(names)
        known = [bound.name for bound in self.bounds]
        for name in wanted:
            if not any(name in (other, stem(other)) for other in known):
                hint = suggestion(str(name), known) or f"; it has {listed(known) or 'none'}"
                raise InputError(f"{self.name} has no bound '{name}'{hint}")
        return [bound for bound in self.bounds if {bound.name, stem(bound.name)} & set(wanted)]

    def _tie(self, tied: set[Expr]) -> str:
        names = [
            f"the bound '{b.name}' (line {b.location.line})"
            for b in self.bounds
            if tied & set(b.gaps)
        ]
        names = names or [
            f"a kink in {eq}" for eq in self.equations if tied & set(walk([eq.residual]))
        ]
        return f"the steady state is exactly on {listed(names)}: a tie between its two branches"

    def _source(self) -> Source:
        if self.source is None:
            raise InputError(f"{self.name} was not read from a file, so it cannot be read again")
        return self.source

    def _appearing(self, shift: int) -> NDArray[np.int64]:
        names = {node.name for node in symbols(self.residuals) if node.shift == shift}
        return np.array([i for i, name in enumerate(self.unknowns) if name in names], np.int64)
