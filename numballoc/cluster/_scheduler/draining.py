"""Where a job that is never stopped may not start yet, since one that comes before it is waiting.

Once such a job runs, it is *held*: the plan leaves it in its place. Another job is *locked out* if
the held jobs leave it no room anywhere. It gets room only if they end without being replaced. Jobs
that can be stopped may use that room meanwhile.
"""

from __future__ import annotations

import numpy as np

from ..._input.limits import PLAN_ROUNDING
from ..._input.problem import Problem
from .._problem import most_held, team_usage
from .._rounds.queueing.fluid import Terms
from .classes import after_serving

Array = np.ndarray


def barred_places(problem: Problem, terms: Terms, held: Array) -> Array:
    """(n, m) where such a job may not start. `held` says where the held jobs are.

    Within its team's guarantee, only a higher class under that same guarantee comes before it.
    Otherwise any higher class does, and any job that is within a guarantee.
    """
    is_place = (problem.jobs.A > 0) & ~terms.is_held[:, None]
    is_entering = is_place & (terms.min_runs == np.inf)[:, None]
    if not (is_entering.any() and terms.is_held.any()):
        return np.zeros(is_place.shape, bool)

    usage = team_usage(problem, held)
    left = after_serving(problem, usage)
    is_locked_out = ~(is_place & _fits(left)).any(axis=1)
    # Nothing is kept for a job that would have no room even if the lower classes left.
    would_fit, is_owed = np.zeros((2, *held.shape), bool)
    for rank in np.unique(terms.ranks[is_locked_out & is_place.any(axis=1)]).tolist():
        is_asked = is_place & (is_locked_out & (terms.ranks == rank))[:, None]
        without_lower = team_usage(problem, held * (terms.ranks <= rank)[:, None])
        would_fit |= is_asked & _fits(after_serving(problem, without_lower))
        is_owed |= is_asked & _fits_in_guarantee(problem, without_lower)

    ranks = np.broadcast_to(terms.ranks[:, None], held.shape)
    waiting_ranks = np.where(is_owed, -1, np.where(would_fit, ranks, np.inf))
    first_in_limits = _first_that_lacks_room(left, waiting_ranks, is_entering)
    first_in_guarantee = _first_under_guarantee(problem, np.where(is_owed, ranks, np.inf))
    first = np.where(_fits_in_guarantee(problem, usage), first_in_guarantee, first_in_limits)
    return is_entering & (first < ranks)


def _fits(problem: Problem) -> Array:
    """(n, m) whether each job's demand is within all of its limits."""
    return problem.jobs.demands <= most_held(problem) * (1 + PLAN_ROUNDING)


def _fits_in_guarantee(problem: Problem, usage: Array) -> Array:
    """(n, m) likewise, within what the teams' `usage` leaves of a guarantee above it."""
    if problem.guarantees is None:
        return np.zeros(problem.jobs.A.shape, bool)
    unused = np.vstack([np.zeros(usage.shape[1]), problem.guarantees]) - problem.tree.below(usage)
    most = problem.tree.down(unused, np.maximum)[1 + problem.jobs.teams]
    return problem.jobs.demands <= most * (1 + PLAN_ROUNDING)


def _first_that_lacks_room(left: Problem, waiting_ranks: Array, is_asked: Array) -> Array:
    """(n, m) at the places asked, the least rank that lacks room in one of their limits."""
    limits, teams = left.all_limits(), left.jobs.teams
    jobs, resources = np.nonzero(waiting_ranks < np.inf)
    limit, k, rate = limits.entries(teams[jobs], resources)
    needed = rate * left.jobs.demands[jobs, resources][k]
    lacks_room = needed > limits.supply[limit] * (1 + PLAN_ROUNDING)
    by_limit = np.full(len(limits), np.inf)
    np.minimum.at(by_limit, limit[lacks_room], waiting_ranks[jobs, resources][k[lacks_room]])

    jobs, resources = np.nonzero(is_asked)
    limit, k, _ = limits.entries(teams[jobs], resources)
    first = np.full(is_asked.shape, np.inf)
    np.minimum.at(first, (jobs[k], resources[k]), by_limit[limit])
    return first


def _first_under_guarantee(problem: Problem, waiting_ranks: Array) -> Array:
    """(n, m) the least rank among the places that have the same innermost guarantee."""
    if problem.guarantees is None:
        return np.full(waiting_ranks.shape, np.inf)
    has_guarantee = np.vstack([np.ones(len(problem.limits), bool), problem.guarantees > 0])
    cells = np.arange(has_guarantee.size).reshape(has_guarantee.shape)
    innermost = problem.tree.nearest(np.where(has_guarantee, cells, -1))[1 + problem.jobs.teams]
    first = np.full(cells.size, np.inf)
    np.minimum.at(first, innermost.ravel(), waiting_ranks.ravel())
    return first[innermost]
