import csv
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sep
from sep.inputs.draws import draw
from sep.results import layout, output
from tests.simulation.models import (
    FLOOR,
    FRAGILE,
    QUICK,
    assert_true,
    floor_path,
    saved,
    true_paths,
)

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def read_csv(path):
    return pd.read_csv(path, converters={"x": float, "y": float})


def test_a_result_has_variables_shocks_bounds_and_status_over_periods(floor):
    result = sep.simulate(floor, periods=200, seed=3, **QUICK)
    assert list(result.data_vars) == ["x", "y", "e", "binds_Floor", "solver_status", "shock_scale"]
    assert result["period"].values.tolist() == list(range(1, 201))
    assert_true(result, floor, seed=3)
    assert np.array_equal(result["e"], draw(floor, 3, 0, 0, 200)[:, 0])
    binds = true_paths(floor, 200, seed=3)[0] == -1.5
    assert binds.any() and np.array_equal(result["binds_Floor"], binds)
    assert (result.attrs["seed"], result.attrs["order"], result.attrs["tree"]) == (3, 0, "sparse")
    assert len(result.to_dataframe()) == 200


@pytest.mark.parametrize(("periods", "replications"), [(1, 1), (7, 40), (700, 3)])
def test_tasks_of_any_shape_give_the_true_paths(floor, small_steps, periods, replications):
    result = sep.simulate(floor, periods=periods, replications=replications, workers=1, **QUICK)
    assert ("replication" in result.dims) == (replications > 1)
    assert_true(result, floor)


def test_a_burn_in_leaves_out_the_first_periods(floor, small_steps):
    result = sep.simulate(floor, periods=100, burn_in=130, replications=2, workers=1, **QUICK)
    assert result["period"][0] == 1
    np.testing.assert_allclose(result["x"], true_paths(floor, 230, 2)[:, 130:], atol=1e-9)


def test_given_shocks_set_the_length_and_are_zero_beyond_it():
    model = INPUTS / "backward_floor.mod"
    shocks = {"e": [-1, 0, 1]}
    np.testing.assert_allclose(sep.simulate(model, shocks=shocks)["x"], [-0.5, -0.4, 0.68])
    longer = sep.simulate(model, shocks=shocks, periods=4, bounds=False)
    np.testing.assert_allclose(longer["x"], [-1, -0.8, 0.36, 0.288])
    assert "seed" not in longer.attrs and not layout.bounds(longer)


def test_announced_shocks_are_foreseen_across_tasks(monkeypatch):
    monkeypatch.setattr("sep.engine.cost.TASK_VALUES", 1)
    result = sep.simulate(INPUTS / "announced_shock.mod", shocks={"e": [0] * 4}, order=0)
    np.testing.assert_allclose(result["p"], [0.25, 0.5, 1, 0], atol=1e-12)
    assert result["news"].values.tolist() == [0, 0, 1, 0]


def test_an_initial_state_reaches_the_hidden_lags(floor):
    result = sep.simulate(floor, shocks={"e": [0] * 5}, initial={"x": [2.0, 1.0]}, **QUICK)
    np.testing.assert_allclose(result["x"], floor_path(floor, [0] * 5, start=(2, 1)))


def test_the_callers_options_go_over_the_files_own(tmp_path):
    text = (INPUTS / "backward_floor.mod").read_text() + "extended_path(periods=7, order=1);"
    model = sep.load(saved(tmp_path, text))
    own = sep.simulate(model, order=None)
    assert (own.sizes["period"], own.attrs["order"]) == (7, 1)
    assert sep.simulate(model, order=2).attrs["order"] == 2
    mixed = sep.simulate(model, method=sep.Method(order=3, horizon=9), horizon=11)
    assert (mixed.attrs["order"], mixed.attrs["horizon"]) == (3, 11)


def test_compare_uses_the_same_draws_with_and_without_the_bound(floor):
    result = sep.compare(floor, periods=100, replications=2, **QUICK)
    assert result["x"].dims == ("bounds", "replication", "period")
    assert_true(result.sel(bounds="with"), floor)
    assert_true(result.sel(bounds="without"), floor.with_parameters({"floor": -1e9}))
    assert not result["binds_Floor"].sel(bounds="without").any()
    with pytest.raises(sep.InputError, match="no bounds"):
        sep.compare(floor.without_bounds())


