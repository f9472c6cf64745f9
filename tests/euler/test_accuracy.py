import csv

import numpy as np
import pytest

import sep
from sep.workers import dispatch
from tests.engine.small_models import FLOOR, FRAGILE, LINEAR, model


@pytest.mark.parametrize(
    ("floor", "plain", "hybrid"), [(False, -5.36, -7.07), (True, -5.08, -6.12)]
)
def test_the_published_euler_errors(floor, plain, hybrid):
    solved = sep.load("investment_floor", parameters={"resale_sign": 1})
    options = {"units": "c", "bounds": floor, "workers": 1}
    assert sep.accuracy(solved, order=0, **options)["mean"].item() == pytest.approx(plain, abs=0.2)
    assert sep.accuracy(solved, order=5, hybrid=4, **options)["mean"].item() < hybrid + 0.2


def test_a_linear_model_has_only_rounding():
    result = sep.accuracy(model(LINEAR), order=[0, 2], perturbation=[1, 3], periods=20)
    assert result["max"].shape == (4, 3) and result["max"].max() < -13


def test_regimes_split_the_periods_and_leave_out_what_the_bound_settles():
    jensen, shocks = np.exp(0.125) - 1, {"e": [0.0, -0.55, -1.0, 0.2]}
    result = sep.accuracy(model(FLOOR), order=0, shocks=shocks, check_nodes=15).sel(
        equation="Price"
    )
    away, at = np.log10([jensen, jensen - 0.05])
    found = [float(result[name]) for name in ("mean", "max", "mean_at_bound", "mean_away")]
    np.testing.assert_allclose(found, [(2 * away + at) / 3, away, at, away], atol=1e-7)
    assert (result["periods"], result["periods_at_bound"]) == (4, 2)


def test_a_rule_improves_with_its_order_and_is_blamed_for_breaking_a_bound():
    options = {"perturbation": [1, 2, 3], "units": "c", "periods": 2000}
    smooth = sep.accuracy("investment_floor", bounds=False, **options)
    assert (smooth["mean"].sel(equation="Euler equation").diff("setting") < -1).all()
    assert smooth["meets"].values.tolist() == [False, True, True]
    bounded = sep.accuracy("investment_floor", **options)
    assert (bounded["mean"].sel(equation="Investment floor") > -3).all()
    assert bounded.attrs["cheapest"] == ""
    assert not sep.accuracy("nk_zlb", perturbation=3)["meets"]


def test_the_cheapest_setting_that_meets_the_target_is_named():
    options = {"order": [0, 1], "hybrid": [0, 4], "periods": 30}
    result = sep.accuracy("asset_price", **options)
    labels = ["order 0", "order 1, hybrid 0", "order 1, hybrid 4"]
    assert result["setting"].values.tolist() == labels
    assert result.attrs["cheapest"] == labels[2]
    assert sep.accuracy("asset_price", target_max=1e-15, **options).attrs["cheapest"] == ""
    loose = sep.accuracy("asset_price", target=0.1, **options)
    assert loose.attrs["cheapest"] == loose["seconds"].idxmin()


def test_workers_give_the_same_errors(monkeypatch):
    options = {"order": 1, "perturbation": 2, "periods": 150, "replications": 2, "burn_in": 5}
    alone = sep.accuracy("asset_price", workers=1, **options)
    monkeypatch.setattr(dispatch, "TRIAL_SECONDS", -1)
    monkeypatch.setattr(dispatch, "WORKER_START_SECONDS", 1e-12)
    shared = sep.accuracy("asset_price", workers=2, **options)
    np.testing.assert_allclose(10 ** shared["log_error"], 10 ** alone["log_error"], atol=1e-11)
    assert not alone["log_error"].sel(replication=1).equals(alone["log_error"].sel(replication=2))


def test_a_period_that_cannot_be_measured_is_an_error_and_the_rest_is_kept(tmp_path):
    options = {"order": 0, "check_nodes": 3, "shocks": {"e": [0.0, -0.9, 0.5, -3.0]}}
    with pytest.raises(sep.SolveError, match=r"(?s)period 4.*1 of the periods.*period 2") as error:
        sep.accuracy(model(FRAGILE), out=tmp_path / "a.csv", **options)
    assert error.value.result["periods"] == 2 and not error.value.result["meets"]
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert row["periods"] == "2"
    with pytest.warns(sep.SepWarning, match="could not be measured"):
        sep.accuracy(model(FRAGILE), on_failure="shrink", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"units": "pp"}, "no variable 'pp'"),
        ({"units": "z"}, "no forward-looking equation holds"),
        ({"target": -5}, "--target must be"),
        ({"check_nodes": 0}, "--check-nodes must be"),
        ({"check_nodes": 999}, "too many"),
        ({"check_quadrature": "simpson"}, "--check-quadrature must be"),
        ({"order": []}, "empty list"),
        ({"perturbation": 9}, "from 1 to 4"),
        ({"out": "a.zarr"}, "must end in .csv"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(sep.InputError, match=words):
        sep.accuracy(model(LINEAR), **options)
