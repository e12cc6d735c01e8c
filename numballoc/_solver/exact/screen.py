"""Chooses the jobs that the finish holds: those that a small change in the prices would move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dual.duals import Cut, Dual
from ..dual.market import Market
from ..dual.progress import Progress, Task, imbalance, price_error, scales_at

Array = np.ndarray

# No more come to the host.
MOST_JOBS, MOST_CELLS = 1 << 20, 1 << 24
_GROWTH = 4  # of the jobs held, each time that they prove too few

# A basic solution splits at most one tied job for each price. A cap can have a second round.
_PER_PRICE, _PER_CAP = 16, 6
# The part of all jobs that is near a tie, over the error in the prices. Ties are in the prices'
# differences, which are known better than their common scale, and the box must allow for that.
_HELD_PER_ERROR = 16
_WORST_OF_MANY = 4  # times their mean error, among many caps
_PASS_PER_HELD = 512  # a pass over this many jobs costs about as much as holding one
_FREE = 256  # jobs, which add little to the fixed cost of a step of the finish
_MOST_PART = 1 / 4  # of all jobs: if more are held, screening saves too little
_MOST_ERROR = 0.25  # at which the prices still tell each job's likeliest places
_CAPS_OVER_RESOURCE = 4  # the most by which their widths may differ, on average
_SHORT = 0.99  # of the margin at which the box would hold its count
FEW_RESOURCES = 32  # with no more, a held job is offered all of them


class Box(NamedTuple):
    """Within these prices, no job but those held changes places."""

    low: Array
    high: Array


class Scope(NamedTuple):
    size: int  # about how many jobs to hold
    widths: Array | None = None  # of the box, if it is given and not found from the count


class Held(NamedTuple):
    rows: Array
    market: Market  # of these jobs alone, on the host
    box: Box | None  # none if all jobs are held
    widths: Array  # how far the box reaches from each price
    in_sample: Array  # whether each job of the sample is one that would be held


def most_held(market: Market) -> int:
    return min(MOST_JOBS, MOST_CELLS // len(market.problem.limits))


def fits_in_memory(market: Market) -> bool:
    """Whether all jobs are on the host, or may be brought there."""
    return market.backend.is_in_memory or len(market) <= most_held(market)


def _least_held(market: Market) -> int:
    caps = int(np.count_nonzero(market.limits.rows))
    return _PER_PRICE * (len(market.limits) - caps) + _PER_CAP * caps


def error_to_settle(dual: Dual) -> float:
    """The `price_error` from which holding more jobs is quicker than another pass; inf for any."""
    market, resources = dual.market, len(dual.market.problem.limits)
    least = _least_held(market) / len(market)  # as a part of all jobs
    # A level is mostly set by the caps of one team. All other teams pay nothing, and so are tied.
    capped_teams = len(np.unique(market.limits.rows[market.limits.rows > 0]))
    are_tied = dual.maximises_level and capped_teams > 1 and len(market) <= most_held(market)
    if least >= _MOST_PART or are_tied:  # all will be held
        return math.inf if resources <= FEW_RESOURCES else _MOST_ERROR
    affordable = max(min(4 * least, _MOST_PART), 1 / _PASS_PER_HELD)
    # The error is a mean, but the box must hold the worst of all prices.
    has_many_caps = market.limits.has_caps and market.has_many_prices()
    return affordable / _HELD_PER_ERROR / (_WORST_OF_MANY if has_many_caps else 1)


def first_scope(task: Task, progress: Progress) -> Scope:
    """What it should take to put the best prices right."""
    market, n = task.dual.market, len(task.dual.market)
    near_ties = _HELD_PER_ERROR * price_error(task.dual, progress)
    tied = 2 * imbalance(task.dual, progress.best)  # at a kink, it is these that are misplaced
    part = min(max(near_ties, tied, 1 / _PASS_PER_HELD), 1)
    part = 1 if error_to_settle(task.dual) == math.inf else part
    count = max(min(int(part * n), most_held(market)), _least_held(market), min(_FREE, n // 8))
    return Scope(count)


def next_scope(market: Market, last: Scope, held: Held, is_held_back: Array) -> Scope:
    """After `last` has proved too narrow for the prices that were held back."""
    count, team = max(last.size, len(held.rows)), market.limits.rows - 1  # -1 for a resource
    if is_held_back.any() and (team[is_held_back] >= 0).all():
        # Only some teams need a wider box. The others' prices are now nearly right.
        is_theirs = np.isin(team, team[is_held_back])
        others = 1 / _GROWTH if last.widths is None else 1
        return Scope(count, held.widths * np.where(is_theirs, _GROWTH, others))

    # A count is met only roughly, so it keeps a margin.
    grown, highest = _GROWTH * count, most_held(market) * 2 // 3
    is_worth_a_try = 2 * count < highest
    can_hold_all = len(market) <= most_held(market)
    return Scope(min(grown, highest) if is_worth_a_try and not can_hold_all else grown)


def screen(task: Task, cut: Cut, scope: Scope) -> Held | None:
    """The jobs that are nearest to a tie, and all that are tied; None if they are too many."""
    market, sample = task.dual.market, task.dual.market.sample
    n, most = len(market), most_held(market)
    if 2 * scope.size >= n and n <= most:
        return _all_of(market)
    if scope.size > most:
        return None

    widths = _price_widths(task, cut) if scope.widths is None else scope.widths
    response = task.dual.response(cut.prices, cut.level)
    by_cell = market.limits.by_cell(widths).ravel()
    margins = sample.margins(response, by_cell)
    radius = _radius(market, margins, scope.size) if scope.widths is None else 1.0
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
    widths = radius * widths
    box = Box(np.maximum(cut.prices - widths, 0), cut.prices + widths)
    return Held(rows, market.part(rows), box, widths, in_sample)


def _radius(market: Market, margins: Array, count: int) -> float:
    """The margin within which about `count` jobs lie. `margins` are the sample's."""
    n = len(market)
    rank = min(len(margins) * count // n, len(margins) - 1)
    # Under log utility, most jobs may have one and the same margin. So stay just short of it.
    nearest = _SHORT * float(np.partition(margins, rank)[rank])
    of_ties = market.accuracy.exact * math.sqrt(n)
    return min(max(nearest, of_ties), math.sqrt(n))  # beyond that, a price would more than double


def _all_of(market: Market) -> Held:
    rows = np.arange(len(market))
    return Held(rows, market.part(rows), None, np.empty(0), np.empty(0, bool))


def _price_widths(task: Task, cut: Cut) -> Array:
    """The proportions of the box. A price that k jobs pay is known to about 1 / sqrt(k)."""
    market = task.dual.market
    payers = market.limits.supply / market.mean_demands()
    widths = scales_at(task, cut).reference / np.sqrt(1 + np.minimum(payers, len(market)))
    if not market.limits.has_caps:
        return widths
    # A resource's price can trade places with its caps', so it is known little better than they.
    table = market.limits.as_table(widths)
    table[0] = np.maximum(table[0], table[1:].mean(axis=0) / _CAPS_OVER_RESOURCE)
    return table[market.limits.is_priced]
