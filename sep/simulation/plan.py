"""What a run is to compute: the caller's options, checked and put in one value."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from sep.errors import InputError, SepWarning
from sep.inputs.options import Bounds, choose_bounds
from sep.inputs.start import is_named
from sep.inputs.tables import read_shocks, read_state
from sep.model.model import Array, Model
from sep.results import layout
from sep.results.shape import Layout
from sep.settings import Method, whole_number
from sep.version import __version__

DEFAULT_PERIODS = 1000
MOST_REPLICATIONS = 10**7


@dataclass(frozen=True)
class Cell:
    """One variant of the model and the method. A plain simulation has one."""

    method: Method
    bounds: bool | tuple[str, ...] = True
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    """The shocks and the start that all cells share."""

    periods: int
    replications: int
    burn_in: int
    seed: int
    shocks: Array | None
    """Given in place of draws, from the first period of the burn-in; zero beyond its rows."""
    initial: Any

    @property
    def length(self) -> int:
        return self.burn_in + self.periods


def choose_sample(
    model: Model,
    periods: int | None,
    shocks: Any,
    seed: int,
    replications: int,
    burn_in: int,
    initial: Any,
) -> Sample:
    burn_in = whole_number("burn_in", burn_in, 0)
    replications = whole_number("replications", replications, 1)
    if replications > MOST_REPLICATIONS:
        raise InputError(f"--replications can be at most {MOST_REPLICATIONS:,}; make them longer")
    given = None if shocks is None else read_shocks(shocks, model)
    if given is not None and replications > 1:
        raise InputError("with --shocks all replications would be the same; drop --replications")
    if periods is None and given is not None:
        periods = len(given) - burn_in
        if periods < 1:
            raise InputError(f"a --burn-in of {burn_in} leaves none of the {len(given)} shocks")
    if periods is None:
        periods = model.defaults.get("periods", DEFAULT_PERIODS)
    if initial is not None and not is_named(initial):
        read_state(initial, model)  # A bad table should not become a failure of every cell.
    if given is None and initial is None and not (len(model.live_shocks) or model.announced.any()):
        warnings.warn(
            f"no shock of {model.name} has a variance, so nothing is drawn. "
            "Add a shocks block, give --shocks, or use `sep path` for a scenario.",
            SepWarning,
            stacklevel=2,
        )
    periods = whole_number("periods", periods, 1)
    return Sample(periods, replications, burn_in, whole_number("seed", seed, 0), given, initial)


@dataclass(frozen=True)
class Plan:
    command: str
    model: Model
    sample: Sample
    cells: Sequence[Cell]
    dimensions: dict[str, list[Any]] = field(default_factory=dict)

    def layout(self) -> Layout:
        columns = layout.columns(self.model, self.dimensions)
        if any(cell.parameters for cell in self.cells):
            columns = [_without_steady_state(column) for column in columns]
        sample = self.sample
        return Layout(self.dimensions, sample.replications, sample.periods, columns, self._attrs())

    def method_settings(self) -> dict[str, Any]:
        """Each field of the method, as a list over the cells unless it is the same in all."""
        live_shocks = len(self.model.live_shocks)
        methods = [asdict(cell.method.resolved(live_shocks)) for cell in self.cells]
        found = {name: [method[name] for method in methods] for name in methods[0]}
        return {name: each if len(set(each)) > 1 else each[0] for name, each in found.items()}

    def _attrs(self) -> dict[str, Any]:
        sample, method = self.sample, self.method_settings()
        return {
            "model": self.model.name,
            "command": self.command,
            "featured": " ".join(self.model.featured),
            "periods": sample.periods,
            "replications": sample.replications,
            "burn_in": sample.burn_in,
            **({"seed": sample.seed} if sample.shocks is None else {}),
            **{name: x for name, x in method.items() if not isinstance(x, list | None)},
            **({"dropped": ", ".join(self.model.dropped)} if self.model.dropped else {}),
            "sep_version": __version__,
        }


def _without_steady_state(column: layout.Column) -> layout.Column:
    details = {name: value for name, value in column.details.items() if name != "steady_state"}
    return layout.Column(column.key, column.role, column.name, details)


def labelled_bounds(model: Model, bounds: Bounds) -> tuple[str, bool | tuple[str, ...]]:
    """A label for the dimension `bounds`, and the value for the cell that it stands for."""
    if isinstance(bounds, str) and bounds in (layout.WITH, layout.WITHOUT):
        bounds = bounds == layout.WITH
    chosen = choose_bounds(model, bounds)
    dropped = chosen.dropped[len(model.dropped) :]
    if not dropped:
        return layout.WITH, True
    if not chosen.bounds:
        return layout.WITHOUT, False
    return f"{layout.WITHOUT} {', '.join(dropped)}", dropped
