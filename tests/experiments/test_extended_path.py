import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sep
from experiments.adjemian_juillard_2025 import burnside
from experiments.long_run import estimate

ROOT = Path(__file__).parents[2]


def experiments(*arguments):
    command = [sys.executable, "-m", "experiments", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)


def test_the_closed_form_solves_the_pricing_equation():
    model, (nodes, weights) = sep.load("asset_price"), np.polynomial.hermite_e.hermegauss(21)
    later = 0.0179 - 0.139 * (0.05 - 0.0179) + 0.0348 * nodes
    payoffs = 0.95 * np.exp(-1.5 * later) * (1 + burnside(model, later))
    assert burnside(model, 0.05) == pytest.approx(np.average(payoffs, weights=weights), rel=1e-12)


@pytest.mark.parametrize(("hybrid", "percent", "digit"), [(0, 1.253, 1e-3), (2, 0.0162, 1e-4)])
def test_order_two_misses_the_closed_form_by_the_published_share(hybrid, percent, digit):
    model = sep.load("asset_price")
    path = sep.simulate(model, order=2, hybrid=hybrid, periods=2000)
    errors = path["ratio"].values / burnside(model, path["x"].values) - 1
    assert 100 * np.abs(errors).mean() == pytest.approx(percent, abs=digit / 2)


def test_standard_errors_allow_for_autocorrelation():
    noise = np.random.default_rng(0).normal(size=20_000)
    mean, error = estimate(np.repeat(noise, 10), np.arange(200_000) % 20 < 10)
    assert mean == pytest.approx(noise[::2].mean())
    assert error == pytest.approx(0.01, rel=0.25)


def test_the_2014_paper_gets_its_figures_and_verdicts(tmp_path):
    done = experiments("--quick", "--out", tmp_path, "adjemian_juillard_2014")
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("*figure_[2-6].png"))) == 5
    text = (tmp_path / "adjemian_juillard_2014.txt").read_text()
    for words in ("-0.31 basis points", "3.3% and 0.8%", "50.68", "NOT REPRODUCED: The premium"):
        assert words in text and words in done.stdout


def test_an_unknown_experiment_is_refused(tmp_path):
    done = experiments("--out", tmp_path, "nothing")
    assert done.returncode == 2 and "long_run" in done.stderr
