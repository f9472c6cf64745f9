import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sep.algebra.basis import LINE, Atoms, Basis

PRODUCTS = st.lists(st.integers(0, 3), max_size=5).map(lambda atoms: tuple(sorted(atoms)))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(PRODUCTS, min_size=1, max_size=12, unique=True))
def test_the_tree_gives_each_product_with_or_without_its_divisors(products):
    points = np.random.default_rng(0).normal(size=(5, 4))
    basis = Basis(Atoms(np.zeros(4, bool), np.full(4, LINE), np.eye(4, 5)), products)
    assert np.allclose(basis(points), [points[:, list(each)].prod(axis=1) for each in products])
    parents, _, depths, _ = basis.tree
    for node in range(1, len(parents)):  # the kernel's stack of sums relies on this order
        assert parents[node] == np.flatnonzero(depths[:node] == depths[node] - 1)[-1]
