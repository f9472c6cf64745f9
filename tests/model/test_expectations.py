import numpy as np
import pytest

from sep.algebra.expression import Evaluator, symbol
from sep.model.expectations import expected, split
from tests.engines import small_model

STATES = "s = 0.5*s(-1) + 0.5 + e; y = 0.3 + 0.7*s;"
SEPARABLE = [
    "1 = x/(x(+1)*y(+1));",
    "x = 1 + y*(x(+1) - 1)*exp(y(+1))/y(-1) + (x(+1) - 1)/9;",
    "x = (y(+1)/y)^(-2.5)*exp(3*(x(+1) - y) + e);",
    "x = 1 + log(y(+1)/y) + sqrt(x(+1)*y) - 1;",
    "x = 1 + (x(+1) - y)^2*(y(+1) - y);",
    "x = (y > 0.9)*y*x(+1) + (y <= 0.9)*y(+1);",
    "x = y*log(x(+1) + s)/log(2);",
]
INSEPARABLE = ["x = log(x(+1) + y)/log(2);", "x = max(0.9, y(+1) + e + s(-1) - 1);"]


@pytest.mark.parametrize("equation", SEPARABLE + INSEPARABLE)
@pytest.mark.parametrize("today", [0.8, 1.3])
def test_exact_expectations_of_the_terms_give_the_expected_residual(equation, today):
    model = small_model("x y s", equation + STATES, start="x=1; y=1; s=1;")
    found, random = split(model), np.random.default_rng(0)
    lag, present = today * random.uniform(0.9, 1.1, (2, 3))
    children, shock = random.uniform(0.5, 1.5, (9, 3)), np.array([0.07])
    truth = model.evaluate(model.residuals, lag, present, children, shock).mean(axis=0)

    now = {symbol("e"): shock[0]} | dict(zip(map(symbol, model.unknowns), present, strict=True))
    now |= {symbol(name, -1): x for name, x in zip(model.unknowns, lag, strict=True)}
    for name, copy in zip(found.unknowns[3:], found.residuals[3:], strict=True):
        now[symbol(name)] = -Evaluator([copy])(lambda x: now.get(x, 0.0))[0]
    later = {symbol(found.unknowns[i], -1): now[symbol(found.unknowns[i])] for i in found.inputs}
    later |= dict(zip(map(symbol, model.unknowns), children.T, strict=True))
    terms = Evaluator(found.terms)(later.__getitem__)
    now |= {expected(j): np.mean(term) for j, term in enumerate(terms)}
    assert Evaluator(found.residuals[:3])(now.__getitem__) == pytest.approx(truth, abs=1e-13)
    assert (found.inputs == model.states.tolist()) == (equation in SEPARABLE)
