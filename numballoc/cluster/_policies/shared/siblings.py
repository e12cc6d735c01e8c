"""How a node divides what it gets among its children, by their weights.

A team's own jobs count as one more child, of weight 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._input.tree import Tree

Array = np.ndarray


class Siblings(NamedTuple):
    """After the teams' nodes, its tree has a leaf for each team's own jobs."""

    tree: Tree
    weights: Array  # by node

    @classmethod
    def of(cls, tree: Tree, team_weights: Array) -> Siblings:
        count = len(team_weights)
        parent = np.append(tree.parent, 1 + np.arange(count))
        return cls(Tree.of(parent), np.concatenate([[1], team_weights, np.ones(count)]))

    def below(self, of_own_jobs: Array) -> Array:
        """By node, the sums of what each team's own jobs have."""
        return self.tree.below(np.concatenate([np.zeros(of_own_jobs.shape), of_own_jobs]))

    def parts(self, has_jobs: Array) -> Array:
        """Of the whole, for each team's own jobs, if only the teams with jobs below them count."""
        weights = self.weights * (self.below(has_jobs) > 0)
        totals = np.bincount(self.tree.parent[1:], weights[1:])[self.tree.parent]
        of_parent = np.divide(weights, totals, out=np.zeros(len(weights)), where=weights > 0)
        of_parent[0] = 1
        return self.tree.down(of_parent, np.multiply)[-len(has_jobs) :]

    def top_levels(self, amounts: Array, has_jobs: Array) -> Array:
        """What each child of the root has below it, over its weight; for those that have jobs."""
        is_top = (self.tree.parent == 0) & (self.below(has_jobs) > 0)
        is_top[0] = False
        return (self.below(amounts) / self.weights)[is_top]

    def filling(self, capacities: Array) -> tuple[Callable[[Array], Array], Array]:
        """What each team's own jobs are due at a level L, if they can use at most so much.

        A child of the root is due L w. A node that is due D finds the level l at which its children
        have sum(min(C, l w)) = D, where C is all that a child can use. Each is then due l w. With
        the children in the order of C / w, that level is

            l = max over k of (D - the sum of C before k) / (the sum of w from k on)

        What is due may exceed the capacity, and the caller cuts it to that. L may have an entry for
        each team, of which those of the root's children count. The second result is the L by team
        at which such a child is due all that it can use.
        """
        C, w, parent = self.below(capacities), self.weights, self.tree.parent
        steps = []
        for nodes, _, starts, parents in self.tree.depths[1:]:
            assert isinstance(nodes, np.ndarray)
            nodes = nodes[np.lexsort([C[nodes] / w[nodes], parent[nodes]])]
            is_first = np.diff(parent[nodes], prepend=-1) != 0
            before = np.where(is_first, 0, np.roll(running_sums(C[nodes], is_first), 1))
            from_here = running_sums(w[nodes][::-1], np.roll(is_first, -1)[::-1])[::-1]
            steps.append((nodes, starts, parents, before, from_here))

        teams = slice(1, 1 + len(capacities))

        def due(L: Array) -> Array:
            levels, amounts = np.zeros((2, len(w)))  # the former, of each node's children
            amounts[teams] = L * w[teams]
            for nodes, starts, parents, before, from_here in steps:
                candidates = (amounts[parent[nodes]] - before) / from_here
                levels[parents] = np.maximum.reduceat(candidates, starts)
                amounts[nodes] = levels[parent[nodes]] * w[nodes]
            return amounts[-len(capacities) :]

        return due, (C / w * (parent == 0))[teams]


def running_sums(values: Array, starts: Array) -> Array:
    """Sums that begin afresh at each start. Differences of one long sum would lose small runs."""
    sums = values.astype(float)
    run = np.cumsum(starts)
    reach = 1
    while (is_same := run[reach:] == run[:-reach]).any():
        sums[reach:] += sums[:-reach] * is_same
        reach *= 2
    return sums
