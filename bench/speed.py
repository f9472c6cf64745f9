"""sep beside its peers and its first release, as ratios of CPU time on one core, in one run.

    python -m bench.speed [--cpu x86-64-v3] [--econpizza PYTHON] [--dsgelab PYTHON]
                          [--release PYTHON] [PART ...]

The parts are `periods`, `start`, `large`, `parameters`, `foresight`, `same_method` and `release`.
The last three run if their Python is named. All take twenty minutes, and need an idle machine.
`--cpu x86-64-v3` runs the code generated for AVX2.
"""

import argparse
import functools
import os
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sep
from bench import peers, released, roofline
from bench.measure import kernel_work, usage_of
from bench.multicountry import model_text
from bench.peers import MODEL
from bench.tables import at_least, at_most, header
from sep.engine.engine import Engine
from sep.inputs.draws import draw
from sep.kernel.machine import target_cpu
from sep.kernel.system import System

ROUNDS = 3
SEP = [sys.executable, "-m", "sep"]
UNTIL_THE_FIRST_PERIOD = """
import os
from sep.__main__ import start
from sep.engine.engine import Engine
run = Engine.run
Engine.run = lambda *arguments, **options: os._exit(len(run(*arguments, **options)) != 1)
start()
raise SystemExit("no period was solved")
"""
CASES = {
    "order 5": {"periods": 10_000},
    "horizon 200": {"periods": 10_000, "horizon": 200},
    "order 0": {"periods": 100_000, "order": 0},
    "order 15": {"periods": 5_000, "order": 15},
    "three shocks": {"periods": 5_000, "defines": {"ALL_SHOCKS": "true"}},
    "horizon 2,000": {"periods": 10_000, "horizon": 2_000},
    "100,000 periods": {"periods": 100_000},
}


@functools.cache
def dynare_period(order: int) -> float:
    periods = 3 if order else 30
    run = peers.dynare(order, 2 if order else 0, periods)
    ours = sep.simulate(MODEL, periods=periods, order=order, horizon=200, workers=1)
    values = np.column_stack([ours[name] for name in sep.load(MODEL).variables])
    gap = np.max(np.abs(run.path - values) / (1 + np.abs(values)))
    print(f"\nDynare at order {order}: {run.seconds:.3g} s a period, {gap:.0e} from our path.")
    return run.seconds


def timed_run(periods: int, defines: dict | None = None, **method: int) -> Counter:
    """The whole of `sep.simulate`, from the model's name to the Dataset."""
    with kernel_work() as work:
        start = time.process_time()
        sep.simulate(sep.load(MODEL, defines=defines), periods=periods, workers=1, **method)
        work["a period"] = (time.process_time() - start) / periods
    return work


def at_and_away_from_the_bound(periods: int = 10_000) -> float:
    model = sep.load(MODEL)
    shocks, engine = draw(model, 0, 0, 0, periods), Engine(model, sep.Method())
    binds = engine.run(model.steady_state, shocks).binding.any(axis=1)
    states, seconds = model.steady_state[None], np.empty(periods)
    for period in range(periods):
        start = time.process_time()
        states = engine.solver.newton.march(states, shocks[None, period, None]).values[:, 0]
        seconds[period] = time.process_time() - start
    return seconds[binds].mean() / seconds[~binds].mean()


def share_outside_the_kernel(periods: int = 100_000) -> float:
    with tempfile.TemporaryDirectory() as folder:
        sep.summarize(sep.simulate(MODEL, periods=100, workers=1, out=f"{folder}/imports.zarr"))
        with kernel_work() as work:
            start = time.process_time()
            run = sep.simulate(MODEL, periods=periods, workers=1, out=f"{folder}/run.zarr")
            str(sep.summarize(run))
            return 1 - work["seconds"] / (time.process_time() - start)


def engine_period(model: sep.Model, periods: int, **method: int | str) -> float:
    """Without the set-up."""
    engine, shocks = Engine(model, sep.Method(**method)), draw(model, 0, 0, 0, periods)
    start = time.process_time()
    block = engine.run(model.steady_state, shocks)
    if block.failure:
        raise SystemExit(block.failure.message)
    return (time.process_time() - start) / periods


