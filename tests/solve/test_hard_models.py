"""Models that have a solution in closed form, and on which a plain Newton fails or errs."""

import numpy as np
import pytest

import sep
from sep.engine.engine import Engine
from tests.engines import SOLVERS, distance, model_of, run, small_model

pytestmark = pytest.mark.parametrize("solver", SOLVERS)

SHOCKS = np.random.default_rng(0).normal(0, 0.1, 20)
A = np.convolve(SHOCKS, 0.8 ** np.arange(20))[:20]
"""The path of a = 0.8*a(-1) + e."""


def test_the_twin_beyond_a_fold_is_refused_while_a_bound_binds(solver):
    # The roots are a - 1 +- sqrt(1 + b). After a jump in a, the lower one is the nearer.
    model = model_of("""
        var x z; varexo a b; model; (x + 1 - a)^2 = 1 + b; z = max(-0.5, x); end;
        shocks; var a = 0.01; end;""")
    block = run(model, np.array([[0, -0.99], [0.3, -0.99]]), order=0, horizon=1, solver=solver)
    assert distance(block.values, [[-0.9, -0.5], [-0.6, -0.5]]) < 1e-10


def test_continuation_does_not_stride_onto_the_twin(solver):
    model = model_of("""
        var x; varexo a b; model; (x + 1 - a^3)^2 = 1 + b; end; shocks; var a = 0.01; end;""")
    shocks = np.array([[a, -0.99] for a in (1, 1.5, 2, 3)])
    block = run(model, shocks, order=0, horizon=1, solver=solver)
    assert distance(block.values[:, 0], shocks[:, 0] ** 3 - 0.9) < 1e-10


def test_a_regime_may_be_written_with_either_sign(solver):
    model = model_of("""
        var a r; varexo e;
        model; a = 0.8*a(-1) + e; [name='r', relax='low'] r = a; [name='r', bind='low'] -0.05 = r;
        end;
        occbin_constraints; name 'low'; bind a < -0.05; relax a > -0.05; end;
        shocks; var e; stderr 0.1; end;""")
    block = run(model, SHOCKS, order=0, horizon=30, solver=solver)
    assert distance(block.values[:, 1], np.maximum(A, -0.05)) < 1e-12
    assert block.binding.sum() > 5 and np.count_nonzero(block.status) <= 1


@pytest.mark.filterwarnings("ignore:the steady state is exactly on")
@pytest.mark.parametrize("fall", [0, 0.001])
def test_a_spell_that_grows_by_one_period_a_step_needs_no_help(fall, solver):
    # The wage cannot fall by more than so much, and p discounts its whole path.
    model = small_model("a w p", f"a = e; w = max(w(-1) - {fall}, a); p = 0.7*p(+1) + w;")
    shocks, wages = [0.07, 0.02, 0.09], [0.07, 0.07 - fall, 0.09]
    block = run(model, shocks, order=0, horizon=100, solver=solver)
    paths = np.maximum(np.subtract.outer(wages, fall * np.arange(100)), 0)
    assert distance(block.values[:, 2], paths @ 0.7 ** np.arange(100)) < 1e-10
    assert not block.status.any()


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize(
    "equations",
    [
        "n = max(0, a + 0.1); x = sqrt(2*max(0, a + 0.1)/2);",
        "n = max(0, a + 0.1); x = n^0.5;",
        "[mcp='n > 0'] n = a + 0.1; x = (2*n)^0.2*n^0.3/2^0.2;",
    ],
)
def test_a_root_of_something_that_is_bounded_at_zero(equations, order, solver):
    model = small_model("a n x", "a = 0.8*a(-1) + e;" + equations, start="n = 0.1; x = 0.3;")
    block = run(model, SHOCKS, order=order, horizon=30, solver=solver)
    floored = np.maximum(0, A + 0.1)
    assert distance(block.values, np.column_stack([A, floored, np.sqrt(floored)])) < 1e-9
    assert (floored == 0).sum() > 3


def test_a_root_of_something_that_is_not_bounded_still_fails(solver):
    model = small_model(
        "n z x", "n = 0.1 + e; z = max(0, n); x = sqrt(n) + 0.1*x(-1);", start="n = 1;"
    )
    assert run(model, [-0.2], order=0, horizon=3, solver=solver).failure.period == 1


def test_a_root_that_is_exact_before_its_tail_has_converged(solver):
    model = small_model("a x", "a = 0.8*a(-1) + e; x = exp(a(-2));", start="x = 1;")
    block = run(model, SHOCKS, order=0, horizon=30, solver=solver)
    assert distance(block.values[:, 1], np.exp([0, 0, *A[:-2]])) < 1e-10
    assert not block.status.any()


@pytest.mark.parametrize("order", [0, 2])
def test_a_difference_of_trillions_that_is_zero_at_the_steady_state(order, solver):
    model = model_of("""
        var y c nx; varexo e;
        model; log(y/2e13) = 0.8*log(y(-1)/2e13) + e; c = y^0.3*2e13^0.7; nx = y - c; end;
        steady_state_model; y = 2e13; c = y; nx = 0; end; shocks; var e; stderr 0.1; end;""")
    block = run(model, SHOCKS, order=order, horizon=60, solver=solver)
    assert distance(block.values[:, 2], 2e13 * (np.exp(A) - np.exp(0.3 * A))) < 1e-9
    assert not block.status.any()


def test_deviations_in_huge_units(solver):
    model = small_model("a p", "a = 0.8*a(-1) + e; p = 0.9*p(+1) + a;", stderr=1e11)
    engine = Engine(model, sep.Method(order=2, horizon=120, solver=solver))
    block = engine.run(model.steady_state, 1e12 * SHOCKS[:, None])
    assert distance(block.values, 1e12 * np.column_stack([A, A / 0.28])) < 1e-9


@pytest.mark.parametrize("order", [0, 1])
def test_a_solution_beyond_a_pole_is_refused(order, solver):
    # With s = x - 2 the roots are (e +- sqrt(e^2 + 4))/2, and the slope is positive at both.
    model = small_model("x", "x - 2 - 1/(x - 2) = e;", start="x = 3;")
    shocks = np.array([-10, 3, -30, 0])
    block = run(model, shocks, order=order, horizon=3, solver=solver)
    assert distance(block.values[:, 0], 2 + (shocks + np.sqrt(shocks**2 + 4)) / 2) < 1e-10


@pytest.mark.parametrize("equation", ["q = (1 + a)/s;", "q*s = 1 + a;"])
def test_a_ratio_may_pass_through_its_pole(equation, solver):
    equations = "a = 0.8*a(-1) + e; s = 0.05 + a;" + equation
    model = small_model("a s q", equations, start="s = 0.05; q = 20;")
    block = run(model, SHOCKS, order=0, horizon=20, solver=solver)
    assert distance(block.values[:, 2], (1 + A) / (0.05 + A)) < 1e-10 and (A < -0.05).any()


def test_a_level_that_is_far_beyond_its_scale(solver):
    model = small_model("a p", "a = 0.8*a(-1) + e; p = 0.5*p(+1) + a;")
    block = run(model, [1e12], order=2, horizon=60, solver=solver)
    assert distance(block.values, [[1e12, 1e12 / 0.6]]) < 1e-9


def test_a_start_below_the_floor_is_taken_as_it_is(solver):
    model = small_model("r x", "r = max(0, 0.1 + e); x = sqrt(1 + r(-1));", start="x = 1;")
    engine = Engine(model, sep.Method(order=0, horizon=3, solver=solver))
    assert distance(engine.run([-0.19, 1], [[0]]).values, [[0.1, 0.9]]) < 1e-12
