"""Turning and shifting a basis's atoms, so that the same products explain more.

No affordable number of products makes up for atoms that point the wrong way.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from sep.algebra.basis import LINE, Basis
from sep.fitted.measure import Spread
from sep.model.model import Array

_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_FACTOR = 1e-3, 1e-6, 5.0
"""As shares of the mean curvature. Single precision resolves no less."""
_MOST_TERMS = 5
"""More are stood for by so many combinations of them."""
_NUDGE = 1e-6


class _Fitted(NamedTuple):
    basis: Basis
    features: Array
    factor: Array
    """Cholesky's, of the normal equations."""
    coefficients: Array
    left: Array
    costs: Array
    """For each term, the sum of squares with its penalty."""


def tuned(
    basis: Basis,
    inputs: Array,
    weights: Array,
    targets: Array,
    ridge: float,
    steps: int,
    spread: Spread,
) -> Basis:
    """Levenberg and Marquardt's method on the atoms' maps, the coefficients being projected out.

    It lowers the product of the terms' sums of squares, so their units do not matter.
    """
    atoms, targets = basis.atoms, targets * weights[:, None]
    free = sorted({a for each in basis.products for a in each if atoms.kinds[a] != LINE})
    penalties = np.array([bool(set(each) & set(free)) for each in basis.products])
    penalties = penalties * (ridge * np.linalg.norm(weights)) ** 2
    # A map moves by whitened inputs and a constant, so that all its moves are of one size.
    moves = np.vstack([atoms.maps[atoms.kinds == LINE], np.eye(atoms.maps.shape[1])[-1]])
    directions = (replace(atoms, maps=moves).indices(inputs) * weights).astype(np.float32)
    floor = (1e-10 * (np.linalg.norm(targets, axis=0) + np.linalg.norm(weights))) ** 2

    def fitted(basis: Basis) -> _Fitted:
        features = basis(inputs) * weights
        factor = np.linalg.cholesky(features @ features.T + np.diag(penalties))
        coefficients = cho_solve((factor, True), features @ targets)
        left = targets - features.T @ coefficients
        costs = (left**2).sum(axis=0) + penalties @ coefficients**2
        return _Fitted(basis, features, factor, coefficients, left, costs + floor)

    now, damping = fitted(basis), _FIRST_DAMPING
    for _ in range(steps if free else 0):
        curvature, slope = _normal_equations(now, inputs, free, directions, spread)
        unit = np.eye(len(slope)) * (np.trace(curvature) / len(slope) + 1e-300)
        while damping < 1:
            step = np.linalg.solve(curvature + damping * unit, slope)
            maps = now.basis.atoms.maps.copy()
            maps[free] += step.reshape(len(free), -1) @ moves
            trial = fitted(replace(basis, atoms=replace(atoms, maps=maps)))
            if np.log(trial.costs / now.costs).sum() < 0:
                now, damping = trial, max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                break
            damping *= _DAMPING_FACTOR
        else:
            break
    return now.basis


def _normal_equations(
    now: _Fitted, inputs: Array, free: list[int], directions: np.ndarray, spread: Spread
) -> tuple[Array, Array]:
    """For the moves of the free atoms, less what new coefficients would explain as well."""
    left = now.left / np.sqrt(now.costs)
    mix = np.linalg.eigh(left.T @ left)[1][:, -_MOST_TERMS:]
    slopes = _by_atoms(now.basis, now.coefficients / np.sqrt(now.costs) @ mix, inputs, free)
    whitener = solve_triangular(now.factor, np.eye(len(now.factor)), lower=True)
    orthonormal = (whitener @ now.features).astype(np.float32)
    aims = (left @ mix).T.astype(np.float32)

    def of_term(term: int) -> tuple[Array, Array]:
        jacobian = (slopes[term][:, None] * directions).reshape(-1, len(inputs))
        known = (jacobian @ orthonormal.T).astype(float)
        return jacobian @ jacobian.T - known @ known.T, (jacobian @ aims[term]).astype(float)

    curvatures, pulls = zip(*spread(of_term, range(len(aims))), strict=True)
    return np.sum(curvatures, axis=0), np.sum(pulls, axis=0)


def _by_atoms(basis: Basis, coefficients: Array, inputs: Array, free: list[int]) -> np.ndarray:
    """Each term's slope by each free atom's index: (terms, atoms, points)."""
    atoms, tree = basis.atoms, basis.tree
    values = atoms(inputs)
    nudged = replace(atoms, maps=atoms.maps + _NUDGE * np.eye(atoms.maps.shape[1])[-1])
    own = ((nudged(inputs) - values)[free] / _NUDGE).astype(np.float32)
    values, rows = values.astype(np.float32), basis.by_node(coefficients.astype(np.float32))
    nodes = basis.at_nodes(values)
    below: dict[int, Array] = {}
    slopes = np.zeros((len(values), rows.shape[1], len(inputs)), np.float32)
    for k in range(len(nodes) - 1, 0, -1):  # Horner's scheme, from the leaves up
        parent, atom, factor = tree.parents[k], tree.atoms[k], rows[k, :, None] + below.pop(k, 0)
        slopes[atom] += factor * nodes[parent]
        below[parent] = factor * values[atom] + below.get(parent, 0)
    return slopes[free].swapaxes(0, 1) * own
