"""Where the prices start."""

from __future__ import annotations

import math

import numpy as np

from .duals import Cut, Dual
from .search import Search

_JOBS = 1024  # enough for a mean
_EXTREME = 1e280  # prices between this and its inverse leave room to move within float64
# If an equal split already satisfies everyone, marginal utility shows at lower throughputs.
_SHORTFALLS = 1, 1e-2, 1e-6
_LONGEST_STRIDE = 64  # in powers of two, so that no trial leaps out of range
_NEAR = 0.5  # spending within this fraction of the supply's worth


def guess_prices(dual: Dual) -> np.ndarray:
    """The paper's start: each resource's mean marginal utility under an equal split. All > 0."""
    market, sample = dual.market, dual.market.sample.backend
    jobs, resources = sample.sample(_JOBS), market.cover.resources[market.is_priced]
    limits = np.minimum(market.problem.limits, market.problem.caps.sum(axis=0))
    A, counts = jobs.A.astype(float), np.broadcast_to(jobs.counts, len(jobs))
    demands = counts @ np.broadcast_to(jobs.demands, A.shape)
    share = np.fmin(limits * (len(jobs) / len(market.backend.jobs)) / demands, 1)
    share[limits == 0] = 0
    t = A @ (share / max(1, share.sum()))
    for shortfall in _SHORTFALLS:
        gain = counts * dual.marginal(jobs, t * shortfall)
        prices = (np.where(np.isfinite(gain), gain, 0) @ A / demands)[resources]
        usable = (prices > 0) & np.isfinite(prices)
        if usable.any():
            return np.clip(np.where(usable, prices, prices[usable].min()), 1 / _EXTREME, _EXTREME)
    return np.ones(len(prices))


def is_near(search: Search, cut: Cut) -> bool:
    """Whether a warm start is worth going on from."""
    mismatch = cut.prices @ np.abs(search.dual.telling_usage(cut) - search.limits)
    return bool(mismatch < _NEAR * (cut.prices @ search.limits) and cut.bound < math.inf)


def _spent_and_worth(search: Search, cut: Cut) -> tuple[float, float]:
    return float(cut.prices @ search.dual.telling_usage(cut)), float(cut.prices @ search.limits)


def has_price_level(search: Search, cut: Cut) -> bool:
    """Whether the jobs spend about what the supply is worth."""
    spent, worth = _spent_and_worth(search, cut)
    return abs(spent - worth) <= _NEAR * min(spent, worth)


def find_price_level(search: Search) -> None:
    """Scales the guess until `has_price_level`.

    Under a steep utility or a severe shortage the start is off by many orders of magnitude.
    """
    below, above, stride, power = -math.inf, math.inf, 2.0, 0.0
    while above - below > 1:
        trial = search.start * 2.0**power
        if power and not 1 / _EXTREME < trial.max(initial=0) < _EXTREME:
            return
        if has_price_level(search, cut := search.evaluate(trial)):
            return
        spent, worth = _spent_and_worth(search, cut)
        if spent > worth:
            below = power
        else:
            if power == 0:  # there may be plenty of everything
                search.evaluate(0 * trial)
            above = power
        if math.isfinite(above - below):
            power = (above + below) / 2
        elif spent < worth < search.settings.tol * cut.outcome.scale:
            return
        else:
            power += math.copysign(stride, spent - worth)
            stride = min(2 * stride, _LONGEST_STRIDE)
