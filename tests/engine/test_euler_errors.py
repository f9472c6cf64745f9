import math

import numpy as np
import pytest

import sep
from sep.engine.engine import Engine
from sep.engine.euler_errors import EnginePolicy, EulerEquations, euler_errors
from sep.euler.policies import PrunedPolicy, RulePolicy
from sep.inputs.draws import draw
from sep.solve.quadrature import quadrature
from sep.solve.rules import rule
from tests.engine.small_models import FLOOR, FRAGILE, model

JENSEN = math.exp(0.125) - 1

LEADS = """
var near far late logged x;
varexo e;
model;
  near = 2*exp(x(+1));
  far = 3*exp(x(+3));
  late = EXPECTATION(-1)(exp(x));
  logged = exp(x(+1)) - 1;
  x = e;
end;
initval; near = 2; far = 3; late = 1; end;
shocks; var e; stderr 0.5; end;
"""


def measure(solved, shocks, units=(), nodes=15, **method):
    """The errors in the period after the steady state."""
    policy = EnginePolicy(Engine(solved, sep.Method(**{"order": 0, "horizon": 6} | method)))
    states, shocks = np.tile(solved.steady_state, (len(shocks), 1)), np.array(shocks)[:, None]
    measuring = quadrature(solved, sep.Method(nodes=nodes))
    return euler_errors(
        solved, policy, states, shocks, measuring, equations=EulerEquations(solved, units)
    )


def test_the_extended_path_misses_jensens_term_at_any_lead():
    found, equations = measure(model(LEADS), [0.0, 0.3]), EulerEquations(model(LEADS))
    assert equations.names[5:] == ["equation 3, expectation"]
    assert equations.forward.tolist() == [True, True, False, True, False, True]
    np.testing.assert_allclose(
        found.residuals[1], -JENSEN * np.array([2, 3, 0, 1, 0, 1]), atol=1e-9
    )
    np.testing.assert_allclose(found.errors[1], JENSEN * np.array([1, 1, 0, 1, 0, 1]), atol=1e-9)


def test_units_are_a_relative_change_unless_the_steady_state_is_zero():
    found = measure(model(LEADS), [0.0], units=["far", "logged"])
    np.testing.assert_allclose(found.errors[0, [1, 3]], JENSEN, rtol=1e-6)
    assert not found.unremoved.any()


def test_the_measuring_rule_sees_what_the_methods_own_cannot():
    three_nodes = (2 + math.cosh(0.5 * math.sqrt(3))) / 3
    own, finer = (measure(model(LEADS), [0.0], nodes=n, order=1, hybrid=0) for n in (3, 15))
    assert own.errors[0, 0] < 1e-12
    assert finer.errors[0, 0] == pytest.approx(1 + JENSEN - three_nodes, rel=1e-6)


def test_an_equation_with_a_bound_errs_only_where_the_bound_should_not_bind():
    found = measure(model(FLOOR), [0.0, -0.55, -1.0])
    assert found.binding[:, 0].tolist() == [False, True, True]
    np.testing.assert_allclose(found.residuals[:, 0], [-JENSEN, 0.05 - JENSEN, 0], atol=1e-9)
    assert found.idle[:, 0].tolist() == [False, False, True]


def test_units_look_through_the_hidden_variable_of_a_bound():
    found = measure(model(FLOOR), [0.5, -0.55], units=["p"])
    assert found.errors[0, 0] == pytest.approx(JENSEN, rel=1e-6)
    # No relative change lifts p from zero.
    assert found.unremoved[:, 0].tolist() == [False, True]


@pytest.mark.parametrize("on_failure", ["stop", "shrink"])
def test_a_node_without_a_solution_leaves_the_sample_unmeasured(on_failure):
    found = measure(model(FRAGILE), [0.0, -0.9, -2.0], nodes=3, on_failure=on_failure)
    assert sorted(found.failures) == [1, 2]
    assert np.isnan(found.errors).all(axis=1).tolist() == [False, True, True]


@pytest.mark.parametrize("kind", [RulePolicy, PrunedPolicy])
def test_a_rule_steps_along_the_path_that_sep_perturb_simulates(kind):
    solved = sep.load("asset_price")
    policy, shocks = kind(solved, rule(solved, 3)), draw(solved, 0, 0, 0, 20)
    values = policy.path(solved.steady_state, shocks, 1).values
    np.testing.assert_allclose(policy(values[:-1], shocks)[0], values[1:], atol=1e-12)
    path = sep.perturb(solved, order=3).simulate(shocks=shocks, pruned=kind is PrunedPolicy)
    np.testing.assert_allclose(values[1:, 0], path["ratio"], rtol=1e-12)


def test_an_equations_size_is_its_largest_term_however_it_is_scaled():
    text = "var x y z; model; 0 = 100*(x - 3)/4; y = max(-9, 2*(x(+1) - 3)); z = 0.5*z(-1); end;"
    assert EulerEquations(model(text + "initval; x = 3; end;")).sizes.tolist() == [75, 6, 1]
