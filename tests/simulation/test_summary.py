import itertools
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sep
from sep.results import chunks
from tests.simulation.results import autoregression, floored, make_result


def spell_lengths(rows):
    return [len(list(run)) for row in rows for binds, run in itertools.groupby(row) if binds]


@settings(max_examples=30)
@given(st.integers(1, 40), st.integers(8, 60), st.integers(1, 100), st.integers(0, 1000))
def test_any_chunk_size_gives_the_figures_of_the_whole_array(replications, periods, size, seed):
    x = autoregression(0.8, (replications, periods), seed)
    solved = np.random.default_rng(seed).random(x.shape) > 0.05
    solved[0, :5], x[0, :2] = True, (-1, 1)
    binds = (x < 0) & solved
    result = make_result({"x": x}, {"floor": ("x", binds)}, status=np.where(solved, 0, -1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "PERIODS_AT_ONCE", size)
        summary = sep.summarize(result)

    pairs, values = solved[:, 1:] & solved[:, :-1], x[solved]
    lengths = spell_lengths(binds)
    expected = {
        "mean": values.mean(),
        "std": values.std(),
        "min": values.min(),
        "max": values.max(),
        "skewness": stats.skew(values),
        "autocorrelation": np.corrcoef(x[:, 1:][pairs], x[:, :-1][pairs])[0, 1],
        "frequency": binds.sum() / solved.sum(),
        "spells": len(lengths),
        "mean_length": np.mean(lengths),
        "median_length": np.median(lengths),
        "longest": max(lengths),
    }
    found = {**summary.moments, **summary.bounds}
    assert {key: found[key].item() for key in expected} == pytest.approx(expected, abs=1e-9)
    for regime, within in (("at", binds), ("away", solved & ~binds)):
        found = summary.regimes.sel(regime=regime)
        assert found["mean"].item() == pytest.approx(x[within].mean())
        assert found["std"].item() == pytest.approx(x[within].std(), abs=1e-7)
    assert summary.counts["pending"] == (~solved).sum()


@pytest.mark.parametrize("rho", [-0.5, 0, 0.9, 0.99])
@pytest.mark.parametrize("shape", [(60_000,), (3, 20_000), (3000, 20), (100, 600)])
def test_standard_errors_are_those_of_an_autoregression(rho, shape):
    paths = {f"x{seed}": autoregression(rho, shape, seed) for seed in range(8)}
    moments = sep.summarize(make_result(paths)).moments

    periods, size, variance = shape[-1], np.prod(shape), 1 / (1 - rho**2)
    lags = np.arange(1, periods)

    def inflation(correlation):
        return 1 + 2 * np.sum((1 - lags / periods) * correlation**lags)

    of_mean = np.sqrt(variance * inflation(rho) / size)
    of_std = np.sqrt(variance * inflation(rho**2) / (2 * size))
    assert moments["mean_se"].mean().item() == pytest.approx(of_mean, rel=0.08)
    assert moments["std_se"].mean().item() == pytest.approx(of_std, rel=0.1)


def test_standard_errors_match_the_spread_between_independent_runs():
    free = autoregression(0.9, (150, 3000))
    result = make_result({"x": free}, {"floor": ("x", free < -2)}, cells={"run": np.arange(150)})
    summary = sep.summarize(result)
    for table, key in ((summary.bounds, "frequency"), (summary.regimes, "mean")):
        ratio = table[f"{key}_se"].mean("run") / table[key].std("run")
        np.testing.assert_allclose(ratio, 1, atol=0.17)


def test_common_draws_cancel_in_the_error_of_a_difference():
    common, own = autoregression(0.95, 50_000), 0.01 * autoregression(0, 50_000, seed=1)
    result = make_result({"x": np.stack([common, common + own + 3])}, cells={"order": [0, 1]})
    second = sep.summarize(result).moments.sel(order=1)
    assert second["difference"].item() == pytest.approx(3 + own.mean())
    assert second["difference_se"].item() == pytest.approx(0.01 / np.sqrt(50_000), rel=0.1)


def test_a_difference_is_over_the_periods_that_both_sides_have():
    x = np.array([[1.0, 2, 30, 40], [2, 3, 0, 0]])
    status = [[0, 0, 0, 0], [0, 0, -2, -1]]
    result = make_result({"x": x}, cells={"bounds": ["with", "without"]}, status=status)
    assert sep.summarize(result).moments["difference"].values.tolist() == [[0], [1]]


def test_a_large_mean_costs_no_digits_and_a_constant_has_no_spread():
    noise = 1e-3 * autoregression(0, 1000)
    result = make_result({"large": 1e6 + noise, "still": 1e-9 * noise})
    moments = sep.summarize(result).moments
    assert moments["std"].values == pytest.approx([noise.std(), 0], rel=1e-6)
    assert np.isnan(moments["skewness"].sel(variable="still"))


def test_a_short_or_persistent_run_does_not_claim_precision():
    assert np.isnan(sep.summarize(make_result({"x": np.arange(5.0)})).moments["mean_se"].item())
    walk = autoregression(0, 2000).cumsum()
    text = str(sep.summarize(make_result({"walk": walk, "noise": autoregression(0, 2000)})))
    assert "may be too small for walk, where" in text


def test_given_shocks_have_no_monte_carlo_error():
    result = floored(500)
    del result.attrs["seed"]
    assert "s.e." not in str(sep.summarize(result))


def test_trouble_is_counted():
    status = [[0, 1, 2, 3, 3, 0], [0, 0, -2, -1, -1, -1], [0, -1, -1, -1, -1, -1]]
    result = make_result({"x": np.ones((3, 6))}, status=status)
    result.coords["failure_message"] = ("replication", ["", "period 3: no solution", ""])
    text = str(sep.summarize(result))
    assert "Solved 9 periods: 1 by continuation, 1 fell back on SuperLU, 2 with shrunk" in text
    assert "1 of 3 paths failed" in text
    assert "lacks 5 periods" in text


def test_a_result_with_nothing_solved_has_only_counts():
    result = make_result({"x": np.ones(3)}, {"floor": ("x", np.ones(3))}, status=[-1] * 3)
    summary = sep.summarize(result)
    assert "Solved 0 periods" in str(summary)
    assert np.isnan(summary.moments["mean"].item())


def test_a_comparison_shows_its_sides_next_to_each_other():
    result = floored(2000)
    row = next(line for line in str(sep.summarize(result)).splitlines() if line.startswith("x "))
    shown = [float(word) for word in row.split()[1:] if "(" not in word]
    means, spreads = result["x"].mean("period").values, result["x"].std("period").values
    assert shown == pytest.approx([*means, means[0] - means[1], *spreads], abs=0.0051)


def test_sides_in_another_order_or_alone_are_not_misnamed():
    assert "effect" not in str(sep.summarize(floored(50).isel(bounds=[1, 0])))
    assert "bounds without" in str(sep.summarize(floored(50).sel(bounds="without")))


def test_a_sweep_may_have_a_parameter_named_like_a_statistic():
    x = np.array([[1.0, 3.0], [5.0, 7.0]])
    summary = sep.summarize(make_result({"x": x}, cells={"mean": [0.1, 0.2]}))
    assert summary.moments["mean"].values.tolist() == [[2], [6]]


def test_users_words_stay_text():
    label = "<script>[bold]$a$\x1b[2J"
    summary = sep.summarize(floored(100, labels={"x": label}))
    assert "<script>[bold]$a$?[2J" in str(summary)
    assert "&lt;script&gt;[bold]" in summary._repr_html_()
    assert "<script>" not in summary._repr_html_()


def test_variables_are_chosen_by_name():
    result = floored(100)
    assert sep.summarize(result, variables="X").moments["variable"].values.tolist() == ["x"]
    with pytest.raises(sep.InputError, match="Did you mean 'twice'"):
        sep.summarize(result, variables=["twize"])


@pytest.mark.parametrize("thing", ["run.zarr", xr.Dataset(), floored(10)[["x"]]])
def test_what_is_not_a_result_is_refused(thing):
    with pytest.raises(sep.InputError, match="result"):
        sep.summarize(thing)


def test_a_stored_run_is_never_read_whole(tmp_path):
    def peak(periods):
        path = tmp_path / f"{periods}.zarr"
        result = floored(periods).sel(bounds="with", drop=True)
        encoding = {key: {"chunks": (16_384,)} for key in result.data_vars}
        result.to_zarr(path, encoding=encoding, consolidated=False)
        stored = xr.open_zarr(path, chunks=None, consolidated=False)
        tracemalloc.start()
        sep.summarize(stored)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    small = peak(40_000)
    assert peak(400_000) < small + 8 * 400_000 / 2
