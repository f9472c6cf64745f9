import math
import re
from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx

from tests.modfile.reading import AR, evaluate, read, refusal, response, steady

STYLED = """/* Galí's model; with "quotes" */
VAR x ${\\tilde x_{\\%}}$ (long_name='Écart; 100% // gap', sector='a'), % it's a comment
    y;
Varexo e; PARAMETERS rho;
rho = 5d-1;
MODEL(linear);
[name='law; of motion'] [other='x']
x - rho(+1)*x(-1) - e;  // no equals sign
y = LOG(EXP(x(1)));
END;
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_comments_case_labels_and_encodings(encoding, newline):
    model = read(STYLED.replace("\n", newline).encode(encoding))
    assert model.labels == {"x": "Écart; 100% // gap"}
    assert [eq.name for eq in model.equations] == ["law; of motion", "equation 2"]
    assert [eq.location.line for eq in model.equations] == [8, 9]
    assert response(model, "y", 3) == approx([0.5, 0.25, 0.125])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -0.09),
        ("2^-x*4", 2**-0.3 * 4),
        ("1 - x - 2/x/4", 0.7 - 2 / 1.2),
        ("normcdf(x) + normcdf(x, 1, 2)", NormalDist().cdf(0.3) + NormalDist(1, 2).cdf(0.3)),
        ("normpdf(x, 1, 2)", NormalDist(1, 2).pdf(0.3)),
        ("erf(x) + 2*erfc(x)", 2 - math.erf(0.3)),
        ("ln(x) + log10(x) + cbrt(-x)", math.log(0.3) + math.log10(0.3) - 0.3 ** (1 / 3)),
        ("abs(-x) + sign(-x) + 10*sign(x - 0.3)", -0.7),
        ("max(x, 1) + min(x, 2*x)", 1.3),
        ("(x < 0.3) + 2*(x <= 0.3) + 4*(x > 0.3) + 8*(x >= 0.3)", 10),
        ("(x == 0.3) + 2*(x != 0.3) + 4*(x == 1) + 8*(x != 1)", 9),
        ("1 + x > 1", 1),
    ],
)
def test_functions_mean_the_same_in_and_outside_the_model(text, value):
    outside = re.sub(r"\bx\b", "rho", text)
    model = read(AR + f"parameters p; rho = 0.3; p = {outside};")
    assert model.parameters["p"] == approx(value)
    assert evaluate(model, [model.expression(text)], x=0.3) == approx([value])


def test_a_declared_name_hides_a_function_or_a_constant():
    model = read(
        "var pi exp; varexo e; parameters gamma; gamma = 2;"
        "model; pi = e; exp = gamma*pi(-1) + exp(-1)/2; end;"
    )
    assert response(model, "exp", 3) == approx([0, 2, 1])


def system(equations, names="y", extra=""):
    return read(f"var x {names}; varexo e; {extra} model; x = 0.5*x(-1) + e; {equations} end;")


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("y = x(-3);", [0, 0, 0, 1, 0.5]),
        ("y = x(+3);", [1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128]),
        ("y = e(-2) + 7*e(+1) + 9*e(+2);", [0, 0, 1, 0, 0]),
        ("y = exp(x(+2) + x(-1) + e);", [1.25, 1.125, 0.5625, 0.28125, 0.140625]),
        ("y = EXPECTATION(-2)(x);", [0, 0, 0.25, 0.125, 0.0625]),
        ("y = EXPECTATION(-1)(x(+1) + x(-1));", [0, 1.25, 0.625, 0.3125, 0.15625]),
        ("y = diff(x);", [1, -0.5, -0.25, -0.125, -0.0625]),
        ("#a = 2*x; #b = a + x(-1); y = b;", [2, 2, 1, 0.5, 0.25]),
        ("y = STEADY_STATE(exp(x) + 1)*x;", [2, 1, 0.5, 0.25, 0.125]),
    ],
)
def test_timing(equation, expected):
    model = system(equation)
    assert model.variables == ("x", "y")
    assert response(model, "y") == approx(expected)


def test_a_long_lead_is_replaced_with_its_whole_nonlinear_term():
    model = system("[name='q'] y = 1 + x*exp(x(+2));")
    (hidden,) = model.hidden
    assert evaluate(model, model.residuals[2:], x_lead=2, **{hidden: 0}) == approx([-math.exp(2)])
    assert model.equations[2].name == "q"
    assert model.equations[2].location == model.equations[1].location


def test_predetermined_variables_are_dated_at_the_end_of_the_period():
    model = system("y(+1) = 0.9*y + x;", extra="predetermined_variables y;")
    assert response(model, "y", 2) == approx([1, 1.4])


def test_trends_are_taken_out():
    text = """var g; trend_var(growth_factor=g) A; var(deflator=A) k; varexo e;
    model; g = 1.25 + e; k = 0.5*k(-1) + A(+1); end; initval; g = 1; end;"""
    assert steady(read(text))["k"] == approx(1.25 / (1 - 0.5 / 1.25))
    assert "trends do not cancel" in refusal(text.replace("A(+1)", "1"))


def test_log_trends_are_taken_out():
    text = """log_trend_var(log_growth_factor=0.1) a; var(log_deflator=a) k; varexo e;
    model; k = 0.5*k(-1) + 0.5*a + e; end;"""
    assert steady(read(text))["k"] == approx(-0.1)


def test_static_equations_pin_a_unit_root():
    model = system("[dynamic] y = y(-1) + x; [static] y = 3;")
    assert steady(model)["y"] == 3
    assert response(model, "y", 2) == approx([1, 1.5])


def test_equations_can_be_added_replaced_and_removed():
    text = """var x; varexo e; model; [name='a'] x = e; end;
    var y z; model; y = x; [name='c'] z = y; end;
    model_replace('a'); x = 3*e; end; model_remove('c');"""
    model = read(text)
    assert (model.variables, set(model.shocks)) == (("x", "y"), {"e", "z"})
    assert response(model, "y", 1) == approx([3])


def test_change_type():
    model = read(
        "var x; varexo e; parameters a; change_type(var) a; change_type(parameters) x;"
        "x = 4; model; a*x = 2 + e; end;"
    )
    assert steady(model) == {"a": 0.5}


def test_covariances_accumulate_and_correlations_use_their_blocks_variances():
    text = AR + "varexo u w; shocks; corr e, u = 0.5; var e = 4; var u; stderr 6*rho; end;"
    text += "shocks; var w = 1; var w, u = -1; end; rho = 0.1;"
    assert read(text).covariance == approx(np.array([[4, 3, 0], [3, 9, -1], [0, -1, 1]]))
    assert np.diag(read(text + "shocks(overwrite); var u = 2; end;").covariance) == approx(
        [0, 2, 0]
    )


def test_set_replaces_every_assignment_and_recomputes_the_rest():
    text = AR + "parameters a b; a = 1; a = 2*a; half = a/2; b = half + 1;\n"
    text = text.replace("half = a/2;", "\nhalf = a/2;\n") + "shocks; var e; stderr b; end;"
    for model in (read(text, parameters={"a": 6}), read(text).with_parameters({"a": 6})):
        assert model.parameters == {"rho": 0.5, "a": 6, "b": 4}
        assert model.covariance[0, 0] == 16
    assert read(text, parameters={"half": 9}).parameters["b"] == 10


def test_estimated_params_fill_in_what_has_no_value():
    model = read(
        AR
        + """parameters a b c d; estimated_params;
        rho, 0.9; a, 0.1, 0, 1, BETA_PDF, 0.5, 0.2; b, normal_pdf, 0.4, 1; c, uniform_pdf, , , 1, 2;
        d, 7; stderr e, inv_gamma_pdf, 0.3, inf; end; estimated_params_init; d, 8; end;"""
    )
    assert model.parameters == {"rho": 0.5, "a": 0.1, "b": 0.4, "c": 1.5, "d": 8}
    assert model.covariance[0, 0] == approx(0.09)


def test_saved_parameters_are_loaded():
    model = read(AR + "load_params_and_steady_state('s.txt');", {"s.txt": "rho 2.5e-01\nx 0\n"})
    assert model.parameters["rho"] == 0.25


@pytest.mark.parametrize(
    ("commands", "defaults"),
    [
        ("stoch_simul(order=2, periods=7);", {}),
        ("extended_path(periods=7);", {"periods": 7, "order": 0, "hybrid": 0}),
        (
            "extended_path(periods=7, order=2, solver_periods=50, hybrid, lmmcp);",
            {"periods": 7, "order": 2, "hybrid": 2, "horizon": 50},
        ),
        (
            "options_.ep.stochastic.order = 1;\noptions_.ep.stochastic.algo = 0;\n"
            "options_.ep.stochastic.IntegrationAlgorithm = 'Unscented';\n"
            "ts = extended_path([], 9, [], options_, M_, oo_);",
            {"periods": 9, "order": 1, "hybrid": 0, "tree": "full", "quadrature": "unscented"},
        ),
        ("perfect_foresight_setup(periods=30); perfect_foresight_solver;", {"periods": 30}),
        ("periods 12; simul;", {"periods": 12}),
    ],
)
def test_the_files_own_options_are_defaults(commands, defaults):
    model = read(AR + commands)
    assert (model.defaults, model.cautions) == (defaults, ())


def test_featured_variables():
    text = "var x y z; varexo e; model; x = e; y = x; z = y; end; stoch_simul(irf=0) z x;"
    assert read(text).featured == ("z", "x")
    assert read(text.replace("var x y", "var x (plot='2') y (plot='1')")).featured == ("y", "x")


def test_a_sum_longer_than_the_stack_is_read():
    model = read(AR.replace("+ e", "+ e" + " + x(-1)/8000" * 2000))
    assert response(model, "x", 2) == approx([1, 0.75])
