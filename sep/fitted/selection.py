"""Choosing the products of atoms that explain most of the measured expectations."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sep.algebra.basis import HINGE, LINE, Basis, Product
from sep.model.model import Array

GROWTH = 0.3
NOISE = 2.5
"""A product must explain so many times more than one that fits only noise."""
LEAST_SUPPORT = 20
"""What is new in a product must rest on about so many points, or it would feed on itself there."""
_FEW_POINTS, _DECISIVE = 4, 0.3
"""Failing that, so few will do if it explains this share of the rest, as after a rare disaster."""
_EXACT = 1e-12


class Design(NamedTuple):
    """The weighted basis at the points is `triangle @ orthonormal`."""

    basis: Basis
    triangle: Array
    orthonormal: Array


def select(
    start: Basis, inputs: Array, weights: Array, targets: Array, size: int, ridge: float
) -> Design:
    """Forward selection of up to `size` products beyond the linear ones, in growing batches.

    The first batch is the products of `start`, if it has any. Each other tries chosen products
    times one more atom. A cheap score ranks all of those, and the best compete by their exact
    gains. A coefficient costs `ridge` times its size, as if it were an error, since large ones
    that cancel at the points do not cancel just beyond them.
    """
    atoms, given = start.atoms, start.products
    values, hinges = atoms(inputs), set(np.flatnonzero(atoms.kinds == HINGE).tolist())
    products: list[Product] = [(), *((int(a),) for a in np.flatnonzero(atoms.kinds == LINE))]
    factors = [int(a) for a in np.flatnonzero(atoms.kinds != LINE) if values[a].std() > 1e-4]
    count, size = len(products), size + len(products)
    orthonormal, triangle = np.zeros((size, len(inputs))), np.zeros((size, size))
    # The penalty is one more observation for each product, in which it alone is not zero.
    penalty, penalised = ridge * np.linalg.norm(weights), np.zeros((size, size))

    def weighted(some: list[Product]) -> Array:
        return np.array([values[list(each)].prod(axis=0) * weights for each in some])

    first = np.linalg.qr(weighted(products).T)
    orthonormal[:count], triangle[:count, :count] = first[0].T, first[1].T
    left = targets * weights[:, None]
    exact = _EXACT * (np.linalg.norm(left, axis=0) + np.linalg.norm(weights))
    left -= orthonormal[:count].T @ (orthonormal[:count] @ left)
    centred = values[factors] - values[factors].mean(axis=1, keepdims=True)
    centred = (centred / centred.std(axis=1, keepdims=True)).astype(np.float32)
    # What is new in each parent stands for it in the score.
    parents: list[Product] = [(), *((a,) for a in factors)]
    stand_ins = np.vstack([weights, centred * weights]).astype(np.float32)
    norms = stand_ins**2 @ centred.T**2
    barred, spent = set(products), np.zeros((size, targets.shape[1]))
    while len(products) < size and factors:
        count, misfit = len(products), np.linalg.norm(left, axis=0)
        aims = (left / np.maximum(misfit, 1e-300))[:, misfit > exact]
        scores = sum((stand_ins @ (centred * aim).T) ** 2 for aim in aims.T.astype(np.float32))
        wanted = min(max(int(GROWTH * count), 6), size - count)
        tried: dict[Product, None] = {}
        for place in np.argsort(-scores / (norms + 1e-30), axis=None) if aims.size else ():
            parent, factor = divmod(place, len(factors))
            product = tuple(sorted((*parents[parent], factors[factor])))
            if product not in barred and sum(a in hinges for a in product) <= 1:
                tried[product] = None
                if len(tried) >= 2 * wanted + 100:
                    break
        if given:
            tried, given = dict.fromkeys(p for p in given if p not in barred), []
            wanted = min(len(tried), size - count)
        if not tried:
            break
        names, raw = list(tried), weighted(list(tried))
        known = raw @ orthonormal[:count].T
        raw -= known @ orthonormal[:count]
        costs = -known @ penalised[:count]
        gram = raw @ raw.T + costs @ costs.T + penalty**2 * np.eye(len(names))
        overlaps = raw @ aims + costs @ (spent / np.maximum(misfit, exact))[:, misfit > exact]
        barred.update(names[k] for k in np.flatnonzero(np.diag(gram) <= 1.1 * penalty**2))
        squares = raw * raw
        support = squares.sum(axis=1) ** 2 / (np.einsum("ij,ij->i", squares, squares) + 1e-300)
        gains = (overlaps**2).max(axis=1, initial=0) / np.diag(gram)
        is_thin, is_decisive = (
            support < LEAST_SUPPORT,
            (support > _FEW_POINTS) & (gains > _DECISIVE),
        )
        barred.update(names[k] for k in np.flatnonzero(is_thin & ~is_decisive))
        for allowed in (~is_thin, is_decisive):
            chosen, factor_of = _best(
                gram, overlaps * allowed[:, None], wanted, NOISE / len(inputs)
            )
            if chosen:
                break
        if not chosen:
            break
        new = slice(count, count + len(chosen))
        orthonormal[new] = solve_triangular(factor_of, raw[chosen], lower=True)
        triangle[new, :count], triangle[new, new] = known[chosen], factor_of
        costs[chosen, range(new.start, new.stop)] = penalty
        penalised[new] = solve_triangular(factor_of, costs[chosen], lower=True)
        # Once more, for what rounding has left of the earlier ones.
        again = orthonormal[new] @ orthonormal[:count].T + penalised[new] @ penalised[:count].T
        orthonormal[new] -= again @ orthonormal[:count]
        penalised[new] -= again @ penalised[:count]
        triangle[new, :count] += factor_of @ again
        explained = orthonormal[new] @ left + penalised[new] @ spent
        left -= orthonormal[new].T @ explained
        spent -= penalised[new].T @ explained
        products += [names[k] for k in chosen]
        barred.update(products[new])
        parents += products[new]
        stand_ins = np.vstack([stand_ins, orthonormal[new].astype(np.float32)])
        norms = np.vstack([norms, stand_ins[-len(chosen) :] ** 2 @ centred.T**2])
    count = len(products)
    return Design(Basis(atoms, products), triangle[:count, :count], orthonormal[:count])


def _best(gram: Array, overlaps: Array, most: int, noise: float) -> tuple[list[int], Array]:
    """Cholesky's factorisation, pivoting on the gain in fit. Returns the pivots and the factor."""
    new, columns, chosen = np.diag(gram).copy(), np.zeros((len(gram), most)), []
    least = 1e-6 * new
    for k in range(most):
        gains = np.where(new > least, (overlaps**2).sum(axis=1) / np.maximum(new, 1e-300), 0)
        best = int(gains.argmax())
        if gains[best] <= noise * (1 + overlaps.shape[1]):
            break
        pivot = np.sqrt(new[best])
        columns[:, k] = (gram[best] - columns[:, :k] @ columns[best, :k]) / pivot
        overlaps = overlaps - np.outer(columns[:, k], overlaps[best] / pivot)
        new -= columns[:, k] ** 2
        chosen.append(best)
    return chosen, np.tril(columns[chosen, : len(chosen)])
