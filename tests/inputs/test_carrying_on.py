"""A run in two halves equals the whole."""

import warnings
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import sep
from sep.inputs.tables import read_state
from sep.results import layout
from tests.scenario.scenarios import model_of

pytestmark = pytest.mark.filterwarnings("error::sep.SepWarning")

FILES = Path(__file__).parents[1] / "data" / "tables"
EVERY_PAST = """
var x p q period; varexo e u;
model;
  x = 0.5*x(-1) + 0.2*x(-3) + e + 0.5*e(-2) + u(-1) - 1;
  p = EXPECTATION(-2)(x) + 0.1*p(+2);
  q = EXPECTATION(-1)(exp(x) + e) + EXPECTATION(-2)(x(-2));
  period = 0.5*period(-1) + x;
end;
initval; u = 1; end;
shocks; var e; stderr 0.1; end;
"""
SHOCKS = {"e": [0.1, -0.2, 0.3, 0.1, 0.2, -0.1, 0, 0.1], "u": [0, 0.1, 0, 0.2, 0, 0, 0.1, 0]}
FIRST, SECOND = ({k: v[half] for k, v in SHOCKS.items()} for half in (slice(4), slice(4, 8)))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return model_of(tmp_path_factory.mktemp("past"), EVERY_PAST)


def assert_same(second, whole):
    for name in ("x", "p", "q", "period_"):
        assert_allclose(second[name], whole[name][4:], atol=1e-7)


@pytest.mark.parametrize(
    ("file", "name", "right"),
    [("news", "a", [1, 2.5, 1.25]), ("expectation", "p", [1.25, 0.625, 0.3125])],
)
def test_a_saved_path_keeps_lagged_shocks_and_past_expectations(tmp_path, file, name, right):
    file, first = FILES / f"carry_on_{file}.mod", tmp_path / "first.csv"
    sep.path(file, shocks={"e": [1, 2]}, out=first)
    assert_allclose(sep.path(file, initial=first, periods=3)[name], right)


@pytest.mark.parametrize(("run", "order"), [(sep.simulate, 1), (sep.path, 0)])
def test_every_form_of_a_result_can_be_carried_on(model, tmp_path, run, order):
    whole = run(model, shocks=SHOCKS, order=order)
    first = run(model, shocks=FIRST, order=order, out=tmp_path / "first.csv")
    run(model, shocks=FIRST, order=order, out=tmp_path / "first.zarr")
    sep.export(tmp_path / "first.zarr", tmp_path / "exported.csv")
    for initial in (first, first.to_dataframe(), tmp_path / "first.csv", tmp_path / "exported.csv"):
        assert_same(run(model, shocks=SECOND, order=order, initial=initial), whole)


def test_a_promise_and_a_permanent_change_are_remembered(model):
    options = {"permanent": {"u": 1.1}, "order": 0}
    hold = {"hold": {"x": {4: 0.3}}, "free": "e"}
    whole = sep.path(model, periods=8, **options, **hold)
    second = sep.path(model, periods=4, initial=whole.isel(period=slice(4)), **options)
    assert_same(second, whole)


def test_a_store_without_the_memory_goes_on(model, tmp_path, monkeypatch):
    options = {"order": 0, "out": tmp_path / "old.zarr"}
    with monkeypatch.context() as patch:
        patch.setattr(layout, "memory_columns", lambda model: [])
        sep.simulate(model, periods=4, **options)
    longer = sep.simulate(model, periods=8, **options)
    assert_same(longer.isel(period=slice(4, 8)), sep.simulate(model, periods=8, order=0))


def test_a_state_may_have_columns_of_shocks(tmp_path):
    (tmp_path / "state.csv").write_text("a,e\n0,1\n0,2\n")
    result = sep.path(FILES / "carry_on_news.mod", initial=tmp_path / "state.csv", periods=3)
    assert_allclose(result.a, [1, 2.5, 1.25])


def test_what_a_table_lacks_is_named_once(model, tmp_path):
    (tmp_path / "state.csv").write_text("x,p,q,u\n1,2,3,0\n")
    with warnings.catch_warnings(record=True, action="always") as heard:
        sep.simulate(model, initial=tmp_path / "state.csv", periods=1, order=0)
    (message,) = (str(each.message) for each in heard)
    for part in ("state.csv", "3 rows of x", "period", "2 rows of e", "past expectation memory_"):
        assert part in message


def test_a_variable_that_is_no_state_may_be_undefined(tmp_path):
    model = sep.load(FILES / "carry_on_expectation.mod")
    (tmp_path / "state.csv").write_text("period,x,p,memory_x_1\n1,1,null,2\n2,3,,4\n")
    assert read_state(tmp_path / "state.csv", model).tolist() == [3, 0, 4]
