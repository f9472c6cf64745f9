"""Starting, watching and ending real jobs."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import sep
from sep.workers.dispatch import TaskList, keep_busy
from tests.simulation.models import NEAR_UNIT_ROOT, assert_true

DEADLINE_SECONDS = 150


def need(what: str, present: object) -> None:
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"this needs {what}")


def wait_until(condition, seconds: float = DEADLINE_SECONDS):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it hangs"
        time.sleep(0.1)
    return found


def is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def mapped(pool, function, tasks):
    work = TaskList(tasks, lambda result: None)
    keep_busy(pool, function, work)
    return work.results()


class Job:
    """job.py, in a process group of its own. It is killed if it outlasts the deadline."""

    def __init__(self, model: Path, *calls: dict, launcher=()) -> None:
        script = Path(__file__).with_name("job.py")
        self.process = subprocess.Popen(
            [*launcher, sys.executable, "-P", script, model, json.dumps(calls, default=str)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            env=os.environ | {"UCX_TLS": "self,sm"},
        )
        self._family = {psutil.Process(self.process.pid)}
        self._timer = threading.Timer(DEADLINE_SECONDS, self.kill)
        self._timer.start()

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *error) -> None:
        self._timer.cancel()
        self.kill()
        self.process.__exit__(*error)

    def descendants(self) -> list[psutil.Process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            found = psutil.Process(self.process.pid).children(recursive=True)
            self._family.update(found)
            return found
        return []

    def kill(self) -> None:
        if self.process.poll() is None:
            self.descendants()
        for process in self._family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()

    def reach(self, periods: int) -> int:
        """Wait until it has done so many periods, and return how many."""
        for line in self.process.stdout:
            if line.strip().isdecimal() and int(line) >= periods:
                self.descendants()
                return int(line)
        pytest.fail(self.process.stderr.read())

    def end(self) -> tuple[int, str, str]:
        """Its exit code and output, once it has ended with all that it started."""
        out, err = self.process.communicate()
        wait_until(lambda: not any(map(is_alive, self._family)), 30)
        return self.process.returncode, out, err


def assert_agrees(floor_file: Path, folder: Path, launcher=(), **backend) -> None:
    """A long path and many short ones, also with a root of 0.9975, against the plain loop."""
    calls = [
        {**shape, "parameters": parameters, **backend}
        for parameters in ({}, NEAR_UNIT_ROOT)
        for shape in (
            {"periods": 50_000 if parameters else 10_000},
            {"periods": 90, "replications": 50},
        )
    ]
    for number, call in enumerate(calls):
        call["out"] = folder / f"{number}.zarr"
    with Job(floor_file, *calls, launcher=launcher) as job:
        code, out, err = job.end()
    assert (code, err) == (0, "")
    long_path, _, persistent_path, _, _ = out.split("done")
    assert "seam" in long_path and "seam" in persistent_path
    for call in calls:
        assert_true(sep.open_run(call["out"]), sep.load(floor_file, parameters=call["parameters"]))


def assert_resumes(floor, call: dict, reported: int, solved: list) -> None:
    """The run ends as if it had never stopped, and repeats no more than its lanes had in hand."""
    result = sep.simulate(
        floor, periods=call["periods"], out=call["out"], order=0, horizon=2, workers=1
    )
    assert_true(result, floor)
    assert 0 < sum(task.count for task in solved) <= call["periods"] - reported + 20_000
