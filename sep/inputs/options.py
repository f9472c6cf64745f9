"""Settling the options of every entry point.

Keywords go over a `Method`, that over the model file's options, and those over the defaults.
"""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sep.errors import InputError, SepWarning
from sep.inputs.draws import draw
from sep.inputs.replay import Past, read_past
from sep.inputs.tables import is_named, read_history, read_shocks, read_state
from sep.model.model import Array, Model
from sep.results import layout
from sep.settings import Method, fitted_defaults, whole_number

Bounds = bool | str | Iterable[str]
"""True keeps every bound, False drops them all, and names drop those."""

METHOD_FIELDS = tuple(each.name for each in fields(Method))
DEFAULT_PERIODS = 1000
MOST_REPLICATIONS = 10**7

_TREE_FIELDS = ("order", "quadrature", "nodes", "alpha", "tree")


def choose_methods(
    model: Model,
    methods: Sequence[Method | None],
    keywords: Mapping[str, Sequence[Any]],
    command: str = "simulate",
) -> list[Method]:
    """The method for each combination of one of `methods` and a value of each keyword.

    None is not given. A result's `named` has a horizon only if the caller or the file chose it.
    """
    for name in sorted(keywords.keys() - set(METHOD_FIELDS)):
        raise InputError(
            f"there is no option {name!r}; the method's options are {', '.join(METHOD_FIELDS)}"
        )
    chosen: list[Method] = []
    changes: dict[str, Any] = {}
    for method, *values in itertools.product(methods, *keywords.values()):
        if method is not None and not isinstance(method, Method):
            raise InputError(f"method must be a sep.Method, not {method!r}")
        given = {name: x for name, x in zip(keywords, values, strict=True) if x is not None}
        chosen.append(_settled(model, (method.named if method else {}) | given, command))
        changes |= _changes_since_first_release(chosen[-1], method, given, command)
    if changes:
        taken = ", ".join(f"{name}={value!r}" for name, value in changes.items())
        message = (
            f"this run takes {taken}, unlike the first release of sep: what no keyword, flag or "
            "Method names now comes from the model file, and else from the command's defaults. "
            "Name what you want to end this warning"
        )
        warnings.warn(message, SepWarning, stacklevel=3)
    return chosen


def choose_method(
    model: Model, method: Method | None, keywords: Mapping[str, Any], command: str = "simulate"
) -> Method:
    return choose_methods(model, [method], {n: [x] for n, x in keywords.items()}, command)[0]


def callers_horizon(method: Method | None, keywords: Mapping[str, Any]) -> int | None:
    """Unlike one that only the model file names, it is never lengthened to fit a scenario."""
    return keywords.get("horizon") or (method.named.get("horizon") if method else None)


def _settled(model: Model, named: dict[str, Any], command: str) -> Method:
    own = {name: value for name, value in model.defaults.items() if name in METHOD_FIELDS}
    if named.get("hybrid") == "fitted":
        # No file can ask for a fit, so its tree is for another method.
        own = {name: value for name, value in own.items() if name not in _TREE_FIELDS}
    elif command == "path" and "order" not in own | named:
        if named.get("hybrid") not in (None, 0, "0"):
            message = "--hybrid has no effect at order 0, the default here; give an --order"
            warnings.warn(message, SepWarning, stacklevel=5)
        own["order"] = 0
    if "horizon" not in own | named and named.get("hybrid") != "fitted":
        own["ending"] = "rule"
    return Method(**own | named)


def _changes_since_first_release(
    chosen: Method, method: Method | None, keywords: dict[str, Any], command: str
) -> dict[str, Any]:
    """It took every field from a Method, and a scenario took no order or horizon from a file."""
    left = set(METHOD_FIELDS) - keywords.keys() - {"ending"}
    if keywords.get("hybrid") == "fitted":  # to ignore these was a fault
        left -= fitted_defaults(None).keys()
    if method:
        changed = {name for name in left if getattr(chosen, name) != getattr(method, name)}
    else:
        changed = left & {"order"} if command == "path" and chosen.order else set()
    if command in ("path", "fan") and "horizon" in left - set(method.named if method else ()):
        changed |= {"horizon"} & chosen.named.keys()
    return {name: getattr(chosen, name) for name in METHOD_FIELDS if name in changed}


def choose_bounds(model: Model, bounds: Bounds) -> Model:
    """The model without the bounds that `bounds` drops."""
    if isinstance(bounds, Iterable):
        names = [bounds] if isinstance(bounds, str) else list(bounds)
        return model.without_bounds(names) if names else model
    if bounds not in (True, False):
        raise InputError(f"bounds must be True, False or names to drop, not {bounds!r}")
    return model if bounds or not model.bounds else model.without_bounds()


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


@dataclass(frozen=True)
class Sample:
    """The shocks and the start of a simulation."""

    periods: int
    replications: int
    burn_in: int
    seed: int
    shocks: Array | None
    """Given in place of draws, from the first period of the burn-in; zero beyond its rows."""
    initial: Any
    past: Past = field(default_factory=Past)

    @property
    def length(self) -> int:
        return self.burn_in + self.periods

    @property
    def attrs(self) -> dict[str, Any]:
        sizes = {name: getattr(self, name) for name in ("periods", "replications", "burn_in")}
        sizes |= self.past.attrs(self.periods, self.burn_in)
        return sizes | {"seed": self.seed} if self.shocks is None else sizes

    def surprises(self, model: Model, replication: int) -> Array:
        """(length, shocks)"""
        if self.shocks is None:
            return draw(model, self.seed, replication, 0, self.length)
        return np.pad(self.shocks, ((0, self.length), (0, 0)))[: self.length]


def choose_sample(
    model: Model,
    periods: int | None,
    shocks: Any,
    seed: int,
    replications: int,
    burn_in: int,
    initial: Any,
    replay: Any = None,
    from_date: Any = None,
) -> Sample:
    if replay is not None and (shocks is not None or replications != 1):
        raise InputError("--replay gives the shocks, so drop --shocks and --replications")
    past = read_past(model, replay, initial, from_date)
    shocks, initial = shocks if past.shocks is None else past.shocks, past.initial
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
    # Read now, so that a bad table does not become a failure of every cell of a sweep.
    is_table = initial is not None and not is_named(initial)
    initial = read_history(initial, model) if is_table else initial
    starts_away = is_table and any(read_state(initial, model) != model.steady_state)
    if given is None and not (starts_away or len(model.live_shocks) or model.announced.any()):
        message = (
            f"no shock of {model.name} has a variance, so nothing is drawn. Add a shocks block, "
            "give --shocks or --initial, or use `sep path` for a scenario."
        )
        warnings.warn(message, SepWarning, stacklevel=3)
    periods = whole_number("periods", periods, 1)
    seed = whole_number("seed", seed, 0)
    return Sample(periods, replications, burn_in, seed, given, initial, past)
