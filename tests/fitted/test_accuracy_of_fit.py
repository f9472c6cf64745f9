"""The fitted method against solutions that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sep
from experiments._small_grids import Borrower, Smoother
from experiments.adjemian_juillard_2025 import burnside
from sep.euler.policies import measuring_rule
from sep.fitted.obtain import engine_for
from sep.inputs.draws import draw
from tests.engines import DATA, distance, model_of, run, small_model
from tests.fitted.global_nk import BASIS_POINTS_A_YEAR, STDERR, solve_globally

pytestmark = pytest.mark.filterwarnings("error:.*--hybrid fitted")

TRUE = DATA / "reference" / "true"
TABLE = np.genfromtxt(DATA / "reference" / "nk_zlb_global.csv", delimiter=",", names=True)


def inflation_errors(model, d, truth, **method):
    """The mean under the stationary distribution, and the worst, in basis points a year."""
    starts = np.tile(model.steady_state, (len(d), 1))
    blocks = engine_for(model, sep.Method(**method)).run_many(starts, d[:, None, None])
    infl = np.array([block.values[0, model.variables.index("infl")] for block in blocks])
    errors = BASIS_POINTS_A_YEAR * np.abs(infl - truth)
    density = norm.pdf(d, scale=STDERR / np.sqrt(1 - model.parameters["rho"] ** 2))
    return np.average(errors, weights=density), errors.max()


def test_the_global_solver_gives_the_reference_table():
    solution = solve_globally()
    infl = np.interp(TABLE["d"], solution.d, solution.infl)
    assert BASIS_POINTS_A_YEAR * np.abs(infl - TABLE["infl"]).max() < 0.02


@pytest.mark.parametrize("flags", [{}, {"order": 3}, {"quadrature": "gauss-hermite", "nodes": 15}])
def test_inflation_is_that_of_the_true_solution(flags):
    model = sep.load("nk_zlb")
    mean, worst = inflation_errors(model, TABLE["d"], TABLE["infl"], hybrid="fitted", **flags)
    assert mean < 0.02 and worst < 0.1


@pytest.mark.parametrize(
    "parameters",
    [
        {"target": 1.004},
        {"adjust": 100, "rho": 0.75},
        {"phi_pi": 2.5, "rho": 0.82, "target": 1.006},
    ],
)
def test_and_so_it_is_on_other_calibrations(parameters):
    model, solution = sep.load("nk_zlb", parameters=parameters), solve_globally(**parameters)
    d = np.linspace(-2.9, 2.9, 117) * STDERR / np.sqrt(1 - model.parameters["rho"] ** 2)
    truth = np.interp(d, solution.d, solution.infl)
    mean, worst = inflation_errors(model, d, truth, hybrid="fitted")
    assert mean < 0.05 and worst < 0.3
    assert inflation_errors(model, d, truth)[0] > 100 * mean


def test_the_worst_euler_error_at_an_investment_floor_is_halved():
    model = sep.load("investment_floor", parameters={"resale_sign": 1})
    result = sep.accuracy(model, hybrid=[2, "fitted"], units="c", periods=200, workers=1)
    errors = result.sel(equation="Euler equation")
    assert result["binds"].isel(setting=1).any()
    (usual_worst, worst), (usual_mean, mean) = errors["max"].values, errors["mean"].values
    assert worst < usual_worst - np.log10(2) and mean < usual_mean


def test_the_price_of_a_tree_is_nearer_its_closed_form_than_with_hybrid_2():
    model = sep.load("asset_price")
    shocks = draw(model, 0, 0, 0, 300)
    fitted, usual = (run(model, shocks, hybrid=hybrid).values.T for hybrid in ("fitted", 2))
    truth = burnside(model, usual[1])
    assert distance(fitted[0], truth) < 1e-7 < distance(usual[0], truth)


def test_a_linear_model_is_unchanged():
    model = small_model("p x", "p = 0.9*p(+1) + x; x = 0.2 + 0.8*x(-1) + e;", start="x=1; p=10;")
    values = run(model, draw(model, 0, 0, 0, 100), hybrid="fitted").values
    assert distance(values, run(model, draw(model, 0, 0, 0, 100), hybrid=0).values) < 1e-12
    assert distance(values[:, 0] - 10, (values[:, 1] - 1) / (1 - 0.9 * 0.8)) < 1e-12


def test_a_lead_inside_a_bound_in_a_model_without_states():
    """p(e) is the expectation of max(-0.2, 0.5 p(e') + e), which a grid solves."""
    grid = np.linspace(-6, 6, 601)
    weights, truth = norm.pdf(grid) / norm.pdf(grid).sum(), np.zeros_like(grid)
    for _ in range(40):
        truth = np.maximum(-0.2, 0.5 * truth + grid[:, None]) @ weights
    shocks = np.array([-2, -0.3, 0, 1])
    prices = run(sep.load(DATA / "inputs" / "forward_floor.mod"), shocks, hybrid="fitted").values
    assert prices[:, 0] == pytest.approx(np.interp(shocks, grid, truth), abs=4e-3)


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_storage_that_only_risk_makes_worthwhile():
    """Risk moves the point of rest across the kink. The truth is by endogenous grid points."""
    equations = "p = (1 + e + 0.97*s(-1) - s)^(-4); [mcp='s > 0'] p - 0.92*p(+1) = 0;"
    harvests, stocks = np.linspace(-0.5, 0.5, 201), np.linspace(0, 1.2, 301)
    weights = norm.pdf(harvests / 0.1) / norm.pdf(harvests / 0.1).sum()
    supplies, later = np.array([0.0, 9.0]), 1 + harvests + 0.97 * stocks[:, None]
    kept = np.zeros(2)
    for _ in range(200):
        price = 0.92 * (later - np.interp(later, supplies, kept)) ** -4 @ weights
        supplies, kept = price**-0.25 + stocks, stocks
    shocks = np.random.default_rng(0).normal(0, 0.1, 200)
    values = run(small_model("p s", equations, start="p=1;"), shocks, hybrid="fitted").values
    truth = np.interp(1 + shocks + 0.97 * np.append(0, values[:-1, 1]), supplies, kept)
    assert values[:, 1] == pytest.approx(truth, abs=5e-4) and truth.mean() > 0.05


def option_value(level, strike, stderr, rho=0.7, discount=0.9):
    """The discounted sum of E max(0, x - strike) over all later periods, for an AR(1) x."""
    ahead = np.arange(1, 400)[:, None]
    spread = stderr * np.sqrt((1 - rho ** (2 * ahead)) / (1 - rho**2))
    z = (rho**ahead * level - strike) / spread
    return (discount**ahead * spread * (z * norm.cdf(z) + norm.pdf(z))).sum(axis=0)


def option_prices(payoff, shock_of_state):
    """The fitted price, that of hybrid 2, and the states, which are AR(1) processes."""
    names, shocks = [f"x{i}" for i in range(len(shock_of_state))], sorted(set(shock_of_state))
    laws = [f"{x} = 0.7*{x}(-1) + {e};" for x, e in zip(names, shock_of_state, strict=True)]
    model = model_of(
        f"var p payoff {' '.join(names)}; varexo {' '.join(shocks)}; model; {''.join(laws)}"
        f"payoff = {payoff}; p = 0.9*(payoff(+1) + p(+1)); end;"
        f"shocks; {''.join(f'var {e} = 0.01;' for e in shocks)} end;"
    )
    draws = draw(model, 0, 0, 0, 300)
    fitted, usual = (run(model, draws, hybrid=x, horizon=40).values for x in ("fitted", 2))
    return fitted[:, 0], usual[:, 0], usual[:, 2:]


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_an_option_on_ten_states():
    total = "+".join(f"x{i}" for i in range(10))
    fitted, usual, states = option_prices(f"max(0, {total} - 0.8)", "eeeffggghh")
    truth = option_value(states.sum(axis=1), 0.8, 0.1 * 26**0.5)
    assert np.abs(fitted / truth - 1).max() < 0.01
    assert np.abs(usual / truth - 1).mean() > 0.5


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_options_with_two_bounds():
    fitted, usual, states = option_prices("max(0, x0 - 0.18) + max(0, x1 - 0.22)", "ef")
    truth = option_value(states[:, 0], 0.18, 0.1) + option_value(states[:, 1], 0.22, 0.1)
    assert np.abs(fitted / truth - 1).max() < 0.01
    assert np.abs(usual / truth - 1).mean() > 0.5


def test_errors_of_a_fit_are_measured_finely_across_a_kink_in_many_shocks():
    model = model_of(
        "var p x; varexo e f g h; model; x = max(0, e + f + g + h - 0.25); p = x(+1); end;"
        "shocks; var e = 0.01; var f = 0.01; var g = 0.01; var h = 0.01; end;"
    )
    rule = measuring_rule(model, [sep.Method(hybrid="fitted")], None, None)
    found = rule.weights @ np.maximum(rule.nodes.sum(axis=1) - 0.25, 0)
    assert found == pytest.approx(0.2 * norm.pdf(1.25) - 0.25 * norm.sf(1.25), rel=2e-3)


def test_a_model_that_runs_away_in_deep_spells_gets_the_nearest_fit_and_a_warning():
    with pytest.warns(sep.SepWarning, match="holds back its deepest states"):
        errors = sep.accuracy("medium_nk", hybrid="fitted", periods=500).sel(equation="Bonds")
    assert errors["periods_at_bound"] > 0 and errors["mean"] < -4.9
    assert np.quantile(errors["log_error"], 0.98) < -3.6


def test_a_unit_root_and_a_state_that_has_no_effect():
    model = small_model(
        "p x level old",
        "p = 0.9*exp(x(+1))*(1 + p(+1)); x = 0.5*x(-1) + e; level = level(-1) + x;"
        "old = 0.9*old(-1) + p;",
        start="p=9; old=90;",
        stderr=0.05,
    )
    values = run(model, draw(model, 0, 0, 0, 200), hybrid="fitted", horizon=300).values
    ahead = np.arange(1, 600)[:, None]
    variance = np.cumsum((0.05 * (1 - 0.5**ahead) / 0.5) ** 2, axis=0)
    truth = (0.9**ahead * np.exp((1 - 0.5**ahead) * values[:, 1] + variance / 2)).sum(axis=0)
    assert distance(values[:, 0], truth) < 1e-6


def test_a_rare_disaster():
    law = {"e": "points(0.98:0.01, 0.02:-0.49)"}
    model = small_model("p x", "p = 0.9*exp(-2*x(+1))*(1 + p(+1)); x = e;", start="p=9;")
    growth = 0.9 * (0.98 * np.exp(-0.02) + 0.02 * np.exp(0.98))
    values = run(model.with_distributions(law), [0.01, -0.49], hybrid="fitted").values
    assert values[:, 0] == pytest.approx(growth / (1 - growth), rel=1e-4)


def true_case(case):
    """Its row of cases.csv, its model, its shocks and its true path."""
    row = pd.read_csv(TRUE / "cases.csv", keep_default_na=False).set_index("case").loc[case]
    settings = dict(word.split("=") for word in row["options"].split()[1::2])
    model = sep.load(row["model"][:-4], parameters={k: float(x) for k, x in settings.items()})
    return row, model, TRUE / "shocks" / f"{case}.csv", pd.read_csv(TRUE / "paths" / f"{case}.csv")


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
@pytest.mark.parametrize(
    "case", ["nk_smoothing", "borrowing_limit", "sudden_stop_edge", "sudden_stop"]
)
def test_paths_are_those_of_global_solutions_and_state_their_error(case):
    row, model, shocks, truth = true_case(case)
    found = sep.simulate(model, shocks=shocks, hybrid="fitted", workers=1)[row["column"]]
    errors = np.abs(found.values - truth[row["column"]].values)
    assert row["scale"] * errors.mean() < row["mean"] and row["scale"] * errors.max() < row["max"]
    assert errors.mean() / 3 < found.attrs["method_error"] < 30 * errors.mean()


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
@pytest.mark.parametrize("parameters", [{"limit": 0.0}, {"beta": 0.95, "sigma": 0.02}])
def test_other_borrowers(parameters):
    row, borrower = true_case("borrowing_limit")[0], Borrower(**parameters)
    shocks = np.random.default_rng(1).normal(0, borrower.sigma, (1000, 1))
    found = run(sep.load("borrowing_limit", parameters=parameters), shocks, hybrid="fitted")
    errors = row["scale"] * np.abs(found.values[:, 0] - borrower.consumption(shocks, fineness=4))
    assert errors.mean() < row["mean"] and errors.max() < row["max"]


@pytest.mark.filterwarnings("ignore:.*binds at the steady state")
def test_enormous_marginal_utility_in_stray_states_does_not_ruin_the_fit():
    parameters, shocks = (
        {"gamma": 5.0, "sigma": 0.02},
        np.random.default_rng(1).normal(0, 0.02, (500, 1)),
    )
    found = run(sep.load("borrowing_limit", parameters=parameters), shocks, hybrid="fitted")
    assert (
        distance(found.values[:, 0], Borrower(**parameters).consumption(shocks, fineness=4)) < 3e-4
    )


def test_another_rule_that_smooths():
    row, parameters = true_case("nk_smoothing")[0], {"smooth": 0.85, "sigma_d": 0.0045}
    model = sep.load("nk_smoothing", parameters=parameters)
    shocks = draw(model, 1, 0, 0, 1000)
    found = sep.simulate(model, shocks=shocks, hybrid="fitted", workers=1)["infl"].values
    errors = row["scale"] * np.abs(found - Smoother(**parameters).inflation(shocks))
    assert errors.mean() < row["mean"] and errors.max() < row["max"]


def test_what_the_bound_does_to_the_term_premium():
    row, model, shocks, truth = true_case("term_premium")
    unbounded = pd.read_csv(TRUE / "paths" / "term_premium_unbounded.csv")
    both = sep.compare(model, shocks=shocks, hybrid="fitted", workers=1)
    errors = np.abs(both["rate"].values[0] - truth["rate"].values)
    assert row["scale"] * errors.mean() < row["mean"] and row["scale"] * errors.max() < row["max"]
    assert errors.mean() / 3 < both["rate"].attrs["method_error"] < 30 * errors.mean()
    effect = -np.diff(both["term_premium"].mean("period").values)[0]
    # From `experiments.premium_on_a_grid`. The paths here give -0.460; see docs/fitted.md.
    assert effect == pytest.approx(-0.479, abs=0.015)
    free = both["term_premium"].values[1]
    assert free.mean() == pytest.approx(unbounded["term_premium"].mean(), abs=0.005)
    assert both["binds_ZLB"].values[0].mean() == pytest.approx(
        (truth["rate"] <= 0).mean(), abs=6e-4
    )


def miss_in_period_1(path, solution):
    return BASIS_POINTS_A_YEAR * abs(
        path["infl"][0] - np.interp(path["d"][0], solution.d, solution.infl)
    )


@pytest.mark.parametrize("d", [-0.04, 0.04])
def test_it_holds_up_far_outside_the_sample(d):
    """At seven standard deviations."""
    solution, options = solve_globally(width=9), {"shocks": {"e": [d]}, "workers": 1}
    fitted, usual = (sep.simulate("nk_zlb", hybrid=x, **options) for x in ("fitted", 2))
    assert miss_in_period_1(fitted, solution) < miss_in_period_1(usual, solution) / 10


def test_risk_is_seen_along_an_announced_path():
    later = [0.0, 0.004, 0.0, 0.008]
    options = {"announced": {"e": [0.003, *later]}, "periods": 8, "order": 1}
    fitted, usual = (sep.path("nk_zlb", hybrid=x, **options) for x in ("fitted", 2))
    solution = solve_globally(announced=later)
    assert miss_in_period_1(fitted, solution) < 0.2 and miss_in_period_1(usual, solution) > 10


def test_and_under_a_promise():
    model = sep.load("nk_zlb")
    rate = model.steady_state[model.variables.index("rate")]
    path = sep.path(
        model, hybrid="fitted", shocks={"e": [0.005]}, hold={"rate": [rate] * 4}, free="ZLB"
    )
    assert path["rate"][:4].values == pytest.approx(rate, abs=1e-12)
    assert miss_in_period_1(path, solve_globally(peg=4)) < 0.1


def test_a_shock_without_a_variance_widens_the_fit():
    model = model_of(
        "var p x z; varexo e u; model; p = 0.9*(max(0, x(+1) + z(+1) - 0.18) + p(+1));"
        "x = 0.7*x(-1) + e; z = 0.7*z(-1) + u; end; shocks; var e = 0.01; end;"
    )
    path = sep.path(model, hybrid="fitted", shocks={"u": [0.5]}, periods=10)
    assert path["p"].values == pytest.approx(option_value(path["z"].values, 0.18, 0.1), rel=2e-3)
    assert not path["solver_status"].any()


AR = "x = 0.8*x(-1) + e;"


def test_a_smooth_model_with_very_large_risk():
    model = small_model("x y", AR + "y = 0.9*y(+1) + exp(x);", start="y=10;", stderr=0.7)
    path, ahead = sep.simulate(model, hybrid="fitted", workers=1), np.arange(300)[:, None]
    logs = 0.8**ahead * path["x"].values + 0.49 * (1 - 0.64**ahead) / 0.72
    assert path["y"].values == pytest.approx((0.9**ahead * np.exp(logs)).sum(axis=0), rel=0.02)


def test_a_disaster_too_rare_to_be_drawn_is_in_the_region():
    law = {"e": "mixture(0.9999:0.0002:0.01, 0.0001:-1.9998:0)"}
    model = small_model("x y", "x = 0.5 + 0.5*x(-1) + e; y = x(+1)^3;", start="x=1; y=1;")
    model = model.with_distributions(law)
    x, y = run(model, [0.0, -1.9998, 0.0], hybrid="fitted").values.T
    mean, moment = 0.5 + 0.5 * x, model.distributions["e"].moment
    assert y == pytest.approx(mean**3 + 3 * mean * moment(2) + moment(3), abs=3e-3)


def test_a_disaster_that_has_no_solution_is_not_left_out():
    equations = "x = 0.5*x(-1) + e; c = sqrt(1 + x); y = 0.5*y(+1) + c(+1);"
    law = {"e": "mixture(0.995:0.01:0.02, 0.005:-1.99:0)"}
    model = small_model("x c y", equations, start="c=1; y=2;").with_distributions(law)
    with pytest.raises(sep.SolveError, match="no equilibrium"):
        run(model, [0.0], hybrid="fitted")


def test_a_reported_expectation_is_nan_where_it_is_undefined():
    model = small_model("x q", AR + "q = log(x(+1) + 0.4);", start="q=-0.9;", stderr=0.02)
    q = run(model, [-0.6, 0.48], hybrid="fitted").values[:, 1]
    assert np.isnan(q[0]) and q[1] == pytest.approx(np.log(0.4) - 0.02**2 / 0.32, abs=1e-4)


def test_the_fit_covers_every_impulse():
    model = small_model("x z y", AR + "z = min(max(x, -2), 2); y = z(+1);")
    found = sep.irf(model, hybrid="fitted", size=[-40, 40], periods=1, replications=8, bounds=True)
    means = found["y"].sel(statistic="mean") + found["y"].sel(statistic="baseline")
    assert means.values.ravel() == pytest.approx([-2, 2], abs=0.01)


def test_an_error_that_adds_up_in_welfare_is_stated():
    path = sep.simulate(small_model("x v", AR + "v = -x^2 + 0.99*v(+1);"), hybrid="fitted")
    truth = -(path["x"].values ** 2 + 0.99) / (1 - 0.99 * 0.64)
    assert np.abs(path["v"].values - truth).mean() / 3 < path["v"].attrs["method_error"] < 0.01