def periods(_: argparse.Namespace) -> None:
    dynare = {order: dynare_period(order) for order in (5, 0)}
    for case in CASES.values():
        timed_run(**case | {"periods": 10})  # compiles
    rounds = [{name: timed_run(**case) for name, case in CASES.items()} for _ in range(ROUNDS)]
    peak, (up, down) = roofline.peak_flops(), roofline.flops_a_node(System(sep.load(MODEL)))
    header("case", "µs a period", "Newton steps", "ns a node and step", "lanes in use", "of peak")
    cost = {}
    for name in CASES:
        work = sorted((each[name] for each in rounds), key=lambda w: w["a period"])[ROUNDS // 2]
        cost[name] = work["a period"]
        flops = (up * work["lanes up"] + down * work["lanes down"]) / work["seconds"]
        print(
            f"| {name} | {1e6 * cost[name]:.0f} | {work['steps'] / work['trees']:.2f} "
            f"| {1e9 * work['seconds'] / work['nodes up']:.0f} "
            f"| {work['nodes up'] / work['lanes up']:.0%} | {flops / peak:.0%} |"
        )
    superlu = engine_period(sep.load(MODEL), 20, solver="superlu")
    memory = usage_of([*SEP, "simulate", MODEL, "--periods", "20000", "--workers", "1"])
    print(f"\nThe core's peak is {peak / 1e9:.0f} GFLOP/s. SuperLU takes {superlu:.2f} s a period.")
    print(f"Peak memory for 20,000 periods: {memory.peak_megabytes:.0f} MB.")
    header("ratio", "measured", "target", "")
    at_least("Dynare over sep, order 5", dynare[5] / cost["order 5"], 100_000)
    at_least("and with Dynare's horizon, 200", dynare[5] / cost["horizon 200"], 100_000)
    at_least("Dynare over sep, order 0", dynare[0] / cost["order 0"], 20_000)
    at_least("SuperLU over the kernel, order 5", superlu / cost["order 5"], 1)
    at_most("order 15 over order 5", cost["order 15"] / cost["order 5"], 3)
    at_most("three shocks over one", cost["three shocks"] / cost["order 5"], 3.3)
    at_most("at the bound over away from it", at_and_away_from_the_bound(), 2)
    at_most("ten times the periods", 10 * cost["100,000 periods"] / cost["order 5"], 10.5)
    at_most("ten times the horizon", cost["horizon 2,000"] / cost["order 5"], 10.5)
    at_most("share of Python, store and summary", share_outside_the_kernel(), 0.05)


def start(_: argparse.Namespace) -> None:
    dynare, flags = dynare_period(5), ["simulate", MODEL, "--periods", "1"]
    with tempfile.TemporaryDirectory() as cache:

        def seconds(command: list[str], runs: int) -> float:
            usages = [usage_of([*command, *flags], SEP_CACHE_DIR=cache) for _ in range(runs)]
            return statistics.median(usage.cpu for usage in usages)

        cold, warm = seconds(SEP, 1), seconds(SEP, 5)
        first_period = seconds([sys.executable, "-c", UNTIL_THE_FIRST_PERIOD], 5)
    print(
        f"\nA command of one period takes {cold:.1f} s at first, and {warm:.2f} s later,", end=" "
    )
    print(f"of which {first_period:.2f} s until the period is solved.")
    header("ratio", "measured", "target", "")
    at_most("the first command, in Dynare periods", cold / dynare, 1)
    at_most("a later command, in Dynare periods", warm / dynare, 0.1)
    at_most("a later command to its first period", first_period / dynare, 0.05)


def large(_: argparse.Namespace) -> None:
    ratios = {}
    header("equations", "set-up, s", "kernel, ms a period", "SuperLU, ms a period")
    for equations in (40, 100, 300):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "countries.mod"
            path.write_text(model_text(equations))
            command = [*SEP, "simulate", str(path), "--periods", "1", "--order", "1"]
            set_up = usage_of(command, SEP_CACHE_DIR=folder).cpu
            model = sep.load(path)
        kernel, superlu = (
            engine_period(model, 30, order=1, solver=solver) for solver in ("kernel", "superlu")
        )
        ratios[equations] = superlu / kernel
        print(f"| {equations} | {set_up:.1f} | {1e3 * kernel:.1f} | {1e3 * superlu:.0f} |")
    header("ratio", "measured", "target", "")
    for equations, target in ((40, 10), (100, 1), (300, 3)):
        at_least(f"SuperLU over the kernel, {equations} equations", ratios[equations], target)


def foresight(options: argparse.Namespace) -> None:
    """One path of 200 periods, from the steady state each time."""
    model, shock = sep.load(MODEL), np.array([[0.05, 0, 0]])
    theirs = peers.econpizza(options.econpizza, model, model.shocks[0], shock[0, 0])
    engine, seconds = Engine(model, sep.Method(order=0)), []
    for _ in range(7):
        engine.solver.restart(engine.solver.newton)
        begun = time.process_time()
        path = engine.foresee(model.steady_state, shock)
        seconds.append(time.process_time() - begun)
    ours, gap = statistics.median(seconds), np.max(np.abs(theirs.path - path) / (1 + np.abs(path)))
    print(f"\neconpizza takes {1e3 * theirs.seconds:.1f} ms and sep {1e3 * ours:.1f} ms;", end=" ")
    print(f"the paths are {gap:.0e} apart.")
    header("ratio", "measured", "target", "")
    at_least("econpizza over sep", theirs.seconds / ours, 1)


def same_method(options: argparse.Namespace) -> None:
    """nk_zlb at order 5 with hybrid 2, into a spell at the bound and out of it."""
    model, shocks = sep.load("nk_zlb"), np.array([[0.004], [0.008], [0.002], [-0.006]])
    theirs = peers.dsgelab(options.dsgelab, "nk_zlb", shocks)
    path = sep.simulate(model, shocks=shocks, horizon=200, workers=1)
    values = np.column_stack([path[name] for name in model.variables])
    gap, ours = np.max(np.abs(theirs.path - values)), engine_period(model, 20_000, horizon=200)
    print(f"\ndsgelab takes {theirs.seconds:.2f} s a period and sep {1e6 * ours:.0f} µs;", end=" ")
    print(f"the paths are {gap:.0e} apart.")
    header("ratio", "measured", "target", "")
    at_least("dsgelab over sep", theirs.seconds / ours, 1)


def release(options: argparse.Namespace) -> None:
    released.periods(options.release)
    released.start(options.release)


def parameters(_: argparse.Namespace) -> None:
    """What a new parameter value costs."""
    model, seconds = sep.load(MODEL), []
    for value in np.linspace(2, 2.1, 8):
        begun = time.process_time()
        sep.simulate(model.with_parameters({"g_pi": value}), periods=1, workers=1)
        seconds.append(time.process_time() - begun)
    new, period = statistics.median(seconds[1:]), timed_run(**CASES["order 5"])["a period"]
    print(f"\nA new value and its first period take {1e3 * new:.0f} ms.")
    header("ratio", "measured", "target", "")
    at_most("a new value and its first period, in periods", new / period, 400)


def main() -> None:
    every = (periods, start, large, parameters, foresight, same_method, release)
    parts = {part.__name__: part for part in every}
    needs = {"foresight": "econpizza", "same_method": "dsgelab", "release": "release"}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--cpu", help="LLVM's name of the CPU to generate code for")
    parser.add_argument("--econpizza", help="a Python that has econpizza")
    parser.add_argument("--dsgelab", help="a Python that has dsgelab and sympy")
    parser.add_argument("--release", help="a Python with the first release and the same extras")
    options = parser.parse_args()
    missing = [part for part, flag in needs.items() if not getattr(options, flag)]
    chosen = options.parts or [part for part in parts if part not in missing]
    for part in set(chosen) & set(missing):
        parser.error(f"{part} needs --{needs[part]} PYTHON")
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if {"periods", "start"} & set(chosen) and not peers.has_dynare():
        parser.error("needs Dynare: apt-get install dynare octave octave-statistics")
    if options.cpu:
        os.environ["SEP_CPU"] = options.cpu
    print(f"sep {sep.__version__}, code for {target_cpu().name}")
    with threadpool_limits(1):
        for name in chosen:
            parts[name](options)


if __name__ == "__main__":
    main()
