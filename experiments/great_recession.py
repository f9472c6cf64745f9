"""What the zero lower bound cost in the Great Recession, by medium_nk on US data, 1985 to 2019.

It is an illustration: the parameters are the model file's, and none is estimated or tuned.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xarray import Dataset

import sep
from experiments._common import arguments, claim, new_figure

MODEL, SOURCE = "medium_nk", Path(__file__).parent / "data/us_quarterly.csv"
FLOOR = 0.25
"""The top of the Federal Reserve's target range from December 2008, in % a year."""
PEAK, YEAR = "2007Q4", ["2009Q1", "2009Q2", "2009Q3", "2009Q4"]
FAN_START = "2009Q1"  # the first quarter that is drawn, from the state of 2008Q4
SHOWN = slice("2005Q1", "2019Q4")


def observed(raw: pd.DataFrame) -> pd.DataFrame:
    """The model has no growth, so quantities lose their means. Prices and the rate keep theirs."""
    people = raw["employment"] / raw["participation"] / (1 - raw["unemployment"] / 100)
    logs = 100 * np.log(raw[["gdp", "consumption", "investment", "hours"]].div(people, axis=0))
    quantities = pd.DataFrame(
        {
            "gdp_growth": logs["gdp"].diff(),
            "c_growth": logs["consumption"].diff(),
            "invest_growth": logs["investment"].diff(),
            "wage_growth": 100 * np.log(raw["real_wage"]).diff(),
            "hours_obs": logs["hours"],
        }
    ).iloc[1:]
    return (quantities - quantities.mean()).assign(
        infl_obs=400 * np.log(raw["gdp_price"]).diff(),
        rate_obs=(400 * np.log1p(raw["fed_funds"] / 400)).where(raw["fed_funds"] > FLOOR, 0),
    )


def by_date(array: Any) -> Any:
    return array.swap_dims(period="date").to_pandas()


