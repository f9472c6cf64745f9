import numpy as np
import pytest
from numpy.testing import assert_allclose

import sep
from sep.inputs.draws import draw
from sep.scenario.path import path
from sep.scenario.plan import make_plan
from tests.scenario.scenarios import POLICY, model_of

pytestmark = pytest.mark.filterwarnings("error::sep.errors.SepWarning")

RULE = "[name='rule']\n  r = max(0, 0.01 + 0.5*y + policy);"
FORMS = {
    "max": POLICY,
    "sides swapped": POLICY.replace(RULE, "[name='rule'] max(0.01 + 0.5*y + policy, 0) = r;"),
    "min": POLICY.replace(RULE, "[name='rule'] -r = min(0, -0.01 - 0.5*y - policy);"),
    "corridor": POLICY.replace(RULE, "[name='rule'] r = min(1, max(0, 0.01 + 0.5*y + policy));"),
    "mcp": POLICY.replace(RULE, "[name='rule', mcp='r > 0'] r = 0.01 + 0.5*y + policy;"),
    "occbin": POLICY.replace(
        RULE, "[name='rule', relax='Z'] r = 0.01 + 0.5*y + policy; [name='rule', bind='Z'] 0 = r;"
    )
    + "occbin_constraints; name 'Z'; bind r <= 0; relax r > 0; end;",
    "exogenous limit": POLICY.replace("policy;", "policy lowest;", 1).replace("(0,", "(lowest,"),
}


def pegged_output(rate, naturals):
    """By backward recursion, from the steady state after the last held period."""
    output = [0.0]
    for natural in reversed(naturals):
        output.insert(0, 0.9 * output[0] - (rate - 0.01 - natural))
    return np.array(output[:-1])


@pytest.mark.parametrize("form", FORMS)
def test_a_promise_at_the_bound_needs_shocks_only_where_it_would_not_bind(tmp_path, form):
    naturals = [-0.1, -0.05, 0, 0, 0]
    result = path(
        model_of(tmp_path, FORMS[form]),
        announced={"natural": naturals},
        hold={"r": [0] * 5},
        free="policy",
        periods=6,
    )
    output = pegged_output(0, naturals)
    needed = np.minimum(0, -0.01 - 0.5 * output)
    assert needed[0] == 0 > needed[1]
    assert_allclose(result.y, [*output, 0], atol=1e-10)
    assert_allclose(result.r, [0] * 5 + [0.01], atol=1e-10)
    assert_allclose(result.implied_policy, [*needed, 0], atol=1e-10)
    assert_allclose(result.policy, result.implied_policy)
    binds = sum(result[name] for name in result if name.startswith("binds_"))
    assert binds.values.tolist() == [1] * 5 + [0]


def test_a_hold_at_a_ceiling(tmp_path):
    model = model_of(tmp_path, POLICY.replace("max(0,", "min(0.02,"))
    naturals = [0.1, 0, 0]
    result = path(
        model, announced={"natural": naturals}, hold={"r": [0.02] * 3}, free="policy", periods=3
    )
    needed = np.maximum(0, 0.01 - 0.5 * pegged_output(0.02, naturals))
    assert needed[0] == 0 < needed[1]
    assert_allclose(result.implied_policy, needed, atol=1e-10)


def test_the_limit_carries_over_to_a_variable_in_other_units(tmp_path):
    model = model_of(tmp_path, POLICY)
    result = path(model, shocks={"natural": [-0.1]}, hold={"annual": [0] * 3}, free="policy")
    assert_allclose(result.y, pegged_output(0, [-0.1, 0, 0]), atol=1e-10)
    assert result.implied_policy[0] == 0


@pytest.mark.parametrize("solver", ["kernel", "superlu"])
@pytest.mark.parametrize("free", ["policy", "rule"])
@pytest.mark.parametrize("rate", [0.005, 0])
def test_a_promise_is_foreseen_and_surprises_are_not(tmp_path, rate, free, solver):
    model = model_of(tmp_path, POLICY)
    options = {"hold": {"r": {2: rate, 3: rate}}, "free": free, "periods": 4, "solver": solver}
    promised = path(model, **options)
    output = pegged_output(rate, [0, 0])
    assert_allclose(promised.y, [0.9 * output[0] / 1.5, *output, 0], atol=1e-10)
    assert_allclose(promised[f"implied_{free}"][1:3], rate - 0.01 - 0.5 * output, atol=1e-10)
    surprised = path(model, hold_as="surprise", **options)
    assert_allclose(surprised.y, [0, 0.01 - rate, 0.01 - rate, 0], atol=1e-10)


def test_beyond_the_limit_the_bound_is_lifted_in_held_periods_only(tmp_path):
    model = model_of(tmp_path, POLICY)
    with pytest.warns(sep.SepWarning, match="beyond its limit of 0.*'rule' is lifted"):
        result = path(model, shocks={"natural": [0, -0.1]}, hold={"r": [-0.01]}, free="policy")
    assert_allclose(result.r, [-0.01, 0], atol=1e-12)
    assert_allclose(result.y, [0.02, -0.09], atol=1e-12)
    assert result.binds_rule.values.tolist() == [False, True]


