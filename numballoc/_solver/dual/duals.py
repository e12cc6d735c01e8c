"""The dual functions: what the jobs do at given prices, and the bound that follows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._backends.blend import Blend
from ..._backends.totals import Totals
from ..._input.jobs import Jobs
from ..._kernels import layout
from .market import Market

Array = np.ndarray


class Allocation(NamedTuple):
    """An X, in the few numbers that it is made from, and what a pass measured of it."""

    blend: Blend
    value: float  # of the objective
    # What a gap is divided by: the sum over jobs of w t u'(t), or of their costs where those are
    # greater. Under a target it is w priority target, and for max-min the level.
    scale: float
    usage: Array  # of each limit
    totals: Totals


class Cut(NamedTuple):
    """One evaluation of a dual function g. Everywhere, g(p) >= value + p @ (R - usage)."""

    prices: Array  # a `LevelDual` has rescaled them since the jobs responded
    bound: float  # g(prices)
    response: Allocation
    level: float  # of t / w, that the jobs had to reach


@dataclass(frozen=True)
class Dual:
    """The dual of maximising total utility: g(p) = U + p @ (R - r), for the jobs' response."""

    market: Market
    level: float = 0.0  # every job must have t / w >= level
    ceiling: float = math.inf  # a bound on the objective that needs no prices

    maximises_level: ClassVar[bool] = False

    @property
    def supply(self) -> Array:
        return self.market.limits.supply

    def response(self, prices: Array, level: float) -> Blend:
        """The jobs' choices, when each must reach `level`."""
        paid = self.market.limits.by_cell(prices).ravel()
        return Blend.response(paid, utility_factor=0 if self.maximises_level else 1, level=level)

    def needs(self, jobs: Jobs) -> tuple[Array, Array]:
        """Each host job must have t >= max(floor, rate * level). Returns the floors and rates."""
        return np.maximum(jobs.floors, self.level * jobs.weights), np.zeros(1)

    def marginal(self, jobs: Jobs, t: Array) -> Array:
        """What more throughput is worth to each host job, at least in proportion."""
        return jobs.weights * jobs.evaluate("marginal", t)

    def measure(self, blend: Blend, tasks: int = 0) -> Allocation:
        if self.maximises_level or self.level or self.market.backend.jobs.has_floors:
            tasks |= layout.LEVELS
        totals = self.market.sweep(blend, tasks)
        usage = self.market.limits.totals(totals.usage)
        return Allocation(blend, *self.value_and_scale(totals), usage, totals)

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        return totals.utility, totals.scale

    def evaluate(self, prices: Array, estimate: float = math.inf, tasks: int = 0) -> Cut:
        """`estimate` is a guess of the optimum, which a dual that maximises the level needs."""
        response = self.measure(self.response(prices, self.level), tasks)
        bound = response.value + float(prices.dot(self.supply - response.usage))
        is_finite = math.isfinite(bound + response.scale)
        return Cut(prices, bound if is_finite else math.inf, response, self.level)

    def dual_value(self, prices: Array, estimate: float, tasks: int = 0) -> Cut:
        """The least bound that these prices prove, given a valid one as the estimate."""
        return self.evaluate(prices, estimate, tasks)

    def reported(self, cut: Cut) -> Cut:
        """The prices and the bound to hand back for the best cut."""
        return cut

    def rounding(self, cut: Cut) -> float:
        """Of the bound. What the jobs pay cancels against their utility, down to this error."""
        paid = cut.prices.dot(cut.response.usage) + cut.response.totals.spent
        return float(np.finfo(self.market.backend.real).eps * paid)

    def gradient(self, cut: Cut) -> Array:
        """Of the bound, in the prices."""
        return self.supply - cut.response.usage

    def level_error(self, cut: Cut) -> float:
        """How far the level that the jobs had to reach is from the bound, as a part of itself."""
        if not self.maximises_level:
            return 0.0
        return abs(min(cut.bound, self.ceiling) / cut.level - 1) if cut.level else 0.0

    def cut_at_optimum(self, prices: Array, level: float) -> Cut:
        """Just above the level, the tangent to the jobs' cost is the one that bounds it."""
        return self.evaluate(prices, level * (1 + self.market.accuracy.floor))

    def bids(self, cut: Cut) -> Array:
        """For every cell, the most that any of its jobs would pay."""
        totals = self.market.sweep(self.response(cut.prices, cut.level), layout.BIDS)
        return np.nan_to_num(-totals.minima[layout.MINIMA :]).clip(0)

    def may_saturate(self) -> bool:
        """Whether the objective may be flat in every job's throughput."""
        return all(part.form.saturates for part in self.market.problem.jobs.parts)

    def meets_needs(self, allocation: Allocation) -> bool:
        """Whether every job has its floor and its level, to rounding."""
        least, minima = 1 - 2 * self.market.accuracy.floor, allocation.totals.minima
        meets_floors = minima[layout.FLOORS_MET] >= least
        return bool(meets_floors and minima[layout.LEAST_LEVEL] >= least * self.level)

    def is_feasible(self, allocation: Allocation) -> bool:
        return bool((allocation.usage <= self.supply).all()) and self.meets_needs(allocation)

    def is_sold_out(self, allocation: Allocation, prices: Array, but_for: float) -> bool:
        return bool((allocation.usage >= self.supply * (1 - but_for))[prices > 0].all())

    def clears(self, allocation: Allocation, cut: Cut) -> bool:
        """Whether what has a price is sold out, and each job that is not fixed has its choice."""
        blend, error = allocation.blend, self.market.accuracy.exact
        is_response = (blend.prices == cut.response.blend.prices) & (blend.mix >= 1 - error)
        return bool(is_response.all()) and self.is_sold_out(allocation, cut.prices, 2 * error)


