"""Linear models: against Dynare 5.3, and against the joint normal law of the whole sample."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import sep

DYNARE = Path(__file__).parents[1] / "data/reference/filter"
CLOSE = {"abs": 1e-8}


@pytest.fixture(scope="module")
def result():
    return sep.filter(DYNARE / "linear_nk.mod", decompose=True)


def test_the_likelihood_is_dynares(result):
    expected = float((DYNARE / "likelihood.txt").read_text())
    assert result.attrs["log_likelihood"] == pytest.approx(expected, **CLOSE)


def test_updated_and_smoothed_values_are_dynares(result):
    updated, smoothed = (
        pd.read_csv(DYNARE / f"{x}.csv", index_col=0) for x in ("updated", "smoothed")
    )
    assert result["date"].values.tolist() == smoothed.index.tolist()
    assert result["filtered"].values.transpose() == pytest.approx(updated.to_numpy(), **CLOSE)
    error = result["data"].sel(series="dy_obs") - result["dy_obs"]
    np.testing.assert_allclose(error, smoothed.pop("me_dy_obs"), rtol=0, atol=1e-8)
    for name in smoothed:
        assert result[name].values == pytest.approx(smoothed[name].to_numpy(), **CLOSE)


def test_the_decomposition_is_dynares(result):
    for name, table in pd.read_csv(DYNARE / "decomposition.csv").groupby("variable"):
        expected = table[["e_g", "e_u", "e_r", "initial"]].assign(remainder=0).to_numpy()
        assert result["contribution"].sel(variable=name).values.transpose() == pytest.approx(
            expected, **CLOSE
        )


ARMA = """
var x y z; varexo e u;
model;
  x = 0.5*x(-1) + 0.3*x(-2) + e + 0.4*e(-2);
  y = 2 + x + u;
  z = x(-1) - u;
end;
initval; y = 2; end;
shocks; var e; stderr 0.5; var u; stderr 0.2; corr e, u = 0.3;
  var y; stderr 0.1; var z; stderr 0.3; corr y, z = -0.5; end;
varobs y z;
"""
PERIODS, PAST = 12, 300


def joint_law():
    """x, e and the data as matrices times all the draws of e and u; the draws' and errors' laws."""
    count = PAST + PERIODS
    e, u = np.eye(2 * count)[::2], np.eye(2 * count)[1::2]
    x = np.zeros_like(e)
    for t in range(2, count):
        x[t] = 0.5 * x[t - 1] + 0.3 * x[t - 2] + e[t] + 0.4 * e[t - 2]
    seen = np.stack([(x + u)[PAST:], x[PAST - 1 : -1] - u[PAST:]], axis=1).reshape(2 * PERIODS, -1)
    draws = np.kron(np.eye(count), [[0.25, 0.03], [0.03, 0.04]])
    return x, e, seen, draws, np.kron(np.eye(PERIODS), [[0.01, -0.015], [-0.015, 0.09]])


def test_long_lags_gaps_and_correlations_follow_the_joint_normal_law(model_of, tmp_path):
    data = np.random.default_rng(1).normal(size=(PERIODS, 2))
    data[[2, 5, 5, 11], [0, 0, 1, 1]] = np.nan
    model, out = model_of(ARMA), tmp_path / "h.csv"
    found = sep.filter(model, {"y": 2 + data[:, 0], "z": data[:, 1]}, presample=3, out=out)
    x, e, seen, draws, errors = joint_law()

    def given(periods):
        rows = np.flatnonzero(np.isfinite(data[:periods].ravel()))
        variance, known = (seen @ draws @ seen.T + errors)[np.ix_(rows, rows)], data.ravel()[rows]
        gain = draws @ seen[rows].T @ np.linalg.inv(variance)
        density = multivariate_normal(cov=variance).logpdf(known)
        return gain @ known, draws - gain @ seen[rows] @ draws, density

    mean, _, density = given(PERIODS)
    assert found.attrs["log_likelihood"] == pytest.approx(density - given(3)[2], **CLOSE)
    assert found["e"].values == pytest.approx(e[PAST:] @ mean, **CLOSE)
    saved = pd.read_csv(out, index_col="period")
    assert saved["x"].loc[-1:].to_numpy() == pytest.approx(x[PAST - 2 :] @ mean, **CLOSE)
    assert saved["e"].loc[-1:].to_numpy() == pytest.approx(e[PAST - 2 :] @ mean, **CLOSE)
    for period in (1, 6, 12):
        mean, variance, _ = given(period)
        own, at = x[PAST + period - 1], found.sel(variable="x", period=period)
        assert at["filtered"] == pytest.approx(own @ mean, **CLOSE)
        assert at["filtered_se"] == pytest.approx(np.sqrt(own @ variance @ own), **CLOSE)
    for first in (1, 2, 7):
        again = sep.simulate(model, replay=out, from_date=first)
        assert again["x"].values == pytest.approx(found["x"].values[first - 1 :], **CLOSE)


WALK = "var x; varexo e; model; x = x(-1) + e; end; shocks; var e; stderr 2; end; varobs x;"


def test_a_unit_root_is_warned_of_and_a_known_start_gives_the_inversion_filter(model_of):
    model, data = model_of(WALK), {"x": [5.0, 6, 4, 4.5]}
    with pytest.warns(sep.SepWarning, match="unit root"):
        found = sep.filter(model, data, presample=1)
    assert found.attrs["log_likelihood"] == pytest.approx(norm.logpdf([1, -2, 0.5], 0, 2).sum())
    found = sep.filter(model, data, initial={"x": 2})
    assert found["e"].values == pytest.approx([3, 1, -2, 0.5])
    assert found.attrs["log_likelihood"] == pytest.approx(norm.logpdf([3, 1, -2, 0.5], 0, 2).sum())
