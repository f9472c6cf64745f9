import csv
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.cli.running import COMMAND, sep, start
from tests.engine.small_models import FRAGILE, LINEAR
from tests.workers.processes import need

MPIEXEC = Path(sys.executable).with_name("mpiexec")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("linear.mod").write_text(LINEAR)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_accuracy_writes_a_row_an_equation_and_a_picture():
    done = sep(
        "accuracy", "nk_zlb", "--order", 1, "--periods", 100, "--units", "c", "--out", "a.csv"
    )
    assert done.code == 0 and "at a bound" in done.out and "share of c" in done.out
    table = rows("a.csv")
    assert list(table[0])[:3] == ["equation", "mean", "max"]
    assert [row["equation"] for row in table] == ["Euler equation", "Phillips curve"]
    assert f"{float(table[0]['mean']):.2f}" in done.out
    assert Path("nk_zlb_accuracy.png").stat().st_size


def test_accuracy_compares_settings_and_keeps_a_tag_as_text():
    flags = ("--order", "0,1", "--perturbation", 1, "--periods", 5, "--out", "a.csv")
    done = sep("accuracy", "linear.mod", *flags, "--plot", "a.svg")
    assert done.code == 0 and "The cheapest" in done.out and "=Pricing, $x$" in done.out
    assert rows("a.csv")[0]["equation"] == "'=Pricing, $x$"
    assert "=Pricing, $x$" in Path("a.svg").read_text()


def test_irf_writes_the_mean_response_under_each_variables_name():
    flags = (
        "--shock",
        "e=0.3",
        "--periods",
        4,
        "--replications",
        2,
        "--order",
        0,
        "--out",
        "a.csv",
    )
    assert sep("irf", "linear.mod", *flags).code == 0
    table = rows("a.csv")
    assert list(table[0])[:6] == ["period", "p", "x", "z", "p_se", "p_q5"]
    np.testing.assert_allclose([float(row["p"]) for row in table], 0.5 * 0.8 ** np.arange(4))
    assert Path("linear_irf.png").stat().st_size


def test_irf_shows_both_sides_and_a_scenario_flag_makes_a_fan():
    flags = ("nk_zlb", "--order", 0, "--periods", 3, "--replications", 4)
    done = sep("irf", *flags, "--size", "-8,8", "--out", "a.csv")
    assert done.code == 0 and "ZLB binds" in done.out
    first = [(row["impulse"], row["bounds"], row["binds_ZLB"]) for row in rows("a.csv")[::3]]
    assert first[2:] == [("e +8 sd", "with", "1.0"), ("e +8 sd", "without", "0.0")]
    assert "Mean levels" in sep("irf", *flags, "--shocks", "e=0.02@1").out
    assert Path("nk_zlb_fan.png").stat().st_size


def test_a_failure_shows_what_there_is_and_exits_with_an_error():
    Path("fragile.mod").write_text(FRAGILE)
    flags = ("--order", 0, "--periods", 1, "--replications", 8)
    done = sep("irf", "fragile.mod", "--shock", "e=-0.8", *flags)
    assert done.code == 1 and "leaves out" in done.out and "replications failed" in done.err
    done = sep("irf", "fragile.mod", "--shock", "e=-9", *flags)
    assert (done.code, done.out) == (1, "") and "8 of 8" in done.err


@pytest.mark.parametrize("backend", ["mpi", "dask"])
def test_a_cluster_gives_the_same_errors(backend):
    flags = ["accuracy", "asset_price", "--order", "1", "--periods", "300"]
    if backend == "mpi":
        need("the extra mpich", MPIEXEC.exists() and find_spec("mpi4py"))
        command = [MPIEXEC, "-n", "2", *COMMAND, *flags]
    else:
        need("the extra dask", find_spec("distributed"))
        command = [*COMMAND, *flags, "--workers", "1"]
    done = subprocess.run(
        [*command, "--backend", backend, "--out", "b.csv"],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | {"UCX_TLS": "self,sm"},
    )
    assert done.returncode == 0 and done.stdout.count("log10") == 1, done.stderr
    assert sep(*flags, "--out", "a.csv").code == 0
    assert float(rows("b.csv")[0]["mean"]) == pytest.approx(float(rows("a.csv")[0]["mean"]))


@pytest.mark.parametrize("command", ["irf", "accuracy"])
def test_a_batch_systems_signal_asks_to_try_again(command):
    with start(command, "nk_zlb", "--replications", 2000, "--workers", 1) as process:
        while "periods" not in (line := process.stderr.readline()):
            assert line
        process.terminate()
        try:
            err = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, err.splitlines()[-1]) == (75, "Stopped by SIGTERM.")
