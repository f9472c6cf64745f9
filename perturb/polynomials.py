"""Polynomials in weighted variables, cut off at a total weight, as rows of coefficients."""

from collections.abc import Iterable, Sequence

import numpy as np

from perturb.system import Array

_PRODUCTS_AT_ONCE = 2**22


def monomial_count(weights: Sequence[int], order: int) -> int:
    by_weight = [1] + [0] * order
    for weight in weights:
        for total in range(weight, order + 1):
            by_weight[total] += by_weight[total - weight]
    return sum(by_weight)


class Polynomials:
    """The algebra. Monomials are sorted tuples of variables, and come by rising weight."""

    def __init__(self, weights: Sequence[int], order: int) -> None:
        found: list[tuple[int, tuple[int, ...]]] = [(0, ())]
        for variable, weight in enumerate(weights):
            for total, monomial in found:  # which grows meanwhile, for the higher powers
                if total + weight <= order:
                    found.append((total + weight, (*monomial, variable)))
        found.sort()
        self.weights = np.array([total for total, _ in found])
        self.monomials = [monomial for _, monomial in found]
        self._index = {monomial: i for i, monomial in enumerate(self.monomials)}
        self.one = np.eye(1, len(found))[0]
        up_to = np.searchsorted(self.weights, np.arange(order + 1), side="right")
        self._pairs = np.array(
            [
                (i, j, self._index[tuple(sorted(first + second))])
                for i, (total, first) in enumerate(found)
                for j, second in enumerate(self.monomials[: up_to[order - total]])
            ]
        )
        self._pairs = self._pairs[np.argsort(self._pairs[:, 2], kind="stable")]

    def variables(self, which: Iterable[int]) -> Array:
        columns = [self._index[variable,] for variable in which]
        rows = np.zeros((len(columns), len(self.one)))
        rows[np.arange(len(columns)), columns] = 1
        return rows

    def multiply(self, first: Array, second: Array) -> Array:
        """Row by row."""
        occurs = np.take(first.any(axis=0), self._pairs[:, 0])
        occurs &= np.take(second.any(axis=0), self._pairs[:, 1])
        left, right, target = self._pairs[occurs].T
        product = np.zeros_like(first)
        if len(target):
            columns, starts = np.unique(target, return_index=True)
            chunk = max(1, _PRODUCTS_AT_ONCE // len(target))
            for start in range(0, len(first), chunk):
                rows = slice(start, start + chunk)
                terms = first[rows, left] * second[rows, right]
                product[rows, columns] = np.add.reduceat(terms, starts, axis=1)
        return product
