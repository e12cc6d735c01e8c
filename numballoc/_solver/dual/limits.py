"""The limits that have a price: each resource's supply R, and each team's cap on a resource.

A *cell* is one team's part of one resource. Its jobs pay the resource's price plus the cap's, and
count towards both limits. With B for the matrix that sums cells into limits, they pay B' p.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

Array = np.ndarray

_ZERO = np.zeros(1)


class Limits:
    """A *table* has a row for the resources, and then one for each team. A *vector* has an entry
    for each limit that can have a price, which is one that is neither 0 nor inf in `table`.
    """

    def __init__(self, table: Array) -> None:
        self.supply_table = table
        self.is_priced = (table != 0) & (table < np.inf)
        self.supply = table[self.is_priced]
        self.rows, self.resources = self.is_priced.nonzero()  # of each limit, in the table
        self.has_caps = bool(len(self.rows) and self.rows[-1])
        # Where each limit stands in a vector. Those with no price point just past its end.
        position = np.full(table.shape, len(self.supply))
        position[self.is_priced] = np.arange(len(self.supply))
        self._cap_of_cell = position[1:]
        self._resource_of_cell = position[:1].repeat(len(table) - 1, axis=0)

    def __len__(self) -> int:
        return len(self.supply)

    def with_supply(self, supply: Array) -> Limits:
        clone = copy(self)
        clone.supply, clone.supply_table = supply, self.supply_table.copy()
        clone.supply_table[self.is_priced] = supply
        return clone

    def as_table(self, vector: Array, fill: Any = 0.0) -> Array:
        table = np.full(self.is_priced.shape, fill)
        table[self.is_priced] = vector
        return table

    def as_prices(self, table: Array) -> Array:
        """From a table of prices. Where a resource has none to bear, its caps bear its price."""
        table = table.copy()
        table[1:] += table[0] * ~self.is_priced[0]
        return table[self.is_priced]

    def of_resources(self, vector: Array) -> Array:
        """The first row of its table."""
        return np.concatenate([vector, _ZERO]).take(self._resource_of_cell[0])

    def of_cells(self, teams: Array, resources: Array) -> Array:
        """Where each cell's resource and cap stand in a vector; `len(self)` if it has no price."""
        return np.array([self._resource_of_cell[0, resources], self._cap_of_cell[teams, resources]])

    def by_cell(self, vector: Array) -> Array:
        """B' vector, with a row for each team: from the limits' prices to what a cell pays."""
        padded = np.concatenate([vector, _ZERO])
        cells = padded.take(self._resource_of_cell)
        return cells + padded.take(self._cap_of_cell) if self.has_caps else cells

    def all_in(self, prices: Array) -> Array:
        """What a unit under each limit costs: for a cap, that includes its resource's price."""
        if not self.has_caps:
            return prices
        return prices + self.as_table(prices)[0, self.resources] * (self.rows > 0)

    def own_by_cell(self, vector: Array) -> Array:
        """For each cell, its cap's entry if that has a price, or else its resource's."""
        table = self.as_table(vector)
        return np.where(self.is_priced[1:], table[1:], table[0])

    def least_by_cell(self, vector: Array, fill: float) -> Array:
        table = self.as_table(vector, fill)
        return np.minimum(table[0], table[1:])

    def totals(self, cells: Array) -> Array:
        """B cells: from each cell's usage to each limit's."""
        size, cells = len(self.supply) + 1, cells.ravel()
        totals = np.bincount(self._resource_of_cell.ravel(), cells, size)
        if self.has_caps:
            totals += np.bincount(self._cap_of_cell.ravel(), cells, size)
        return totals[:-1]

    def matrix(self, blocks: Array) -> Array:
        """B S B', for an S that has an m x m block for each team."""
        with_total = np.concatenate([blocks.sum(axis=0, keepdims=True), blocks])
        first, second = self.rows[:, None], self.rows
        share_jobs = (first == second) | (first == 0) | (second == 0)
        entries = with_total[np.maximum(first, second), self.resources[:, None], self.resources]
        return entries * share_jobs
