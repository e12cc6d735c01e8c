"""The lags of jobs and teams: what each was planned on a resource, less what it had there.

A job's lag is in rounds. A team's is in units times rounds. It is the sum of demand * lag over its
jobs, plus what earlier jobs left behind, so a team gains nothing by replacing its jobs.

T is the longest turn, and H the horizon; see `Fluid`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .fluid import Fluid, Running, quotient

Array = np.ndarray


class Lags(NamedTuple):
    jobs: Array  # (n, m)
    teams: Array  # a table by team; see `Fluid`


def before_round(fluid: Fluid, lags: Lags, shares: Array, planned: Array) -> Lags:
    """Moved to where the jobs now have their `shares`, and bounded.

    `planned` are the shares by team. A job that has no share for now keeps up to a turn of its lag,
    or it would lose its place.
    """
    part = quotient(shares, fluid.claimed)  # of the job's share of all resources tied with it
    jobs = _onto_shares(fluid, lags.jobs, shares, part)
    most = fluid.turn * part + fluid.horizon * shares
    unplanned = np.flatnonzero(np.einsum("ij->i", shares) == 0)
    jobs[unplanned] = lags.jobs[unplanned]
    most[unplanned] = fluid.turn
    paid = _with_debts_paid(fluid, _pooled_at_equal_speed(fluid, jobs, shares), most)
    # What a job has paid with another resource is still owed to its team.
    left_behind = lags.teams + fluid.by_team(jobs - paid - lags.jobs)
    jobs = _bounded(paid, most, fluid.horizon)
    of_jobs = fluid.by_team(jobs)
    return Lags(jobs, of_jobs + _faded(fluid, left_behind, of_jobs, shares, planned))


def after_round(
    fluid: Fluid, lags: Lags, shares: Array, planned: Array, running: Running, is_contended: Array
) -> Lags:
    """Each job has been planned its shares x once more, and has run as `running` says:

        lag += (1 - v / H) x - ran

    v is the resource's common lag in the job's class, in rounds. All those users forget it alike,
    which is what virtual time does in fair queueing. So a newcomer, whose lag is 0, is level with
    them. But a job forgets nothing of its floor, so the others bear that part of the loss.
    """
    v = _common_lag(fluid, lags.teams, planned, is_contended)
    forgotten = np.clip((v / fluid.horizon).take(fluid.columns), -1, fluid.above_floors[:, None])
    change = shares * (1 - forgotten) - running.as_table(shares.shape[1])
    return Lags(lags.jobs + change, lags.teams + fluid.by_team(change))


def _common_lag(fluid: Fluid, team_lags: Array, planned: Array, is_contended: Array) -> Array:
    """By column, the rounds by which its users are behind together, and will not make up.

    They fall behind if their demands do not pack, and get ahead by backfill. Where no job that is
    due had to wait, they can still make it up.

    Under a budget, one resource's users may be behind just because another's are ahead. That can be
    made up, so it is each pool of resources that counts as one.
    """
    pool, size = fluid.pools

    def pooled(by_resource: Array) -> Array:
        return np.bincount(pool, by_resource * size).take(pool)

    v = quotient(pooled((team_lags * (planned > 0)).sum(axis=0)), pooled(planned.sum(axis=0)))
    if not fluid.backfill:
        # No job may use room early, so it is usual to be late by two minimum runs: H / 8.
        v = np.maximum(v - fluid.horizon / 8, 0)
    return np.where(pooled(is_contended) > 0, v, np.minimum(v, 0))


def _onto_shares(fluid: Fluid, lag: Array, shares: Array, part: Array) -> Array:
    """Tied resources have one lag. That of a resource with no share is moved at equal throughput.

    So a round of backfill counts towards a job's plan, and lag follows a job that a new plan moves.
    """
    if fluid.A is None:
        return lag.copy()
    elsewhere = lag * (fluid.claimed == 0)
    moved = shares * fluid.in_rounds_of_plan(elsewhere)[:, None]
    worthless = elsewhere * (fluid.A == 0)  # it stands for no work, so it stays and fades
    return fluid.over_ties(lag) * part + moved + worthless


def _pooled_at_equal_speed(fluid: Fluid, lag: Array, shares: Array) -> Array:
    """With backfill, a job is not moved to a resource that is only as fast, even if it is not tied.

    So it has one lag for all of those, which is spread over its shares.
    """
    if not (fluid.backfill and fluid.has_equal_speeds):
        return lag
    first = fluid.first_as_fast
    if np.array_equal(first, fluid.first_tied):
        return lag
    total_lag, total_share = (
        np.bincount(first.ravel(), values.ravel(), first.size).take(first)
        for values in (lag, shares)
    )
    return np.where(total_share > 0, total_lag * quotient(shares, total_share), lag)


def _with_debts_paid(fluid: Fluid, lag: Array, most: Array) -> Array:
    """A job's lead beyond `most` on one resource pays its debts on others, at equal work.

    With backfill, it may stay on a resource that is no slower than the one that it is due on.
    """
    rows = np.flatnonzero(np.einsum("ij->i", lag < -most))
    if fluid.A is None or not fluid.backfill or not len(rows):
        return lag
    A, debt = fluid.A[rows], np.maximum(lag[rows], 0)
    spare = np.einsum("ij,ij->i", A, np.maximum(-most[rows] - lag[rows], 0))
    lag = lag.copy()
    lag[rows] -= debt * np.minimum(quotient(spare, np.einsum("ij,ij->i", A, debt)), 1)[:, None]
    return lag


def _bounded(lag: Array, most: Array, H: float) -> Array:
    """A lead is cut off at `most`. Debt beyond it fades, which keeps the jobs in their order.

    A round adds at most 2 x, and takes off (lag - most) / H. So the debt stays below most + 2 H x.
    """
    return np.maximum(lag - np.maximum(lag - most, 0) / H, -most)


def _faded(
    fluid: Fluid, left_behind: Array, of_jobs: Array, shares: Array, planned: Array
) -> Array:
    """What earlier jobs left fades towards 0, if it takes the team's lag beyond

        T * (the demand of its widest job) + H * (its planned units)

    It must not fade otherwise. Of a stream of short jobs, those that wait are behind, and those
    that have left were ahead. Only together do they say what the team is owed.
    """
    widest = np.zeros(left_behind.shape)
    entries = np.flatnonzero(shares > 0)
    np.maximum.at(widest.ravel(), fluid.cells.take(entries), fluid.demands.take(entries))
    most = fluid.turn * widest + fluid.horizon * planned
    lag = of_jobs + left_behind
    excess = lag - np.clip(lag, -most, most)
    fading = np.clip(excess, np.minimum(left_behind, 0), np.maximum(left_behind, 0))
    return left_behind - fading / fluid.horizon
