from dataclasses import replace

import numpy as np
import pytest

from perturb.moments import Moments
from perturb.pruning import PrunedSystem
from perturb.stationary import stationary_part
from tests.perturb.rules import histories, random_rule


@pytest.mark.parametrize(("order", "shocks"), [(1, 2), (2, 2), (3, 2), (3, 1), (4, 1)])
def test_agree_with_a_sum_over_all_histories(order, shocks):
    """The first state holds shocks alone and the second also the first, so memory is short."""
    rule = random_rule(order, shocks=shocks)
    for (z, _), term in rule.terms.items():
        for axis in range(z):
            np.moveaxis(term[0], axis, 0)[:2] = np.moveaxis(term[1], axis, 0)[1] = 0
    system = PrunedSystem(rule)
    rest = {grade: values[rule.states] for grade, values in system.rest().items()}
    draws, chances = zip(*histories(rule, 5 - shocks // 2), strict=True)
    paths = np.array([system.simulate(each, rest) for each in draws])
    mean = chances @ paths[:, -1]
    now = paths[:, -1] - mean
    exact = Moments(rule)
    np.testing.assert_allclose(exact.mean(), mean, atol=1e-12)
    np.testing.assert_allclose(exact.covariance(), now.T * chances @ now, atol=1e-10)
    for lag, found in enumerate(exact.autocovariances(paths.shape[1] - 3), 1):
        np.testing.assert_allclose(found, chances @ (now * (paths[:, -1 - lag] - mean)), atol=1e-10)


def test_a_linear_rule_has_the_textbook_moments():
    rule = random_rule(1, states=1, shocks=1, transition=[[0.999]])
    variance = (rule.linear[0, 1] * rule.innovations.loading[0, 0]) ** 2 / (1 - 0.999**2)
    expected = variance * 0.999 ** np.arange(1, 4)
    np.testing.assert_allclose(Moments(rule).autocovariances(3)[:, 0], expected, rtol=1e-11)


def test_a_unit_root_leaves_what_does_not_depend_on_it():
    """x sums u, and the last row is its difference."""
    rule = random_rule(1, states=2, shocks=1)
    linear = np.array([[1, 0.5, 1], [0, 0.5, 1], [0, 0.5, 1]])
    stable, holds = stationary_part(replace(rule, terms={(1, 0): linear}))
    assert holds.tolist() == [False, True, True]
    variance = rule.innovations.loading[0, 0] ** 2 / 0.75
    assert Moments(stable).covariance()[2, 2] == pytest.approx(variance)
