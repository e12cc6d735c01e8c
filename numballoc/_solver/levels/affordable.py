"""The highest level that the supply's worth could pay for at given prices, which is a bound."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._input.teams import by_team
from ..._kernels.corners import edges
from ..dual.market import Market

Array = np.ndarray
Needs = Callable[[float], Array]  # each job's throughput at a level

STEP = 1e-6  # relative: beyond rounding, yet small enough for a derivative
EVEN = 1e-13  # of the supply's worth: a cost that is over by less is within it, but for rounding


class Offer(NamedTuple):
    level: float
    rise: float  # of that level, with the worth
    prices: Array  # at which the supply is worth 1


def affordable(market: Market, needs: Needs, prices: Array, low: float, high: float) -> Offer:
    """From `low` to `high`, for jobs on the host."""
    jobs, prices = market.backend.jobs, prices / (prices @ market.limits.supply)
    A = market.open_throughputs()
    per_unit = by_team(market.limits.by_cell(prices), jobs.teams)
    charges = jobs.counts[:, None] * jobs.demands * per_unit
    # A need is met only to the accuracy of a floor, so no job has to pay for a lesser gain. To
    # leave out such an edge can only lower the cost, so the level is still a bound.
    by_resource = A.T.copy(), np.broadcast_to(charges, A.shape).T.copy()
    begins, costs, slopes = edges(*by_resource, least_run=market.accuracy.floor)

    def costs_at(level: float) -> Array:
        """A job's cost is convex in its throughput, so it is the highest of its edges' lines."""
        return (costs + slopes * (needs(level) - begins)).max(axis=0)

    level = _last_root(lambda level: float(costs_at(level).sum()) - 1, low, high)
    step = STEP * (level or high)
    slope = float((costs_at(level + step) - costs_at(level)).sum()) / step
    if slope > 0 and (level - low) * slope < 2 * EVEN:  # all that it would add is rounding
        level = low
    return Offer(level, 1 / slope if slope > 0 else 0.0, prices)


def _last_root(f: Callable[[float], float], low: float, high: float) -> float:
    """The highest x with f(x) <= EVEN, or else `low`. f rises, and is linear in pieces.

    It is often flat at 0 just below that x, where SciPy's methods can only bisect. So the secant
    goes through the last two points above 0. Every third step bisects, if the bracket is slow.
    """
    f_low, f_high = f(low), f(high)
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
        f_x = f(x)
        if EVEN / 4 < f_x <= EVEN:
            return x
        if f_x > EVEN:
            other, f_other, high, f_high = high, f_high, x, f_x
        else:
            low = x
            if f_x < -EVEN:
                other, f_other = x, f_x
