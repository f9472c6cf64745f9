from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sep
from sep.results import layout
from tests.simulation.models import QUICK, assert_true, saved

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


@pytest.mark.filterwarnings("ignore:a horizon of")
def test_each_cell_is_the_simulation_that_its_labels_name(tmp_path):
    lists = {"order": [0, 2], "hybrid": [0, 2], "horizon": [5, 30], "bounds": [True, False]}
    result = sep.sweep("nk_zlb", periods=12, out=tmp_path / "a.zarr", **lists)
    assert result["y"].dims == ("order", "hybrid", "horizon", "bounds", "period")
    assert "order" not in result.attrs and result.attrs["tree"] == "sparse"
    for order, hybrid, horizon, bounds in [(2, 0, 5, True), (2, 2, 30, False), (0, 2, 5, False)]:
        method = {"order": order, "hybrid": hybrid, "horizon": horizon}
        alone = sep.simulate("nk_zlb", periods=12, bounds=bounds, **method)
        cell = result.sel(**method, bounds="with" if bounds else "without")
        np.testing.assert_allclose(cell["y"], alone["y"], rtol=0, atol=1e-9)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "a.zarr").squeeze(drop=True), result)


def test_parameters_become_dimensions_and_single_values_do_not(floor, tmp_path):
    parameters = {"rho": np.array([0.6, 0.797]), "lag": 0.2}
    result = sep.sweep(floor, parameters=parameters, periods=30, out=tmp_path / "a.csv", **QUICK)
    assert_true(result.sel(rho=0.797), floor.with_parameters({"rho": 0.797}))
    assert "steady_state" not in result["x"].attrs
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table.columns) == ["period", "rho", "x", "y"]
    assert table["rho"].tolist() == [0.6] * 30 + [0.797] * 30


def test_a_parameter_may_have_the_name_of_a_setting(tmp_path):
    text = "var horizon; varexo e; parameters order; order = 1; model; horizon = order*e; end;"
    options = {"order": [0], "horizon": [2], "parameters": {"order": [1, 2]}}
    result = sep.sweep(saved(tmp_path, text), shocks=[3.0], **options)
    assert result["horizon_"].dims == ("order", "horizon", "order_", "period")
    np.testing.assert_allclose(result["horizon_"].squeeze(), [3, 6])


def test_single_bounds_can_be_dropped():
    model = sep.load(INPUTS / "corridor.mod")
    first, second = (bound.name for bound in model.bounds)
    result = sep.sweep(model, bounds=[True, [first], "without"], periods=300, order=0, horizon=20)
    assert result["bounds"].values.tolist() == ["with", f"without {first}", "without"]
    binds = {name: result[key].any("period") for name, key in layout.bounds(result).items()}
    assert binds[first].values.tolist() == [True, False, False]
    assert binds[second].values.tolist() == [True, True, False]


def test_costly_cells_start_first(floor, solved):
    sep.sweep(floor, order=[0, 2, 1], horizon=4, periods=3)
    assert [task.blueprint.built().method.order for task in solved] == [2, 1, 0]


def test_a_cell_that_cannot_be_set_up_does_not_stop_the_others(floor, tmp_path):
    with pytest.raises(sep.SolveError, match=r"(?s)1 of 2 paths.*rho 2\.0: .*Blanchard") as caught:
        sep.sweep(floor, parameters={"rho": [2, 0.6]}, periods=9, out=tmp_path / "a.csv", **QUICK)
    assert_true(caught.value.result.sel(rho=0.6), floor)
    assert layout.tally(caught.value.result).pending == 0
    assert len(pd.read_csv(tmp_path / "a.csv")) == 9


def test_parts_fill_one_store_between_them(floor, solved, tmp_path):
    options = {"order": [0, 1, 2], "horizon": 4, "periods": 20, "out": tmp_path / "a.zarr"}
    sep.sweep(floor, part=(2, 2), **options)
    with pytest.warns(sep.SepWarning, match="40 of 60 periods are missing .order 0: periods 1-20"):
        sep.open_run(tmp_path / "a.zarr")
    sep.sweep(floor, part=(1, 2), **options)
    sep.sweep(floor, part=(5, 5), **options)
    result = sep.sweep(floor, **options)
    assert sum(task.count for task in solved) == 60
    for order in range(3):
        assert_true(result.sel(order=order), floor)
    with pytest.raises(
        sep.InputError, match=r"sweep over order was \[0, 1, 2\] and is now \[0, 1\]"
    ):
        sep.sweep(floor, **options | {"order": [0, 1]})


def test_a_setting_whose_default_differs_by_cell_cannot_change_unnoticed(floor, tmp_path):
    options = {"hybrid": [2, "fitted"], "horizon": 9, "out": tmp_path / "a.zarr", "part": (3, 3)}
    assert sep.sweep(floor, **options)["hybrid"].values.tolist() == ["2", "fitted"]
    with pytest.raises(sep.InputError, match=r"--order was \[5, 1\] and is now 2"):
        sep.sweep(floor, order=2, **options)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({}, "needs a list"),
        ({"order": []}, "--order is empty"),
        ({"order": [1, 1]}, "same value twice"),
        ({"order": [1, 300]}, "--horizon"),
        ({"nodes": [3, 5]}, "--nodes takes one value"),
        ({"bounds": [False, ["Floor"]]}, "same value twice"),
        ({"parameters": {"rh0": [1, 2]}}, "no parameter 'rh0'"),
        ({"parameters": {"rho": [0.5, "a"]}}, "must be a number"),
        ({"order": [1, 2], "initial": {"q": 1}}, "q"),
        ({"order": [1, 2], "part": (1, 2)}, "share one store"),
        ({"order": [1, 2], "part": (3, 2)}, "from 1 to 2"),
    ],
)
def test_bad_lists_are_named(floor, options, complaint):
    with pytest.raises(sep.InputError, match=complaint):
        sep.sweep(floor, **options)
