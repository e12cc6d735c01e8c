"""Chooses the jobs that the finish holds: those that a small change in the prices would move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .duals import Cut
from .market import Market
from .progress import Progress, Task, imbalance, price_error, scales_at

Array = np.ndarray

# No more come to the host.
MOST_JOBS, MOST_CELLS = 1 << 20, 1 << 24
_GROWTH = 4  # of the jobs held, each time that they prove too few

_PER_PRICE = 16  # a basic solution splits at most one tied job for each price
# The part of all jobs that is near a tie, over the error in the prices. Ties are in the prices'
# differences, which are known better than their common scale, and the box must allow for that.
_HELD_PER_ERROR = 16
_PASS_PER_HELD = 512  # a pass over this many jobs costs about as much as holding one
_MOST_PART = 1 / 4  # of all jobs: if more are held, screening saves too little
_MOST_ERROR = 0.25  # at which the prices still tell each job's likeliest places
_SHORT = 0.99
FEW_RESOURCES = 32  # with no more, a held job is offered all of them


class Box(NamedTuple):
    """Within these prices, no job but those held changes places."""

    low: Array
    high: Array


class Held(NamedTuple):
    rows: Array
    market: Market  # of these jobs alone, on the host
    box: Box | None  # none if all jobs are held
    in_sample: Array  # whether each job of the sample is one that would be held


def most_held(market: Market) -> int:
    return min(MOST_JOBS, MOST_CELLS // len(market.problem.limits))


def error_to_settle(market: Market) -> float:
    """The `price_error` from which holding more jobs is quicker than another pass; inf for any."""
    prices, resources = len(market.limits), len(market.problem.limits)
    least = _PER_PRICE * prices / len(market)  # as a part of all jobs
    if least >= _MOST_PART:  # all will be held
        return math.inf if resources <= FEW_RESOURCES else _MOST_ERROR
    affordable = max(min(4 * least, _MOST_PART), 1 / _PASS_PER_HELD)
    return affordable / _HELD_PER_ERROR


def first_count(task: Task, progress: Progress) -> int:
    """How many jobs it should take to put the best prices right."""
    market, n = task.dual.market, len(task.dual.market)
    near_ties = _HELD_PER_ERROR * price_error(task.dual, progress)
    tied = 2 * imbalance(task.dual, progress.best)  # at a kink, it is these that are misplaced
    part = min(max(near_ties, tied, 1 / _PASS_PER_HELD), 1)
    return max(min(int(part * n), most_held(market)), _PER_PRICE * len(market.limits))


def next_count(market: Market, last: int) -> int:
    """After `last` jobs have proved too few. A count is met only roughly, so it keeps a margin."""
    grown, highest = _GROWTH * last, most_held(market) * 2 // 3
    is_worth_a_try = 2 * last < highest
    can_hold_all = len(market) <= most_held(market)
    return min(grown, highest) if is_worth_a_try and not can_hold_all else grown


def screen(task: Task, cut: Cut, count: int) -> Held | None:
    """About `count` jobs that are nearest to a tie, and all that are tied; None if too many."""
    market, sample = task.dual.market, task.dual.market.sample
    n, most = len(market), most_held(market)
    if 2 * count >= n and n <= most:
        return _all_of(market)
    if count > most:
        return None

    widths = _price_widths(task, cut)
    response = task.dual.response(cut.prices, cut.level)
    by_cell = market.limits.by_cell(widths).ravel()
    margins = sample.margins(response, by_cell)
    rank = min(len(sample) * count // n, len(sample) - 1)
    tie_radius = market.accuracy.exact * math.sqrt(n)
    # Under log utility, most jobs may have one and the same margin. So stay just short of it.
    nearest = _SHORT * float(np.partition(margins, rank)[rank])
    # Past sqrt(n) widths, a price would more than double.
    radius = min(max(nearest, tie_radius), math.sqrt(n))
    in_sample = margins <= radius
    if sample is market:
        rows: Array | None = np.flatnonzero(in_sample)
    elif np.count_nonzero(in_sample) * n <= most * len(sample):
        rows = market.undecided(response, by_cell, radius, most)
    else:
        return None
    if rows is None or len(rows) > most:
        return None
    if len(rows) == n:
        return _all_of(market)
    rows = rows if len(rows) else np.arange(1)  # the finish needs a job
    box = Box(np.maximum(cut.prices - radius * widths, 0), cut.prices + radius * widths)
    return Held(rows, market.part(rows), box, in_sample)


def _all_of(market: Market) -> Held:
    rows = np.arange(len(market))
    return Held(rows, market.part(rows), None, np.empty(0, bool))


def _price_widths(task: Task, cut: Cut) -> Array:
    """The proportions of the box. A price that k jobs pay is known to about 1 / sqrt(k)."""
    market = task.dual.market
    payers = market.limits.supply / market.mean_demands()
    return scales_at(task, cut).reference / np.sqrt(1 + np.minimum(payers, len(market)))
