"""`sep filter`, and the commands that start from its result, on a model worked by hand."""

import pandas as pd
import pytest
from scipy.stats import norm

from tests.cli.running import sep

MODEL = """
var n r y; varexo e; parameters rho; rho = 0.5;
model; n = 1 + rho*(n(-1) - 1) + e; [name='Floor'] r = max(0, n); y = -r; end;
initval; n = 1; r = 1; y = -1; end;
shocks; var e; stderr 1; end;
varobs n;
"""
QUARTERS = ["2008Q2", "2008Q3", "2008Q4", "2009Q1", "2009Q2"]
N = [2, 1, -1, -2, 0.5]


@pytest.fixture
def filtered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").write_text(MODEL)
    pd.DataFrame({"quarter": QUARTERS, "n": N}).to_csv("d.csv", index=False)
    return lambda *flags: sep("filter", "m.mod", "--data", "d.csv", "--out", "h.csv", *flags)


@pytest.fixture
def history(filtered):
    import sep as package

    package.export(package.filter("m.mod", "d.csv"), "h.csv")


def table(*arguments):
    done = sep(*arguments, "--out", "o.csv", "--overwrite")
    assert done.code == 0, done.err
    return pd.read_csv("o.csv")


def test_it_prints_the_likelihood_and_the_spells_and_saves_the_start(filtered, tmp_path):
    done, shocks = filtered(), [-0.5, -2, -2, 1]
    expected = norm.logpdf(1, 0, 0.75**-0.5) + norm.logpdf(shocks).sum()
    assert f"log likelihood: {expected:.10f}" in done.out
    assert "'Floor' binds in 2 periods: 2008Q4 to 2009Q1." in done.out
    saved = pd.read_csv("h.csv")
    assert saved["period"].tolist() == list(range(6))
    assert saved["date"].tolist() == ["2008Q1", *QUARTERS]
    assert saved["n"].tolist() == pytest.approx([1.5, *N])
    assert saved["e"][1:].tolist() == pytest.approx([0.75, *shocks])
    assert (tmp_path / "m_filter.png").stat().st_size


def test_the_contributions_are_saved_and_drawn(filtered, tmp_path):
    assert filtered("--contributions", "c.csv").code == 0
    own = pd.read_csv("c.csv").query("variable == 'n'")
    assert own["initial"].tolist() == pytest.approx([0.5**k for k in range(2, 7)])
    assert own["total"].tolist() == pytest.approx([n - 1 for n in N])
    assert (tmp_path / "m_decomposition.png").stat().st_size


def test_a_failure_keeps_the_rest_and_prints_no_likelihood(filtered):
    pd.DataFrame({"quarter": QUARTERS, "r": N}).to_csv("d.csv", index=False)
    done = filtered("--observe", "r")
    assert done.code == 1 and "error: 2008Q4 (d.csv:4): the model cannot give r = -1" in done.err
    assert "log likelihood" not in done.out
    assert pd.read_csv("h.csv")["r"][1:].tolist() == pytest.approx([2, 1])


def test_history_without_the_bound_under_another_rule_and_under_a_promise(history):
    both = table("compare", "m.mod", "--replay", "h.csv")
    assert both["date"].tolist() == 2 * QUARTERS
    assert both["r"].tolist() == pytest.approx([2, 1, 0, 0, 0.5, *N])
    other = table("simulate", "m.mod", "--replay", "h.csv", "--from", "2009Q1", "--set", "rho=0.25")
    assert other["date"].tolist() == QUARTERS[3:]
    assert other["n"].tolist() == pytest.approx([-1.5, 1.375])
    held = ("--hold", "r=0@1:4", "--free", "Floor", "--periods", 5)
    promise = table("path", "m.mod", "--replay", "h.csv", "--from", "Q4 2008", *held)
    assert promise["date"].tolist() == [*QUARTERS[2:], "2009Q3", "2009Q4"]
    assert promise["r"].tolist() == pytest.approx([0, 0, 0, 0, 0.875])


def test_a_store_keeps_the_dates(history):
    assert sep("simulate", "m.mod", "--replay", "h.csv", "--out", "s.zarr").code == 0
    assert table("export", "s.zarr")["date"].tolist() == QUARTERS


def test_a_fan_from_a_date_has_the_chance_of_the_bound(history):
    flags = ("--initial", "h.csv", "--from", "2009Q2", "--periods", 2, "--replications", 400)
    fan = table("irf", "m.mod", *flags)
    assert fan["date"].tolist() == ["2009Q2", "2009Q3"]
    chances = [norm.cdf(0, -0.5), norm.cdf(0, 0.25, 1.25**0.5)]
    assert fan["binds_Floor"].tolist() == pytest.approx(chances, abs=0.07)
    assert table("path", "m.mod", "--initial", "h.csv", "--periods", 1)["n"][0] == pytest.approx(
        0.75
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--replay", "h.csv", "--from", "2010Q1"), "a date from 2008Q2 to 2009Q2, not '2010Q1'"),
        (("--replay", "h.csv", "--from", "2009"), "a date from"),
        (("--replay", "h.csv", "--from", "1/10/2008"), "a date from"),
        (("--from", "2009Q1"), "--from needs a result of sep filter"),
        (("--replay", "h.csv", "--initial", "steady"), "drop --initial"),
        (("--replay", "h.csv", "--shocks", "h.csv"), "drop --shocks"),
        (("--replay", "d.csv"), "d.csv: it has no row for period 0"),
        (("--replay", "h.csv", "--out", "h.csv"), "is an input"),
    ],
)
def test_a_replay_that_makes_no_sense_is_refused(flags, words, history):
    done = sep("simulate", "m.mod", *flags)
    assert done.code == 1 and words in done.err
