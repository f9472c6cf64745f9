"""Hördahl, Tristani and Vestin (2007): the yield curve with habits, at second order."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sep
from experiments._common import arguments
from experiments._published import Comparison, report

TABLE_3 = {
    "benchmark": ({}, "0.40 0.48 0.20 0.18 0.51 -0.03 -0.14 0.20 0.67"),
    "h = 0": ({"h": 0}, "0.40 0.41 0.20 0.07 2.43 -0.01 0.02 0.20 0.00"),
    "zeta = 0": ({"zeta": 0}, "0.47 2.67 0.66 0.47 0.56 -0.23 -1.08 0.63 0.62"),
    "rho_i = 0": ({"rho_i": 0}, "1.92 2.22 1.32 0.26 0.47 -0.12 -0.22 1.63 0.68"),
}
# What each row switches on, and the autocorrelations of consumption and of its growth.
TABLE_4 = [
    ({}, "0.99", "-0.002"),
    ({"h": 0.69}, "1.00", "0.622"),  # printed as h = 0.68, which gives 0.611
    ({"zeta": 0.63}, "0.99", "-0.002"),
    ({"zeta": 0.63, "h": 0.69}, "1.00", "0.680"),
    ({"zeta": 0.63, "iota": 0.66}, "0.99", "0.002"),
    ({"zeta": 0.63, "rho_i": 1}, "0.99", "0.002"),
]
# Their Table 1, in % a quarter: maturity, standard deviation, excess return.
DATA = np.array(
    [[1, 2, 4, 12, 20, 40], [0.72, 0.71, 0.7, 0.66, 0.64, 0.6], [0, 0.04, 0.11, 0.23, 0.28, 0.33]]
)
SUSPECT = "no cause found; the other columns share its parameters and agree"


def model(**parameters: float) -> sep.Model:
    return sep.load("yield_curve_habit", parameters=parameters)


def table_3() -> Comparison:
    table = Comparison("Table 3: first-order moments (times 10,000) and the excess return, %")
    for column, (parameters, printed) in TABLE_3.items():
        variant = model(**parameters)
        moments = sep.perturb(variant, order=1).moments(lags=1)
        covariance = 1e4 * moments["covariance"].to_pandas()
        curve = sep.perturb(variant, order=2).yield_curve("nominal_sdf", maturity=20)
        ours = {
            "Var(five-year yield)": covariance.at["yield_20", "yield_20"],
            "Var(rate)": covariance.at["rate", "rate"],
            "Var(inflation)": covariance.at["infl", "infl"],
            "excess return, five years": 100 * curve["excess_return"].loc["mean", 20],
            "Var(growth)": covariance.at["c_growth", "c_growth"],
            "Cov(growth, inflation)": covariance.at["c_growth", "infl"],
            "Cov(growth, rate)": covariance.at["c_growth", "rate"],
            "Cov(rate, inflation)": covariance.at["rate", "infl"],
            "autocorrelation of growth": moments["autocorrelation"].loc[1, "c_growth"],
        }
        for row, ((name, value), figure) in enumerate(
            zip(ours.items(), printed.split(), strict=True)
        ):
            why = SUSPECT if column == "benchmark" and row < 2 else ""
            table.add(f"{column}: {name}", figure, value, why=why)
    return table


def table_4() -> Comparison:
    table = Comparison("Table 4: autocorrelations, with technology shocks alone")
    plain = {"zeta": 0, "h": 0, "iota": 0, "rho_i": 0, "sigma_target": 0}
    for parameters, level, growth in TABLE_4:
        found = sep.perturb(model(**plain | parameters), order=1).moments(lags=1)["autocorrelation"]
        label = ", ".join(f"{name} = {value}" for name, value in parameters.items()) or "plain"
        table.add(f"{label}: consumption", level, found.loc[1, "c"])
        table.add(f"{label}: growth", growth, found.loc[1, "c_growth"])
    return table


def price_of_technology_risk(**parameters: float) -> float:
    curve = sep.perturb(model(**parameters), order=1).yield_curve("real_sdf", maturity=1)
    return float(curve["price_of_risk"].sel(shock="e_a"))


def prices() -> Comparison:
    table, price = Comparison("Section 8: the price of technology risk"), price_of_technology_risk()
    table.add("annualised", "0.2", 2 * price)
    table.add("over the shock's standard deviation", "3.1", price / model().parameters["sigma_a"])
    return table


def figure_1(out: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = {
        "Standard deviation of yields": (1, "yield", "std"),
        "Excess return": (2, "excess_return", "mean"),
    }
    for axes, (title, (order, series, statistic)) in zip(
        figure.subplots(1, 2), panels.items(), strict=True
    ):
        curve = sep.perturb(model(), order=order).yield_curve("nominal_sdf")
        axes.plot(curve["maturity"], 400 * curve[series].loc[statistic], label="model")
        axes.plot(DATA[0], 4 * DATA[order], "o", label="US data, their Table 1")
        axes.set(title=title, xlabel="Maturity, quarters", ylabel="% a year")
        axes.legend()
    figure.savefig(out / "hordahl_figure_1.png")


def figure_3(out: Path, points: int) -> None:
    ranges = {
        "gamma": (2, 10),
        "h": (0, 0.9),
        "phi": (1.5, 6),
        "delta": (1.2, 3),
        "iota": (0, 0.95),
        "rho_i": (0, 1),
    }
    figure = Figure(figsize=(9, 5), layout="constrained")
    figure.suptitle("The annualised price of technology risk, as one parameter varies")
    for axes, (name, ends) in zip(
        figure.subplots(2, 3, sharey=True).flat, ranges.items(), strict=True
    ):
        values = np.linspace(*ends, points)
        axes.plot(values, [2 * price_of_technology_risk(**{name: x}) for x in values])
        axes.set_xlabel(name)
    figure.savefig(out / "hordahl_figure_3.png")


def main() -> None:
    options = arguments(__doc__)
    figure_1(options.out)
    figure_3(options.out, 2 if options.quick else 12)
    curve = sep.perturb(model()).yield_curve("nominal_sdf", inflation="infl(+1)")
    sep.plot(curve, options.out / "hordahl_figure_4.png")
    report(table_3(), table_4(), prices())
    print("Figure 2 is not drawn: it plots (38), which rests on a slip in the numerator of (37).")


if __name__ == "__main__":
    main()
