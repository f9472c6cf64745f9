"""What a likelihood costs: beside a simulation, ten times the data, and Dynare's OccBin filter.

`python -m bench.filter particles` measures its gap to a particle filter instead.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import sep
from bench import peers
from sep.fitted.obtain import engine_for
from tests.history import particles

QUARTERS = 140
SMALL = ["rate", "infl"]
CASES = [
    ("nk_smoothing", {"order": 0}),
    ("nk_smoothing", {"order": 5}),
    ("nk_smoothing", {"hybrid": "fitted"}),
    ("medium_nk", {"order": 0}),
    ("medium_nk", {"order": 1}),
]


def seconds(job: Callable[[], object], runs: int = 3) -> float:
    """The least CPU time, so that filling the cache does not count."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def shocks_for(model: sep.Model) -> np.ndarray:
    """Draws that take it to the bound now and then."""
    if model.name == "nk_smoothing":
        return particles.true_path(QUARTERS)[list(model.shocks)].to_numpy()
    drawn = sep.simulate(model, order=0, periods=10 * QUARTERS, workers=1)
    last = int(drawn["binds_ZLB"].rolling(period=QUARTERS).sum().argmax("period"))
    return np.column_stack([drawn[x].values[last + 1 - QUARTERS : last + 1] for x in model.shocks])


def costs(name: str, method: dict) -> str:
    model = sep.load(name)
    shocks, series = shocks_for(model), list(model.observations.series or SMALL)
    simulate = partial(sep.simulate, model, workers=1, **method)
    likelihood = partial(sep.filter, model, observe=series, smooth=False, **method)
    path, engine = simulate(shocks=shocks), engine_for(model, sep.Method(**method))
    data = {name: path[name].values for name in series}
    periods = seconds(lambda: engine.run(model.steady_state, shocks))
    simulated, filtered = (
        seconds(lambda: simulate(shocks=shocks)),
        seconds(lambda: likelihood(data)),
    )
    smoothed = seconds(lambda: likelihood(data, smooth=True), 1)
    line = f"{name:<13}{' '.join(map(str, *method.items())):<14}{int(path['binds_ZLB'].sum()):6}"
    line += "".join(f"{1000 * x:11.1f}" for x in (periods, simulated, filtered, smoothed))
    line += f"{filtered / simulated:8.1f}"
    if filtered < 1:
        longer = simulate(shocks=np.tile(shocks, (10, 1)))
        data = {name: longer[name].values for name in series}
        line += f"{seconds(lambda: likelihood(data), 2) / filtered:11.1f}"
    return line


def beside_dynare() -> None:
    model, data = sep.load("nk_smoothing"), particles.true_path(QUARTERS)[SMALL]
    # Dynare's piecewise Kalman filter needs the rate left out where it is on the bound.
    blanked = data.assign(rate=data["rate"].where(data["rate"] > 1))
    print(f"\nnk_smoothing, on {QUARTERS} quarters of its true solution: seconds, log likelihood")
    for label, table in {"sep, order 0": data, "the same, with the rate blanked": blanked}.items():
        ours = partial(sep.filter, model, table, observe=SMALL, smooth=False, order=0)
        print(f"{label:<34}{seconds(ours):6.2f}{ours().attrs['log_likelihood']:10.1f}")
    if peers.has_dynare():
        taken, value = peers.occbin_likelihood(blanked)
        print(f"{'Dynare, OccBin, rate blanked':<34}{taken:6.2f}{value:10.1f}")
    else:
        print("Dynare is not installed; see bench/peers.py")


def beside_particles(runs: int = 6, count: int = 100_000) -> None:
    model, data = sep.load("nk_smoothing"), particles.with_errors(particles.true_path(QUARTERS))
    found = sep.filter(
        model, data, observe=SMALL, measurement_error=particles.ERRORS, hybrid="fitted"
    )
    values = [particles.log_likelihood(model, data, count, seed) for seed in range(runs)]
    error = np.std(values, ddof=1) / np.sqrt(runs)
    print(f"sep.filter: {found.attrs['log_likelihood']:.2f}")
    print(f"{runs} runs of {count:,} particles: {np.mean(values):.2f} ({error:.2f})")


def main() -> None:
    warnings.simplefilter("ignore", sep.SepWarning)
    if sys.argv[1:] == ["particles"]:
        return beside_particles()
    print(f"CPU milliseconds for {QUARTERS} quarters. `periods` is a simulation less its set-up.")
    headings = "".join(f"{x:>11}" for x in ("periods", "simulate", "likelihood", "smoothed"))
    print(f"{'model':<13}{'method':<14}{'binds':>6}{headings}{'ratio':>8}{'10 x data':>11}")
    for name, method in CASES:
        print(costs(name, method), flush=True)
    beside_dynare()


if __name__ == "__main__":
    main()
