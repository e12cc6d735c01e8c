"""One kind of limit. It covers the jobs below a node of the tree, with a rate for each resource:

    sum over its jobs i and resources j of  rate[j] d[i, j] X[i, j]  <=  amount

The supply R and the caps have a rate of 1 on one resource. A *budget* has any rates.

A *cell* is what one team's own jobs have of one resource. With B for the matrix of rates, the cells
use B usage of the limits, and pay B' p. Neither product needs B: each is one walk of the tree.
"""

from __future__ import annotations

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from .tree import Tree

Array = np.ndarray

UNLIMITED = 1e200  # a limit this large is taken as none, which keeps its worth from overflowing
PLAN_ROUNDING = 1e-6  # relative: amounts in a plan that are this close count as equal
_ROUNDING = 1e-15  # lets three units at a rate of 0.1 fit an amount of 0.3


class Budgets(NamedTuple):
    nodes: Array
    rates: Array  # (budgets, m)
    amounts: Array

    @classmethod
    def none(cls, m: int) -> Budgets:
        return cls(np.empty(0, np.intp), np.empty((0, m)), np.empty(0))

    def take(self, chosen: Array) -> Budgets:
        return Budgets(*(field[chosen] for field in self))

    def times(self, values: Array) -> Array:
        """(budgets, m) rate * value. It is 0 where the rate is, even if the value is inf."""
        return np.multiply(self.rates, values, out=np.zeros(self.rates.shape), where=self.rates > 0)

    def over(self, values: Array, uncovered: float) -> Array:
        """(budgets, m) value / rate."""
        out = np.full(self.rates.shape, uncovered, float)
        return np.divide(values, self.rates, out=out, where=self.rates > 0)


