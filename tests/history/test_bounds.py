"""Nonlinear models and data at a bound: closed forms, a true solution, and a particle filter."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import sep
from tests.history import particles

FITTED = {"hybrid": "fitted"}
TOBIT = """
var r n y obs; varexo e u;
model; n = 1 + e; y = e + u; obs = 4*r + 1; %s end;
initval; r = 1; n = 1; obs = 5; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs obs y; %s
"""
OCCBIN = "occbin_constraints; name 'B'; bind n <= 0; relax n > 0; end;"


@pytest.mark.parametrize(
    ("equation", "rest"),
    [
        ("r = max(0, n);", ""),
        ("[mcp='r > 0'] r = n;", ""),
        ("[name='r', relax='B'] r = n; [name='r', bind='B'] r = 0;", OCCBIN),
        ("r = min(3, max(0, n));", ""),
    ],
)
def test_a_series_at_its_floor_has_the_tobit_likelihood(equation, rest, model_of):
    found = sep.filter(model_of(TOBIT % (equation, rest)), {"obs": [1, 3, 1], "y": [1, 0.2, -4]})
    # Given y, e has the mean y/2 and the variance 1/2.
    on = [norm.logpdf(y, 0, 2**0.5) + norm.logcdf(-1, y / 2, 0.5**0.5) for y in (1, -4)]
    off = norm.logpdf(-0.5) + norm.logpdf(0.7) - np.log(4)
    assert found["log_density"].values == pytest.approx([on[0], off, on[1]], abs=1e-9)
    assert found["e"].values == pytest.approx([-1, -0.5, -2], abs=2e-4)
    assert found["obs"].values == pytest.approx([1, 3, 1], abs=1e-12)
    truncated = norm.expect(loc=-2, scale=0.5**0.5, ub=-1, conditional=True)
    assert found["filtered"].sel(variable="n", period=3) == pytest.approx(1 + truncated)


def test_a_ceiling_and_a_floor_that_binds_at_rest(model_of):
    found = sep.filter(
        model_of(TOBIT % ("r = min(3, max(0, n));", "")), {"obs": [13]}, observe="obs"
    )
    assert found.attrs["log_likelihood"] == pytest.approx(norm.logsf(2))
    with pytest.warns(sep.SepWarning, match="binds at the steady state"):
        model = model_of(TOBIT % ("r = max(1.5, n);", ""))
    found = sep.filter(model, {"r": [1.5, 2]}, observe="r")
    assert found["log_density"].values == pytest.approx([norm.logcdf(0.5), norm.logpdf(1)])


@pytest.mark.parametrize("datum", [-0.1, 0.2])
def test_a_measurement_error_at_the_floor_gives_a_mixture(datum, model_of):
    model = model_of(TOBIT % ("r = max(0, n);", ""))
    found = sep.filter(model, {"r": [datum]}, observe="r", measurement_error={"r": 0.1})
    n = np.linspace(-9, 2, 110_001)
    density = norm.pdf(n, 1) * norm.pdf(datum, np.maximum(n, 0), 0.1)
    mass, first, second = (np.trapezoid(n**power * density, n) for power in range(3))
    assert found.attrs["log_likelihood"] == pytest.approx(np.log(mass))
    at = found.sel(variable="n", period=1)
    assert at["filtered"] == pytest.approx(first / mass)
    assert at["filtered_se"] ** 2 == pytest.approx(second / mass - (first / mass) ** 2)


def test_the_smoother_finds_what_a_general_optimiser_does(model_of):
    model = model_of(
        "var r n y; varexo e u; model; n = 0.2 + 0.8*n(-1) + e; r = max(0, n);"
        "y = exp(r/2 + n/4) + u; end; initval; n = 1; r = 1; y = 2; end;"
        "shocks; var e; stderr 0.5; var u; stderr 0.2; end; varobs r y;"
    )
    r, y = np.array([np.nan, 0.5, 0, 0, 0, 0, 0.9]), np.array([2, 1.4, 0.7, 0.5, 1.3, 1.2, 2.1])

    def cost(n):
        u = y - np.exp(np.nan_to_num(r, nan=n[1]) / 2 + n[1:] / 4)
        e = n[1:] - 0.2 - 0.8 * n[:-1]
        return (n[0] - 1) ** 2 * 0.36 / 0.25 + e @ e / 0.25 + u @ u / 0.04

    limits = [(None, None)] * 2 + [(x, x) if x else (None, 0) for x in r[1:]]
    best = minimize(cost, np.zeros(8), bounds=limits, tol=1e-14).x[1:]
    assert (best[2:6] == 0).any() and (best[2:6] < -0.1).any()
    found = sep.filter(model, {"r": r, "y": y})
    assert found["n"].values == pytest.approx(best, abs=1e-3)
    assert found["notional_r"].values == pytest.approx(best, abs=1e-3)


@pytest.fixture(scope="module")
def model():
    return sep.load("nk_smoothing")


def test_the_true_shocks_are_recovered_at_the_bound_too(model):
    true = particles.true_path(300)
    assert true["binds"].sum() > 30
    with warnings.catch_warnings(action="error"):
        found = sep.filter(model, true, observe="notional,infl", **FITTED)
    assert (found["binds_ZLB"].values == true["binds"]).all()
    for name, stderr in {"e_d": 0.0038, "e_r": 0.002}.items():  # period 1 mixes with the start
        assert np.abs(found[name].values - true[name])[1:].max() < 0.005 * stderr


@pytest.mark.parametrize("method", [FITTED, {"order": 1}])
def test_series_that_move_in_step_are_warned_of(model, method):
    with pytest.warns(sep.SepWarning) as caught:
        found = sep.filter(model, particles.true_path(40), observe="c,infl", **method)
    assert "c, infl move almost in step" in str(caught[0].message)
    assert found.sizes["period"] == 40


@pytest.mark.parametrize("method", [FITTED, {"order": 2}, {"order": 0}])
def test_a_replay_gives_the_data_back(model, method, tmp_path):
    true = particles.true_path(60)
    sep.filter(model, true, observe="rate,infl", out=tmp_path / "h.csv", **method)
    for run in (sep.simulate, sep.path):
        again = run(model, replay=tmp_path / "h.csv", **method)
        for name in ("rate", "infl"):
            assert again[name].values == pytest.approx(true[name].to_numpy(), abs=1e-7)


def test_a_history_outside_the_fit_is_warned_of_and_still_replayed(model):
    data = {"rate": [1.005, 1, 1], "infl": [1.004, 0.96, 0.97]}
    with pytest.warns(sep.SepWarning) as caught:
        found = sep.filter(model, data, observe="rate,infl", **FITTED)
        replays = [run(model, replay=found, **FITTED) for run in (sep.simulate, sep.path)]
    assert "outside the region" in str(caught[0].message)
    for again in replays:
        assert again["infl"].values == pytest.approx(data["infl"], abs=1e-9)


def test_the_likelihood_is_near_a_particle_filters(model):
    data = particles.with_errors(particles.true_path(40))
    options = {"observe": list(data), "measurement_error": particles.ERRORS, "smooth": False}
    expected = np.mean([particles.log_likelihood(model, data, 10_000, seed) for seed in (1, 2)])
    found, unbounded = (
        sep.filter(model, data, bounds=bounds, **options, **FITTED).attrs["log_likelihood"]
        for bounds in (True, False)
    )
    assert abs(found - expected) < 1 < 5 < abs(unbounded - expected)


def test_the_remainder_is_the_shocks_interaction(model_of):
    model = model_of(
        "var a b y; varexo e u; model; a = 1 + e; b = 1 + u; y = a*b; end;"
        "initval; a = 1; b = 1; y = 1; end; shocks; var e = 1; var u = 1; end; varobs a b;"
    )
    found = sep.filter(model, {"a": [1.5], "b": [3]}, decompose=True)
    assert found["source"].values.tolist() == ["e", "u", "initial", "remainder"]
    assert found["contribution"].sel(variable="y").values[:, 0] == pytest.approx([0.5, 2, 0, 1])
