import math

import numpy as np
import pytest

import sep
from sep.engine.block import STATUSES
from sep.inputs.draws import draw
from sep.kernel.workspace import Outcome
from sep.solve.kernel_newton import KernelNewton
from sep.solve.newton import Marched
from tests.engines import SOLVERS, distance, model_of, run, small_model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both_solvers = pytest.mark.parametrize("solver", SOLVERS)


def square():
    return small_model("x", "[name='Square'] x^2 = 1 + e;", start="x = 1;")


def statuses(block):
    return [STATUSES[status] for status in block.status]


@pytest.mark.parametrize(("order", "period"), [(5, 5), (0, 6)])
def test_a_run_of_bad_shocks_meets_a_fold(order, period):
    block = run(sep.load("rudebusch_swanson"), [-0.017] * 6, order=order)
    failure = block.failure
    assert len(block) == period - 1 and np.isfinite(block.values).all()
    assert failure.period == period and failure.fold and 0 < failure.share < 1
    assert failure.message.startswith(f"period {period}: no solution. Continuation met a fold at")
    assert "dispersion" in failure.message and failure.equation in failure.message


@both_solvers
def test_the_share_at_a_fold_is_where_the_solution_ends(solver):
    block = run(square(), [3, 0, -2.5], order=0, horizon=3, solver=solver)
    assert distance(block.values[:, 0], [2, 1]) < 1e-12
    failure = block.failure
    assert (failure.period, failure.equation, failure.fold) == (3, "Square", True)
    assert failure.share == pytest.approx(0.4, abs=2e-4) and 0 < failure.residual < math.inf


@both_solvers
def test_a_bound_can_make_a_fold(solver):
    # x = -e needs e <= 1, and so does x = -1.
    model = small_model("x", "[name='Floor'] x = max(-1, 2*x + e);")
    failure = run(model, [4], order=0, horizon=3, solver=solver).failure
    assert failure.fold and failure.share == pytest.approx(0.25, abs=2e-4)
    assert "'Floor' binds" in failure.message


@both_solvers
def test_the_edge_of_a_domain_is_not_taken_for_a_solution(solver):
    # As x nears zero the steps vanish, though the residual does not.
    model = small_model("x", "[name='Root'] sqrt(x) = 1 + e;", start="x = 1;")
    block = run(model, [-0.5, -2], order=0, horizon=3, solver=solver)
    assert distance(block.values, [[0.25]]) < 1e-12
    assert block.failure.equation == "Root" and not block.failure.fold
    assert block.failure.share == pytest.approx(0.5, abs=1e-3)
    assert "no fold" in block.failure.message


def test_risk_that_has_no_solution_is_told_from_a_large_shock():
    model = small_model("x p", "x^2 = 1 + e; p = x(+1);", start="x = 1; p = 1;", stderr=1)
    failure = run(model, [0.1], order=1, hybrid=0, horizon=3).failure
    assert failure.share is None
    assert "57.7% of the risk of future shocks" in failure.message  # the node is at -sqrt(3)


def test_a_state_that_has_no_solution_is_told_from_a_large_shock():
    model = small_model("x a", "x^2 = 1 + a(-1); a = e;", start="x = 1;")
    failure = run(model, [-2, 0.1], order=0, horizon=1).failure
    assert (failure.period, failure.share) == (
        2,
        None,
    ) and "even without a shock" in failure.message


@both_solvers
def test_continuation_solves_what_newton_alone_does_not(solver):
    shocks = np.array([1.5, -1.5, 0])
    block = run(small_model("x", "atan(x) = e;"), shocks, order=0, horizon=3, solver=solver)
    assert distance(block.values[:, 0], np.tan(shocks)) < 1e-10
    assert statuses(block)[1] == "continuation"


@both_solvers
def test_near_a_fold_the_solution_connected_to_the_steady_state_is_kept(solver):
    # The roots are a - 1 +- sqrt(1 + b). After a jump in a, the lower one is the nearer.
    model = model_of("""
        var x; varexo a b; model; (x + 1 - a)^2 = 1 + b; end; shocks; var a = 0.01; end;""")
    shocks = np.array([[0, -0.99], [0.3, -0.99], [0, 0]])
    block = run(model, shocks, order=0, horizon=1, solver=solver)
    assert distance(block.values[:, 0], [-0.9, -0.6, 0]) < 1e-10


