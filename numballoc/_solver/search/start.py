"""Where the prices start."""

from __future__ import annotations

import math

import numpy as np

from ..dual.duals import Cut, Dual
from ..dual.iteration import iterate
from ..dual.progress import Progress, Task, stage

Array = np.ndarray

_JOBS = 512  # enough for a mean
_EXTREME = 1e280  # prices between this and its inverse leave room to move within float64
# If an equal split already satisfies everyone, marginal utility shows at lower throughputs.
_SHORTFALLS = 1, 1e-2, 1e-6
_LONGEST_STRIDE = 64  # in powers of two, so that no trial leaps out of range
_ALL = 1 - 1e-9  # of a budget, but for rounding
_NEAR = 0.5  # spending within this fraction of the supply's worth

start_at = stage("start")(iterate)  # at given prices


def guess_prices(dual: Dual) -> Array:
    """The paper's start: each resource's mean marginal utility under an equal split. All > 0."""
    market, sample = dual.market, dual.market.sample.backend
    jobs = sample.take(sample.sample_rows(_JOBS))
    supply = market.problem.all_limits().most_in_all()[0]
    A, counts = jobs.A.astype(float), jobs.counts * np.ones(len(jobs))
    demand = counts @ (jobs.demands * np.ones(A.shape))
    share = np.fmin(supply * (len(jobs) / len(market)) / demand, 1) * (supply > 0)
    t = A @ (share / max(1, share.sum()))
    for shortfall in _SHORTFALLS:
        marginal = counts * dual.marginal(jobs, t * shortfall)
        prices = np.where(np.isfinite(marginal), marginal, 0) @ A / demand
        prices = market.limits.mean_over_resources(prices) / market.limits.mean_rates()
        usable = (prices > 0) & np.isfinite(prices)
        if usable.any():
            prices = np.where(usable, prices, prices[usable].min())
            return np.minimum(np.maximum(prices, 1 / _EXTREME), _EXTREME)
    return np.ones(len(prices))


def is_worth_going_on_from(dual: Dual, cut: Cut) -> bool:
    """Whether the mismatch is worth less than half of the supply."""
    mismatch = cut.prices.dot(np.abs(dual.gradient(cut)))
    return bool(mismatch < _NEAR * cut.prices.dot(dual.supply)) and cut.bound < math.inf


def spends_the_supplys_worth(dual: Dual, cut: Cut) -> bool:
    """Whether the jobs spend about what the supply is worth."""
    worth, unspent = float(cut.prices.dot(dual.supply)), float(cut.prices.dot(dual.gradient(cut)))
    return abs(unspent) <= _NEAR * min(worth, worth - unspent) or dual.maximises_level


@stage("start")
def scale_the_guess(task: Task, progress: Progress | None) -> Progress:
    """Scales the guess by powers of two, until the jobs spend about what the supply is worth.

    Under a steep utility or a severe shortage the guess is off by many orders of magnitude.
    """
    dual, prices = task.dual, task.guess * _is_tighter(task.dual)
    too_low, too_high, stride, power = -math.inf, math.inf, 2.0, 0.0
    while True:
        progress = iterate(task, progress, prices * 2.0**power)
        cut = progress.cuts[-1]
        # If u is steep, spending hardly tells the scale, but the bound does.
        is_good = cut is progress.best and spends_the_supplys_worth(dual, cut)
        if is_good or progress.is_exact or not task.log.may_go_on():
            return progress
        if cut.prices.dot(dual.gradient(cut)) < 0:
            too_low = power
        else:
            too_high = power
            if power == 0:  # there may be plenty of everything
                progress = iterate(task, progress, 0 * prices)
            is_worthless = cut.prices.dot(dual.supply) < task.tol * cut.response.scale
            if too_low == -math.inf and is_worthless:
                return progress
        if math.isfinite(too_high - too_low):
            power = (too_low + too_high) / 2
        else:
            power += stride if too_low == power else -stride
            stride = min(2 * stride, _LONGEST_STRIDE)
        is_in_range = 1 / _EXTREME < prices.max() * 2.0**power < _EXTREME
        is_done = progress.is_exact or too_high - too_low <= 1
        if is_done or not is_in_range or not task.log.may_go_on():
            return progress


def _is_tighter(dual: Dual) -> Array:
    """Which limits have a price at first: the highest ones that those below could exceed."""
    limits = dual.market.limits
    if not (limits.team_limit_count or limits.has_budgets):
        return np.ones(len(limits), bool)
    table, most = limits.table(limits.amounts), limits.most_in_all()
    is_reached = (table <= most) & (table < math.inf)
    is_highest = is_reached & (limits.tree.down(is_reached * 1) == 1)
    budgets = limits.of_budgets(limits.full(limits.usage_of(most) >= limits.supply * _ALL, False))
    return limits.join(is_highest, budgets)[limits.is_listed]