class Limits:
    """Some of a problem's limits. The solver has those that can have a price.

    A *full* vector has an entry for every limit: first a table by node and resource, for the supply
    and the caps, and then the budgets. A plain *vector* has one for each limit that `is_listed`.
    """

    def __init__(self, tree: Tree, budgets: Budgets, amounts: Array, is_listed: Array) -> None:
        self.tree, self.budgets, self.amounts, self.is_listed = tree, budgets, amounts, is_listed
        self.m = m = budgets.rates.shape[1]
        self._table_size = size = len(tree.parent) * m
        self.positions = positions = is_listed.nonzero()[0]  # in a full vector
        self.supply = amounts.take(positions)  # the amounts of the listed limits, of any kind
        self.first_budget = int(positions.searchsorted(size))  # in a vector
        self.has_budgets = self.first_budget < len(positions)
        # Of each limit; a budget has no one resource.
        self.nodes, self.resources = np.divmod(positions[: self.first_budget], m)
        if self.has_budgets:
            self.nodes = np.append(self.nodes, budgets.nodes[is_listed[size:]])
        self.team_limit_count = int(np.count_nonzero(self.nodes))

    def __len__(self) -> int:
        return len(self.supply)

    def priced(self) -> Limits:
        """Those that are neither 0 nor unlimited."""
        is_priced = self.is_listed & (self.amounts > 0) & (self.amounts < UNLIMITED)
        amounts = np.where(is_priced | (self.amounts == 0), self.amounts, np.inf)
        return Limits(self.tree, self.budgets, amounts, is_priced)

    def that_can_bind(self) -> Limits:
        """Without each cap that is no lower than a cap or supply above it, and as `priced`."""
        table = self.table(self.amounts)
        is_implied = table >= self.tree.down(table, np.minimum)[self.tree.parent]
        is_implied[0] = False
        clone = copy(self)
        covers_nothing = self.budgets.rates.max(axis=1) == 0
        clone.is_listed = self.is_listed & ~self.join(is_implied, covers_nothing)
        return clone.priced()

    def with_supply(self, supply: Array) -> Limits:
        clone = copy(self)
        clone.supply, clone.amounts = supply, self.amounts.copy()
        clone.amounts[self.positions] = supply
        return clone

    # Between vectors, full vectors and tables

    def full(self, vector: Array, fill: Any = 0.0) -> Array:
        full = np.full(len(self.amounts), fill)
        full[self.positions] = vector
        return full

    def table(self, full: Array) -> Array:
        """A view of the supply's and the caps' entries."""
        return full[: self._table_size].reshape(-1, self.m)

    def of_budgets(self, full: Array) -> Array:
        return full[self._table_size :]

    @staticmethod
    def join(table: Array, of_budgets: Array) -> Array:
        return np.concatenate([table.ravel(), of_budgets])

    def as_prices(self, full: Array) -> Array:
        """As a vector. The price of a supply or cap that is not listed goes to those below it."""
        paid = self.tree.down(self.table(full))
        charged = self.tree.down(paid * self.table(self.is_listed), np.maximum)
        return self.join(self.own_prices(charged), self.of_budgets(full)).take(self.positions)

    def own_prices(self, paid: Array) -> Array:
        """From a table of what is paid at each node, budgets apart, to that of its own prices."""
        own = paid - paid[self.tree.parent]
        own[0] = paid[0]
        return own

    def listed_budgets(self) -> Budgets:
        return self.budgets.take(self.of_budgets(self.is_listed))

    # From limits to cells

    def by_node(self, vector: Array) -> Array:
        """What a unit of each resource costs at each node, at these prices."""
        full = self.full(vector)
        table = self.table(full)
        if self.has_budgets:
            np.add.at(table, self.budgets.nodes, self.budgets.times(self.of_budgets(full)[:, None]))
        return self.tree.down(table)

    def by_cell(self, vector: Array) -> Array:
        """B' vector, with a row for each team."""
        return self.by_node(vector)[1:]

    def least_by_cell(self, vector: Array, fill: Any) -> Array:
        """The least entry of the limits that cover each cell, or `fill` if that is less."""
        full = self.full(vector, fill)
        of_budgets = np.where(self.budgets.rates > 0, self.of_budgets(full)[:, None], fill)
        return self._least(self.table(full), of_budgets)[1:]

    def most_by_node(self, vector: Array) -> Array:
        """The most of each resource alone that a node could hold, if the limits were these."""
        full = self.full(vector, np.inf)
        of_budgets = self.budgets.over(self.of_budgets(full)[:, None], np.inf) * (1 + _ROUNDING)
        return self._least(self.table(full), of_budgets)

    def _least(self, table: Array, of_budgets: Array) -> Array:
        if self.has_budgets:
            np.minimum.at(table, self.budgets.nodes, of_budgets)
        return self.tree.down(table, np.minimum)

    # From cells to limits

    def totals(self, cells: Array) -> Array:
        """B cells: from each cell's usage to each limit's."""
        held = self.tree.below(cells.reshape(-1, self.m))
        return self.usage_of(held)

    def usage_of(self, held: Array) -> Array:
        """Of each limit, if each node holds so much in all."""
        if not self.has_budgets:
            return held.take(self.positions)
        of_budgets = self.budgets.times(held[self.budgets.nodes]).sum(axis=1)
        return self.join(held, of_budgets).take(self.positions)

    def per_unit(self, prices: Array, reduce: Any, uncovered: float) -> Array:
        """From a table of prices by node to one for each limit: a reduction of price / rate."""
        if not self.has_budgets:
            return prices.take(self.positions)
        of_budgets = reduce.reduce(self.budgets.over(prices[self.budgets.nodes], uncovered), axis=1)
        return self.join(prices, of_budgets).take(self.positions)

    def all_in(self, prices: Array) -> Array:
        """What a unit under each limit costs, with the prices of all else that covers it."""
        if not (self.team_limit_count or self.has_budgets):
            return prices
        return self.per_unit(self.by_node(prices), np.minimum, np.inf)

    def mean_over_resources(self, values: Array) -> Array:
        """For each limit, over the resources that it covers."""
        means = values.take(self.resources, mode="clip")  # one may serve all
        if not self.has_budgets:
            return means
        covers = self.listed_budgets().rates > 0
        return np.append(means, (covers * values).sum(axis=1) / covers.sum(axis=1))

    def mean_rates(self) -> Array | float:
        """How much of each limit stands for about one unit of a resource."""
        if not self.has_budgets:
            return 1.0
        rates = self.listed_budgets().rates
        return np.append(np.ones(self.first_budget), rates.sum(axis=1) / (rates > 0).sum(axis=1))

    def most_in_all(self) -> Array:
        """By node, an estimate of what its jobs can hold together, for a first guess.

        It heeds nothing above the node, and leaves out the own jobs of a team with children.
        """
        own = self.table(self.amounts).copy()
        if self.has_budgets:
            of_budgets = self.budgets.over(self.of_budgets(self.amounts)[:, None], np.inf)
            np.minimum.at(own, self.budgets.nodes, of_budgets)
        return self.tree.up(own, np.add, np.minimum)

    # B itself

    def entries(self, teams: Array, resources: Array) -> tuple[Array, Array, Array]:
        """The columns of B for these cells: each entry's limit, its cell among these, its rate."""
        position = self.table(self.full(np.arange(len(self)), -1))
        budgets = self.listed_budgets()
        by_node = np.argsort(budgets.nodes, kind="stable")
        first = np.searchsorted(budgets.nodes[by_node], np.arange(len(position) + 1))
        found = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
        cells, nodes = np.arange(len(teams)), teams + 1
        while len(cells):
            found.append((position[nodes, resources[cells]], cells, np.ones(len(cells))))
            counts = first[nodes + 1] - first[nodes]
            for slot in range(counts.max()):
                own = cells[counts > slot]
                k = by_node[first[nodes[counts > slot]] + slot]
                found.append((self.first_budget + k, own, budgets.rates[k, resources[own]]))
            cells, nodes = cells[nodes > 0], self.tree.parent[nodes[nodes > 0]]
        limit, cell, rate = map(np.concatenate, zip(*found, strict=True))
        is_entry = (limit >= 0) & (rate > 0)
        return limit[is_entry], cell[is_entry], rate[is_entry]

    def matrix(self, blocks: Array) -> Array:
        """B S B', for an S that has an m x m block for each team.

        Two limits share jobs if one's node is at or below the other's. Their entry is then
        rates' S rates, with the sum of the blocks below the lower node for S.
        """
        S, budgets = self.tree.below(blocks), self.listed_budgets()
        of_caps = S[self.nodes[: self.first_budget], self.resources]
        rows = np.vstack([of_caps, np.einsum("kj,kjl->kl", budgets.rates, S[budgets.nodes])])
        entries = np.hstack([rows[:, self.resources], rows @ budgets.rates.T])
        is_below, above = np.zeros(entries.shape, bool), self.nodes
        for _ in range(1 + len(self.tree.depths)):
            is_below |= above[:, None] == self.nodes
            above = self.tree.parent[above]
        return np.where(is_below, entries, entries.T * is_below.T)
