"""The closed form of `asset_price`, for shocks of any distribution (Burnside, 1998)."""

import math

import numpy as np

BETA, THETA, RHO, MU, STDERR = 0.95, -1.5, -0.139, 0.0179, 0.0348
_AHEAD = np.arange(1, 1500)
_WEIGHTS = (BETA * math.exp(THETA * MU)) ** _AHEAD
_ON_SHOCKS = THETA * (1 - RHO**_AHEAD) / (1 - RHO)
_ON_GROWTH = RHO * _ON_SHOCKS


def ratio(growth, points=None, stderr=STDERR):
    """With normal shocks, or else with `points` and their probabilities."""
    risk = stderr**2 / 2 * np.cumsum(_ON_SHOCKS**2)
    if points:
        risk = np.cumsum(np.log(sum(p * np.exp(x * _ON_SHOCKS) for x, p in points.items())))
    return np.exp(np.multiply.outer(growth - MU, _ON_GROWTH) + risk) @ _WEIGHTS


def derivative(by_growth, by_risk, moments):
    """At the steady state. `moments` are the shock's second, third and fourth."""
    second, third, fourth = moments
    cumulants = {2: second, 3: third, 4: fourth - 3 * second**2}
    sums = {k: cumulant * np.cumsum(_ON_SHOCKS**k) for k, cumulant in cumulants.items()}
    factor = {0: 1, 2: sums[2], 3: sums[3], 4: sums[4] + 3 * sums[2] ** 2}[by_risk]
    return np.sum(_WEIGHTS * _ON_GROWTH**by_growth * factor)