@both_solvers
def test_a_lone_solution_is_kept_although_its_jacobian_changed_sign(solver):
    model = small_model("x", "(1 + e)*x = 1;", start="x = 1;")
    assert distance(run(model, [-3], order=0, horizon=1, solver=solver).values, [[-0.5]]) < 1e-12


@both_solvers
def test_a_spell_at_the_bound_does_not_outlast_its_cause(solver):
    # While s is 1 the floor must bind. Once it is 0, x = -1 still solves this, but so does x = 0.
    model = small_model("x s", "s = e; x = max(-1, 2*(1 - s)*x - 3*s);")
    block = run(model, [1, 0, 1, 0], order=0, horizon=3, solver=solver)
    assert distance(block.values[:, 0], [-1, 0, -1, 0]) < 1e-12


@both_solvers
def test_a_shrunk_shock_is_recorded_and_gives_the_path(solver):
    shocks = np.array([3, -2, 0.44])
    block = run(square(), shocks, order=0, horizon=3, on_failure="shrink", solver=solver)
    assert block.failure is None and statuses(block)[1] == "shrunk"
    assert block.scale[[0, 2]].tolist() == [1, 1] and 0.45 <= block.scale[1] < 0.5
    assert distance(block.values[:, 0], np.sqrt(1 + block.scale * shocks)) < 1e-10


def test_shrinking_carries_a_long_path_past_its_folds():
    model = sep.load("rudebusch_swanson")
    shocks = draw(model, 0, 0, 0, 600)
    block = run(model, shocks, on_failure="shrink")
    assert block.failure is None and "shrunk" in statuses(block)
    assert distance(run(model, shocks * block.scale[:, None]).values, block.values) < 1e-8


def test_superlu_takes_over_where_the_kernel_fails(monkeypatch):
    march = KernelNewton.march

    def fail_at_large_shocks(self, states, shocks, **options):
        if np.abs(shocks).max() < 1:
            return march(self, states, shocks, **options)
        nothing = np.empty((1, 0, states.shape[1]))
        return Marched(nothing, nothing, np.empty(0, int), Outcome.SINGULAR)

    monkeypatch.setattr(KernelNewton, "march", fail_at_large_shocks)
    block = run(square(), [3, 0.44], order=0, horizon=3)
    assert distance(block.values[:, 0], [2, 1.2]) < 1e-12
    assert statuses(block) == ["superlu", "newton"]


@both_solvers
def test_running_into_a_logarithm_of_zero_names_that_equation(solver):
    model = small_model("a x", "a = 0.8*a(-1) + e; [name='Log'] x = 0.5*x(-1) + log(1 + a);")
    failure = run(model, [-2], order=0, horizon=9, solver=solver).failure
    assert (failure.equation, failure.fold) == ("Log", False) and "undefined" in failure.message
    assert failure.share == pytest.approx(0.5, abs=1e-3)


@pytest.mark.filterwarnings("ignore:the steady state is exactly on")
def test_a_jump_at_the_steady_state_is_warned_of_where_the_future_feeds_on_it(recwarn):
    for term, count in [("(a < 0)*a", 0), ("(a < -0.1)", 0), ("slump", 1)]:
        equations = f"a = 0.5*a(-1) + e; slump = (a < 0); p = 0.9*p(+1) + {term};"
        run(small_model("a slump p", equations), [0.1], order=0)
        assert sum("jumps exactly" in str(each.message) for each in recwarn) == count


@both_solvers
def test_continuation_leaps_the_gap_that_a_jump_leaves(solver):
    # There is no solution for e from 0.5 to 0.6, and Newton alone overshoots on the way back.
    model = small_model("x", "atan(x) = e - 0.1*(atan(x) > 0.5);")
    block = run(model, [-1.5, 1.5, 0.55], order=0, horizon=1, solver=solver)
    assert distance(block.values[:, 0], np.tan([-1.5, 1.4])) < 1e-10
    assert "jumps at a threshold" in block.failure.message
    assert block.failure.share == pytest.approx(0.5 / 0.55, abs=1e-3)
