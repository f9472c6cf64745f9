import numpy as np
import pytest
from scipy.stats import norm

import sep
from sep.solve.quadrature import quadrature, quadrature_size
from tests.engines import model_of

LOADINGS = np.array([1.0, -2.0, 0.5])


def three_shocks(second_bound="0", correlation="corr a, b = 0.4;"):
    return model_of(
        "var r s p; varexo a b c; model; r = max(0, 1 + a - 2*b + 0.5*c);"
        f"s = {second_bound}; p = 0.5*p(+1) + r + s; end; initval; r = 1; p = 2; end;"
        f"shocks; var a = 1; var b = 0.25; var c = 4; {correlation} end;"
    )


def rule_of(model, **flags):
    return quadrature(model, sep.Method(**{"quadrature": "aligned", "nodes": 15} | flags))


@pytest.mark.parametrize("nodes", [3, 5, 7, 15, 41])
@pytest.mark.parametrize("second_bound", ["0", "min(1, c)"])
def test_it_is_exact_to_degree_three(nodes, second_bound):
    model = three_shocks(second_bound)
    rule = rule_of(model, nodes=nodes)
    u, weights = rule.nodes, rule.weights
    assert not u[0].any() and weights.sum() == pytest.approx(1)
    assert len(u) == quadrature_size(model, sep.Method(quadrature="aligned", nodes=nodes))
    assert weights @ u == pytest.approx(np.zeros(3), abs=1e-12)
    assert u.T * weights @ u == pytest.approx(model.covariance, abs=1e-12)
    assert np.abs(np.einsum("p,pi,pj,pk", weights, u, u, u)).max() < 1e-12


def test_it_keeps_the_moments_of_a_shock_that_is_not_normal():
    model = three_shocks(correlation="").with_distributions({"c": "points(0.9:0.2, 0.1:-1.8)"})
    rule = rule_of(model)
    assert rule.nodes.T * rule.weights @ rule.nodes == pytest.approx(model.covariance, abs=1e-12)
    assert rule.weights @ rule.nodes[:, 2] ** 3 == pytest.approx(0.9 * 0.2**3 - 0.1 * 1.8**3)


def test_it_beats_larger_rules_across_the_bound():
    model, slack = three_shocks(), np.linspace(-3, 3, 121)
    spread = np.sqrt(LOADINGS @ model.covariance @ LOADINGS)
    truth = slack * norm.cdf(slack) + norm.pdf(slack)

    def worst(rule):
        gaps = slack[:, None] + rule.nodes @ LOADINGS / spread
        return np.abs(np.maximum(gaps, 0) @ rule.weights - truth).max()

    assert len(rule_of(model).weights) == 19
    assert worst(rule_of(model)) < 0.013
    assert worst(rule_of(model, quadrature="gauss-hermite", nodes=3)) > 0.02


def test_an_even_number_of_nodes_is_refused():
    with pytest.raises(sep.InputError, match="odd --nodes"):
        rule_of(three_shocks(), nodes=8)
