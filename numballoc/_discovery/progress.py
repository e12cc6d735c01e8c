"""What a solve is asked, and what it knows so far. Each stage takes these values, and returns one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._input.settings import relative
from .duals import Allocation, Cut, Dual
from .log import Log

Array = np.ndarray

_SMALL_PRICE = 0.03  # of a typical one: a price below this moves in steps of this size
_ELASTICITY = 4.0  # how many percent usage falls when its price rises by one, as a first guess
_STAKE = 1.0
_TINY = float(np.finfo(float).tiny)


class Task(NamedTuple):
    dual: Dual
    tol: float
    guess: Array  # positive prices of about the right ratios
    seed: Allocation | None  # a feasible allocation, where scaling one down would miss floors
    log: Log


class Progress(NamedTuple):
    cuts: tuple[Cut, ...]
    best: Cut  # the one with the least bound
    bound: float  # that, or the dual's ceiling
    answer: Allocation | None  # the best feasible allocation that a pass has measured
    is_exact: bool = False  # whether the answer and the best prices are a market equilibrium

    @property
    def gap(self) -> float:
        """Relative to the answer's scale."""
        if self.answer is None:
            return math.inf
        return relative(self.bound - self.answer.value, self.answer.scale)

    def allocation(self) -> Allocation:
        """The answer, once there is sure to be one."""
        assert self.answer is not None
        return self.answer

    def with_cut(self, cut: Cut) -> Progress:
        cuts = (*self.cuts, cut)
        if cut.bound < self.best.bound and not self.is_exact:
            return Progress(cuts, cut, min(cut.bound, self.bound), self.answer)
        return self._replace(cuts=cuts)

    def with_allocation(self, dual: Dual, allocation: Allocation) -> Progress:
        """It becomes the answer if it is feasible, and no worse."""
        is_better = self.answer is None or allocation.value >= self.answer.value
        if is_better and not self.is_exact and dual.is_feasible(allocation):
            return self._replace(answer=allocation)
        return self


class Target(NamedTuple):
    """Discovery ends at this relative gap or at this `imbalance`, whichever comes first."""

    gap: float
    imbalance: float

    def is_reached(self, dual: Dual, progress: Progress) -> bool:
        if progress.is_exact or progress.gap <= self.gap:
            return True
        return self.imbalance > 0 and imbalance(dual, progress.best) <= self.imbalance


def imbalance(dual: Dual, cut: Cut) -> float:
    """What is overused, or has a price and is unsold, as a part of all that is used."""
    gradient = dual.gradient(cut)
    mismatch = np.abs(gradient).dot((gradient < 0) | (cut.prices > 0))
    if cut.bound == math.inf:
        return math.inf
    return float(mismatch / (dual.supply - gradient).sum()) if mismatch else 0.0


class Scales(NamedTuple):
    """Sizes near a cut, which make the methods free of units."""

    money: float  # a typical amount of the objective
    typical: Array  # positive prices
    felt: Array  # the size of what a unit under each limit costs in all; positive
    step: Array  # units for the prices in which g / money has a curvature near 1


def scales_at(task: Task, cut: Cut) -> Scales:
    limits, scale = task.dual.market.limits, cut.response.scale
    worth, guessed = float(cut.prices.dot(limits.supply)), float(task.guess.dot(limits.supply))
    money = max(worth, scale if math.isfinite(scale) else 0) or guessed or 1.0
    typical = task.guess * ((worth or min(money, guessed)) / (guessed or 1))
    # A job weighs a change in a price against that price, and against all that it has at stake.
    market = task.dual.market
    stake = np.minimum(_STAKE * money / len(market) / market.mean_demands(), typical)
    felt = limits.all_in(cut.prices) + np.maximum(stake, _SMALL_PRICE * typical) + _TINY
    # The curvature is about elasticity * usage / price.
    part_of_money = felt * np.maximum(limits.supply, cut.response.usage) / money
    part_of_money = np.maximum(part_of_money, task.tol / max(len(felt), 1))
    return Scales(money, typical, felt, felt / np.sqrt(_ELASTICITY * part_of_money))
