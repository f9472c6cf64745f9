from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sep
from sep.scenario.path import path
from tests.scenario.scenarios import POLICY, PRICE, model_of

pytestmark = pytest.mark.filterwarnings("error::sep.errors.SepWarning")

DATA = Path(__file__).parent.parent / "data"
WITH_DYNARE = sorted(file.stem for file in (DATA / "scenarios").glob("*.mod"))
STOCK = "var k p; varexo x; model; k = 0.5*k(-1) + x; p = 0.5*p(+1) + k; end;\n"
FORESIGHT = "perfect_foresight_setup(periods={}); perfect_foresight_solver;\n"


def present_value(flows, discount=0.5):
    return [
        sum(flow * discount**ahead for ahead, flow in enumerate(flows[t:]))
        for t in range(len(flows))
    ]


@pytest.mark.parametrize("name", WITH_DYNARE)
@pytest.mark.parametrize("solver", ["kernel", "superlu"])
def test_a_files_scenario_is_dynares(name, solver):
    expected = np.genfromtxt(DATA / "scenarios" / f"{name}.csv", delimiter=",", names=True)
    loose = pytest.warns(sep.SepWarning, match="terminal values, in period 13, are not the steady")
    with loose if name == "loose_end" else nullcontext():
        result = path(DATA / "scenarios" / f"{name}.mod", solver=solver)
    for variable in expected.dtype.names:
        assert_allclose(result[variable], expected[variable], rtol=1e-9, atol=1e-9)


def test_the_announced_shock_of_a_varexo_det():
    file = DATA / "inputs" / "announced_shock.mod"
    assert_allclose(path(file).p[:4], [0.25, 0.5, 1, 0], atol=1e-12)
    simulated = sep.simulate(file, order=0, shocks={"e": [0] * 4})
    assert_allclose(simulated.p, [0.25, 0.5, 1, 0], atol=1e-12)


@pytest.mark.parametrize("order", [0, 1, 4])
def test_surprises_add_to_what_the_file_announces(order):
    file = DATA / "inputs" / "announced_shock.mod"
    result = path(file, shocks={"e": [0, 2, 0, 3]}, announced={"e": {2: 4}}, order=order)
    assert_allclose(result.p, [0.25 + 2, 0.5 + 4 + 2, 1, 3], atol=1e-10)
    assert_allclose(result.e, [0, 6, 0, 3])
    assert_allclose(result.news, [0, 0, 1, 0])


def test_an_announced_shock_meets_risk(tmp_path):
    text = "var p d; varexo e; model; p = d(+1)^2; d = e; end; shocks; var e; stderr 0.1; end;"
    result = path(model_of(tmp_path, text), announced={"e": {3: 2}}, periods=3, order=1, hybrid=0)
    assert_allclose(result.p, [0.01, 4.01, 0.01], atol=1e-10)


def test_surprises_alone_give_the_simulation():
    shocks = {"e": [0.015, 0, -0.004, 0.01]}
    simulated = sep.simulate("nk_zlb", shocks=shocks, order=2)
    result = path("nk_zlb", shocks=shocks, order=2)
    assert simulated.binds_ZLB.any()
    assert_allclose(result.c, simulated.c, rtol=1e-8)
    assert (result.binds_ZLB == simulated.binds_ZLB).all()


def test_a_permanent_change_that_starts_later(tmp_path):
    result = path(model_of(tmp_path, STOCK), permanent={"x": {3: 1}}, periods=80)
    stock = [0, 0, *(2 - 0.5**t for t in range(200))]
    assert_allclose(result.k, stock[:80], atol=1e-10)
    assert_allclose(result.p, present_value(stock)[:80], atol=1e-10)
    assert_allclose(result.x[:4], [0, 0, 1, 1])
    assert result.p.attrs["steady_state"] == pytest.approx(4)


def test_a_permanent_change_that_the_files_steady_state_ignores(tmp_path):
    text = STOCK.replace("+ x;", "+ x(-2);") + "steady_state_model; k = 0; p = 0; end;"
    with pytest.warns(sep.SepWarning, match="x = 1, so the new one was found numerically"):
        result = path(model_of(tmp_path, text), permanent={"x": 1}, periods=80)
    stock = [0, 0, *(2 - 0.5**t for t in range(200))]
    assert_allclose(result.k, stock[:80], atol=1e-10)
    assert_allclose(result.p, present_value(stock)[:80], atol=1e-10)


def test_a_permanent_change_without_a_steady_state_is_named(tmp_path):
    text = "var k; varexo x; model; k^2 = 1 + x; end; initval; k = 1; end;"
    with pytest.raises(sep.ModelError, match=r"with x = -2 for ever.*for 50% of the change"):
        path(model_of(tmp_path, text), permanent={"x": -2})


@pytest.mark.parametrize("order", [0, 2])
def test_news_that_is_learnt_later(tmp_path, order):
    news = """
    shocks; var e; periods 4; values 1; end;
    shocks(learnt_in=3); var e; periods 4:5; add 2; end;
    """
    result = path(model_of(tmp_path, PRICE + news), periods=6, order=order)
    assert_allclose(result.p, [0.125, 0.25, 2, 4, 2, 0], atol=1e-10)
    assert_allclose(result.e, [0, 0, 0, 3, 2, 0])


def test_expectation_errors_keep_the_files_last_period(tmp_path):
    text = """shocks(learnt_in=2); var x; periods 3; values 1; end;
    perfect_foresight_with_expectation_errors_setup(periods=4);"""
    with pytest.warns(sep.SepWarning, match="imposed too early, in period 5"):
        result = path(model_of(tmp_path, STOCK + text))
    assert_allclose(result.p, [0, *present_value([0, 1, 0.5])], atol=1e-12)


