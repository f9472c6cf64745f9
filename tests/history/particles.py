"""A plain bootstrap particle filter, which shares only the model's solution with `sep.filter`."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import logsumexp
from scipy.stats import norm

from sep.fitted.obtain import engine_for
from sep.settings import Method
from sep.solve.rules import first_order

TRUE = Path(__file__).parents[1] / "data/reference/true"
ERRORS = {"rate": 0.0005, "infl": 0.0005}
"""A fifth of a percentage point a year."""


def true_path(periods):
    """Of nk_smoothing with its shocks: the stretch that is most often at the bound."""
    parts = [pd.read_csv(TRUE / kind / "nk_smoothing.csv") for kind in ("paths", "shocks")]
    table = pd.concat(parts, axis=1)
    last = table["binds"].rolling(periods).sum().idxmax()
    return table.iloc[last + 1 - periods : last + 1].reset_index(drop=True)


def with_errors(path):
    noise = np.random.default_rng(0).normal(size=(len(path), len(ERRORS)))
    return path[list(ERRORS)] + noise * list(ERRORS.values())


def log_likelihood(model, data, particles, seed):
    engine, rule = engine_for(model, Method(hybrid="fitted")), first_order(model)
    random, states = np.random.default_rng(seed), model.states
    impact = rule.ghu[states] @ model.covariance @ rule.ghu[states].T
    cloud = np.tile(model.steady_state, (particles, 1))
    variance = solve_discrete_lyapunov(rule.ghx[states], impact)
    cloud[:, states] += random.multivariate_normal(np.zeros(len(states)), variance, particles)
    cloud, columns, total = engine.padded(cloud), [model.position[x] for x in data], 0.0
    for row in data.to_numpy():
        shocks = random.normal(size=(particles, 1, len(model.shocks)))
        shocks *= np.sqrt(np.diag(model.covariance))
        cloud = engine.periods_solver.solve(engine.fits[""].fit, cloud, shocks).values[:, 0]
        weights = norm.logpdf(row, cloud[:, columns], [ERRORS[x] for x in data]).sum(axis=1)
        weights[np.isnan(weights)] = -np.inf
        total += logsumexp(weights) - np.log(particles)
        chances = np.cumsum(np.exp(weights - logsumexp(weights)))
        cloud = cloud[np.searchsorted(chances, (np.arange(particles) + 0.5) / particles)]
    return total