class LevelDual(Dual):
    """The dual of maximising the least t / w, up to the ceiling.

    At a level L, each job buys the throughput L w as cheaply as it can. The total cost C(L) is
    convex, so its tangent bounds the level that the supply's worth could buy:

        bound = L + (p @ R - C(L)) / C'(L)

    With the prices divided by C'(L), that is an ordinary dual value, with L in place of U.
    """

    maximises_level = True

    def needs(self, jobs: Jobs) -> tuple[Array, Array]:
        return jobs.floors, jobs.weights

    def marginal(self, jobs: Jobs, t: Array) -> Array:
        """That of the utility -rate / t, which leans towards max-min."""
        return self.needs(jobs)[1] / t / t

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        level = min(float(totals.minima[layout.LEAST_LEVEL]), self.ceiling)
        return level, level

    def evaluate(self, prices: Array, estimate: float = math.inf, tasks: int = 0) -> Cut:
        level = min(estimate, self.ceiling) if estimate > 0 else self.ceiling
        response = self.measure(self.response(prices, level), tasks)
        cost_slope = float(response.totals.sums[layout.MARGINAL_COST])
        if not 0 < cost_slope < math.inf:
            return Cut(prices, math.inf, response, level)
        prices = prices / cost_slope
        change = float(prices.dot(self.supply - response.usage))
        # Far from the bound, the level and the change cancel down to their rounding error.
        rounding = 8 * float(np.finfo(self.market.backend.stored).eps) * abs(change)
        return Cut(prices, level + change + rounding, response, level)

    def dual_value(self, prices: Array, estimate: float, tasks: int = 0) -> Cut:
        """The highest level that the supply's worth buys, by Newton's method from above."""
        while True:
            cut = self.evaluate(prices, estimate, tasks)
            if not 0 < cut.bound < estimate * (1 - self.market.accuracy.floor):
                return cut._replace(bound=min(estimate, cut.bound))
            prices, estimate = cut.prices, cut.bound

    def _needs_no_prices(self, cut: Cut) -> bool:
        """Whether the ceiling is as good a bound as the cut's."""
        return cut.bound >= self.ceiling * (1 - self.market.accuracy.floor)

    def reported(self, cut: Cut) -> Cut:
        if self._needs_no_prices(cut):
            return Cut(0 * cut.prices, self.ceiling, cut.response, self.ceiling)
        if abs(cut.bound - cut.level) <= 2 * self.market.accuracy.floor * cut.level:
            return cut  # the tangent was taken at the bound
        return self.dual_value(cut.prices, cut.bound)

    def gradient(self, cut: Cut) -> Array:
        """With the usage scaled to the level of the bound, at which it costs the supply's worth."""
        usage = cut.response.usage
        spent = float(cut.prices.dot(usage))
        return self.supply - usage * (cut.prices.dot(self.supply) / spent if spent else 1)

    def may_saturate(self) -> bool:
        return True

    def clears(self, allocation: Allocation, cut: Cut) -> bool:
        """The level is all that a job cares for, and the gap measures it."""
        error = 2 * self.market.accuracy.exact
        if self._needs_no_prices(cut):
            return allocation.value >= self.ceiling * (1 - error)
        is_highest = allocation.value >= cut.bound * (1 - error)
        return is_highest and self.is_sold_out(allocation, cut.prices, error)


class FloorDual(LevelDual):
    """The dual of maximising the fraction of every floor that is met. Its ceiling is 1."""

    def response(self, prices: Array, level: float) -> Blend:
        paid = self.market.limits.by_cell(prices).ravel()
        return Blend.response(paid, utility_factor=0, floor_factor=level)

    def needs(self, jobs: Jobs) -> tuple[Array, Array]:
        return np.zeros(1), jobs.floors

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        fraction = min(float(totals.minima[layout.FLOORS_MET]), 1.0)
        return fraction, fraction

    def meets_needs(self, allocation: Allocation) -> bool:
        return True


def dual_of(market: Market) -> Dual:
    """The dual of the problem's own objective."""
    if market.problem.is_max_min and len(market):
        return LevelDual(market, ceiling=float(market.input_check().minima[layout.LEVEL_CEILING]))
    return Dual(market)


def floor_dual(market: Market) -> FloorDual:
    return FloorDual(market, ceiling=1.0)
