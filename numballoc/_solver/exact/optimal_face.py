"""Which jobs have the same shares in every allocation that reaches a level.

Take prices that prove the level to be the highest. In every such allocation, what has a price is
sold out, and each job buys its need at the least cost. A job with two cheapest ways to do that may
still be unable to change, since the limits must stay sold out. Unless jobs are tied, none can.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._input.jobs import Jobs
from ..._input.limits import Limits

Array = np.ndarray

_TIED = 1e-9  # a relative difference: a hundred times the interior point's error
_REGULARISATION = 1e-12  # of a Gram matrix with a unit diagonal
_PROJECTIONS = 4  # each leaves regularisation / singular value^2 of what should vanish
_VANISHED = 1e-7  # of a random vector's entry


def cheapest_places(A: Array, costs: Array, X: Array, error: float) -> Array:
    """Whether each place is in some cheapest way to a job's throughput. X has one such way,
    to a relative `error`.

    The result has a last column for idleness. With the job at (t, C) on its hull, and lambda for a
    slope of the hull there, these are the places whose reduced cost is 0:

        c - C - lambda (a - t) = 0
    """
    a, c = by_place(A, 0), by_place(costs, 0)
    x = by_place(X, np.maximum(1 - X.sum(axis=1), 0))
    exists = by_place(A > 0, True)
    t, spent = (a * x).sum(axis=0), (c * x).sum(axis=0)
    run, rise = a - t, c - spent
    slopes = rise / run
    left = slopes.max(axis=0, where=exists & (run < -error * t), initial=0)
    right = slopes.min(axis=0, where=exists & (run > error * t), initial=np.inf)
    # At a corner, a slope between those on its two sides touches the hull nowhere else. At the
    # fastest corner, any slope above `left` will do, and 1 / t is one even if all costs are 0.
    lambda_ = np.where(right < np.inf, (left + right) / 2, 2 * left + 1 / np.where(t > 0, t, 1))
    is_cheapest = rise - lambda_ * run <= _TIED * (c + spent + lambda_ * (a + t))
    is_used = x > error
    return (exists & is_cheapest | is_used).T


def by_place(table: Array, idle: Array | float, m: int | None = None) -> Array:
    """With a row for each place, which NumPy reduces over far more quickly."""
    result = np.empty(((m or table.shape[1]) + 1, len(table)), table.dtype)
    result[:-1], result[-1] = table.T, idle
    return result


def can_move(jobs: Jobs, places: Array, limits: Limits, is_sold: Array) -> Array:
    """Whether each job can change its shares of its `places`, with all throughputs and the usage
    of every sold-out limit as they are. A doubtful case counts as one that can.
    """
    # Two places of different throughputs fix the shares. Each further place is a way to move.
    several = np.flatnonzero(np.count_nonzero(places, axis=1) > 1)
    jobs, is_place = jobs.take(several), places[several]
    a = np.column_stack([jobs.A, np.zeros(len(several))])
    slowest = np.where(is_place, a, np.inf).argmin(axis=1)
    fastest = np.where(is_place, a, -np.inf).argmax(axis=1)
    each = np.arange(len(several))
    low, high = a[each, slowest], a[each, fastest]
    is_edge = high - low > _TIED * high
    is_place[each, slowest] = False
    is_place[each[is_edge], fastest[is_edge]] = False
    job, place = np.nonzero(is_place)

    result = np.zeros(len(places), bool)
    if len(job):
        # A move adds 1 to its place. The fastest gives theta of that, and the slowest the rest.
        theta = np.where(is_edge[job], (a[job, place] - low[job]) / (high - low)[job], 0)
        # A place that is as fast as either end takes nothing from the other, whatever the rounding.
        is_at_end = np.abs(theta - theta.round()) * (high - low)[job] <= _TIED * high[job]
        theta = np.where(is_at_end, theta.round(), theta)
        columns = np.array([place, fastest[job], slowest[job]])
        changes = np.array([np.ones(len(job)), -theta, theta - 1])
        usage = usage_of_moves(jobs.take(job), columns, changes, limits)
        # With the lowest limits first, the factors of the Gram matrix have no fill.
        upwards = np.argsort(limits.tree.depth()[limits.nodes], kind="stable")[::-1]
        usage = usage[upwards[is_sold[upwards]]]
        result[several[job[_is_in_null_space(usage)]]] = True
    return result


def usage_of_moves(jobs: Jobs, columns: Array, changes: Array, limits: Limits) -> sparse.csr_array:
    """A row for each limit and a column for each job, whose shares in `columns` change."""
    count, m = jobs.A.shape
    term, move = np.nonzero(columns < m)  # idleness uses nothing
    resource, team = columns[term, move], np.broadcast_to(jobs.teams, count)[move]
    held = changes[term, move] * np.broadcast_to(jobs.demands, (count, m))[move, resource]
    limit, k, rate = limits.entries(team, resource)
    return sparse.csr_array((rate * held[k], (limit, move[k])), (len(limits), count))


def _is_in_null_space(M: sparse.csr_array) -> Array:
    """Whether some z with M z = 0 has each entry nonzero. A random z then has it too."""
    M = _with_unit_rows(_with_unit_rows(M.T).T)
    z = np.random.default_rng(0).uniform(1, 2, M.shape[1])
    gram = M @ M.T + _REGULARISATION * sparse.identity(M.shape[0])
    factors = splu(sparse.csc_matrix(gram), "NATURAL", diag_pivot_thresh=0)
    for _ in range(_PROJECTIONS):
        z -= M.T @ factors.solve(M @ z)
    return ~(np.abs(z) < _VANISHED)


def _with_unit_rows(M: sparse.sparray) -> sparse.csr_array:
    lengths = np.sqrt((M * M).sum(axis=1))
    return sparse.csr_array(M * (1 / np.where(lengths > 0, lengths, 1))[:, None])
