from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perturb import PerturbationError
from perturb.sylvester import solve_sylvester


def with_radius(matrix, radius):
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.integers(0, 4))
def test_agrees_with_the_whole_kronecker_system(seed, rows, columns, power):
    random = np.random.default_rng(seed)
    left = with_radius(random.normal(size=(rows, rows)), 0.999)
    right = with_radius(random.normal(size=(columns, columns)), 1.0)
    constant = random.normal(size=(rows, *[columns] * power))
    whole = reduce(np.kron, [right.T] * power, left)
    expected = np.linalg.solve(np.eye(len(whole)) - whole, constant.ravel())
    found = solve_sylvester(left, right, constant).ravel()
    assert np.abs(found - expected).max() <= 1e-8 * np.abs(expected).max()


def test_a_defective_transition_needs_no_eigenvectors():
    right, constant = np.array([[0.9, 1], [0, 0.9]]), np.ones((1, 2, 2))
    found = solve_sylvester(np.array([[0.99]]), right, constant)[0]
    np.testing.assert_allclose(found, 1 + 0.99 * right.T @ found @ right, rtol=1e-12)


def test_a_series_that_diverges_is_an_error():
    with pytest.raises(PerturbationError, match="do not converge"):
        solve_sylvester(np.array([[0.9]]), np.array([[1.1]]), np.ones((1, 1, 1)))
