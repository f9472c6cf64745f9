"""Where a tree's nodes lie in the kernel's vector lanes."""

import math

import numpy as np

from sep.kernel.build import Kernel
from sep.kernel.system import System
from sep.solve.newton import Stack
from sep.solve.tree import ROOT


def bytes_a_node(system: System, kernel: Kernel | None = None) -> int:
    """Without a kernel, the least that any could need."""
    rule = 0 if kernel is None else int((kernel.rule_slots >= 0).sum())
    copies = 5 * len(system.scale)  # of the tree's values, in a continuation
    return 8 * (system.slots.rule + rule + copies)


class Placement:
    """Where each node of `paths` copies of a tree lies in the workspace's `values`.

    Forks and the paths' origins fill the lanes of the first rows. The tails follow, longest first,
    in groups of one vector's width; spare lanes repeat the last tail.
    """

    def __init__(self, stack: Stack, kernel: Kernel, paths: int) -> None:
        tree, system, width = stack.tree, stack.system, kernel.width
        first_rule = system.slots.rule
        self.row_size = width * (first_rule + int((kernel.rule_slots >= 0).sum()))
        fork_row_size = width * (first_rule + kernel.rule_slots.size)

        row, lane = np.divmod(np.arange(paths * (1 + tree.fork_count)), width)
        tops = (row * fork_row_size + lane).reshape(-1, paths)
        self.origins, self.forks = tops[0], tops[1:]
        self.first_tail = int(row[-1] + 1) * fork_row_size + self.row_size

        used = paths * len(tree.heads)
        self.group_count = math.ceil(used / width)
        self.group_size = (int(tree.tail_lengths[0]) + 2) * self.row_size
        self.size = self.first_tail + self.group_count * self.group_size
        lanes = np.arange(self.group_count * width)
        tail, path = np.divmod(np.minimum(lanes, used - 1), paths)
        self.lane_heads = self.first_tail + lanes // width * self.group_size + lanes % width
        self.lane_tails = tail
        self.lane_lengths = tree.tail_lengths[tail]
        self.lane_parents = tops[tree.tails.parent[tail] - ROOT, path]

        # Each place that holds a node, spare lanes included, and which node of the tree it is.
        starts = np.cumsum(self.lane_lengths) - self.lane_lengths
        rows = np.arange(self.lane_lengths.sum()) - np.repeat(starts, self.lane_lengths)
        in_tails = np.repeat(self.lane_heads, self.lane_lengths) + rows * self.row_size
        self.places = np.concatenate([self.forks.ravel(), in_tails])
        self.nodes = np.concatenate(
            [
                np.repeat(np.arange(tree.fork_count), paths),
                np.repeat(tree.heads[tail], self.lane_lengths) + rows,
            ]
        )
        self.of_first_path = self.places[np.unique(self.nodes, return_index=True)[1]]

        by_node = np.zeros((tree.size, paths), np.int64)
        by_node[: tree.fork_count] = self.forks
        by_node[tree.heads] = self.lane_heads[:used].reshape(-1, paths)
        self.roots = by_node[0]
        self.fork_parents = tops[tree.forks.parent - ROOT]
        self.child_forks = np.where(
            tree.children[:, None] < tree.fork_count,
            tree.children[:, None] * paths + np.arange(paths)[:, None],
            -1,
        )
        """Each child's place among the forks, or -1 for a tail."""
        self.fork_children = by_node[tree.children].transpose(0, 2, 1)
