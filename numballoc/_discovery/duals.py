"""The dual functions: what the jobs do at given prices, and the bound that follows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.seam import Blend, Totals
from .._input.jobs import Jobs
from .._kernels import layout
from .market import Market


class Outcome(NamedTuple):
    """An allocation and what a pass measured of it."""

    blend: Blend
    value: float
    scale: float
    usage: np.ndarray
    totals: Totals


class Cut(NamedTuple):
    """One evaluation of a dual function."""

    prices: np.ndarray
    bound: float
    outcome: Outcome
    level: float  # that the jobs had to reach


class Dual:
    """The dual of maximising total utility, with every job at or above `level` * weight."""

    ceiling = math.inf  # a bound that needs no prices
    greed = 1.0  # how much a job cares for its own utility
    seeks_level = False  # whether the level is what it maximises

    def __init__(self, market: Market, level: float = 0) -> None:
        self.market, self.limits, self.level = market, market.limits, level
        self._tasks = layout.LEVELS if level or market.backend.jobs.has_floors else 0

    def on(self, market: Market) -> Dual:
        """The same dual for other jobs."""
        return Dual(market, self.level)

    def response(self, prices: np.ndarray, level: float) -> Blend:
        """The jobs' choices, when each must reach `level`."""
        return Blend.response(self.market.posted(prices), self.greed, level)

    def needs(self, jobs: Jobs) -> tuple[np.ndarray, np.ndarray]:
        """The least throughput of each host job: a fixed one, and one for each unit of level."""
        return np.maximum(jobs.floors, self.level * jobs.weights), np.zeros(1)

    def marginal(self, jobs: Jobs, t: np.ndarray) -> np.ndarray:
        """What more throughput is worth to each host job, at least in proportion."""
        return jobs.weights * jobs.evaluate("marginal", t)

    def measure(self, blend: Blend, tasks: int = 0) -> Outcome:
        totals = self.market.sweep(blend, tasks | self._tasks)
        usage = self.market.used(totals)[self.market.is_priced]
        return Outcome(blend, *self.value_and_scale(totals), usage, totals)

    def fall(self, response: Blend, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """How much less each cell uses at the `high` prices: a blend with weights 1 and -1."""
        blend = Blend.of([response._replace(prices=end[None]) for end in (low, high)], [1, -1])
        return self.market.sweep(blend, layout.USAGE_ONLY).usage

    def bids(self, cut: Cut) -> np.ndarray:
        """For every cell, the most that any of its jobs would pay."""
        totals = self.market.sweep(self.response(cut.prices, cut.level), layout.BIDS)
        return np.nan_to_num(-totals.minima[layout.MINIMA :]).clip(0)

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        return totals.utility, totals.scale

    def evaluate(self, prices: np.ndarray, tasks: int = 0, level: float = 0) -> Cut:
        """`level` is a guess of the optimum, for a dual that maximises the level."""
        outcome = self.measure(self.response(prices, self.level), tasks)
        bound = outcome.value + self.unspent(prices, outcome)
        bound = bound if math.isfinite(bound + outcome.scale) else math.inf
        return Cut(prices, bound, outcome, self.level)

    def value_at(self, prices: np.ndarray, above: float, tasks: int = 0) -> Cut:
        """The dual value itself, given a bound on it. `evaluate` may give only such a bound."""
        return self.evaluate(prices, tasks)

    def tightened(self, cut: Cut) -> Cut:
        """The prices and the bound to report for the best cut."""
        return cut

    def unspent(self, prices: np.ndarray, outcome: Outcome) -> float:
        return float(prices.dot(self.limits - outcome.usage))

    def felt(self, prices: np.ndarray) -> np.ndarray:
        """What a unit under each limit costs a job in all, which is what its usage responds to."""
        cover, full = self.market.cover, self.market.spread(prices)
        if len(cover.capped):
            full[-len(cover.capped) :] = cover.prices(full)[cover.capped]
        return full[self.market.is_priced]

    def telling_usage(self, cut: Cut) -> np.ndarray:
        """The usage, as far as it tells whether the prices are too high or too low."""
        return cut.outcome.usage

    def can_level_off(self) -> bool:
        return all(part.form.saturates for part in self.market.problem.jobs.parts)

    def keeps_promises(self, outcome: Outcome) -> bool:
        """Whether every job has its floor and its level, to rounding."""
        least, minima = 1 - 2 * self.market.leeway, outcome.totals.minima
        return bool(
            minima[layout.FLOORS_MET] >= least and minima[layout.LOWEST] >= least * self.level
        )

    def is_sold_out(self, outcome: Outcome, prices: np.ndarray, but_for: float) -> bool:
        return bool((outcome.usage >= self.limits * (1 - but_for))[prices > 0].all())

    def clears(self, outcome: Outcome, cut: Cut) -> bool:
        """Whether what has a price is sold out, and each job that is not pinned has its choice."""
        blend, slack = outcome.blend, self.market.slack
        is_response = (blend.prices == cut.outcome.blend.prices) & (blend.mix >= 1 - slack)
        return bool(is_response.all()) and self.is_sold_out(outcome, cut.prices, 2 * slack)


class LevelDual(Dual):
    """The dual of maximising the least t / weight.

    At a level L, each job buys throughput L * weight as cheaply as it can. The total cost is
    convex in L, so its tangent bounds the level that the supply's worth could buy. With prices
    divided by the tangent's slope, that bound is an ordinary dual value.
    """

    greed, seeks_level = 0.0, True

    def __init__(self, market: Market, tol: float) -> None:
        super().__init__(market)
        self.ceiling = self._least_bound = self._ceiling()
        self._tol, self._tasks = tol, layout.LEVELS

    def on(self, market: Market) -> Dual:
        twin = type(self)(market, self._tol)
        twin.ceiling = twin._least_bound = min(self.ceiling, twin.ceiling)
        return twin

    def _ceiling(self) -> float:
        return float(self.market.audit().minima[layout.REACH])

    def needs(self, jobs: Jobs) -> tuple[np.ndarray, np.ndarray]:
        return jobs.floors, jobs.weights

    def marginal(self, jobs: Jobs, t: np.ndarray) -> np.ndarray:
        return self.needs(jobs)[1] / t / t

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        level = min(float(totals.minima[layout.LOWEST]), self.ceiling)
        return level, level

    def evaluate(self, prices: np.ndarray, tasks: int = 0, level: float = 0) -> Cut:
        if not level:  # just under the best bound, so that a feasible blend exists in the end
            short = 0 if self._least_bound == self.ceiling else min(self._tol, 1) / 4
            level = self._least_bound * (1 - short)
        level = min(level, self.ceiling)
        outcome = self.measure(self.response(prices, level), tasks)
        pressure = float(outcome.totals.sums[layout.PRESSURE])
        if not 0 < pressure < math.inf:
            return Cut(prices, math.inf, outcome, level)
        change = self.unspent(prices / pressure, outcome)
        # Far from the bound, the level and the change cancel down to their rounding error.
        bound = level + change + 8 * float(np.finfo(self.market.backend.stored).eps) * abs(change)
        if bound > 0:
            self._least_bound = min(self._least_bound, bound)
        return Cut(prices / pressure, bound, outcome, level)

    def value_at(self, prices: np.ndarray, above: float, tasks: int = 0) -> Cut:
        """The highest level that the supply's worth buys, by Newton's method from above."""
        while True:
            cut = self.evaluate(prices, tasks, above)
            if not 0 < cut.bound < above * (1 - self.market.leeway):
                return cut._replace(bound=min(above, cut.bound))
            prices, above = cut.prices, cut.bound

    def telling_usage(self, cut: Cut) -> np.ndarray:
        """It tells nothing: it follows the level, and only the ratios of the prices matter."""
        return self.limits

    def can_level_off(self) -> bool:
        return True

    def _needs_no_prices(self, cut: Cut) -> bool:
        """Whether the ceiling is as good a bound as the cut's."""
        return cut.bound >= self.ceiling * (1 - self.market.leeway)

    def tightened(self, cut: Cut) -> Cut:
        if self._needs_no_prices(cut):
            return Cut(0 * cut.prices, self.ceiling, cut.outcome, self.ceiling)
        return self.value_at(cut.prices, cut.bound)

    def clears(self, outcome: Outcome, cut: Cut) -> bool:
        """The level is all that a job cares for, and the gap measures it."""
        slack = 2 * self.market.slack
        if self._needs_no_prices(cut):
            return outcome.value >= self.ceiling * (1 - slack)
        is_highest = outcome.value >= cut.bound * (1 - slack)
        return is_highest and self.is_sold_out(outcome, cut.prices, slack)


class FloorDual(LevelDual):
    """The dual of maximising the fraction of every floor that is met, up to all of it."""

    def _ceiling(self) -> float:
        return 1.0

    def response(self, prices: np.ndarray, level: float) -> Blend:
        return Blend.response(self.market.posted(prices), greed=0, guarantee=level)

    def needs(self, jobs: Jobs) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(1), jobs.floors

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        fraction = min(float(totals.minima[layout.FLOORS_MET]), 1.0)
        return fraction, fraction

    def keeps_promises(self, outcome: Outcome) -> bool:
        return True
