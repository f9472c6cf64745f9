"""A fall in demand takes nk_zlb to its bound: with and without a promise to stay at zero.

Households' discount factor jumps by 2% and decays. The promise is to keep the rate at zero for
eight quarters whatever happens, which is longer than the rule would.
"""

from pathlib import Path
from typing import Any

import numpy as np
from xarray import Dataset

import sep
from experiments._common import arguments, draw_paths, new_figure

MODEL, PERIODS = "nk_zlb", 20
ORDER = 10  # the hybrid term knows of no promise, so the tree must reach past the longest
SLUMP = {"shocks": {"e": {1: 0.02}}}
PANELS = {
    "rate": ("Policy rate", "% a year", lambda x: 400 * np.log(x)),
    "infl": ("Inflation", "% a year", lambda x: 400 * np.log(x)),
    "c": ("Consumption", "% from the steady state", lambda x: 100 * (x - 1)),
}


def promise(quarters: int) -> dict[str, Any]:
    return SLUMP | {"hold": {"rate": [1] * quarters}, "free": "ZLB"}


def solve(scenario: dict[str, Any], **options: Any) -> Dataset:
    return sep.path(MODEL, periods=PERIODS, **({"order": ORDER} | options), **scenario)


def report(paths: dict[str, Dataset]) -> None:
    print("If no further shock arrives")
    print(f"{'':<32}{'quarters':>10}{'consumption':>13}{'inflation':>11}{'consumption':>13}")
    print(f"{'':<32}{'at zero':>10}{'at first, %':>13}{'at first':>11}{'summed, %':>13}")
    for label, path in paths.items():
        spell = int((abs(path["rate"] - 1) < 1e-9).sum())
        c, inflation = (PANELS[name][2](path[name].values) for name in ("c", "infl"))
        print(f"{label:<32}{spell:10}{c[0]:13.2f}{inflation[0]:11.2f}{c.sum():13.1f}")


def draw(paths: dict[str, Dataset], out: Path) -> None:
    figure, axes = new_figure("A fall in demand, and a promise to keep the rate at zero", 1, 3)
    for panel, (name, (title, unit, convert)) in zip(axes, PANELS.items(), strict=True):
        draw_paths(
            panel, {label: convert(path[name]) for label, path in paths.items()}, unit, title
        )
    figure.savefig(out / "recession.png", dpi=120)


def fans(replications: int, out: Path) -> None:
    print(f"\nWith further shocks ({replications:,} replications): consumption in quarter 4, %")
    for label, scenario in {"rule": SLUMP, "promise": promise(8)}.items():
        sample = {"periods": PERIODS, "replications": replications}
        fan = sep.irf(MODEL, scenario=scenario, order=ORDER, **sample)
        sep.plot(fan, out / f"recession_fan_{label}.png", variables=list(PANELS))
        c = fan["c"].sel(period=4)
        mean, low, high = 100 * (c.sel(statistic=["mean", "q5", "q95"]).values - 1)
        error = 100 * float(c.sel(statistic="se"))
        print(f"{label:<8} mean {mean:.2f} ({error:.2f}), 90% band {low:.2f} to {high:.2f}")


def main() -> None:
    options = arguments(__doc__)
    drawn = {
        "no bound": solve(SLUMP, bounds=False),
        "the rule, with the bound": solve(SLUMP),
        "zero for 8 quarters": solve(promise(8)),
    }
    others = {f"zero for {quarters} quarters": solve(promise(quarters)) for quarters in (6, 10)}
    others["the rule, perfect foresight"] = solve(SLUMP, order=0)
    report(drawn | others)
    draw(drawn, options.out)
    fans(40 if options.quick else 2000, options.out)


if __name__ == "__main__":
    main()
