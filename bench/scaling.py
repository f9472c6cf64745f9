"""How runs scale with cores and with their length, on `term_premium_zlb` at the default method.

    python -m bench.scaling [speed] [memory] [ranks]

`speed` needs two idle cores. Each part takes a few minutes.
"""

import argparse
import sys
import tempfile
import warnings

from bench.cluster import measured_costs, simulated_run
from bench.measure import Usage, usage_of

MODEL = "term_premium_zlb"
PERIODS = 10**9
# A name, the method, and pairs of ranks and paths.
CASES = (
    ("order 5", {}, [(1000, 1), (1000, 1000), (1000, 10**6)]),
    ("fitted", {"hybrid": "fitted"}, [(1000, 1), (1000, 1000), (100, 1)]),
)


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


def ranks() -> None:
    print(f"SIMULATED, for {PERIODS:,} periods")
    print("method   ranks      paths  efficiency  rank 0 busy  of the bytes    files   seconds")
    for name, method, cases in CASES:
        costs = measured_costs(MODEL, method)
        for count, paths in cases:
            run = simulated_run(MODEL, method, costs, count, PERIODS // paths, paths)
            print(
                f"{name:7} {count:6,} {paths:10,} {run.efficiency:11.1%} {run.busy:12.0%} "
                f"{run.share_of_bytes:13.3%} {run.files:8,} {run.seconds:9.1f}",
                flush=True,
            )
        print(f"  {costs}")


def main() -> None:
    parts = {part.__name__: part for part in (speed, memory, ranks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if not set(chosen) <= parts.keys():
        parser.error(f"the parts are {', '.join(parts)}")
    warnings.simplefilter("ignore")
    run_command("--periods", 10)  # Compiling is not what is measured.
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
