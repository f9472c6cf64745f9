"""Flags, keywords, a Method and the file's options are four ways to say the same thing."""

import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sep
from sep.inputs.options import choose_method
from tests.cli import running
from tests.scenario.scenarios import PRICE

MODEL = """
var x y; varexo e;
model; x = 0.6*x(-1) + e; y = max(0.9*y(+1) + exp(x) - 1, -0.2); end;
shocks; var e; stderr 0.05; end;
"""
IN_A_FILE = {
    "order": "options_.ep.stochastic.order = {};".format,
    "hybrid": "options_.ep.stochastic.hybrid_order = {};".format,
    "horizon": "options_.ep.periods = {};".format,
    "nodes": "options_.ep.stochastic.quadrature.nodes = {};".format,
    "tree": lambda tree: f"options_.ep.stochastic.algo = {int(tree == 'sparse')};",
}
SETTINGS = st.fixed_dictionaries(
    {"order": st.integers(0, 2)},
    optional={
        "hybrid": st.sampled_from([0, 2]),
        "horizon": st.sampled_from([12, 200]),
        "nodes": st.sampled_from([3, 5]),
        "tree": st.sampled_from(["sparse", "full"]),
    },
)
DECOYS = {"order": 3, "hybrid": 3, "horizon": 17, "nodes": 7, "tree": "full"}
NEWS = {"announced": {"e": {3: -0.1}}}
# The function, its keywords, and the same as flags.
ENTRY_POINTS = {
    "simulate": (sep.simulate, {}, []),
    "compare": (sep.compare, {}, []),
    "sweep": (sep.sweep, {"bounds": [True, False]}, ["--bounds", "with,without"]),
    "path": (sep.path, NEWS, ["--announced", "e=-0.1@3"]),
    "irf": (sep.irf, {"replications": 2}, ["--replications", 2]),
    "fan": (
        sep.irf,
        {"replications": 2, "scenario": NEWS},
        ["--replications", 2, "--announced", "e=-0.1@3"],
    ),
    "accuracy": (sep.accuracy, {}, []),
}


def written(folder, options=None, more=""):
    lines = [IN_A_FILE[name](value) for name, value in (options or {}).items()]
    (folder / "small.mod").write_text("\n".join([MODEL, *lines, more]))
    return folder / "small.mod"


def table(file):
    return pd.read_csv(file).drop(columns="seconds", errors="ignore")


@pytest.mark.filterwarnings("ignore::sep.SepWarning")
@pytest.mark.parametrize("entry", ENTRY_POINTS)
@settings(max_examples=5)
@given(chosen=SETTINGS, data=st.data())
def test_every_way_to_give_the_same_settings_gives_the_same_result(
    entry, tmp_path, monkeypatch, chosen, data
):
    monkeypatch.setattr("sep.cli.outcome.Presentation.present", lambda *_: True)
    function, keywords, flags = ENTRY_POINTS[entry]
    out = tmp_path / "out.csv"

    def run(in_file, **options):
        model = written(tmp_path, in_file)
        result = function(model, periods=4, out=out, overwrite=True, **keywords, **options)
        return {name: result.attrs[name] for name in DECOYS}, table(out)

    # Each setting goes to one of three places, with another value in those that it overrules.
    places = in_keywords, in_method, in_file = {}, {}, {}
    for name, value in chosen.items():
        rank = data.draw(st.integers(0, 2))
        places[rank][name] = value
        for lower in places[rank + 1 :]:
            lower[name] = DECOYS[name]
    attrs, expected = run({}, **chosen)
    for other_attrs, found in (
        run({}, method=sep.Method(**chosen)),
        run(chosen),
        run(in_file, method=sep.Method(**in_method), **in_keywords),
    ):
        assert other_attrs == attrs
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    monkeypatch.chdir(tmp_path)
    flags = [*flags, "--periods", 4, "--out", out, "--overwrite"]
    flags += [f"--{name}={value}" for name, value in (in_method | in_keywords).items()]
    assert running.sep(function.__name__, written(tmp_path, in_file), *flags).code == 0
    pd.testing.assert_frame_equal(table(out), expected, check_exact=True)


@pytest.mark.filterwarnings("error")
def test_a_fit_has_its_own_defaults_however_it_is_asked_for(tmp_path):
    model = sep.load(written(tmp_path))
    for method, keywords in (
        (None, {"horizon": 100, "hybrid": "fitted"}),
        (sep.Method(horizon=100), {"hybrid": "fitted"}),
        (sep.Method(hybrid="fitted"), {"horizon": 100}),
    ):
        chosen = choose_method(model, method, keywords)
        assert (chosen.order, chosen.nodes, chosen.horizon) == (1, 15, 100)
    named = choose_method(model, sep.Method(order=5, nodes=3), {"hybrid": "fitted"})
    assert (named.order, named.nodes) == (5, 3)


def test_a_scenario_keeps_a_horizon_that_happens_to_be_the_default(tmp_path):
    model = written(tmp_path)
    assert sep.path(model, method=sep.Method(order=1, horizon=200), **NEWS).horizon == 200
    assert sep.path(model, method=sep.Method(order=1), **NEWS).horizon == 203


@pytest.mark.filterwarnings("ignore::sep.SepWarning")
def test_a_horizon_that_only_the_file_names_is_lengthened_to_fit(tmp_path):
    file = tmp_path / "price.mod"
    file.write_text(PRICE + "extended_path(periods=2, solver_periods=5);")
    news, price = {"announced": {"e": {9: 1}}}, [0.5**8, 0.5**7]
    assert sep.path(file, periods=2, **news).p.values == pytest.approx(price)
    assert sep.irf(file, scenario=news, periods=2, order=0, replications=2).horizon >= 9
    with pytest.raises(sep.InputError, match="--horizon of 5 would cut off"):
        sep.path(file, horizon=5, **news)


def test_a_perturbation_simulates_the_files_periods(tmp_path):
    model = sep.load(written(tmp_path, more="extended_path(periods=7);")).without_bounds()
    solution = sep.perturb(model)
    assert solution.simulate().sizes["period"] == 7
    assert solution.conditionally_linear().simulate().sizes["period"] == 7


@pytest.mark.parametrize(
    ("function", "in_file", "options", "taken"),
    [
        (sep.sweep, {"order": 1}, {"method": sep.Method(), "horizon": [90, 99]}, "order=1"),
        (sep.path, {}, {"method": sep.Method(horizon=90), **NEWS}, "order=0"),
        (sep.path, {"order": 1, "horizon": 90}, NEWS, "order=1, horizon=90"),
        (sep.simulate, {"order": 1}, {"method": sep.Method(order=2)}, None),
        (sep.path, {"order": 1}, {"order": 0, **NEWS}, None),
    ],
)
def test_settings_that_differ_from_the_first_release_get_one_warning(
    tmp_path, function, in_file, options, taken
):
    with warnings.catch_warnings(record=True, action="always") as heard:
        function(written(tmp_path, in_file), periods=2, **options)
    said = [str(each.message) for each in heard if "first release" in str(each.message)]
    assert [f"takes {taken}," in text for text in said] == [True] * bool(taken)


def test_shocks_without_variance_are_pointed_out_once(tmp_path):
    model = written(tmp_path, more="shocks; var e; stderr 0; end;")
    assert running.sep("simulate", model, "--periods", 2).err.count("has a variance") == 1
