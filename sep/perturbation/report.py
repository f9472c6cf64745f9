"""The tables and the picture of each kind of result that a perturbation gives."""

from typing import TYPE_CHECKING

from xarray import Dataset

from sep.display.selection import Choice
from sep.display.table import Page, Table
from sep.errors import InputError, counted
from sep.perturbation.tables import TABLES, chosen, heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED_IN_FULL = 40
_DRAWN = 5


def summary(result: Dataset, variables: Choice = None) -> Page:
    return Page([heading(result), *parts(result, variables)])


def parts(result: Dataset, variables: Choice = None) -> list[Table | str]:
    """The tables without a heading."""
    kind = _kind(result)
    most = _DRAWN if kind in ("responses", "moving average") else _LISTED_IN_FULL
    shown = chosen(result, variables, most)
    found = list(TABLES[kind](shown))
    if variables is None and (
        more := result.sizes.get("variable", 0) - shown.sizes.get("variable", 0)
    ):
        found.append(f"Not shown: {counted(more, 'more variable')}; choose with --variables.")
    return found


def figure(result: Dataset, variables: Choice = None) -> "Figure":
    from sep.perturbation.plots import FIGURES

    kind = _kind(result)
    most = _LISTED_IN_FULL // 2 if kind == "variance shares" else _DRAWN
    return FIGURES[kind](chosen(result, variables, most))


def _kind(result: Dataset) -> str:
    if result.attrs.get("kind") not in TABLES:
        raise InputError("this Dataset has lost the attrs that say what it holds")
    return str(result.attrs["kind"])
