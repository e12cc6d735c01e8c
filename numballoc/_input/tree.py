"""The tree of teams. Its root is the whole cluster.

A table by *node* has the root in row 0, and team k in row 1 + k. Any node may have jobs of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray

_ROOT = slice(1)
_FIRST = np.zeros(1, np.intp)


class _Depth(NamedTuple):
    """The nodes that are equally far from the root. Siblings are next to each other."""

    nodes: Array | slice
    parents: Array | slice  # of each
    starts: Array  # of each run of siblings
    distinct_parents: Array | slice


class Tree(NamedTuple):
    parent: Array  # by node. The root is its own
    depths: tuple[_Depth, ...]  # from the root's children down

    @classmethod
    def flat(cls, teams: int) -> Tree:
        return cls(np.zeros(1 + teams, np.intp), (_Depth(slice(1, None), _ROOT, _FIRST, _ROOT),))

    @classmethod
    def of(cls, parent: Array) -> Tree:
        """There must be no cycle; see `ancestry`."""
        if not parent.any():
            return cls.flat(len(parent) - 1)
        _, depth = ancestry(parent)
        order = np.lexsort([parent, depth])
        depths = []
        for nodes in np.split(order, 1 + np.flatnonzero(np.diff(depth[order])))[1:]:
            distinct, starts = np.unique(parent[nodes], return_index=True)
            depths.append(_Depth(nodes, parent[nodes], starts, distinct))
        return cls(parent, tuple(depths))

    @property
    def is_flat(self) -> bool:
        return len(self.depths) == 1

    def down(self, table: Array, combine: Callable[[Array, Array], Array] = np.add) -> Array:
        """Each node's row, combined with its parent's result: by default, the sum to the root."""
        table = table.copy()
        for nodes, parents, _, _ in self.depths:
            table[nodes] = combine(table[nodes], table[parents])
        return table

    def up(self, table: Array, reduce: Any = np.add, combine: Any = None) -> Array:
        """Each node's row, combined with its children's reduced results.

        Both are ufuncs, and by default the same. So by default it is the sum over each subtree.
        """
        table, combine = table.copy(), combine or reduce
        for nodes, _, starts, parents in reversed(self.depths):
            table[parents] = combine(table[parents], reduce.reduceat(table[nodes], starts))
        return table

    def below(self, by_team: Array, reduce: Any = np.add, of_root: Any = 0) -> Array:
        """`up`, from a table of what each team's own jobs have."""
        table = np.empty((len(self.parent), *by_team.shape[1:]), by_team.dtype)
        table[0], table[1:] = of_root, by_team
        return self.up(table, reduce)

    def nearest(self, numbers: Array) -> Array:
        """With each -1 replaced by the first number on the way to the root, if there is one."""
        return self.down(numbers, lambda own, above: np.where(own >= 0, own, above))

    def depth(self) -> Array:
        return self.down(np.ones(len(self.parent), np.intp)) - 1

    def has_children(self) -> Array:
        return np.bincount(self.parent[1:], minlength=len(self.parent)) > 0

    def path(self, node: int) -> list[int]:
        """From the root down to this node."""
        nodes = [node]
        while nodes[-1]:
            nodes.append(int(self.parent[nodes[-1]]))
        return nodes[::-1]


def ancestry(parent: Array) -> tuple[Array, Array]:
    """Where the way up from each node ends, and its length. It ends at the root, or on a cycle."""
    end, depth = parent, np.minimum(np.arange(len(parent)), 1)
    for _ in range(len(parent).bit_length()):  # each step doubles the way
        end, depth = end[end], depth + depth[end]
    return end, depth
