"""A million quarters of term_premium_zlb: the premium at the bound, near it and away from it.

Both sides have the same draws, and the regimes are those of the side with the bound. A full run
is kept in a store, so it can be stopped and taken up again. Hybrid 2 knows nothing of the risk of
the bound beyond the tree, so a run with fitted expectations stands beside it.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from xarray import Dataset

import sep
from experiments._common import arguments, claim, new_figure

CASES = {  # macro variables, and options
    "one shock": ({}, {"periods": 1_000_000}),
    "three shocks": ({"ALL_SHOCKS": "true"}, {"periods": 1_000_000}),
    "one shock fitted": ({}, {"periods": 1_000_000, "hybrid": "fitted"}),
}
NEAR = 1.0  # a rate above zero and below this, in per cent a year
BATCHES = 100


class Estimate(NamedTuple):
    mean: float
    error: float


def estimate(values: np.ndarray, where: np.ndarray) -> Estimate:
    """The mean over some quarters. Its standard error is from long batches of all quarters."""
    if not where.any():
        return Estimate(np.nan, np.nan)
    mean = values[where].mean()
    sums = [batch.sum() for batch in np.array_split((values - mean) * where, BATCHES)]
    return Estimate(mean, np.std(sums, ddof=1) * np.sqrt(BATCHES) / where.sum())


def table(result: Dataset) -> dict[str, list[Estimate]]:
    """By regime: per cent of quarters, the premium on each side, their gap and its size."""
    bound, free = (result["term_premium"].sel(bounds=side).values for side in ("with", "without"))
    at, rate = (result[name].sel(bounds="with").values for name in ("binds_ZLB", "rate"))
    always, gap = np.ones(len(at), bool), bound - free
    regimes = {"at": at, "near": ~at & (rate < NEAR), "away": rate >= NEAR, "all": always}
    return {
        name: [
            estimate(100.0 * where, always),
            *(estimate(premium, where) for premium in (bound, free, gap, abs(gap))),
        ]
        for name, where in regimes.items()
    }


def report(case: str, periods: int, rows: dict[str, list[Estimate]]) -> None:
    print(f"{case}, {periods:,} quarters: the premium in basis points (standard errors)")
    headings = ("% of quarters", "with the ZLB", "without", "difference", "its size")
    print(f"{'':<6}" + "".join(f"{heading:>20}" for heading in headings))
    for name, row in rows.items():
        cells = (f"{x:.{n}f} ({e:.{n}f})" for (x, e), n in zip(row, (2, 3, 3, 5, 5), strict=True))
        print(f"{name:<6}" + "".join(f"{cell:>20}" for cell in cells))
    at, near, away = (rows[name][4].mean for name in ("at", "near", "away"))
    claim(
        "The ZLB affects the premium when it binds, and not much otherwise (2014, abstract).",
        away < at / 10,
        f"It moves it, one way or the other, by {at:.3f} basis points at the bound, "
        f"{near:.3f} near it and {away:.4f} away from it.",
    )
    print()


def draw(tables: dict[str, dict[str, list[Estimate]]], out: Path) -> None:
    title = "The ZLB's effect on the term premium, with two standard errors"
    figure, panels = new_figure(title, columns=len(tables))
    labels = ["at the bound", f"near: below {NEAR:g}%", "away", "all quarters"]
    for axes, (case, rows) in zip(panels, tables.items(), strict=True):
        means, errors = np.transpose([row[3] for row in rows.values()])
        axes.bar(labels, means, yerr=2 * errors, capsize=3, label="with the ZLB less without")
        axes.set(title=case.capitalize(), ylabel="basis points a year")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", frameon=False)
    figure.savefig(out / "long_run.png", dpi=120)


def main() -> None:
    options, tables = arguments(__doc__), {}
    for case, (defines, own) in CASES.items():
        if options.quick and "hybrid" in own:  # the fit alone takes half a minute
            continue
        store = options.out / f"long_run_{case.replace(' ', '_')}.zarr"
        full = own | {"burn_in": 1000, "out": store}
        sample = {"periods": 1000, "order": 2} if options.quick else full
        result = sep.compare(sep.load("term_premium_zlb", defines=defines), **sample)
        tables[case] = table(result)
        report(case, result.sizes["period"], tables[case])
    draw(tables, options.out)


if __name__ == "__main__":
    main()