@pytest.mark.parametrize("order", [0, 1])
def test_the_horizon_reaches_past_a_distant_announcement(tmp_path, order):
    model = model_of(tmp_path, PRICE.replace("0.5", "0.999"))
    result = path(model, announced={"e": {450: 1}}, periods=2, order=order)
    assert_allclose(result.p, [0.999**449, 0.999**448], rtol=1e-9)
    with pytest.raises(sep.InputError, match=r"450 periods.*--horizon of 200"):
        path(model, announced={"e": {450: 1}}, horizon=200, order=order)


def test_our_own_horizon_grows_until_it_does_not_matter(tmp_path):
    model = model_of(tmp_path, STOCK.replace("0.5", "0.995"))
    result = path(model, shocks={"x": [1]})
    assert_allclose(result.p, 1 / (1 - 0.995**2), rtol=1e-7)


def test_more_periods_than_a_given_horizon_are_all_solved(tmp_path):
    result = path(model_of(tmp_path, STOCK), initial={"k": 1}, periods=50, horizon=30)
    assert_allclose(result.p, 0.5 ** np.arange(1, 51) / 0.75, atol=1e-12)


def test_a_short_horizon_is_reported_between_surprises(tmp_path):
    with pytest.warns(sep.SepWarning, match="horizon of 3"):
        path(model_of(tmp_path, STOCK), shocks={"x": [0, 1]}, horizon=3)


def test_periods_do_not_move_the_end_of_the_files_path_forward():
    file = DATA / "scenarios" / "temporary.mod"
    whole = path(file)
    assert_allclose(path(file, periods=4).c, whole.c[:4], rtol=1e-12)
    longer = path(file, periods=300)
    assert longer.sizes["period"] == 300
    assert_allclose(longer.c[:20], whole.c[:20], rtol=1e-7)


def test_initval_is_only_a_guess_in_a_stochastic_file(tmp_path):
    start = "initval; k = 8; end;\n"
    guessed = path(model_of(tmp_path, STOCK + start + "stoch_simul;"), shocks={"x": [1]})
    meant = path(model_of(tmp_path, STOCK + start + FORESIGHT.format(40)))
    assert_allclose([guessed.k[0], meant.k[0]], [1, 4])


def test_the_files_scenario_can_be_overridden_or_ignored(tmp_path):
    text = "histval; k(0) = 8; end; shocks; var x; periods 1; values 1; end;"
    model = model_of(tmp_path, STOCK + text + FORESIGHT.format(40))
    assert path(model).k[0] == pytest.approx(5)
    assert path(model, initial={"k": 2}).k[0] == pytest.approx(2)
    assert path(model, initial="steady").k[0] == pytest.approx(1)
    assert path(model, file_scenario=False, shocks={"x": [3]}).k[0] == pytest.approx(3)


def test_a_scenario_that_cannot_be_read_is_refused(tmp_path):
    with pytest.warns(sep.SepWarning, match="initval_file"):
        model = model_of(tmp_path, STOCK + "initval_file(datafile='a.csv');" + FORESIGHT.format(9))
    with pytest.raises(sep.ModelError, match=r"small\.mod:2.*--no-file-scenario"):
        path(model)
    assert path(model, file_scenario=False, shocks={"x": [3]}).k[0] == pytest.approx(3)


def test_a_bound_is_dropped_by_name(tmp_path):
    model, slump = model_of(tmp_path, POLICY), {"natural": [-0.09]}
    assert_allclose(path(model, shocks=slump).y, -0.08)
    assert_allclose(path(model, shocks=slump, bounds=["rule"]).y, -0.06)


def test_a_failure_keeps_the_solved_periods(tmp_path):
    text = "var k; varexo x; model; k^2 = 1 + x; end; initval; k = 1; end;"
    model, out = model_of(tmp_path, text), tmp_path / "kept.csv"
    with pytest.raises(sep.SolveError, match=r"period 3.*kept\.csv") as caught:
        path(model, shocks={"x": [3, 8, -2, 0]}, out=out)
    assert_allclose(caught.value.result.k, [2, 3])
    assert_allclose(np.loadtxt(out, delimiter=",", skiprows=1), [[1, 2], [2, 3]])
    shrunk = path(model, shocks={"x": [3, 8, -2, 0]}, on_failure="shrink")
    assert shrunk.shock_scale[2] < 0.5
    assert_allclose(shrunk.k**2, 1 + shrunk.x)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing happens"),
        ({"shocks": [1], "initial": "risky"}, "at order 0 the risky steady state"),
        ({"shocks": [1], "hybrid": 3}, "--hybrid has no effect"),
    ],
)
def test_options_without_effect_are_pointed_out(tmp_path, options, words):
    with pytest.warns(sep.SepWarning, match=words):
        path(model_of(tmp_path, PRICE), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"announced": {"ee": {1: 1}}}, "Did you mean 'e'"),
        ({"shocks": {"e": {0: 1}}}, "a period is a whole number"),
        ({"shocks": {"e": {1: "big"}}}, "not a finite number"),
        ({"shocks": {"e": {}}}, "no values"),
        ({"permanent": [1]}, "permanent must be"),
        ({"permanent": {"p": 1}}, "not a shock"),
        ({"periods": 0}, "--periods"),
        ({"ordre": 1}, "no option 'ordre'"),
    ],
)
def test_bad_options(tmp_path, options, words):
    with pytest.raises(sep.InputError, match=words):
        path(model_of(tmp_path, PRICE), **options)
