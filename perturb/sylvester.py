"""The generalised Sylvester equation that every order above the first comes down to."""

import numpy as np

from perturb.errors import PerturbationError
from perturb.series import contract
from perturb.system import Array

_MOST_DOUBLINGS = 50


def solve_sylvester(left: Array, right: Array, constant: Array) -> Array:
    """X = constant + left X (right ⊗ ... ⊗ right), with one factor for each further axis of X.

    Smith's doubling: step k adds 2**k terms of the series. It is all matrix products, never forms
    the Kronecker product, and converges quadratically under the Blanchard-Kahn conditions.
    """
    power = constant.ndim - 1
    if power == 0:
        return np.linalg.solve(np.eye(len(left)) - left, constant)
    solution = constant
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            # A bound on what is left, as a share of the largest entry.
            if _norm(left) * _norm(right.T) ** power < 1e-17:
                return solution
            solution = solution + np.tensordot(left, contract(solution, [right] * power), 1)
            left, right = left @ left, right @ right
    raise PerturbationError(
        f"terms of degree {power} in the states do not converge: "
        "a stable root and an unstable root are both too near 1"
    )


def _norm(matrix: Array) -> np.float64:
    return np.abs(matrix).sum(axis=1).max(initial=0.0)
