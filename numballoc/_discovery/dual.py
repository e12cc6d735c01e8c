"""The dual function: what the jobs do at given prices, and the bound that follows.

Vectors here have an entry for each *priced* resource: one whose limit is neither 0 nor unlimited.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.seam import Backend, Blend, Totals
from .._errors import NeedsFloat64
from .._input.jobs import Jobs
from .._input.problem import Problem, explain_fault
from .._kernels import layout

# A limit this large is taken as none, which keeps its worth from overflowing.
UNLIMITED = 1e200


class Outcome(NamedTuple):
    """An allocation and what a pass measured of it."""

    blend: Blend
    value: float
    scale: float
    usage: np.ndarray
    totals: Totals


class Cut(NamedTuple):
    """One evaluation of the dual function."""

    prices: np.ndarray
    bound: float
    outcome: Outcome


class Market:
    """A problem on a back end. Checks the input on the first pass, and counts passes."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self.problem, self.backend = problem, backend
        self.is_priced = (problem.limits > 0) & (problem.limits < UNLIMITED)
        self.limits = problem.limits[self.is_priced]
        # The relative error that storing X and summing its usage can make.
        self.rounding = 2e-7 if backend.stored == np.float32 else 1e-13
        # By how much, relatively, that may leave a job short of its floor.
        self.leeway = max(2 * self.rounding, 1e-10)
        self.passes = 0
        self.written: Blend | None = None
        self._audit: Totals | None = None

    def spread(self, priced: np.ndarray, fill: float = 0) -> np.ndarray:
        """A vector over all resources."""
        full = np.full(len(self.is_priced), fill, float)
        full[self.is_priced] = priced
        return full

    def sweep(self, blend: Blend, tasks: int = 0) -> Totals:
        tasks |= layout.AUDIT if self._audit is None else 0
        self.passes += 1
        totals = self.backend.sweep(blend, tasks)
        if tasks & layout.AUDIT:
            if (fault := totals.minima[layout.FAULT]) < math.inf:
                job = self.backend.take(np.array([int(fault)]))
                explain_fault(self.problem, int(fault), job, self.backend.real)
            self._audit = totals
        if tasks & layout.WRITE:
            self.written = blend
        return totals

    def audit(self) -> Totals:
        """The totals of the pass that checked the input, which is made now if need be."""
        return self._audit or self.sweep(Blend.empty(len(self.is_priced)))


class Dual:
    """The dual of maximising total utility, with every job at or above `level` * weight."""

    ceiling = math.inf  # a bound that needs no prices
    is_scale_free = False  # whether only the prices' ratios matter

    def __init__(self, market: Market, level: float = 0) -> None:
        self.market, self.limits, self.level = market, market.limits, level
        self.may_scale_columns = not (level or market.problem.has_floors)

    def on(self, market: Market) -> Dual:
        """The same dual for other jobs."""
        return Dual(market, self.level)

    def measure(self, blend: Blend, tasks: int = 0) -> Outcome:
        tasks |= layout.LEVELS if self.is_scale_free or not self.may_scale_columns else 0
        totals = self.market.sweep(blend, tasks)
        usage = totals.usage[self.market.is_priced]
        value = self.value_of(totals)
        return Outcome(blend, value, value if self.is_scale_free else totals.scale, usage, totals)

    def value_of(self, totals: Totals) -> float:
        return totals.utility

    def marginal(self, jobs: Jobs, t: np.ndarray) -> np.ndarray:
        """What more throughput is worth to each host job, at least in proportion."""
        return jobs.weights * jobs.evaluate("marginal", t)

    def idle(self) -> Outcome | None:
        """The allocation of nothing, where it is feasible and blends well."""
        return None

    def response(self, prices: np.ndarray, level: float) -> Blend:
        return Blend.response(self.market.spread(prices), level=self.level)

    def closed_prices(self, prices: np.ndarray, bound: float) -> np.ndarray:
        """The price of each resource with a limit of 0: the most that any job would pay for it."""
        bids = -self.market.sweep(self.response(prices, bound), layout.BIDS).minima[layout.MINIMA :]
        return np.where(self.market.problem.limits == 0, np.clip(bids, 0, 1e300), 0)

    def evaluate(self, prices: np.ndarray, tasks: int = 0) -> Cut:
        outcome = self.measure(self.response(prices, self.level), tasks)
        bound = outcome.value + self.unspent(prices, outcome)
        if not math.isfinite(bound + outcome.scale):
            if self.market.backend.real == np.float32:
                raise NeedsFloat64
            bound = math.inf
        return Cut(prices, bound, outcome)

    def unspent(self, prices: np.ndarray, outcome: Outcome) -> float:
        return float(prices @ (self.limits - outcome.usage))

    def keeps_promises(self, outcome: Outcome) -> bool:
        """Whether every job has its floor and its level, to rounding."""
        least, minima = 1 - 2 * self.market.leeway, outcome.totals.minima
        return bool(
            minima[layout.FLOORS_MET] >= least and minima[layout.LOWEST] >= least * self.level
        )


