"""The fitted risk term beside the hybrid terms and perturbation: the tables of docs/fitted.md."""

import csv
import warnings
from pathlib import Path

import numpy as np

import sep
from experiments._common import arguments
from experiments.adjemian_juillard_2025 import burnside

TRUE_SOLUTION = Path(__file__).parents[1] / "tests" / "data" / "reference" / "nk_zlb_global.csv"
BASIS_POINTS_A_YEAR = 40_000
BURN_IN = 100

Rows = list[list[str]]


def label(method: sep.Method) -> str:
    if method.order == 0:
        return "extended path"
    return "fitted" if method.hybrid == "fitted" else f"hybrid {method.hybrid}"


def methods(*hybrids: int | str) -> list[sep.Method]:
    return [sep.Method(hybrid=hybrid) for hybrid in hybrids]


def inflation() -> Rows:
    model, truth = sep.load("nk_zlb"), np.genfromtxt(TRUE_SOLUTION, delimiter=",", names=True)
    rho, d = model.parameters["rho"], truth["d"]
    shocks = {"e": d - rho * np.append(0, d[:-1])}
    density = np.exp(-(d**2) * (1 - rho**2) / (2 * model.covariance[0, 0]))
    rows = [["method", "mean", "worst"]]
    for method in [sep.Method(order=0), *methods(2, 4, "fitted")]:
        path = sep.simulate(model, shocks=shocks, method=method, workers=1)
        errors = BASIS_POINTS_A_YEAR * np.abs(path["infl"].values - truth["infl"])
        mean = np.average(errors, weights=density)
        rows.append([label(method), f"{mean:.2f}", f"{errors.max():.2f}"])
    return rows


def price_of_a_tree(periods: int) -> Rows:
    model, rows = sep.load("asset_price"), [["method", "mean", "worst"]]
    for method in [sep.Method(order=0), *methods(2, 4, "fitted")]:
        path = sep.simulate(model, periods=periods, method=method, workers=1)
        errors = 100 * np.abs(path["ratio"].values / burnside(model, path["x"].values) - 1)
        rows.append([label(method), f"{errors.mean():.1e}", f"{errors.max():.1e}"])
    return rows


def investment_floor(periods: int) -> Rows:
    model = sep.load("investment_floor", parameters={"resale_sign": 1})
    chosen = [sep.Method(order=0), *methods(2, 4, "fitted")]
    found = sep.accuracy(model, method=chosen, units="c", periods=periods)
    found = found.sel(equation="Euler equation")
    figures = zip(chosen, found["mean"].values, found["max"].values, strict=True)
    return [["method", "mean", "worst"]] + [
        [label(method), f"{mean:.2f}", f"{worst:.2f}"] for method, mean, worst in figures
    ]


def term_premium(periods: int, measured_periods: int, chosen: list[sep.Method]) -> Rows:
    model, orders = sep.load("term_premium_zlb"), [2, 3, 4]
    sample = {"periods": periods, "burn_in": BURN_IN}
    paths = {label(method): sep.simulate(model, method=method, **sample) for method in chosen}
    paths |= {f"perturbation {k}": sep.perturb(model, order=k).simulate(**sample) for k in orders}
    found = sep.accuracy(
        model, method=chosen, perturbation=orders, units=["c", "bond"], periods=measured_periods
    )
    rows = [["method", "premium", "s.d.", "at the bound", "% at the bound"]]
    rows[0] += [f"{name}, {kind}" for name in ("Euler", "consol") for kind in ("mean", "worst")]
    for number, (name, path) in enumerate(paths.items()):
        premium, binds = path["term_premium"].values, path["binds_ZLB"].values
        at_bound = premium[binds].mean() if binds.any() else np.nan
        errors = found.isel(setting=number).sel(equation=["Euler equation", "Consol"])
        figures = [premium.mean(), premium.std(), at_bound, 100 * binds.mean()]
        figures += np.column_stack([errors["mean"], errors["max"]]).ravel().tolist()
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    return rows


def report(title: str, rows: Rows, path: Path) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for first, *others in rows:
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ", flush=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def main() -> None:
    flags = arguments(__doc__)
    warnings.filterwarnings("ignore", "perturbation ignores")
    report(
        "nk_zlb: error in inflation against the true solution, basis points a year",
        inflation(),
        flags.out / "fitted_risk_nk_zlb.csv",
    )
    report(
        "asset_price: error in the price-dividend ratio against the closed form, %",
        price_of_a_tree(100 if flags.quick else 2000),
        flags.out / "fitted_risk_asset_price.csv",
    )
    if flags.quick:
        print("\n--quick leaves out investment_floor and term_premium_zlb, whose fits take longer.")
        return
    report(
        "investment_floor, resale_sign=1: Euler errors, log10 of a share of consumption",
        investment_floor(500),
        flags.out / "fitted_risk_investment_floor.csv",
    )
    report(
        "term_premium_zlb: the premium in basis points a year; Euler errors as log10 of a share\n"
        "of consumption, or of the consol's price. Perturbation is pruned, and crosses the bound.",
        term_premium(10_000, 300, methods("fitted", 2, 3, 4)),
        flags.out / "fitted_risk_term_premium_zlb.csv",
    )


if __name__ == "__main__":
    main()
