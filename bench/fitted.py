"""What `--hybrid fitted` costs, beside a period of Dynare's at order 5 and beside dolo.

    python -m bench.fitted [--dolo PYTHON] [--no-medium]

All figures are CPU time on one core. It takes about five minutes, and needs an idle machine.
"""

import argparse
import os
import tempfile
import time
import warnings

import numpy as np

import sep
from bench import peers
from bench.tables import at_least, at_most, header
from experiments.true_solutions import BASIS_POINTS_A_YEAR, nk_zlb_table
from sep.fitted.obtain import fit_for
from sep.workers.dispatch import Workers

SMALL = ("asset_price", "nk_zlb", "borrowing_limit", "sudden_stop", "investment_floor")
SMALL += ("nk_smoothing", peers.MODEL)
FITTED = sep.Method(hybrid="fitted")
PERIODS, ROUNDS = 200_000, 3


def fit_seconds(model: sep.Model) -> float:
    """With the compiling of its equations."""
    Workers(count=1)
    began = time.process_time()
    fit_for(model, FITTED)
    return time.process_time() - began


def a_period(model: sep.Model, periods: int, replications: int = 1) -> float:
    """The whole of `sep.simulate`, once the fit is cached."""
    seconds = []
    for _ in range(ROUNDS):
        began = time.process_time()
        sep.simulate(model, method=FITTED, periods=periods, replications=replications, workers=1)
        seconds.append(time.process_time() - began)
    return min(seconds) / periods / replications


def beside_dolo(python: str, fit: float, one_path: float) -> None:
    model, (truth, shocks, density) = sep.load("nk_zlb"), nk_zlb_table()
    theirs, their_inflation = peers.dolo(python, truth["d"].values)
    inflation = sep.simulate(model, shocks=shocks, method=FITTED, workers=1)["infl"].values
    ours = {"solution": fit, "one path": one_path, "many paths": a_period(model, 1000, 1000)}
    header("nk_zlb", "solution, s", "µs a period, one path", "1,000 paths", "mean error, bp")
    for name, seconds, found in (("sep", ours, inflation), ("dolo", theirs, their_inflation)):
        error = BASIS_POINTS_A_YEAR * np.average(np.abs(found - truth["infl"]), weights=density)
        periods = " | ".join(f"{1e6 * seconds[x]:.2f}" for x in ("one path", "many paths"))
        print(f"| {name} | {seconds['solution']:.1f} | {periods} | {error:.2g} |")


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    flags.add_argument("--dolo", help="a Python that has dolo")
    flags.add_argument("--no-medium", action="store_true", help="leave out medium_nk")
    options = flags.parse_args()
    if not peers.has_dynare():
        flags.error("needs Dynare: apt-get install dynare octave octave-statistics")
    warnings.simplefilter("ignore", sep.SepWarning)
    dynare, fits, periods = peers.dynare(5, 2, 2).seconds, {}, {}
    print(f"Dynare takes {dynare:.1f} s for a period of {peers.MODEL} at order 5.")
    header("model", "fit, s", "µs a period")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SEP_CACHE_DIR"] = folder
        fit_seconds(sep.load("asset_price", parameters={"gamma": 2}))  # compiles the driver
        for name in (*SMALL, *["medium_nk"] * (not options.no_medium)):
            model = sep.load(name)
            fits[name], periods[name] = fit_seconds(model), a_period(model, PERIODS)
            print(f"| {name} | {fits[name]:.1f} | {1e6 * periods[name]:.1f} |", flush=True)
        if options.dolo:
            beside_dolo(options.dolo, fits["nk_zlb"], periods["nk_zlb"])
        header("ratio", "measured", "target", "")
        at_least("Dynare's period over a fitted one", dynare / periods[peers.MODEL], 1e6)
        at_most("the longest small fit, in its periods", max(map(fits.get, SMALL)) / dynare, 1)
        if not options.no_medium:
            at_most("the fit of medium_nk, in its periods", fits["medium_nk"] / dynare, 4)
            errors = sep.accuracy("medium_nk", method=FITTED, workers=1).sel(equation="Bonds")
            at_most("log10 Euler error of its bonds, mean", errors["mean"].item(), -4.9)
            at_most("and worst", errors["max"].item(), -3.3)


if __name__ == "__main__":
    main()
