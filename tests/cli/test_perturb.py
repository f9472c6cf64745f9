import json

import numpy as np
import pandas
import pytest

import sep as library
from sep.perturbation import moments as perturbation_moments
from tests.cli.running import sep
from tests.perturb.models import DATA, SKEWED, solved

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_writes_the_rules_and_says_how_often_the_bound_is_crossed(tmp_path):
    outcome = sep("perturb", "nk_zlb", "--order", 3, "--out", "rules.json")
    assert outcome.code == 0
    found = json.loads((tmp_path / "rules.json").read_text())
    expected = json.loads((DATA / "reference/rules/nk_zlb.json").read_text())
    np.testing.assert_allclose(found["ghxss"], expected["ghxss"], atol=1e-10)
    assert "ignores bounds" in outcome.err
    assert "crosses 'ZLB'" in outcome.out
    assert "Exact moments" in outcome.out


def test_a_path_with_a_declared_distribution_is_pythons():
    flags = ["--distribution", f"e={SKEWED}", "--periods", 30, "--seed", 4, "--no-pruning"]
    assert sep("perturb", "asset_price", "--order", 4, *flags, "--out", "path.csv").code == 0
    model = library.load("asset_price").with_distributions({"e": SKEWED})
    expected = library.perturb(model, order=4).simulate(periods=30, seed=4, pruned=False)
    np.testing.assert_allclose(pandas.read_csv("path.csv")["ratio"], expected["ratio"], rtol=1e-14)


@pytest.mark.parametrize("replications", [1, 2])
def test_an_explosion_keeps_the_periods_before_it_and_exits_with_an_error(tmp_path, replications):
    text = "var x; varexo e; model; x = 0.5*x(-1) + x(-1)^2 + e; end; shocks; var e = 1; end;"
    (tmp_path / "wild.mod").write_text(text)
    outcome = sep(
        "perturb", "wild.mod", "--no-pruning", "--replications", replications, "--out", "p.csv"
    )
    assert outcome.code == 1
    assert "explodes" in outcome.err
    assert "pruning" in outcome.err
    assert 0 < len(pandas.read_csv("p.csv")) < 100


def test_a_large_model_shows_first_order_moments_and_says_so(monkeypatch):
    monkeypatch.setattr(perturbation_moments, "_LARGEST_QUICK_SIZE", 3)
    outcome = sep("perturb", "asset_price", "--order", 3)
    assert "pruned rule of order 1" in outcome.out
    assert "--moments" in outcome.err


def test_every_analysis_has_a_table_and_a_picture(tmp_path):
    flags = [
        "--moments",
        "--decompose",
        "--irf",
        8,
        "--moving-average",
        3,
        "--conditionally-linear",
    ]
    flags += ["--sdf", "sdf(+1)", "--maturity", 4, "--inflation", "c_growth(+1)"]
    flags += ["--return", "1 + risky_rate(+1)/100", "--variables", "k,c", "--plot", "p.png"]
    outcome = sep("perturb", "volatility_risk", "--order", 3, *flags)
    assert outcome.code == 0
    titles = ["Shares of the variance", "Responses to 1 s.d. of e_vol", "Coefficients of e_a"]
    titles += ["risk, vol", "Zero-coupon bonds", "Parts of the mean yield", "Hansen-Jagannathan"]
    assert [title for title in titles if title not in outcome.out] == []
    assert [file.read_bytes()[:4] for file in tmp_path.glob("p*.png")] == [PNG] * 7


def test_results_of_the_library_have_tables_and_pictures_too():
    solution = solved("disaster_risk", 3)
    results = {
        "quantity of risk": solution.price_and_quantity("nominal_sdf", maturity=4, periods=50),
        "risky": solution.steady_states(variables="rate"),
        "Responses": solution.responses(periods=4).sel(shock="e_a", variable="rate"),
    }
    for words, result in results.items():
        assert words in str(library.summarize(result))
        assert library.plot(result).axes[0].has_data()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--order", 5], "from 1 to 4"),
        (["--out", "rules.txt"], "F.json"),
        (["--variables", "ration"], "Did you mean 'ratio'"),
        (["--maturity", 3], "needs the discount factor"),
        (["--return", "1+x"], "--return needs"),
        (["--size", 2], "--irf"),
        (["--irf", 0], "at least 1"),
        (["--sdf", "beta*"], "beta*"),
        (["--distribution", "e=points(1:2"], "cannot read"),
    ],
)
def test_bad_flags_are_refused(flags, message):
    outcome = sep("perturb", "asset_price", *flags)
    assert outcome.code == 1
    assert message in outcome.err
