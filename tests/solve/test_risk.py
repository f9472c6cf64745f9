import math
from dataclasses import replace

import numpy as np
import pytest

import sep
from sep import Method
from sep.solve import risk
from sep.solve.quadrature import quadrature
from tests.perturb import burnside
from tests.perturb.models import SKEWED, SKEWED_MOMENTS


def correction(model, **settings):
    method = Method(**settings)
    nodes = quadrature(model, method)
    return risk.risk_correction(model, method, nodes), nodes


@pytest.mark.parametrize("hybrid", [0, 2, 3, 4])
def test_holds_the_closed_forms_terms_in_the_risk_scale(hybrid):
    found, rule = correction(
        sep.load("asset_price").with_distributions({"e": SKEWED}), hybrid=hybrid
    )
    x = np.array([0.07])
    value = found.constant + (0 if found.linear is None else found.linear @ x)
    value += 0 if found.quadratic is None else found.quadratic @ x @ x
    growth = burnside.RHO * x + rule.nodes[:, 0]
    expected = sum(
        burnside.derivative(z, r, SKEWED_MOMENTS)
        * growth**z
        / math.factorial(z)
        / math.factorial(r)
        for r in range(2, hybrid + 1)
        for z in range(hybrid - r + 1)
    )
    np.testing.assert_allclose(value[:, 0], expected, rtol=1e-10)
    assert (found.linear is None, found.quadratic is None) == (hybrid < 3, hybrid < 4)


@pytest.mark.parametrize("name", ["rudebusch_swanson", "volatility_risk", "disaster_risk"])
def test_slices_of_the_cubic_term_give_what_the_whole_does(name, monkeypatch):
    model = sep.load(name).with_distributions({"e_a": SKEWED})
    whole, _ = correction(model, hybrid=3)
    monkeypatch.setattr(risk, "LARGEST_CUBIC_TERM", 0)
    sliced, _ = correction(model, hybrid=3)
    for ours, theirs in ((sliced.constant, whole.constant), (sliced.linear, whole.linear)):
        assert np.abs(ours - theirs).max() < 1e-9 * np.abs(theirs).max()


def test_kept_terms_are_read_back_for_the_same_model_only(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(risk, "_WORTH_KEEPING", 0)
    model = sep.load("asset_price")
    cold, _ = correction(model)
    wider, _ = correction(replace(model, covariance=4 * model.covariance))
    monkeypatch.delattr(risk, "_risk_terms")
    np.testing.assert_array_equal(correction(model)[0].constant, cold.constant)
    np.testing.assert_allclose(wider.constant, 4 * cold.constant)


def test_is_zero_without_risk_or_at_order_zero():
    model = sep.load("asset_price")
    for found, _ in (
        correction(model, order=0, hybrid=4),
        correction(replace(model, covariance=np.zeros((1, 1))), hybrid=4),
    ):
        assert found.constant.tolist() == [[0, 0]]
        assert found.linear is found.quadratic is None


def test_hybrid_four_all_but_meets_burnsides_closed_form():
    result = sep.simulate("asset_price", periods=2000, order=2, hybrid=4, horizon=400, workers=1)
    error = np.abs(result["ratio"].values / burnside.ratio(result["x"].values) - 1)
    assert 100 * error.mean() < 0.0005


def test_the_extended_path_prices_and_draws_a_declared_disaster():
    model = sep.load("asset_price").with_distributions({"e": SKEWED})
    result = sep.simulate(model, periods=200, order=2, hybrid=4, horizon=400, workers=1)
    assert np.unique(result["e"].values.round(12)).tolist() == [-0.09, 0.01]
    exact = burnside.ratio(result["x"].values, {-0.09: 0.1, 0.01: 0.9})
    as_if_normal = burnside.ratio(result["x"].values, stderr=0.03)
    assert np.abs(result["ratio"].values - exact).max() < 0.05 * np.abs(as_if_normal - exact).min()
