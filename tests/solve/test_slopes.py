"""A period's derivatives by its state and shocks, against differences of whole solutions."""

import numpy as np
import pytest

import sep
from sep.fitted.obtain import engine_for
from sep.settings import Method

SHOCK_ON_A_LEAD = """
var c x; varexo e u;
model;
  1 = 0.9*exp(e + x)*(c/c(+1))^2/0.9*max(0.99, c^1.5)*exp(u^2);
  x = 0.7*x(-1) + 0.1*(c(-1) - 1) + u;
end;
initval; c = 1; end;
shocks; var e; stderr 0.01; var u; stderr 0.01; end;
"""


def differences(engine, state, shock):
    point, model = np.concatenate([state, shock]), engine.model
    moves = 1e-5 * np.eye(len(point))[[*model.states, *range(len(state), len(point))]]
    ends = [
        [
            engine.run(at[: len(state)], at[None, len(state) :]).values[0]
            for at in (point + x, point - x)
        ]
        for x in moves
    ]
    return np.transpose([(up - down) / 2e-5 for up, down in ends])


@pytest.mark.parametrize(
    "options",
    [{"order": 0}, {"order": 1, "hybrid": 3}, {"order": 2}, {"order": 1, "solver": "superlu"}],
)
def test_slopes_where_a_shock_multiplies_a_lead(options, tmp_path):
    (tmp_path / "m.mod").write_text(SHOCK_ON_A_LEAD)
    model = sep.load(tmp_path / "m.mod")
    engine = engine_for(model, Method(horizon=40, tolerance=1e-12, **options))
    state, shocks = model.steady_state + 0.004, np.array([[-0.01, -0.004], [0.01, 0.006]])
    values, slopes = engine.differentiate(np.array([state, state]), shocks)
    blocks = [engine.run(state, shock[None]) for shock in shocks]
    assert [block.binding[0, 0] for block in blocks] == [False, True]
    assert values == pytest.approx(np.vstack([block.values for block in blocks]), abs=1e-10)
    for found, shock in zip(slopes, shocks, strict=True):
        assert found == pytest.approx(differences(engine, state, shock), abs=2e-6)


def test_slopes_of_a_fit_at_the_bound_and_on_a_second_call():
    model = sep.load("nk_smoothing")
    engine, state = engine_for(model, Method(hybrid="fitted")), model.steady_state
    shocks = np.array([[0.002, 0.001], [0.01, -0.008]])
    found = [engine.differentiate(state[None], shock[None]) for shock in shocks]
    assert [values[0, model.position["rate"]] == 1 for values, _ in found] == [False, True]
    for (_, slopes), shock in zip(found, shocks, strict=True):
        assert slopes[0] == pytest.approx(differences(engine, state, shock), abs=1e-5)
