"""What the bound does to the mean premium of term_premium_zlb, on ever finer and wider grids.

The global solver behind `true_solutions` is a regression on a cloud of states. This one shares
nothing with it or with sep, and the rows that move its ends show how much the far tails matter.
"""

from dataclasses import replace

import pandas as pd

import sep
from experiments._common import arguments
from experiments._premium_grid import Economy, Grid, Solution
from experiments.true_solutions import REFERENCE, report

TRUE = REFERENCE / "true"
BASE = Grid()
GRIDS = {
    "coarse": replace(BASE, fineness=1.5, points=(9, 13, 4)),
    "base": BASE,
    "twice the points of technology": replace(BASE, fineness=4),
    "more of the other states": replace(BASE, points=(15, 25, 5)),
    "technology from -7 s.d. to 7, not -6 to 5": replace(BASE, technology=(-7, 7)),
    "from -5 to 4": replace(BASE, technology=(-5, 4)),
}


def row(label: str, bounded: pd.DataFrame, free: pd.DataFrame) -> list[str]:
    premia = bounded["term_premium"], free["term_premium"]
    figures = [x.mean() for x in (*premia, premia[0] - premia[1])]
    return [label, *(f"{x:.4f}" for x in figures), f"{(bounded['rate'] <= 0).mean():.2%}"]


def main() -> None:
    flags, file = arguments(__doc__), TRUE / "shocks" / "term_premium.csv"
    shocks = pd.read_csv(file)["e_a"].to_numpy()
    rows = [["solution", "with the bound", "without", "effect", "at the bound"]]
    for label, grid in list(GRIDS.items())[: 1 if flags.quick else None]:
        paths = (Solution(Economy(rate_floor=x), grid).path(shocks) for x in (0.0, -99.0))
        rows.append(row(f"grid: {label}", *paths))
    paths = (pd.read_csv(TRUE / "paths" / f"term_premium{x}.csv") for x in ("", "_unbounded"))
    rows.append(row("regression on a cloud", *paths))
    both = sep.compare("term_premium_zlb", shocks=file, hybrid="fitted", workers=1)
    paths = (pd.DataFrame({x: both[x].values[k] for x in ("rate", "term_premium")}) for k in (0, 1))
    rows.append(row("fitted", *paths))
    report("The mean premium, basis points", rows, flags.out / "premium_on_a_grid.csv")


if __name__ == "__main__":
    main()
