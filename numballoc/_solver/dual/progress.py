"""What a solve is asked, and what it knows so far. Each stage takes and returns these."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._input.settings import relative
from ..._runtime.clock import clock
from ..interior.path import Unique
from .duals import Allocation, Cut, Dual
from .log import Log

Array = np.ndarray
Method = TypeVar("Method", bound=Callable[..., Any])

_SMALL_PRICE = 0.03  # of a typical one: added to each price's reference, so that 0 can move
_ELASTICITY = 4.0  # how many percent usage falls when its price rises by one, as a first guess
_RECENT, _PRICES_PER_PASS = 4, 8  # passes, and one more for every so many prices
_TINY = float(np.finfo(float).tiny)


class Task(NamedTuple):
    """A dual function to minimise, its tolerance, and where to start."""

    dual: Dual
    tol: float
    guess: Array  # positive prices of about the right ratios
    seed: Allocation | None  # a feasible allocation, where scaling one down would miss floors
    log: Log
    estimate: float = math.inf  # of the optimum, for the first pass of a dual with a level


class Progress(NamedTuple):
    cuts: tuple[Cut, ...]
    best: Cut  # the one with the least bound
    bound: float  # that, or the dual's ceiling
    answer: Allocation | None  # the best feasible allocation that a pass has measured
    is_exact: bool = False  # whether the answer and the best prices are a market equilibrium
    has_too_many_ties: bool = False  # whether more jobs are undecided than a working set may have
    unique: Unique = Unique()
    near_ties: Array | None = None  # the rows of the working set on which an exact answer was found

    @property
    def gap(self) -> float:
        """Relative to the answer's scale."""
        if self.answer is None:
            return math.inf
        return relative(self.bound - self.answer.value, self.answer.scale)

    def is_within(self, gap: float | None) -> bool:
        """With None, only an exact answer is."""
        return self.is_exact or (gap is not None and self.gap <= gap)

    def allocation(self) -> Allocation:
        """The answer, once there is sure to be one."""
        assert self.answer is not None
        return self.answer

    def with_cut(self, cut: Cut) -> Progress:
        cuts = (*self.cuts, cut)
        if cut.bound < self.best.bound and not self.is_exact:
            return self._replace(cuts=cuts, best=cut, bound=min(cut.bound, self.bound))
        return self._replace(cuts=cuts)

    def with_allocation(self, dual: Dual, allocation: Allocation) -> Progress:
        """It becomes the answer if it is feasible, and no worse."""
        is_better = allocation.value >= (-math.inf if self.answer is None else self.answer.value)
        if is_better and not self.is_exact and dual.is_feasible(allocation):
            return self._replace(answer=allocation)
        return self


class Target(NamedTuple):
    """A search ends at this relative gap or at this `price_error`, whichever comes first.

    With no gap, the answer is left to the interior point, and no blend is sought.
    """

    gap: float | None
    error: float | None

    @property
    def to_spare(self) -> float:
        """The part of the objective that the search may give up to save passes."""
        return 0.0 if self.gap is None else self.gap

    def is_met_by(self, error: float) -> bool:
        return self.error is not None and error <= self.error

    def is_reached(self, dual: Dual, progress: Progress) -> bool:
        if progress.is_within(self.gap):
            return True
        return self.error is not None and price_error(dual, progress) <= self.error


def stage(name: str) -> Callable[[Method], Method]:
    """A decorator for a function of a task, which records each of its calls as a stage."""

    def decorate(method: Any) -> Any:
        @wraps(method)
        def run(task: Task, *arguments: Any, **keywords: Any) -> Any:
            market, log = task.dual.market, task.log
            started, passes, steps = clock(), market.ledger.passes, len(log.history)
            outcome = method(task, *arguments, **keywords)
            passes, steps = market.ledger.passes - passes, len(log.history) - steps
            if passes:  # or else it found nothing to do
                log.add_stage(name, len(market), passes, steps, started)
            return outcome

        return run

    return decorate


def is_over(task: Task, progress: Progress, target: Target) -> bool:
    """Whether a search has reached its target, has nothing to find, or has been stopped."""
    has_nothing_to_find = not len(task.dual.supply) or progress.best.bound == math.inf
    return has_nothing_to_find or target.is_reached(task.dual, progress) or not task.log.may_go_on()


def price_error(dual: Dual, progress: Progress) -> float:
    """About how far the best prices are from the optimal ones, as a part of themselves.

    The imbalance tells that, except at a kink, where it stays large while the bound stops falling.
    """
    error = min(imbalance(dual, progress.best), recent_movement(progress))
    return max(error, dual.level_error(progress.best))


def recent_movement(progress: Progress) -> float:
    """The prices' relative movement in the last few passes, as sqrt(fall in the bound / scale)."""
    best, cuts = progress.best, progress.cuts
    recent = _RECENT + min(len(best.prices) // _PRICES_PER_PASS, 4 * _RECENT)
    if len(cuts) <= recent or not 0 < best.response.scale < math.inf:
        return math.inf
    fall = min(cut.bound for cut in cuts[:-recent]) - best.bound
    return math.sqrt(fall / best.response.scale) if fall >= 0 else math.inf


def imbalance(dual: Dual, cut: Cut) -> float:
    """How far usage is from the limits, as a part of itself: the root mean square over all units.

    What is unsold counts only where it has a price.
    """
    if cut.bound == math.inf:
        return math.inf
    rates = dual.market.limits.mean_rates()
    supply, unsold = dual.supply / rates, dual.gradient(cut) / rates
    usage, mismatch = supply - unsold, unsold * ((unsold < 0) | (cut.prices > 0))
    squares = mismatch.dot(mismatch / np.maximum(usage, supply))
    return math.sqrt(squares / usage.sum()) if squares else 0.0


class Scales(NamedTuple):
    """Sizes near a cut, which make the methods free of units."""

    money: float  # a typical amount of the objective
    reference: Array  # for each price, a positive one that a relative step is relative to
    step: Array  # units for the prices in which g / money has a curvature near 1


def scales_at(task: Task, cut: Cut) -> Scales:
    """The money is the greater of the supply's worth p @ R and what the jobs have at stake.

    The typical prices are the guess, scaled so that the supply costs the lesser of those.
    """
    market, supply, scale = task.dual.market, task.dual.supply, cut.response.scale
    worth, guessed = float(cut.prices.dot(supply)), float(task.guess.dot(supply))
    guessed = guessed if guessed > 0 else 1.0  # there may be no prices
    worth_or_guess = worth if worth > 0 else guessed
    at_stake = scale if 0 < scale < math.inf else worth_or_guess
    money = max(worth, at_stake)
    typical = task.guess * (min(worth_or_guess, at_stake) / guessed)
    # A job weighs a change in a price against what it pays, and against all that it has at stake.
    stake_per_unit = np.minimum(at_stake / len(market) / market.mean_demands(), typical)
    least = np.maximum(stake_per_unit, _SMALL_PRICE * typical) + _TINY
    reference = market.limits.all_in(cut.prices) + least
    # The curvature is about elasticity * usage / reference.
    part_of_money = reference * np.maximum(supply, cut.response.usage) / money
    part_of_money = np.maximum(part_of_money, task.tol / max(len(reference), 1))
    return Scales(money, reference, reference / np.sqrt(_ELASTICITY * part_of_money))
