import numpy as np
import pytest

import sep
from sep.engine import seams
from sep.engine.engine import Engine
from sep.inputs.draws import draw
from tests.engines import SOLVERS, distance, first_shock, model_of, run, small_model


def one_at_a_time(model, shocks, **method):
    engine, values = Engine(model, sep.Method(**method)), [model.steady_state]
    for shock in shocks:
        values.append(engine.run(values[-1], shock[None]).values[0])
    return np.array(values[1:])


@pytest.mark.parametrize("order", [0, 5])
def test_kept_rules_stay_within_the_tolerance(order):
    model = sep.load("term_premium_zlb")
    shocks = draw(model, 1, 0, 0, 1500)
    engine = Engine(model, sep.Method(order=order))
    block = engine.run(model.steady_state, shocks)
    assert distance(block.values, run(model, shocks, order=order, tolerance=1e-12).values) < 1e-9
    assert 0 < engine.measured_error < 1e-9


@pytest.mark.parametrize("size", [1e-7, 1e7])
@pytest.mark.parametrize("solver", SOLVERS)
def test_units_do_not_matter(size, solver):
    # x is a level in tiny or huge units; p is the discounted sum of its squared log.
    model = model_of(f"""
        var x p; varexo e;
        model; log(x/{size}) = 0.8*log(x(-1)/{size}) + e; p = 0.9*p(+1) + log(x/{size})^2; end;
        steady_state_model; x = {size}; p = 0; end; shocks; var e; stderr 0.1; end;""")
    shocks = np.random.default_rng(0).normal(0, 0.1, 150) * (np.arange(150) > 20)
    logs = np.convolve(shocks, 0.8 ** np.arange(150))[:150]
    values = run(model, shocks, order=0, solver=solver).values
    expected = np.column_stack([np.exp(logs), logs**2 / (1 - 0.9 * 0.64)])
    assert distance(values / [size, 1], expected) < 1e-9


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_horizon_ends_at_the_steady_state(solver):
    model = small_model("a p", "a = 0.99*a(-1) + e; p = 0.95*p(+1) + a;")
    for order, horizon in [(0, 1), (0, 7), (3, 4), (3, 30)]:
        values = run(model, [1], order=order, horizon=horizon, solver=solver).values
        assert distance(values, [[1, sum((0.99 * 0.95) ** np.arange(horizon))]]) < 1e-12


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_equation_with_leads_only_ends_on_the_first_order_rule(solver):
    # Growth with full depreciation and log utility saves alpha*beta of output: linear in logs.
    model = model_of("""
        var c k a m r; varexo e;
        model;
          exp(c) + exp(k) = exp(a + 0.3*k(-1));  a = 0.9*a(-1) + e;
          m = c(-1) - c;  r = a - 0.7*k(-1);  1 = 0.95*0.3*exp(m(+1) + r(+1));
        end;
        steady_state_model;
          a = 0; m = 0; k = log(0.285)/0.7; c = log(0.715) + 0.3*k; r = -0.7*k;
        end;
        shocks; var e; stderr 0.1; end;""")
    block = run(model, [0.2, -0.3], order=2, horizon=5, solver=solver)
    _, k, a = block.values[:, :3].T
    assert distance(k, np.log(0.285) + a + 0.3 * np.array([model.steady_state[1], k[0]])) < 1e-10


def test_a_bound_far_down_a_tail_is_seen():
    # News takes 30 periods to arrive, and is far too small to make a node stale by its drift.
    model = small_model("a p", "a = e(-30); p = 0.99*p(+1) + 1000*max(0, a - 1e-7);")
    values = run(model, [0] * 40 + [1.1e-6], order=0, horizon=60).values
    assert values[-1, 1] == pytest.approx(1e-3 * 0.99**30, abs=1e-9)


def test_paths_abreast_are_the_paths_alone_even_if_one_fails():
    model = small_model("a x", "a = 0.5*a(-1) + e; x^2 = 1 + a;", start="x = 1;")
    shocks = np.random.default_rng(0).normal(0, 0.1, (7, 12, 1))
    shocks[2, 5] = -3
    engine = Engine(model, sep.Method(order=0, horizon=20))
    blocks = engine.run_many(np.tile(model.steady_state, (7, 1)), shocks, first_period=11)
    assert [len(block) for block in blocks] == [12, 12, 5, 12, 12, 12, 12]
    assert blocks[2].failure.period == 16
    for block, path in zip(blocks, shocks, strict=True):
        a = np.convolve(path[:, 0], 0.5 ** np.arange(12))[: len(block)]
        assert distance(block.values, np.column_stack([a, np.sqrt(1 + a)])) < 1e-10


@pytest.mark.parametrize("overlap", [None, 3])
def test_a_path_in_stretches_is_the_whole_path_even_if_its_seams_miss(overlap, monkeypatch):
    if overlap:
        monkeypatch.setattr(seams, "overlap", lambda _: overlap)
    model = sep.load("nk_zlb")
    shocks = draw(model, 0, 0, 0, 703)
    engine = Engine(model, sep.Method(order=0))
    block = engine.run(model.steady_state, shocks)
    assert engine.abreast.workspace.period_count > 0
    assert distance(block.values, one_at_a_time(model, shocks, order=0)) < 1e-10


def test_a_failure_in_a_later_stretch_has_its_own_period():
    model = small_model("a x", "a = 0.5*a(-1) + e; x^2 = 1 + a;", start="x = 1;")
    block = run(model, -3.0 * (np.arange(1, 1001) == 777), order=0, horizon=20)
    assert len(block) == 776 and block.failure.period == 777


@pytest.mark.parametrize("solver", SOLVERS)
def test_agents_act_on_announced_shocks(solver):
    model = small_model("p", "p = 0.5*p(+1) + e;")
    news = first_shock(model, [0, 0, 1])
    for order in (0, 2):
        engine = Engine(model, sep.Method(order=order, horizon=6, solver=solver))
        block = engine.run(model.steady_state, first_shock(model, [0, 1, 0, 0]), announced=news)
        assert distance(block.values[:, 0], [0.25, 1.5, 1, 0]) < 1e-12
    path = Engine(model, sep.Method(order=0, horizon=4, solver=solver)).foresee([0.0], news)
    assert distance(path[:, 0], [0.25, 0.5, 1, 0]) < 1e-12


@pytest.mark.parametrize(
    "settings",
    [
        {"order": -1},
        {"order": 1.5},
        {"hybrid": 1},
        {"tree": "oak"},
        {"horizon": 5},
        {"tolerance": 0},
    ],
)
def test_bad_settings_name_their_flag(settings):
    with pytest.raises(sep.InputError, match=f"--{next(iter(settings))}"):
        sep.Method(**settings)
