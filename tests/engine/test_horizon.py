import re

import numpy as np
import pytest

import sep
from sep.engine.horizon import HardPeriod, Truncation, check_horizon
from sep.results.store.manifest import read_manifest, write_manifest
from tests.engine.small_models import LINEAR, model
from tests.modfile.reading import DATA

pytestmark = pytest.mark.filterwarnings("error::sep.SepWarning")

# To first order nothing looks ahead; at the bound, p is the sum of all the shortfalls to come.
SPELL = """
var p r x;
varexo e;
model;
  p = 0.99*p(+1) + r - x;
  [name='Floor']
  r = max(-1, x);
  x = 0.9*x(-1) + e;
end;
shocks; var e; stderr 0.1; end;
"""


def advice(job, *arguments, match, **options):
    with pytest.warns(sep.SepWarning, match=match) as caught:
        job(*arguments, **options)
    assert len(caught) == 1
    return int(re.search(r"--horizon (\d+)", str(caught[0].message))[1])


def test_the_error_of_a_present_value_is_its_missing_terms():
    solved = model(LINEAR, beta=0.9, rho=0.95)
    truncation = Truncation(solved, 10_000)
    shares = truncation.errors([1, 10, 50])[:, 0] / truncation.deviations[0]
    np.testing.assert_allclose(shares, (0.9 * 0.95) ** np.array([1, 10, 50]), rtol=1e-9)


def test_ten_periods_are_too_few_for_investment_and_the_advice_is_enough():
    options = {"periods": 50, "order": 1}
    enough = advice(sep.simulate, "investment_floor", horizon=10, match="of 10 is too", **options)
    advised, long = (sep.simulate("investment_floor", horizon=h, **options) for h in (enough, 1000))
    assert abs(advised["c"] - long["c"]).max() < 1e-4 * long["c"].std()


def test_the_default_is_enough_for_the_term_premium():
    assert sep.simulate("term_premium_zlb", periods=400)["binds_ZLB"].any()


@pytest.mark.parametrize("rho", [0.999, 0.99999])
def test_a_slow_root_matters_only_as_far_as_agents_look(rho):
    sep.simulate(model(LINEAR, beta=0.5, rho=rho), periods=5, order=0, horizon=30)
    patient = model(LINEAR, beta=0.99, rho=rho)
    enough = advice(sep.simulate, patient, periods=5, order=0, horizon=200, match="slow roots")
    assert 1e-9 < (0.99 * rho) ** enough < 1e-4


def test_a_spell_that_agents_only_expect_counts():
    options = {"order": 0, "horizon": 10}
    sep.simulate(model(SPELL), shocks={"e": [-1.5]}, **options)
    # After this period the bound binds for 21 more, as 10 * 0.9 ** 21 > 1 > 10 * 0.9 ** 22.
    match = "expect 'Floor' to bind as far as 21 periods ahead"
    assert advice(sep.simulate, model(SPELL), shocks={"e": [-10]}, match=match, **options) > 21


def test_news_beyond_the_horizon_counts():
    solved, news = model(LINEAR, beta=0.9, rho=0.95), np.zeros((61, 3))
    news[60, 0] = 1
    job = (check_horizon, solved, sep.Method(horizon=20), [HardPeriod(solved.steady_state, news)])
    assert advice(*job, match="known 60 periods ahead") > 60


def test_responses_and_errors_check_their_horizon_too():
    options = {"order": 0, "horizon": 3, "periods": 3}
    advice(sep.irf, model(LINEAR), replications=2, match="of 3 is too short", **options)
    advice(sep.accuracy, model(LINEAR), match="of 3 is too short", **options)


def stock(result):
    """The closed form of horizon_error_accumulates.mod."""
    return np.convolve(result.w.values, 0.999 ** np.arange(result.w.size))[: result.w.size]


@pytest.mark.parametrize("options", [{"order": 0}, {"order": 1, "horizon": 3, "ending": "rule"}])
def test_a_horizon_that_nobody_names_is_infinite(options):
    result = sep.simulate(DATA / "files" / "horizon_error_accumulates.mod", periods=300, **options)
    assert abs(result.stock - stock(result)).max() < 1e-6


def test_the_warning_of_a_named_horizon_counts_what_builds_up_in_the_states():
    file = DATA / "files" / "horizon_error_accumulates.mod"
    options = {"periods": 128, "order": 0, "horizon": 140, "replications": 100, "workers": 1}
    with pytest.warns(sep.SepWarning, match="puts stock off by about") as caught:
        result = sep.simulate(file, **options)
    exact = np.array([stock(result.isel(replication=k))[-1] for k in range(100)])
    share = float(np.std(result.stock.isel(period=-1) - exact) / np.std(exact))
    said = float(re.search(r"about ([\d.]+)%", str(caught[0].message))[1])
    assert said == pytest.approx(100 * share, rel=0.3)


def test_a_slow_root_makes_no_false_fold():
    file, shocks = DATA / "files" / "slow_root_false_fold.mod", {"u": [-0.15]}
    first = sep.simulate(file, shocks=shocks, order=0).isel(period=0)
    expected = [1.1030027, 4.0483032, -0.6095523]  # Dynare 5.3, over 3,000 periods
    assert [float(first[name]) for name in ("lc", "lk", "li")] == pytest.approx(expected, abs=2e-7)
    with (
        pytest.raises(sep.SolveError, match=r"at the end of the horizon.*--ending rule"),
        pytest.warns(sep.SepWarning, match="slow roots"),
    ):
        sep.simulate(file, shocks={"u": [-0.9]}, order=0, horizon=200)


def test_a_run_that_began_without_the_rule_goes_on_without_it(tmp_path):
    patient, store = model(LINEAR, beta=0.99, rho=0.999), tmp_path / "run.zarr"
    with pytest.warns(sep.SepWarning, match="slow roots"):
        whole = sep.simulate(patient, periods=6, order=0, horizon=200)
        sep.simulate(patient, periods=3, order=0, horizon=200, out=store)
        with pytest.raises(sep.InputError, match="--ending was not given and is now rule"):
            sep.simulate(patient, periods=6, order=0, out=store)
        # As the first release wrote it.
        manifest = read_manifest(store)
        del manifest.settings["method"]["ending"]
        write_manifest(store, manifest)
        extended = sep.simulate(patient, periods=6, order=0, out=store)
    np.testing.assert_allclose(extended[patient.variables[0]], whole[patient.variables[0]])


def test_a_random_walk_ends_on_the_rule_although_its_steady_states_lie_on_a_curve():
    walk = model("""var p a; varexo e; model; a = a(-1) + e; p = 0.99*p(+1) + exp(a); end;
    initval; p = 100; end; shocks; var e; stderr 0.001; end;""")
    found = sep.simulate(walk, shocks={"e": [0.001]}, order=0).p.item()
    assert found - 100 == pytest.approx(100 * np.expm1(0.001), rel=1e-4)
