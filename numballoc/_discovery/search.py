"""The state of a search for prices, and the rules that stop it.

A method only proposes prices to `Search.evaluate`, which raises `Stop` when the search is over.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from .._errors import NeedsFloat64
from .._kernels import layout
from .dual import Cut, Dual
from .recovery import Recovery
from .settings import Iteration, Settings, relative

# Beyond this many resources, steps that only save iterations become worth their passes.
FEW = 16
# How often a blend may fall short of its promise before rounding is blamed.
_MOST_MISSES = 12


class Stop(Exception):
    def __init__(self, status: str) -> None:
        self.status = status


class Search:
    """`guess` has positive prices of about the right ratios.

    A rehearsal writes no allocation, and also ends at the first best cut that is `good_enough`.
    """

    def __init__(
        self,
        dual: Dual,
        settings: Settings,
        guess: np.ndarray,
        good_enough: Callable[[Search, Cut], bool] | None = None,
    ) -> None:
        self.dual, self.settings, self.guess = dual, settings, guess
        self._good_enough, self.rehearsal = good_enough, good_enough is not None
        self.market, self.limits = dual.market, dual.limits
        self.recovery = Recovery(dual)
        self.history: list[Iteration] = []
        self.best: Cut | None = None  # the least bound
        self.last: Cut | None = None
        self.target = settings.tol  # what a blend must promise before it is written
        # Typical positive prices and a typical amount of utility, near the centre.
        self.unit, self.money = guess, 1.0
        self._typical = guess  # its ratios, at the centre's level
        self.lowest = np.zeros(len(guess))  # the methods propose no lower prices
        self._misses, self._next_recovery, self._demanded_at = 0, 0, -1
        self._reported = -math.inf, math.inf

    @property
    def centre(self) -> Cut:
        cut = self.best or self.last
        assert cut is not None
        return cut

    @property
    def bound(self) -> float:
        return min(self.best.bound if self.best else math.inf, self.dual.ceiling)

    def evaluate(self, prices: np.ndarray, write: bool = False) -> Cut:
        """One iteration. With `write`, the response is stored in the hope that it is the answer."""
        write = write and self.market.backend.writes_freely and not self.rehearsal
        cut = self.last = self.dual.evaluate(prices, layout.WRITE if write else 0)
        gain = (self.best.bound if self.best else math.inf) - cut.bound
        if gain > 0:
            self.best = cut
        if cut is self.centre:
            self._update_magnitudes()
        self.recovery.bundle.add(cut.outcome)
        if write:
            self.recovery.offer(cut.outcome)
        if self._good_enough and gain > 0:
            if self._good_enough(self, cut):
                raise Stop("converged")
            if gain > 10 * self.target * self.money:  # too early to look for a blend
                self._next_recovery = len(self.history) + 1

        converged = self.is_converged() or self._recover()
        interrupted = self._report(cut, converged)
        for status, holds in (
            ("converged", converged),
            ("callback", interrupted),
            ("stalled", self._misses > _MOST_MISSES),
            ("max_iter", len(self.history) >= self.settings.max_iter),
            ("time_limit", time.perf_counter() >= self.settings.deadline),
        ):
            if holds:
                raise Stop(status)
        return cut

    def is_converged(self) -> bool:
        answer, tol = self.recovery.answer, self.settings.tol
        if answer is None or relative(self.bound - answer.value, answer.scale) > tol:
            return False
        if self.dual.is_scale_free:  # its bound allows for its own rounding
            return True
        # The gap is a difference of sums, so it means nothing below their rounding error. At a
        # kink, that includes the cost of what the jobs only just turned down.
        prices, _, response = self.centre
        at_stake = self.recovery.most_spent(prices)
        real = self.market.backend.real
        if float(np.finfo(real).eps) * (abs(answer.value) + at_stake) <= tol * answer.scale:
            return True
        if real == np.float32:
            raise NeedsFloat64
        if all(part.form.saturates for part in self.market.problem.jobs.parts):
            return True  # the utility is as high as float64 can tell
        same = response.blend is answer.blend  # then their utilities cancel exactly
        return same and relative(self.dual.unspent(prices, response), answer.scale) <= tol

    def _recover(self) -> bool:
        """Writes the best feasible blend if it promises enough; returns whether it delivered."""
        if len(self.history) < self._next_recovery:
            return False
        # With many resources the linear program costs more than a pass.
        self._next_recovery = len(self.history) + 1 + len(self.limits) // 24
        if len(self.limits) > FEW and self.imbalance(self.centre) < 30 * self.target:
            self.recovery.add_scaled(self.centre.outcome)
        mixture = self.recovery.find_blend(self.centre.prices, self.unit, self.money)
        if mixture is None or relative(self.bound - mixture.value, mixture.scale) > self.target:
            return False
        if self.rehearsal:
            return True
        self.recovery.write_blend()
        if self.is_converged():
            return True
        self._miss()
        return False

    def demand_blend(self) -> None:
        """For when the cuts should hold a good enough blend: looks for it, harder each time."""
        again = self._demanded_at == len(self.history)  # only rounding can have hidden it
        if again:
            self._miss()
        self.recovery.restart(harder=again)
        self._next_recovery = 0
        self.evaluate(self.centre.prices)
        self._demanded_at = len(self.history)

    def _miss(self) -> None:
        self.target /= 2
        self._misses += 1

    def _update_magnitudes(self) -> None:
        prices, _, outcome = self.centre
        budget, guessed = float(prices @ self.limits), float(self.guess @ self.limits)
        scale = outcome.scale if math.isfinite(outcome.scale) else 0
        # Where the utility has levelled off, its rounding error is the least that matters.
        noise = (
            1e-14 * abs(outcome.value) / self.settings.tol if math.isfinite(outcome.value) else 0
        )
        self.money = max(budget, scale, min(noise, abs(outcome.value))) or guessed or 1.0
        self._typical = self.guess * ((budget or min(self.money, guessed)) / (guessed or 1))
        small = 0.03 * self._typical
        self.unit = np.where(prices > 0, np.maximum(prices, 1e-3 * small), small) + 1e-290
        if self.lowest.any():
            self.lowest = np.minimum(self.lowest, self._harmless_prices())

    def imbalance(self, cut: Cut) -> float:
        """What the mismatch of usage and supply is worth, relative to the utility's scale."""
        excess = cut.outcome.usage - self.limits
        # An overused resource counts in full even if its price has fallen to nothing.
        over = np.maximum(cut.prices, self._typical) * excess
        return float(np.maximum(over, -cut.prices * excess).sum() / self.money)

    def _harmless_prices(self) -> np.ndarray:
        """A price p raises the bound by at most p * limit; these add up to little."""
        return 0.2 * self.target * self.money / len(self.limits) / self.limits

    def price_out_scraps(self) -> np.ndarray:
        """Raises `lowest` for resources of negligible worth, and returns the centre lifted to it.

        At its exact price such a resource sits on a cliff, and among many resources the cliffs
        take most of the iterations.
        """
        prices = self.centre.prices
        if len(prices) > FEW:
            typical, harmless = self._typical, self._harmless_prices()
            self.lowest = np.where(typical < harmless, np.minimum(harmless, 30 * typical), 0)
            self.recovery.bundle.mark_scraps(self.lowest > 0)
        return np.maximum(prices, self.lowest)

    def _report(self, cut: Cut, converged: bool) -> bool:
        """Records the iteration; returns whether an observer asked to stop."""
        known, answer = self.recovery.lower(), self.recovery.answer
        if self.settings.observers and known[0] == -math.inf and self.dual.may_scale_columns:
            scaled = self.recovery.scaled(cut.outcome)  # a pass, so only if someone is watching
            known = scaled.value, scaled.scale
        known = (answer.value, answer.scale) if converged and answer else max(known, self._reported)
        value, scale = self._reported = known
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
