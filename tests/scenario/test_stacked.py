"""Perfect foresight in models that have no unique stable rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sep
from tests.scenario.scenarios import model_of

SOLVE = "perfect_foresight_setup(periods=12); perfect_foresight_solver;"
PEG = """var infl x r; varexo natural;
model; infl = 0.99*infl(+1) + 0.1*x; x = x(+1) - (r - infl(+1) - natural); r = 0; end;
shocks; var natural; periods 1:3; values -0.01; end;
"""


def solved(folder, text, **options):
    with pytest.warns(sep.SepWarning, match="rests on the file's terminal values in period 13"):
        return sep.path(model_of(folder, text + SOLVE), **options)


def test_a_peg_is_solved_backwards_from_the_end(tmp_path):
    x, infl = np.zeros((2, 13))
    for t in (2, 1, 0):
        x[t] = x[t + 1] + infl[t + 1] - 0.01
        infl[t] = 0.99 * infl[t + 1] + 0.1 * x[t]
    result = solved(tmp_path, PEG, out=tmp_path / "peg.csv")
    assert_allclose([result.x, result.infl], [x[:12], infl[:12]], atol=1e-14)


def test_growth_away_from_an_unstable_steady_state_meets_its_ceiling(tmp_path):
    text = "var k; model; [name='cap'] k = min(50, k(-1)^1.5); end;"
    result = solved(tmp_path, text + "initval; k = 1; end; steady; histval; k(0) = 1.2; end;")
    expected = np.minimum(50, 1.2 ** (1.5 ** np.arange(1, 13)))
    assert_allclose(result.k, expected, rtol=1e-9)
    assert_allclose(result.binds_cap, expected == 50)


def test_a_variable_that_a_switch_takes_out_of_the_model(tmp_path):
    text = """var x r gap; varexo natural on;
    model; x = 0.5*x(+1) - (on*r + (1 - on)*(1 + x) - natural);
    gap = -x; [mcp='r > 0'] gap = 0; end;
    initval; natural = 1; r = 1; end; steady;
    shocks; var natural; periods 1:3; values -1; var on; periods 1:3; values 1; end;
    """
    with pytest.warns(sep.SepWarning, match="no equation holds r, first in period 4"):
        result = sep.path(model_of(tmp_path, text + SOLVE))
    assert_allclose(result.x[:4], [-1.75, -1.5, -1, 0], atol=1e-12)
    assert_allclose(result.r[:3], 0, atol=1e-12)


@pytest.mark.parametrize(
    "equations",
    ["y + z = e; 0.3*y + 0.3*z = 0.3*e;", "y = e; y + z^3 = e;"],
)
def test_a_model_that_leaves_the_path_open_is_still_refused(tmp_path, equations):
    text = f"var y z; varexo e; model; {equations} end; shocks; var e; periods 1; values 1; end;"
    with pytest.raises(sep.ModelError, match="singular"):
        sep.path(model_of(tmp_path, text + SOLVE))


def test_without_the_files_last_period_a_peg_is_indeterminate(tmp_path):
    with pytest.raises(sep.ModelError, match="indeterminate"):
        sep.path(model_of(tmp_path, PEG))
    with pytest.raises(sep.ModelError, match="`sep path` may still solve"):
        sep.check(model_of(tmp_path, PEG + SOLVE))


def test_an_epidemic_from_a_few_cases(tmp_path):
    text = """var s i r; varexo b;
    model;
      [mcp='s > 0'] s = s(-1) - b*i(-1)*s(-1);
      i = i(-1) + b*i(-1)*s(-1) - 0.55*i(-1);
      [mcp='r < 1'] r = r(-1) + 0.55*i(-1);
    end;
    initval; b = 1.5; s = 1; end; steady; histval; i(0) = 1e-7; s(0) = 1 - 1e-7; end;
    perfect_foresight_setup(periods=52); perfect_foresight_solver;
    """
    s, i, expected = 1 - 1e-7, 1e-7, []
    for _ in range(52):
        s, i = s - 1.5 * i * s, i + 1.5 * i * s - 0.55 * i
        expected.append(i)
    with pytest.warns(sep.SepWarning, match="rests on the file's terminal values"):
        assert_allclose(sep.path(model_of(tmp_path, text)).i, expected, rtol=1e-7)
