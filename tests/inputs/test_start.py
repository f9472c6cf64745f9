import pytest
from numpy.testing import assert_allclose

import sep
from sep.inputs.start import initial_state
from tests.scenario.scenarios import model_of

# Agents expect a(+1)^2 to be the variance, so saving rests at 0.01 / (1 - 0.9).
PRECAUTION = """
var saving a; varexo e;
model; saving = 0.9*saving(-1) + a(+1)^2; a = e; end;
shocks; var e; stderr 0.1; end;
"""


def test_the_risky_steady_state_is_where_the_method_rests(tmp_path):
    model = model_of(tmp_path, PRECAUTION)
    assert_allclose(initial_state(model, sep.Method(order=1), "risky"), [0.1, 0], atol=1e-9)
    assert_allclose(initial_state(model, sep.Method(order=0), "risky"), [0, 0])
    calm = sep.simulate(model, initial="risky", shocks={"e": [0] * 3}, order=1)
    assert_allclose(calm.saving, 0.1, atol=1e-9)


def test_a_drift_along_a_unit_root_has_no_resting_point(tmp_path):
    model = model_of(tmp_path, PRECAUTION.replace("0.9*", ""))
    with pytest.raises(sep.SolveError, match=r"after 200 periods.*saving, along a unit root"):
        initial_state(model, sep.Method(order=1), "risky")


def test_a_simulation_starts_from_histval_unless_told_otherwise(tmp_path):
    model = model_of(tmp_path, PRECAUTION + "histval; saving(0) = 2; end;")
    options = {"shocks": {"e": [0]}, "order": 0}
    assert_allclose(sep.simulate(model, **options).saving, 1.8)
    assert_allclose(sep.simulate(model, initial="steady", **options).saving, 0)
    assert_allclose(sep.simulate(model, initial={"saving": 1}, **options).saving, 0.9)


def test_what_histval_leaves_out_is_zero_as_in_dynare(tmp_path):
    text = """var x z; varexo u; model; x = 0.5*x(-1) + u(-1); z = 1 + 0.5*z(-1); end;
    initval; u = 1; end; histval; x(0) = 3; end;"""
    with pytest.warns(sep.SepWarning, match="histval leaves out z, u"):
        result = sep.simulate(model_of(tmp_path, text), shocks={"u": [0]}, order=0)
    assert_allclose([result.x[0], result.z[0]], [1.5, 1])
