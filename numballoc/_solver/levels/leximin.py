"""Leximin: one level rises for all jobs, and each stops where it can have no more.

A job needs the lesser of level * w and its *ceiling*, which at first is its best throughput. Each
round finds the highest level by `leximin_trials`. What then has a price is sold out for good, the
jobs that need it stop, and the others' ceilings fall to their best throughput on the rest. The next
round has only the `remainder`. The last one finds that all its jobs can have their ceilings.

Where the teams' own limits stop one team after another, `ahead` settles many such rounds at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backends.blend import Blend
from ..._input.jobs import Jobs
from ..._input.settings import Settings
from ..._input.utilities import Leximin
from ..diagnosis import check_level
from ..dual.duals import floor_dual
from ..dual.log import Log
from ..dual.market import Market
from ..dual.recovery import best_effort
from ..solution import Solution
from .affordable import STEP, Needs
from .ahead import block_of_nodes, look_ahead
from .filled import Filled, Proof, settled
from .leximin_trials import Trial, trials
from .remainder import written

Array = np.ndarray

_WORTH_A_LOOK = 4  # stops. To look ahead costs about as much as so many rounds


class _Reached(NamedTuple):
    filled: Filled
    level: float | None  # the last that was met


def fill(market: Market, utility: Leximin, settings: Settings, seed: Blend | None) -> Solution:
    """The figures are those of the lowest level. `seed` meets the floors, if there are any."""
    whole, log = market.in_memory(), Log(settings)
    jobs = replace(whole.backend.jobs, weights=whole.backend.jobs.weights.astype(float))
    filled, level = Filled.at_first(whole, seed), None
    bound = utility._least_level(jobs, filled.ceilings)
    has_settled_a_blend = False
    for trial, latest in _rounds(jobs, utility, settings, filled):
        has_settled_a_blend |= trial.is_met_by_a_blend and not trial.is_at_top
        bound = min(bound, trial.level) if level is None else bound
        (filled, level), value = latest, -math.inf
        if level is not None or seed is not None:
            value = min(utility._least_level(jobs, filled.floors), bound)
        log.record(trial.task.dual.market, trial.progress.best, value, bound, value)
        if not log.may_go_on():
            break
    if level is None and seed is None:  # some part of the last trial's needs is all there is
        answer = best_effort(trial.task, trial.progress).allocation()
        filled = filled._replace(X=trial.task.dual.market.shares(answer.blend))

    final = market.with_floors(filled.floors, market.backend.stored)
    answer = written(floor_dual(final), filled.X, jobs.teams)
    is_done = filled.is_stopped.all() and answer.value >= 1 - settings.tol  # as float32 has it
    is_exact = is_done and answer.value >= 1 - 2 * final.accuracy.exact
    caveat = "" if is_done else _how_far(jobs, filled, level)
    if is_done and has_settled_a_blend and settings.exact:
        caveat = ", but a level below the highest is not exact"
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
        exact=bool(is_exact) and not has_settled_a_blend and settings.exact is not False,
        history=log.history,
        caveat=caveat,
        sold_at=filled.sold_at,
    )


def _rounds(
    jobs: Jobs, utility: Leximin, settings: Settings, filled: Filled
) -> Iterator[tuple[Trial, _Reached]]:
    """Each trial, and what is settled after it. It ends early if a round settles nothing.

    Prices that refuted one round's top mostly refute the next one's too, without a new search.

    It counts the rounds that only blocks' limits have ended, and looks ahead after the first, and
    then after every second. A look that was not worth it doubles that number.
    """
    reached, top_prices = _Reached(filled, None), np.zeros(filled.prices.shape)
    wait, rounds_of_blocks = 1, 0
    while not reached.filled.is_stopped.all():
        before, low = reached.filled, reached.level or 0.0
        limits = before.market.limits
        needs, ends = utility._needs_by_level(jobs, before.ceilings)
        top = float(ends.max()) * (1 + STEP)  # just past the level at which all needs stop rising
        # A sold-out limit's price would prove only the level that has been reached.
        earlier = np.where(before.sold_at < np.inf, 0, top_prices)[limits.is_listed]
        for trial in trials(
            before.market, _of_rows(needs, before.rows), low, top, earlier, settings
        ):
            if trial.is_at_top:
                top_prices = limits.full(trial.offer.prices)
            if trial.is_met:
                reached = _after(utility, reached, trial, is_last=trial.level == top)
            yield trial, reached
        if reached.filled.market is before.market:
            return

        blocks = block_of_nodes(limits)[limits.nodes]
        is_new = (reached.filled.sold_at < before.sold_at)[limits.is_listed]
        rounds_of_blocks += bool((blocks[is_new] >= 0).all())
        has_many_blocks = len(np.unique(blocks[blocks >= 0])) > _WORTH_A_LOOK
        if rounds_of_blocks >= wait and has_many_blocks and not reached.filled.is_stopped.all():
            ahead = look_ahead(jobs, utility, reached.filled, trial.level, settings)
            wait = 2 if ahead.stops >= _WORTH_A_LOOK else 2 * wait
            reached, rounds_of_blocks = _Reached(ahead.filled, ahead.level), 0
            yield trial, reached


def _of_rows(needs: Needs, rows: Array) -> Needs:
    return lambda level: needs(level)[rows]


def _after(utility: Leximin, before: _Reached, trial: Trial, is_last: bool) -> _Reached:
    """After a trial that was met. If rounding hides what is sold out, X is kept but none stops."""
    market, (_, rise, prices) = trial.task.dual.market, trial.offer
    X = market.shares(trial.progress.allocation().blend)
    if before.level is None and not is_last and utility._refuses_level_zero:
        check_level(before.filled.market, X, (trial.level, rise.item(), prices))
    needs = market.backend.jobs.floors * trial.progress.bound  # which may be a hair below 1
    filled = before.filled.with_shares(X, needs)
    if is_last:
        return _Reached(filled._replace(is_stopped=np.ones(len(filled.X), bool)), trial.level)
    after = settled(filled, Proof(prices, rise, trial.level))
    return _Reached(filled, before.level) if after is None else _Reached(after, trial.level)


def _how_far(jobs: Jobs, filled: Filled, level: float | None) -> str:
    if level is None:
        return ", and even the lowest level is unfinished"
    stopped, n = jobs.total(filled.is_stopped), jobs.total(np.ones(1))
    return (
        f", and the levels above {level:.6g} are unfinished: "
        f"{stopped:,.0f} of {n:,.0f} jobs have their final throughput"
    )
