"""Optimal policy, against Dynare 5.3, closed forms, and direct minimisation of the loss."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

import sep
from sep.cli.app import main
from sep.modfile.load import from_recipe
from tests.modfile.reading import DATA, read, refusal, response, steady

FOLDER = DATA / "ramsey"
NK = (FOLDER / "ramsey_nk.mod").read_text()
LOSS = "n^(1 + eta)/(1 + eta) - log(c)"
RISKY = NK[: NK.index("shocks;")] + "shocks; var e_d; stderr 0.003; var e_u; stderr 0.01; end;"

PHILLIPS = """var infl gap cost;
varexo u;
model;
infl = 0.99*infl(+1) + 0.2*gap + cost;
cost = 0.5*cost(-1) + u;
end;
"""
"""Six lines."""
COMMITMENT = (
    PHILLIPS + "planner_objective infl^2 + 0.5*gap^2;\nramsey_model(planner_discount=0.99);\n"
)

GROWTH = """var c k a;
varexo e;
parameters alpha beta;
alpha = 0.3; beta = 0.95;
model;
c + k = exp(a)*k(-1)^alpha;
a = 0.8*a(-1) + e;
end;
initval; c = 0.5; k = 0.2; end;
shocks; var e; stderr 0.1; end;
planner_objective log(c);
ramsey_model(planner_discount=beta);
"""
SAVING = 0.3 * 0.95
CAPITAL = SAVING ** (1 / 0.7)


def gap_to(file, path, names=None):
    expected = pd.read_csv(FOLDER / file, index_col="period").loc[1:]
    return max(abs(path[name].values - expected[name].values).max() for name in names or expected)


@pytest.mark.parametrize(("bound", "file"), [(1, "zlb.csv"), (0, "no_bound.csv")])
def test_paths_and_multipliers_are_dynares(bound, file):
    assert gap_to(file, sep.path(read(NK, defines={"ZLB": bound}))) < 1e-6


def test_long_leads_with_a_floor_and_a_ceiling_are_dynares():
    path = sep.path(FOLDER / "time_to_build.mod")
    expected = pd.read_csv(FOLDER / "time_to_build.csv")
    assert path[list(expected)].to_pandas().values == pytest.approx(expected.values, abs=1e-6)
    assert path["binds_i"].any() and path["binds_n"].any()


def test_the_risk_term_of_order_two_is_dynares():
    model = read(RISKY, defines={"ZLB": 0})
    constant = sep.perturb(model, order=2).steady_states()["constant"]
    ghs2 = {"c": 1.4556569674652e-06, "pi": -3.4791105035793e-07, "r": -2.9781715514947e-05}
    for name, term in ghs2.items():
        assert constant.sel(variable=name).item() - steady(model)[name] == pytest.approx(term / 2)


def test_dropping_the_bound_gives_the_policy_without_it():
    assert gap_to("no_bound.csv", sep.path(read(NK), bounds=False)) < 1e-6


def test_a_utility_gives_the_policy_of_its_loss():
    model = read(NK.replace(LOSS, f"-({LOSS})"))
    assert any("is a utility" in note for note in model.notes)
    assert gap_to("zlb.csv", sep.path(model), ["c", "n", "pi", "r"]) < 1e-6


@pytest.mark.parametrize(
    ("block", "files"),
    [
        ("initval; c = 0.8; n = 0.8; pi = 1.01; r = 0.02; end;", {}),
        (None, {}),
        ("steady_state_model; pi = beta*(1 + r); d = 0; u = 0; end; initval; c=1; n=1; end;", {}),
        (
            "initval; r = 0.01; end;",
            {
                "m_steadystate.m": """function [ys, params, check] = m_steadystate(ys, exo, M_, o)
                r = ys(4); d = 0; u = 0; pi = beta*(1 + r);
                n = fsolve(@hours, 1); c = n*(1 - phi/2*(pi - 1)^2);"""
            },
        ),
    ],
    ids=["search", "formulas", "some formulas", "m-file"],
)
def test_the_steady_state_is_found_from_a_poor_instrument(block, files):
    formulas = NK[NK.index("steady_state_model") : NK.index("// Written as a loss")]
    text = NK.replace(formulas, block) if block else NK.replace("1/beta - 1", "0.012")
    expected = pd.read_csv(FOLDER / "zlb.csv", index_col="period").loc[0].to_dict()
    model = read(text, files)
    assert steady(model) == pytest.approx(expected, abs=1e-9)
    assert ["inferred from the model" in each for each in model.cautions] == [True] * len(files)


def test_formulas_for_another_policy_are_only_a_guess():
    model = read(NK.replace("  d = 0;", "  d = 0; r = 0.006;"))
    assert steady(model)["pi"] == pytest.approx(1, abs=1e-10)
    assert "served only as a guess" in model.cautions[0]


def test_a_calibrated_parameter_follows_the_best_instrument():
    model = read(
        """var c n; parameters chi;
        model; c = n - chi; end;
        steady_state_model; chi = n/4; c = n - chi; end;
        initval; n = 3; end;
        planner_objective log(c) - n; ramsey_model(instruments=(n), planner_discount=0.9);"""
    )
    # The planner takes chi as given and so sets c = 1.
    assert (steady(model)["n"], model.parameters["chi"]) == pytest.approx((4 / 3, 1 / 3))
    assert from_recipe(model.recipe()).parameters == model.parameters


@pytest.mark.parametrize("command", ["ramsey_model", "ramsey_policy"])
def test_commitment_has_the_textbook_solution(command):
    beta, kappa, weight = 0.99, 0.2, 0.5
    a = weight / (weight * (1 + beta) + kappa**2)
    root = (1 - np.sqrt(1 - 4 * beta * a**2)) / (2 * a * beta)
    gaps = [0.0]
    for t in range(5):
        gaps.append(root * gaps[-1] - kappa * root / (weight * (1 - root * beta * 0.5)) * 0.5**t)
    model = read(COMMITMENT.replace("ramsey_model", command))
    assert response(model, "gap") == pytest.approx(gaps[1:])
    assert response(model, "infl") == pytest.approx(-weight / kappa * np.diff(gaps))


def test_ramsey_policy_takes_the_options_and_the_list_of_stoch_simul():
    model = read(PHILLIPS + "planner_objective(infl^2 + gap^2); ramsey_policy(order=1, irf=9) gap;")
    assert model.featured == ("gap",)
    assert model.parameters == {"optimal_policy_discount_factor": 1}


def test_the_discount_factor_follows_the_parameters_and_can_be_set():
    for values in ({"beta": 0.9}, {"optimal_policy_discount_factor": 0.9}):
        assert steady(read(GROWTH).with_parameters(values))["k"] == pytest.approx(0.27 ** (1 / 0.7))


def test_a_planner_under_risk_saves_as_in_brock_and_mirman():
    run = sep.simulate(read(GROWTH), periods=20, order=2, horizon=60, workers=1)
    assert (run["k"] / (run["c"] + run["k"])).values == pytest.approx(SAVING, abs=1e-8)


def test_precaution_under_risk_is_that_of_the_written_euler_equation():
    planned = GROWTH.replace("log(c)", "-1/c^2/2")
    euler = "c^-3 = beta*c(+1)^-3*alpha*exp(a(+1))*k^(alpha - 1); a = 0.8"
    written = GROWTH[: GROWTH.index("planner")].replace("a = 0.8", euler)
    ours, theirs = (
        sep.simulate(read(text), periods=10, order=1, hybrid=0, horizon=60, workers=1)["c"].values
        for text in (planned, written)
    )
    assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize(
    "start",
    ["histval; k(0) = 0.1; end;", "initval; k = 0.1; end; endval; k = 0.2; c = 0.4; end; steady;"],
)
def test_a_transition_starts_from_the_files_values(start):
    path = sep.path(read(GROWTH + start), periods=3)
    assert path["k"].values[0] == pytest.approx(SAVING * 0.1**0.3)


def test_what_only_the_planner_remembers_starts_at_its_steady_state():
    model = read(NK.replace("\nsteady;", "\nsteady; histval; d(0) = 0; u(0) = 0; end;"))
    assert gap_to("zlb.csv", sep.path(model)) < 1e-6


def test_a_permanent_change_ends_at_the_new_optimum():
    path = sep.path(read(GROWTH), permanent={"e": 0.02}, periods=120)
    assert path["k"].values[-1] == pytest.approx(CAPITAL * np.exp(0.1 / 0.7))


LONG = """var x y i g;
varexo e;
model;
x = 0.3*x(+2) + 0.2*x(-3) + 0.5*i(-1) + 0.4*g + e + 0.5*e(-2);
y = 0.3*y(+3) + 0.4*y(-1) - 0.3*x(+1) + 0.6*i - 0.5*e(+1);
end;
planner_objective @{SIGN}*(x^2 + 2*y^2 + 0.3*(i - i(-1))^2 + 0.1*i^2 + 0.5*g^2);
ramsey_model(planner_discount=0.97, instruments=(i, g));
ramsey_constraints; i > -0.3; g < 0.25; i <= 0.2; -0.4 < g; end;
"""


@pytest.mark.parametrize("sign", [1, -1])
def test_long_leads_and_lags_under_four_limits_minimise_the_loss(sign):
    size = 100
    shocks = np.zeros(size)
    shocks[[0, 4, 9]] = 1.5, -2, 1
    one, lead = np.eye(size), lambda k: np.eye(size, k=k)
    # Each variable as a matrix on (i, g, 1).
    i, g = np.eye(size, 2 * size + 1), np.eye(size, 2 * size + 1, size)
    e = np.outer(shocks, np.eye(2 * size + 1)[-1])
    x = np.linalg.solve(
        one - 0.3 * lead(2) - 0.2 * lead(-3), 0.5 * lead(-1) @ i + 0.4 * g + e + 0.5 * lead(-2) @ e
    )
    y = np.linalg.solve(
        one - 0.3 * lead(3) - 0.4 * lead(-1), -0.3 * lead(1) @ x + 0.6 * i - 0.5 * lead(1) @ e
    )
    terms = [(1, x), (2, y), (0.3, i - lead(-1) @ i), (0.1, i), (0.5, g)]
    rows = np.vstack([np.sqrt(w * 0.97 ** np.arange(size))[:, None] * term for w, term in terms])
    limits = np.repeat([-0.3, -0.4], size), np.repeat([0.2, 0.25], size)
    best = lsq_linear(rows[:, :-1], -rows[:, -1], limits, method="bvls", tol=1e-14).x

    model = read(LONG, defines={"SIGN": sign})
    path = sep.path(model, announced={"e": shocks[:10]}, periods=25)
    for name, matrix in {"x": x, "y": y, "i": i, "g": g}.items():
        assert path[name].values == pytest.approx((matrix @ np.append(best, 1))[:25], abs=1e-7)
    assert [bool(path[name].any()) for name in path if name.startswith("binds_")] == [True] * 4


def test_a_limit_on_a_variable_that_is_no_instrument():
    model = read(COMMITMENT + "ramsey_constraints; infl < 0.5; end;")
    size = 150
    cost = 0.5 ** np.arange(size)
    to_gap = (np.eye(size) - 0.99 * np.eye(size, k=1)) / 0.2
    weights = np.sqrt(np.concatenate([0.99 ** np.arange(size), 0.5 * 0.99 ** np.arange(size)]))
    rows = weights[:, None] * np.vstack([np.eye(size), to_gap])
    target = weights * np.concatenate([0 * cost, cost / 0.2])
    best = lsq_linear(rows, target, (-np.inf, 0.5), method="bvls", tol=1e-14).x
    assert best[0] == 0.5
    path = sep.path(model, shocks={"u": [1]}, periods=20)
    assert path["infl"].values == pytest.approx(best[:20], abs=1e-7)


def test_a_past_expectation_is_a_constraint_too():
    # Only a surprise moves output, so the planner offsets a share of the shock, and expects none.
    model = read(
        """var y p; varexo e;
        model; y = p - EXPECTATION(-1)(p) + e; end;
        planner_objective (y - 1)^2 + 3*p^2; ramsey_model(planner_discount=0.9);"""
    )
    assert steady(model)["p"] == pytest.approx(0)
    assert response(model, "p", 2) == pytest.approx([-1 / 4, 0])


@pytest.mark.parametrize("sign", ["", "-"])
@pytest.mark.parametrize(("limit", "level"), [("k < 0.15", 0.15), ("k > 0.2", 0.2)])
def test_a_limit_may_bind_at_the_steady_state(sign, limit, level):
    text = GROWTH.replace("log(c)", f"{sign}log(c)") + f"ramsey_constraints; {limit}; end;"
    model = read(text)
    assert steady(model)["k"] == pytest.approx(level)
    assert sep.check(from_recipe(model.recipe())).binding == {"k": True}


def test_a_limit_may_be_all_that_gives_a_steady_state():
    model = read(
        """var x y; model; y = 0.5*y(-1) + x; end; initval; x = 1; y = 2; end;
        planner_objective -log(y); ramsey_model(planner_discount=0.9);
        ramsey_constraints; x < 3; end;"""
    )
    assert steady(model)["y"] == pytest.approx(6)


def test_a_saved_run_carries_the_planners_promises_on():
    model, shocks = read(NK), {"e_d": [0.02, 0, 0, 0, 0, 0]}
    whole = sep.simulate(model, shocks=shocks, order=0, workers=1)
    rest = sep.simulate(
        model, shocks={"e_d": [0] * 4}, initial=whole.sel(period=[1, 2]), order=0, workers=1
    )
    assert rest["pi"].values == pytest.approx(whole["pi"].values[2:], abs=1e-8)


@pytest.mark.parametrize(
    "words",
    [
        "check",
        "simulate --periods 20 --order 1 --out run.zarr",
        "sweep --periods 5 --order 1 --bounds with,without",
        "path --shocks e_d=0.02@1 --order 1 --hold r=0@1:3 --free optimal_r",
        "irf --periods 3 --replications 2 --order 1 --initial steady",
        "accuracy --periods 5 --order 1",
        "perturb --order 2",
    ],
    ids=lambda words: words.split()[0],
)
def test_every_command_runs_with_risk(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").write_text(RISKY)
    command, *flags = [word.replace("optimal_", "optimal ") for word in words.split()]
    shown = [] if command in ("check", "accuracy") else ["--variables", "r"]
    assert main([command, "m.mod", *flags, *shown]) == 0


OBJECTIVE = "planner_objective infl^2 + gap^2;\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            OBJECTIVE + "discretionary_policy;",
            "8:1: discretionary_policy: optimal policy under disc",
        ),
        (OBJECTIVE, "7:19: planner_objective has no effect without ramsey_model"),
        (OBJECTIVE * 2, "8:1: there is a planner_objective already (line 7)"),
        ("planner_objective inf1^2; ramsey_model;", "7:19: 'inf1' is not declared"),
        ("planner_objective u^2; ramsey_model;", "7:19: planner_objective holds no endogenous"),
        ("ramsey_constraints; gap > 0; end;", "7:21: ramsey_constraints needs ramsey_model"),
        (OBJECTIVE + "ramsey_model(instruments=(u));", "8:27: 'u' is an exogenous variable"),
        (OBJECTIVE + "ramsey_policy(planer_discount=0.9);", "did you mean 'planner_discount'?"),
        (OBJECTIVE + "ramsey_model(planner_discount=b);", "8:31: 'b' is not declared"),
        (OBJECTIVE + "ramsey_model(planner_discount=1.5);", "8:1: planner_discount must be above"),
        (OBJECTIVE + "ramsey_model; model; gap = 0; infl = 0; end;", "8:1: with 4 equations for 3"),
        (OBJECTIVE + "ramsey_model; var MULT_1;", "8:19: 'MULT_1' is the name of one of the"),
        (
            OBJECTIVE + "ramsey_model; ramsey_constraints; gap; end;",
            "8:35: expected VARIABLE > LIM",
        ),
        (
            OBJECTIVE + "ramsey_model; ramsey_constraints; gap > 2; gap < 1; end;",
            "8:35: the floor on 'gap' is above its ceiling",
        ),
        (
            OBJECTIVE + "ramsey_model; var r; model; [mcp='r > 0'] r = infl; end;",
            "8:29: under optimal policy an equation takes no mcp",
        ),
        (
            "planner_objective infl^2 - 0.5*gap^2; ramsey_model; ramsey_constraints; gap>-1; end;",
            "7:39: at the steady state planner_objective has neither a minimum nor a maximum",
        ),
        (
            OBJECTIVE + "ramsey_model(instruments=(gap));\n"
            "steady_state_model; cost = 0; infl = 1 + 20*gap; end;",
            "4:1: steady_state_model does not solve the model at gap = 0",
        ),
        (
            "planner_objective gap; ramsey_model(planner_discount=0.5);",
            "7:24: no steady state of the planner's problem",
        ),
    ],
    ids=range(18),
)
def test_refusals(text, expected):
    assert expected in refusal(PHILLIPS + text)


def test_a_predetermined_variable_in_the_objective_is_warned_of():
    text = GROWTH.replace("c + k = exp(a)*k(-1)", "c + k(+1) = exp(a)*k")
    model = read(text.replace("log(c)", "log(c) + log(k)") + "predetermined_variables k;")
    # The stock that a period starts with is valued a period after it was saved.
    saving = (SAVING + 0.95) / (1 + 0.95)
    assert steady(model)["k"] == pytest.approx(saving ** (1 / 0.7))
    assert "dated as in the model block" in model.cautions[0]


def test_an_objective_with_a_trend_is_refused():
    text = """trend_var(growth_factor=1.01) A; var(deflator=A) c y;
    model; c = y; end; planner_objective log(c) - y/A; ramsey_model;"""
    assert "planner_objective holds a trend" in refusal(text)


def test_a_policy_rule_left_in_and_a_kink_are_warned_of():
    model = read(COMMITMENT + "model; gap = max(-1, -infl); end;")
    assert "nothing to choose" in model.cautions[0] and "kink" in model.cautions[1]
