"""Adjemian and Juillard (2014), figures 2 to 6: the ZLB and the term premium in one episode.

The paper gives neither its calibration nor its shocks. These are the values of Rudebusch and
Swanson, and a run of good technology shocks that takes the rate to zero.
"""

from pathlib import Path

import numpy as np
from xarray import DataArray, Dataset

import sep
from experiments._common import arguments, claim, draw_paths, new_figure

MODEL = "rudebusch_swanson"
SHOCKS = {"e_a": [0, 0.01, 0.016, 0.02, 0.02, 0.018, 0.015, 0.012, 0.008]}
ORDERS = [1, 2, 3, 4, 5, 10, 15]
FIGURES = {
    2: ("rate", "Nominal interest rate", "% a year"),
    3: ("term_premium", "Term premium", "basis points a year"),
    4: ("c", "Consumption", "model units"),
    5: ("bond_yield", "Bond yield", "% a year"),
}


def draw_episode(episode: Dataset, out: Path) -> None:
    for number, (name, title, unit) in FIGURES.items():
        figure, (levels, gap) = new_figure(f"Figure {number}: {title}", columns=2)
        sides = {f"{side} the ZLB": episode[name].sel(bounds=side) for side in ("with", "without")}
        draw_paths(levels, sides, unit, "Order 5, hybrid 2")
        draw_paths(gap, {"with less without": effect(episode, name)}, unit, "The ZLB's effect")
        figure.savefig(out / f"adjemian_juillard_2014_figure_{number}.png", dpi=120)


def draw_orders(premium: DataArray, out: Path) -> None:
    figure, axes = new_figure("Figure 6: Term premium without the ZLB, by order", columns=2)
    for panel, hybrid, title in zip(axes, (2, 0), ("With", "Without"), strict=True):
        paths = {f"order {order}": premium.sel(hybrid=hybrid, order=order) for order in ORDERS}
        draw_paths(panel, paths, "basis points a year", f"{title} the hybrid term")
        panel.get_legend().remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(out / "adjemian_juillard_2014_figure_6.png", dpi=120)


def effect(episode: Dataset, name: str) -> DataArray:
    return episode[name].sel(bounds="with") - episode[name].sel(bounds="without")


def judge_episode(episode: Dataset) -> None:
    free = episode.sel(bounds="without")
    binds = episode["binds_ZLB"].sel(bounds="with")
    claim(
        "A run of good technology shocks takes the rate to zero.",
        bool(binds.any()),
        f"The bound binds for {int(binds.sum())} quarters; without it the rate falls to "
        f"{float(free['rate'].min()):.2f}% a year.",
    )
    gap = effect(episode, "term_premium")
    claim(
        "The ZLB lowers the premium in the episode (introduction).",
        -gap.min() > gap.max(),
        f"Its largest effect is {float(gap[abs(gap).argmax('period')]):+.2f} basis points, in "
        f"quarter {int(abs(gap).idxmax())}; it first binds in quarter {int(binds.idxmax())}.",
    )
    during = gap.where(free["rate"] < 0, drop=True)
    evidence = (
        f"In those quarters, {int(during['period'][0])} to {int(during['period'][-1])}, it moves "
        f"the premium by between {float(during.min()):+.2f} and {float(during.max()):+.2f}."
    )
    lower = "It lowers it while the free rate would be negative (section 3)."
    claim(lower, during.mean() < 0, evidence)
    claim("It keeps it higher than otherwise (conclusion).", during.mean() > 0, evidence)
    shares = {n: float(abs(effect(episode, n) / free[n]).max()) for n in ("bond_yield", "c")}
    claim(
        "It moves the yield relatively more than consumption.",
        shares["bond_yield"] > shares["c"],
        f"By at most {shares['bond_yield']:.1%} and {shares['c']:.1%} of their levels.",
    )


def judge_orders(premium: DataArray) -> None:
    print("\nThe premium in quarter 1, at the steady state, in basis points")
    print("order    " + "".join(f"{order:8}" for order in ORDERS))
    first = premium.isel(period=0)
    for hybrid in (2, 0):
        print(f"hybrid {hybrid} " + "".join(f"{x:8.2f}" for x in first.sel(hybrid=hybrid).values))
    print()
    for hybrid, words in ((2, "with the hybrid term, as in the paper"), (0, "without that term")):
        paths = premium.sel(hybrid=hybrid)
        ratio = float(paths.sel(order=4).mean() / paths.sel(order=1).mean())
        early, late, last = (
            float(np.abs(paths.sel(order=high) - paths.sel(order=low)).max())
            for low, high in ((1, 4), (4, 15), (5, 15))
        )
        claim(
            f"The premium almost doubles from order 1 to order 4 ({words}).",
            ratio >= 1.6,
            f"Its mean over the episode is {ratio:.2f} times as large.",
        )
        claim(
            f"It changes much less from order 4 to 15 than from 1 to 4 ({words}).",
            late < early / 2,
            f"By up to {late:.2f} basis points, against {early:.2f}.",
        )
        share = last / float(paths.sel(order=15).mean())
        claim(
            f"Orders above 5 add little ({words}).",
            share < 0.1,
            f"Orders 5 and 15 differ by up to {last:.2f} basis points, {share:.1%} of its level.",
        )


def main() -> None:
    options = arguments(__doc__)
    sample = {"shocks": SHOCKS, "periods": 24 if options.quick else 40}
    episode = sep.compare(MODEL, order=5, hybrid=2, **sample)
    orders = sep.sweep(MODEL, order=ORDERS, hybrid=[0, 2], bounds=False, **sample)
    sep.export(episode, options.out / "adjemian_juillard_2014_episode.csv", overwrite=True)
    sep.export(orders, options.out / "adjemian_juillard_2014_orders.csv", overwrite=True)
    draw_episode(episode, options.out)
    draw_orders(orders["term_premium"], options.out)
    judge_episode(episode)
    judge_orders(orders["term_premium"])


if __name__ == "__main__":
    main()
