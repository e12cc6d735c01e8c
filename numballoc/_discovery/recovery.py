"""From the responses seen to a feasible allocation. Only what a pass has measured is trusted."""

from __future__ import annotations

import math

import numpy as np

from .._backends.seam import Blend
from .._kernels import layout
from .bundle import Bundle, Mixture
from .dual import Cut, Dual, Outcome


class Recovery:
    def __init__(self, dual: Dual) -> None:
        self.dual, self.market, self.limits = dual, dual.market, dual.limits
        self.bundle = Bundle(self.limits)
        self.mixture: Mixture | None = None  # the best feasible blend, by the linear program
        self.answer: Outcome | None = None  # the best feasible allocation that was measured
        self._seed: Outcome | None = None
        self._scaled: Outcome | None = None
        self._penalty = 1e3
        self._overuse = 1e-11  # what counts as the linear program's rounding; writing removes it
        if (idle := dual.idle()) is not None:
            self.bundle.add(idle)

    def seed(self, blend: Blend) -> None:
        """Starts from an allocation that is known to be feasible."""
        self._seed = self.dual.measure(blend)
        self.offer(self._seed)
        self.bundle.add(self._seed)

    def offer(self, outcome: Outcome) -> None:
        """Keeps a measured allocation if it is feasible and the best so far."""
        feasible = (outcome.usage <= self.limits).all() and self.dual.keeps_promises(outcome)
        if feasible and (self.answer is None or outcome.value >= self.answer.value):
            self.answer = outcome

    def lower(self) -> tuple[float, float]:
        """A value that a feasible allocation is known to reach, and its scale."""
        known = [(found.value, found.scale) for found in (self.answer, self.mixture) if found]
        return max(known, default=(-math.inf, math.inf))

    def most_spent(self, prices: np.ndarray) -> float:
        """The cost, at these prices, of the greediest response in the best blend."""
        excesses = self.bundle.excesses[self.mixture.members if self.mixture else []]
        return float((excesses @ prices).max(initial=0) + prices @ self.limits)

    def find_blend(self, prices: np.ndarray, unit: np.ndarray, money: float) -> Mixture | None:
        """The best blend within the limits, if there is one. The arguments only set scales."""
        if not self.bundle.blends:
            return None
        # No price is much above the whole utility over the limit.
        unit = np.maximum(unit, np.minimum(money / self.limits, 1e300))
        mixture = self.bundle.best_mixture(prices, self._penalty * unit, unit, money)
        if (mixture.excess > self._overuse * self.limits).any():
            return None
        self.mixture = mixture
        return mixture

    def restart(self, harder: bool) -> None:
        if harder:
            self._penalty, self._overuse = 10 * self._penalty, min(10 * self._overuse, 1e-8)
        self.bundle.forget_basis()

    def write_blend(self) -> None:
        assert self.mixture is not None
        self._write(self.bundle.blend(self.mixture), self.mixture.excess + self.limits)

    def scaled(self, outcome: Outcome) -> Outcome:
        return self.dual.measure(self._within_limits(outcome.blend, outcome.usage, 0))

    def add_scaled(self, outcome: Outcome) -> None:
        """Among many resources, some are overused by every good response. This blends well."""
        if self.dual.may_scale_columns and outcome is not self._scaled:
            self._scaled = outcome
            self.bundle.add(self.scaled(outcome))

    def _within_limits(self, blend: Blend, usage: np.ndarray, margin: float) -> Blend:
        """The paper's recovery: scales down the columns that are over their limits."""
        factors = np.fmin(self.limits * (1 - margin) / np.maximum(usage, 0), 1)
        return blend if (factors == 1).all() else blend.scaled(self.market.spread(factors, 1))

    def _write(self, blend: Blend, usage: np.ndarray) -> Outcome:
        """Writes a blend whose usage should be `usage`, and measures what was really written."""
        rounding = self.market.rounding
        margin = rounding if len(blend.prices) > 1 or (usage > self.limits).any() else 0
        while True:
            blend = self._within_limits(blend, usage, margin)
            outcome = self.dual.measure(blend, layout.WRITE)
            if not (outcome.usage > self.limits).any():
                self.offer(outcome)
                return outcome
            usage, margin = outcome.usage, min(max(2 * margin, rounding / 2), 1)

    def make_do(self, centre: Cut, unit: np.ndarray, money: float) -> None:
        """For a search that was stopped: tries each way to a feasible allocation."""
        # A poor feasible blend is now welcome, so overuse must cost more than any utility.
        spread = float(np.ptp(self.bundle.values)) if self.bundle.blends else 0
        for scale in (money, max(money, spread)):
            if self.find_blend(centre.prices, unit, scale):
                break
            self.restart(harder=True)
        if self.mixture is not None:
            self.write_blend()
        response = centre.outcome
        if self._seed is None:
            scaled = self._write(response.blend, response.usage)
            self.answer = self.answer or scaled
            return
        # Scaling columns would break floors, so go from the seed as far as the limits allow.
        room, extra = self.limits - self._seed.usage, response.usage - self._seed.usage
        step = float(np.min(room / extra, where=extra > 0, initial=1))
        blend = Blend.of([self._seed.blend, response.blend], [1 - step, step])
        self._write(blend, self._seed.usage + step * extra)
        self.answer = self.answer or self._seed

    def written_answer(self) -> Outcome:
        assert self.answer is not None
        if self.market.written is not self.answer.blend:
            self.dual.measure(self.answer.blend, layout.WRITE)
        return self.answer