def test_a_model_may_use_the_names_of_the_layout(tmp_path):
    text = """var period period_ status solver_status; varexo replication;
    model; period = replication; period_ = 2*period; status = 3*period; solver_status = 4*period;
    end; shocks; var replication; stderr 1; end;"""
    model, store = saved(tmp_path, text), tmp_path / "run.zarr"
    sep.export(
        sep.simulate(model, periods=3, replications=2, out=store, **QUICK), tmp_path / "a.csv"
    )
    result = sep.open_run(store)
    shock = result[layout.shocks(result)["replication"]]
    for factor, key in enumerate(layout.variables(result).values(), start=1):
        np.testing.assert_allclose(result[key], factor * shock)
    assert list(layout.variables(result)) == ["period", "period_", "status", "solver_status"]
    header = "period,replication,period__,period_,status,solver_status_"
    assert (tmp_path / "a.csv").read_text().splitlines()[0] == header


def test_a_failure_keeps_the_periods_before_it(tmp_path):
    with pytest.raises(sep.SolveError, match=r"(?s)period 3.*Square.*Periods 1-2 are in") as caught:
        sep.simulate(
            INPUTS / "no_solution.mod", shocks={"e": [3, 0, -2, 0]}, out=tmp_path / "a.csv"
        )
    assert caught.value.failure.period == 3
    np.testing.assert_allclose(caught.value.result["x"], [2, 1])
    np.testing.assert_allclose(read_csv(tmp_path / "a.csv"), [[1, 2], [2, 1]])


def test_a_failure_in_the_burn_in_says_so():
    with pytest.raises(sep.SolveError, match=r"burn-in \(periods -2 to 0\), period -1") as caught:
        sep.simulate(INPUTS / "no_solution.mod", shocks={"e": [3, -2, 0, 0]}, burn_in=3)
    assert caught.value.result.sizes["period"] == 0


def test_shrunk_shocks_are_recorded_and_counted(tmp_path):
    options = {"shocks": {"e": [3, -2, 0]}, "on_failure": "shrink", "out": tmp_path / "a.csv"}
    result = sep.simulate(INPUTS / "no_solution.mod", order=0, **options)
    assert layout.tally(result).shrunk == 1
    scale = read_csv(tmp_path / "a.csv")["shock_scale"]
    assert scale[0] == scale[2] == 1 and 0 < scale[1] <= 0.5
    np.testing.assert_allclose(result["x"] ** 2, 1 + result["e"] * result["shock_scale"], atol=1e-8)


@pytest.mark.parametrize("name", ["a.csv", "a.zarr"])
def test_failed_replications_do_not_stop_the_others(floor, small_steps, tmp_path, name):
    model = floor.with_parameters(FRAGILE)
    truth = true_paths(model, 60, 10)
    failed = np.flatnonzero(np.isnan(truth[:, -1])) + 1
    assert 0 < len(failed) < 10
    with pytest.raises(sep.SolveError, match=f"{len(failed)} of 10 paths failed") as caught:
        sep.simulate(model, periods=60, replications=10, out=tmp_path / name, workers=1, **QUICK)
    result = caught.value.result
    assert_true(result, model)
    assert [path.labels["replication"] for path in layout.failures(result)] == failed.tolist()
    assert (result["solver_status"] == layout.FAILED).sum() == len(failed)
    count = layout.tally(result)
    assert (count.failed_paths, count.pending) == (len(failed), 0)
    assert count.solved == np.isfinite(truth).sum()
    if name == "a.zarr":
        xr.testing.assert_identical(sep.open_run(tmp_path / name), result)
        sep.export(tmp_path / name, tmp_path / "a.csv")
    np.testing.assert_allclose(
        read_csv(tmp_path / "a.csv")["x"], truth[np.isfinite(truth)], atol=1e-8
    )


@pytest.mark.parametrize("most_bytes", [0, 10**9])
def test_a_table_holds_every_digit_in_order(floor, small_steps, monkeypatch, tmp_path, most_bytes):
    monkeypatch.setattr(output, "MOST_BYTES_IN_MEMORY", most_bytes)
    path = tmp_path / "new" / "a.csv"
    result = sep.compare(floor, periods=300, replications=11, out=path, workers=1, **QUICK)
    table, expected = read_csv(path), result.to_dataframe().reset_index()
    assert list(table.columns) == ["period", "replication", "bounds", "x", "y"]
    assert table.values.tolist() == expected[table.columns].values.tolist()
    sep.export(result, tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_bytes() == path.read_bytes()


def test_a_table_grows_while_the_run_goes_on(floor, small_steps, tmp_path):
    path, seen = tmp_path / "a.csv", []

    def progress(done, total):
        seen.append((done, total, len(path.read_text().splitlines()) - 1))

    sep.simulate(floor, periods=500, out=path, progress=progress, workers=1, **QUICK)
    assert len(seen) > 5 and seen == sorted(seen)
    assert seen[0] == (0, 500, 0) and seen[-1] == (500, 500, 500)
    assert all(done == rows for done, _, rows in seen)


def test_a_selection_can_be_exported(floor, tmp_path):
    result = sep.compare(floor, periods=9, replications=3, **QUICK)
    part = result.sel(bounds="with", replication=[3, 1], period=[4, 8]).transpose("period", ...)
    sep.export(part, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["replication"], row["period"]) for row in rows][::3] == [("3", "4"), ("1", "8")]
    assert float(rows[1]["x"]) == result["x"].sel(bounds="with", replication=3, period=8)


