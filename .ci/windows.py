"""What .ci/wine tries with the installed package, in an empty folder. It runs on Windows too."""

import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil

import sep

SEP = [sys.executable, "-m", "sep"]
LONG = ["simulate", "term_premium_zlb", "--periods", "60000", "--quiet"]


def the_main_job() -> None:
    subprocess.run([*SEP, "compare", "term_premium_zlb", "--quiet"], check=True)
    assert Path("term_premium_zlb_compare.png").stat().st_size


def two_workers_and_a_resume_after_a_kill() -> None:
    command = [*SEP, *LONG, "--workers", "2", "--out", "killed.zarr"]
    with subprocess.Popen(command) as job:
        while not (psutil.Process(job.pid).children() and any(Path().glob("killed*/**/*.piece"))):
            assert job.poll() is None, "it ended without a second worker"
            time.sleep(0.2)
        time.sleep(4)
        assert job.poll() is None, "it ended too soon"
        job.kill()
    kept = int((sep.open_run("killed.zarr")["solver_status"] >= 0).sum())
    assert 0 < kept < 60_000
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    alone = sep.simulate("term_premium_zlb", periods=60_000, workers=1)
    for name, values in sep.open_run("killed.zarr").drop_vars("solver_status").items():
        np.testing.assert_allclose(values, alone[name], rtol=1e-8, atol=1e-8)


def reserved_names_and_a_chunk_that_is_held_open() -> None:
    Path("names.mod").write_text(
        "var con aux c C; varexo e; model; con = e; aux = 2*e; c = 3*e; C = 4*e; end;"
    )
    sep.simulate("names.mod", shocks=[1.0, 1.0], out="names.zarr")
    sep.simulate("names.mod", shocks=[1.0, 1.0, 1.0], out="names.zarr")
    held = open("names.zarr/con_/c.0.1", "rb")  # noqa: SIM115
    threading.Timer(3, held.close).start()
    result = sep.simulate("names.mod", shocks=[1.0] * 4, out="names.zarr")
    assert held.closed
    np.testing.assert_allclose(result[["con", "aux", "c", "C"]].to_dataframe(), [[1, 2, 3, 4]] * 4)


assert sys.platform == "win32"
for trial in (
    the_main_job,
    two_workers_and_a_resume_after_a_kill,
    reserved_names_and_a_chunk_that_is_held_open,
):
    trial()
    print("passed:", trial.__name__.replace("_", " "), flush=True)
