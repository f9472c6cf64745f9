"""Small models without leads, whose true paths a plain loop can give."""

from pathlib import Path

import numpy as np

from sep.inputs.draws import draw

# x(-2) needs a hidden variable. y has no solution where x < -1/reach.
FLOOR = """
var x y;
varexo e;
parameters rho lag floor reach;
rho = 0.6; lag = 0.2; floor = -1.5; reach = 0.1;
model;
  [name='Floor']
  x = max(floor, rho*x(-1) + lag*x(-2) + e);
  [name='Square']
  y^2 = 1 + reach*x;
end;
initval; y = 1; end;
shocks; var e; stderr 1; end;
"""

# Once above 3, x settles at 10, although its first-order rule says that it forgets quickly.
TRAP = """
var x y;
varexo e z;
model;
  x = 0.5*x(-1) + 5*(x(-1) > 3) + e;
  y^2 = 1 + z*(5 - x);
end;
initval; y = 1; end;
shocks; var e; stderr 0.1; end;
"""

FRAGILE = {"floor": -9.0, "reach": 0.27}
"""Parameters at which about half of all paths of 60 periods fail."""
NEAR_UNIT_ROOT = {"rho": 0.797}
QUICK = {"order": 0, "horizon": 2}


def saved(folder: Path, text: str, name: str = "floor.mod") -> Path:
    (folder / name).write_text(text)
    return folder / name


def floor_path(model, shocks, start=(0.0, 0.0)) -> np.ndarray:
    """x in the model FLOOR, from its values in periods -1 and 0."""
    rho, lag, floor = (model.parameters[name] for name in ("rho", "lag", "floor"))
    x = list(start)
    for shock in np.ravel(shocks).tolist():
        x.append(max(floor, rho * x[-1] + lag * x[-2] + shock))
    return np.array(x[2:])


def true_paths(model, periods: int, replications: int = 1, seed: int = 0) -> np.ndarray:
    """x in the model FLOOR, a row a replication, and NaN from where y has no solution."""
    x = np.array([floor_path(model, draw(model, seed, r, 0, periods)) for r in range(replications)])
    return np.where(np.cumsum(1 + model.parameters["reach"] * x < 0, axis=1) > 0, np.nan, x)


def assert_true(result, model, seed: int = 0) -> None:
    """All of a result of FLOOR is there, and is right."""
    x = true_paths(model, result.sizes["period"], result.sizes.get("replication", 1), seed)
    np.testing.assert_allclose(np.atleast_2d(result["x"]), x, rtol=0, atol=1e-8)
    y = np.sqrt(1 + model.parameters["reach"] * x)
    np.testing.assert_allclose(np.abs(np.atleast_2d(result["y"])), y, rtol=0, atol=1e-7)
    assert np.array_equal(np.atleast_2d(result["solver_status"]) >= 0, ~np.isnan(x))
