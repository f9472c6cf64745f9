"""How a fit is chosen, kept and handed on, and what it says when it goes wrong."""

import json
import logging
import shutil

import numpy as np
import pytest

import sep
from sep import cache
from sep.fitted import obtain
from sep.fitted.obtain import engine_for
from sep.inputs.draws import draw
from sep.solve.rules import risky_steady_state
from tests.cli.running import sep as command
from tests.engines import SOLVERS, distance, model_of, run, small_model

FITTED = sep.Method(hybrid="fitted")


@pytest.fixture(scope="module")
def engine():
    return engine_for(sep.load("nk_zlb"), FITTED)


def test_it_picks_its_own_tree_and_flags_override_it():
    model = model_of(
        "var p; varexo e; model; p = 0.5*exp(p(+1) - 1) + 0.5 + e; end; initval; p = 1; end;"
        "shocks; var e; stderr 0.1; end; extended_path(periods=3, order=4);"
    )

    def tree(**flags):
        attrs = sep.simulate(model, workers=1, **flags).attrs
        return attrs["order"], attrs["quadrature"], attrs["nodes"]

    assert tree() == (4, "gauss-hermite", 3)
    assert tree(hybrid="fitted") == (1, "aligned", 15)
    assert tree(hybrid="fitted", order=5, nodes=3) == (5, "aligned", 3)
    assert tree(hybrid="fitted", quadrature="gauss-hermite", nodes=9) == (1, "gauss-hermite", 9)


def test_order_zero_ignores_risk(engine):
    shocks = [0.01, 0.005]
    plain, fitted = (run(engine.model, shocks, order=0, hybrid=x).values for x in (0, "fitted"))
    assert np.array_equal(plain, fitted)


def test_the_kernel_and_superlu_agree(engine):
    shocks = [0.004, 0.009, 0.003, -0.02]
    kernel, superlu = (run(engine.model, shocks, hybrid="fitted", solver=x) for x in SOLVERS)
    assert kernel.binding.any() and not kernel.status.any()
    assert distance(kernel.values, superlu.values) < 1e-8


def test_it_is_seeded_shows_progress_and_is_cached(engine, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "sep.fit")
    assert engine_for(engine.model, FITTED).fit == engine.fit and not caplog.records
    monkeypatch.setattr(cache, "read", lambda name: None)
    monkeypatch.setattr(cache, "write", lambda name, content: None)
    again = json.loads(obtain._fit(engine.model, FITTED.horizon))
    assert again["coefficients"] == pytest.approx(engine.fit["coefficients"], rel=1e-6, abs=1e-9)
    assert f"round {engine.fit['rounds']}:" in caplog.text


def test_other_shocks_do_not_get_the_cached_fit():
    for stderr in (0.1, 0.2):
        model = small_model("p x", "p = 0.5*p(+1) + x(+1)^2; x = e;", stderr=stderr)
        assert run(model, [0.0], hybrid="fitted").values[0, 0] == pytest.approx(2 * stderr**2)


def test_workers_use_the_same_fit(engine):
    options = {"hybrid": "fitted", "periods": 50, "replications": 2}
    alone, shared = (sep.simulate(engine.model, workers=count, **options) for count in (1, 2))
    assert distance(shared["infl"].values, alone["infl"].values) < 1e-9


def test_a_resumed_run_uses_the_fit_in_its_store(engine, tmp_path, monkeypatch):
    options = {"hybrid": "fitted", "periods": 50, "workers": 1, "out": tmp_path / "run.zarr"}
    first = sep.simulate(engine.model, **options)["infl"].values
    shutil.rmtree(tmp_path / "run.zarr" / "solver_status" / "c")
    monkeypatch.setattr(obtain, "_source", None)  # so that no fit can be made or loaded
    assert distance(sep.simulate(engine.model, **options)["infl"].values, first) < 1e-9


def test_the_summary_has_the_check(engine):
    done = command("simulate", "nk_zlb", "--hybrid", "fitted", "--periods", "20", "--workers", "1")
    assert done.code == 0 and "Euler errors at 64 new states" in " ".join(done.out.split())


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ({"format": 2}, "newer sep"),
        ({"model": "0"}, "other equations"),
        ({"coefficients": [0.0]}, "damaged"),
        ({"terminal": [1.0]}, "damaged"),
        ({"nodes": ["system 0"]}, "damaged"),
        ({"residuals": None}, "damaged"),
    ],
)
def test_a_damaged_fit_is_refused(engine, damage, words):
    with pytest.raises(sep.InputError, match=words):
        engine_for(engine.model, FITTED, fit=engine.fit | damage)


def test_it_says_when_there_is_no_equilibrium():
    """At this target, time iteration leaves the economy at the bound for good."""
    done = command("simulate", "nk_zlb", "--hybrid", "fitted", "--set", "target=1.002")
    assert done.code != 0 and "did not converge on nk_zlb" in " ".join(done.err.split())


def test_it_says_when_it_is_no_better_than_hybrid_2():
    for _ in range(2):  # also from the cache
        with pytest.warns(sep.SepWarning, match="no better than hybrid 2"):
            engine_for(sep.load("asset_price"), sep.Method(hybrid="fitted", nodes=1))


def test_it_steps_back_from_states_without_a_solution():
    equations = "p = 0.5*p(+1) + y(+1); y = sqrt(x); x = 0.2 + 0.8*x(-1) + e;"
    model = small_model("p x y", equations, start="x=1; y=1;", stderr=0.13)
    with pytest.warns(sep.SepWarning, match="more states without a solution"):
        engine = engine_for(model, FITTED)
    assert engine.fit["stepped_back"] and "moved inwards" in engine.fit["report"]
    assert engine.run(model.steady_state, draw(model, 0, 0, 0, 50)).failure is None


def test_a_model_that_cannot_be_simulated_is_refused():
    with pytest.raises(sep.SolveError, match="no solution"):
        engine_for(sep.load("growth_volatility"), FITTED)


def test_a_tree_that_is_too_large_is_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr(obtain, "_fit", None)
    with pytest.raises(sep.SepError, match="too large for memory"):
        engine_for(
            sep.load("nk_zlb"), sep.Method(hybrid="fitted", order=12, tree="full", horizon=99)
        )


def test_a_model_on_which_hybrid_2_has_no_solution():
    """Its welfare moves by many standard deviations as risk is taken in, and must get no slope."""
    model = sep.load("volatility_risk", parameters={"tau": 0.05})
    fit, k = engine_for(model, FITTED).fit, model.variables.index("k")
    assert fit["shortfall"] is None and fit["check"]["fitted"]["mean"] < 1e-4
    assert fit["terminal"][k] == pytest.approx(risky_steady_state(model, 4)[k], abs=2e-3)
