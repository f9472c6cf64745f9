import numpy as np
import pytest

import sep
from sep.engine.engine import Engine
from sep.solve.tree import Tree, TreeSize


def histories(order, branches, horizon, full):
    """Every node as its shocks so far, by brute force; after the last fork they are None."""
    found, level = [], [()]
    for depth in range(1, horizon + 1):
        found += level
        forks = [past for past in level if depth <= order and (full or set(past) <= {0})]
        level = [(*past, None) for past in level if past not in forks]
        level += [(*past, branch) for past in forks for branch in range(branches)]
    return found


@pytest.mark.parametrize("kind", ["sparse", "full"])
@pytest.mark.parametrize(("order", "branches"), [(0, 1), (1, 5), (3, 3), (2, 1), (4, 2)])
def test_the_tree_holds_each_history_once(kind, order, branches):
    method = sep.Method(order=order, tree=kind, horizon=6)
    tree = Tree.of(method, branches)
    branch_of = {child: k for row in tree.children for k, child in enumerate(row)}

    def history(node):
        return (*history(tree.parents[node]), branch_of.get(node)) if node else ()

    expected = histories(order, branches, 6, kind == "full")
    assert sorted(map(history, range(tree.size)), key=str) == sorted(expected, key=str)
    np.testing.assert_array_equal(tree.depths, [1 + len(history(n)) for n in range(tree.size)])
    assert TreeSize.of(method, branches) == TreeSize(tree.fork_count, len(tree.heads), tree.size)


@pytest.mark.parametrize("solver", ["kernel", "superlu"])
def test_a_tree_too_large_is_refused_with_its_size_before_any_work(solver, monkeypatch):
    monkeypatch.delattr(Tree, "of")
    method = sep.Method(order=25, tree="full", solver=solver)
    with pytest.raises(sep.InputError, match=rf"{3**25:,} tails .* GB .*--tree sparse"):
        Engine(sep.load("nk_zlb"), method)


@pytest.mark.parametrize(
    "settings", [{"order": 10**9, "horizon": 10**10, "tree": "full"}, {"horizon": 10**13}]
)
def test_absurd_sizes_are_refused_too(settings):
    with pytest.raises(sep.InputError, match="too large for memory"):
        Engine(sep.load("nk_zlb"), sep.Method(**settings))
