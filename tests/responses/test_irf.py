import math

import numpy as np
import pytest

import sep
from sep.inputs.draws import draw
from sep.responses import irf
from sep.workers import dispatch
from tests.engine.small_models import FLOOR, FRAGILE, LINEAR, model

QUANTILES = ["q5", "q16", "q50", "q84", "q95"]


@pytest.mark.parametrize("initial", [None, "steady", "stationary", {"x": 3.0}])
def test_a_linear_model_gives_its_first_order_response(initial):
    result = sep.irf(
        model(LINEAR), size=[1, -2], periods=6, replications=3, order=2, initial=initial
    )
    assert result["impulse"].values.tolist() == ["e +1 sd", "e -2 sd", "u +1 sd", "u -2 sd"]
    p = np.outer([0.1, -0.2, 0, 0], 0.8 ** np.arange(6) / 0.6)
    for statistic in ("mean", *QUANTILES):
        np.testing.assert_allclose(result["p"].sel(statistic=statistic), p, atol=1e-12)
    assert result["p"].sel(statistic="se").max() < 1e-12
    z = result["z"].sel(statistic="mean", period=1)
    np.testing.assert_allclose(z, [0.1, -0.2, 0.03**0.5, -(0.12**0.5)], atol=1e-12)


def test_an_impulse_in_its_own_units_needs_no_variance_and_moves_no_other_shock():
    result = sep.irf(model(LINEAR), shock={"off": 0.3, "e": -1}, periods=1, replications=1, order=0)
    mean = result.sel(statistic="mean", period=1)
    np.testing.assert_allclose([mean["x"], mean["z"]], [[0.3, -1], [0, 0]], atol=1e-12)


def test_a_bound_bends_the_response_as_the_normal_distribution_says():
    def below(z):
        return math.erfc(-z / math.sqrt(2)) / 2

    def censored_mean(z):
        return 0.5 * (z * below(z) + math.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    result = sep.irf(model(FLOOR), size=-2, periods=2, replications=3000, order=0, horizon=2)
    p, binds = (result[name].sel(period=1, bounds="with") for name in ("p", "binds_Price"))
    p, binds = ({str(s.statistic.item()): float(s) for s in each} for each in (p, binds))
    assert p["mean"] == pytest.approx(censored_mean(-1) - censored_mean(1), abs=3 * p["se"])
    assert 0.004 < p["se"] < 0.008
    assert (p["q5"], p["q95"]) == pytest.approx((-1, 0), abs=1e-9)
    assert binds["mean"] == pytest.approx(below(1), abs=3 * binds["se"])
    assert binds["baseline"] == pytest.approx(below(-1), abs=3 * binds["se"])
    free = result.sel(bounds="without", statistic="mean")
    np.testing.assert_allclose([free["p"], free["binds_Price"]], [[-1, 0], [0, 0]], atol=1e-9)


def test_the_baseline_is_what_simulate_gives_on_the_same_seed():
    options = {"periods": 5, "replications": 4, "seed": 7, "burn_in": 9, "order": 1, "bounds": True}
    result = sep.irf("nk_zlb", initial="stationary", **options)
    paths = sep.simulate("nk_zlb", **options)
    np.testing.assert_allclose(
        result["c"].sel(statistic="baseline"), paths["c"].mean("replication")
    )


def test_a_fan_has_the_scenarios_levels_under_draws():
    solved = model(LINEAR)
    scenario = {"announced": {"off": {2: 1.0}}}
    result = sep.irf(solved, scenario=scenario, periods=1, replications=9, order=0, bands=50)
    p = (0.5 + np.array([draw(solved, 0, r, 0, 1)[0, 0] for r in range(9)])) / 0.6
    expected = [p.mean(), p.std(ddof=1) / 3, *np.sort(p)[[2, 4, 6]], 0.5 / 0.6]
    np.testing.assert_allclose(result["p"].sel(period=1), expected, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 4},
        {"scenario": {"shocks": {"e": {1: 0.02}}, "hold": {"rate": [1] * 3}, "free": "ZLB"}},
    ],
    ids=["response", "promise"],
)
def test_workers_give_the_same_result(options, monkeypatch):
    options = options | {"periods": 5, "replications": 6, "order": 1, "initial": "risky"}
    alone = sep.irf("nk_zlb", workers=1, **options)
    monkeypatch.setattr(dispatch, "TRIAL_SECONDS", -1)
    monkeypatch.setattr(dispatch, "WORKER_START_SECONDS", 1e-12)
    monkeypatch.setattr(irf, "TASK_SECONDS", 0)
    shared = sep.irf("nk_zlb", workers=2, **options)
    np.testing.assert_allclose(shared.to_array(), alone.to_array(), atol=1e-8)
    if "scenario" in options:
        np.testing.assert_allclose(alone["rate"].sel(statistic=QUANTILES)[:, :3], 1)


def test_failed_replications_are_an_error_and_the_others_are_kept():
    solved, options = model(FRAGILE), {"shock": {"e": -0.8}, "periods": 1, "order": 0}
    failed = sum(draw(solved, 0, r, 0, 1).item() < -0.2 for r in range(12))
    with pytest.raises(sep.SolveError, match=rf"(?s){failed} of 12.*e -0.8, period 1") as error:
        sep.irf(solved, replications=12, **options)
    assert error.value.result.attrs["replications"] == 12 - failed
    assert "leaves out" in str(sep.summarize(error.value.result))
    shrunk = sep.irf(solved, replications=12, on_failure="shrink", **options)
    assert f"shrunk in {failed} periods" in str(sep.summarize(shrunk))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shock": "ee"}, "ee"),
        ({"shock": "off"}, "no variance"),
        ({"shock": {"e": 1}, "size": 2}, "not both"),
        ({"size": math.nan}, "finite"),
        ({"initial": "a.csv", "out": "a.csv"}, "would replace"),
        ({"bands": 0.9}, "percentages"),
        ({"replications": 0}, "--replications"),
        ({"scenario": {"holds": {}}}, "a scenario is"),
        ({"scenario": {}, "size": 2}, "a fan chart has no"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(sep.InputError, match=words):
        sep.irf(model(LINEAR), **options)


def test_a_unit_root_has_no_stationary_distribution():
    with pytest.raises(sep.InputError, match="--burn-in"):
        sep.irf(model(LINEAR, beta=0.5, rho=1.0), initial="stationary")
