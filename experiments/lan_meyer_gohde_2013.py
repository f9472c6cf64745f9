"""Lan and Meyer-Gohde (2013): amplification and risk in a model with stochastic volatility.

The model file has alpha = 0.339 for the printed 0.331, which their steady state implies, and the
gamma of their text rather than that of their Table 1.
"""

from pathlib import Path

from matplotlib.figure import Figure

import sep
from experiments._common import arguments
from experiments._published import Comparison, report

TABLE_3 = {  # steady state, mean
    "k": ("2.084", "2.137"),
    "invest": ("0.200", "0.211"),
    "c": ("-0.567", "-0.554"),
    "y": ("-0.265", "-0.242"),
    "hours": ("-1.467", "-1.460"),
    "safe_rate": ("1.149", "1.047"),
    "risky_rate": ("1.149", "1.053"),
}
TABLE_4 = {
    "c_growth": "0.0055",
    "y_growth": "0.0096",
    "invest_growth": "0.0240",
    "c_share": "0.0154",
    "invest_share": "0.0425",
}
TABLE_5 = {  # first order and risk: with constant volatility, then with stochastic
    "risk_price_sq": "0 100 0 100",
    "expected_premium": "0 100 0 100",
    "premium": "106.50 0.30 80.76 8.52",
    "k": "97.34 0.01 75.07 1.37",
    "invest": "96.63 0.01 57.21 30.26",
    "c": "97.58 0.01 75.88 2.62",
    "y": "96.31 0.02 44.52 36.97",
    "hours": "98.46 0.01 66.26 18.62",
}
PSEUDOINVERSE = "ours follows their definition (37); their (174) halves the third-order state"
RISK_AVERSIONS = (5, 10, 20, 30, 40, 50, 100)


def solve(*switches: str, **parameters: float) -> sep.Perturbation:
    defines = dict.fromkeys(switches, True)
    return sep.perturb(sep.load("volatility_risk", defines=defines, parameters=parameters), order=3)


def tables_3_and_4(baseline: sep.Perturbation) -> Comparison:
    table = Comparison("Tables 3 and 4: exact moments at order 3")
    steady, moments = baseline.steady_states()["deterministic"], baseline.moments()
    for name, (at_rest, mean) in TABLE_3.items():
        table.add(f"steady state of {name}", at_rest, steady.loc[name])
        table.add(f"mean of {name}", mean, moments["mean"].loc[name])
    for name, printed in TABLE_4.items():
        table.add(f"s.d. of {name}", printed, moments["std"].loc[name])
    table.add("variance of sdf", "0.0666", moments["std"].loc["sdf"] ** 2)
    for switch in ("CONSTANT_VOLATILITY", "EXPECTED_UTILITY"):
        std = solve(switch).moments()["std"].loc["c_growth"]
        table.add(f"s.d. of c_growth, {switch.lower()}", "0.0055", std)
    return table


def table_5(baseline: sep.Perturbation) -> Comparison:
    table = Comparison(
        "Table 5: shares of the variance, %; first-order ones within 0.15, as alpha is inferred.\n"
        "Its constant volatility is the baseline's sigma with tau = 0, not the sigma of Table 2."
    )
    for first, (label, solution) in {
        0: ("constant", solve(tau=0)),
        2: ("stochastic", baseline),
    }.items():
        shares = 100 * solution.variance_shares()
        for name, printed in TABLE_5.items():
            linear, risk = printed.split()[first : first + 2]
            table.add(
                f"{label}: {name}, first order", linear, shares["first_order"].loc[name], 0.15
            )
            table.add(f"{label}: {name}, risk", risk, shares["risk"].loc[name], why=PSEUDOINVERSE)
    return table


def figure_1(baseline: sep.Perturbation, out: Path, lengths: list[int]) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for periods in lengths:
        paths = baseline.simulate(
            periods=periods, replications=100, burn_in=100, initial="risky", variables="sdf"
        )
        axes.hist(
            paths["sdf"].var("period"), 15, density=True, alpha=0.5, label=f"{periods:,} periods"
        )
    exact = baseline.moments(variables="sdf")["covariance"].item()
    axes.axvline(exact, color="black", linestyle="--", label="exact")
    axes.set(xlabel="Variance of the discount factor in 100 simulations", ylabel="Density")
    axes.legend()
    figure.savefig(out / "lan_figure_1.png")


def figure_5(baseline: sep.Perturbation, out: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for label, solution in {
        "stochastic": baseline,
        "constant": solve("CONSTANT_VOLATILITY"),
    }.items():
        path = solution.simulate(periods=400, initial="risky")["risk_price_sq"]
        axes.plot(path["period"], path, label=f"{label} volatility")
    axes.set(xlabel="Quarter", ylabel="Conditional market price of risk, squared")
    axes.legend()
    figure.savefig(out / "lan_figure_5.png")


def figure_6(baseline: sep.Perturbation, out: Path, aversions: tuple[int, ...]) -> None:
    returns = ["1 + risky_rate(+1)/100", "1 + safe_rate/100"]
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, values = figure.subplots(), baseline.model.parameters
    slope = 2 * (1 - values["beta"]) / (1 + values["psi"])
    for label, tau, marker in (("stochastic", values["tau"], "s"), ("constant", 0, "+")):
        variants = [solve(gamma=slope * (1 - chi), sigma=0.0115, tau=tau) for chi in aversions]
        points = [each.hansen_jagannathan("sdf(+1)", returns=returns) for each in variants]
        moments = ([point[name].item() for point in points] for name in ("sdf_mean", "sdf_std"))
        axes.plot(*moments, marker, label=f"{label} volatility")
    bound = baseline.hansen_jagannathan("sdf(+1)", returns=returns)
    axes.plot(bound["mean"], bound["frontier"], "k", label="bound from the baseline's returns")
    axes.set(title=f"Risk aversion from {aversions[0]} to {aversions[-1]}")
    axes.set(xlabel="Mean of the discount factor", ylabel="Its standard deviation")
    axes.legend()
    figure.savefig(out / "lan_figure_6.png")


def main() -> None:
    options, baseline = arguments(__doc__), solve()
    figure_1(baseline, options.out, [200] if options.quick else [1000, 5000, 25_000])
    macro = baseline.responses(variables=["k", "c", "invest", "y", "hours"]).sel(shock=["e_vol"])
    sep.plot(macro, options.out / "lan_figures_2_and_3.png")
    sep.plot(baseline.responses(variables="expected_premium"), options.out / "lan_figure_4.png")
    figure_5(baseline, options.out)
    figure_6(baseline, options.out, RISK_AVERSIONS[::6] if options.quick else RISK_AVERSIONS)
    report(tables_3_and_4(baseline), table_5(baseline))
    print(
        "Figure 6 has the bound from the model's own returns, as the paper prints no data for it,"
    )
    print("and lacks their points for power utility, which this model file does not nest.")


if __name__ == "__main__":
    main()
