import json

import numpy as np
import pytest
from pytest import approx

import sep
from sep.algebra.expression import digest
from sep.model.scenario import KnownShock, Values
from sep.modfile.load import from_recipe
from tests.modfile.reading import AR, DATA, evaluate, read, steady

LEVELS = AR + "initval; e = 1; end; steady;\n"


def test_shocks_are_deviations_from_their_initial_levels():
    model = read(LEVELS)
    assert (steady(model), model.exogenous) == ({"x": 2}, {"e": 1})
    assert evaluate(model, model.residuals, e=0.25) == [-0.25]
    moved = model.with_exogenous({"e": 3})
    assert (steady(moved), moved.exogenous) == ({"x": 6}, {"e": 3})


def test_a_variable_stands_for_its_steady_state_after_steady():
    scenario = read(LEVELS + "endval; e = 2*e; x = x + e; end; histval; x(-1) = x/8; end;").scenario
    assert scenario.initval == Values({"e": 1}, steady=True)
    assert scenario.endval == Values({"e": 2, "x": 4}, steady=False)
    assert scenario.histval == {("x", -1): 0.5}


@pytest.mark.parametrize(
    "position",
    [
        "varlist_indices('y', M_.endo_names)",
        "strmatch('y',M_.endo_names,'exact')",
        "find(strcmp(M_.endo_names, 'y'))",
    ],
)
def test_a_start_taken_from_dynares_steady_state(position):
    code = (
        f"i = {position};\nlevel = oo_.steady_state(i);\nhistval; y(0) = level*M_.params(1); end;"
    )
    text = AR + "var y; model; y = 3*x; end; initval; e = 1; end; steady;\n" + code
    assert read(text).scenario.histval == {("y", 0): 3}


def test_a_transition_between_two_calibrations():
    scenario = read(LEVELS + "rho = 0.75; endval; e = 1; end; steady; simul(periods=9);").scenario
    assert scenario.initval == Values({"x": 2, "e": 1}, steady=False)
    assert (scenario.endval.steady, scenario.periods, scenario.foresight) == (True, 9, True)


def test_known_shocks():
    shocks = read(
        AR
        + """v = [7; 8];
        shocks; var e; periods 1, 2 : 3 5:6; values -1 (2*rho), (v/2); end;
        mshocks; var e; periods 7; values 1.1; end;
        shocks(surprise); var e; periods 4; values 9; end;
        shocks(learnt_in=2); var e; periods 8; add 2; end;"""
    ).scenario.shocks
    assert [(shock.period, shock.value) for shock in shocks[:5]] == [
        (1, -1), (2, 1), (3, 1), (5, 3.5), (6, 4),
    ]  # fmt: skip
    assert shocks[5:] == (
        KnownShock("e", 7, 1.1, 1, "multiply"),
        KnownShock("e", 8, 2, 2, "add"),
        KnownShock("e", 4, 9, 4),
    )


def test_announced_paths():
    model = sep.load(DATA / "inputs" / "announced_shock.mod")
    assert model.announced.tolist() == [[0, 0], [0, 0], [0, 1]]
    text = AR + "varexo_det d; initval; d = 2; end; shocks; var d; periods 2; values 5; end;"
    assert read(text).announced.tolist() == [[0, 0], [0, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "initval_file(datafile=a);",
        "initval; x = fzero(@f, 1); end;",
        "oo_.exo_simul(2, 1) = 1;",
        "endval(learnt_in=3); e = 1; end;",
        "v = randn(2, 1);\nshocks; var e; periods 1:2; values (v); end;",
        "for k = 1:2\nshocks; var e; periods 1; values (k); end;\nend",
    ],
)
def test_a_scenario_that_is_not_known_in_full_says_so(text):
    model = read(AR + text)
    assert len(model.scenario.unread) == len(model.cautions) == 1


def test_a_history_fills_the_hidden_variables():
    model = read(LEVELS.replace("rho*x(-1) + e", "rho*x(-3) + e(-2)"))
    state = model.state({("x", 0): 5, ("x", -2): 7, ("e", -1): 4})
    expected = {"x": 5, "x(-1)": 2, "x(-2)": 7, "e(0)": 1, "e(-1)": 4}
    assert dict(zip(model.unknowns, state, strict=True)) == expected


def test_a_recipe_makes_the_same_model_with_no_files():
    model = sep.load("term_premium_zlb", parameters={"g_pi": 3}, defines={"ALL_SHOCKS": True})
    model = model.with_distributions({"e_a": "points(0.5:-0.02, 0.5:0.02)"}).without_bounds()
    model = model.with_parameters({"beta": 0.992})
    again = from_recipe(json.loads(json.dumps(model.recipe(), allow_nan=False)))
    assert digest(again.residuals) == digest(model.residuals)
    assert np.array_equal(again.steady_state, model.steady_state)
    assert np.sqrt(np.diag(again.covariance)) == approx([0.02, 0.004, 0.004])
    assert (again.bounds, again.parameters["g_pi"], again.parameters["beta"]) == ((), 3, 0.992)
