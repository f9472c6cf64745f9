import json

import numpy as np
import pytest

import sep
from sep.inputs.draws import draw
from tests.perturb.models import DATA, solved, written

pytestmark = pytest.mark.filterwarnings("ignore:perturbation ignores")

DYNARE = {
    "rudebusch_swanson-order4": ("rudebusch_swanson", 4, "ALL_SHOCKS"),
    "volatility_risk-order4": ("volatility_risk", 4),
    "volatility_risk-order3-pruned": ("volatility_risk", 3),
    "term_premium_zlb-order2-pruned": ("term_premium_zlb", 2),
}
LOGISTIC = "x = 0.5*x(-1) + x(-1)^2 + e;"


def reference(name):
    text = (DATA / "reference" / "perturbation" / f"{name}.json").read_text()
    return {key: np.array(value, float) for key, value in json.loads(text).items()}


def table(solution, paths):
    return np.stack([paths[name].values for name in solution.model.variables], axis=-1)


@pytest.mark.parametrize("name", DYNARE)
def test_paths_are_dynares(name):
    solution, expected = solved(*DYNARE[name]), reference(name)
    paths = solution.simulate(shocks=expected["draws"], pruned=name.endswith("pruned"))
    np.testing.assert_allclose(table(solution, paths), expected["values"], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", [name for name in DYNARE if name.endswith("pruned")])
def test_exact_moments_are_dynares(name):
    found, expected = solved(*DYNARE[name]).moments(), reference(name)
    np.testing.assert_allclose(found["mean"], expected["means"], rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(found["covariance"], expected["covariance"], rtol=1e-6, atol=1e-10)
    if found.attrs["order"] == 3:
        return  # Dynare 5.3's autocorrelations of order 3 are not those of its own paths
    varies = found["std"].values > 0
    second = found["autocorrelation"].sel(lag=2).values
    np.testing.assert_allclose(second[varies], expected["autocorrelation"][varies], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "order", "distributions"),
    [
        ("volatility_risk", 3, {}),
        ("rudebusch_swanson", 4, {"e_a": "mixture(0.9:0.002:0.005, 0.1:-0.018:0.005)"}),
    ],
)
def test_exact_moments_agree_with_long_simulations(name, order, distributions):
    solution = sep.perturb(sep.load(name).with_distributions(distributions), order=order)
    exact = solution.moments(lags=1)
    paths = solution.simulate(periods=5000, replications=30, burn_in=500, initial="risky")
    varies = exact["std"].values > 0
    gaps = ((table(solution, paths) - exact["mean"].values) / np.where(varies, exact["std"], 1))[
        ..., varies
    ]
    products = gaps[:, 1:] * gaps[:, :-1] - exact["autocorrelation"].values[0, varies]
    for errors in (gaps, gaps**2 - 1, products):
        means = errors.mean(axis=1)
        assert np.all(np.abs(means.mean(axis=0)) < 4 * means.std(axis=0, ddof=1) / np.sqrt(30))


def test_draws_are_those_of_the_extended_path():
    solution = solved("asset_price", 2)
    paths = solution.simulate(periods=5, seed=3, replications=2, burn_in=4)
    assert np.array_equal(paths["e"].sel(replication=2), draw(solution.model, 3, 1, 4, 5)[:, 0])


@pytest.mark.parametrize("pruned", [True, False])
def test_a_calm_path_ends_at_the_risky_steady_state_and_stays(pruned):
    solution = solved("rudebusch_swanson", 4)
    risky = solution.steady_states(pruned=pruned)["risky"].values
    for initial, periods in ((None, 400), ("risky", 1)):
        paths = solution.simulate(
            shocks={"e_a": [0]}, periods=periods, pruned=pruned, initial=initial
        )
        np.testing.assert_allclose(table(solution, paths)[-1], risky, rtol=1e-9, atol=1e-11)


def test_an_explosion_names_its_period_and_suggests_pruning():
    solution, start = sep.perturb(written("x", LOGISTIC)), {"x": 2}
    with pytest.raises(sep.SolveError, match=r"period 5: .* led by x.*pruning") as caught:
        solution.simulate(shocks=np.zeros(20), initial=start, pruned=False)
    assert caught.value.result["x"].values.tolist() == [5, 27.5, 770, 593285]
    assert abs(solution.simulate(shocks=np.zeros(20), initial=start)["x"][-1]) < 1e-4


def test_crossings_of_a_bound_are_counted():
    with pytest.warns(sep.SepWarning, match="ignores bounds.*'x'"):
        solution = sep.perturb(written("x", "x = max(-0.15, 0.5*x(-1) + e);"))
    with pytest.warns(sep.SepWarning, match="crosses it in 2 of 4 periods"):
        paths = solution.simulate(shocks=[-0.1, -0.3, 0, 0])
    assert paths["binds_x"].values.tolist() == [False, True, True, False]


@pytest.mark.parametrize("name", ["forward_floor", "corridor", "investment_floor", "nk_zlb"])
def test_every_kind_of_bound_is_crossed_when_its_variable_is_beyond_it(name):
    file = DATA / "inputs" / f"{name}.mod"
    solution = sep.perturb(file if file.exists() else name, order=1)
    paths = solution.simulate(periods=3000)
    for key in [key for key in paths if key.startswith("binds_")]:
        values, binds = paths[paths[key].attrs["variable"]].values, paths[key].values
        beyond, within = np.sort(values[binds]), np.sort(values[~binds])
        assert len(beyond)
        assert beyond[-1] < np.quantile(within, 0.05) or beyond[0] > np.quantile(within, 0.95)


def test_responses_split_as_the_closed_form_does():
    """p = exp(x + v/2) with v = 0.01, and x = 0.2 and then 0.1."""
    model = written("x p", "x = 0.5*x(-1) + e; p = exp(x(+1) + x/2);", start="p=1;")
    found = sep.perturb(model, order=3).responses(periods=2, size=2).sel(variable="p", shock="e")
    x = np.array([0.2, 0.1])
    expected = {
        "first_order": x,
        "second_order": x**2 / 2,
        "third_order": x**3 / 6,
        "risk": 0.005 * x,
    }
    for name, path in (expected | {"total": sum(expected.values())}).items():
        np.testing.assert_allclose(found[name], path, rtol=1e-12)


def test_the_moving_average_holds_the_responses():
    solution = solved("volatility_risk", 3)
    kernels = solution.moving_average(lags=4, variables=["k", "c"])
    found = solution.responses(periods=4, variables=["k", "c"]).sel(period=4, shock="e_a")
    diagonal = {f"{axis}_{k}": at for k in (1, 2, 3) for axis, at in (("lag", 3), ("shock", "e_a"))}
    for ours, theirs in (("third_order", "third_order"), ("risk_first_order", "risk")):
        np.testing.assert_allclose(kernels.sel(diagonal)[ours], found[theirs], rtol=1e-9)


def test_moments_exist_beside_a_unit_root():
    model = written("level g", "level = level(-1) + e + 0.5*g(-1); g = level - level(-1);")
    found = sep.perturb(model).moments()
    np.testing.assert_allclose(found["std"], [np.nan, 0.1 / np.sqrt(0.75)])


def test_longer_leads_and_lags_keep_their_hidden_states_in_the_rules():
    rules = sep.perturb(written("x", "x = 0.5*x(-2) + e;"), order=1).rules()
    assert rules["states"] == rules["variables"] == ["x", "x(-1)"]
    np.testing.assert_allclose(rules["ghx"], [[0, 0.5], [1, 0]], atol=1e-14)


def test_other_rules_are_moved_aside_not_lost(tmp_path):
    solved("asset_price", 2).save(tmp_path / "r.json")
    with pytest.warns(sep.SepWarning, match="r.json.1.bak"):
        solved("asset_price", 1).save(tmp_path / "r.json")
    assert "ghs2" in json.loads((tmp_path / "r.json.1.bak").read_text())
