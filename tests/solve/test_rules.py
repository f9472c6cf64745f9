import json

import numpy as np
import pytest

import sep
from perturb.series import degrees
from sep.solve.rules import first_order, risky_steady_state, rule
from tests.perturb import burnside
from tests.perturb.models import DATA, SKEWED, SKEWED_MOMENTS, solved, written


@pytest.mark.parametrize("path", sorted(DATA.glob("reference/rules/*.json")), ids=lambda p: p.stem)
def test_third_order_rules_are_dynares(path, tmp_path):
    switches = ["ALL_SHOCKS"] if path.stem.endswith("_all") else []
    solved(path.stem.removesuffix("_all"), 3, *switches).save(tmp_path / "rules.json")
    found, expected = (json.loads(p.read_text()) for p in (tmp_path / "rules.json", path))
    assert found.keys() == {"format_version", *expected}
    for key, value in expected.items():
        if key in ("variables", "states", "shocks"):
            assert found[key] == value
        elif key == "parameters":
            assert found[key] == pytest.approx(value)
        else:
            assert np.shape(found[key]) == np.shape(value)
            assert np.abs(np.subtract(found[key], value)).max() <= 1e-9 * np.abs(value).max(), key


def test_the_term_premium_at_order_four():
    at_rest = solved("rudebusch_swanson", 4).steady_states().sel(variable="term_premium")
    assert float(at_rest["constant"]) == pytest.approx(59.62, abs=0.005)


def test_every_term_to_order_four_is_the_closed_form_with_skewed_shocks():
    found = rule(sep.load("asset_price").with_distributions({"e": SKEWED}), 4)
    for z, risk in degrees(4):
        for shocks in range(z + 1):
            expected = burnside.derivative(z, risk, SKEWED_MOMENTS) * burnside.RHO ** (z - shocks)
            assert found.derivative(z - shocks, shocks, risk)[0].item() == pytest.approx(expected)


def test_no_states():
    """p = E exp(e(+1)) exp(e), whose Taylor series is known."""
    found = rule(written("p d", "d = exp(e); p = d*d(+1);", start="p=1; d=1;"), 4)
    expected = 1 + 0.2 + 0.2**2 / 2 + 0.2**3 / 6 + 0.2**4 / 24
    expected += 0.005 * (1 + 0.2 + 0.2**2 / 2) + 0.005**2 / 2
    assert 1 + found.step(np.zeros(0), np.array([0.2]))[0] == pytest.approx(expected, rel=1e-13)


def test_no_leads_and_no_shocks():
    found = rule(written("x", "x = 0.5*x(-1) + x(-1)^3;", shocks="", exogenous=""), 4)
    assert found.step(np.array([[0.1], [0.2]]), np.zeros(0))[:, 0] == pytest.approx([0.051, 0.108])


def test_perfectly_correlated_shocks_act_as_one():
    equations = "x = 0.5*x(-1) + {}; p = 0.9*p(+1) + exp(x);"
    one = written("x p", equations.format("e"), "var e; stderr 0.3;")
    shocks = "var e; stderr 0.1; var u; stderr 0.2; corr e, u = 1;"
    two = written("x p", equations.format("e + u"), shocks, "e u")
    np.testing.assert_allclose(risky_steady_state(two, 4), risky_steady_state(one, 4))


def test_a_unit_root_has_no_point_of_rest_but_its_growth_has():
    model = written("level g p", "level = level(-1) + g; g = 0.5*g(-1) + e; p = exp(g(+1));")
    np.testing.assert_allclose(risky_steady_state(model), [np.nan, 0, 1.005], atol=1e-12)


def test_the_cached_first_order_is_the_computed_one(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    cold = first_order(sep.load("nk_zlb"))
    monkeypatch.delattr("perturb.solve_first_order")
    warm = first_order(sep.load("nk_zlb"))
    assert all(np.array_equal(vars(cold)[name], array) for name, array in vars(warm).items())


@pytest.mark.parametrize(
    ("variables", "equations", "message"),
    [
        (
            "x",
            "x = 2*x(+1) + e;",
            "0 unstable roots for 1 forward-looking variable;.*indeterminate",
        ),
        ("x", "x = 2*x(-1) + e;", "1 unstable root for 0 .* no stable solution"),
        ("x y z", "z = e; x + y = z;\n[name='again'] 2*x + 2*y = 2*z;", "x, y.*'again'"),
        ("x y", "x = e;\n[name='rough'] y = x^1.5;", "small.mod:5.*'rough'.*order 2 in x"),
    ],
)
def test_a_model_without_a_rule_is_told_why(variables, equations, message):
    with pytest.raises(sep.ModelError, match=message):
        rule(written(variables, equations), 2)


@pytest.mark.parametrize("order", [0, 5, 2.5, "2"])
def test_orders_are_one_to_four(order):
    with pytest.raises(sep.InputError, match="--order"):
        sep.perturb("asset_price", order=order)


def test_a_rule_too_large_for_memory_is_refused_at_once():
    names = [f"x{i}" for i in range(300)]
    model = written(" ".join(names), "".join(f"{x} = 0.5*{x}(-1) + e;" for x in names))
    with pytest.raises(sep.InputError, match="GB"):
        rule(model, 4)
