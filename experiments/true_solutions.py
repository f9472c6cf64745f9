"""Every method against true solutions: global solvers' paths, and a closed form."""

import csv
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sep
from experiments._common import arguments, new_figure
from experiments.adjemian_juillard_2025 import burnside

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "reference"
BASIS_POINTS_A_YEAR = 40_000
METHODS = {
    "extended path": sep.Method(order=0),
    "hybrid 2": sep.Method(),
    "hybrid 4": sep.Method(hybrid=4),
    "fitted": sep.Method(hybrid="fitted"),
}
PERTURBATION = "perturbation 3"
QUICK = ("nk_zlb", "asset_price")


@dataclass(frozen=True)
class Case:
    name: str
    model: sep.Model
    shocks: Any
    variable: str
    truth: np.ndarray
    scale: Any
    unit: str
    weights: np.ndarray | None = None


def nk_zlb_table() -> tuple[pd.DataFrame, dict[str, np.ndarray], np.ndarray]:
    """The true solution by state, shocks that visit those states, and their density."""
    model, truth = sep.load("nk_zlb"), pd.read_csv(REFERENCE / "nk_zlb_global.csv")
    rho, d = model.parameters["rho"], truth["d"].values
    density = np.exp(-(d**2) * (1 - rho**2) / (2 * model.covariance[0, 0]))
    return truth, {"e": d - rho * np.append(0, d[:-1])}, density


def cases() -> Iterator[Case]:
    table, shocks, density = nk_zlb_table()
    truth, unit = table["infl"].values, "basis points a year"
    yield Case(
        "nk_zlb", sep.load("nk_zlb"), shocks, "infl", truth, BASIS_POINTS_A_YEAR, unit, density
    )
    model = sep.load("asset_price")
    path = sep.simulate(model, periods=500, order=0, workers=1)
    truth = burnside(model, path["x"].values)
    yield Case("asset_price", model, {"e": path["e"].values}, "ratio", truth, 100 / truth, "%")
    for row in pd.read_csv(REFERENCE / "true" / "cases.csv", keep_default_na=False).itertuples():
        values = dict(word.split("=") for word in row.options.split()[1::2])
        model = sep.load(row.model[:-4], parameters={x: float(v) for x, v in values.items()})
        truth = pd.read_csv(REFERENCE / "true" / "paths" / f"{row.case}.csv")[row.column].values
        shocks = REFERENCE / "true" / "shocks" / f"{row.case}.csv"
        yield Case(row.case, model, shocks, row.column, truth, row.scale, row.unit)


def solved(case: Case, label: str) -> Any:
    """None if the method refuses the model, or finds no solution in some period."""
    try:
        if label == PERTURBATION:
            return sep.perturb(case.model, order=3).simulate(shocks=case.shocks)
        return sep.simulate(case.model, shocks=case.shocks, method=METHODS[label], workers=1)
    except sep.SepError:
        return None


def term_premium(case: Case) -> list[list[str]]:
    """What the bound does to the mean premium, and how often it binds."""
    paths = REFERENCE / "true" / "paths"
    bounded, free = (pd.read_csv(paths / f"term_premium{x}.csv") for x in ("", "_unbounded"))
    found = {"truth": ((bounded - free)["term_premium"].mean(), (bounded["rate"] <= 0).mean())}
    for label, method in METHODS.items():
        both = sep.compare(case.model, shocks=case.shocks, method=method, workers=1)
        premia = both["term_premium"].mean("period").values
        found[label] = premia[0] - premia[1], both["binds_ZLB"].values[0].mean()
    rows = [[label, f"{effect:.3f}", f"{share:.2%}"] for label, (effect, share) in found.items()]
    return [["method", "effect on the mean premium, bp", "time at the bound"], *rows]


def report(title: str, rows: list[list[str]], path: Path) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for first, *others in rows:
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ", flush=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def main() -> None:
    flags = arguments(__doc__)
    warnings.simplefilter("ignore", sep.SepWarning)
    chosen = [case for case in cases() if case.name in QUICK or not flags.quick]
    labels = [PERTURBATION, *METHODS]
    rows = [["case", "unit", *labels, "its stated error"]]
    title = "Errors against true solutions: the share of periods in which each size is exceeded"
    figure, panels = new_figure(title, (len(chosen) + 2) // 3, min(len(chosen), 3))
    for case, axes in zip(chosen, panels, strict=False):
        rows.append([case.name, case.unit])
        for number, label in enumerate(labels):
            if (path := solved(case, label)) is None:
                rows[-1].append("none")
                continue
            errors = case.scale * np.abs(path[case.variable].values - case.truth)
            rows[-1].append(f"{np.average(errors, weights=case.weights):.2g}, {errors.max():.2g}")
            style = {"color": f"C{number}", "label": label, "complementary": True}
            axes.ecdf(np.maximum(errors, errors.mean() / 100), case.weights, **style)
        stated = np.nan if path is None else path[case.variable].attrs["method_error"]
        rows[-1].append(f"{stated * np.mean(case.scale):.2g}")
        axes.set(title=case.name, xscale="log", xlabel=f"Error of {case.variable}, {case.unit}")
    for axes in panels[len(chosen) :]:
        axes.set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(flags.out / "true_solutions.png", dpi=80)
    report("Mean and largest error", rows, flags.out / "true_solutions.csv")
    for case in (case for case in chosen if case.name == "term_premium"):
        report(case.model.name, term_premium(case), flags.out / "true_solutions_premium.csv")


if __name__ == "__main__":
    main()
