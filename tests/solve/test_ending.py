"""Models for which the steady state is the wrong place to end a tail."""

import numpy as np
import pytest

import sep
from sep.engine.engine import Engine
from sep.kernel.system import System
from sep.solve.ending import terminal_rule
from tests.engines import SOLVERS, distance, model_of, run, small_model

SHOCKS = np.random.default_rng(0).normal(0, 0.01, 20)
Y = np.convolve(SHOCKS, 0.8 ** np.arange(20))[:20]
"""The path of y = 0.8*y(-1) + e."""

both_solvers = pytest.mark.parametrize("solver", SOLVERS)
two_orders = pytest.mark.parametrize("order", [0, 2])


@both_solvers
@two_orders
def test_consumption_follows_permanent_income(order, solver):
    model = small_model("c y d", "y = 0.8*y(-1) + e; c = c(+1); d = 1.02*d(-1) + c - y;")
    block = run(model, SHOCKS, order=order, solver=solver)
    assert distance(block.values[:, 0], 0.02 / (1.02 - 0.8) * SHOCKS.cumsum()) < 1e-10


@both_solvers
@two_orders
def test_inflation_keeps_debt_stable_under_the_fiscal_theory(order, solver):
    # With p(+1) = 0.5*p, debt is the present value of p + y from the next period on.
    model = small_model("p y b", "y = 0.8*y(-1) + e; p(+1) = 0.5*p; b = 1.02*b(-1) - p - y;")
    p, y, debt = run(model, SHOCKS, order=order, solver=solver).values.T
    assert distance(y, Y) < 1e-12
    assert distance(debt, 0.5 / (1.02 - 0.5) * p + 0.8 / (1.02 - 0.8) * y) < 1e-10


@both_solvers
@two_orders
def test_a_price_level_gives_what_its_growth_rate_gives(order, solver):
    equations = """
        y = y(+1) - (r - {next} - d); {now} = 0.99*{next} + 0.05*y;
        r = max(-0.01, 1.5*{now}); d = 0.8*d(-1) + e;"""
    rates = small_model("y r d p", equations.format(now="p", next="p(+1)"), stderr=0.003)
    growth = {"now": "(p - p(-1))", "next": "(p(+1) - p)"}
    levels = small_model("y r d p", equations.format(**growth), stderr=0.003)
    shocks, method = np.full(12, -0.003), {"order": order, "hybrid": 0, "solver": solver}
    expected, found = (run(model, shocks, **method) for model in (rates, levels))
    expected.values[:, 3] = expected.values[:, 3].cumsum()
    assert distance(found.values, expected.values) < 1e-9 and found.binding.any()


def test_a_random_walk_is_priced_in_full_unless_the_end_is_fixed():
    model = small_model("a p", "a = a(-1) + e; p = 0.9*p(+1) + a;")
    for fixed_end, price in [(False, 10), (True, 1 + 0.9 + 0.81)]:
        engine = Engine(model, sep.Method(order=0, horizon=3), fixed_end=fixed_end)
        assert distance(engine.run([0, 0], [[1]]).values, [[1, price]]) < 1e-12


def test_a_files_own_last_period_is_kept():
    model = model_of("""
        var a p; varexo e; model; a = a(-1) + e; p = 0.9*p(+1) + a; end;
        shocks; var e; periods 1; values 1; end; simul(periods=3);""")
    with pytest.warns(sep.SepWarning, match="too early"):
        assert distance(sep.path(model)["p"].values.ravel()[-3:], [2.71, 1.9, 1]) < 1e-12


def test_other_models_end_at_the_steady_state():
    curved = small_model("a p", "a = a(-1) + e; p = 0.9*p(+1) + exp(a);", start="p = 10;")
    for model in [curved, *map(sep.load, ["nk_zlb", "investment_floor", "term_premium_zlb"])]:
        assert not terminal_rule(System(model)).any()
