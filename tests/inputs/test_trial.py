"""Files that are written for first order, and the scale of the shocks."""

import re
from functools import partial

import numpy as np
import pytest
from pytest import approx

import sep
from sep.modfile.load import from_recipe
from tests.cli.running import sep as command
from tests.modfile.reading import DATA, read

pytestmark = pytest.mark.filterwarnings("error::sep.SepWarning", "ignore:.*are only reported")
FILE = DATA / "files" / "unit_variance_first_order.mod"
BOTH_WAYS = r"written for first order.*`sep perturb --order 1`.*--scale-shocks ([\d.]+\d)"


def in_logs():
    """The same model, which has no solution once investment cannot be negative."""
    return read(FILE.read_text().replace("cons + inv =", "cons + exp(linv) ="))


def test_both_ways_on_are_named_and_work():
    with pytest.raises(sep.SolveError, match=BOTH_WAYS) as caught:
        sep.simulate(in_logs(), periods=5)
    factor = float(re.search(BOTH_WAYS, str(caught.value))[1])
    assert sep.simulate(in_logs(), periods=300, scale_shocks=factor).cons.notnull().all()
    linear = sep.perturb(FILE, order=1).simulate(shocks={"u": [1]})
    impact = float(linear.cons[0]) - sep.check(FILE, scale_shocks=factor).steady_state["cons"]
    assert impact == approx(0.400767, abs=1e-6)  # Dynare 5.3


def test_check_and_the_other_commands_say_so_too():
    with pytest.warns(sep.SepWarning, match="(?s)fails in period 1: no solution.*" + BOTH_WAYS):
        assert sep.check(in_logs()).failure
    for job in (sep.irf, sep.accuracy):
        with pytest.raises(sep.SolveError, match=BOTH_WAYS):
            job(in_logs(), periods=3, replications=1, order=1, initial="steady")


def test_such_shocks_are_named_even_where_they_have_a_solution():
    for job in (sep.check, partial(sep.simulate, periods=2)):
        with pytest.warns(sep.SepWarning, match=BOTH_WAYS):
            job(FILE)
    sep.check(read(FILE.read_text().replace("+ u;", "+ 0.01*u;")))
    sep.check(DATA / "files" / "horizon_error_accumulates.mod")


def test_the_scale_multiplies_every_standard_deviation_and_is_kept():
    model = sep.load(FILE).with_distributions({"u": "points(0.5:-2, 0.5:2)"})
    scaled = sep.load(model, scale_shocks=0.1)
    for each in (scaled, from_recipe(scaled.recipe()), scaled.with_parameters({"disc": 0.97})):
        assert each.covariance[0, 0] == approx(0.04)
        assert each.distributions["u"].means == approx((-0.2, 0.2))
    normal = sep.load(FILE, scale_shocks=0.1).with_parameters({"disc": 0.97})
    assert from_recipe(normal.recipe()).covariance[0, 0] == approx(0.01)


@pytest.mark.parametrize("factor", [0, -1, np.nan, "small", None])
def test_a_scale_is_a_positive_number(factor):
    with pytest.raises(sep.InputError, match="--scale-shocks must be a positive number"):
        sep.load(FILE, scale_shocks=factor)


def test_a_store_is_not_extended_at_another_scale(tmp_path):
    options = {"order": 0, "out": tmp_path / "run.zarr"}
    sep.simulate(FILE, periods=2, scale_shocks=0.01, **options)
    with pytest.raises(sep.InputError, match=r"--scale-shocks was 0\.01 and is now 0\.02"):
        sep.simulate(FILE, periods=4, scale_shocks=0.02, **options)


def test_the_flags():
    done = command("check", str(FILE), "--scale-shocks", "0.01", "--experiment", "1")
    assert done.code == 0 and "warning" not in done.err and re.search(r"u +0\.01 ", done.out)
