"""A variable that is only reported is NaN where it is undefined, and stops nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sep
from tests.modfile.reading import DATA, read

pytestmark = pytest.mark.filterwarnings("error::sep.SepWarning")
FILE = DATA / "files" / "report_only_log.mod"
DRAWS = np.array([0.5, -2, -1, 2, 1.5, -3, 3, 0.1])
VOL = 0.002 / 0.3 + 0.005 * np.convolve(DRAWS, 0.7 ** np.arange(8))[:8]
BEFORE, EXPECTED = np.append(0.002 / 0.3, VOL[:-1]), 0.002 + 0.7 * VOL


def with_reports(equations, names):
    return read(f"""var vol p {names}; varexo w; model;
    vol = 0.002 + 0.7*vol(-1) + 0.005*w; p = 0.9*p(+1) + vol; {equations} end;
    initval; vol = 0.007; end; shocks; var w; stderr 1; end;""")


def undefined(count, name="lvol"):
    return pytest.warns(sep.SepWarning, match=f"only reported.* {name} in {count}\\b")


@pytest.mark.parametrize("options", [{}, {"order": 0}, {"order": 1, "solver": "superlu"}])
@np.errstate(invalid="ignore")
def test_the_others_have_their_closed_form(options):
    with undefined(f"{(VOL < 0).sum()} of 8 periods"):
        result = sep.simulate(FILE, shocks={"w": DRAWS}, **options)
    assert_allclose(result.p, VOL / (1 - 0.63) + 0.9 * 0.002 / (0.1 * 0.37), atol=1e-9)
    assert_allclose(result.lvol, np.log(VOL), atol=1e-8)
    assert result.solver_status.astype(bool).sum() <= 1  # the period that shows the need


@np.errstate(invalid="ignore")
def test_other_functions_and_what_is_computed_from_them():
    model = with_reports("exp(a) = vol; b = a - a(-1); c = vol^0.5; d = asin(100*vol);", "a b c d")
    with undefined((VOL < 0).sum(), "a"):
        results = [
            sep.simulate(model, shocks={"w": DRAWS}, order=1),
            sep.path(model, announced={"w": DRAWS}, periods=8),
        ]
    for result in results:
        expected = [np.log(VOL), np.log(VOL) - np.log(BEFORE), VOL**0.5, np.arcsin(100 * VOL)]
        assert_allclose([result[name] for name in "abcd"], expected, atol=1e-8)


@np.errstate(invalid="ignore")
def test_an_expectation_is_undefined_if_it_is_so_at_any_node():
    model = with_reports("a = log(vol(+1));", "a")
    nodes = EXPECTED[:, None] + 0.005 * np.sqrt(3) * np.array([-1, 0, 1])
    with undefined(r"\d", "a"):
        certain = sep.simulate(model, shocks={"w": DRAWS}, order=0)
        risky = sep.simulate(model, shocks={"w": DRAWS}, order=2, hybrid=0)
        foreseen = sep.path(model, announced={"w": DRAWS}, periods=7)
    assert_allclose(certain.a, np.log(EXPECTED), atol=1e-8)
    assert_allclose(risky.a, np.log(nodes) @ [1 / 6, 2 / 3, 1 / 6], atol=1e-8)
    assert_allclose(foreseen.a, np.log(VOL[1:]), atol=1e-8)


def test_a_variable_that_feeds_another_still_stops_the_run():
    with pytest.raises(sep.SolveError, match="undefined"):
        sep.simulate(with_reports("a = log(vol); b = 0.5*b(+1) + a;", "a b"), periods=3)


def test_a_store_that_ends_on_nan_is_whole_and_can_be_extended_and_shown(tmp_path):
    model, store = with_reports("a = log(vol); b = a - a(-1);", "a b"), tmp_path / "run.zarr"
    options = {"shocks": {"w": DRAWS}, "order": 0}
    with undefined(r"\d", "a"):
        whole = sep.simulate(model, **options)
        assert np.isnan(sep.simulate(model, periods=3, out=store, **options).a[-1])
        sep.simulate(model, out=store, **options)
    result = sep.open_run(store)
    assert_allclose(result.b, whole.b, atol=1e-9)
    assert "vol" in str(sep.summarize(result))
    sep.plot(result, tmp_path / "run.png")


def test_responses_and_errors_go_on_too():
    with undefined(r"\d+"):
        assert sep.irf(FILE, periods=4, replications=8, order=1).p.notnull().all()
    with undefined(r"\d+"):
        assert sep.accuracy(FILE, periods=20, order=1)["max"].max() < -8


@np.errstate(invalid="ignore")
def test_paths_abreast_go_on_too():
    with undefined(r"\d+"):
        result = sep.simulate(FILE, periods=30, replications=6, order=0, workers=1)
    assert_allclose(result.lvol, np.log(result.vol), atol=1e-7)
    assert result.solver_status.astype(bool).sum() <= 1


def test_a_table_says_nan_and_can_be_carried_on(tmp_path):
    options, table = {"order": 0}, tmp_path / "first.csv"
    with undefined(r"\d"):
        sep.simulate(FILE, shocks={"w": DRAWS[:3]}, out=table, **options)
        rest = sep.simulate(FILE, shocks={"w": DRAWS[3:]}, initial=table, **options)
    assert table.read_text().endswith(",NaN\n")
    assert_allclose(rest.vol, VOL[3:], atol=1e-12)
