"""The scripts in slurm/, edited as a user would, on the SLURM that .ci/local-slurm starts."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import sep
from tests.simulation.models import true_paths
from tests.workers.processes import need, wait_until

SCRIPTS = Path(__file__).parents[2] / "slurm"


class Slurm:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._env = os.environ | {"PATH": path, "UCX_TLS": "self,sm"}
        self.jobs: list[str] = []

    def __call__(self, *command: str) -> str:
        options = {"cwd": self.folder, "env": self._env, "text": True, "timeout": 60}
        return subprocess.check_output(command, **options).strip()

    def submit(self, name: str, edits: dict[str, str], *flags: str) -> str:
        """Each of `edits` replaces the line that starts with its key."""
        text = (SCRIPTS / name).read_text()
        for start, line in edits.items():
            text, count = re.subn(f"(?m)^{re.escape(start)}.*$", line, text)
            assert count == 1
        (self.folder / name).write_text(text)
        self.jobs.append(self("sbatch", "--parsable", *flags, name))
        return self.jobs[-1]

    def finish(self, job: str) -> dict[str, set[str]]:
        """Wait for a job or an array, and return what SLURM says of it."""
        wait_until(lambda: self.is_over(job))
        facts: dict[str, set[str]] = {}
        for name, value in re.findall(r"(\w+)=(\S+)", self("scontrol", "show", "job", job)):
            facts.setdefault(name, set()).add(value)
        return facts

    def log(self) -> str:
        return "".join(path.read_text() for path in sorted(self.folder.glob("slurm-*.out")))

    def is_over(self, job: str) -> bool:
        return not self("squeue", "--noheader", f"--jobs={job}")

    def wait_for_periods(self, job: str) -> None:
        pieces = "run.zarr/sep-record/cells/0/*.piece"
        wait_until(lambda: any(self.folder.glob(pieces)) or self.is_over(job))
        assert not self.is_over(job), self.log()


@pytest.fixture
def slurm(tmp_path):
    # Never a real cluster, whose time is someone's allocation.
    need("SLURM: source .ci/services", os.environ.get("LOCAL_SLURM_DIR"))
    slurm = Slurm(tmp_path)
    yield slurm
    if slurm.jobs:
        subprocess.run(["scancel", "--quiet", *slurm.jobs], check=False)


def assert_stored(path, floor, periods):
    x = sep.open_run(path)["x"]
    np.testing.assert_allclose(
        x, np.broadcast_to(true_paths(floor, periods)[0], x.shape), atol=1e-8
    )


def test_an_mpi_job_saves_on_the_warning_and_is_requeued(slurm, floor, floor_file):
    run = f"command=(sep simulate {floor_file} --order 8 --periods 50000 --out run.zarr)"
    job = slurm.submit("mpi.sbatch", {"command=": run}, "--ntasks=2")
    slurm.wait_for_periods(job)
    slurm("scancel", "--batch", "--signal=USR1", job)
    facts = slurm.finish(job)
    assert (facts["JobState"], facts["Restarts"]) == ({"COMPLETED"}, {"1"}), slurm.log()
    assert slurm.log().count("Stopped by SIGUSR1") == slurm.log().count("Moments") == 1
    assert_stored(slurm.folder / "run.zarr", floor, 50_000)


def test_an_mpi_job_that_is_pre_empted_and_killed_starts_again(slurm, floor_file):
    run = f"command=(sep simulate {floor_file} --order 8 --periods 5000000 --out run.zarr)"
    job = slurm.submit("mpi.sbatch", {"command=": run}, "--ntasks=2")
    slurm.wait_for_periods(job)
    step = slurm("scontrol", "listpids", f"{job}.0").splitlines()[1:]
    processes = [psutil.Process(int(line.split()[0])) for line in step]
    ranks = [process for process in processes if "simulate" in process.cmdline()]
    assert len(ranks) == 2
    slurm("scontrol", "requeue", job)
    for rank in ranks:
        with contextlib.suppress(psutil.NoSuchProcess):
            rank.kill()
    wait_until(lambda: slurm("squeue", "--noheader", f"--jobs={job}", "--format=%T") == "PENDING")
    receipts = slurm.folder / "run.zarr/sep-record/cells/0"
    saved = receipts.stat().st_mtime_ns
    wait_until(lambda: receipts.stat().st_mtime_ns > saved or slurm.is_over(job))
    assert not slurm.is_over(job), slurm.log()


def test_a_cancelled_job_saves_and_stays_cancelled(slurm, floor_file):
    run = f"command=(sep sweep {floor_file} --order 8,9 --periods 5000000 --out run.zarr)"
    edits = {"command=": run, "parts=": "parts=2"}
    job = slurm.submit("sweep-array.sbatch", edits, "--array=2", "--cpus-per-task=1")
    slurm.wait_for_periods(job)
    slurm("scancel", job)
    facts = slurm.finish(job)
    assert (facts["JobState"], facts["Restarts"]) == ({"CANCELLED"}, {"0"})
    assert "Stopped by SIG" in slurm.log()


def test_the_jobs_of_an_array_fill_one_store(slurm, floor, floor_file):
    run = f"command=(sep sweep {floor_file} --order 0,1,2 --periods 5000 --out run.zarr)"
    edits = {"command=": run, "parts=": "parts=2"}
    job = slurm.submit("sweep-array.sbatch", edits, "--array=1-2", "--cpus-per-task=1")
    assert slurm.finish(job)["JobState"] == {"COMPLETED"}, slurm.log()
    assert_stored(slurm.folder / "run.zarr", floor, 5000)


def test_dask_submits_its_own_workers_and_replaces_those_that_end(slurm, floor, floor_file):
    edits = {
        "jobs, cores": 'jobs, cores, walltime = 1, 2, "00:05:00"',
        "look_seconds": "look_seconds = 0.5",
        "run = ": f'run = dict(model="{floor_file}", periods=50_000, out="run.zarr")',
    }
    job = slurm.submit("dask.sbatch", edits)
    listing = ("squeue", "--noheader", "--name=dask-worker", "--states=RUNNING", "--format=%A %n")
    first, node = wait_until(lambda: slurm(*listing)).split()
    slurm("scancel", first)
    assert slurm.finish(job)["JobState"] == {"COMPLETED"}, slurm.log()
    assert "Registered to" in slurm.log() and node == slurm("sinfo", "--noheader", "--format=%N")
    assert_stored(slurm.folder / "run.zarr", floor, 50_000)


def test_ranks_that_srun_starts_as_separate_worlds_are_refused(slurm):
    edits = {"srun ": 'srun "${command[@]}" --backend mpi &'}
    facts = slurm.finish(slurm.submit("mpi.sbatch", edits, "--ntasks=2"))
    assert facts["JobState"] == {"FAILED"} and "separate worlds" in slurm.log()
    assert not (slurm.folder / "run.zarr").exists()
