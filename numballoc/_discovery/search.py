"""The state of a search for prices, and the rules that stop it.

A method only proposes prices to `Search.evaluate`, which raises `Stop` when the search is over.
"""

from __future__ import annotations

import math

import numpy as np

from .._backends.seam import Blend
from .._clock import clock
from .._input.settings import Iteration, Settings, relative
from .._kernels import layout
from .cuts import mixture_within
from .duals import Cut, Dual, Outcome
from .market import Market

BALANCED = 0.02  # an imbalance at which the curvature measured here holds at the optimum too
SMALL_PRICE = 0.03  # of a typical one: a price below this moves in steps of this size
_RECENT = 512  # responses to blend; only the subgradient method makes more
_TINY = float(np.finfo(float).tiny)
_AIM = 0.9  # the part of tol that a blend may promise; the rest is for rounding


class Stop(Exception):
    """The search is done, or may not go on."""


class Search:
    """`guess` has positive prices of about the right ratios. `seed` is a feasible allocation."""

    def __init__(
        self, dual: Dual, settings: Settings, guess: np.ndarray, seed: Blend | None = None
    ) -> None:
        self.dual, self.settings, self.guess = dual, settings, guess
        self.market, self.limits = dual.market, dual.limits
        self.start = guess * self.market.cover.leads[self.market.is_priced]
        self.history: list[Iteration] = []
        self.cuts: list[Cut] = []
        self.centre: Cut  # the first cut, then the one with the least bound
        self.answer: Outcome | None = None  # the best feasible allocation that was measured
        self.stopped_by = ""  # the limit or callback that has ended it, if any
        self.settled: Outcome | None = None  # one whose pinned jobs are known to have their best
        self.misplaced = 0.0  # the part of the usage that may be off when the finish takes over
        self.noise = 0.0  # an imbalance that is good enough, if the jobs are only a sample
        self.imbalance = math.inf  # what the centre's mismatch is worth, as a part of all trade
        self.balanced = BALANCED  # where L-BFGS-B hands over
        self.is_certified = self.is_over_cap = False
        self.is_blending = False  # whether each pass is followed by a look for a blend
        # Typical positive prices, steps in them and a typical amount of utility, near the centre.
        self.typical, self.unit, self.money = guess, guess, 1.0
        self.seed = None if seed is None else self.offer(dual.measure(seed))
        self._reported = -math.inf, math.inf

    @property
    def bound(self) -> float:
        return min(self.centre.bound, self.dual.ceiling)

    @property
    def aims_at_finish(self) -> bool:
        return self.misplaced > 0

    @property
    def is_rehearsal(self) -> bool:
        return self.noise > 0

    def best(self) -> Outcome:
        assert self.answer is not None
        return self.answer

    def is_late(self) -> bool:
        return clock() >= self.settings.deadline

    def may_go_on(self) -> bool:
        if not self.stopped_by and self.is_late():
            self.stopped_by = "time_limit"
        return not self.stopped_by

    def is_exact(self) -> bool:
        """Whether the answer and the centre's prices are a market equilibrium."""
        answer = self.answer
        if answer is None or (len(answer.blend.pins.rows) and answer is not self.settled):
            return False
        return self.dual.clears(answer, self.centre)

    def is_done(self) -> bool:
        """Whether the gap has closed, or the prices are as good as what follows can use."""
        prices, usage = self.centre.prices, self.centre.outcome.usage
        if self.aims_at_finish:
            off = np.abs(usage - self.limits)[(usage > self.limits) | (prices > 0)].sum()
            return bool(off <= self.misplaced * usage.sum())
        return self.gap_is_closed() or self.imbalance < self.noise

    def evaluate(self, prices: np.ndarray, write: bool = False, level: float = 0) -> Cut:
        """One iteration. With `write`, the response is stored in the hope that it is the answer."""
        write = write and self.market.backend.writes_freely and not self.is_rehearsal
        if self.aims_at_finish and self.cuts:  # a level short of the bound would leave some unused
            level = level or self.bound
        cut = self.dual.evaluate(prices, layout.WRITE if write else 0, level)
        self.record(cut)
        if not self.may_go_on() or self.is_done():
            raise Stop
        return cut

    def record(self, cut: Cut, is_final: bool = False) -> None:
        """Takes in a cut. A final one becomes the centre even if rounding favours another."""
        if is_final or not self.cuts or cut.bound < self.centre.bound:
            self._move_to(cut)
        self.cuts.append(cut)
        if not is_final:
            self.offer(cut.outcome)
            if self.is_blending and not self.gap_is_closed():
                self._recover(cut)
        if self._report(cut):
            self.stopped_by = "callback"
        elif len(self.history) >= self.settings.max_iter:
            self.stopped_by = "max_iter"

    def _recover(self, cut: Cut) -> None:
        """A blend needs about a response for each limit. Short of that, scaling down may do."""
        tol, outcome = self.settings.tol, cut.outcome
        if self.blend(_AIM * tol) or len(self.cuts) > len(self.limits) or self.is_rehearsal:
            return
        unsold = cut.prices.dot(np.maximum(self.limits - outcome.usage, 0))
        if cut is self.centre and unsold < _AIM * tol * outcome.scale and self.seed is None:
            self.offer(self.within_limits(outcome.blend, outcome.usage))

    def _move_to(self, cut: Cut) -> None:
        self.centre, prices, (_, _, scale, usage, _) = cut, cut.prices, cut.outcome
        budget, guessed = float(prices.dot(self.limits)), float(self.start.dot(self.limits))
        self.money = max(budget, scale if math.isfinite(scale) else 0) or guessed or 1.0
        self.typical = self.guess * ((budget or min(self.money, guessed)) / (guessed or 1))
        self.unit = np.maximum(self.dual.felt(prices), SMALL_PRICE * self.typical + _TINY)
        # An overused resource counts in full even if its price has fallen to nothing.
        worth, excess = np.maximum(prices, self.typical), usage - self.limits
        mismatch = worth.dot(np.maximum(excess, 0)) - prices.dot(np.minimum(excess, 0))
        self.imbalance = float(mismatch / (max(worth.dot(usage), budget) or 1))

    def offer(self, outcome: Outcome) -> Outcome:
        """Keeps a measured allocation if it is feasible and the best so far."""
        is_better = self.answer is None or outcome.value >= self.answer.value
        if is_better and self.is_feasible(outcome):
            self.answer = outcome
        return outcome

    def is_feasible(self, outcome: Outcome) -> bool:
        return all(outcome.usage <= self.limits) and self.dual.keeps_promises(outcome)

    def within_limits(self, blend: Blend, usage: np.ndarray, tasks: int = layout.WRITE) -> Outcome:
        """The paper's recovery: scales down the columns that are over, and measures the result."""
        margin = float(np.finfo(self.market.backend.stored).eps)
        while True:
            factors = np.where(usage > self.limits, self.limits * (1 - margin) / usage, 1)
            by_cell = self.market.cover.least(self.market.spread(factors, 1))
            outcome = self.dual.measure(blend.scaled(by_cell), tasks)
            if not (outcome.usage > self.limits).any():
                return outcome
            blend, usage, margin = outcome.blend, outcome.usage, min(2 * margin, 1)

    def blend(self, gap: float) -> bool:
        """Writes a feasible blend of the responses that is within `gap`, if there is one."""
        outcomes = [cut.outcome for cut in self.cuts[-_RECENT:]]
        outcomes = [self.seed, *outcomes] if self.seed else outcomes
        found = mixture_within(outcomes, self.limits, self.bound, gap, self.market.leeway)
        if found:
            blend = Blend.of([outcome.blend for outcome in found[0]], found[1])
            usage = found[1] @ np.array([outcome.usage for outcome in found[0]])
            # A blend tends to sit on the limits, and rounding must not take it over.
            self.offer(self.within_limits(blend, usage * (1 + self.market.rounding)))
        return bool(found)

    def make_do(self) -> None:
        """For a search that was stopped: tries each way to a feasible allocation."""
        gap = self.settings.tol
        while gap < 1 and not self.blend(gap):
            gap *= 4
        response = self.centre.outcome
        if seed := self.seed:  # scaling would break floors, so go from the seed towards it
            extra = response.usage - seed.usage
            step = float(np.min((self.limits - seed.usage) / extra, where=extra > 0, initial=1))
            blend = Blend.of([seed.blend, response.blend], [1 - step, step])
            response = response._replace(blend=blend, usage=seed.usage + step * extra)
        scaled = self.offer(self.within_limits(response.blend, response.usage))
        self.answer = self.answer or scaled

    def gap_is_closed(self) -> bool:
        tol, answer = self.settings.tol, self.answer
        return answer is not None and relative(self.bound - answer.value, answer.scale) <= tol

    def _report(self, cut: Cut) -> bool:
        known = self.answer
        if self.settings.observers and known is None:  # a pass, so only if someone is watching
            known = self.within_limits(cut.outcome.blend, cut.outcome.usage, 0)
        if known and (known.value >= self._reported[0] or self.gap_is_closed()):
            self._reported = known.value, known.scale
        value, scale = self._reported
        return report(self.history, self.settings, self.market, cut, value, self.bound, scale)


def report(
    history: list[Iteration],
    settings: Settings,
    market: Market,
    cut: Cut,
    value: float,
    bound: float,
    scale: float,
) -> bool:
    """Records an iteration; returns whether an observer asked to stop."""
    m, gap = len(market.problem.limits), max(bound - value, 0.0)
    record = Iteration(
        iteration=len(history),
        prices=market.spread(cut.prices)[:m],
        usage=market.used(cut.outcome.totals)[:m].copy(),
        utility=value,
        bound=bound,
        gap=gap,
        rel_gap=relative(gap, scale),
        seconds=clock() - settings.started,
    )
    history.append(record)
    try:
        for observer in settings.observers:
            observer(record)
    except StopIteration:
        return True
    return False
