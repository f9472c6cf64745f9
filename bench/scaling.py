"""How runs scale with cores and with their length, on `term_premium_zlb` at the default method.

    python -m bench.scaling [speed] [memory] [projection]

`speed` needs two idle cores. All three take under five minutes.
"""

import argparse
import itertools
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import sep
from bench.measure import Usage, usage_of
from sep.engine.cost import TASK_VALUES, Cost
from sep.engine.seams import meets
from sep.inputs.options import choose_sample
from sep.simulation.plan import Cell, RunPlan, prepare
from sep.simulation.schedule import Schedule
from sep.simulation.stretch import Stretch, solve
from sep.workers import dispatch

MODEL = "term_premium_zlb"
RANKS = (100, 300, 1000)


def run_command(*flags: object) -> Usage:
    """All of `sep simulate` into a new store, from its start to its summary."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sep", "simulate", MODEL, *map(str, flags)]
        return usage_of([*command, "--out", "run.zarr"], folder)


def speed() -> None:
    print("                        1 worker  2 workers  speed-up  target  CPU time, 2 over 1")
    for title, periods, replications, target in (
        ("40 x 5,000 periods", 5000, 40, 1.8),
        ("1 x 200,000 periods", 200_000, 1, 1.7),
    ):
        flags = ("--periods", periods, "--replications", replications)
        one, two = (run_command(*flags, "--workers", workers) for workers in (1, 2))
        print(
            f"{title:22}  {one.wall:6.1f} s  {two.wall:7.1f} s  {one.wall / two.wall:8.2f}  "
            f"{target:6}  {two.cpu / one.cpu:18.3f}"
        )


def memory() -> None:
    short, long = (
        run_command("--periods", periods, "--order", 1, "--workers", 2).peak_megabytes
        for periods in (100_000, 1_000_000)
    )
    print(
        f"Peak memory of the largest process, at order 1: {short:.0f} MB for 100,000 periods,",
        end=" ",
    )
    print(f"{long:.0f} MB for 1,000,000; ratio {long / short:.2f} (target 1.2, and under 1 GB)")


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def cost_at(order: int, periods: int) -> Cost:
    model = sep.load(MODEL)
    sample = choose_sample(model, periods, None, 0, 1, 0, None)
    cell = prepare(RunPlan("simulate", model, sample, [Cell(sep.Method(order=order))]), 0)
    bounds = tuple(bound.name for bound in model.bounds)
    task = Stretch(cell.blueprint, bounds, [0], cell.initial[None], 0, periods, 0, 0, None)
    cell.cost.pace = cpu_seconds(lambda: solve(task)) / periods
    return cell.cost


def coordinating(periods: int, task_values: int) -> tuple[float, int]:
    """This process's CPU seconds for a run on two workers, beyond a short run's, and its tasks."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"order": 0, "workers": 2, "out": Path(folder, "run.zarr"), "overwrite": True}
        sep.simulate(MODEL, periods=10, **options)
        fixed = cpu_seconds(lambda: sep.simulate(MODEL, periods=100, **options))
        tasks, absorb = itertools.count(), Schedule.absorb

        def counting(*arguments: Any, **keywords: Any) -> None:
            next(tasks)
            absorb(*arguments, **keywords)

        with (
            patch.object(Schedule, "absorb", counting),
            patch("sep.engine.cost.TASK_VALUES", task_values),
            patch.object(dispatch, "WORKER_START_SECONDS", 1e-9),
            patch.object(dispatch, "MOST_HELPED_WORKERS", 0),
        ):
            seconds = cpu_seconds(lambda: sep.simulate(MODEL, periods=periods, **options))
    return seconds - fixed, next(tasks)


def coordinator_costs() -> tuple[float, float, float]:
    """The CPU seconds of the process that hands out work: a task, a seam, and a period's write.

    The first and the last are told apart by one run with tiny tasks and one with full-sized ones.
    They are at order 0, so that chunks fill about as fast as on a cluster.
    """
    few, many = 60_000, 1_000_000
    small, small_tasks = coordinating(few, 1000)
    large, large_tasks = coordinating(many, TASK_VALUES)
    task, write = np.linalg.solve([[small_tasks, few], [large_tasks, many]], [small, large])
    model = sep.load(MODEL)
    state = model.steady_state
    seam = cpu_seconds(lambda: [meets(model, state, state) for _ in range(1000)]) / 1000
    return task, seam, write


def projection() -> None:
    task, seam, write = coordinator_costs()
    print(f"Rank 0 spends {task * 1e3:.1f} ms on a task, {seam * 1e6:.0f} us on a seam,", end=" ")
    print(f"and {write * 1e6:.2f} us on receiving and writing a period.")
    print("PROJECTED efficiency, for many replications / for one path")
    print("order  ms a period  lead-in  " + "".join(f"{ranks:>8,} ranks" for ranks in RANKS))
    for order, periods in ((5, 5000), (15, 2000), (50, 500)):
        cost, row = cost_at(order, periods), ""
        for ranks in RANKS:
            segment, tasks = cost.segment_periods(ranks - 1), task / cost.task_periods(ranks - 1)
            useful, working = 1 - cost.overlap / segment, (ranks - 1) / ranks
            many = min(working, cost.pace / (ranks * (write + tasks)))
            serial = write + (tasks + seam / segment) / useful
            row += f"{many:8.0%} /{min(working * useful, cost.pace / (ranks * serial)):4.0%}"
        print(f"{order:5}  {cost.pace * 1e3:11.2f}  {cost.overlap:7}  {row}")


def main() -> None:
    parts = {part.__name__: part for part in (speed, memory, projection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if not set(chosen) <= parts.keys():
        parser.error(f"the parts are {', '.join(parts)}")
    run_command("--periods", 10)  # Compiling is not what is measured.
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
