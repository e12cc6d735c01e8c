"""Which limits cover which cells. A cell is one team's part of one resource.

The driver has a price for each *limit*: every resource's, and then each cap that can bind. The jobs
see cells. Each is covered by its resource's limit and perhaps by a cap, and pays for both.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from .._input.problem import UNLIMITED, Problem

Array = np.ndarray

MOST_CAPS = 4096  # a step of the search or the finish costs the cube of the number of prices


class Cover:
    """One team with no caps: cells, limits and resources are all the same."""

    has_teams = False

    def __init__(self, problem: Problem) -> None:
        self.shape = problem.caps.shape
        self.supply = np.where(problem.limits < UNLIMITED, problem.limits, math.inf)
        self.is_allowed = problem.caps.ravel() > 0  # a cap of 0 closes its cell, and has no price
        self.resources = np.arange(len(self.supply))  # of each limit
        self.capped = np.empty(0, np.intp)  # the cell of each cap
        # Whether each limit has a price at the start. Of two on one cell, the tighter one does.
        self.leads = np.ones(len(self.supply), bool)

    def prices(self, by_limit: Array) -> Array:
        """What each cell pays."""
        return by_limit

    def least(self, by_limit: Array) -> Array:
        """For each cell, the least among its limits."""
        return by_limit

    def own(self, by_limit: Array) -> Array:
        """For each cell, its cap's entry if it has one, or else its resource's."""
        return by_limit

    def totals(self, by_cell: Array) -> Array:
        """The sum over each limit's cells."""
        return by_cell

    def pairs(self, blocks: Array) -> Array:
        """The same for both axes of a Hessian, which has a block for each team."""
        return blocks[0]

    def bids(self, by_cell: Array, prices: Array) -> Array:
        """For each limit, the most that a cell would pay for it beside its other limit's price."""
        return by_cell

    def in_parts(self, supply: Array, spare: int) -> Cover:
        """For amounts as parts of a cell's least `supply`, with `spare` more limits at the end."""
        return self

    def blocks(self) -> Array:
        """A Hessian of 0, as a block for each team."""
        return np.zeros((*self.shape, self.shape[1]))

    def nudges(self, steps: Array) -> Iterator[tuple[int, Array]]:
        """The cells' steps, a resource at a time. Teams share no job, so one pass serves all."""
        steps = steps.reshape(self.shape)
        for j in np.flatnonzero(steps.any(axis=0)).tolist():
            yield j, (steps * (np.arange(self.shape[1]) == j)).ravel()

    def slopes(self, change: Array, step: Array) -> Array:
        """A row for each team: the change in its cells, over the step in the nudged one."""
        steps = step.reshape(self.shape).sum(axis=1, keepdims=True)
        return np.where(steps > 0, change.reshape(self.shape) / steps, 0)


class TeamCover(Cover):
    has_teams = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        (teams, m), caps = self.shape, problem.caps
        self.capped = np.flatnonzero((caps > 0) & (caps < np.minimum(self.supply, UNLIMITED)))
        if len(self.capped) > MOST_CAPS:
            raise ValueError(
                f"{len(self.capped):,} caps are above 0 and below R, but the most is "
                f"{MOST_CAPS:,}; make those that will not be reached inf"
            )
        is_reached = (caps.sum(axis=0) >= self.supply) & (self.supply < math.inf)
        self.resources = np.append(self.resources, self.capped % m)
        self.supply = np.append(self.supply, caps.ravel()[self.capped])
        self.leads = np.append(is_reached, ~is_reached[self.capped % m])
        self._resource = np.tile(np.arange(m), teams)  # of each cell
        self._own = self._resource.copy()
        self._own[self.capped] = np.arange(m, len(self.supply))
        self._weights, self._spare = (np.ones(teams * m), np.ones(len(self.capped))), 0
        # The pairs of caps that one team has.
        team = self.capped // m
        self._siblings = np.nonzero(team[:, None] == team)

    def prices(self, by_limit: Array) -> Array:
        prices = by_limit[self._resource] * self._weights[0]
        prices[self.capped] += by_limit[self.shape[1] : len(self.supply)] * self._weights[1]
        return prices

    def least(self, by_limit: Array) -> Array:
        return np.minimum(by_limit[self._resource], by_limit[self._own])

    def own(self, by_limit: Array) -> Array:
        return by_limit[self._own]

    def totals(self, by_cell: Array) -> Array:
        by_resource = (by_cell * self._weights[0]).reshape(self.shape).sum(axis=0)
        by_cap = by_cell[self.capped] * self._weights[1]
        return np.concatenate([by_resource, by_cap, np.zeros(self._spare)])

    def pairs(self, blocks: Array) -> Array:
        m, end, (one, other) = self.shape[1], len(self.supply), self._siblings
        (team, j), own = np.divmod(self.capped, m), self._weights[1]
        shared, matrix = self._weights[0].reshape(self.shape), np.zeros((end + self._spare,) * 2)
        matrix[:m, :m] = np.einsum("tjk,tj,tk->jk", blocks, shared, shared)
        matrix[m:end, :m] = blocks[team, j] * shared[team] * own[:, None]
        matrix[:m, m:end] = (blocks[team, :, j] * shared[team] * own[:, None]).T
        matrix[m + one, m + other] = blocks[team[one], j[one], j[other]] * own[one] * own[other]
        return matrix

    def bids(self, by_cell: Array, prices: Array) -> Array:
        m, for_caps = self.shape[1], np.zeros(len(by_cell))
        for_caps[self.capped] = prices[m:]
        by_resource = np.where(self.is_allowed, by_cell - for_caps, 0).reshape(self.shape).max(0)
        return np.append(by_resource, by_cell[self.capped] - prices[self.resources[m:]]).clip(0)

    def in_parts(self, supply: Array, spare: int) -> Cover:
        twin, least = copy(self), self.least(supply)
        parts = least / supply[self._resource], least[self.capped] / supply[self.shape[1] :]
        twin._weights, twin._spare = (np.nan_to_num(parts[0]), np.nan_to_num(parts[1])), spare
        return twin


def cover_of(problem: Problem) -> Cover:
    has_teams = len(problem.caps) > 1 or (problem.caps < problem.limits).any()
    return TeamCover(problem) if has_teams else Cover(problem)
