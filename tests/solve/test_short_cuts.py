"""What the kernel leaves out, against closed forms and SuperLU, which leaves out nothing."""

import numpy as np
import pytest

import sep
from bench.multicountry import model_text
from sep.engine.engine import Engine
from sep.inputs.draws import draw
from sep.kernel import chord
from sep.solve import short_cuts
from tests.engines import distance, model_of, run, small_model
from tests.solve.test_slopes import differences


@pytest.fixture(params=["rule", "chord"])
def counted(request, monkeypatch):
    """Makes a short run of a small model take one short cut, and tells how often it did."""
    if request.param == "rule":
        monkeypatch.setattr(short_cuts, "WORK_WORTH_A_RULE", 0)
    else:
        monkeypatch.setattr(chord, "FEWEST_RULE_ENTRIES", 0)
    return lambda engine: getattr(engine.solver.newton.workspace, f"{request.param}_count")


def test_a_growth_model_keeps_its_closed_form(counted):
    model = small_model(
        "k c a",
        """a = 0.8*a(-1) + e; c + k = exp(a)*k(-1)^0.3; 1/c = 0.96*0.3*exp(a(+1))*k^-0.7/c(+1);""",
        start="k = 0.17; c = 0.42;",
        stderr=0.05,
    )
    shocks, engine = draw(model, 0, 0, 0, 300), Engine(model, sep.Method(order=2, hybrid=0))
    shocks[100] = 1.0  # far outside the range of either short cut
    k, _, a = engine.run(model.steady_state, shocks).values.T
    assert distance(k[1:], 0.96 * 0.3 * np.exp(a[1:]) * k[:-1] ** 0.3) < 1e-9
    assert counted(engine) > 0


@pytest.mark.parametrize("ending", ["steady", "rule"])
@pytest.mark.parametrize(
    ("name", "order", "horizon", "size"),
    [("nk_zlb", 2, 120, 4), ("nk_smoothing", 1, 90, [4, -4]), ("investment_floor", 0, 400, -6)],
)
def test_paths_through_a_bound_agree_with_superlu(counted, name, order, horizon, size, ending):
    model, method = sep.load(name), {"order": order, "horizon": horizon, "ending": ending}
    shocks, engine = 1.5 * draw(model, 2, 0, 0, 30), Engine(model, sep.Method(**method))
    shocks[10] = np.sqrt(model.covariance.diagonal()) * size
    block = engine.run(model.steady_state, shocks)
    assert block.binding.any() and counted(engine) > 0
    assert distance(block.values, run(model, shocks, solver="superlu", **method).values) < 1e-9


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_a_future_that_matters_only_once_the_bound_is_slack():
    model = sep.load("borrowing_limit")
    shocks = draw(model, 0, 0, 0, 5400)
    assert distance(run(model, shocks).values, run(model, shocks, tolerance=1e-13).values) < 2e-10


@pytest.mark.parametrize("horizon", [2, 9, 40])
def test_a_short_horizon_is_not_ignored(counted, horizon):
    model = small_model("a p", "a = 0.9*a(-1) + e; p = 0.9*p(+1) + exp(a) - 1;")
    shocks, lags = draw(model, 0, 0, 0, 40), np.arange(horizon)
    a, p = run(model, shocks, order=0, horizon=horizon).values.T
    assert distance(p, np.expm1(np.outer(a, 0.9**lags)) @ 0.9**lags) < 1e-9


def test_audits_catch_short_cuts_that_go_far_too_far(counted, monkeypatch):
    model = sep.load("term_premium_zlb")
    shocks = draw(model, 1, 0, 0, 40)
    expected = run(model, shocks, tolerance=1e-12).values
    monkeypatch.setattr(short_cuts, "ERROR_SHARE", 1e5)
    monkeypatch.setattr(short_cuts, "_SOURCE", short_cuts._SOURCE + " with too large a share")
    engine = Engine(model, sep.Method())
    assert distance(engine.run(model.steady_state, shocks).values, expected) < 1e-8
    assert counted(engine) > 0 and engine.measured_error < 1e-9


@pytest.mark.parametrize("order", [0, 1])
def test_a_variable_that_is_only_reported_sees_its_lead(order):
    # Neither r nor s feeds back, and r needs s in the next period.
    model = small_model("a s r", "a = 0.5*a(-1) + e; s = 3*a; r = s(+1) + exp(s);")
    a, s, r = run(model, draw(model, 0, 0, 0, 30), order=order).values.T
    assert distance(s, 3 * a) < 1e-12 and distance(r, 1.5 * a + np.exp(3 * a)) < 1e-9


def test_slopes_are_exact_after_chord_steps():
    model = model_of(model_text(100))
    engine = Engine(model, sep.Method(order=1, horizon=30, tolerance=1e-11))
    state = engine.run(model.steady_state, np.full((3, 1), 0.002)).values[-1]
    assert engine.solver.newton.workspace.chord_count > 0
    shock = np.array([0.001])
    slopes = engine.differentiate(state[None], shock[None])[1][0]
    assert slopes == pytest.approx(differences(engine, state, shock), abs=1e-5)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("power", [1, 2, 4])
