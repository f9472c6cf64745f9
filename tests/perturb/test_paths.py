import numpy as np
import pytest

from perturb import PerturbationError, Rule, unpruned
from perturb.errors import ExplosionError
from perturb.pruning import PrunedSystem
from tests.perturb.rules import form, pruned_path, random_rule

ORDERS = pytest.mark.parametrize("order", [1, 2, 3, 4])
SHOCKS = np.random.default_rng(1).normal(size=(12, 2)) / 3


def logistic(constant):
    """x = constant + x(-1)/2 + x(-1)^2 + u"""
    terms = {(1, 0): [[0.5, 1]], (2, 0): [[[1, 0], [0, 0]]], (0, 2): [constant]}
    arrays = {degree: np.array(term, float) for degree, term in terms.items()}
    return Rule(2, arrays, np.arange(1), random_rule(1, shocks=1).innovations)


@ORDERS
def test_an_unpruned_path_iterates_the_polynomial(order):
    rule, state = random_rule(order), np.array([0.1, -0.2])
    for shock, found in zip(SHOCKS, unpruned.simulate(rule, SHOCKS, state), strict=True):
        z = np.append(state, shock)
        expected = sum(form(term, *[z] * degree) for (degree, _), term in rule.terms.items())
        np.testing.assert_allclose(found, expected, atol=1e-13)
        state = expected[:2]


def test_compiled_and_plain_loops_agree():
    rule, shocks = random_rule(3), np.random.default_rng(0).normal(size=(20_000, 2)) / 10
    long, short = (unpruned.simulate(rule, part, np.zeros(2)) for part in (shocks, shocks[:50]))
    np.testing.assert_allclose(long[:50], short, atol=1e-14)


@ORDERS
def test_a_pruned_path_agrees_with_the_scheme_written_out(order):
    rule = random_rule(order)
    found = PrunedSystem(rule).simulate(SHOCKS, {})
    np.testing.assert_allclose(found, pruned_path(rule, SHOCKS), atol=1e-13)


def test_a_long_pruned_path_carries_over_between_its_pieces():
    system = PrunedSystem(random_rule(3, transition=np.diag([0.99, -0.9])))
    shocks = np.random.default_rng(0).normal(size=(9000, 2))
    whole = sum(system.paths(shocks, {}).values())
    np.testing.assert_allclose(system.simulate(shocks, {}), whole, atol=1e-9)


@ORDERS
def test_the_moving_average_gives_the_pruned_path_from_rest(order):
    rule = random_rule(order)
    settled = pruned_path(rule, np.vstack([np.zeros((80, 2)), SHOCKS[:4]]))
    kernels, history = PrunedSystem(rule).kernels(4), SHOCKS[3::-1].ravel()
    found = sum(form(kernel, *[history] * degree) for (degree, _), kernel in kernels.items())
    np.testing.assert_allclose(found, settled[-1], atol=1e-12)
    np.testing.assert_allclose(sum(PrunedSystem(rule).rest().values()), settled[79], atol=1e-12)


def test_an_explosion_keeps_the_periods_before_it():
    with pytest.raises(ExplosionError) as caught:
        unpruned.simulate(logistic(0), np.zeros((50, 1)), np.array([2.0]))
    np.testing.assert_allclose(caught.value.values[:, 0], [5, 27.5, 770, 593285])


def test_the_fixed_point_is_the_stable_root_or_an_error():
    assert unpruned.fixed_point(logistic(0.04), np.zeros(1)) == pytest.approx([0.1])
    for constant, guess in ((0.1, 0.0), (0.04, 0.45)):
        with pytest.raises(PerturbationError, match="no stable point"):
            unpruned.fixed_point(logistic(constant), np.array([guess]))
