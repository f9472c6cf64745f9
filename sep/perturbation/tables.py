"""Tables of a perturbation's results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from xarray import DataArray, Dataset

from sep.display.selection import Choice, named_variables
from sep.display.table import Table
from sep.display.text import rounded
from sep.perturbation.view import VARIABLE

Parts = Iterator[Table | str]

YIELD_PARTS = {
    "expected_real_rate": "expected real rate",
    "expected_inflation": "expected inflation",
    "real_premium": "real premium",
    "inflation_premium": "inflation premium",
    "convexity": "convexity",
}
RETURN_PARTS = {
    "excess_real": "real",
    "excess_inflation": "inflation premium",
    "excess_convexity": "convexity",
}
NEGLIGIBLE = 1e-13


def heading(result: Dataset) -> str:
    return f"{result.attrs['model']}: perturbation of order {result.attrs['order']}"


def chosen(result: Dataset, variables: Choice, most: int) -> Dataset:
    """The variables asked for; else all, or the featured ones and then the first, up to `most`."""
    missing = [str(name) for name in result.coords if name not in (*result.dims, "long_name")]
    if missing:  # a selection of one shock or one variable
        result = result.expand_dims(missing)
    if VARIABLE not in result.dims:
        return result
    known = result[VARIABLE].values.tolist()
    names = named_variables(known, variables)
    if names is None and len(known) > most:
        featured = [name for name in result.attrs.get("featured", "").split() if name in known]
        names = list(dict.fromkeys(featured + known))[:most]
    return result.sel({VARIABLE: names or known})


def words(name: object) -> str:
    return str(name).replace("_", " ")


def _table(
    title: str, corner: str, labels: Sequence[object], columns: Mapping[str, np.ndarray]
) -> Table:
    """Each column is rounded where its largest entry has four digits."""
    cells = [_alike(column, 4) for column in columns.values()]
    rows = [[str(label), *row] for label, *row in zip(labels, *cells, strict=True)]
    return Table(title, [corner, *columns], rows)


def _by_variable(title: str, result: Dataset, columns: Mapping[str, Sequence[str]]) -> Table:
    names = result[VARIABLE].values
    labels = np.broadcast_to(result["long_name"].values, names.shape)
    rows = [list(map(str, row)) for row in zip(names, *columns.values(), labels, strict=True)]
    return Table(title, [VARIABLE, *columns, ""], rows, left=[0, -1])


def _figures(values: DataArray, scale: float | None = None, digits: int = 3) -> list[str]:
    return [rounded(0.0 if abs(x) < NEGLIGIBLE else x, scale, digits) for x in values.values]


def _unit_root(values: DataArray) -> str:
    return "A variable with a unit root has none." if values.isnull().any() else ""


def _steady_states(result: Dataset) -> Parts:
    columns = {str(name): _figures(values) for name, values in result.items()}
    yield _by_variable("Steady states", result, columns)
    yield (
        "The constant is the rule's value at the deterministic steady state. At the risky one, "
        f"shocks are\nexpected and none arrive. {_unit_root(result['risky'])}".strip()
    )


def _moments(result: Dataset) -> Parts:
    columns = {"mean": _figures(result["mean"]), "s.d.": _figures(result["std"])}
    for lag in result["lag"].values[:5]:
        name = f"autocorr.\nlag {lag}" if lag == 1 else f"\nlag {lag}"
        columns[name] = _figures(result["autocorrelation"].sel(lag=lag), 1.0, 4)
    yield _by_variable(
        f"Exact moments of the pruned rule of order {result.attrs['order']}", result, columns
    )
    yield _unit_root(result["mean"])


def _variance_shares(result: Dataset) -> Parts:
    columns = {words(name): _figures(100 * values, 1.0) for name, values in result.items()}
    yield _by_variable("Shares of the variance, %", result, columns)
    yield "Amplification, which includes the first order, risk and their interaction sum to 100."


def _some(labels: np.ndarray) -> list[int]:
    """The first, the last, and round numbers between."""
    usual = {0, 1, 2, 4, 8, 12, 20, 40, 80, 120, 200, 400, labels[0], labels[-1]}
    return [int(label) for label in labels if label in usual]


def _alike(values: np.ndarray, digits: int) -> list[str]:
    """Figures that are rounded where the largest has so many digits."""
    largest = np.max(np.abs(values), initial=0, where=np.isfinite(values))
    if largest < 1e3 * NEGLIGIBLE:
        return [rounded(0 * value) for value in values]
    return [rounded(value, largest, digits) for value in values]


def _across(title: str, values: DataArray, dimension: str) -> Table:
    """A row a variable, each rounded by itself."""
    shown = values.sel({dimension: _some(values[dimension].values)}).transpose(VARIABLE, dimension)
    rows = [[str(row[VARIABLE].values), *_alike(row.values, 3)] for row in shown]
    return Table(title, [dimension, *map(str, shown[dimension].values)], rows)


def _responses(result: Dataset) -> Parts:
    for shock in result["shock"].values:
        of = result.sel(shock=shock)
        yield _across(
            f"Responses to {result.attrs['size']:g} s.d. of {shock}", of["total"], "period"
        )
        if "risk" in of and abs(of["risk"]).max() > NEGLIGIBLE:
            yield _across("of which through risk", of["risk"], "period")


def _moving_average(result: Dataset) -> Parts:
    for shock in result["shock_1"].values:
        of = result.sel(shock_1=shock).rename(lag_1="lag")
        yield _across(f"Coefficients of {shock}, at first order", of["first_order"], "lag")
        if "risk_first_order" in of:
            yield _across("and their correction for risk", of["risk_first_order"], "lag")


def _yield_curve(result: Dataset) -> Parts:
    maturities = _some(result["maturity"].values)
    percent = 100 * result.sel(maturity=maturities)
    mean, std = percent.sel(statistic="mean"), percent.sel(statistic="std")

    def table(title: str, columns: Mapping[str, DataArray]) -> Table:
        values = {name: column.values for name, column in columns.items()}
        return _table(f"{title}, % a period", "maturity", maturities, values)

    columns = {"yield\nsteady state": percent["yield"].sel(statistic="deterministic")}
    for name in ("yield", "term_premium", "excess_return"):
        columns |= {f"{words(name)}\nmean": mean[name], f"{words(name)}\ns.d.": std[name]}
    yield table("Zero-coupon bonds", columns)
    if "convexity" in result:
        yield table("Parts of the mean yield", {v: mean[k] for k, v in YIELD_PARTS.items()})
        yield table(
            "Parts of the mean excess return", {v: mean[k] for k, v in RETURN_PARTS.items()}
        )
    by_shock = {
        **{
            words(k): result[k].values
            for k in ("price_of_risk", "real_price_of_risk")
            if k in result
        },
        f"excess return\nat {maturities[-1]}, %": percent["excess_return_by_shock"].values[-1],
    }
    yield _table("Risk by shock, at order 2", "shock", result["shock"].values.tolist(), by_shock)


def _price_and_quantity(result: Dataset) -> Parts:
    rows = [
        [words(name), rounded(float(x.mean())), rounded(float(x.std()))]
        for name, x in result.items()
    ]
    title = f"Price and quantity of risk at maturity {result.attrs['maturity']}, simulated"
    yield Table(title, ["", "mean", "s.d."], rows)
    if (result["price_of_risk"] <= 0).any():
        yield "The approximate price crosses zero, so the quantity's moments mean nothing."


def _frontier(result: Dataset) -> Parts:
    mean, std, bound = (float(result[name]) for name in ("sdf_mean", "sdf_std", "bound"))
    row = [rounded(mean), rounded(std), rounded(bound), "yes" if std >= bound else "no"]
    headings = ["mean", "s.d.", "least s.d.", "meets the bound"]
    yield Table("The discount factor and the Hansen-Jagannathan bound", headings, [row], left=())


def _conditionally_linear(result: Dataset) -> Parts:
    names = result["argument"].values.tolist()
    terms = {name: result["first"].sel(argument=name) for name in names}
    for a, b in combinations_with_replacement(names, 2):
        terms[f"{a}, {b}"] = result["second"].sel(argument=a, other=b)
    terms |= {f"risk, {name}": result["volatility"].sel(argument=name) for name in names}
    terms["risk"] = result["risk"]
    variables = result[VARIABLE].values.tolist()
    for first in range(0, len(variables), 6):
        part = slice(first, first + 6)
        rows = [
            [name, *_figures(x[part])] for name, x in terms.items() if abs(x[part]).max() > 1e-11
        ]
        yield Table("The conditionally linear solution", ["derivative by", *variables[part]], rows)


TABLES: dict[str, Callable[[Dataset], Parts]] = {
    "steady states": _steady_states,
    "moments": _moments,
    "variance shares": _variance_shares,
    "responses": _responses,
    "moving average": _moving_average,
    "yield curve": _yield_curve,
    "price and quantity of risk": _price_and_quantity,
    "Hansen-Jagannathan bound": _frontier,
    "conditionally linear solution": _conditionally_linear,
}
