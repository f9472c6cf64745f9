from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sep import open_run, plot, summarize
from sep.scenario.path import path
from tests.cli.running import sep
from tests.scenario.scenarios import POLICY

ANNOUNCED = Path(__file__).parent.parent / "data" / "inputs" / "announced_shock.mod"
PROMISE = ("--shocks", "natural=-0.1", "--hold", "r=0@1:3", "--free", "policy")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.mod").write_text(POLICY)


def table(name="out.csv"):
    return np.genfromtxt(name, delimiter=",", names=True)


def test_the_files_own_scenario_needs_no_flags():
    done = sep("path", ANNOUNCED, "--out", "out.csv")
    assert done.code == 0
    assert "perfect foresight" in done.out
    assert table().dtype.names == ("period", "p")
    assert_allclose(table()["p"][:4], [0.25, 0.5, 1, 0])


def test_events_and_tables_say_the_same():
    Path("news.csv").write_text("e\n0\n1\n1\n0\n2\n")
    Path("surprises.csv").write_text("e\n3\n0\n0\n0\n0\n")
    common = ("path", ANNOUNCED, "--no-file-scenario", "--out")
    sep(*common, "a.csv", "--announced", "news.csv", "--shocks", "surprises.csv")
    events = ("--announced", "e=1@2:3", "--announced", "e=2@5", "--shocks", "e=3")
    sep(*common, "b.csv", *events, "--periods", 5)
    for name in ("a.csv", "b.csv"):
        assert_allclose(table(name)["p"], [3.875, 1.75, 1.5, 1, 2])


def test_a_permanent_change():
    done = sep("path", ANNOUNCED, "--no-file-scenario", "--permanent", "e=1@2", "--out", "out.csv")
    assert "e goes from 0 to 1 for ever" in done.out
    assert_allclose(table()["p"][:3], [1, 2, 2])


def test_a_hold_reports_its_shocks_in_the_table_the_file_and_the_picture():
    done = sep("path", "m.mod", *PROMISE, "--out", "out.csv", "--plot", "out.png")
    assert "r is held in periods 1-3 as a promise, freeing policy." in done.out
    assert "'rule' binds in periods 1-3." in done.out
    assert "-0.0195" in done.out
    assert_allclose(table()["implied_policy"][:4], [0, -0.0195, -0.015, 0], atol=1e-12)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_held_path_from_a_table():
    Path("held.csv").write_text("period,r\n1,0\n2,0.005\n")
    flags = ("--hold", "held.csv", "--free", "rule", "--hold-as", "surprise")
    assert sep("path", "m.mod", *flags, "--out", "out.csv").code == 0
    assert_allclose(table()["y"][:3], [0.01, 0.005, 0], atol=1e-12)


def test_a_store_gives_the_same_back_and_is_not_replaced_unasked():
    direct = sep("path", "m.mod", *PROMISE, "--out", "out.csv")
    sep("path", "m.mod", *PROMISE, "--out", "run.zarr")
    assert "--overwrite" in sep("path", "m.mod", "--shocks", "policy=1", "--out", "run.zarr").err
    sep("export", "run.zarr", "--out", "again.csv")
    assert Path("again.csv").read_text() == Path("out.csv").read_text()
    assert sep("plot", "run.zarr").out == direct.out
    sep("path", "m.mod", "--shocks", "policy=1", "--out", "run.zarr", "--overwrite")
    assert open_run("run.zarr").policy[0] == 1


def test_the_picture_draws_the_path_and_the_implied_shocks():
    result = path("m.mod", hold={"r": [0, 0]}, free="policy", periods=3)
    first, *_, last = plot(result).axes
    assert_allclose(first.lines[0].get_ydata(), [0.01, 0, 0, 0.01], atol=1e-12)
    assert_allclose([bar.get_height() for bar in last.containers[0]], [-0.0195, -0.015])
    assert "annual" not in str(summarize(result, variables=["y"]))


def test_a_path_without_a_solution_leaves_an_empty_table():
    Path("m.mod").write_text("var k; varexo x; model; k^2 = 1 + x(+1); end; initval; k = 1; end;")
    done = sep("path", "m.mod", "--announced", "x=-2@3", "--out", "out.csv", "--plot", "out.png")
    assert done.code == 1
    assert "period 1: no solution" in done.err
    assert Path("out.csv").read_text() == "period,k\n"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--hold", "r=0", "--free", "policy"), "NAME=VALUE@PERIODS"),
        (("--shocks", "policy=1@0"), "periods count from 1"),
        (("--shocks", "policy=1@5:2"), "periods count from 1"),
        (("--shocks", "policy=1@1:999999999"), "periods count from 1"),
        (("--shocks", "policy=much"), "needs a number"),
        (("--shocks", "policy=1@1:3", "--shocks", "policy=2@3"), "twice for period 3"),
        (("--shocks", "s.csv", "--shocks", "policy=1"), "either one table"),
        (("--shocks", "missing.csv"), "missing.csv"),
        (("--permanent", "policy=1@2:4"), "only its first period"),
        (("--shocks", "s.csv", "--out", "s.csv"), "which this run reads"),
        (("--out", "s.csv/out.csv"), "cannot write"),
        (("--out", "out.txt"), "must end in"),
        (("--drop-bound", "rules"), "did you mean 'rule'"),
    ],
)
def test_bad_flags(flags, words):
    Path("s.csv").write_text("policy\n1\n")
    done = sep("path", "m.mod", *flags)
    assert done.code == 1
    assert words in done.err
