import json
import math
import re

import numpy as np
import pytest
from pytest import approx

import sep
from sep import examples
from sep.modfile.load import from_recipe
from tests.modfile.reading import AR, DATA, read, refusal, steady

GROWTH = """var k c h;
varexo e;
parameters alpha beta chi;
alpha = 0.3; beta = 0.96; chi = 2;
model;
[name='Resources'] c + k = exp(e)*k(-1)^alpha*h^(1-alpha);
1/c = beta*alpha*k^(alpha-1)*h(+1)^(1-alpha)/c(+1);
chi*h*c = (1-alpha)*(c + k)/h;
end;
"""
FORMULAS = "k = (alpha*beta)^(1/(1-alpha))*h; c = k/(alpha*beta) - k;"


def growth(alpha=0.3, beta=0.96, chi=2):
    h = math.sqrt((1 - alpha) / (chi * (1 - alpha * beta)))
    k = (alpha * beta) ** (1 / (1 - alpha)) * h
    return {"k": k, "c": k / (alpha * beta) - k, "h": h}


@pytest.mark.parametrize("guess", ["", "k = 1e4; c = 1e-4; h = 50;", "k = -1; c = -1; h = -1;"])
def test_a_poor_guess_or_none(guess):
    assert steady(read(f"{GROWTH} initval; {guess} end;")) == approx(growth(), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "spread"),
    [("investment_floor", None), ("volatility_risk", None), ("term_premium_zlb", 0.1)],
)
def test_the_search_agrees_with_the_closed_form(name, spread):
    exact = sep.load(name)
    text = "".join(reversed(exact.recipe()["files"].values()))
    text = re.sub(r"(?s)steady_state_model;.*?end;|@#include[^\n]*", "", text)
    if spread:
        noise = np.exp(spread * np.random.default_rng(0).standard_normal(len(exact.variables)))
        guesses = zip(exact.variables, exact.steady_state * noise, strict=True)
        text += f"initval; {''.join(f'{x} = {level};' for x, level in guesses)} end;"
    found = read(text, parameters=exact.parameters)
    assert found.steady_state == approx(exact.steady_state, rel=1e-8, abs=1e-9)


def test_units_do_not_matter():
    text = "var a b; varexo e; model; 1e-20*a^2 = 4 + e; 1e12*b*a = 6e9; end;"
    found = steady(read(text + "initval; a = 1; b = 1; end;"))
    assert found == approx({"a": 2e10, "b": 3e-13}, rel=1e-10, abs=0)


def test_a_unit_root_keeps_its_initial_value():
    text = "var p pi; varexo e; model; pi = p - p(-1); pi = 0.5*pi(-1) + e; end;"
    assert steady(read(text + "initval; p = 7; pi = 0.1; end;")) == {"p": 7, "pi": 0}


def test_continuation_follows_the_root_from_the_files_own_value():
    # The function is defined only very near the root, where no other start lands.
    text = """var x; varexo e; parameters a; a = 1e8;
    model; asin((x - a)/20) = e; end; initval; x = 1e8; end;"""
    assert "no steady state was found" in refusal(text.replace("a = 1e8", "a = 1e8 + 200"))
    assert steady(read(text, parameters={"a": 1e8 + 200}))["x"] - 1e8 == approx(200)


def test_of_two_steady_states_the_one_off_the_bound_is_found_unless_the_guess_is_on_it():
    text = """var i p; varexo e; model; i = 1.01*p(+1); i = max(1, 1.0302*(p/1.02)^2 + e); end;"""
    assert steady(read(text)) == approx({"i": 1.0302, "p": 1.02})
    assert steady(read(text + "initval; p = 1.0055; end;")) == approx({"i": 1.0302, "p": 1.02})
    assert steady(read(text + "initval; p = 0.99; end;")) == approx({"i": 1, "p": 1 / 1.01})


def test_no_steady_state_names_the_equation():
    message = refusal(AR + "var y; model;\n[name='Drift'] y = y(-1) + 0.01 + x; end;")
    assert message.startswith("m.mod:9:") and "-0.01 in 'Drift'" in message


def test_formulas_may_set_parameters_that_later_statements_use():
    block = f"steady_state_model; h = 0.5; {FORMULAS} chi = (1-alpha)*(c + k)/(c*h^2); end;"
    model = read(GROWTH + block + "steady; shocks; var e = chi; end;", parameters={"beta": 0.9})
    chi = 0.7 / (0.25 * (1 - 0.27))
    assert (model.parameters["chi"], model.covariance[0, 0]) == approx((chi, chi))
    assert steady(model) == approx(growth(beta=0.9, chi=chi))