class LevelDual(Dual):
    """The dual of maximising the least t / weight.

    At a level L, each job buys throughput L * weight as cheaply as it can. The total cost is
    convex in L, so its tangent bounds the level that the supply's worth could buy. With prices
    divided by the tangent's slope, that bound is an ordinary dual value.
    """

    is_scale_free = True

    def __init__(self, market: Market, tol: float) -> None:
        super().__init__(market)
        self.may_scale_columns = not market.problem.has_floors
        self.ceiling = self.least_bound = self._ceiling()
        self.tol = tol

    def on(self, market: Market) -> Dual:
        twin = type(self)(market, self.tol)
        twin.ceiling = twin.least_bound = min(self.ceiling, twin.ceiling)
        return twin

    def _ceiling(self) -> float:
        return float(self.market.audit().minima[layout.REACH])

    def response(self, prices: np.ndarray, level: float) -> Blend:
        return Blend.response(self.market.spread(prices), greed=0, level=level)

    def value_of(self, totals: Totals) -> float:
        return min(float(totals.minima[layout.LOWEST]), self.ceiling)

    def marginal(self, jobs: Jobs, t: np.ndarray) -> np.ndarray:
        return jobs.weights / t / t

    def idle(self) -> Outcome | None:
        if not self.may_scale_columns:
            return None
        nothing = 0 * self.limits
        blend = Blend.response(self.market.spread(nothing), greed=0, guarantee=0)
        return Outcome(blend, 0.0, 0.0, nothing, Totals.blank(len(self.market.is_priced)))

    def evaluate(self, prices: np.ndarray, tasks: int = 0) -> Cut:
        # Just under the best bound, so that a feasible blend of these responses exists in the end.
        capped = self.least_bound == self.ceiling
        cut = self._at_level(
            prices, self.least_bound * (1 if capped else 1 - min(self.tol, 1) / 4), tasks
        )
        if cut.bound > 0:
            self.least_bound = min(self.least_bound, cut.bound)
        return cut

    def _at_level(self, prices: np.ndarray, level: float, tasks: int = 0) -> Cut:
        outcome = self.measure(self.response(prices, level), tasks)
        pressure = float(outcome.totals.sums[layout.PRESSURE])
        if not 0 < pressure < math.inf:
            return Cut(prices, math.inf, outcome)
        prices = prices / pressure
        change = self.unspent(prices, outcome)
        # Far from the bound, the level and the change cancel down to their rounding error.
        error = 8 * float(np.finfo(self.market.backend.stored).eps) * abs(change)
        return Cut(prices, level + change + error, outcome)

    def affordable(self, prices: np.ndarray, level: float, tasks: int = 0) -> Cut:
        """The highest level that the supply's worth buys, by Newton's method from above."""
        while True:
            cut = self._at_level(prices, level, tasks)
            if not 0 < cut.bound < level * (1 - 10 * self.market.rounding):
                return cut._replace(bound=min(level, cut.bound))
            level = cut.bound


class FloorDual(LevelDual):
    """The dual of maximising the fraction of every floor that is met, up to all of it."""

    def __init__(self, market: Market, tol: float) -> None:
        super().__init__(market, tol)
        self.may_scale_columns = True

    def _ceiling(self) -> float:
        return 1.0

    def response(self, prices: np.ndarray, level: float) -> Blend:
        return Blend.response(self.market.spread(prices), greed=0, guarantee=level)

    def value_of(self, totals: Totals) -> float:
        return min(float(totals.minima[layout.FLOORS_MET]), 1.0)

    def marginal(self, jobs: Jobs, t: np.ndarray) -> np.ndarray:
        return jobs.floors / t / t

    def keeps_promises(self, outcome: Outcome) -> bool:
        return True
