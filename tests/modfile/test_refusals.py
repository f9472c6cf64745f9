"""Bad input gets its file, line, column and cause."""

import pytest

import sep
from tests.modfile.reading import AR, read, refusal


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("rho*x", "rh0*x", "6:5: 'rh0' is not declared; did you mean 'rho'?"),
        ("+ e", "+ exq(e)", "6:17: 'exq' is not declared; did you mean 'exp'?"),
        ("rho*x", "rho x", "6:9: unexpected 'x'; is an operator missing?"),
        ("rho*x", "(rho*x", "6:19: a ')' is missing"),
        ("rho*x", "rho^2^3*x", "6:10: a^b^c is ambiguous"),
        ("rho*x(-1)", "rho(x)", "6:9: the lead or lag of 'rho' must be a whole number"),
        ("+ e", "\u2212 e", "6:15: unexpected character"),
        ("+ e", "+ max(e)", "6:17: max takes 2 arguments"),
        ("+ e", "+ adl(e)", "6:17: the operator 'adl' is not supported"),
        ("+ e;", "+ e", "7:1: a ';' is missing before 'end'"),
        ("end;", "", "5:1: the model block has no 'end;'"),
        ("var x;", "var x", "2:1: a ';' is missing before 'varexo'"),
        ("varexo e", "varexo e x", "2:10: 'x' is already an endogenous variable (line 1)"),
        (
            "parameters",
            "paramters",
            "3:1: unknown statement 'paramters'; did you mean 'parameters'?",
        ),
        ("model;", "modle;", "5:1: unknown statement 'modle'; did you mean 'model'?"),
        ("rho = 0.5", "roh = 0.5", "3:12: the parameter 'rho' has no value; line 4 assigns 'roh'"),
        ("rho = 0.5", "rho = sqrt(-1)", "4:1: the parameter 'rho' is NaN"),
        ("rho = 0.5", "rho = 0,5", "4:8: unexpected ','"),
        ("rho = 0.5", "x = 0.5", "4:1: 'x' is an endogenous variable; give its value in initval"),
        ("rho = 0.5;", "/* rho = 0.5;", "4:1: this comment has no '*/'"),
        (
            "var x;",
            "var x y;",
            "5:1: the model has 1 equation for 2 variables; no equation holds y",
        ),
        ("+ e;", "+ e; [name='B'] x = 1;", "2 equations for 1 variable; there are too many among"),
        ("x(-1)", "x(-5000)", "6:11: a lead or lag is limited to 1,000 periods"),
        ("+ e", "+" + "exp(" * 300 + "e" + ")" * 300, "6:1: the expression is nested over 200"),
    ],
    ids=range(24),
)
def test_slips(old, new, expected):
    assert expected in refusal(AR.replace(old, new))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("shock; var e; stderr 1; end;", "8:1: unknown statement 'shock'; did you mean 'shocks'?"),
        ("shocks; var e; sterr 1; end;", "8:16: expected stderr or periods here; did you mean"),
        ("shocks; var ee = 1; end;", "8:13: 'ee' is not declared; did you mean 'e'?"),
        ("shocks; var e = -1; end;", "8:9: the variance of 'e' is negative"),
        ("shocks; var e; stderr sigma; end;", "8:23: 'sigma' is not declared, and has no value"),
        ("shocks; var e; periods 1 2; values 1; end;", "'e' has 2 periods and 1 value"),
        ("varexo u; shocks; corr e, u = 1.5; end;", "'e' and 'u' is 1.5, outside -1 to 1"),
        (
            "varexo u; shocks; var e = 1; var e, u = 1; end;",
            "of e, u is not positive semi-definite",
        ),
        (
            "varexo a b c; shocks; var e = 1; var a = 1; var b = 1; var c = 1;\n"
            "corr a, b = 0.9; corr b, c = 0.9; corr a, c = -0.9; end;",
            "9:35: the covariance of a, b, c is not positive semi-definite",
        ),
        ("initval; xx = 1; end;", "8:10: 'xx' is not declared; did you mean 'x'?"),
        ("ramsey_model;", "8:1: optimal policy needs a planner_objective"),
        ("discretionary_policy(instruments=(x));", "8:1: discretionary_policy: optimal policy"),
        ("external_function(name=f); var y; model; y = f(x); end;", "external function 'f'"),
        ("var y z; model; y + z = x; end;", "an equation is missing for one of y, z"),
    ],
    ids=range(14),
)
def test_statements(text, expected):
    assert expected in refusal(AR + text)


def test_perfectly_correlated_shocks_pass():
    model = read(AR + "varexo u; shocks; var e = 2; var u = 3; corr e, u = 1; end;")
    assert model.covariance[0, 1] == pytest.approx(6**0.5)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"bta": 1}, "no such parameter; did you mean 'beta'?"),
        ({"c": 1}, "it is an endogenous variable"),
        ({"chi0": 1}, "rudebusch_swanson.mod:121:3: --set chi0: it is computed here"),
        ({"beta": "high"}, "must be a number"),
    ],
)
def test_a_parameter_that_cannot_be_set(parameters, expected):
    with pytest.raises(sep.InputError) as caught:
        sep.load("term_premium_zlb", parameters=parameters)
    assert expected in str(caught.value)


def test_files_that_are_no_model(tmp_path):
    assert "no model block" in refusal("")
    assert "not a text file" in refusal(b"PK\x03\x04" + bytes(range(256)))
    assert "over 10,000,000 bytes" in refusal(b" " * 10_000_001)
    with pytest.raises(sep.ModelError, match="did you mean 'nk_zlb'"):
        sep.load("nk-zlb")
    with pytest.raises(sep.ModelError, match="is not a file"):
        sep.load(tmp_path)
