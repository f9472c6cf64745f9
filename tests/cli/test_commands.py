"""simulate, compare, sweep, plot and export, from flags to files."""

import os
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.running import sep

REFERENCE = Path(__file__).parent.parent / "data" / "reference"
BAND = """
@#ifndef GAIN
  @#define GAIN = 1
@#endif
var x p; varexo e; parameters rho;
rho = 0.5;
model;
  [name='floor'] x = max(-1, rho*x(-1) + @{GAIN}*e);
  [name='ceiling'] p = min(1, x);
end;
shocks; var e; stderr 1; end;
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("band.mod").write_text(BAND)
    Path("shocks.csv").write_text("e\n-2\n0\n4\n")


def run(line, *more):
    outcome = sep(*line.split(), *more)
    assert outcome.code == 0, outcome.err
    return outcome


def row(text, first):
    return next(line.split() for line in text.splitlines() if line.split()[:1] == [first])


def test_the_main_job():
    outcome = run("compare term_premium_zlb --out run.csv --workers 1 --plot main.svg")
    assert "order 5, hybrid 2" in outcome.out
    assert "2,000 of 2,000 periods" in outcome.err
    sides = pd.read_csv("run.csv").groupby("bounds")["rate"]
    shown = [float(word) for word in row(outcome.out, "rate")[1:4:2]]
    assert shown == pytest.approx(sides.mean().tolist(), abs=0.006)
    at_bound = (sides.get_group("with").abs() < 1e-9).mean()
    assert at_bound > 0
    assert f"{at_bound:.2%}" in row(outcome.out, "ZLB")
    picture = Path("main.svg").read_text()
    for words in ("Policy rate", "Term premium", "Consumption", "Consol yield", "Longest spell"):
        assert words in picture


def test_the_flags_of_a_reference_path_reproduce_it():
    index = pd.read_csv(REFERENCE / "paths.csv")
    case = index[index["options"].str.contains("-D")].iloc[0]
    shocks = REFERENCE / "shocks" / case["shocks"]
    run(f"simulate {Path(case['model']).stem} {case['options']} --out run.csv --shocks", shocks)
    expected = pd.read_csv(REFERENCE / "paths" / case["file"])
    found = pd.read_csv("run.csv")[expected.columns]
    assert ((found - expected).abs() / (1 + expected.abs())).max().max() < 1e-6


@pytest.mark.parametrize(
    ("flags", "x", "p"),
    [
        ("", [-1, -0.5, 3.75], [-1, -0.5, 1]),
        ("--solver superlu --tolerance 1e-11", [-1, -0.5, 3.75], [-1, -0.5, 1]),
        ("--drop-bound floor", [-2, -1, 3.5], [-2, -1, 1]),
        ("--no-bounds", [-2, -1, 3.5], [-2, -1, 3.5]),
        ("--set rho=0.25 -D GAIN=0.25", [-0.5, -0.125, 0.96875], [-0.5, -0.125, 0.96875]),
        ("--initial start.csv", [0, 0, 4], [0, 0, 1]),
        ("--periods 2", [-1, -0.5], [-1, -0.5]),
    ],
)
def test_flags_change_the_path_as_they_say(flags, x, p):
    Path("start.csv").write_text("x\n4\n")
    run(f"simulate band.mod --shocks shocks.csv --out run.csv {flags}")
    found = pd.read_csv("run.csv")
    assert (found["x"].tolist(), found["p"].tolist()) == (pytest.approx(x), pytest.approx(p))


def test_a_file_s_own_options_hold_until_a_flag_is_given():
    Path("band.mod").write_text(BAND + "extended_path(periods=7, order=1, solver_periods=30);")
    assert "7 periods, order 1" in run("simulate band.mod").out
    assert "9 periods, order 5" in run("simulate band.mod --order 5 --periods 9").out


def test_a_distribution_gives_the_draws():
    run("simulate band.mod --set rho=0 --out run.csv --distribution e=points(0.5:-0.5,0.5:0.5)")
    assert set(pd.read_csv("run.csv")["x"].round(9)) == {-0.5, 0.5}


def test_a_python_file_gives_the_steady_state():
    Path("roots.mod").write_text("var x; varexo e; model; x^2 = 4 + e; end; initval; x = 1; end;")
    Path("steady.py").write_text("def steady_state(parameters):\n    return {'x': -2}\n")
    run("simulate roots.mod --steady-state steady.py --periods 1 --out run.csv")
    assert pd.read_csv("run.csv")["x"].tolist() == pytest.approx([-2])


def test_a_saved_run_can_be_carried_on():
    run("simulate band.mod --shocks shocks.csv --out first.csv")
    run("simulate band.mod --shocks shocks.csv --initial first.csv --out second.csv")
    assert pd.read_csv("second.csv")["x"][0] == pytest.approx(0.5 * 3.75 - 2)


def test_an_earlier_run_is_not_lost_unasked():
    run("simulate band.mod --periods 5 --out run.zarr")
    refused = sep("simulate", "band.mod", "--periods", 5, "--seed", 1, "--out", "run.zarr")
    assert (refused.code, "seed" in refused.err) == (1, True)
    assert "seed 1" in run("simulate band.mod --periods 5 --seed 1 --out run.zarr --overwrite").out


def test_shrunk_periods_are_counted():
    Path("root.mod").write_text("var x; varexo e; model; x^2 = 1 + e; end; initval; x = 1; end;")
    outcome = run("simulate root.mod --shocks shocks.csv --on-failure shrink --quiet")
    assert "1 with shrunk shocks" in outcome.out
    assert "of 3 periods" not in outcome.err


def test_a_comparison_drops_the_bound_that_is_named_and_draws_a_picture():
    outcome = run("compare band.mod --shocks shocks.csv --drop-bound ceiling --variables p")
    means = [float(word) for word in row(outcome.out, "p")[1:4]]
    assert means == pytest.approx([-0.5 / 3, 2.25 / 3, -2.75 / 3], abs=0.006)
    assert Path("band_compare.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_has_a_row_a_cell_and_a_failed_cell_does_not_stop_it():
    line = "sweep band.mod --shocks shocks.csv --bounds with,without --set rho=0.5,0.25,2 --order 0"
    outcome = sep(*line.split(), "--variables", "x")
    assert outcome.code == 1
    assert "2 of 6 paths failed" in outcome.out
    assert "unstable" in outcome.err
    means = [line.split() for line in outcome.out.split("\n\n")[1].splitlines()[3:]]
    found = {(bounds, float(rho)): mean for bounds, rho, mean, *_ in means}
    assert float(found["with", 0.5]) == pytest.approx(2.25 / 3, abs=0.006)
    assert float(found["without", 0.25]) == pytest.approx(1.375 / 3, abs=0.006)
    assert found["with", 2] == "-"
    assert Path("band_sweep.png").exists()


def test_a_store_is_plotted_and_exported_also_while_incomplete():
    line = "sweep band.mod --periods 50 --order 0,1 --hybrid 0 --out run.zarr --part"
    run(line, "1/2")
    assert not any(name.endswith(".png") for name in os.listdir())
    assert "lacks 50 periods" in run("plot run.zarr").out
    assert Path("run.png").exists()
    run(line, "2/2")
    run("export run.zarr --out run.csv")
    assert pd.read_csv("run.csv").groupby("order").size().to_dict() == {0: 50, 1: 50}
