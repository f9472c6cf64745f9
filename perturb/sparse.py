"""Sparse Taylor coefficients as multilinear forms.

An equation is nonlinear in few of its arguments, so it gets a small dense tensor over those alone.
Equations with equally many are stacked, which leaves all the work to batched matrix products.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from perturb.series import Degree, Series, contract, substitute, symmetrised, total
from perturb.system import Array, Derivatives, Indices, Monomials


class _Batch(NamedTuple):
    rows: Indices
    columns: Indices
    """(rows, width)"""
    tensors: Array
    """(rows, width, ..., width)"""


class SparseForm:
    """The symmetric multilinear form of one degree of a vector of functions."""

    def __init__(self, monomials: Monomials, rows: int) -> None:
        self._rows = rows
        by_width = defaultdict(list)
        for row in np.unique(monomials.rows):
            own = monomials.rows == row
            factors = monomials.columns[own]
            columns = np.unique(factors)
            tensor = np.zeros((len(columns),) * factors.shape[1])
            tensor[tuple(np.searchsorted(columns, factors).T)] = monomials.coefficients[own]
            by_width[len(columns)].append((row, columns, tensor))
        batches = [_Batch(*map(np.array, zip(*same, strict=True))) for same in by_width.values()]
        self._batches = [batch._replace(tensors=symmetrised(batch.tensors)) for batch in batches]

    def __call__(self, factors: list[Array]) -> Array:
        result = np.zeros((self._rows, *(factor.shape[1] for factor in factors)))
        for rows, columns, tensors in self._batches:
            result[rows] = contract(tensors[:, None], [f[columns] for f in factors])[:, 0]
        return result

    def paired(self, first: Array, second: Array) -> Array:
        """The sum over w of form(first[:, w], second[:, :, w]), for a form of degree 2."""
        result = np.zeros((self._rows, second.shape[1]))
        for rows, columns, tensors in self._batches:
            weights = tensors @ first[columns]
            result[rows] = (second[columns] @ weights[..., None]).sum(axis=(1, 3))
        return result

    def traced(self, twice: Array, third: Array) -> Array:
        """The sum over w of form(twice[:, w], twice[:, w], third), for a form of degree 3."""
        result = np.zeros((self._rows, third.shape[1]))
        for rows, columns, tensors in self._batches:
            local = twice[columns]
            weights = np.einsum("rabc,rbc->ra", tensors, local @ local.swapaxes(1, 2))
            result[rows] = (weights[:, None] @ third[columns])[:, 0]
        return result


class Function:
    """A vector of functions, known by their derivatives, that can be applied to a series."""

    def __init__(self, derivatives: Derivatives) -> None:
        self.jacobian = derivatives.jacobian
        self.forms = [SparseForm(part, len(self.jacobian)) for part in derivatives.higher]

    def nonlinear_part(self, inner: Series, degree: Degree) -> Array | None:
        """One block of the function of `inner`, but for the Jacobian's share."""
        return total(
            term
            for count, form in enumerate(self.forms, 2)
            for term in substitute(form, count, inner, degree)
        )

    def of(self, inner: Series, degree: Degree) -> Array | None:
        """One block of the function of `inner`."""
        own = inner(degree)
        linear = None if own is None else np.tensordot(self.jacobian, own, 1)
        return total([linear, self.nonlinear_part(inner, degree)])