def test_a_tail_ends_early_although_its_state_outlasts_the_horizon(monkeypatch, power, order):
    monkeypatch.setattr(short_cuts, "WORK_WORTH_A_RULE", 0)
    model = small_model("a p", f"a = 0.96*a(-1) + e; p = 0.94*p(+1) + a + a^{power};", stderr=0.02)
    shocks, lags = draw(model, 0, 0, 0, 60), np.arange(120)
    engine = Engine(model, sep.Method(order=order, hybrid=0, horizon=120))
    a, p = engine.run(model.steady_state, shocks).values.T
    if order == 0 or power == 1:
        later = np.outer(a, 0.96**lags)
        expected = (later + later**power) @ 0.94**lags
    else:
        expected = run(model, shocks, order=1, hybrid=0, horizon=120, solver="superlu").values[:, 1]
    assert distance(p, expected) < 2e-10
    work = engine.solver.newton.workspace
    assert work.horizon_rows > 0 and work.rule_count >= len(shocks) // 2


def test_a_medium_model_ends_its_tails_early_before_a_fixed_end():
    model, method = sep.load("medium_nk"), {"order": 2, "horizon": 200}
    shocks, engine = draw(model, 0, 0, 0, 150), Engine(model, sep.Method(**method), periods=500)
    block = engine.run(model.steady_state, shocks)
    assert engine.solver.newton.workspace.rule_count > 5 * len(shocks)
    for t in (60, 149, np.flatnonzero(block.binding.any(axis=1))[-1]):
        check = Engine(model, sep.Method(solver="superlu", **method))
        assert (
            distance(block.values[[t]], check.run(block.values[t - 1], shocks[[t]]).values) < 2e-10
        )


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_a_fixed_end_that_makes_a_bound_slack(counted):
    model = sep.load("borrowing_limit", parameters={"beta": 0.951, "rho": 0.97})
    shocks, method = draw(model, 0, 0, 0, 700), {"order": 1, "horizon": 60}
    values = run(model, shocks, **method).values
    check = Engine(model, sep.Method(solver="superlu", **method)).run(values[314], shocks[315:330])
    assert distance(values[315:330], check.values) < 1e-9


def test_a_long_spell_at_a_bound_does_not_magnify_the_horizon(counted):
    model = small_model(
        "a y p i",
        """a = 0.97*a(-1) + e; y = y(+1) - (i - p(+1)) + a; p = 0.99*p(+1) + 0.05*y;
        i = max(-0.02, 1.5*p + 0.1*y);""",
        stderr=0.0012,
    )
    shocks, method = draw(model, 0, 0, 0, 2240), {"order": 1, "horizon": 200}
    values = run(model, shocks, **method).values
    t = values[:, 1].argmin()
    check = Engine(model, sep.Method(solver="superlu", **method)).run(values[t - 1], shocks[[t]])
    assert values[t, 1] < -1 and distance(values[[t]], check.values) < 1e-9


@pytest.mark.parametrize(
    ("equations", "stderr", "horizon"),
    [
        ("a = 0.97*a(-1) + e; p = 0.5*p(+1) + a; q = 0.99*q(+1) + p^2;", 0.01, 60),
        ("a = 0.97*a(-1) + e; p = 0.5*p(+1) + a; q = 0.99*q(+1) + p^2;", 0.01, 200),
        ("a = 0.995*a(-1) + e; p = 0.995*p(+1) + a^2; q = 0.99*q(+1) + a^5;", 0.003, 600),
        ("a = 0.985*a(-1) + e; p = 0.97*p(+1) + a^2; q = 0.8*q(+1) + p^2;", 0.004, 80),
    ],
)
def test_an_end_that_is_felt_only_at_higher_orders(counted, equations, stderr, horizon):
    model, method = small_model("a p q", equations, stderr=stderr), {"order": 0, "horizon": horizon}
    shocks = draw(model, 0, 0, 0, 60)
    expected = run(model, shocks, solver="superlu", **method).values
    assert distance(run(model, shocks, **method).values, expected) < 1e-9


def test_audits_do_away_with_a_rule_that_is_wrong(monkeypatch):
    monkeypatch.setattr(short_cuts, "WORK_WORTH_A_RULE", 0)
    model = small_model("a p", "a = 0.96*a(-1) + e; p = 0.94*p(+1) + a;", stderr=0.02)
    shocks, engine = draw(model, 0, 0, 0, 60), Engine(model, sep.Method(order=0, horizon=100))
    engine.run(model.steady_state, shocks[:1])
    engine.solver.newton.workspace.arrays["horizon_table"][:] = 0
    a, p = engine.run(model.steady_state, shocks).values.T
    assert distance(p, a * np.sum((0.96 * 0.94) ** np.arange(100))) < 1e-9