def test_a_limit_that_moves_cannot_be_passed(tmp_path):
    model = model_of(tmp_path, POLICY.replace("max(0,", "max(0.1*y(-1),"))
    with pytest.raises(sep.SolveError, match=r"with r held.*free its equation"):
        path(model, hold={"r": [-0.01]}, free="policy")
    assert path(model, hold={"r": [-0.01]}, free="rule").y[0] > 0


def test_two_variables_are_held_at_once(tmp_path):
    hold = {"r": [0.02, 0.02], "y": {2: 0.03}}
    result = path(model_of(tmp_path, POLICY), hold=hold, free=["policy", "natural"], periods=2)
    assert_allclose(result.y, [0.9 * 0.03 - 0.01, 0.03], atol=1e-12)
    assert_allclose(result.implied_natural, [0, 0.04], atol=1e-12)


def test_a_promise_is_kept_whatever_is_drawn(tmp_path):
    """So risk has no effect, although the bound would otherwise bind at some nodes."""
    model = model_of(tmp_path, POLICY.replace("stderr 0.01", "stderr 0.05"))
    method = sep.Method(order=2, hybrid=0, tree="full")
    plan = make_plan(model, method, hold={"r": [0] * 6}, free="policy", periods=4)
    draws = draw(plan.model, 1, 0, 0, 4)
    block = plan.run(plan.engine(), draws)
    assert_allclose(block.values[:, 1], 0, atol=1e-10)
    assert_allclose(block.values[:, 0], pegged_output(0, [0] * 6)[:4] + draws[:, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "free", "floor"), [("term_premium_zlb", "e_i", 0), ("nk_zlb", "e", 1)]
)
@pytest.mark.parametrize(
    ("kind", "given_as", "order"), [("promise", "announced", 0), ("surprise", "shocks", 2)]
)
def test_the_implied_shocks_repeat_eight_quarters_at_the_bound(
    name, free, floor, kind, given_as, order
):
    held = path(name, hold={"rate": [floor] * 8}, free=free, hold_as=kind, order=order, periods=12)
    again = path(name, order=order, periods=12, **{given_as: {free: held[free].values}})
    assert_allclose(again.rate[:8], floor, atol=1e-7)
    assert again.rate[8] > floor
    assert_allclose(again.c, held.c, rtol=1e-7)


def test_shocks_alone_reach_the_limit_where_an_easing_raises_the_rate(tmp_path):
    text = """var y pi r v; varexo e;
    model;
      y = y(+1) - (r - 0.01 - pi(+1));
      pi = 0.99*pi(+1) + 0.1*y;
      r = max(0, 0.01 + 1.5*pi + 0.125*y + v);
      v = 0.9*v(-1) + e;
    end;
    initval; r = 0.01; end;"""
    model = model_of(tmp_path, text)
    held = path(model, hold={"r": [0] * 4}, free="e")
    unbounded = path(model, announced={"e": held.implied_e.values}, bounds=False)
    assert_allclose(unbounded.r[:4], 0, atol=1e-10)
    assert_allclose(held.y, unbounded.y, atol=1e-10)


def test_a_long_promise_is_found_in_a_slump_and_refused_at_the_steady_state():
    options = {"hold": {"rate": [0] * 22}, "free": "e_i", "order": 2, "periods": 22}
    result = path("term_premium_zlb", shocks={"e_a": [0.2]}, **options)
    assert_allclose(result.rate, 0, atol=1e-8)
    with pytest.raises(sep.SolveError, match=r"with rate held.*fold.*path without the hold"):
        path("term_premium_zlb", hold={"rate": [0] * 12}, free="e_i")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hold": {"r": [0]}}, "--free needs 1 name.*natural, policy.*'rule'"),
        ({"free": "policy"}, "needs a variable to --hold"),
        ({"hold": {"r": [0]}, "free": "polcy"}, "did you mean 'policy'"),
        ({"hold": {"rr": [0]}, "free": "policy"}, "Did you mean 'r'"),
        ({"hold": [0], "free": "policy"}, "hold must be"),
        ({"hold": {"y": [0]}, "free": "equation 3"}, "no effect on it"),
        ({"hold": {"r": [0], "annual": [0]}, "free": ["policy", "natural"]}, "separate effect"),
        ({"hold": {"r": [0]}, "free": "policy", "hold_as": "secret"}, "promise or surprise"),
        (
            {"hold": {"r": [0]}, "free": "policy", "hold_as": "surprise", "on_failure": "shrink"},
            "would let go",
        ),
    ],
)
def test_bad_holds(tmp_path, options, words):
    with pytest.raises(sep.InputError, match=words):
        path(model_of(tmp_path, POLICY), **options)
