import itertools
import math
from collections import Counter

import pytest
import symengine

from sep.algebra.derivatives import taylor
from sep.algebra.expression import FUNCTIONS, apply, symbol

POINT = {"x": 0.3, "y": 0.7, "z": 1.2}
FORMULAS = {
    "rational": lambda x, y, z, f: (x - y * z) / (1 + x * x * y) - (-z) / y,
    "powers": lambda x, y, z, f: x**2.5 * (-y) ** 3 + z ** (x * y) + (x - z) ** -2,
    "nested": lambda x, y, z, f: f("log", f("exp", x * z) + f("sqrt", y)) * x,
    "whole power of zero": lambda x, y, z, f: (x - 0.3) ** 2 * y + (y - 0.7) ** 3,
    **{
        name: lambda x, y, z, f, name=name: f(name, x * y + (z if name == "acosh" else 0.1))
        for name in FUNCTIONS
    },
}


def symbolic(name, x):
    return x ** symengine.Rational(1, 3) if name == "cbrt" else getattr(symengine, name)(x)


@pytest.mark.parametrize("name", FORMULAS)
def test_agree_with_symbolic_differentiation_to_order_four(name):
    ours = {symbol(key): value for key, value in POINT.items()}
    theirs = {symengine.Symbol(key): value for key, value in POINT.items()}
    (polynomial,) = taylor([FORMULAS[name](*ours, apply)], ours, 4)
    formula = FORMULAS[name](*theirs, symbolic)
    for degree, part in enumerate(polynomial):
        for monomial in itertools.combinations_with_replacement(range(3), degree):
            derivative = formula
            for column in monomial:
                derivative = derivative.diff(list(theirs)[column])
            factorials = math.prod(map(math.factorial, Counter(monomial).values()))
            expected = float(derivative.subs(theirs)) / factorials
            assert part.get(monomial, 0) == pytest.approx(expected, rel=1e-10, abs=1e-12)


def test_a_derivative_that_does_not_exist_is_not_finite():
    x = symbol("x")
    (polynomial,) = taylor([x**1.5], {x: 0.0}, 2)
    assert polynomial[1].get((0,), 0) == 0
    assert math.isinf(polynomial[2][0, 0])
