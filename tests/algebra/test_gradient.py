"""The chain rule on the graph, against symengine."""

import numpy as np
import pytest
import symengine

from sep.algebra.expression import FUNCTIONS, Evaluator, apply, digest, switch, symbol, total
from sep.algebra.gradient import gradients

X, Y = symbol("x"), symbol("y", 1)


def slopes(expression, x, y):
    (gradient,) = gradients([expression], {X, Y})
    return Evaluator([gradient[X], gradient[Y]])({X: x, Y: y}.get)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_inside_every_operation(name):
    def formula(function, x, y):
        inner = x * y + (1.2 if name == "acosh" else 0)
        return function(inner) / (y - x) - x**y + (-y) ** 3

    theirs = getattr(symengine, name, lambda value: value ** symengine.Rational(1, 3))
    x, y = symengine.symbols("x y")
    expected = [
        float(formula(theirs, x, y).diff(by).subs({x: 0.4, y: 0.9}).n(53, real=True))
        for by in (x, y)
    ]
    found = slopes(formula(lambda value: apply(name, value), X, Y), 0.4, 0.9)
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_switch_has_the_slopes_of_its_active_branch():
    larger = switch(X - Y * Y, X, Y * Y)
    assert slopes(larger, 5.0, 2.0) == [1, 0]
    assert slopes(larger, 3.0, 2.0) == [0, 4]


def test_a_sum_deeper_than_the_stack():
    assert slopes(total(X * n + Y for n in range(1, 5001)), 1.0, 1.0) == [5000 * 5001 / 2, 5000]


def test_equal_expressions_are_one_object_and_others_have_another_digest():
    assert X * Y + 1 is 1 + Y * X
    assert len({digest([each]) for each in (X - Y, Y - X, X - symbol("y"), X - Y + 1e-300)}) == 4
