"""Chooses the working set: the jobs that a small change in the prices would move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..dual.duals import Cut
from ..dual.market import Market
from ..dual.progress import Progress, Task, imbalance, price_error, scales_at, stage
from ..route import JOBS_PER_PASS, NEAR_TIE_PER_ERROR, largest_working_set, least_working_set

Array = np.ndarray

_GROWTH = 4  # of the working set, each time that it proves too small
_FREE = 512  # jobs, which add little to the fixed cost of a step of the interior point
_CAPS_OVER_RESOURCE = 4  # the most by which their widths may differ, on average
_SHORT = 0.99  # of the margin at which the box would hold its count


class Box(NamedTuple):
    """Within these prices, no job outside the working set changes places."""

    low: Array
    high: Array


class Scope(NamedTuple):
    size: int  # about how many jobs the working set is to have
    widths: Array | None = None  # of the box, if it is given and not found from the count


class WorkingSet(NamedTuple):
    rows: Array
    market: Market  # of these jobs alone, on the host
    box: Box | None  # none if it has all jobs
    widths: Array  # how far the box reaches from each price
    in_sample: Array  # whether each job of the sample would be in it


def first_scope(task: Task, progress: Progress) -> Scope:
    """What it should take to put the best prices right."""
    market, n = task.dual.market, len(task.dual.market)
    near_ties = NEAR_TIE_PER_ERROR * price_error(task.dual, progress)
    tied = 2 * imbalance(task.dual, progress.best)  # at a kink, it is these that are misplaced
    part = min(max(near_ties, tied, 1 / JOBS_PER_PASS), 1)
    count = min(int(part * n), largest_working_set(market))
    return Scope(max(count, least_working_set(market), min(_FREE, n // 8)))


def next_scope(market: Market, last: Scope, working: WorkingSet, is_held_back: Array) -> Scope:
    """After `last` has proved too narrow for the prices that were held back."""
    count, team = max(last.size, len(working.rows)), market.limits.nodes - 1  # -1 for the root
    if is_held_back.any() and (team[is_held_back] >= 0).all():
        # Only some teams need a wider box. The others' prices are now nearly right.
        is_theirs = np.isin(team, team[is_held_back])
        others = 1 / _GROWTH if last.widths is None else 1
        return Scope(count, working.widths * np.where(is_theirs, _GROWTH, others))

    # A count is met only roughly, so it keeps a margin.
    grown, highest = _GROWTH * count, largest_working_set(market) * 2 // 3
    is_worth_a_try = 2 * count < highest
    can_hold_all = len(market) <= largest_working_set(market)
    return Scope(min(grown, highest) if is_worth_a_try and not can_hold_all else grown)


def screen(task: Task, cut: Cut, scope: Scope) -> WorkingSet | None:
    """The jobs that are nearest to a tie, and all that are tied; None if they are too many."""
    market = task.dual.market
    n, most = len(market), largest_working_set(market)
    if 2 * scope.size >= n and n <= most:
        return _all_of(market)
    return None if scope.size > most else _nearest_to_ties(task, cut, scope)


@stage("screening")
def _nearest_to_ties(task: Task, cut: Cut, scope: Scope) -> WorkingSet | None:
    market, sample = task.dual.market, task.dual.market.sample
    n, most = len(market), largest_working_set(market)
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
    rows = rows if len(rows) else np.arange(1)  # the interior point needs a job
    widths = radius * widths
    box = Box(np.maximum(cut.prices - widths, 0), cut.prices + widths)
    return WorkingSet(rows, market.part(rows), box, widths, in_sample)


def _radius(market: Market, margins: Array, count: int) -> float:
    """The margin within which about `count` jobs lie. `margins` are the sample's."""
    n = len(market)
    rank = min(len(margins) * count // n, len(margins) - 1)
    # Under log utility, most jobs may have one and the same margin. So stay just short of it.
    nearest = _SHORT * float(np.partition(margins, rank)[rank])
    of_ties = market.accuracy.exact * math.sqrt(n)
    return min(max(nearest, of_ties), math.sqrt(n))  # beyond that, a price would more than double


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
