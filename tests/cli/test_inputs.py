"""Each file in tests/data/inputs gives, through the command line, what its first comment says."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import sep

INPUTS = Path(__file__).parent.parent / "data" / "inputs"


@pytest.fixture
def run(tmp_path):
    def run(command, name, flags="", shocks=None):
        arguments = [command, INPUTS / f"{name}.mod", *flags.split(), "--out", tmp_path / "out.csv"]
        if shocks is not None:
            (tmp_path / "shocks.csv").write_text("\n".join(["e", *map(str, shocks)]))
            arguments += ["--shocks", tmp_path / "shocks.csv"]
        return sep(*arguments)

    return run


@pytest.fixture
def table(run, tmp_path):
    def table(*arguments, **options):
        outcome = run(*arguments, **options)
        assert outcome.code == 0, outcome.err
        return pd.read_csv(tmp_path / "out.csv")

    return table


PATHS = [
    ("announced_shock", "--order 0", [0, 0, 0, 0], "p", [0.25, 0.5, 1, 0]),
    ("backward_floor", "--order 0", [-1, 0, 1], "x", [-0.5, -0.4, 0.68]),
    ("backward_floor", "", [-1, 0, 1], "x", [-0.5, -0.4, 0.68]),
    ("backward_floor", "--no-bounds", [-1, 0, 1], "x", [-1, -0.8, 0.36]),
    ("corridor", "", [-3, 0.5, 3], "r", [0, 1.5, 2]),
    ("corridor", "--no-bounds", [-3, 0.5, 3], "r", [-2, 1.5, 4]),
    ("forward_floor", "--order 0", [0], "p", [0]),
    ("forward_floor", "--order 1 --nodes 3 --hybrid 0", [0], "p", [(3**0.5 - 0.2) / 12]),
    ("indeterminate", "--set phi=1.5", [1], "infl", [-2 / 3]),
    (
        "two_period_lead",
        "--order 2 --tree full --nodes 9 --hybrid 0",
        [0, 1, -1],
        "q",
        [np.exp(0.125)] * 3,
    ),
]


@pytest.mark.parametrize(("name", "flags", "shocks", "variable", "expected"), PATHS)
def test_a_path(table, name, flags, shocks, variable, expected):
    found = table("simulate", name, flags, shocks)
    assert found["period"].tolist() == list(range(1, len(shocks) + 1))
    assert found[variable].tolist() == pytest.approx(expected, abs=1e-8)


def test_an_announced_shock_as_a_scenario(table):
    found = table("path", "announced_shock", "--periods 4")
    assert found["p"].tolist() == pytest.approx([0.25, 0.5, 1, 0], abs=1e-8)


@pytest.mark.parametrize("rule", ["gauss-hermite", "unscented"])
def test_correlated_shocks(table, rule):
    flags = f"--order 1 --hybrid 0 --quadrature {rule} --periods 5000 --horizon 5 --workers 1"
    found = table("simulate", "correlated_shocks", flags)
    assert found[["x", "z"]].std().tolist() == pytest.approx([2, 3], rel=0.04)
    assert found["x"].corr(found["z"]) == pytest.approx(0.5, abs=0.04)
    np.testing.assert_allclose(found["m"], 3, atol=1e-8)


def test_a_two_period_lead_by_perturbation(table):
    found = table("perturb", "two_period_lead", "--order 2", [0, 1, -1])
    assert found["q"].tolist() == pytest.approx([1.125] * 3)


@pytest.mark.parametrize("command", ["check", "simulate"])
def test_an_indeterminate_model_gives_the_count_of_unstable_roots(command):
    outcome = sep(command, INPUTS / "indeterminate.mod")
    assert outcome.code == 1
    assert "0 unstable roots" in outcome.err


def test_a_period_without_a_solution_is_named_and_those_before_are_kept(run, tmp_path):
    outcome = run("simulate", "no_solution", shocks=[3, 0, -2])
    assert outcome.code == 1
    assert "period 3" in outcome.err
    assert "'Square'" in outcome.err
    assert "Solved 2 periods" in outcome.out
    assert pd.read_csv(tmp_path / "out.csv")["x"].tolist() == pytest.approx([2, 1])


def test_an_undefined_steady_state_is_named_with_its_line():
    path = INPUTS / "undefined_steady_state.mod"
    lines = enumerate(path.read_text().splitlines(), 1)
    line = max(number for number, text in lines if "k =" in text)
    outcome = sep("check", path)
    assert outcome.code == 1
    assert f"undefined_steady_state.mod:{line}" in outcome.err
    assert "'k'" in outcome.err
