"""The cores and the memory that this process may use.

A batch system limits a cgroup some levels above the process's own. Dask, joblib and psutil read no
level or only one, so the levels are walked here.
"""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The limit, the use, and the prefix of a line of memory.stat: in cgroup v2, and in v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])


def available_cores() -> int:
    """The cores that CPU affinity, every cgroup's quota and SLURM's allocation all allow."""
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    limits = [len(affinity) or os.cpu_count() or 1]
    for group in _groups("cpu"):
        for names in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):  # "max" and -1 are no limit
                words = " ".join((group / name).read_text() for name in names).split()
                quota, interval = map(int, words)
                limits += [math.ceil(quota / interval)] if quota > 0 else []
    allocated = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if allocated.isdecimal():
        limits.append(int(allocated))
    return max(1, min(limits))


def available_bytes(*, alone: bool = True) -> int:
    """What the machine and every cgroup have left; for this process `alone`, also `ulimit -v`."""
    import psutil

    limits = [psutil.virtual_memory().available, *left_in_cgroups()]
    if alone and sys.platform == "linux":
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return max(int(min(limits)), 0)


def left_in_cgroups() -> Iterator[int]:
    for group in _groups("memory"):
        for limit, use, prefix in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                left = int((group / limit).read_text()) - int((group / use).read_text())
                yield left + _cached_files(group, prefix)


def _cached_files(group: Path, prefix: str) -> int:
    """They count as used, but make room when it is needed."""
    with contextlib.suppress(OSError, ValueError):
        figures = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        return sum(int(figures.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return 0


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (_CGROUPS / controllers / level for level in (group, *group.parents))
