"""Grants claims in a given order, within the limits, the caps and the guarantees.

An `order` is an array of claims, by their indices. `granted` has each job's claim, or -1 if it has
none. No function changes either.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._input.problem import Problem
from ...._kernels import rounds
from ..filling import LimitTree, as_integers, in_order

Array = np.ndarray


class Packing(NamedTuple):
    """Claim c asks for `demand[c]` units of `limit[c]`, for `job[c]`, which is one of n."""

    job: Array
    limit: Array
    demand: Array
    n: int
    tree: LimitTree

    def nothing(self) -> Array:
        return np.full(self.n, -1, np.intp)

    def held(self, granted: Array) -> Array:
        """The units under each limit."""
        claims = granted[granted >= 0]
        own = np.bincount(self.limit.take(claims), self.demand.take(claims), len(self.tree.room))
        return own + self.tree.of_children(own)

    def room(self, granted: Array) -> Array:
        return self.tree.room - self.held(granted)

    def under_quotas(self, order: Array) -> Array:
        """Those of these claims whose teams have a cap or a guarantee on their resources."""
        return order[self.tree.protected.take(self.limit.take(order)) < np.inf]

    def fill(self, order: Array, granted: Array, room: Array | None = None) -> Array:
        """Adds each claim whose job has none yet, if it fits. By default, in all that is free."""
        room = self.room(granted) if room is None else room
        return self._fill(order, granted, room, np.zeros(len(room)))

    def fill_guarantees(self, order: Array, granted: Array, *, may_displace: bool) -> Array:
        """Adds each claim that keeps its team within the guaranteed part of its plan.

        If they `may_displace` other teams' jobs, the result can exceed a resource's supply.
        """
        held = self.held(granted)
        room = self.tree.protected - held
        if not may_displace:
            room = np.minimum(room, self.tree.room - held)
        return self.fill(self.under_quotas(order), granted, room)

    def serve(self, order: Array, granted: Array, reserving: Array) -> Array:
        """Like `fill`, but with the guarantees set aside.

        A dry run of the claims `reserving` shows how much of its guarantee each team could use.
        That is set aside for any of the team's claims, and released at the end if it is unused. So
        a job that is wider than its team's guarantee can have all of it, and borrow the rest.
        """
        if self.tree.has_guarantees:
            held = self.held(granted)
            within = self.fill_guarantees(reserving, granted, may_displace=False)
            is_quota = self.tree.protected < np.inf
            reserved = np.maximum(self.held(within) - held, 0) * is_quota
            room = self.tree.room - held - self.tree.of_children(reserved)
            granted = self._fill(order, granted, room, reserved)
        return self.fill(order, granted)

    def _fill(self, order: Array, granted: Array, room: Array, reserved: Array) -> Array:
        granted = granted.copy()
        room = np.maximum(room, 0)  # a copy too
        parent = self.tree.parent
        rounds.fill(self.job, self.limit, self.demand, order, parent, room, reserved, granted)
        return granted


def of_granted(is_so: Array, granted: Array) -> Array:
    """For each job, whether its claim `is_so`. It is False for a job that has none."""
    return np.append(is_so, False).take(granted)


def room_beside_guarantees(problem: Problem, X: Array) -> Array:
    """(n, m) the most that each job can hold, beside what other teams hold of their guarantees.

    Each team is taken to fill the guaranteed part of its plan X, widest job first.
    """
    tree = LimitTree.of(problem, X)
    m = len(problem.limits)
    job, resource = np.nonzero(X)
    demand = problem.jobs.demands[job, resource]
    # Over time a job is on each resource where it has a share, so each share counts as a job.
    limit = tree.of_cell[problem.jobs.teams[job], resource]
    packing = Packing(np.arange(len(job)), limit, demand, len(job), tree)
    widest_first = in_order(-as_integers(demand))
    held = packing.held(packing.fill_guarantees(widest_first, packing.nothing(), may_displace=True))
    own = np.where(tree.of_cell < m, 0, held.take(tree.of_cell))
    return np.maximum(tree.room[:m] - (held[:m] - own), 0).take(problem.jobs.teams, axis=0)
