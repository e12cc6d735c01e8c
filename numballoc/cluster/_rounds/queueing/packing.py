"""Grants claims in a given order, within the limits and the guarantees.

An `order` is an array of claims, by their indices. `granted` has each job's claim, or -1 if it has
none. No function changes either.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._input.problem import Problem
from ...._kernels import rounds
from ..chains import Chains, Tier
from ..filling import as_integers, in_order
from .claims import Claims
from .fluid import Fluid, quotient

Array = np.ndarray


class Packing(NamedTuple):
    """Claim c asks for `demand[c]` units at `link[c]`, for `job[c]`, which is one of n."""

    job: Array
    link: Array
    demand: Array
    n: int
    chains: Chains

    @classmethod
    def of(cls, claims: Claims, fluid: Fluid) -> Packing:
        return cls(claims.job, claims.link, claims.demand, len(fluid.X), fluid.chains)

    def nothing(self) -> Array:
        return np.full(self.n, -1, np.intp)

    def held(self, granted: Array) -> Array:
        """The units that pass through each link."""
        claims = granted[granted >= 0]
        own = np.bincount(self.link.take(claims), self.demand.take(claims), len(self.chains.limit))
        return own + self.chains.below(own)

    def room(self, granted: Array) -> Array:
        """By limit."""
        return self.chains.room - self.chains.usage(self.held(granted))

    def fits_instead(self, claims: Array, granted: Array) -> Array:
        """Whether each claim would fit, if only its own job gave up its grant. It must have one.

        A grant on another resource makes room for it in the budgets that cover both.
        """
        limits, needed = self._drawn_on(claims)
        own_limits, held = self._drawn_on(granted.take(self.job.take(claims)))
        freed = (held * (limits[:, None] == own_limits)).sum(axis=1)
        return (needed <= self.room(granted).take(limits) + freed).all(axis=0)

    def _drawn_on(self, claims: Array) -> tuple[Array, Array]:
        """The limits along each claim's chain, and what it takes of each."""
        links = self.chains.starting_at(self.link.take(claims))
        return self.chains.limit.take(links), self.chains.rate.take(links) * self.demand[claims]

    def fill(self, order: Array, granted: Array, room: Array | None = None) -> Array:
        """Adds each claim whose job has none yet, if it fits. By default, in all that is free."""
        room = self.room(granted) if room is None else room
        return self._fill(order, granted, room, np.zeros(len(self.chains.limit)))

    def fill_guarantees(self, order: Array, granted: Array, *, may_displace: bool) -> Array:
        """Adds each claim that keeps a team above it within the guaranteed part of its plan.

        If they `may_displace` other teams' jobs, the result can exceed the limits above those.
        """
        for tier in self.chains.tiers:
            granted = self._fill_tier(tier, order, granted, may_displace)
        return granted

    def _fill_tier(self, tier: Tier, order: Array, granted: Array, may_displace: bool) -> Array:
        most = np.minimum(self.chains.room, tier.protected)
        if may_displace:
            most[tier.is_above] = np.inf
        room = most - self.chains.usage(self.held(granted))
        return self.fill(order[tier.covers.take(self.link.take(order))], granted, room)

    def reserved(self, order: Array, granted: Array, *, may_displace: bool) -> Array:
        """By link, the units that `fill_guarantees` adds for that link's own guarantee."""
        reserved, held = np.zeros(len(self.chains.limit)), self.held(granted)
        for tier in self.chains.tiers:
            granted = self._fill_tier(tier, order, granted, may_displace)
            before, held = held, self.held(granted)
            reserved += np.maximum(held - before, 0) * tier.has_link
        return reserved

    def serve(self, order: Array, granted: Array, reserving: Array) -> Array:
        """Like `fill`, but with room reserved for the guarantees.

        A dry run of the claims `reserving` shows how much of its guarantee each team could use.
        That is set aside for any of the team's claims, and released at the end if it is unused. So
        a job that is wider than its team's guarantee can have all of it, and borrow the rest.
        """
        if self.chains.tiers:
            reserved = self.reserved(reserving, granted, may_displace=False)
            room = self.room(granted) - self.chains.usage(self.chains.below(reserved))
            granted = self._fill(order, granted, room, reserved)
        return self.fill(order, granted)

    def _fill(self, order: Array, granted: Array, room: Array, reserved: Array) -> Array:
        granted = granted.copy()
        room = np.maximum(room, 0)  # a copy too
        links = self.chains.parent, self.chains.limit, self.chains.rate, reserved
        rounds.fill(self.job, self.link, self.demand, order, *links, room, granted)
        return granted


def claims_of(granted: Array) -> Array:
    """In the order of their indices."""
    return np.sort(granted[granted >= 0])


def of_granted(is_so: Array, granted: Array) -> Array:
    """For each job, whether its claim `is_so`. It is False for a job that has none."""
    return np.append(is_so, False).take(granted)


def those_that_fit(problem: Problem, resources: Array, order: Array) -> Array:
    """Whether each job has room on its resource, if the jobs in `order` are placed one by one."""
    jobs, n = problem.jobs, len(resources)
    chains = Chains.of(replace(problem, guarantees=None), jobs.A)
    link = chains.of_cell[jobs.teams, resources]
    packing = Packing(np.arange(n), link, jobs.demands[np.arange(n), resources], n, chains)
    return packing.fill(order, packing.nothing()) >= 0


def room_beside_guarantees(problem: Problem, X: Array) -> Array:
    """(n, m) the most that each job can hold, beside what other teams hold of their guarantees.

    Each team is taken to fill the guaranteed part of its plan X, widest job first. In a budget,
    what the job's own team is guaranteed of other resources counts against it too.
    """
    chains = Chains.of(problem, X)
    job, resource = np.nonzero(X)
    demand = problem.jobs.demands[job, resource]
    # Over time a job is on each resource where it has a share, so each share counts as a job.
    link = chains.of_cell[problem.jobs.teams[job], resource]
    packing = Packing(np.arange(len(job)), link, demand, len(job), chains)
    widest_first = in_order(-as_integers(demand))
    reserved = packing.reserved(widest_first, packing.nothing(), may_displace=True)
    free = chains.room - chains.usage(reserved + chains.below(reserved))
    # Up each chain. What is reserved for the teams on it is the job's to use too.
    links = chains.starting_at(chains.of_cell)
    in_units = quotient(free.take(chains.limit.take(links)), chains.rate.take(links), np.inf)
    most = (in_units + reserved.take(links).cumsum(axis=0)).min(axis=0)
    return np.maximum(most, 0).take(problem.jobs.teams, axis=0)
