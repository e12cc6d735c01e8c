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
from .._finish.model import TINY
from .._input.arrays import is_on_gpu, to_numpy
from .._input.jobs import Jobs
from .._input.teams import by_team
from .._input.utilities import Leximin
from .._kernels import layout
from .diagnosis import check_level
from .market import Market
from .progress import Progress, Task

Array = np.ndarray
_Needs = Callable[[float], Any]  # each job's throughput at a level

_FIRM = 3e4  # the root of 1 / slack, since it magnifies the rounding error of a proof
_HALVINGS = 4000  # more than float64 has room for
_DOUBLE = np.dtype(float)
_STEP = 1e-6  # relative: beyond rounding, yet small enough for a derivative
_EVEN = 1e-13  # of the supply's worth: a cost that is over by less is within it, but for rounding


class _Offer(NamedTuple):
    level: float  # the highest that the supply's worth pays for
    rise: float  # of that level, with the worth
    prices: Array  # at which the supply is worth 1


class Trial(NamedTuple):
    needs: Market  # the jobs, with their needs as floors
    progress: Progress  # towards the part of each need that can be met
    is_met: bool
    is_last: bool
    bound: float  # a level that the worst-off job cannot pass
    prices: Array  # of each limit that is sold out: how much its level rises with one more unit


# From the needs, and prices to start from.
Meet = Callable[[Market, Array | None], tuple[Task, Progress]]


def trials(market: Market, utility: Leximin, meet: Meet) -> Iterator[Trial]:
    """Ends early if a search does, or if rounding hides which limit is sold out."""
    jobs = market.backend.jobs.map(lambda x: to_numpy(x) if is_on_gpu(x) else x, shared=True)
    jobs = replace(jobs, weights=jobs.weights.astype(float))
    is_sold, (worth, proof) = np.zeros(len(market.limits), bool), np.zeros((2, len(market.limits)))
    ceilings, low, bound = _best_unsold(market, jobs, is_sold), 0.0, np.inf
    while True:
        filling, ends = utility._filling(jobs, ceilings)

        def needs(level: float, filling: Any = filling) -> Any:
            return np.maximum(filling(level), jobs.floors)

        level = top = float(ends.max()) * (1 + _STEP)
        bound, warm = bound if is_sold.any() else float(ends.min()), None
        while True:
            task, progress = meet(market.with_floors(needs(level), _DOUBLE), warm)
            error, is_certified = task.dual.market.accuracy.exact, progress.gap <= task.tol
            # Rounding may leave a level a hair out of reach. That will do at the very end, or if no
            # lower one is on offer.
            is_near, is_lowered = progress.allocation().value >= 1 - error / 2, False
            is_met = is_certified and progress.bound >= 1 - task.tol
            is_met |= is_near and level == top
            # Any prices bound the level, even those of a search that has stalled.
            if not is_met and (is_certified or not task.log.stopped_by):
                warm = progress.best.prices
                trial_offer = _lowest_offer(market, needs, warm, proof, low, level)
                if is_lowered := trial_offer.level < level:
                    offer, bound = trial_offer, min(bound, trial_offer.level)
                is_met = is_near and not is_lowered
                if is_certified and not is_sold.any():
                    check_level(market, warm, trial_offer.level, trial_offer.rise)
            yield Trial(task.dual.market, progress, is_met, is_met and level == top, bound, worth)
            if is_met:
                break
            if not is_lowered:
                return
            level = offer.level
        is_new = _newly_sold(
            market.limits.supply, progress.allocation().usage, offer.prices, is_sold
        )
        if not is_new.any():
            return
        worth, is_sold = np.where(is_new, offer.prices * offer.rise, worth), is_sold | is_new
        low, proof, rest = level, offer.prices, _best_unsold(market, jobs, is_sold)
        ceilings = np.minimum(ceilings, np.maximum(needs(level), rest))


def _newly_sold(supply: Array, usage: Array, prices: Array, is_sold: Array) -> Array:
    """The limits that these prices prove to be sold out, besides those known.

    What may be left of one is the proof's error over its worth. So a price that is next to nothing
    beside the others proves nothing; if it is real, a later round finds it again.
    """
    doubt = 1 / _FIRM
    is_used_up = usage >= supply * (1 - doubt)
    worth = prices * supply * (is_used_up & ~is_sold)
    return worth > max(doubt * worth.max(), _EVEN)


def _best_unsold(market: Market, jobs: Jobs, is_sold: Array) -> Any:
    """Each job's best throughput without anything that is sold out."""
    is_open = market.problem.is_open
    is_free = is_open & (market.limits.by_cell(is_sold * 1.0) == 0)

    def on(j: int) -> Any:
        holds_none = jobs.demands[:, j % jobs.demands.shape[1]] == 0
        may_use = holds_none & by_team(is_open[:, j], jobs.teams)
        return jobs.A[:, j] * (may_use | by_team(is_free[:, j], jobs.teams))

    return reduce(np.maximum, map(on, range(is_open.shape[1]))).astype(float)


def _lowest_offer(
    market: Market, needs: _Needs, prices: Array, proof: Array, low: float, high: float
) -> _Offer:
    """`proof` has the prices that ended the last round, at the level `low`."""
    offer = _affordable(market, needs, prices, low, high)
    if not proof.any():
        return offer
    # A trial lets the jobs that have stopped give way a little, and so rates what is sold out too
    # low. Far higher prices for that, in the ratios that proved it, can save many trials.
    firm = offer.prices + proof * _FIRM
    return min(offer, _affordable(market, needs, firm, low, offer.level), key=lambda o: o.level)


def _affordable(market: Market, needs: _Needs, prices: Array, low: float, high: float) -> _Offer:
    prices = prices / (prices @ market.limits.supply)
    response, excesses = (
        Blend.response(market.limits.by_cell(prices).ravel(), greed=0),
        dict[float, float](),
    )

    def excess(level: float) -> float:
        if level not in excesses:
            backend = market.backend.with_floors(needs(level), _DOUBLE)
            usage = backend.sweep(response, layout.USAGE_ONLY).usage
            excesses[level] = float(response.prices[0] @ usage) - 1 - _EVEN
            market.ledger.passes += 1
        return excesses[level]

    if excess(low) < 0 < excess(high):
        brentq(excess, low, high, xtol=TINY, rtol=_EVEN / 16, maxiter=_HALVINGS)
    level = max((level for level, over in excesses.items() if over <= 0), default=low)
    step = _STEP * (level or high)
    slope = (excess(level + step) - excess(level)) / step
    return _Offer(level, 1 / slope if slope > 0 else 0.0, prices)
