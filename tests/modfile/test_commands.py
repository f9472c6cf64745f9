"""Commands that change the model or the scenario in passing. The meanings are Dynare 5.3's."""

import numpy as np
import pytest
from pytest import approx

import sep
from tests.modfile.reading import AR, read, refusal, steady

TWO = "var x z; varexo e u; model; x = 0.5*x(-1) + e; z = 0.5*z(-1) + x + u; end;\n"
SETUP, SOLVER = "perfect_foresight_setup(periods=9);\n", "perfect_foresight_solver;\n"


@pytest.mark.parametrize(
    ("option", "level", "warns"),
    [("(homotopy_mode=1)", 10, False), ("", 10, True), ("(homotopy_mode=0)", 0, False)],
)
def test_a_homotopy_leaves_its_final_values(option, level, warns):
    model = read(f"{AR}homotopy_setup; rho, 0.1, 0.8; e, 2; end; steady{option};")
    assert steady(model) == approx({"x": level})
    assert bool(model.cautions) == warns


def test_a_homotopy_after_endval_is_a_permanent_change():
    text = "steady; endval; x = 0; end; homotopy_setup; e, 2; end; steady(homotopy_mode=1);"
    assert sep.path(read(AR + text)).x[:3].values == approx([2, 3, 3.5])


def test_a_second_initval_keeps_the_steady_state_of_the_others():
    text = "initval; e = 1; end; steady; initval; x = 6; end;\n" + SETUP + SOLVER
    assert sep.path(read(TWO + text)).z[0] == approx(0.5 * 4 + (0.5 * 6 + 1))


def test_a_second_endval_starts_from_the_first():
    model = read(AR + "steady; endval; e = 1; end; steady; endval; e = 3; end; steady;")
    assert sep.path(model).x[:2].values == approx([4, 5])
    assert "second endval" in model.cautions[0]


@pytest.mark.parametrize(
    "late",
    [
        "shocks; var e; periods 1; values 1; end;",
        "histval; x(0) = 1; end;",
        "oo_.endo_simul(1, 1) = 1;",
    ],
)
def test_a_change_between_setup_and_solver_is_refused_by_line(late):
    with pytest.raises(sep.ModelError, match=r"m\.mod:9:1: "):
        sep.path(read(f"{AR}{SETUP}{late}\n{SOLVER}"))
    assert not read(f"{AR}{SETUP}{late}\n{SETUP}{SOLVER}").scenario.unread


def test_periods_may_come_from_the_options():
    assert read(AR + "n = 6;\noptions_.periods = 2*n;\nsimul;").scenario.periods == 12
    assert read(AR + "options_.periods = 5;\n" + SETUP + SOLVER).scenario.periods == 9


@pytest.mark.parametrize(
    "text",
    [
        "check\nrho = 0.9;",
        "steady(maxit=5)\nshocks; var e = 1; end;",
        "initval\nx = 1; end;",
        "stoch_simul(order=1) x\nrho = 0.9;",
        "resid\nsteady;",
    ],
)
def test_a_command_without_its_semicolon_swallows_nothing(text):
    assert "m.mod:8:" in refusal(AR + text)
    assert "a ';' is missing after" in refusal(AR + text)


@pytest.mark.parametrize("rows", ["4 (2*0.5), -1;\n 9 0;\n 1", "4; 1 9; -1 0 1"])
def test_the_covariance_as_a_triangle(rows):
    model = read(f"var x; varexo u e a; model; x = u + e + a; end;\nSigma_e = [{rows}];")
    assert model.covariance.tolist() == [[4, 1, -1], [1, 9, 0], [-1, 0, 1]]


def test_a_full_matrix_is_no_triangle():
    assert "triangle with 2 rows" in refusal(TWO + "Sigma_e = [1 0; 0 1];")


def test_setting_a_deviation_keeps_the_covariance():
    text = "shocks; var e = 1; var u = 4; corr e, u = 0.5; end;\nset_shock_stderr_value('e', 3);"
    assert read(TWO + text).covariance == approx(np.array([[9, 1], [1, 4]]))


def test_the_first_line_may_define_macro_variables():
    text = "// --+ options: savemacro, -DN=4 +--\n@#ifndef N\n@#define N = 2\n@#endif\n"
    text += AR + "rho = 1/@{N};"
    assert read(text).parameters == {"rho": 0.25}
    assert read(text, defines={"N": 8}).parameters == {"rho": 0.125}


def test_a_misspelt_command_is_named():
    (caution,) = read(AR + "perfect_forsight_setup(periods=9);").cautions
    assert "line 8" in caution
    assert "did you mean 'perfect_foresight_setup'?" in caution


def test_a_block_cannot_follow_matlab_on_its_line():
    assert "'shocks' must start a new line" in refusal(AR + "h = 1; shocks; var e = h; end;")
