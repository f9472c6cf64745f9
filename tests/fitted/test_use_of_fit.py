"""How a fit is chosen, kept and handed on, and what it says when it goes wrong."""

import logging
import re
import shutil

import numpy as np
import pytest
import xarray

import sep
from sep import cache
from sep.fitted import obtain, stage
from sep.fitted.cloud import NoFit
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


def test_it_is_seeded_shows_the_time_left_and_is_cached(engine, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "sep.fit")
    assert engine_for(engine.model, FITTED).fit == engine.fit and not caplog.records
    monkeypatch.setattr(
        cache, "read", lambda name, read=cache.read: None if is_fit(read(name)) else read(name)
    )
    monkeypatch.setattr(stage, "_SECONDS_A_LINE", 0)
    for threads in (1, 3):
        monkeypatch.setattr(obtain, "local_threads", lambda threads=threads: threads)
        assert obtain.fit_for(engine.model, FITTED) == engine.fit
    assert re.search(r"fitting nk_zlb: refinement 2, about \d+ s left", caplog.text)


def is_fit(entry):
    return entry is not None and entry.startswith(b'{"format"')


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
    shutil.rmtree(tmp_path / "run.zarr" / "solver_status")
    monkeypatch.setattr(obtain, "_source", None)  # so that no fit can be made or loaded
    assert distance(sep.simulate(engine.model, **options)["infl"].values, first) < 1e-9


def test_a_store_states_the_error_to_other_programs_too(engine, tmp_path):
    for _ in range(2):  # also when nothing is left to solve
        sep.simulate(engine.model, hybrid="fitted", periods=9, workers=1, out=tmp_path / "a.zarr")
        stored = xarray.open_zarr(tmp_path / "a.zarr")
        assert stored["infl"].attrs["method_error"] == engine.fit["errors"]["infl"]


def printed(*words):
    done = command(*words, "--periods", "300", "--workers", "1")
    assert done.code == 0, done.err
    return " ".join(done.out.split())


def test_the_summary_states_the_error(engine):
    text = printed("simulate", "nk_zlb", "--hybrid", "fitted")
    assert f"{engine.fit['errors']['infl']:.1g} Inflation" in text and "leaves out" not in text


def test_a_comparison_says_when_an_effect_is_below_the_error(monkeypatch):
    both = sep.compare("nk_zlb", hybrid="fitted", periods=300, workers=1)
    assert "smaller than the method's error" not in str(sep.summarize(both))
    both["infl"].attrs["method_error"] = 0.1
    assert "The effect on infl is smaller than the method's error" in str(sep.summarize(both))


@pytest.mark.parametrize(
    ("options", "says"), [((), True), (("--no-bounds",), False), (("--set", "target=1.03"), False)]
)
def test_the_published_method_says_what_it_leaves_out(options, says):
    text = printed("simulate", "nk_zlb", *options)
    assert ("leaves out most of the risk" in text and "--hybrid fitted" in text) == says


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_a_refusal_that_it_overcomes_names_it():
    with pytest.raises(sep.ModelError, match=r"no stable solution.*--hybrid fitted can solve it"):
        sep.simulate("sudden_stop", periods=1)


def test_stretches_and_replications_equal_one_path(engine):
    shocks, start = draw(engine.model, 0, 0, 0, 2000), engine.model.steady_state
    whole = engine.run(start, shocks).values
    assert distance(engine.run_many([start] * 5, [shocks] * 5)[4].values, whole) < 1e-10
    assert distance(engine.run(whole[6], shocks[7:20]).values, whole[7:20]) < 1e-14


def test_a_period_outside_the_fit_is_marked(engine, monkeypatch):
    monkeypatch.setattr(obtain, "_MOST_WIDENINGS", 0)
    with pytest.warns(sep.SepWarning, match="outside the region in which the fit holds"):
        path = sep.simulate(engine.model, hybrid="fitted", shocks={"e": [0, -0.1, 0.08]}, workers=1)
    assert path["solver_status"].values.tolist() == [0, 4, 0]
    assert "In 1 period the fit does not hold" in str(sep.summarize(path))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ({"format": 3}, "newer sep"),
        ({"model": "0"}, "other equations"),
        ({"inputs": [99]}, "damaged"),
        ({"fits": {"": {"kinds": [7]}}}, "damaged"),
        ({"terms": [0]}, "damaged"),
        ({"format": 1, "coefficients": [0.0], "terminal": [1.0]}, "damaged"),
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
    ends = re.search(r"no equilibrium of nk_zlb.* ends at (\d+)% of", " ".join(done.err.split()))
    assert done.code != 0 and 70 < int(ends[1]) < 95


def test_it_says_when_it_could_not_be_refined(monkeypatch):
    settled = stage.Stages.settled

    def only_roughly(stages, fit, cloud, effort, *others):
        if effort.products > 20:
            raise NoFit("made up")
        return settled(stages, fit, cloud, effort, *others)

    monkeypatch.setattr(stage.Stages, "settled", only_roughly)
    for _ in range(2):  # also from the cache
        with pytest.warns(sep.SepWarning, match="could not be refined"):
            fit = obtain.fit_for(sep.load("nk_zlb", parameters={"rho": 0.7999}), FITTED)
    assert fit["errors"]["infl"] > 1e-7


def test_states_without_a_solution_are_left_out_and_then_fail():
    equations = "p = 0.5*p(+1) + y(+1); y = sqrt(x); x = 0.2 + 0.8*x(-1) + e;"
    model = small_model("p x y", equations, start="x=1; y=1;", stderr=0.13)
    assert run(model, draw(model, 0, 0, 0, 50), hybrid="fitted").failure is None
    failure = run(model, [0.0, -2.0], hybrid="fitted").failure
    assert (failure.period, failure.equation) == (2, "equation 2")
    assert failure.share == pytest.approx(0.5, abs=0.01)
    shrunk = run(model, [0.0, -2.0], hybrid="fitted", on_failure="shrink")
    assert shrunk.scale[1] == pytest.approx(0.9**7) and shrunk.status[1] == 3


def test_a_model_that_cannot_be_simulated_is_refused():
    with pytest.raises(sep.SolveError, match="no equilibrium"):
        engine_for(sep.load("growth_volatility"), FITTED)


def test_the_tree_does_not_matter(engine):
    deep = run(engine.model, [0.01], hybrid="fitted", order=12, tree="full", horizon=99)
    assert np.array_equal(deep.values, run(engine.model, [0.01], hybrid="fitted").values)


def test_a_model_on_which_hybrid_2_has_no_solution():
    """Its welfare moves by many standard deviations as risk is taken in."""
    model = sep.load("volatility_risk", parameters={"tau": 0.05})
    rest = sep.simulate(model, hybrid="fitted", initial="risky", shocks=np.zeros((1, 2)))
    expected = risky_steady_state(model, 4)[model.variables.index("k")]
    assert rest["k"].item() == pytest.approx(expected, abs=2e-3)
