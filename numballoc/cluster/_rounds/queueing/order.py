"""The order in which claims are served. It is made up the tree: by job, by team, and by class.

A team's claims on a resource line up by their jobs' due dates. The team's own lag then says when it
is due the units for the first of them, for the first two, and so on. A parent does the same with
the claims of all teams below it.

A job's claims on tied resources are one wish. They have one turn, and stand next to each other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._input.jobs import row_maxima
from ..filling import as_integers, in_order
from .claims import Claims
from .fluid import Fluid, Running, quotient
from .lags import Lags
from .turns import NEGLIGIBLE, Turns, next_turns

Array = np.ndarray


class Queue(NamedTuple):
    claims: Claims  # in the order of service
    is_first_choice: Array  # of its job, and on a resource where the job has that share now
    is_entitled: Array  # by the lags. The other claims are served after all of these
    is_admitted: Array  # if not, it gets nothing but what its team is guaranteed
    rank: Array  # of its job's class

    def by_class(self, order: Array) -> Array:
        """These claims, with the higher classes first, and each class in the order given."""
        return _by_class(order, self.rank)

    def followed_by(self, claims: Claims, rank: Array) -> Queue:
        """With these claims outside the plan, each at the end of its class. All are renumbered."""
        no = np.zeros(len(rank), bool)
        added = Queue(claims, is_first_choice=no, is_entitled=no, is_admitted=~no, rank=rank)
        order = in_order(np.append(self.rank, rank))

        def merged(old: tuple[Array, ...], new: tuple[Array, ...]) -> list[Array]:
            return [np.append(*column).take(order) for column in zip(old, new, strict=True)]

        return Queue(Claims(*merged(self.claims, claims)), *merged(self[1:], added[1:]))


def by_job(fluid: Fluid, lag: Array, running: Running) -> tuple[Claims, Turns]:
    """The claims with their jobs' turns: first the eligible ones, and each kind by due date."""
    is_running = running.as_table(lag.shape[1])
    is_claim = (fluid.claimed > 0) | (is_running & (running.rounds < fluid.min_runs)[:, None])
    due_elsewhere = np.full(len(lag), np.inf)
    if fluid.backfill and fluid.A is not None:
        due_elsewhere = _due_elsewhere(fluid, lag, running)
        is_overdue = (due_elsewhere < 0) & (running.resource < 0) & fluid.is_stoppable
        is_claim |= (fluid.A > 0) & (is_running | is_overdue[:, None])
    claims = Claims.at(np.flatnonzero(is_claim), fluid, running)

    own_lag = fluid.over_ties(lag).take(claims.entry)
    goes_on = _over_ties(fluid, claims, claims.is_stay)
    T = fluid.turns.take(claims.job)
    due, is_eligible = next_turns(own_lag, claims.share, 0, 1, goes_on, T)
    outside = np.flatnonzero(claims.share == 0)
    due[outside] = due_elsewhere.take(claims.job.take(outside))
    due[outside] += _slowness(fluid, claims.take(outside))
    # Of equals, a job that has no tied resource to go to comes first, and then one that is running.
    due -= NEGLIGIBLE * (2 * ~fluid.is_tied.take(claims.entry) + goes_on)
    order = in_order(_keys(~is_eligible, due))
    return claims.take(order), Turns(due, is_eligible).take(order)


def by_team(
    fluid: Fluid, lags: Lags, shares: Array, planned: Array, claims: Claims, own: Turns
) -> Queue:
    """From what `by_job` returns. `planned` are the `shares` by team.

    A job's `shares` of tied resources are all on the one where it runs, whereas a claim's own share
    is that of all its tied resources. The higher classes come first.

    A claim within the plan is entitled if its team, or one above, is eligible for it.
    It is so too if its job is overdue, since a guarantee may have given the team's units to its
    other jobs. In a class, overdue jobs with floors come first, then the other entitled claims,
    then the others within the plan, and then the rest. Each kind goes by the earliest due date.
    """
    is_planned = claims.share > 0
    is_preferred = _is_preferred(fluid, claims)
    # A job runs only once, so it counts only once: as its shares spread it over what it prefers.
    units = claims.demand * is_preferred * quotient(shares.take(claims.entry), claims.share)
    cell = fluid.cells.take(claims.entry)
    team = _of_nodes(fluid, claims, units, cell, planned, lags.teams)

    # Without backfill, a job that is ahead does not run just because its team is behind.
    may_run = is_planned & (own.is_eligible | fluid.backfill)
    is_entitled = (may_run & team.is_eligible) | (own.due < 0)
    is_floor_due = is_planned & (own.due < 0) & (fluid.terms.floors.take(claims.job) > 0)
    if_entitled, otherwise = np.where(is_floor_due, -1, 0), np.where(is_planned, 1, 2)  # levels
    due = np.where(is_planned, np.minimum(team.due, own.due), own.due)
    keys = _keys(np.where(is_entitled, if_entitled, otherwise), due)
    for ancestors in fluid.ancestors:
        parent = _of_parents(fluid, claims, units, in_order(keys), ancestors, planned, lags.teams)
        is_entitled |= may_run & parent.is_eligible
        due = np.where(is_planned, np.minimum(parent.due, due), due)
        keys = _keys(np.where(is_entitled, if_entitled, otherwise), due)

    # Of the resources that it prefers, a job asks first where it is, or else where its team is owed
    # most. However much its team is owed on the others, it asks for those later.
    is_first_choice = is_preferred & (shares.take(claims.entry) > 0)
    first = _least_of_job(claims, is_first_choice, -lags.teams.take(cell))
    is_later = first != np.arange(len(first))
    # So no claim goes before its job's first; the 1 breaks their tie.
    order = in_order(np.maximum(keys, keys.take(first)) + is_later)
    ranks = fluid.ranks.take(claims.job)
    order = _by_class(order, ranks)

    claims = claims.take(order)
    is_entitled = is_entitled.take(order)
    is_admitted = np.ones(len(order), bool)
    if not fluid.backfill:
        # What one team cannot use is for the others, but together they keep to the plan.
        of_all = planned.sum(axis=0), lags.teams.sum(axis=0)
        column = fluid.columns.take(claims.entry)
        cluster = _of_nodes(fluid, claims, units.take(order), column, *of_all)
        is_admitted = is_entitled | (may_run.take(order) & cluster.is_eligible)
    return Queue(claims, is_first_choice.take(order), is_entitled, is_admitted, ranks.take(order))


