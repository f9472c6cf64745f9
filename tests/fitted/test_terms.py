import numpy as np
import pytest

from sep.algebra.expression import Evaluator, apply, constant, switch, symbol
from sep.algebra.gradient import gradients
from sep.fitted.basis import Basis
from sep.fitted.terms import LeadTerms

x, y, x1, y1 = symbol("x"), symbol("y"), symbol("x", 1), symbol("y", 1)
RESIDUALS = [
    1 - 0.9 * x / (x1 * y1),
    y - x * (x1 - 1) * apply("exp", y1) / y + x1,
    -(x1 + y1**2) / y + apply("log", x1 + y),
    switch(x - 1, x * x1, y1) + switch(y1 - 1, y1, 1),
]


@pytest.mark.parametrize("avoids_zero", [lambda _: True, lambda _: False, lambda f: f.op == "exp"])
@pytest.mark.parametrize("today", [0.8, 1.3])
def test_exact_wedges_turn_the_first_child_into_the_expectation(avoids_zero, today):
    children = np.random.default_rng(0).uniform(0.5, 1.5, (2, 9))
    values = {x: today, y: 0.7, x1: children[0], y1: children[1]}

    def evaluate(roots):
        return np.array([np.broadcast_to(each, 9) for each in Evaluator(roots)(values.get)])

    found = LeadTerms(RESIDUALS, avoids_zero)
    terms = evaluate([term.value for term in found.terms])
    scales = evaluate([term.scale for term in found.terms])
    wedges = (terms.mean(axis=1) - terms[:, 0]) / scales[:, 0]
    wedged = evaluate(found.with_wedges([constant(wedge) for wedge in wedges]))
    assert wedged[:, 0] == pytest.approx(evaluate(RESIDUALS).mean(axis=1), abs=1e-13)


def random_basis(inputs, gaps):
    random, blank = np.random.default_rng(0), Basis.blank(inputs, gaps)
    return Basis(*(random.uniform(-1, 1, part.shape) for part in vars(blank).values()))


def test_the_basis_grows_by_one_function_a_state_and_is_bounded():
    far = 1e9 * np.random.default_rng(0).normal(size=(50, 30))
    sizes = {n: random_basis(n, 1).matrix(far[:, :n]).shape[1] for n in (10, 30)}
    assert sizes == {10: 40, 30: 60}
    basis = random_basis(10, 1)
    assert basis.matrix(1000 * far[:, :10]) == pytest.approx(basis.matrix(far[:, :10]), abs=1e-6)


def test_splitting_the_chain_rule_keeps_the_derivatives():
    basis, point = random_basis(2, 1), np.array([[0.3, -0.4]])
    through = {each for group in basis.coordinates([x, y]) for each in group}
    found = gradients(basis.functions([x, y])[1:], {x, y}, through)
    for column, variable in enumerate((x, y)):
        slopes = Evaluator([each.get(variable, constant(0)) for each in found])
        step = 1e-6 * np.eye(2)[column]
        numeric = (basis.matrix(point + step) - basis.matrix(point - step))[0, 1:] / 2e-6
        assert slopes({x: 0.3, y: -0.4}.get) == pytest.approx(numeric, abs=1e-8)
