"""Leximin: one level rises for all jobs, and each stops where it can have no more.

A job needs the lesser of level * w and its *ceiling*, which at first is its best throughput. Each
round finds the highest level by `leximin_trials`. What then has a price is sold out for good, the
jobs that need it stop, and the others' ceilings fall to their best throughput on the rest. The next
round has only the `remainder`. The last one finds that all its jobs can have their ceilings.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backends.blend import Blend
from ..._input.jobs import Jobs, row_maxima
from ..._input.settings import Settings
from ..._input.utilities import Leximin
from ..diagnosis import check_level
from ..dual.duals import floor_dual
from ..dual.log import Log
from ..dual.market import Market
from ..dual.recovery import best_effort
from ..solution import Solution
from .affordable import EVEN, STEP, Needs
from .leximin_trials import Trial, trials
from .remainder import remainder_of, written

Array = np.ndarray

_DOUBT = 3e-5  # the root of an exact answer's error, which a proof of a sold-out limit magnifies


class _Filled(NamedTuple):
    """What the rounds so far have settled. The first four are for all jobs."""

    X: Array
    floors: Array  # each job's need at the last level
    ceilings: Array
    is_stopped: Array
    levels: tuple[float, ...]
    prices: Array  # a full vector: how fast the level rose with each limit, where that was sold out
    sold_at: Array  # a full vector: the level at which each limit was sold out; inf if it is not
    market: Market  # of the jobs whose shares may still change, ...
    rows: Array  # ... which are these


def fill(market: Market, utility: Leximin, settings: Settings, seed: Blend | None) -> Solution:
    """The figures are those of the lowest level. `seed` meets the floors, if there are any."""
    whole, log = market.in_memory(), Log(settings)
    jobs = replace(whole.backend.jobs, weights=whole.backend.jobs.weights.astype(float))
    filled = _start(whole, seed)
    bound = utility._least_level(jobs, filled.ceilings)
    for trial, latest in _rounds(jobs, utility, settings, filled):
        bound = bound if filled.levels else min(bound, trial.offer.level)
        filled, value = latest, -math.inf
        if filled.levels or seed is not None:
            value = min(utility._least_level(jobs, filled.floors), bound)
        log.record(trial.task.dual.market, trial.progress.best, value, bound, value)
        if not log.may_go_on():
            break
    if not filled.levels and seed is None:  # some part of the last trial's needs is all there is
        answer = best_effort(trial.task, trial.progress).allocation()
        filled = filled._replace(X=trial.task.dual.market.shares(answer.blend))

    final = market.with_floors(filled.floors, market.backend.stored)
    answer = written(floor_dual(final), filled.X, jobs.teams)
    is_done = filled.is_stopped.all() and answer.value >= 1 - settings.tol  # as float32 has it
    is_exact = is_done and answer.value >= 1 - 2 * final.accuracy.exact
    stored = whole.shares(answer.blend).astype(market.backend.stored)
    t = np.einsum("ij,ij->i", jobs.A, stored, dtype=float)
    value = min(utility._least_level(jobs, t), bound)
    stopped_by = log.stopped_by or trial.task.log.stopped_by
    return Solution(
        market=final,
        allocation=answer._replace(value=value, scale=value),
        prices=filled.prices,
        bound=bound,
        status="converged" if is_done else stopped_by or "stalled",
        exact=bool(is_exact) and settings.exact is not False,
        history=log.history,
        caveat="" if is_done else _how_far(jobs, filled),
        sold_at=filled.sold_at,
    )


def _start(whole: Market, seed: Blend | None) -> _Filled:
    jobs, n, size = whole.backend.jobs, len(whole), len(whole.limits.amounts)
    return _Filled(
        X=np.zeros(jobs.A.shape) if seed is None else whole.shares(seed),
        floors=jobs.floors * np.ones(n),
        ceilings=row_maxima(whole.open_throughputs()),
        is_stopped=np.zeros(n, bool),
        levels=(),
        prices=np.zeros(size),
        sold_at=np.full(size, np.inf),
        market=whole,
        rows=np.arange(n),
    )


def _rounds(
    jobs: Jobs, utility: Leximin, settings: Settings, filled: _Filled
) -> Iterator[tuple[Trial, _Filled]]:
    """Each trial, and what is settled after it. It ends early if a round settles nothing.

    Prices that refuted one round's top mostly refute the next one's too, without a new search.
    """
    top_prices = np.zeros(filled.prices.shape)  # a full vector, from the latest trial at a top
    while not filled.is_stopped.all():
        before, limits = filled, filled.market.limits
        filling, ends = utility._needs_by_level(jobs, filled.ceilings)
        low = max(filled.levels, default=0.0)
        top = float(ends.max()) * (1 + STEP)  # just past the level at which all needs stop rising

        needs = _of_rows(filling, filled.rows)
        # A sold-out limit's price would prove only the level that has been reached.
        earlier = np.where(filled.sold_at < np.inf, 0, top_prices)[limits.is_listed]
        for trial in trials(filled.market, needs, low, top, earlier, settings):
            if trial.is_at_top:
                top_prices = limits.full(trial.offer.prices)
            if trial.is_met:
                level = trial.offer.level
                if not filled.levels and level < top and utility._refuses_level_zero:
                    X = trial.task.dual.market.shares(trial.progress.allocation().blend)
                    check_level(filled.market, X, trial.offer)
                filled = _settled(filled, trial, is_last=level == top)
            yield trial, filled
        if len(filled.levels) == len(before.levels):
            return


def _of_rows(needs: Needs, rows: Array) -> Needs:
    return lambda level: needs(level)[rows]


def _settled(filled: _Filled, trial: Trial, is_last: bool) -> _Filled:
    """After a trial that was met. If rounding hides what is sold out, only X is the better."""
    market, rows, (level, rise, prices) = trial.task.dual.market, filled.rows, trial.offer
    limits, answer = market.limits, trial.progress.allocation()
    needs = market.backend.jobs.floors * trial.progress.bound  # which may be a hair below 1
    X = market.shares(answer.blend)
    filled = filled._replace(X=_put(filled.X, rows, X), floors=_put(filled.floors, rows, needs))
    levels = (*filled.levels, level)
    if is_last:
        return filled._replace(levels=levels, is_stopped=np.ones(len(filled.X), bool))

    was_sold = filled.sold_at[limits.is_listed] < np.inf
    is_new = _newly_sold(limits.supply, answer.usage, prices, was_sold)
    rest = remainder_of(market, X, needs, prices, was_sold | is_new)
    if rest is None:
        return filled
    is_stopped = filled.is_stopped[rows] | rest.is_stopped | ~rest.stays
    if not (is_new.any() or (is_stopped != filled.is_stopped[rows]).any()):
        return filled
    return _Filled(
        X=filled.X,
        floors=_put(filled.floors, rows, rest.floors),
        ceilings=_put(filled.ceilings, rows, np.minimum(filled.ceilings[rows], rest.ceilings)),
        is_stopped=_put(filled.is_stopped, rows, is_stopped),
        levels=levels,
        prices=filled.prices + limits.full(is_new * prices * rise),
        sold_at=np.where(limits.full(is_new, False), level, filled.sold_at),
        market=rest.market,
        rows=rows[rest.stays],
    )


def _put(array: Array, rows: Array, values: Array) -> Array:
    result = array.copy()
    result[rows] = values
    return result


def _newly_sold(supply: Array, usage: Array, prices: Array, is_sold: Array) -> Array:
    """The limits that these prices prove to be sold out, besides those known.

    What may be left of one is the proof's error over its worth. So a price that is next to nothing
    beside the others proves nothing; if it is real, a later round finds it again.
    """
    is_used_up = usage >= supply * (1 - _DOUBT)
    worth = prices * supply * (is_used_up & ~is_sold)
    return worth > max(_DOUBT * worth.max(initial=0), EVEN)


def _how_far(jobs: Jobs, filled: _Filled) -> str:
    if not filled.levels:
        return ", and even the lowest level is unfinished"
    stopped, n = jobs.total(filled.is_stopped), jobs.total(np.ones(1))
    return (
        f", and the levels above {filled.levels[-1]:.6g} are unfinished: "
        f"{stopped:,.0f} of {n:,.0f} jobs have their final throughput"
    )
