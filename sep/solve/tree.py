"""The tree of future shocks. Its nodes are numbered forks first, and then tail after tail.

In Adjemian and Juillard (2014), forks are the nodes of (29), down to the order K, and tails those
of (30), down to the horizon H. The sparse tree is their section 2.4.3 and figure 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sep.kernel.system import Integers
from sep.model.model import Array
from sep.settings import Method

_DEEPEST_COUNTED = 1000  # no full tree this deep fits, and deeper ones take long even to count
ROOT = -1
"""The parent, and the branch, of the root."""


@dataclass(frozen=True)
class TreeSize:
    forks: int
    tails: int
    nodes: int

    @classmethod
    def of(cls, method: Method, branches: int) -> "TreeSize":
        """Counted without building the tree, which may be far too large."""
        order, horizon = method.order, method.horizon
        if method.tree == "full" and branches > 1:
            tails = branches ** min(order, _DEEPEST_COUNTED)
            forks = (tails - 1) // (branches - 1)
            return cls(forks, tails, forks + tails * (horizon - order))
        side_nodes = (branches - 1) * (order * horizon - order * (order + 1) // 2)
        return cls(order, 1 + order * (branches - 1), horizon + side_nodes)


@dataclass(frozen=True)
class Heads:
    """The forks, or the first nodes of the tails. Shallower ones come first."""

    parent: Integers
    """A fork."""
    branch: Integers
    """The quadrature node that is its shock."""
    depth: Integers
    """From 1, at the root."""


@dataclass(frozen=True)
class Tree:
    horizon: int
    branches: int
    forks: Heads
    tails: Heads

    @classmethod
    def of(cls, method: Method, branches: int) -> "Tree":
        """In a full tree every node down to depth `order` forks; in a sparse one, branch 0."""
        forks: list[Integers] = []
        tails: list[Integers] = []
        level, count = np.array([[ROOT, ROOT, 1]]), 0
        for depth in range(1, method.order + 1):
            forking = (level[:, 1] <= 0) | (method.tree == "full")
            forks.append(level[forking])
            tails.append(level[~forking])
            parent, branch = np.divmod(np.arange(len(forks[-1]) * branches), branches)
            level = np.column_stack([count + parent, branch, np.full_like(parent, depth + 1)])
            count += len(forks[-1])
        fork_table = np.concatenate([level[:0], *forks])
        tail_table = np.concatenate([*tails, level])
        return cls(method.horizon, branches, Heads(*fork_table.T), Heads(*tail_table.T))

    @property
    def fork_count(self) -> int:
        return len(self.forks.depth)

    @cached_property
    def tail_lengths(self) -> Integers:
        return self.horizon - self.tails.depth + 1

    @cached_property
    def heads(self) -> Integers:
        """The node with which each tail starts."""
        return self.fork_count + np.cumsum(self.tail_lengths) - self.tail_lengths

    @property
    def size(self) -> int:
        return self.fork_count + int(self.tail_lengths.sum())

    @cached_property
    def children(self) -> Integers:
        """The node on each branch of each fork."""
        children = np.zeros((self.fork_count, self.branches), np.int64)
        if self.fork_count:
            children[self.forks.parent[1:], self.forks.branch[1:]] = np.arange(1, self.fork_count)
            children[self.tails.parent, self.tails.branch] = self.heads
        return children

    def probabilities(self, weights: Array) -> tuple[Array, Array]:
        """Of each fork and each tail, from those of the branches."""
        forks = np.ones(self.fork_count + 1)  # the last stands for the root's parent
        for depth in range(2, self.forks.depth.max(initial=0) + 1):
            level = self.forks.depth == depth
            forks[:-1][level] = forks[self.forks.parent[level]] * weights[self.forks.branch[level]]
        return forks[:-1], forks[self.tails.parent] * weights[self.tails.branch]

    @cached_property
    def rows(self) -> Integers:
        """For each node of a tail, its distance from the head."""
        return np.arange(self.fork_count, self.size) - np.repeat(self.heads, self.tail_lengths)

    @cached_property
    def depths(self) -> Integers:
        in_tails = np.repeat(self.tails.depth, self.tail_lengths) + self.rows
        return np.concatenate([self.forks.depth, in_tails])

    @cached_property
    def parents(self) -> Integers:
        parents = np.arange(self.size) - 1
        parents[: self.fork_count], parents[self.heads] = self.forks.parent, self.tails.parent
        return parents
