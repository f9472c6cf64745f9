"""The first-order rule, by the generalised Schur decomposition (Klein, 2000)."""

from dataclasses import dataclass

import numpy as np

from perturb.errors import BlanchardKahnError, PerturbationError, SingularError
from perturb.system import Array, Linearisation

LARGEST_STABLE_ROOT = 1 + 1e-6  # unit roots count as stable
_SINGULAR = 1e-13


@dataclass(frozen=True)
class FirstOrder:
    """y[t] = ghx x[t-1] + ghu u[t], in deviations from the steady state."""

    ghx: Array
    ghu: Array
    eigenvalues: Array
    """By rising modulus; one for each state and one for each lead. Some may be infinite."""


def solve_first_order(system: Linearisation) -> FirstOrder:
    """The unique stable rule; raises SingularError or BlanchardKahnError if there is none."""
    system, unit = _equilibrated(system)
    _require_regular(system)
    lead_rule, eigenvalues = _stable_subspace(system)
    try:
        rule = -np.linalg.solve(system.impact(lead_rule), np.hstack([system.lag, system.shock]))
    except np.linalg.LinAlgError:
        raise BlanchardKahnError(len(system.forward), len(system.forward)) from None
    ghx, ghu = np.hsplit(unit[:, None] * rule + 0.0, [len(system.states)])
    return FirstOrder(ghx / unit[system.states], ghu.copy(), eigenvalues)


def _polynomial_at(system: Linearisation, root: complex) -> np.ndarray:
    matrix = system.present.astype(type(root))
    matrix[:, system.states] += system.lag / root
    matrix[:, system.forward] += system.lead * root
    return matrix


def _equilibrated(system: Linearisation) -> tuple[Linearisation, Array]:
    """The system in units that make its rows and columns alike in size, and those units."""
    size = _polynomial_at(
        Linearisation(np.abs(system.jacobian), system.states, system.forward), 1.0
    )
    unit: Array = np.ones(len(size))
    for _ in range(20):  # Sinkhorn and Knopp's iteration; rough balance is enough
        rows = 1 / np.where(size.any(axis=1), size @ unit, 1)
        unit = 1 / np.where(size.any(axis=0), rows @ size, 1)
    rows, unit = (np.exp2(np.round(np.log2(scale))) for scale in (rows, unit))  # lose no digits
    shocks = np.ones(system.shock.shape[1])
    columns = np.concatenate([unit[system.states], unit, unit[system.forward], shocks])
    scaled = rows[:, None] * system.jacobian * columns
    return Linearisation(scaled, system.states, system.forward), unit


def _require_regular(system: Linearisation) -> None:
    """Dependent equations are singular at every root, so look at one that no model has."""
    matrix = _polynomial_at(system, complex(np.exp(1j)))
    values = np.linalg.svd(matrix, compute_uv=False)
    null = values <= _SINGULAR * values[0]
    if null.any():
        left, _, right = np.linalg.svd(matrix)
        involved = [np.linalg.norm(basis[null], axis=0) > 1e-6 for basis in (left.T, right)]
        raise SingularError(*(np.flatnonzero(mask).tolist() for mask in involved))


def _pencil(system: Linearisation) -> tuple[Array, Array]:
    """(E, D) with D w[t+1] = E w[t], where w[t] is the lagged states and the forward variables."""
    states, forward = system.states, system.forward
    static = np.setdiff1d(np.arange(len(system.jacobian)), np.append(states, forward))
    dynamic = np.linalg.qr(system.present[:, static], mode="complete")[0][:, len(static) :].T
    only_forward = system.present[:, forward] * ~np.isin(forward, states)
    today = -dynamic @ np.hstack([system.lag, only_forward])
    tomorrow = dynamic @ np.hstack([system.present[:, states], system.lead])
    _, as_state, as_forward = np.intersect1d(states, forward, return_indices=True)
    identity = np.eye(len(states) + len(forward))
    return (
        np.vstack([today, identity[len(states) + as_forward]]),
        np.vstack([tomorrow, identity[as_state]]),
    )


def _is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    return np.abs(alpha) < LARGEST_STABLE_ROOT * np.abs(beta)


def _stable_subspace(system: Linearisation) -> tuple[Array, Array]:
    """The forward variables as a function of the lagged states, and the roots."""
    from scipy.linalg import ordqz  # slow to import

    states, forward = len(system.states), len(system.forward)
    if states + forward == 0:
        return np.zeros((0, 0)), np.zeros(0, complex)
    try:
        _, _, alpha, beta, _, basis = ordqz(*_pencil(system), sort=_is_stable)
    except (ValueError, np.linalg.LinAlgError):
        raise PerturbationError("the stable roots cannot be told from the unstable") from None
    unstable = int(np.sum(~_is_stable(alpha, beta)))
    top, bottom = basis[:states, :states], basis[states:, :states]
    if unstable != forward or np.any(np.linalg.svd(top, compute_uv=False) < _SINGULAR):
        raise BlanchardKahnError(unstable, forward)
    finite = np.abs(beta) > 1e-14 * np.abs(alpha)
    roots = np.where(finite, alpha / np.where(finite, beta, 1), np.inf).astype(complex)
    return np.linalg.solve(top.T, bottom.T).T, roots[np.argsort(np.abs(roots), kind="stable")]