def for_backfill(fluid: Fluid, lag: Array, claims: Claims) -> Array:
    """The order of claims outside the plan: the job that is furthest behind, at its fastest."""
    assert fluid.A is not None
    behind = fluid.in_rounds_of_plan(lag).take(claims.job)
    return np.lexsort([~claims.is_stay, -fluid.A.take(claims.entry), -behind])


def _by_class(order: Array, ranks: Array) -> Array:
    return order.take(in_order(ranks.take(order))) if ranks.any() else order


def _of_nodes(
    fluid: Fluid, claims: Claims, units: Array, node: Array, planned: Array, lag: Array
) -> Turns:
    """For each claim, the turn of the `node` above it, which holds the earlier claims' `units`.

    A node is one team's part of a resource, or a whole resource, within one class. `planned` and
    `lag` are by node. Tied resources count as one.
    """
    return next_turns(
        lag=_over_ties(fluid, claims, lag.take(node)),
        planned=_over_ties(fluid, claims, planned.take(node)),
        others=_over_ties(fluid, claims, _sums_before(units, node)),
        demand=claims.demand,
        goes_on=_over_ties(fluid, claims, claims.is_stay),
        # With its job's short turn, a small share would go before teammates that are due earlier.
        T=fluid.full_turns.take(claims.job),
    )


def _of_parents(
    fluid: Fluid,
    claims: Claims,
    units: Array,
    order: Array,
    ancestors: Array,
    planned: Array,
    lag: Array,
) -> Turns:
    """`_of_nodes` for the `ancestors` of the claims' teams, with the claims taken in this `order`.

    `planned` and `lag` are those of each team's own jobs.
    """
    problem, in_turn = fluid.problem, claims.take(order)
    planned, lag = problem.tree.below(planned), problem.tree.below(lag)
    planned[0] = 0  # it stands for no ancestor, whose turn never comes
    ancestor = ancestors.take(problem.jobs.teams.take(in_turn.job))
    node = ancestor * lag.shape[1] + fluid.columns.take(in_turn.entry)
    turns = _of_nodes(fluid, in_turn, units.take(order), node, planned, lag)
    return turns.take(in_order(order))


def _due_elsewhere(fluid: Fluid, lag: Array, running: Running) -> Array:
    """(n,) when each job is due a turn outside its plan: its due date in all, plus `min_run`.

    So what packing loses on one resource is shared with the jobs on the others.
    """
    x = np.einsum("ij->i", fluid.X)
    lag_in_all = x * fluid.in_rounds_of_plan(lag)
    return next_turns(lag_in_all, x, 0, 1, running.resource >= 0, fluid.turns).due + fluid.min_run


def _slowness(fluid: Fluid, claims: Claims) -> Array | float:
    """1 - a / max(a). It is less than a round, and makes a job try its fastest resource first."""
    if fluid.A is None:
        return 0
    return 1 - quotient(fluid.A.take(claims.entry), row_maxima(fluid.A.take(claims.job, axis=0)))


def _is_preferred(fluid: Fluid, claims: Claims) -> Array:
    """Whether each claim is its job's first within the plan, or is tied with that."""
    within_plan = np.flatnonzero(claims.share > 0)
    first = np.full(len(fluid.X), len(claims.job))
    np.minimum.at(first, claims.job.take(within_plan), within_plan)
    return claims.tie == np.append(claims.tie, -1).take(first.take(claims.job))


def _least_of_job(claims: Claims, is_candidate: Array, scores: Array) -> Array:
    """For each claim, its job's candidate of least score; or itself, if the job has none."""
    candidates = np.flatnonzero(is_candidate)
    candidates = candidates.take(in_order(-as_integers(scores.take(candidates))))
    least = np.full(claims.job.max(initial=0) + 1, -1)
    least[claims.job.take(candidates)] = candidates  # of a job's several, the last is kept
    least = least.take(claims.job)
    return np.where(least >= 0, least, np.arange(len(least)))


def _keys(level: Array, due: Array) -> Array:
    """Integers that sort by level, and then by due date."""
    return (level.astype(np.int64) << 32) + as_integers(due)


def _over_ties(fluid: Fluid, claims: Claims, values: Array) -> Array:
    """For each claim, the sum over it and those that are tied with it."""
    return np.bincount(claims.tie, values).take(claims.tie) if fluid.has_ties else values


def _sums_before(values: Array, groups: Array) -> Array:
    """For each value, the sum of the earlier ones in its group."""
    # As parts of their groups' totals, so that large values do not swamp a later group's.
    totals = np.bincount(groups, values).take(groups)
    order = in_order(groups)
    parts = quotient(values, totals).take(order)
    before = np.cumsum(parts) - parts
    is_first = np.diff(groups.take(order), prepend=-1) != 0
    sums = np.empty(len(values))
    sums[order] = before - before[is_first].take(np.cumsum(is_first) - 1)
    return sums * totals
