"""Kinds of model file that are easily misread. Each states its right result at its top."""

import numpy as np
import pytest
from pytest import approx

import sep
from sep.modfile.load import from_recipe
from tests.modfile.reading import DATA, read, refusal, steady

pytestmark = pytest.mark.filterwarnings(
    "error::sep.SepWarning", "ignore:the steady state is (exactly on|imposed too early)"
)
FILES = DATA / "files"


def test_initval_picks_the_level_of_a_unit_root():
    result = sep.path(FILES / "unit_root_level.mod", shocks={"e": {3: 0.1}})
    assert (result.b[0], result.c[0]) == approx((5, 1.2))


def test_of_the_states_on_a_curve_of_steady_states_the_stock_keeps_its_level():
    text = """var c b p w; varexo e; model;
    c - 0.5*c(-1) = c(+1) - 0.5*c; b = 1.04*b(-1) + 1 + e - exp(c); p = p(-1); w = p^2; end;
    initval; c = 1; b = 25; p = 3; w = 1; end;"""
    assert steady(read(text)) == approx({"c": np.log(2), "b": 25, "p": 3, "w": 9})


@pytest.mark.parametrize(
    "equation", ["i >= 0 ⟂ al >= 0", "0 <= i ⟂ al >= 0", "[mcp='al > 0'] (i > 0) = 0"]
)
def test_a_comparison_under_a_condition_is_refused(equation):
    text = (FILES / "two_inequalities.mod").read_text().replace("i >= 0 ⟂ al >= 0", equation)
    assert "'Floor' is a comparison" in refusal(text)


def test_the_advice_on_a_comparison_works():
    text = (FILES / "two_inequalities.mod").read_text().replace("i >= 0 ⟂", "i = 0 ⟂")
    result = sep.path(read(text), shocks={"e": {1: -3}}, periods=2)
    assert [*result.i.values, *result.al.values] == approx([0, 1, 2, 0])


@pytest.mark.parametrize("size", ["sqrt(x^2)", "(x*x)^0.5", "(x^4)^0.25"])
def test_the_root_of_a_square_at_zero(size):
    model = read((FILES / "sqrt_of_square.mod").read_text().replace("sqrt(x^2)", size))
    assert sep.path(model).p[:3].values == approx([1, 1.5, 1.75])


def test_a_bound_that_dynare_would_ignore_is_noted():
    file = FILES / "mcp_without_lmmcp.mod"
    with pytest.warns(sep.SepWarning, match="Dynare would ignore this bound.*--no-bounds"):
        model = sep.load(file)
    assert sep.path(model).rate[:3].values == approx([-1, -1, -0.75])
    assert sep.path(model, bounds=False).rate[:3].values == approx([-3, -1.5, -0.75])
    for solver in ("perfect_foresight_solver(lmmcp)", "options_.lmmcp.status = 1;\nsimul"):
        assert not read(file.read_text().replace("perfect_foresight_solver", solver)).cautions


def test_an_experiment_can_be_chosen():
    file = FILES / "two_experiments.mod"
    with pytest.warns(sep.SepWarning, match="unless --experiment N"):
        last = sep.load(file)
    first = from_recipe(sep.load(last, experiment=1).recipe())
    assert sep.path(first).rate[:4].values == approx([-1, -1, -0.75, -0.375])
    assert sep.path(last).rate[:4].values == approx([3, 1.5, 0.75, 0.375])
    assert sep.load(file, experiment=2).scenario == last.scenario
    with pytest.raises(sep.InputError, match=r"has 1 \(perfect_foresight_solver, line 12\), 2 "):
        sep.load(file, experiment=3)


@pytest.mark.parametrize("periods", [40, 300])
def test_a_model_that_looks_back_may_head_for_another_steady_state(periods):
    path = [2.2]
    for _ in range(periods):
        path.append(path[-1] - 0.1 * (path[-1] - 1) * (path[-1] - 2) * (path[-1] - 3))
    file = FILES / "other_steady_state.mod"
    assert sep.path(file, periods=periods).k.values == approx(path[1:])
    assert sep.simulate(file, shocks={"e": [0] * periods}).k.values == approx(path[1:])


def test_a_model_that_looks_back_fails_only_in_the_period_that_has_no_solution():
    text = "var x; varexo e; model; x = 1 + 2*log(x(-1))*(x(-1) - 1) - 9*(x(-1) - 1)^2 + e; end;"
    model = read(text + "initval; x = 1; end; histval; x(0) = 0.8; end;")
    assert sep.path(model, periods=3).x[2] < 0
    with pytest.raises(sep.SolveError, match="period 4") as caught:
        sep.path(model, periods=9)
    assert caught.value.result.sizes["period"] == 3


@pytest.mark.parametrize("size", ["sqrt(2*x^2)", "sqrt(x^2 + p^2)", "cbrt(x^3)"])
def test_any_other_root_of_zero_is_refused_by_its_equation(size):
    model = read((FILES / "sqrt_of_square.mod").read_text().replace("sqrt(x^2)", size))
    with pytest.raises(sep.ModelError, match=r"m\.mod:7:3: 'equation 2' has no derivative in"):
        sep.path(model)
    with pytest.warns(sep.SepWarning, match="cannot start.*'equation 2'"):
        sep.check(model)
