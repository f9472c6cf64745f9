"""Benigno, Benigno and Nisticò (2010), section 4: the growth model with time-varying risk."""

import numpy as np

import sep
from experiments._common import arguments
from experiments._published import Comparison, report

# For consumption (g) and capital (h).
PRINTED = {
    "k": ("0.2525", "0.4191"),
    "a": ("0.8417", "1.3970"),
    "kk": ("-0.0051", "-0.0070"),
    "aa": ("-0.0569", "-0.0778"),
    "ka": ("-0.0171", "-0.0233"),
    "uu": ("-0.1444", "0.3622"),
    "ss": ("-0.0478", "0.1199"),
}


def coefficients() -> Comparison:
    solution = sep.perturb("growth_volatility")
    table = Comparison("The steady state and the conditionally linear solution")
    levels = np.exp(solution.steady_states()["deterministic"])
    table.add("K", "0.1664", levels.sel(variable="k"))
    table.add("C", "0.4175", levels.sel(variable="c"))
    found = solution.conditionally_linear().coefficients()
    on_variance = found["volatility"].sel(argument="a_var")
    ours = {
        "k": found["first"].sel(argument="k(-1)"),
        "a": found["first"].sel(argument="a"),
        "kk": found["second"].sel(argument="k(-1)", other="k(-1)"),
        "aa": found["second"].sel(argument="a", other="a"),
        "ka": found["second"].sel(argument="k(-1)", other="a"),
        "uu": on_variance,
        # The paper's variance is a level, with a mean of 1, and ours is a deviation.
        "ss": found["risk"] - on_variance,
    }
    for term, printed in PRINTED.items():
        for letter, variable, figure in zip("gh", "ck", printed, strict=True):
            table.add(f"{letter}_{term}", figure, ours[term].sel(variable=variable))
    return table


def main() -> None:
    out = arguments(__doc__).out
    conditional = sep.perturb("growth_volatility").conditionally_linear()
    responses = conditional.responses(periods=12, size=0.01, variables=["c", "k", "a_var"])
    sep.plot(responses.sel(shock=["e_v"]), out / "benigno_figure_1.png")
    report(coefficients())
    print("Figure 1 follows the rule, with g_uu/2 and h_uu/2; the paper's text omits the halves.")


if __name__ == "__main__":
    main()
