"""Where a job that is never stopped may not start yet, since one that comes before it is waiting.

A job is *locked out* if the held jobs leave it no room anywhere. It gets room only if they end
without being replaced. Jobs that can be stopped may use that room meanwhile.
"""

from __future__ import annotations

import numpy as np

from ..._input.problem import Problem
from .._problem import most_held, team_usage
from .._rounds.queueing.fluid import Terms
from .classes import after_serving

Array = np.ndarray

_ROUNDING = 1e-6  # relative: amounts that are this close count as equal


def barred_places(problem: Problem, terms: Terms, held: Array) -> Array:
    """(n, m) where such a job would hold a limit in which a locked-out job lacks room.

    `held` says where the held jobs are.
    """
    is_place = (problem.jobs.A > 0) & ~terms.is_held[:, None]
    is_barred = np.zeros(is_place.shape, bool)
    is_entering = is_place & (terms.min_runs == np.inf)[:, None]
    if not (is_entering.any() and terms.is_held.any()):
        return is_barred

    usage = team_usage(problem, held)
    left = after_serving(problem, usage)
    is_locked_out = ~(is_place & _fits(left)).any(axis=1)
    is_guaranteed = _fits_in_guarantee(problem, usage)
    is_awaited = is_place & is_locked_out[:, None]
    is_awaited &= is_guaranteed | _fits_without_lower_classes(problem, terms, held, is_awaited)
    # Lower goes first: all that is within a guarantee, and then by class.
    precedence = terms.ranks[:, None] + len(terms.classes) * ~is_guaranteed

    limits = left.all_limits()
    jobs, resources = np.nonzero(is_awaited)
    limit, k, rate = limits.entries(problem.jobs.teams[jobs], resources)
    lacks_room = rate * problem.jobs.demands[jobs, resources][k] > limits.supply[limit]
    first_waiting = np.full(len(limits), np.inf)
    np.minimum.at(first_waiting, limit[lacks_room], precedence[jobs, resources][k[lacks_room]])

    jobs, resources = np.nonzero(is_entering)
    limit, k, _ = limits.entries(problem.jobs.teams[jobs], resources)
    k = k[first_waiting[limit] < precedence[jobs, resources][k]]
    is_barred[jobs[k], resources[k]] = True
    return is_barred


def _fits(problem: Problem) -> Array:
    """(n, m) whether each job's demand is within all of its limits."""
    return problem.jobs.demands <= most_held(problem) * (1 + _ROUNDING)


def _fits_in_guarantee(problem: Problem, usage: Array) -> Array:
    """(n, m) likewise, within what the teams' `usage` leaves of a guarantee above it."""
    if problem.guarantees is None:
        return np.zeros(problem.jobs.A.shape, bool)
    unused = np.vstack([np.zeros(usage.shape[1]), problem.guarantees]) - problem.tree.below(usage)
    most = problem.tree.down(unused, np.maximum)[1 + problem.jobs.teams]
    return problem.jobs.demands <= most * (1 + _ROUNDING)


def _fits_without_lower_classes(
    problem: Problem, terms: Terms, held: Array, is_asked: Array
) -> Array:
    """(n, m) of the places asked, where the held jobs of its own class and above leave room."""
    fits = np.zeros(held.shape, bool)
    for rank in np.unique(terms.ranks[is_asked.any(axis=1)]).tolist():
        usage = team_usage(problem, held * (terms.ranks <= rank)[:, None])
        fits |= _fits(after_serving(problem, usage)) & (terms.ranks == rank)[:, None]
    return fits
