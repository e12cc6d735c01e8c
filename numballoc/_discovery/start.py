"""Where the prices start."""

from __future__ import annotations

import math

import numpy as np

from .._input.jobs import Jobs
from .dual import Cut, Dual
from .search import FEW, Search


def start_prices(dual: Dual, sample: Jobs) -> np.ndarray:
    """The paper's start: each resource's mean marginal utility under an equal split. All > 0."""
    market = dual.market
    A, limits = sample.A.astype(float), market.problem.limits
    demands = np.broadcast_to(sample.demands, A.shape).sum(axis=0, dtype=float)
    share = np.fmin(limits * (len(sample) / len(market.problem.jobs)) / demands, 1)
    share[limits == 0] = 0
    t = A @ (share / max(1, share.sum()))
    # If the split already satisfies everyone, marginal utility shows at lower throughputs.
    for shortfall in (1, 1e-2, 1e-6):
        gain = dual.marginal(sample, t * shortfall)
        prices = (np.where(np.isfinite(gain), gain, 0) @ A / demands)[market.is_priced]
        usable = (prices > 0) & np.isfinite(prices)
        if usable.any():
            return np.clip(np.where(usable, prices, prices[usable].min()), 1e-280, 1e280)
    return np.ones(len(prices))


def is_near(search: Search, cut: Cut) -> bool:
    """Whether a warm start is worth going on from."""
    if search.dual.is_scale_free:  # its usage tells little until the level has settled
        return search.best is not None
    mismatch = cut.prices @ np.abs(cut.outcome.usage - search.limits)
    return search.best is not None and bool(mismatch < 0.5 * (cut.prices @ search.limits))


def find_price_ratios(search: Search) -> None:
    """Raises the price of each overused resource and lowers the others, each at its own pace.

    The dual value hardly notices a scarce resource, so a method that follows it leaves such prices
    far off for long. Among many resources, it pays to settle them first.
    """
    worth = search.guess * search.limits
    if len(worth) <= FEW or worth.min() > 1e-3 * worth.max():
        return
    prices, excess = search.unit, search.centre.outcome.usage - search.limits
    pace = np.full(len(prices), 0.2)
    for _ in range(40):
        prices = np.maximum(prices * np.exp(pace * np.sign(excess)), search.lowest)
        before, excess = excess, search.evaluate(prices).outcome.usage - search.limits
        pace = np.where(before * excess > 0, np.minimum(pace * 1.2, 0.5), pace / 2)


def find_price_level(search: Search) -> None:
    """Scales the guess until the jobs spend about what the supply is worth.

    Under a steep utility or a severe shortage the start is off by many orders of magnitude.
    """
    below, above, stride, power = -math.inf, math.inf, 2.0, 0.0
    while above - below > 1:
        trial = search.guess * 2.0**power
        if power and not 1e-290 < trial.max(initial=0) < 1e290:
            return
        cut = search.evaluate(trial)
        spent, worth = float(trial @ cut.outcome.usage), float(trial @ search.limits)
        if search.dual.is_scale_free or worth / 1.5 < spent < worth * 1.5:
            return
        if spent > worth:
            below = power
        else:
            if power == 0:  # there may be plenty of everything
                search.evaluate(0 * trial)
            above = power
        if math.isfinite(above - below):
            power = (above + below) / 2
        elif abs(power) > 900 or (spent < worth < search.target * cut.outcome.scale):
            return
        else:
            power, stride = power + math.copysign(stride, spent - worth), min(2 * stride, 64)