def test_an_earlier_table_is_kept_unless_it_is_to_be_overwritten(floor, tmp_path):
    path = tmp_path / "a.csv"
    sep.simulate(floor, periods=2, out=path, **QUICK)
    with pytest.raises(sep.ModelError):
        sep.simulate(INPUTS / "indeterminate.mod", out=path, overwrite=True)
    with pytest.warns(sep.SepWarning, match="a.csv.1.bak"):
        sep.simulate(floor, periods=3, out=path, **QUICK)
    sep.simulate(floor, periods=4, out=path, overwrite=True, **QUICK)
    assert {file.name: len(read_csv(file)) for file in tmp_path.iterdir()} == {
        "a.csv": 4,
        "a.csv.1.bak": 2,
    }


def test_a_large_result_waits_in_a_folder_that_goes_with_it(floor, monkeypatch, tmp_path):
    import gc

    monkeypatch.setattr(output, "MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = sep.simulate(floor, periods=50, **QUICK)
    kept, sent = result.copy(deep=True), pickle.dumps(result)
    del result
    gc.collect()
    assert_true(kept, floor)
    del kept
    gc.collect()
    assert not any(tmp_path.iterdir())
    assert_true(pickle.loads(sent), floor)  # noqa: S301


def test_a_model_that_nothing_moves_is_pointed_out(tmp_path):
    model = saved(tmp_path, FLOOR.replace("stderr 1", "stderr 0"))
    with pytest.warns(sep.SepWarning, match="no shock of floor has a variance"):
        sep.simulate(model, periods=2, **QUICK)


def test_a_short_horizon_is_pointed_out():
    with pytest.warns(sep.SepWarning, match="a horizon of 3 is too short"):
        sep.simulate("nk_zlb", periods=20, order=0, horizon=3)


def test_the_same_call_gives_the_same_bits():
    first, second = (sep.simulate("nk_zlb", periods=3000, order=0, workers=1) for _ in range(2))
    xr.testing.assert_identical(first, second)


def test_a_short_run_loads_no_store_and_starts_no_worker(floor_file, tmp_path):
    script = f"""
import subprocess, sys, sep
sep.simulate({str(floor_file)!r}, periods=2, order=0)
subprocess.Popen = None
sep.simulate({str(floor_file)!r}, periods=500, order=0, workers=2, out="a.csv")
print([name for name in ("zarr", "numcodecs", "distributed", "mpi4py") if name in sys.modules])
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout.strip() == "[]", ran.stderr


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"periods": 0}, "--periods"),
        ({"replications": 1.5}, "--replications"),
        ({"periods": 10**14}, "GB"),
        ({"replications": 10**9}, "at most"),
        ({"shocks": "a.csv", "out": "./a.csv"}, "is an input"),
        ({"seed": -1}, "--seed"),
        ({"burn_in": 2, "shocks": {"e": [1, 2]}}, "leaves none"),
        ({"replications": 2, "shocks": {"e": [1]}}, "would be the same"),
        ({"out": "a.txt"}, r"\.csv or \.zarr"),
        ({"out": f"{__file__}/a.csv"}, "cannot write"),
        ({"out": f"{__file__}/a.zarr"}, "cannot write"),
        ({"backend": "gpu"}, "--backend"),
        ({"workers": 0}, "--workers"),
        ({"ordre": 2}, "no option 'ordre'"),
        ({"bounds": ["Ceiling"]}, "Ceiling"),
        ({"bounds": 2}, "bounds must be"),
        ({"progress": True}, "progress must be"),
    ],
)
def test_bad_options_are_named(floor, options, complaint):
    with pytest.raises(sep.InputError, match=complaint):
        sep.simulate(floor, **QUICK, **options)


def test_a_model_with_nothing_to_draw_says_so(tmp_path):
    path = tmp_path / "calm.mod"
    path.write_text("var x; varexo e; model; x = 0.5*x(-1) + e; end;")
    with pytest.warns(sep.SepWarning, match="no shock of calm has a variance"):
        sep.simulate(path, periods=2)
