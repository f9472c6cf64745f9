"""Andreasen (2010): rare disasters, stochastic volatility and GARCH in the term premium.

Like his, the moments are of 2,000,000 unpruned quarters at order 3. A figure agrees if it is
within three standard errors of the difference between two such simulations.
"""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import sep
from experiments._common import arguments
from experiments._published import Comparison, report

BATCHES = 20
RATES = ("c_growth", "infl", "rate", "long_rate")
ROWS = [
    *(("s.d.", name) for name in RATES),
    *((moment, name) for name in ("slope", "term_premium") for moment in ("mean", "s.d.")),
    *((moment, name) for moment in ("skewness", "kurtosis") for name in RATES),
    ("s.d.", "a"),
]
MOMENTS = {  # in the order of ROWS
    "Table 2: benchmark": """3.99 2.23 2.89 1.99 0.97 1.19 1.08 0.02
        0.00 -0.04 -0.01 0.00 3.00 3.02 3.01 3.02 0.0377""",
    "Table 2: disasters I": """4.02 2.19 2.88 1.98 1.72 1.18 1.81 0.02
        -7.94 1.59 1.34 1.62 99.07 6.26 5.57 6.42 0.0377""",
    "Table 2: disasters II": """3.99 2.22 2.88 1.99 1.04 1.18 1.14 0.02
        -0.68 0.07 0.09 0.11 6.43 3.11 3.09 3.12 0.0376""",
    "Table 3: volatility I": """4.00 2.25 2.92 2.02 0.97 1.20 1.08 0.14
        0.00 -0.03 -0.01 0.02 3.04 3.10 3.08 3.10 0.0382""",
    "Table 3: volatility II": """4.17 2.42 3.11 2.18 0.96 1.27 1.08 0.40
        0.00 -0.02 -0.10 0.12 3.34 3.92 3.79 3.92 0.0409""",
    "Table 3: high s.d.": """4.25 2.42 3.11 2.16 1.14 1.23 1.27 0.03
        0.00 -0.05 -0.01 0.00 3.00 3.02 3.01 3.02 0.0410""",
    "Table 5: GARCH I": """4.35 2.48 3.19 2.22 1.15 1.25 1.22 0.04
        0.00 -0.04 -0.01 0.00 3.01 3.04 3.03 3.04 0.0420""",
    "Table 5: GARCH II": """6.53 2.60 3.26 2.30 2.16 1.33 1.99 0.22
        0.01 -0.04 -0.01 0.00 3.14 2.98 2.96 2.97 0.0437""",
    "Table 5: as GARCH II": """4.49 2.58 3.30 2.31 1.30 1.27 1.45 0.03
        0.00 -0.05 -0.01 -0.01 3.00 3.02 3.01 3.02 0.0438""",
}
TABLE_4 = {  # means, then standard deviations, of Var(M), the price of risk and its quantity
    "benchmark": "0.017 0.017 0.157 0.0008 0.0009 0.0049",
    "volatility I": "0.017 0.017 0.158 0.0025 0.0026 0.0060",
    "volatility II": "0.017 0.017 0.165 0.0072 0.0073 0.3302",
    "GARCH I": "0.021 0.021 0.145 0.0012 0.0013 0.0044",
    "GARCH II": "0.042 0.043 0.117 0.0061 0.0062 0.0042",
}
CASES = {  # switch, parameters, size of a disaster
    "benchmark": ("", {}, 0),
    "disasters I": ("", {}, -38.67),
    "disasters II": ("", {}, -7),
    "volatility I": ("STOCHASTIC_VOLATILITY", {}, 0),
    "volatility II": ("STOCHASTIC_VOLATILITY", {"sigma_vol": 0.03}, 0),
    "high s.d.": ("", {"sigma_a": 0.0075 * 410 / 377}, 0),
    "GARCH I": ("GARCH", {}, 0),
    "GARCH II": ("GARCH", {"rho_2": 0.04}, 0),
    "as GARCH II": ("", {"sigma_a": 0.0075 * 438 / 377}, 0),
}


