import math
import os
import random
import signal
import subprocess
import sys

import pytest

import sep
from sep.results.layout import tally
from sep.workers.dispatch import Workers
from sep.workers.pool import WorkerLost
from sep.workers.signals import Interrupted
from tests.simulation.models import QUICK, assert_true
from tests.workers.processes import Job, assert_agrees, assert_resumes, mapped


@pytest.fixture
def call(tmp_path):
    return {"periods": 60_000, "out": tmp_path / "run.zarr", "workers": 2, "pause": 0.01}


def test_workers_of_a_script_without_a_guard_give_the_true_paths(floor_file, tmp_path):
    assert_agrees(floor_file, tmp_path, workers=2)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_pool_maps_in_order_and_passes_errors_on(workers):
    with Workers("local", workers).pool() as pool:
        assert mapped(pool, math.factorial, [20_000, 3, 1, 4])[1:] == [6, 1, 24]
        with pytest.raises(ValueError, match="negative"):
            mapped(pool, math.factorial, [1, -1])


def test_a_task_that_kills_every_worker_is_an_error():
    with Workers("local", 2).pool() as pool, pytest.raises(WorkerLost, match="exit code 3"):
        pool.submit(os._exit, 3).result()


def test_a_worker_waits_for_tasks_elsewhere_than_on_standard_input():
    """On Windows it would hang there as soon as it loaded NumPy."""
    with Workers("local", 2).pool() as pool:
        assert os.path.samestat(pool.submit(os.fstat, 0).result(), os.stat(os.devnull))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
@pytest.mark.parametrize("order", [0, [0, 1]])
def test_a_signal_does_not_wait_for_the_set_up(floor, monkeypatch, tmp_path, number, order):
    def endless(*_, **__):
        signal.raise_signal(number)
        pytest.fail("the set-up went on")

    monkeypatch.setattr("sep.simulation.plan.engine_for", endless)
    with pytest.raises(Interrupted, match=f"Stopped by {number.name}") as caught:
        (sep.sweep if order else sep.simulate)(floor, order=order, out=tmp_path / "a.zarr")
    assert caught.value.exit_code == 75


def test_a_closed_terminal_leaves_no_temporary_store(floor_file, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with Job(floor_file, {"periods": 2_000_000, "workers": 1, "pause": 0.01}) as job:
        job.reach(1)
        assert list(tmp_path.glob("sep-*"))
        job.process.send_signal(signal.SIGHUP)
        assert job.end()[0] == 75
    assert not list(tmp_path.iterdir())


def test_a_killed_worker_is_replaced_and_a_second_job_is_refused(floor, floor_file, call):
    with Job(floor_file, call) as job:
        job.reach(10_000)
        job.process.send_signal(signal.SIGSTOP)
        with pytest.raises(sep.InputError, match="another job"):
            sep.simulate(floor, periods=call["periods"], out=call["out"], overwrite=True, **QUICK)
        job.descendants()[0].kill()
        job.process.send_signal(signal.SIGCONT)
        assert job.end()[::2] == (0, "")
    assert_true(sep.open_run(call["out"]), floor)


def test_ctrl_c_saves_and_ends_the_workers(floor, floor_file, call, solved):
    with Job(floor_file, call) as job:
        reported = job.reach(30_000)
        os.killpg(job.process.pid, signal.SIGINT)
        code, _, err = job.end()
    assert code == 130 and err.startswith("Stopped by SIGINT") and "Traceback" not in err
    assert_resumes(floor, call, reported, solved)


def test_workers_and_the_lock_go_with_a_killed_job(floor, floor_file, call, solved):
    with Job(floor_file, call) as job:
        reported = job.reach(30_000)
        job.process.kill()
        assert job.end()[2] == ""
    assert_resumes(floor, call, reported, solved)


# Forked from one warm process, each attempt is at work within milliseconds, and mostly writing.
KILLS = """
import os, random, signal, sys, time, sep
from sep.engine import cost
from sep.results.store import manifest, opening
cost.TASK_VALUES, manifest.CHUNK_VALUES = 700, 256
model = sep.load(sys.argv[1])
options = dict(order=0, horizon=2, workers=1)
sep.simulate(model, periods=5, **options)
for delay in sys.argv[2:]:
    ready, tell = os.pipe()
    if (child := os.fork()) == 0:
        tick = lambda *_: os.write(tell, b".")
        sep.simulate(model, periods=40_000, replications=2, out="a.zarr", progress=tick, **options)
        os._exit(0)
    os.close(tell)
    os.read(ready, 1), os.read(ready, 1)  # The second report comes after the set-up.
    time.sleep(float(delay))
    os.kill(child, signal.SIGKILL)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


def test_twenty_kills_at_random_moments(floor, floor_file, tmp_path, solved):
    delays = [str(random.Random(seed).uniform(0, 0.04)) for seed in range(20)]
    command = [sys.executable, "-c", KILLS, floor_file, *delays]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=150)
    assert ran.stdout.split() == ["-9"] * 20, ran.stderr
    with pytest.warns(sep.SepWarning, match="periods are missing \\("):
        kept = tally(sep.open_run(tmp_path / "a.zarr")).solved
    options = {"periods": 40_000, "replications": 2, "workers": 1, **QUICK}
    assert_true(sep.simulate(floor, out=tmp_path / "a.zarr", **options), floor)
    assert 0 < kept == 80_000 - sum(task.count * len(task.replications) for task in solved)


def test_a_table_on_a_full_disk_ends_with_a_whole_row(floor, small_steps, tmp_path):
    resource = pytest.importorskip("resource")
    sep.simulate(floor, periods=1, **QUICK)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(sep.InputError, match=r"cannot write .* is incomplete"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
        try:
            sep.simulate(floor, periods=900, out=tmp_path / "a.csv", workers=1, **QUICK)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    _, *rows, end = (tmp_path / "a.csv").read_text().split("\n")
    assert end == "" and rows
    assert [int(row.split(",")[0]) for row in rows] == list(range(1, len(rows) + 1))
