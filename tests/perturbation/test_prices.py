import numpy as np
import pytest

import sep
from tests.perturb.models import solved, written

RHO, STDERR, PRICE, PASS = 0.8, 0.1, 3.0, 0.5
GAUSSIAN = f"x = {RHO}*x(-1) + e; pi = {PASS}*x; unused = x(-1);"
SDF = f"0.99*exp(-{PRICE}*x(+1))"


@pytest.fixture(scope="module")
def gaussian():
    return sep.perturb(written("x pi unused", GAUSSIAN), order=2)


def lognormal_yields(price):
    """Mean yields under the factor 0.99 exp(-price x(+1)), as in Vasicek's model."""
    n = np.arange(1, 13)
    variances = np.cumsum((price * STDERR * (1 - RHO**n) / (1 - RHO)) ** 2)
    return -np.log(0.99) - variances / (2 * n)


def test_the_yield_curve_and_its_parts_are_the_lognormal_ones(gaussian):
    curve = gaussian.yield_curve(SDF, maturity=12, inflation="pi(+1)")
    mean, n = curve.sel(statistic="mean"), np.arange(1, 13)
    real, convexity = lognormal_yields(PRICE - PASS), lognormal_yields(PASS) + np.log(0.99)
    exposure = -(STDERR**2) * RHO * (1 - RHO ** (n - 1)) / (1 - RHO)
    expected = {
        "yield": lognormal_yields(PRICE),
        "real_yield": real,
        "expected_real_rate": np.full(12, real[0]),
        "real_premium": real - real[0],
        "expected_inflation": 0 * n,
        "convexity": convexity,
        "inflation_premium": lognormal_yields(PRICE) - real - convexity,
        "excess_return": PRICE**2 * exposure,
        "excess_real": (PRICE - PASS) ** 2 * exposure,
        "excess_convexity": PASS**2 * exposure,
        "excess_inflation": 2 * PASS * (PRICE - PASS) * exposure,
        "excess_return_by_shock": PRICE**2 * exposure[:, None],
        "price_of_risk": [PRICE * STDERR],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(mean[name], values, atol=1e-13, err_msg=name)
    spread = RHO * (1 - RHO**n) / (1 - RHO) / n * STDERR / np.sqrt(1 - RHO**2)
    np.testing.assert_allclose(curve["expected_inflation"].sel(statistic="std"), PASS * spread)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_recursion_gives_the_bonds_that_the_model_spells_out(order):
    model = sep.load("disaster_risk").with_distributions(
        {"e_a": "points(0.1:-3, 0.9:0.3333333333)"}
    )
    solution = sep.perturb(model, order=order).with_bonds("nominal_sdf", maturities=[7, 40])
    paths = solution.simulate(periods=20, pruned=False)
    pairs = {
        "bond_7": -7 * paths["yield[7]"],
        "long_rate": 400 * paths["yield[40]"],
        "term_premium": 400 * paths["term_premium[40]"],
        "sdf_variance": paths["variance[sdf]"],
    }
    for name, found in pairs.items():
        np.testing.assert_allclose(found, paths[name], atol=1e-8, err_msg=name)


def test_excess_returns_are_those_that_the_model_spells_out():
    solution = solved("yield_curve_habit", 3).with_bonds("nominal_sdf", maturities=20)
    paths = solution.simulate(periods=20)
    np.testing.assert_allclose(paths["excess_return[20]"], paths["xhpr_20"], atol=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        "date,stock\n2001Q1,0.9\n2001Q2,1.1\n2001Q3,1.3\n",
        "\ufeffGross returns\r\n\r\nYear;Stock\r\n2001;0,9\r\n2002;1,1\r\n2003;1,3\r\n",
        "stock\n0.9\n1.1\n1.3",
    ],
)
def test_the_bound_for_one_asset_is_its_pricing_error_over_its_risk(gaussian, tmp_path, text):
    file = tmp_path / "returns.csv"
    file.write_bytes(text.encode())
    found = gaussian.hansen_jagannathan("0.99 - 2*(x(+1) - x)", data=file)
    assert float(found["sdf_std"]) == pytest.approx(2 * STDERR * np.sqrt(2 / (1 + RHO)))
    assert float(found["bound"]) == pytest.approx((0.99 * 1.1 - 1) / 0.2)
    np.testing.assert_allclose(found["frontier"], np.abs(1.1 * found["mean"] - 1) / 0.2, atol=1e-12)


def test_returns_without_a_header_do_not_lose_their_first_row(gaussian, tmp_path):
    (tmp_path / "returns.csv").write_text("0.9\n1.1\n1.3\n")
    with pytest.raises(sep.InputError, match="no row names the assets"):
        gaussian.hansen_jagannathan(SDF, data=tmp_path / "returns.csv")


def test_a_factor_that_the_returns_span_is_on_the_bound(gaussian):
    """With M = 1 - x', R = a + x' has price 1 if a = 1 + Var(x)."""
    gross = f"1 + {STDERR**2 / (1 - RHO**2)} + x(+1)"
    found = gaussian.hansen_jagannathan("1 - x(+1)", returns=gross)
    assert float(found["bound"]) == pytest.approx(float(found["sdf_std"]))


def test_a_factor_may_hold_variables_that_are_not_states(gaussian):
    found = gaussian.hansen_jagannathan("1 + pi(+1) - pi", returns=["1 + x(+1)"])
    assert float(found["sdf_std"]) == pytest.approx(PASS * STDERR * np.sqrt(2 / (1 + RHO)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.yield_curve("exp(x)"), "holds no lead"),
        (lambda s: s.yield_curve("-0.01 - x(+1)"), "not its log"),
        (lambda s: s.yield_curve("exp(z(+1))"), "z"),
        (lambda s: s.yield_curve("exp(x(+1) + pi(-1))"), "not a state"),
        (lambda s: s.yield_curve("1 + sqrt(x(+1))"), "no finite"),
        (lambda s: s.yield_curve(SDF, maturity=0), "--maturity"),
        (lambda s: s.yield_curve(SDF, inflation="pi"), "holds no lead"),
        (lambda s: s.hansen_jagannathan(SDF), "either"),
        (lambda s: s.hansen_jagannathan(SDF, returns=["x(+1)"]), "must be gross"),
        (lambda s: s.hansen_jagannathan(SDF, returns=["1 + x", "1 + pi"]), "combination"),
        (lambda s: s.hansen_jagannathan(SDF, data=[[1.0], [np.nan], [1.1]]), "row 2"),
        (lambda s: s.hansen_jagannathan(SDF, data="missing.csv"), "missing.csv"),
    ],
)
def test_bad_requests_are_refused(gaussian, call, message):
    with pytest.raises(sep.SepError, match=message):
        call(gaussian)
