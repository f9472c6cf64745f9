"""The figures of the four papers that need no long simulation."""

import numpy as np
import pytest

import sep
from experiments import andreasen_2010 as andreasen
from experiments import benigno_benigno_nistico_2010 as benigno
from experiments import hordahl_tristani_vestin_2007 as hordahl
from experiments import lan_meyer_gohde_2013 as lan
from experiments._published import Comparison, report


def differing(*tables):
    lines = [line for table in tables for line in table.lines]
    return [line[:44].strip() for line in lines if "differs" in line.lower()]


def test_a_difference_without_a_reason_fails_a_script():
    table = Comparison("")
    table.add("near", "0.40", 0.404)
    table.add("far", "0.40", 0.411)
    assert differing(table) == ["far"]
    with pytest.raises(SystemExit, match="1 figures differ"):
        report(table)


def test_benigno_reproduces_with_half_the_printed_response():
    assert differing(benigno.coefficients()) == []
    conditional = sep.perturb("growth_volatility").conditionally_linear()
    found = conditional.responses(periods=2).sel(shock="e_v", variable=["c", "k"])["total"]
    g_uu, h_uu = -0.14438 / 2, 0.36223 / 2
    expected = [[g_uu, 0.25252 * h_uu + g_uu / 2], [h_uu, 0.41911 * h_uu + h_uu / 2]]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_hordahl_reproduces_but_for_two_cells():
    found = differing(hordahl.table_3(), hordahl.table_4(), hordahl.prices())
    assert found == ["benchmark: Var(five-year yield)", "benchmark: Var(rate)"]
    assert hordahl.price_of_technology_risk() / 0.0332 == pytest.approx(3.13, abs=0.005)


def test_lan_reproduces_but_for_the_risk_shares():
    baseline = lan.solve()
    found = differing(lan.tables_3_and_4(baseline), lan.table_5(baseline))
    assert all(label.endswith(", risk") for label in found)


@pytest.mark.parametrize(
    ("tau", "linear", "risk"),
    [
        (0.15, [80.68, 75.08, 57.19, 75.88, 44.52, 66.25], [4.47, 4.05, 26.92, 3.27, 42.89, 16.33]),
        (0, [106.37, 97.36, 96.58, 97.58, 96.40, 98.43], [0.10, 0.03, 0.04, 0.03, 0.05, 0.02]),
    ],
)
def test_lans_shares_by_their_definition_are_those_from_dynares_rules(tau, linear, risk):
    names = ["premium", "k", "invest", "c", "y", "hours"]
    shares = 100 * lan.solve(tau=tau).variance_shares(variables=names)
    np.testing.assert_allclose([shares["first_order"], shares["risk"]], [linear, risk], atol=0.0051)


@pytest.mark.parametrize(
    ("case", "skewness", "slope", "premium"),
    [
        ("benchmark", 0, 0.97, 1.08),
        ("disasters I", -12.17, 1.72, 1.81),
        ("disasters II", -1.03, 1.04, 1.14),
    ],
)
def test_andreasens_means_with_disasters(case, skewness, slope, premium):
    solution = andreasen.solve(case)
    means = solution.moments(variables=["slope", "term_premium"])["mean"]
    np.testing.assert_allclose(means, [slope, premium], atol=0.02)
    if skewness:
        assert solution.model.distributions["e_a"].moment(3) == pytest.approx(skewness, abs=0.005)
        third = solution.rules()["ghs3"][solution.model.variables.index("term_premium")]
        assert third / solution.model.distributions["e_a"].moment(3) == pytest.approx(
            -0.35847, abs=1e-5
        )


@pytest.mark.parametrize(
    ("case", "std"), [("benchmark", 0.02), ("volatility I", 0.14), ("volatility II", 0.40)]
)
def test_andreasens_volatility_moves_the_premium_but_not_its_mean(case, std):
    found = andreasen.solve(case).moments(variables="term_premium")
    assert [found["mean"].item(), found["std"].item()] == pytest.approx([1.08, std], abs=0.006)
