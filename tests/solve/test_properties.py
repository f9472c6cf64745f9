"""Random small models: two persistent states, and forward-looking variables with bounds."""

from dataclasses import dataclass

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sep
from sep.engine.engine import Engine
from tests.engines import distance, model_of, run


@dataclass(frozen=True)
class Case:
    seed: int
    method: dict

    def numbers(self):
        """x = R x(-1) + e and p = D p(+1) + G x, both contractions: one solution."""
        random = np.random.default_rng(self.seed)
        return (random.uniform(-size, size, (2, 2)).round(3) for size in (0.4, 0.4, 1.0))

    def model(self, linear=False):
        persistence, discount, loading = self.numbers()

        def combined(weights, name, shift=""):
            return " + ".join(f"({w})*{name}{i + 1}{shift}" for i, w in enumerate(weights))

        states = [f"{combined(persistence[i], 'x', '(-1)')} + e{i + 1}" for i in range(2)]
        prices = [
            f"{combined(discount[i], 'p', '(+1)')} + {combined(loading[i], 'x')}" for i in range(2)
        ]
        tag = ""
        if not linear:
            states[0] += " + 0.05*tanh(p2)"
            states[1] = f"max(-0.25, {states[1]})"
            prices[0] = f"min(0.3, max(-0.1, {prices[0]} + 0.1*(exp(x1(+1)) - 1)))"
            prices[1] += " + 0.1*log(1 + x2^2)"
            tag = "[mcp='p2 > -0.05']"
        return model_of(f"""
            var x1 x2 p1 p2; varexo e1 e2;
            model;
              x1 = {states[0]}; x2 = {states[1]}; p1 = {prices[0]}; {tag} p2 = {prices[1]};
            end;
            shocks; var e1 = 0.01; var e2 = 0.02; corr e1, e2 = 0.3; end;""")

    def shocks(self):
        return np.random.default_rng(self.seed + 1).normal(0, 0.3, (8, 2))


methods = st.fixed_dictionaries(
    {
        "order": st.integers(0, 2),
        "hybrid": st.sampled_from([0, 2, 3, 4]),
        "tree": st.sampled_from(["sparse", "full"]),
        "quadrature": st.sampled_from(["gauss-hermite", "unscented"]),
        "horizon": st.integers(3, 15),
    }
)
cases = st.builds(Case, st.integers(0, 10**6), methods)


@settings(max_examples=20, phases=[Phase.generate])
@given(cases)
def test_kernel_and_superlu_agree_and_the_bounds_hold(case):
    model = case.model()
    block = run(model, case.shocks(), **case.method)
    twin = run(model, case.shocks(), solver="superlu", **case.method)
    assert block.failure is None and not block.status.any()
    assert distance(block.values, twin.values) < 1e-9
    np.testing.assert_array_equal(block.binding, twin.binding)
    _, x2, p1, p2 = block.values[:, :4].T
    slack = np.column_stack([x2 + 0.25, p1 + 0.1, 0.3 - p1, p2 + 0.05])
    assert slack.min() > -1e-12
    on_limits = [[bound.variable for bound in model.bounds].index(name) for name in ("x2", "p2")]
    np.testing.assert_array_equal(slack[:, [0, 3]] < 1e-12, block.binding[:, on_limits])


@settings(max_examples=20, phases=[Phase.generate])
@given(cases)
def test_a_cold_and_a_warm_start_agree(case):
    model, shocks = case.model(), case.shocks()
    warm = run(model, shocks, **case.method).values
    for period in (3, 7):
        engine = Engine(model, sep.Method(**case.method))
        cold = engine.run(warm[period - 1], shocks[period, None]).values[0]
        assert distance(cold, warm[period]) < 1e-9


@settings(max_examples=20, phases=[Phase.generate])
@given(cases, st.integers(0, 6))
def test_a_linear_model_gives_its_first_order_rule_at_every_order(case, order):
    persistence, discount, loading = case.numbers()
    # p = F x, where F = D F R + G.
    rule = np.linalg.solve(np.eye(4) - np.kron(discount, persistence.T), loading.ravel())
    state, expected = np.zeros(2), []
    for shock in case.shocks():
        state = persistence @ state + shock
        expected.append([*state, *rule.reshape(2, 2) @ state])
    method = case.method | {"horizon": 80}
    method |= {"order": order} if method["tree"] == "sparse" else {}
    assert distance(run(case.model(linear=True), case.shocks(), **method).values, expected) < 1e-11
