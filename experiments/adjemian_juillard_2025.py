"""Adjemian and Juillard (2025): the error against Burnside's closed form, and Euler errors."""

import numpy as np

import sep
from experiments._common import arguments

ASSET_PRICE = {  # the mean error in per cent
    "extended path": ({"order": 0}, 1.4241),
    "order 2, sparse tree": ({"order": 2, "hybrid": 0}, 1.2532),
    "order 2, full tree": ({"order": 2, "hybrid": 0, "tree": "full"}, 1.2206),
    "order 2, hybrid 2": ({"order": 2, "hybrid": 2}, 0.0162),
    "order 2, hybrid 4": ({"order": 2, "hybrid": 4}, 0.0004),
}
EULER = {  # the mean and the maximum of log10, by the floor and the order
    (False, 0): (-5.360, -5.319),
    (False, 5): (-7.066, -6.109),
    (True, 0): (-5.082, -2.711),
    (True, 5): (-6.118, -3.242),
}
MARGIN = 0.2


def burnside(model: sep.Model, growth: np.ndarray) -> np.ndarray:
    """The price-dividend ratio: a sum of discounted dividends, each of them lognormal."""
    beta, gamma, rho, mu = (model.parameters[name] for name in ("beta", "gamma", "rho", "mu"))
    ahead = np.arange(1, 2001)
    exposure = (1 - gamma) * (1 - rho**ahead) / (1 - rho)
    variance = model.covariance[0, 0] * np.cumsum(exposure**2)
    constant = ahead * (np.log(beta) + (1 - gamma) * mu) + variance / 2
    return sum(np.exp(a + rho * b * (growth - mu)) for a, b in zip(constant, exposure, strict=True))


def closed_form_table(periods: int) -> int:
    """Print it, and count the figures that are worse than the paper's."""
    model, worse = sep.load("asset_price"), 0
    print("Mean error of the price-dividend ratio on asset_price, in per cent")
    print(f"{'':<24}{'paper':>8}{'sep':>10}")
    for label, (method, published) in ASSET_PRICE.items():
        path = sep.simulate(model, periods=periods, **method)
        error = 100 * np.abs(path["ratio"].values / burnside(model, path["x"].values) - 1).mean()
        verdict = _verdict(error - published, 1e-4 + 1e-3 * published)
        worse += verdict == "WORSE"
        print(f"{label:<24}{published:8.4f}{error:10.5f}  {verdict}")
    return worse


def euler_table(periods: int) -> int:
    model, worse = sep.load("investment_floor", parameters={"resale_sign": 1}), 0
    print("\nEuler errors on investment_floor, as log10 of a share of consumption: mean, max")
    print(f"{'':<36}{'paper':>16}{'sep, 3 nodes':>16}{'sep, 7 nodes':>16}")
    for (floor, order), published in EULER.items():
        method = {"order": order, "hybrid": 4, "bounds": floor, "periods": periods, "units": "c"}
        found = [sep.accuracy(model, check_nodes=nodes, **method) for nodes in (3, 7)]
        pairs = [published, *((each["mean"].item(), each["max"].item()) for each in found)]
        verdict = _verdict(pairs[1][0] - published[0], MARGIN)
        worse += verdict == "WORSE"
        label = "order 5, hybrid 4" if order else "extended path"
        label += ", with the floor" if floor else ", no floor"
        print(f"{label:<36}" + "".join(f"{a:9.2f}{b:7.2f}" for a, b in pairs) + f"  {verdict}")
    print(f"The verdict is on the mean at the paper's 3 nodes, within {MARGIN}.")
    return worse


def _verdict(excess: float, margin: float) -> str:
    return "agrees" if abs(excess) <= margin else "better" if excess < 0 else "WORSE"


def main() -> None:
    periods = 400 if arguments(__doc__).quick else 10_000
    if worse := closed_form_table(periods) + euler_table(periods):
        raise SystemExit(f"{worse} figures are worse than the paper's")


if __name__ == "__main__":
    main()
