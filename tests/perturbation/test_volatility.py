import numpy as np
import pytest

import sep
from tests.perturb.models import solved, written

SHOCKS = "var e; stderr 1; var u; stderr 1;"


def test_it_is_exact_where_the_log_price_is_linear_in_the_variance():
    """p = log E exp(a') = 0.5 a + v/2, with a heteroskedastic and v its next variance."""
    equations = (
        "exp(p) = exp(a(+1)); a = 0.5*a(-1) + sqrt(v(-1))*e; v = 0.01 + 0.9*v(-1) + 0.005*u;"
    )
    model = written("p a v", equations, SHOCKS, "e u", "v = 0.1;")
    paths = sep.perturb(model).conditionally_linear().simulate(periods=50)
    p, a, v, e = (paths[name].values for name in ("p", "a", "v", "e"))
    np.testing.assert_allclose(a[1:], 0.5 * a[:-1] + np.sqrt(v[:-1]) * e[1:], atol=1e-12)
    np.testing.assert_allclose(p, 0.5 * a + v / 2, atol=1e-12)


def test_volatility_that_scales_todays_shock_matters_only_through_risk():
    conditional = solved("volatility_risk", 2).conditionally_linear()
    found = conditional.responses(periods=12).sel(shock="e_vol", variable=["k", "c"])["total"]
    third = solved("volatility_risk", 3).responses(periods=12, variables=["k", "c"])
    np.testing.assert_allclose(found, third["risk"].sel(shock="e_vol"), rtol=1e-8)
    second = conditional.coefficients()["second"].sel(argument="vol")
    assert abs(second).max() < 1e-9


def test_a_variance_that_turns_negative_is_an_error_with_its_period():
    conditional = solved("growth_volatility", 2).conditionally_linear()
    with pytest.raises(sep.SolveError, match=r"period 3: .*equation 3.* for a"):
        conditional.simulate(shocks={"e_v": [0, -2, 0], "e_a": [1, 1, 1]})


def test_a_model_needs_an_exogenous_process():
    with pytest.raises(sep.InputError, match="no exogenous process"):
        sep.perturb(written("p", "p = 0.5*p(+1) + e;")).conditionally_linear()
