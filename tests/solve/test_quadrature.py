import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sep
from sep import Method
from sep.solve.quadrature import quadrature, quadrature_size
from tests.perturb.models import normal_power

THREE, ONE = sep.load("rudebusch_swanson"), sep.load("asset_price")


def normal_moment(covariance, factors):
    """Isserlis's theorem."""
    if not factors:
        return 1.0
    first, *rest = factors
    return sum(
        covariance[first, other] * normal_moment(covariance, rest[:k] + rest[k + 1 :])
        for k, other in enumerate(rest)
    )


def built(model, **settings):
    method = Method(**settings)
    rule = quadrature(model, method)
    assert quadrature_size(model, method) == len(rule.weights)
    assert method.tree == "full" or not rule.nodes[0].any()
    return rule


@given(
    st.integers(0, 10**6),
    st.integers(1, 3),
    st.sampled_from(
        [
            (3, {"quadrature": "unscented"}),
            (3, {"quadrature": "unscented", "alpha": -0.5}),
            (1, {"quadrature": "gauss-hermite", "nodes": 1}),
            (3, {"quadrature": "gauss-hermite", "nodes": 2, "tree": "full"}),
            (5, {"quadrature": "gauss-hermite", "nodes": 3}),
            (7, {"quadrature": "gauss-hermite", "nodes": 4, "tree": "full"}),
        ]
    ),
)
def test_is_exact_to_its_degree_for_a_covariance_of_any_rank(seed, rank, case):
    random, (degree, settings) = np.random.default_rng(seed), case
    factor = random.normal(size=(3, rank)) * (random.random((3, 1)) < 0.8)
    covariance = factor @ factor.T
    rule = built(replace(THREE, covariance=covariance), **settings)
    for count in range(degree + 1):
        for factors in itertools.combinations_with_replacement(range(3), count):
            found = rule.weights @ rule.nodes[:, list(factors)].prod(axis=1)
            expected = normal_moment(covariance, list(factors))
            assert found == pytest.approx(expected, rel=1e-8, abs=1e-8)


def test_three_nodes_miss_the_sixth_moment():
    rule = built(replace(ONE, covariance=np.eye(1)))
    assert rule.weights @ rule.nodes[:, 0] ** 6 == pytest.approx(9)  # not 15


@given(
    st.floats(0.002, 0.5),
    st.floats(-5, 5),
    st.floats(0.1, 2),
    st.sampled_from(
        [
            (4, {"nodes": 3}),
            (8, {"nodes": 5}),
            (3, {"nodes": 2, "tree": "full"}),
            (5, {"nodes": 3, "tree": "full"}),
            (3, {"quadrature": "unscented"}),
        ]
    ),
)
def test_is_exact_to_its_degree_for_a_mixture(chance, jump, stderr, case):
    parts = [(1 - chance, -chance * jump, 1), (chance, (1 - chance) * jump, stderr)]
    chances, means, stderrs = zip(*parts, strict=True)
    law = sep.Distribution(probabilities=chances, means=means, stderrs=stderrs)
    rule = built(ONE.with_distributions({"e": law}), **case[1])
    assert rule.weights.min() >= 0
    for k in range(case[0] + 1):
        expected = sum(p * normal_power(k, mean, sd) for p, mean, sd in parts)
        assert rule.weights @ rule.nodes[:, 0] ** k == pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_few_points_are_their_own_rule_beside_a_trunk_of_no_weight():
    model = ONE.with_distributions({"e": "points(0.1:-0.09, 0.9:0.01)"})
    rule = built(model)
    np.testing.assert_allclose(rule.nodes[:, 0], [0, -0.09, 0.01])
    np.testing.assert_allclose(rule.weights, [0, 0.1, 0.9])
    assert len(built(model, tree="full").weights) == 2


def test_unscented_nodes_reach_a_disaster_among_normal_shocks():
    model = sep.load("disaster_risk").with_distributions(
        {"e_a": "mixture(0.01:-9.9:0, 0.99:0.1:1)"}
    )
    rule = built(model)
    assert rule.nodes[:, 0].min() < -8
    assert rule.weights @ rule.nodes[:, 0] ** 4 == pytest.approx(0.01 * 9.9**4 + 0.99 * 3.0601)


def test_the_unscented_rule_is_the_stated_one():
    rule = built(replace(THREE, covariance=np.diag([4.0, 0, 9])), alpha=2)
    np.testing.assert_allclose(rule.nodes[:3], [[0, 0, 0], [4, 0, 0], [0, 0, 6]])
    np.testing.assert_allclose(rule.weights, [0.5, *[0.125] * 4])


def test_a_huge_product_is_counted_without_being_built():
    many = replace(ONE, shocks=tuple(map(str, range(60))), covariance=np.eye(60))
    assert quadrature_size(many, Method(quadrature="gauss-hermite")) == 3**60


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nodes": 4}, "needs a node at zero"),
        ({"nodes": 1001}, "at most"),
        ({"quadrature": "unscented", "alpha": -1}, "above -1"),
    ],
)
def test_impossible_rules_are_refused(settings, message):
    with pytest.raises(sep.InputError, match=message):
        quadrature(ONE, Method(**settings))