def disasters(size: float, chance: float = 0.0043) -> sep.Distribution:
    """His (36) and (37): a standard normal or a disaster, and then standardised."""
    mean = chance * size
    std = math.sqrt(1 - chance + chance * size**2 - mean**2)
    means = [-mean / std, (size - mean) / std]
    return sep.Distribution(probabilities=[1 - chance, chance], means=means, stderrs=[1 / std, 0])


@cache
def solve(case: str) -> sep.Perturbation:
    switch, parameters, size = CASES[case]
    model = sep.load(
        "disaster_risk", defines={switch: True} if switch else {}, parameters=parameters
    )
    return sep.perturb(model.with_distributions({"e_a": disasters(size)} if size else {}), order=3)


def estimate(moment: str, paths: np.ndarray) -> tuple[float, float]:
    """The moment over all batches, and the slack that its jackknife error allows."""
    centre = paths.mean()
    gaps = paths - centre
    powers = np.array([x.mean(axis=1) for x in (gaps, gaps**2, gaps**2 * gaps, (gaps**2) ** 2)])
    left_out = (powers.sum(axis=1, keepdims=True) - powers) / (BATCHES - 1)
    m1, m2, m3, m4 = np.column_stack([powers.mean(axis=1), left_out])
    variance = m2 - m1**2
    formulas: dict[str, Callable[[], np.ndarray]] = {
        "mean": lambda: centre + m1,
        "s.d.": lambda: np.sqrt(variance),
        "skewness": lambda: (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5,
        "kurtosis": lambda: (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2,
    }
    whole, *others = formulas[moment]()
    return whole, 3 * math.sqrt(2 * (BATCHES - 1)) * float(np.std(others))


def moments(title: str, sample: dict) -> Comparison:
    table, solution = Comparison(title), solve(title.partition(": ")[2])
    paths = solution.simulate(variables=[name for _, name in ROWS], **sample)
    for (moment, name), printed in zip(ROWS, MOMENTS[title].split(), strict=True):
        table.add(f"{moment} of {name}", printed, *estimate(moment, paths[name].values))
    return table


def table_4(sample: dict) -> Comparison:
    table = Comparison("Table 4: the price and the quantity of risk")
    names = ("sdf_variance", "price_of_risk", "quantity_of_risk")
    rows = [(moment, name) for moment in ("mean", "s.d.") for name in names]
    for case, printed in TABLE_4.items():
        paths = solve(case).price_and_quantity("nominal_sdf", maturity=40, **sample)
        crosses = bool((paths["price_of_risk"] <= 0).any())
        for (moment, name), figure in zip(rows, printed.split(), strict=True):
            value, slack = estimate(moment, paths[name].values)
            if crosses and name == "quantity_of_risk":
                slack, why = 0, "its denominator crosses zero, so it has no moments"
                table.add(f"{case}: {moment} of {name}", figure, value, slack, why)
            else:
                table.add(f"{case}: {moment} of {name}", figure, value, slack)
    return table


def figures(out: Path) -> None:
    shown = ["vol", "c", "rate", "long_rate", "term_premium"]
    for number, case, shock in ((1, "volatility II", "e_vol"), (2, "GARCH II", "e_a")):
        # GARCH volatility is of second order, so pruning would drop its effect on the premium.
        responses = solve(case).responses(variables=shown, pruned=False).sel(shock=[shock])
        sep.plot(responses, out / f"andreasen_figure_{number}.png")


def main() -> None:
    options = arguments(__doc__)
    periods = 4000 if options.quick else 100_000
    sample = {"periods": periods, "replications": BATCHES, "burn_in": 1000, "pruned": False}
    figures(options.out)
    report(*(moments(title, sample) for title in MOMENTS), table_4(sample))
    print("Tables 3 and 5 hold for his choice of states; -D RESCALED=false gives other figures.")


if __name__ == "__main__":
    main()
