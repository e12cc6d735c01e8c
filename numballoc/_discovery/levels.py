"""Leximin: one level rises for all jobs, and each stops where it can have no more.

At a given level each job needs a given throughput. Whether all can have it is the question that
floors ask. If they cannot, the answer has prices, at which the needs cost more than the supply is
worth. The next trial is the level that those prices can just pay for, and after a few such steps
the needs are met.

What has a price is then sold out for good. So no job can ever rise above both what it has and its
best throughput on the rest, which becomes its ceiling. Each round sells out one limit or more, and
the last one finds that all jobs can have their ceilings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._backends.seam import Blend
from .._input.arrays import is_on_gpu, to_numpy
from .._input.jobs import Jobs
from .._input.teams import by_team
from .._input.utilities import Leximin
from .._kernels import layout
from .market import Market
from .program import STEP, TINY
from .search import Search

Array = np.ndarray

_DOUBLE = np.dtype(float)
_EVEN = 1e-13  # of the supply's worth: a cost that is over by less is within it, but for rounding


class Trial(NamedTuple):
    search: Search  # for the part of each need that can be met
    is_met: bool
    is_last: bool
    bound: float  # a level that the worst-off job cannot pass
    prices: Array  # of each limit that is sold out: how much its level rises with one more unit


def trials(market: Market, utility: Leximin, meet: Callable[[Market], Search]) -> Iterator[Trial]:
    """Ends early if a search does, or if rounding hides which limit is sold out."""
    jobs = market.backend.jobs.map(lambda x: to_numpy(x) if is_on_gpu(x) else x, shared=True)
    jobs = replace(jobs, weights=jobs.weights.astype(float))
    is_sold, worth = np.zeros(len(market.limits), bool), np.zeros(len(market.limits))
    ceilings, low, bound = _best_unsold(market, jobs, is_sold), 0.0, np.inf
    while True:
        filling, ends = utility._filling(jobs, ceilings)

        def needs(level: float, filling: Any = filling) -> Any:
            return np.maximum(filling(level), jobs.floors)

        level = top = float(ends.max()) * (1 + STEP)
        prices, bound = 0 * worth, bound if is_sold.any() else float(ends.min())
        while True:
            search = meet(market.with_floors(needs(level), _DOUBLE))
            is_met = search.is_certified and search.bound >= 1 - search.settings.tol
            if search.is_certified and not is_met:
                prices, above = search.centre.prices, level
                level, rise = _affordable(market, needs, prices, low, level)
                bound = min(bound, level)
            yield Trial(search, is_met, is_met and level == top, bound, worth)
            if is_met:
                break
            if not search.is_certified or level >= above:
                return
        is_new = (prices > 0) & ~is_sold
        is_new &= search.best().usage >= market.limits * (1 - search.market.slack**0.5)
        if not is_new.any():
            return
        worth, is_sold, low = np.where(is_new, prices * rise, worth), is_sold | is_new, level
        ceilings = np.minimum(
            ceilings, np.maximum(needs(level), _best_unsold(market, jobs, is_sold))
        )


def _best_unsold(market: Market, jobs: Jobs, is_sold: Array) -> Any:
    """Each job's best throughput without anything that is sold out."""
    is_open = market.problem.is_open
    is_free = is_open & (market.posted(is_sold * 1.0) == 0).reshape(is_open.shape)

    def on(j: int) -> Any:
        holds_none = jobs.demands[:, j % jobs.demands.shape[1]] == 0
        may_use = holds_none & by_team(is_open[:, j], jobs.teams)
        return jobs.A[:, j] * (may_use | by_team(is_free[:, j], jobs.teams))

    return reduce(np.maximum, map(on, range(is_open.shape[1]))).astype(float)


def _affordable(
    market: Market, needs: Callable[[float], Any], prices: Array, low: float, high: float
) -> tuple[float, float]:
    """The highest level that the supply's worth pays for, and how it rises with that worth."""
    response = Blend.response(market.posted(prices), greed=0)
    budget, excesses = float(prices @ market.limits), dict[float, float]()

    def excess(level: float) -> float:
        if level not in excesses:
            backend = market.backend.with_floors(needs(level), _DOUBLE)
            usage = backend.sweep(response, layout.USAGE_ONLY).usage
            excesses[level] = float(response.prices[0] @ usage) / budget - 1 - _EVEN
            market.passes += 1
        return excesses[level]

    if excess(low) < 0 < excess(high):
        brentq(excess, low, high, xtol=TINY, rtol=_EVEN / 16, disp=False)
    level = max((level for level, over in excesses.items() if over <= 0), default=low)
    step = STEP * (level or high)
    slope = (excess(level + step) - excess(level)) * budget / step
    return level, 1 / slope if slope > 0 else 0.0
