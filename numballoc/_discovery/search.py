"""The state of a search for prices, and the rules that stop it.

A method only proposes prices to `Search.evaluate`, which raises `Stop` when the search is over.
"""

from __future__ import annotations

import math
import time

import numpy as np

from .._backends.seam import Blend
from .._errors import NeedsFloat64
from .._kernels import layout
from .bundle import Bundle, Master, Mixture
from .dual import Cut, Dual, Outcome
from .settings import Iteration, Settings, relative

_TINY = 1e-290
# Below this `imbalance` the dual function is smooth enough, and near enough, for Newton's method.
BALANCED = 0.02


class Stop(Exception):
    def __init__(self, status: str) -> None:
        self.status = status


class Search:
    """`guess` has positive prices of about the right ratios. A `rehearsal` writes no allocation."""

    def __init__(
        self, dual: Dual, settings: Settings, guess: np.ndarray, rehearsal: bool = False
    ) -> None:
        self.dual, self.settings, self.guess, self.rehearsal = dual, settings, guess, rehearsal
        self.market, self.limits = dual.market, dual.limits
        self.bundle = Bundle(self.limits)
        self.history: list[Iteration] = []
        self.best: Cut | None = None  # the least bound
        self.last: Cut | None = None
        self.mixture: Mixture | None = None  # the best feasible blend
        self.answer: Outcome | None = None  # the best feasible allocation that was measured
        self.target = settings.tol  # what a blend must promise before it is written
        # Typical positive prices and a typical amount of utility, near the centre.
        self.unit, self.money = guess, 1.0
        self.lowest = np.zeros(len(guess))  # the methods propose no lower prices
        self._recovery = Master(self.bundle)
        self._penalty = 1e3
        self._misses = self._next_recovery = 0
        self._demanded_at = -1
        self._reported_scale = math.inf

    @property
    def centre(self) -> Cut:
        cut = self.best or self.last
        assert cut is not None
        return cut

    @property
    def bound(self) -> float:
        return min(self.best.bound if self.best else math.inf, self.dual.ceiling)

    def _update_magnitudes(self) -> None:
        prices, _, outcome = self.centre
        budget, guessed = float(prices @ self.limits), float(self.guess @ self.limits)
        scale = outcome.scale if math.isfinite(outcome.scale) else 0
        self.money = max(budget, scale) or guessed or 1.0
        small = self.guess * (0.03 * (budget or min(self.money, guessed)) / (guessed or 1))
        self.unit = np.where(prices > 0, np.maximum(prices, 1e-3 * small), small) + _TINY

    def imbalance(self, cut: Cut) -> float:
        """What the mismatch of usage and supply is worth, relative to the utility's scale."""
        excess = cut.outcome.usage - self.limits
        return float(np.maximum(self.unit * excess, -cut.prices * excess).sum() / self.money)

    def price_out_scraps(self) -> np.ndarray:
        """Raises `lowest` for resources of negligible worth, and returns the centre lifted to it.

        At its exact price such a resource sits on a cliff, and among many resources the cliffs
        take most of the iterations. A price p costs the bound at most p * limit.
        """
        prices, money = self.centre.prices, self.money
        if len(prices) > 16:
            typical = self.guess * (prices @ self.limits / (self.guess @ self.limits))
            with np.errstate(over="ignore"):
                harmless = 0.2 * self.target * money / len(prices) / self.limits
            self.lowest = np.where(typical < harmless, np.minimum(harmless, 30 * typical), 0)
        return np.maximum(prices, self.lowest)

    def evaluate(self, prices: np.ndarray, write: bool = False) -> Cut:
        """One iteration. With `write`, the response is stored in the hope that it is the answer."""
        write = write and self.market.backend.writes_freely and not self.rehearsal
        cut = self.last = self.dual.evaluate(prices, layout.WRITE if write else 0)
        gain = (self.best.bound if self.best else math.inf) - cut.bound
        if gain > 0:
            self.best = cut
        if cut is self.centre:
            self._update_magnitudes()
        self.bundle.add(cut.outcome)
        if write:
            self.offer(cut.outcome)
        status = "converged" if self.is_converged() else None
        if self.rehearsal and gain > 0:
            if not self.dual.is_scale_free and self.imbalance(cut) < BALANCED:
                raise Stop("converged")
            if gain > 10 * self.target * self.money:
                self._next_recovery = len(self.history) + 1
        # With many resources the linear program costs more than a pass.
        if status is None and len(self.history) >= self._next_recovery:
            self._next_recovery = len(self.history) + 1 + len(self.limits) // 24
            status = self._recover()
        if self._report(cut):
            status = status or "callback"
        if status is None and self._misses > 12:
            status = "stalled"
        if status is None and len(self.history) >= self.settings.max_iter:
            status = "max_iter"
        if status is None and time.perf_counter() >= self.settings.deadline:
            status = "time_limit"
        if status is not None:
            raise Stop(status)
        return cut

    def offer(self, outcome: Outcome) -> bool:
        """Keeps a measured allocation if it is feasible and the best; returns if it is feasible."""
        feasible = bool((outcome.usage <= self.limits).all()) and self.dual.keeps_promises(outcome)
        if feasible and (self.answer is None or outcome.value >= self.answer.value):
            self.answer = outcome
        return feasible

    def is_converged(self) -> bool:
        if self.answer is None:
            return False
        gap, scale = self.bound - self.answer.value, self.answer.scale
        if relative(gap, scale) > self.settings.tol:
            return False
        # The gap is a difference of sums, so it means nothing below their rounding error.
        real = self.market.backend.real
        noise = float(np.finfo(real).eps) * abs(self.answer.value)
        if noise <= self.settings.tol * scale / 4 or self.dual.is_scale_free:
            return True
        if real == np.float32:
            raise NeedsFloat64
        prices, _, response = self.centre
        if response.blend is not self.answer.blend:
            return False
        return relative(self.dual.unspent(prices, response), scale) <= self.settings.tol

    def _recover(self) -> str | None:
        """Finds the best feasible blend and, if it promises to be good enough, writes it."""
        if not self.bundle.blends:
            return None
        unit, money = self.unit, self.money
        centre = self.centre.prices
        mixture = self._recovery.solve(centre, 0 * centre, self._penalty * unit, unit, money)
        if np.maximum(mixture.excess, 0) @ unit > self.market.rounding * money / 4:
            return None
        self.mixture = mixture
        if relative(self.bound - mixture.value, mixture.scale) > self.target:
            return None
        if self.rehearsal:
            return "converged"
        self.write(self.bundle.blend(mixture), mixture.excess + self.limits)
        if self.is_converged():
            return "converged"
        self._miss()
        return None

    def demand_blend(self) -> None:
        """For when the cuts should hold a good enough blend: looks for it, harder each time."""
        if self._demanded_at == len(self.history):  # only rounding can have hidden it
            self._penalty *= 10
            self._miss()
        self._recovery.forget()
        self._next_recovery = 0
        self.evaluate(self.centre.prices)
        self._demanded_at = len(self.history)

    def _miss(self) -> None:
        self.target /= 2
        self._misses += 1

    def within_limits(self, blend: Blend, usage: np.ndarray, margin: float = 0) -> Blend:
        """The paper's recovery: scales down the columns that are over their limits."""
        with np.errstate(divide="ignore", over="ignore"):
            factors = np.minimum(self.limits * (1 - margin) / np.maximum(usage, 0), 1)
        return blend if (factors == 1).all() else blend.scaled(self.market.spread(factors, 1))

    def write(self, blend: Blend, usage: np.ndarray) -> Outcome:
        """Writes a blend whose usage should be `usage`, and measures what was really written."""
        margin = self.market.rounding if len(blend.prices) > 1 or (usage > self.limits).any() else 0
        while True:
            blend = self.within_limits(blend, usage, margin)
            outcome = self.dual.measure(blend, layout.WRITE)
            if not (outcome.usage > self.limits).any():
                self.offer(outcome)
                return outcome
            usage, margin = outcome.usage, min(max(2 * margin, self.market.rounding / 2), 1)

    def lower(self) -> tuple[float, float]:
        """A value that a feasible allocation is known to reach, and its scale."""
        known = [(found.value, found.scale) for found in (self.answer, self.mixture) if found]
        return known[0] if self.is_converged() else max(known, default=(-math.inf, math.inf))

    def _report(self, cut: Cut) -> bool:
        """Records the iteration; returns whether an observer asked to stop."""
        value, scale = self.lower()
        if self.settings.observers and value == -math.inf and self.dual.may_scale_columns:
            # Costs a pass, so only for someone who is watching.
            scaled = self.dual.measure(self.within_limits(cut.outcome.blend, cut.outcome.usage))
            value, scale = scaled.value, scaled.scale
        if self.history and self.history[-1].utility > value and not self.is_converged():
            value, scale = self.history[-1].utility, self._reported_scale
        self._reported_scale = scale
        gap = max(self.bound - value, 0.0)
        record = Iteration(
            len(self.history), self.market.spread(cut.prices), cut.outcome.totals.usage.copy(),
            value, self.bound, gap, relative(gap, scale),
            time.perf_counter() - self.settings.started,
        )  # fmt: skip
        self.history.append(record)
        try:
            for observer in self.settings.observers:
                observer(record)
        except StopIteration:
            return True
        return False

    def conclude(self) -> Outcome:
        """The best allocation at hand, written. It is within the limits, whatever else."""
        if not self.is_converged():
            if self.mixture is not None:
                self.write(self.bundle.blend(self.mixture), self.mixture.excess + self.limits)
            if self.dual.may_scale_columns or self.answer is None:
                scaled = self.write(self.centre.outcome.blend, self.centre.outcome.usage)
                if self.answer is None:
                    return scaled
        assert self.answer is not None
        if self.market.written is not self.answer.blend:
            self.dual.measure(self.answer.blend, layout.WRITE)
        return self.answer
