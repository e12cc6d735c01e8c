"""The limits that a job draws on in a round, as a chain of *links* for each team and resource.

A chain goes up the tree of teams. At each it has the team's quota on the resource, if that has a
cap or a guarantee, and then its budgets. Chains join on the way up, so the links form a tree. Its
root is one more link, with endless room, at which every chain ends.

A budget covers several resources, so it is one *limit* with a link in the chain of each. Any other
limit has one link, of the same number: first the resources, and then the quotas.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input.limits import PLAN_ROUNDING
from ..._input.problem import Problem
from .._problem import team_usage

Array = np.ndarray

# Lets three demands of 0.1 fit a limit of 0.3.
_SUM_ROUNDING = 1e-12


class Tier(NamedTuple):
    """Quotas with guarantees, that have equally many such quotas above them."""

    has_link: Array  # by link
    covers: Array  # whether each link is one of them, or below one
    protected: Array  # by limit: for these, the part of the plan within the guarantee; else inf
    is_above: Array  # whether each limit is above one of them


class Chains(NamedTuple):
    of_cell: Array  # (teams, m) the first link of each chain
    parent: Array  # of each link but the root
    limit: Array  # of each link
    rate: Array  # what a unit takes of that
    room: Array  # by limit
    length: int  # no chain has more links
    tiers: list[Tier]  # the innermost first

    @classmethod
    def of(cls, problem: Problem, X: Array) -> Chains:
        tree, m = problem.tree, len(problem.limits)
        budgets = problem.budgets.take(problem.budgets.amounts < np.inf)
        caps = np.vstack([problem.limits, problem.caps])
        protected = np.zeros(caps.shape)
        if problem.guarantees is not None:
            # Shares that add up to 7.9999999 protect 8 units.
            planned = tree.below(team_usage(problem, X))[1:] * (1 + PLAN_ROUNDING)
            protected[1:] = np.minimum(problem.guarantees * (1 + _SUM_ROUNDING), planned)
        has_quota = (caps < problem.limits) | (protected > 0)
        has_quota[0] = True
        quotas = np.flatnonzero(has_quota)
        budget, resource = np.nonzero(budgets.rates)

        # Each link stands at a node and a resource. Those of one such place follow each other.
        place = np.append(quotas, budgets.nodes[budget] * m + resource)
        root, order = len(place), np.argsort(place, kind="stable")
        is_first = np.diff(place[order], prepend=-1) != 0
        first = np.full(caps.shape, -1)
        first.put(place[order[is_first]], order[is_first])
        first = tree.nearest(first)
        parent = np.where(place < m, root, first[tree.parent].take(place))
        parent[order[:-1][~is_first[1:]]] = order[1:][~is_first[1:]]

        room = np.concatenate([caps.take(quotas), budgets.amounts, [np.inf]])
        chains = cls(
            of_cell=first[1:],
            parent=parent,
            limit=np.concatenate([np.arange(len(quotas)), len(quotas) + budget, [len(room) - 1]]),
            rate=np.concatenate([np.ones(len(quotas)), budgets.rates[budget, resource], [0]]),
            room=room * (1 + _SUM_ROUNDING),
            length=int(tree.down(np.bincount(place, minlength=caps.size).reshape(-1, m)).max()),
            tiers=[],
        )
        tier = tree.down((protected > 0) * 1).take(quotas) * (protected.take(quotas) > 0)
        tiers = [chains._tier(tier == k, protected.take(quotas)) for k in range(tier.max(), 0, -1)]
        return chains._replace(tiers=tiers)

    def _tier(self, has_quota: Array, protected: Array) -> Tier:
        has_link = np.append(has_quota, np.zeros(len(self.limit) - len(has_quota), bool))
        covers = has_link.copy()
        for _ in range(self.length):
            covers[:-1] |= covers.take(self.parent)
        by_limit = np.full(len(self.room), np.inf)
        by_limit[: len(protected)][has_quota] = protected[has_quota]
        return Tier(has_link, covers, by_limit, self.usage(self.below(has_link * 1.0)) > 0)

    @property
    def has_budgets(self) -> bool:
        """If not, the limits themselves form a tree."""
        has_own_links = np.array_equal(self.limit, np.arange(len(self.room)))
        return not (has_own_links and (self.rate[:-1] == 1).all())

    def starting_at(self, first: Array) -> Array:
        """(length, ...) the links of the chains from these on. A short one repeats the root."""
        parent, links = np.append(self.parent, len(self.parent)), [first]
        for _ in range(self.length - 1):
            links.append(parent.take(links[-1]))
        return np.array(links)

    def below(self, units: Array) -> Array:
        """For each link, the sum over all links strictly below it."""
        total: Array = np.zeros(len(units))
        for _ in range(self.length - 1):
            total = np.bincount(self.parent, (total + units)[:-1], len(units))
        return total

    def usage(self, units: Array) -> Array:
        """Of each limit, if so many units pass through each link."""
        return np.bincount(self.limit, self.rate * units, len(self.room))