def both_ways(data: pd.DataFrame, order: int, **options: Any) -> tuple[Dataset, Dataset]:
    """The history, and its replay with and without the bound."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the data need shocks")  # the summary lists them
        history = sep.filter(MODEL, data, order=order, **options)
    return history, sep.compare(MODEL, replay=history, order=order)


def cost(replayed: Dataset, raw: pd.DataFrame) -> tuple[float, float, float, float]:
    """In 2009: output lost, as % and as shares of two falls since the peak; inflation lost."""
    output, inflation = 100 * np.log(by_date(replayed["gdp"])), by_date(replayed["infl_obs"])
    fall = output[PEAK] - output[YEAR].mean(axis=1)
    lost = fall["with"] - fall["without"]
    actual = 100 * (np.log(raw["gdp"][PEAK]) - np.log(raw["gdp"][YEAR]).mean())
    return lost, lost / fall["with"], lost / actual, inflation[YEAR].mean(axis=1).diff()["without"]


def report(cases: dict[str, Dataset], raw: pd.DataFrame) -> None:
    print(f"\nWhat the bound cost in 2009, and its share of the fall since {PEAK}")
    print(f"{'':<36}{'output, %':>10}{'of the fall':>13}{'of the fall':>13}{'inflation,':>12}")
    print(f"{'':<36}{'':>10}{'from trend':>13}{'in GDP':>13}{'points':>12}")
    costs = {label: cost(replayed, raw) for label, replayed in cases.items()}
    for label, (lost, of_gap, of_gdp, inflation) in costs.items():
        print(f"{label:<36}{lost:10.2f}{of_gap:13.0%}{of_gdp:13.0%}{inflation:12.2f}")
    output = 100 * np.log(by_date(next(iter(cases.values()))["gdp"]))
    gap = output.loc["without"] - output.loc["with"]
    print(f"The largest loss of output is {gap.max():.2f}%, in {gap.idxmax()}.\n")
    _, of_gap, of_gdp, _ = next(iter(costs.values()))
    claim(
        "the bound accounts for about 30% of the contraction of 2009 (Gust et al., 2017)",
        0.2 <= of_gdp <= 0.4,
        f"Here it is {of_gdp:.0%} of the fall in GDP, and {of_gap:.0%} of that in output per head "
        "from its trend. Their model is estimated, and solved with all the risk of the bound.",
    )


def draw(history: Dataset, replayed: Dataset, fan: Dataset, out: Path) -> None:
    title = f"US history in {MODEL}, order {history.attrs['order']}: a calibrated illustration"
    figure, axes = new_figure(title, 2, 3)

    def line(panel: Any, series: pd.Series, *style: str, **options: Any) -> None:
        panel.plot(years(series[SHOWN]), series[SHOWN], *style, **options)

    def years(table: Any) -> Any:
        return [int(date[:4]) + (int(date[-1]) - 1) / 4 for date in table.index]

    output = 100 * np.log(by_date(replayed["gdp"]))
    peak = output[PEAK]["with"]
    paths = {
        ("Output per head", f"% from trend, {PEAK} = 0"): output - peak,
        ("Inflation", "% a year"): by_date(replayed["infl_obs"]),
        ("Policy rate", "% a year"): by_date(replayed["rate_obs"]),
    }
    for panel, ((name, unit), table) in zip(axes, paths.items(), strict=False):
        line(panel, table.loc["with"], label="data", zorder=3)
        line(panel, table.loc["without"], "--", label="without the bound")
        panel.set(title=name, ylabel=unit)
    line(axes[2], 400 * np.log(by_date(history["notional"])), ":k", label="notional")
    for name in ("e_premium", "e_efficiency", "e_policy"):
        line(axes[3], by_date(history[name]) / history[name].attrs["stderr"], label=name, lw=1)
    axes[3].set(title="The shocks to demand", ylabel="standard deviations")

    bands = 100 * np.log(by_date(fan["gdp"])).T - peak
    for low, high, label in (("q5", "q95", "90%"), ("q16", "q84", "68%")):
        shade = {"color": "C2", "alpha": 0.15 + 0.15 * (low == "q16"), "lw": 0, "label": label}
        axes[4].fill_between(years(bands), bands[low], bands[high], **shade)
    line(axes[4], bands["q50"], "C2", label="median")
    line(axes[4], output.loc["with"][: bands.index[-1]] - peak, label="data")
    axes[4].set(title="Output, as seen from 2008Q4", ylabel=axes[0].get_ylabel())
    chance = 100 * by_date(fan["binds_ZLB"].sel(statistic="mean"))
    axes[5].bar(years(chance), chance, 0.2, color="C2")
    axes[5].set(title="The chance of being at the bound, from 2008Q4", ylabel="%", ylim=(0, 100))

    spell = years(by_date(history["binds_ZLB"]).loc[lambda binds: binds])
    for panel in axes[:4]:
        panel.axvspan(spell[0] - 1 / 8, spell[-1] + 1 / 8, color="grey", alpha=0.15, lw=0)
    for panel in axes:
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.3)
    for panel in axes[:5]:
        panel.legend(frameon=False)
    figure.savefig(out / "great_recession.png", dpi=90)


def main() -> None:
    options, raw = arguments(__doc__), pd.read_csv(SOURCE, index_col="quarter")
    data, order = observed(raw), 0 if options.quick else 1
    data.to_csv(options.out / "great_recession_data.csv")
    if options.quick:
        data = data["2007Q1":"2009Q4"]
    saved = {"out": options.out / "great_recession.csv", "overwrite": True}
    history, replayed = both_ways(data, order, **saved)
    print(sep.summarize(history))
    cases = {f"order {order}": replayed}
    if not options.quick:
        sep.plot(history, options.out / "great_recession_shocks.png")
        cases["order 0"] = both_ways(data, 0)[1]
        others = list(data.columns.drop("wage_growth"))
        cases["order 0, wages not observed"] = both_ways(data, 0, observe=others)[1]
    report(cases, raw)

    sample = {"periods": 4, "replications": 8} if options.quick else {"periods": 20}
    fan = sep.irf(MODEL, initial=history, from_date=FAN_START, order=order, **sample)
    print(f"\n{sep.summarize(fan, variables=['gdp_growth', 'infl_obs', 'rate_obs'])}")
    draw(history, replayed, fan, options.out)


if __name__ == "__main__":
    main()
