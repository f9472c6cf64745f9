"""Clocks for the benchmarks: of a command in its own process, and of a run in this one."""

import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

from sep.solve.kernel_newton import KernelNewton

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

# A child starts with its parent's peak memory, so a small process stands in between.
_LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float
    peak_megabytes: float
    """Of the largest process."""


def usage_of(command: list[str], folder: str | None = None, **environment: str) -> Usage:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *command],
        cwd=folder,
        env=os.environ | ONE_THREAD | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr[-1500:]}")
    cpu, peak = map(float, done.stdout.split())
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, cpu, megabytes)


@contextmanager
def kernel_work() -> Iterator[Counter]:
    """Adds up the CPU seconds inside the kernel's driver, and the work that it does."""
    work: Counter = Counter()
    march = KernelNewton.march

    def counted(newton, *arguments, **options):
        space = newton.workspace
        rows, descents, start = space.row_count, space.descent_count, time.process_time()
        marched = march(newton, *arguments, **options)
        work["seconds"] += time.process_time() - start
        work["lanes up"] += (space.row_count - rows) * space.width
        work["lanes down"] += (space.descent_count - descents) * space.width
        work["nodes up"] += (space.row_count - rows) * space.width * newton.share_of_lanes
        work["steps"] += int(marched.steps.sum())
        work["trees"] += len(marched.steps)
        return marched

    with patch.object(KernelNewton, "march", counted):
        yield work
