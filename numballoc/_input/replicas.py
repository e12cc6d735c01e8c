"""Jobs that may run several times at once, restated as jobs that run at most once.

A job with r replicas has sum(x) <= r. With x = r y, that is a job with sum(y) <= 1, throughputs
r a and demands r d. Its utility, its costs and all prices are the same.

An r beyond what the job could ever use, such as inf, is lowered to twice that. The optimum is then
the same, and so are the prices, since that constraint is never tight.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import on_host, per_job, to_numpy
from .guarantees import outermost
from .jobs import Jobs
from .labels import require_all
from .limits import UNLIMITED
from .problem import Problem
from .teams import by_team

Array = np.ndarray

PRODUCT_ROUNDING = 1e-15  # lets three replicas at 0.3 meet a floor of 0.9
_ENDLESS = 1e100  # a job that wants this many replicas wants them without end
_GROWTH = 16  # of each guess at how many it wants


def with_replicas(problem: Problem, replicas: Any) -> Problem:
    """The problem with its checked `replicas`, and with its jobs in host memory."""
    labels = problem.labels
    replicas = on_host(labels.by_job(replicas, "replicas"), "replicas")
    replicas = per_job(replicas, "replicas", len(problem.jobs))
    require_all(replicas > 0, replicas, "replicas", "it must be positive, or inf", labels)
    jobs = problem.jobs.map(to_numpy, shared=True)
    jobs = replace(jobs, A=jobs.A.astype(float, copy=False))
    return replace(problem, jobs=jobs, replicas=replicas)


def scales_of(problem: Problem) -> Array:
    """Each job's replicas, but at most twice a bound on what it uses at an optimum.

    If a job is invalid they are all 1, so that the solver's error quotes the input as it was.
    """
    n = len(problem.jobs)
    if not _is_valid(problem.jobs):
        return np.ones(n)
    with np.errstate(all="ignore"):
        scales = np.minimum(problem.replicas, np.maximum(2 * _most_used(problem), 1))
    is_unbounded = scales == np.inf
    if is_unbounded.any():
        raise _unbounded(problem, int(is_unbounded.argmax()))
    return scales


def rescaled(problem: Problem, scales: Array) -> Problem:
    """The problem in y = x / scales."""
    jobs = problem.jobs
    with np.errstate(over="ignore"):  # the first pass names a job of extreme size
        A = jobs.A * scales[:, None]
        demands = jobs.demands * scales[:, None]
    jobs = replace(jobs, A=A, demands=demands)
    if jobs.has_floors:
        best = (A * by_team(problem.is_open, jobs.teams)).max(axis=1)
        is_just_above = (best < jobs.floors) & (jobs.floors <= best * (1 + PRODUCT_ROUNDING))
        jobs = replace(jobs, floors=np.where(is_just_above, best, jobs.floors))
    return replace(problem, jobs=jobs, replicas=np.ones(1))


def _is_valid(jobs: Jobs) -> bool:
    numbers = jobs.A, jobs.demands, jobs.costs, jobs.floors, jobs.weights
    is_in_range = all((np.isfinite(array) & (array >= 0)).all() for array in numbers)
    has_utility = np.isin(jobs.group, range(len(jobs.parts))).all()
    return bool(is_in_range and has_utility and jobs.weights.all())


def _most_replicas(problem: Problem, supply: Array) -> Array:
    """The most replicas that each job could have on each resource, given its team's `supply`."""
    jobs = problem.jobs
    supply = by_team(np.where(supply < UNLIMITED, supply, np.inf), jobs.teams)
    can_run = (jobs.A > 0) & (supply > 0)
    return np.where(can_run, supply / jobs.demands / jobs.counts[:, None], 0)


def _most_used(problem: Problem) -> Array:
    """For each job, a bound on sum(x) at an optimum; inf if there is none.

    On the limited resources it has at most sum_j supply_j / d_j. On the unlimited ones it has at
    most max(wanted t, needed t) / (its least throughput there).
    """
    jobs = problem.jobs
    room = _most_replicas(problem, problem.most_by_team)
    is_unlimited = room == np.inf
    most = room.sum(axis=1, where=~is_unlimited)

    # A job uses an unlimited resource only to reach its floor, or while that is worth the cost.
    needed = jobs.floors * np.ones(len(jobs))
    if problem.guarantees is not None:
        tops = outermost(problem.guarantees, problem.tree)
        own = _most_replicas(problem, np.where(tops[:, None] >= 0, problem.guarantees[tops], 0))
        needed = np.maximum(needed, (jobs.A * own).sum(axis=1, where=own < np.inf))
    rows = np.flatnonzero(is_unlimited.any(axis=1))
    A = jobs.A * is_unlimited
    replicas = np.broadcast_to(problem.replicas, len(jobs))
    wanted = _most_wanted(replace(jobs, A=A).take(rows), replicas[rows])
    slowest = A[rows].min(axis=1, where=A[rows] > 0, initial=np.inf)
    most[rows] += np.maximum(wanted, needed[rows]) / slowest

    # A floor that is out of reach must be so for lack of supply, or the error would mislead.
    fastest = (jobs.A * (room > 0)).max(axis=1)
    return np.maximum(most, np.where(fastest > 0, jobs.floors / fastest, 0))


def _most_wanted(jobs: Jobs, replicas: Array) -> Array:
    """A throughput t beyond which no job gains: w u'(t) <= its least cost per throughput."""
    per_throughput = jobs.costs * jobs.demands / jobs.A
    slope = per_throughput.min(axis=1, where=jobs.A > 0, initial=np.inf) / jobs.weights
    t = jobs.A.max(axis=1)
    ceiling = t * np.minimum(replicas, _ENDLESS)
    while True:
        # The argmax of u(s) - slope s on [0, t]
        wants_more = jobs.evaluate("maximiser", slope, np.zeros(len(t)), t) >= t
        grows = wants_more & (t < ceiling)
        if not grows.any():
            return np.where(wants_more, np.inf, t)
        t[grows] *= _GROWTH


def _unbounded(problem: Problem, row: int) -> ValueError:
    jobs, labels = problem.jobs, problem.labels
    with np.errstate(all="ignore"):
        room = _most_replicas(problem, problem.most_by_team)[row]
        costs = np.broadcast_to(jobs.costs * jobs.demands, jobs.A.shape)[row]
        j = int(np.where(room == np.inf, costs / jobs.A[row], np.inf).argmin())
    is_free = np.broadcast_to(jobs.demands, jobs.A.shape)[row, j] == 0
    cause = "where its demand is 0" if is_free else "which has no limit"
    what = "the sharing of spare capacity" if problem.is_max_min else "the problem"
    return ValueError(
        f"{what} is unbounded: {labels.job(row)} has replicas=inf, and always gains from "
        f"more of {labels.resource(j)}, {cause}; give the job a finite number of replicas, or "
        f"give {'it a demand there' if is_free else 'the resource a limit or a higher cost'}"
    )
