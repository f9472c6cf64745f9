"""Which variables to show, and what to call a result and its cells."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sep.display.text import is_constant
from sep.errors import InputError, counted
from sep.inputs.table_columns import Names
from sep.results import layout
from sep.results.chunks import Cell, cells, extent, read_chunks

if TYPE_CHECKING:
    from xarray import Dataset

Choice = str | Sequence[str] | None
"""Names; or "all"; or None for the default."""

_USUAL, _MOST = 4, 6
# What economists usually call output, inflation, the policy rate, consumption, and so on.
_CUSTOMARY = (
    ("y", "output", "gdp", "y_gap", "ygap"),
    ("pi", "pie", "pinf", "infl", "inflation"),
    ("r", "rate", "i"),
    ("c", "cons", "consumption"),
    ("inv", "invest", "investment"),
    ("n", "l", "h", "hours"),
)


def named_variables(known: Sequence[str], choice: Choice) -> list[str] | None:
    """The variables that the user asked for, in the model's spelling; None for no choice."""
    if choice is None:
        return None
    words = choice if isinstance(choice, str) else " ".join(map(str, choice))
    asked = words.replace(",", " ").split()
    if not asked:
        raise InputError("name at least one variable")
    if asked == ["all"] and "all" not in known:
        return list(known)
    return Names(known, "variable").resolve(list(dict.fromkeys(asked)))


def choose_variables(
    result: "Dataset", choice: Choice = None, constant: set[str] | None = None
) -> list[str]:
    """The variables asked for; by default the bounded ones and those that the model file features.

    If it features none, a few more are added: customary names first, constants last. Those are
    found from the first periods, unless they are given as `constant`.
    """
    known = list(layout.variables(result))
    if (asked := named_variables(known, choice)) is not None:
        return asked
    featured = [name for name in result.attrs.get("featured", "").split() if name in known]
    limited = [result[key].attrs.get("variable") for key in layout.bounds(result).values()]
    bounded = [name for name in dict.fromkeys(limited) if name in known and name not in featured]
    if featured:
        return (bounded[: _MOST // 2] + featured)[:_MOST]
    still = _constant(result, known) if constant is None else constant
    rest = [name for name in known if name not in bounded]
    rest.sort(key=lambda name: (name in still, _custom(name)))
    return (bounded + rest)[: min(_MOST, max(_USUAL, len(bounded) + 2))]


def _custom(name: str) -> int:
    ranks = (rank for rank, names in enumerate(_CUSTOMARY) if name.lower() in names)
    return next(ranks, len(_CUSTOMARY))


def _constant(result: "Dataset", names: Sequence[str]) -> set[str]:
    if layout.STATUS in result:
        for chunk in read_chunks(result, cells(result)[0], names):
            still = is_constant(chunk.values.min(axis=1), chunk.values.max(axis=1))
            return {name for name, is_still in zip(names, still, strict=True) if is_still}
    return set()


def long_name(result: "Dataset", variable: str) -> str:
    """Its description in the model file; empty if there is none."""
    return str(result[layout.variables(result)[variable]].attrs.get("long_name", ""))


def cell_name(result: "Dataset", cell: Cell) -> str:
    """Such as "order 2, without bounds"."""
    return ", ".join(label_name(result, name, position) for name, position in cell.items())


def label_name(result: "Dataset", dimension: str, position: int) -> str:
    label = result[dimension].values[position]
    if dimension != layout.BOUNDS:
        return f"{dimension} {label}"
    if label not in (layout.WITH, layout.WITHOUT):
        return str(label)
    return f"{label} {'the bound' if len(layout.bounds(result)) == 1 else 'bounds'}"


def heading(result: "Dataset", *, method: bool = True) -> str:
    """The model, the size of the run and its main settings, in a line."""
    attrs = result.attrs
    replications, periods = extent(result)
    size = counted(periods, "period")
    if replications > 1:
        size = f"{replications:,} replications of {size}"
    if dates := list(layout.dates_of(result).values()):
        size += f" from {dates[0]} to {dates[-1]}"
    if attrs.get("burn_in"):
        size += f" after a burn-in of {attrs['burn_in']:,}"
    shown: tuple[str, ...]
    shown = ("order", "horizon") if attrs.get("order") == 0 else ("order", "hybrid", "horizon")
    if attrs.get("hybrid") == "fitted" and attrs.get("order"):  # a fit has no tree
        shown = ("hybrid",)
    settings = [f"{name} {attrs[name]}" for name in shown if method and name in attrs]
    settings += [attrs["perturbation"]] if "perturbation" in attrs else []
    settings += [f"without {attrs['dropped']}"] if attrs.get("dropped") else []
    selected = {n: c for n, c in result.coords.items() if not c.dims and n != layout.MESSAGE}
    settings += [f"{name} {label.item()}" for name, label in selected.items()]
    draws = f"seed {attrs['seed']}" if "seed" in attrs else "given shocks"
    return f"{attrs.get('model', 'Result')}: {', '.join([size, *settings, draws])}"


def is_comparison(result: "Dataset") -> bool:
    """Whether it has two sides: the first with its bounds, and the second without some."""
    if layout.cell_dimensions(result) != [layout.BOUNDS]:
        return False
    labels = result[layout.BOUNDS].values
    return len(labels) == 2 and labels[0] == layout.WITH
