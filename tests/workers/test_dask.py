import math
import os
import signal
import socket
import sys
import threading
import time
from importlib.util import find_spec

import psutil
import pytest

import sep
from sep.fitted import together
from sep.workers.dispatch import Workers
from sep.workers.pool import WorkerLost
from tests.simulation.models import NEAR_UNIT_ROOT, QUICK, assert_true
from tests.workers.processes import Job, assert_resumes, mapped, need, wait_until


@pytest.fixture
def distributed():
    need("the extra dask", find_spec("distributed"))
    import distributed

    return distributed


@pytest.fixture
def call(tmp_path, distributed):
    out = tmp_path / "run.zarr"
    return {"periods": 60_000, "out": out, "backend": "dask", "workers": 2, "pause": 0.01}


@pytest.fixture
def cluster(distributed):
    """One worker with three threads, in this process, which it reaches over loopback."""
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=3,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster


def test_a_running_cluster_gives_the_true_paths(floor, cluster, distributed, small_steps, tmp_path):
    persistent = floor.with_parameters(NEAR_UNIT_ROOT)
    with distributed.Client(cluster) as client:
        client.write_scheduler_file(tmp_path / "scheduler.json")
        calls = [
            (floor, {"periods": 3000, "backend": cluster}),
            (floor, {"periods": 30, "replications": 20, "backend": client}),
            (persistent, {"periods": 900, "scheduler": cluster.scheduler_address}),
            (
                persistent,
                {"periods": 30, "replications": 9, "scheduler": tmp_path / "scheduler.json"},
            ),
        ]
        for model, options in calls:
            before = cluster.scheduler.n_tasks
            assert_true(sep.simulate(model, **options, **QUICK), model)
            assert cluster.scheduler.n_tasks > before
        assert client.status == "running"


def test_our_cluster_keeps_to_loopback_and_survives_a_killed_worker(floor_file, call):
    with Job(floor_file, call | {"parameters": NEAR_UNIT_ROOT}) as job:
        job.reach(10_000)
        family = [psutil.Process(job.process.pid), *job.descendants()]
        sockets = [each for process in family for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        next(p for p in family if "spawn_main" in " ".join(p.cmdline())).kill()
        code, out, err = job.end()
    assert (code, err) == (0, "") and "seam" in out
    assert_true(sep.open_run(call["out"]), sep.load(floor_file, parameters=NEAR_UNIT_ROOT))


def test_ctrl_c_saves_and_ends_the_cluster(floor, floor_file, call, solved):
    with Job(floor_file, call) as job:
        reported = job.reach(30_000)
        os.killpg(job.process.pid, signal.SIGINT)
        code, _, err = job.end()
    assert code == 130 and "Traceback" not in err
    assert_resumes(floor, call, reported, solved)


def test_errors_of_tasks_are_passed_on(cluster):
    with Workers(cluster).pool() as pool:
        assert mapped(pool, math.factorial, range(5)) == [1, 1, 2, 6, 24]
        with pytest.raises(ValueError, match="negative"):
            mapped(pool, math.factorial, [-1])


def test_a_cluster_that_loses_all_its_workers_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr("sep.workers.dask.DESERTED_SECONDS", 0)
    with Workers(cluster).pool() as pool, pytest.raises(WorkerLost, match="no workers"):
        assert pool.size == 3
        cluster.scale(0)
        mapped(pool, abs, range(10**5))


def test_a_cluster_to_which_no_worker_connects_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr("sep.workers.dask.DESERTED_SECONDS", 0)
    cluster.scale(0)
    wait_until(lambda: not cluster.scheduler.workers)
    complaint = "none has ever connected.*can reach tcp://127.0.0.1"
    with Workers(cluster).pool() as pool, pytest.raises(WorkerLost, match=complaint):
        mapped(pool, abs, [1])


def test_a_scheduler_that_is_not_there_is_an_error(distributed, monkeypatch, tmp_path):
    monkeypatch.setattr("sep.workers.dask.CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        for scheduler in (address, tmp_path / "none.json"):
            with (
                pytest.raises(sep.InputError, match="scheduler"),
                Workers("dask", None, scheduler).pool(),
            ):
                pass


def test_a_missing_dask_says_what_to_install(floor, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sep.InputError, match=r"stochastic-extended-path\[dask\]"):
        sep.simulate(floor, backend="dask")


def test_a_cluster_shares_the_fits_of_a_sweep(cluster, monkeypatch):
    makers, own_fit = [], together.own_fit
    monkeypatch.setattr(
        together, "own_fit", lambda *x: makers.append(threading.get_ident()) or own_fit(*x)
    )
    nothing_cached = str(time.time())
    monkeypatch.setattr("sep.fitted.obtain._source", lambda: nothing_cached)
    options = {"hybrid": "fitted", "periods": 50}
    shared = sep.sweep("nk_zlb", parameters={"rho": [0.7, 0.75]}, backend=cluster, **options)
    assert len(makers) == len(set(makers)) == 2
    monkeypatch.undo()
    alone = sep.simulate(sep.load("nk_zlb", parameters={"rho": 0.75}), **options)["infl"].values
    assert shared["infl"].sel(rho=0.75).values.ravel() == pytest.approx(alone, abs=1e-10)
