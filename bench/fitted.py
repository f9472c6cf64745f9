"""What `--hybrid fitted` costs: the fit beside a period of Dynare's, and a period beside hybrid 2.

    python -m bench.fitted [--no-dynare]

All figures are CPU time on one core. It takes about two minutes.
"""

import argparse
import os
import tempfile
import time
from dataclasses import dataclass

import sep
from bench.peers import dynare_seconds_a_period, has_dynare
from sep.engine.engine import Engine
from sep.fitted.obtain import engine_for
from sep.inputs.draws import draw

PERIODS = {
    "asset_price": 50_000,
    "nk_zlb": 20_000,
    "investment_floor": 3000,
    "term_premium_zlb": 2000,
}
REPEATS = 3
MOST_TIMES_HYBRID_2 = 3


@dataclass(frozen=True)
class Seconds:
    fit: float
    """From an empty cache, with its compiling and its check."""
    fitted_period: float
    usual_period: float


def a_period(engine: Engine, periods: int) -> float:
    shocks, began = draw(engine.model, 0, 0, 0, periods), time.process_time()
    block = engine.run(engine.model.steady_state, shocks)
    if block.failure:
        raise SystemExit(block.failure.message)
    return (time.process_time() - began) / periods


def measure(name: str, periods: int) -> Seconds:
    model, began = sep.load(name), time.process_time()
    fitted = engine_for(model, sep.Method(hybrid="fitted"))
    fit = time.process_time() - began
    usual = Engine(model, sep.Method(order=5, hybrid=2))
    pairs = [(a_period(fitted, periods), a_period(usual, periods)) for _ in range(REPEATS)]
    return Seconds(fit, *map(min, zip(*pairs, strict=True)))


def verdict(holds: bool) -> str:
    return "met" if holds else "MISSED"


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--no-dynare", action="store_true", help="leave out the peer")
    with_dynare = not flags.parse_args().no_dynare
    if with_dynare and not has_dynare():
        raise SystemExit("Dynare and Octave are not installed; install them, or pass --no-dynare")
    found = {}
    print(f"{'model':18}{'fit, s':>8}{'fitted, us':>12}{'hybrid 2, us':>14}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SEP_CACHE_DIR"] = folder
        Engine(sep.load("growth_volatility"), sep.Method(order=0))  # what every first run compiles
        for name, periods in PERIODS.items():
            seconds = found[name] = measure(name, periods)
            ratio = seconds.fitted_period / seconds.usual_period
            print(
                f"{name:18}{seconds.fit:8.1f}{1e6 * seconds.fitted_period:12.1f}"
                f"{1e6 * seconds.usual_period:14.1f}{ratio:7.2f}"
                f"  at most {MOST_TIMES_HYBRID_2}: {verdict(ratio <= MOST_TIMES_HYBRID_2)}",
                flush=True,
            )
    if with_dynare:
        dynare = dynare_seconds_a_period(5, 2, 2)
        share = found["nk_zlb"].fit / dynare
        print(
            f"The fit on nk_zlb takes {share:.2f} of a period of Dynare's on term_premium_zlb at "
            f"order 5 ({dynare:.1f} s); under 1: {verdict(share < 1)}"
        )


if __name__ == "__main__":
    main()
