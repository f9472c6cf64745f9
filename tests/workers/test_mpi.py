import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import sep
from tests.simulation.models import assert_true
from tests.workers.processes import Job, assert_agrees, assert_resumes, need

MPIEXEC = Path(sys.executable).with_name("mpiexec")


@pytest.fixture
def ranks():
    need("the extra mpich", MPIEXEC.exists() and find_spec("mpi4py"))
    return [MPIEXEC, "-n", "3"]


@pytest.fixture
def call(tmp_path):
    return {"periods": 60_000, "out": tmp_path / "run.zarr", "backend": "mpi", "pause": 0.02}


def run(*command, **variables):
    env = os.environ | {"UCX_TLS": "self,sm", **variables}
    return subprocess.run(command, capture_output=True, text=True, timeout=150, env=env)


def test_three_ranks_give_the_true_paths(floor_file, tmp_path, ranks):
    assert_agrees(floor_file, tmp_path, ranks, backend="mpi")


def test_a_killed_rank_ends_the_job_which_can_be_resumed(floor, floor_file, ranks, call, solved):
    with Job(floor_file, call, launcher=ranks) as job:
        reported = job.reach(30_000)
        next(p for p in job.descendants() if p.environ().get("PMI_RANK") == "2").kill()
        assert job.end()[0] != 0
    assert_resumes(floor, call, reported, solved)


def test_a_warning_signal_saves_and_asks_to_be_run_again(floor, floor_file, ranks, call, solved):
    with Job(floor_file, call, launcher=ranks) as job:
        reported = job.reach(30_000)
        job.process.send_signal(signal.SIGUSR1)
        code, _, err = job.end()
    assert code == 75 and err.count("Stopped by SIGUSR1") == 1
    assert_resumes(floor, call, reported, solved)


def test_the_command_speaks_once_and_an_error_ends_all_ranks(floor, floor_file, tmp_path, ranks):
    command = [*ranks, sys.executable, "-m", "sep", "simulate", floor_file, "--backend", "mpi"]
    command += ["--order", "0", "--periods", "20000", "--out", tmp_path / "a.zarr"]
    ran = run(*command)
    assert ran.returncode == 0 and ran.stdout.count("Moments") == 1, ran.stderr
    assert_true(sep.open_run(tmp_path / "a.zarr"), floor)
    refused = run(*command, "--seed", "1")
    assert refused.returncode == 1 and refused.stderr.count("--seed was 0") == 1


def test_separate_worlds_are_detected(ranks):
    script = "from sep.workers.dispatch import enlist; enlist('mpi')"
    assert "separate worlds" in run(sys.executable, "-c", script, SLURM_NTASKS="4").stderr
    assert run(MPIEXEC, "-n", "1", sys.executable, "-c", script, SLURM_NTASKS="4").returncode == 0


def test_a_missing_mpi_says_what_to_install(floor, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(sep.InputError, match=r"stochastic-extended-path\[mpich\]"):
        sep.simulate(floor, backend="mpi")


def test_ranks_share_the_fits_of_a_sweep(tmp_path, ranks):
    """The third value has no equilibrium."""
    command = [*ranks, sys.executable, "-m", "sep", "sweep", "nk_zlb", "--backend", "mpi"]
    command += ["--hybrid", "fitted", "--periods", "50", "--out", tmp_path / "a.zarr"]
    ran = run(*command, "--set", "rho=0.7,0.75,0.85", SEP_CACHE_DIR=str(tmp_path))
    assert ran.stderr.count("fitting the expectations") == 1, ran.stderr
    assert ran.returncode == 1 and "no equilibrium of nk_zlb" in ran.stderr
    alone = sep.simulate(sep.load("nk_zlb", parameters={"rho": 0.75}), hybrid="fitted", periods=50)
    shared = sep.open_run(tmp_path / "a.zarr").sel(rho=0.75)
    assert shared["infl"].values.ravel() == pytest.approx(alone["infl"].values, abs=1e-10)


def test_ranks_give_up_their_fits_on_a_signal(tmp_path, ranks):
    command = [*ranks, sys.executable, "-m", "sep", "sweep", "medium_nk", "--backend", "mpi"]
    command += ["--hybrid", "fitted", "--set", "habit=0.69,0.7,0.71", "--out", tmp_path / "a.zarr"]
    env = os.environ | {"UCX_TLS": "self,sm"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=env) as job:
        next(line for line in job.stderr if "s left" in line)
        job.send_signal(signal.SIGUSR1)
        try:
            assert job.wait(25) == 75  # a fit takes over a minute
        finally:
            job.terminate()
