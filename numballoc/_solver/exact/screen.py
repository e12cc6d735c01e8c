"""Chooses the working set: the jobs that a small change in the prices would move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dual.duals import Cut
from ..dual.market import Market
from ..dual.progress import Progress, Task, imbalance, price_error, scales_at, stage
from ..route import (
    NEAR_TIE_PER_ERROR,
    WORKING_JOB_COST,
    largest_size_to_ask,
    largest_working_set,
    least_working_set,
)

Array = np.ndarray

_GROWTH = 4  # of the working set, each time that it proves too small
_FREE = 512  # jobs, which add little to the fixed cost of a step of the interior point
_CAPS_OVER_RESOURCE = 4  # the most by which their widths may differ, on average
# The box is this many times as wide as the range in which no other job can change places. That
# range allows for the worst move of all prices at once, but they mostly move together, or for few
# teams. If another job does change places, the next pass shows it.
_REACH = 12
_SHORT = 0.99  # of the margin within which the wanted number of jobs lie


class Box(NamedTuple):
    low: Array
    high: Array

    @classmethod
    def around(cls, prices: Array, widths: Array) -> Box:
        return cls(np.maximum(prices - widths, 0), prices + widths)


class WorkingSet(NamedTuple):
    rows: Array
    market: Market  # of these jobs alone, on the host
    box: Box | None  # the prices that it may choose; none if it has all jobs
    widths: Array  # while each price moves by less than its width, no other job changes places
    in_sample: Array  # whether each job of the sample would be in it


def first_size(task: Task, progress: Progress) -> int:
    """About how many jobs it should take to put the best prices right."""
    market, n = task.dual.market, len(task.dual.market)
    near_ties = NEAR_TIE_PER_ERROR * price_error(task.dual, progress)
    tied = 2 * imbalance(task.dual, progress.best)  # at a kink, it is these that are misplaced
    part = min(max(near_ties, tied, 1 / WORKING_JOB_COST), 1)
    count = min(int(part * n), largest_size_to_ask(market))
    return max(count, least_working_set(market), min(_FREE, n // 8))


def next_size(market: Market, count: int) -> int:
    """After so many jobs have proved too few. With no room to grow, `screen` will refuse it."""
    grown, highest = _GROWTH * count, largest_size_to_ask(market)
    is_worth_a_try = 2 * count < highest
    can_hold_all = len(market) <= largest_working_set(market)
    return min(grown, highest) if is_worth_a_try and not can_hold_all else grown


def screen(task: Task, cut: Cut, size: int) -> WorkingSet | None:
    """The `size` or so jobs nearest to a tie, and all that are tied; None if they are too many."""
    market = task.dual.market
    n, most = len(market), largest_working_set(market)
    if 2 * size >= n and n <= most:
        return _all_of(market)
    return None if size > most else _nearest_to_ties(task, cut, size)


@stage("screening")
def _nearest_to_ties(task: Task, cut: Cut, size: int) -> WorkingSet | None:
    market, sample = task.dual.market, task.dual.market.sample
    n, most = len(market), largest_working_set(market)
    widths = _price_widths(task, cut)
    response = task.dual.response(cut.prices, cut.level)
    by_cell = market.limits.by_cell(widths).ravel()
    margins = sample.margins(response, by_cell)
    radius = _radius(market, margins, size)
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
    rows = rows if len(rows) else np.arange(1)  # the interior point needs a job
    widths = radius * widths
    box = Box.around(cut.prices, _REACH * widths)
    return WorkingSet(rows, market.part(rows), box, widths, in_sample)


def _radius(market: Market, margins: Array, count: int) -> float:
    """The margin within which about `count` jobs lie. `margins` are the sample's."""
    n = len(market)
    rank = min(len(margins) * count // n, len(margins) - 1)
    # Under log utility, most jobs may have one and the same margin. So stay just short of it.
    nearest = _SHORT * float(np.partition(margins, rank)[rank])
    of_ties = market.accuracy.exact * math.sqrt(n)
    widest = math.sqrt(n)  # at which even the best-known price may double
    return min(max(nearest, of_ties), widest)


def _all_of(market: Market) -> WorkingSet:
    rows = np.arange(len(market))
    return WorkingSet(rows, market.part(rows), None, np.empty(0), np.empty(0, bool))


def _price_widths(task: Task, cut: Cut) -> Array:
    """The proportions of the box. A price that k jobs pay is known to about 1 / sqrt(k)."""
    market = task.dual.market
    payers = market.limits.supply / market.mean_demands()
    widths = scales_at(task, cut).reference / np.sqrt(1 + np.minimum(payers, len(market)))
    limits, tree = market.limits, market.limits.tree
    if not limits.team_limit_count:
        return widths
    # A price can trade places with those of the caps below it, so it is known little better.
    table = limits.table(limits.full(widths))
    of_lower = (tree.up(table) - table) / np.maximum(tree.up(np.ones((len(table), 1))) - 1, 1)
    return np.maximum(widths, limits.per_unit(of_lower, np.minimum, np.inf) / _CAPS_OVER_RESOURCE)