def test_wrong_formulas_name_the_equations():
    message = refusal(GROWTH + "steady_state_model; h = 1; k = 1; c = 1; end;")
    assert "does not solve the model" in message and "1 in 'Resources' (m.mod, line 6)" in message


def test_rounded_formulas_are_refined():
    model = read(GROWTH + f"steady_state_model; h = {growth()['h']:.6f}; {FORMULAS} end;")
    assert steady(model) == approx(growth(), rel=1e-12)


def test_an_undefined_steady_state_names_its_line():
    with pytest.raises(sep.ModelError, match=r":10:3: the steady state of 'k' is NaN"):
        sep.load(DATA / "inputs" / "undefined_steady_state.mod")


def test_what_a_matlab_helper_returns_is_inferred_if_the_model_determines_it():
    model = read(GROWTH + f"steady_state_model; h = hours(alpha, chi); {FORMULAS} end;")
    assert steady(model) == approx(growth())
    block = f"steady_state_model; [h, chi] = calibrate(alpha); {FORMULAS} end;"
    assert "m.mod:10:21: 'calibrate' is MATLAB code" in refusal(GROWTH + block)


SCRIPT = f"""function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr
    eval([M_.param_names{{i}} ' = M_.params(i);']);
end
h = 0.5;
[chi, ~, flag] = fsolve(@(x) f(x, h), 1);
if flag < 1, check = 1; return, end
{FORMULAS}
for i = 1:M_.param_nbr
    eval(['params(i) = ' M_.param_names{{i}} ';']);
end
"""


def test_the_formulas_of_a_matlab_file_are_read():
    model = read(GROWTH, {"m_steadystate.m": SCRIPT})
    chi = 0.7 / (0.25 * (1 - 0.288))
    for each in (model, from_recipe(model.recipe())):
        assert each.parameters["chi"] == approx(chi)
        assert steady(each) == approx(growth(chi=chi))
    assert steady(model.with_parameters({"beta": 0.9}))["h"] == 0.5


def test_a_matlab_file_that_does_not_serve_is_named_with_what_it_would_set():
    model = read(GROWTH, {"m_steadystate.m": SCRIPT.replace("h = 0.5", "h = g(1)")})
    assert steady(model) == approx(growth())
    (caution,) = model.cautions
    assert "m_steadystate.m is MATLAB code" in caution and "chi (line 6)" in caution


def test_a_python_function():
    def calibrate(values):
        chi = (1 - values["alpha"]) / (0.25 * (1 - values["alpha"] * values["beta"]))
        return {"chi": chi, "h": 0.5}

    model = read(GROWTH, steady_state=calibrate).with_parameters({"beta": 0.9})
    stored = from_recipe(json.loads(json.dumps(model.recipe())))
    assert steady(model) == steady(stored) == approx(growth(beta=0.9, chi=0.7 / (0.25 * 0.73)))
    with pytest.raises(sep.InputError, match="lacks its steady-state function"):
        stored.with_parameters({"beta": 0.8})


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ({"kk": 1}, "did you mean 'k'"),
        (None, "must return real numbers by name"),
        ({"k": math.nan}, "returns nan for 'k'"),
        ({"k": 1, "c": 1, "h": 1}, "the steady-state function does not solve the model"),
    ],
)
def test_a_python_function_that_is_wrong(returned, expected):
    assert expected in refusal(GROWTH, steady_state=lambda _: returned)


def test_every_bundled_model_is_described():
    assert list(examples.descriptions()) == examples.names()


@pytest.mark.parametrize("guess", ["", "initval; k = 20; c = 2; V = 2; EV = V^-49; end;"])
def test_recursive_utility_with_high_risk_aversion(guess):
    text = """var V c k EV;
    model;
      V = (0.01*c^0.5 + 0.99*EV^(-0.5/49))^2;
      EV = V(+1)^-49;
      1 = 0.99*(c(+1)/c)^-0.5*(V(+1)/EV^(-1/49))^-49.5*(0.33*k^-0.67 + 0.975);
      c + k = k(-1)^0.33 + 0.975*k(-1);
    end;
    """
    k = ((1 / 0.99 - 0.975) / 0.33) ** (-1 / 0.67)
    c = k**0.33 - 0.025 * k
    assert steady(read(text + guess)) == approx(
        {"V": c, "c": c, "k": k, "EV": c**-49}, abs=0, rel=1e-8
    )
