"""The highest level that the supply's worth could pay for at given prices, which is a bound."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from ..._input.teams import by_team
from ..._kernels.corners import edges
from ..dual.market import Market

Array = np.ndarray
Needs = Callable[[Array], Array]  # each job's throughput, from each block's level

STEP = 1e-6  # relative: beyond rounding, yet small enough for a derivative
EVEN = 1e-13  # of the supply's worth: a cost that is over by less is within it, but for rounding


class Blocks(NamedTuple):
    """Parts of a market that share no limit. Each has a level of its own."""

    size: int  # how many there are
    of_job: Array
    of_limit: Array

    @classmethod
    def whole(cls, market: Market) -> Blocks:
        return cls(1, np.zeros(len(market), np.intp), np.zeros(len(market.limits), np.intp))


class Offer(NamedTuple):
    """The first two are by block."""

    level: Array
    rise: Array  # d level / d (prices @ supply)
    prices: Array  # at which each block's supply is worth 1, or 0


def affordable(
    market: Market, blocks: Blocks, needs: Needs, prices: Array, low: Array, high: Array
) -> Offer:
    """From `low` to `high`, for jobs on the host."""
    worth = np.bincount(blocks.of_limit, prices * market.limits.supply, blocks.size)
    jobs, prices = market.backend.jobs, prices / np.where(worth > 0, worth, 1)[blocks.of_limit]
    A = market.open_throughputs()
    per_unit = by_team(market.limits.by_cell(prices), jobs.teams)
    charges = jobs.counts[:, None] * jobs.demands * per_unit
    # A need is met only to the accuracy of a floor, so no job has to pay for a lesser gain. To
    # leave out such an edge can only lower the cost, so the level is still a bound.
    by_resource = A.T.copy(), np.broadcast_to(charges, A.shape).T.copy()
    begins, costs, slopes = edges(*by_resource, least_run=market.accuracy.floor)

    def costs_at(level: Array) -> Array:
        """A job's cost is convex in its throughput, so it is the highest of its edges' lines."""
        return (costs + slopes * (needs(level) - begins)).max(axis=0)

    def by_block(values: Array) -> Array:
        if blocks.size == 1:  # a pairwise sum is the more accurate
            return values.sum(keepdims=True)
        return np.bincount(blocks.of_job, values, blocks.size)

    level = _last_roots(lambda level: by_block(costs_at(level)) - 1, low, high)
    step = STEP * np.where(level > 0, level, high)
    slope = by_block(costs_at(level + step) - costs_at(level)) / step
    is_rounding = (slope > 0) & ((level - low) * slope < 2 * EVEN)  # all that it would add
    return Offer(np.where(is_rounding, low, level), np.where(slope > 0, 1 / slope, 0), prices)


def _last_roots(f: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """For each entry of f, which depends on its own x alone; see `_last_root`."""
    ends = zip(low.tolist(), f(low).tolist(), high.tolist(), f(high).tolist(), strict=True)
    searches = {k: _last_root(*own) for k, own in enumerate(ends)}
    x, values = low.astype(float), [None] * len(low)
    while True:
        for k, search in list(searches.items()):
            try:
                x[k] = search.send(values[k])
            except StopIteration as end:
                x[k] = end.value
                del searches[k]
        if not searches:
            return x
        values = f(x).tolist()


def _last_root(
    low: float, f_low: float, high: float, f_high: float
) -> Generator[float, Any, float]:
    """The highest x with f(x) <= EVEN, or else `low`. It yields each x at which it needs f(x).

    f rises, and is linear in pieces. It is often flat at 0 just below that x, where SciPy's methods
    can only bisect. So the secant goes through the last two points above 0. Every third step
    bisects, if the bracket is slow.
    """
    if f_high <= EVEN or f_low > EVEN:
        return high if f_high <= EVEN else low
    other, f_other, widths = low, f_low, [np.inf] * 3
    while True:
        x = high - (f_high - EVEN / 2) * (high - other) / (f_high - f_other or np.nan)
        if not low < x < high or high - low > widths[-3] / 2:
            x = (low + high) / 2
        if not low < x < high:
            return low
        widths.append(high - low)
        f_x = yield x
        if EVEN / 4 < f_x <= EVEN:
            return x
        if f_x > EVEN:
            other, f_other, high, f_high = high, f_high, x, f_x
        else:
            low = x
            if f_x < -EVEN:
                other, f_other = x, f_x
