"""Settles what the prices leave undecided: which of the jobs near a tie go where."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backends.seam import Pins
from .._kernels import layout
from .discover import polish
from .duals import Outcome
from .held import Held, hold
from .market import Market
from .program import STEP, Aims, Others, Program
from .search import BALANCED, Search
from .working_set import settle

Array = np.ndarray

_FIRST_HELD = 128  # jobs for each resource: about as quick to settle as a few passes
_GROWTH = 4  # of the jobs held, each time that they prove too few
_ANCHOR = 1e-3  # the others' least elasticity at first, which keeps the prices from running off


def misplaced_at_most(market: Market) -> float:
    """A part of all jobs that the first ones held are ample to put right."""
    held = _FIRST_HELD * len(market.limits) / len(market.backend.jobs)
    return min(held / _GROWTH**3, BALANCED)


def finish(search: Search) -> None:
    """Holds ever more jobs, until the answer is exact or there is no room or time for more."""
    market, n = search.market, len(search.market.backend.jobs)
    count = n if market.is_small else _FIRST_HELD * len(search.limits)
    while len(search.limits) and search.may_go_on():
        count = n if _GROWTH * count > n else count
        if (held := hold(market, search.centre.outcome.blend, search.unit, count)) is None:
            search.is_over_cap = True
            return
        if _adopt(search, held, *_newton(search, held)) or held.is_all:
            return
        count = _GROWTH * max(count, len(held.rows))
        if _GROWTH * count <= n:  # the jobs may have been chosen at prices that were too far off
            polish(search)


def _newton(search: Search, held: Held) -> tuple[Outcome, Array, float]:
    """Solves for the held jobs, with a linear model of the others, until that model holds."""
    dual, market, (prices, _, _, level) = search.dual, search.market, search.centre
    if held.is_all:
        others = Others.none(len(market.supply))._replace(usage=market.spread(_crumbs(search)))
        X, prices, level = _settle(search, held, prices, level, others)
        blend = held.pinned(dual.response(prices, level), X)
        return search.within_limits(blend, held.usage(X)[market.is_priced]), prices, level
    # The sample's model is often good enough, and costs no pass.
    others = _others(search, held, market.sample, held.sampled)
    last_miss, elasticity = math.inf, _ANCHOR
    centre, is_sampled = search.centre.outcome, market.sample is not market
    usage = market.used(centre.totals) - held.usage(held.respond(centre.blend))
    margin = min(market.slack, search.settings.tol) / 2  # the model is only so exact
    while True:
        anchor = np.diag(market.spread(elasticity * search.limits / search.unit))
        model = others._replace(
            usage=usage + market.spread(margin * search.limits), hessian=others.hessian + anchor
        )
        X, prices, level = _settle(search, held, prices, level, model)
        outcome = dual.measure(held.pinned(dual.response(prices, level), X), layout.WRITE)
        unsold = 1 - margin - outcome.usage / search.limits
        miss = np.where(prices > 0, np.abs(unsold), -unsold).max()
        if not margin < miss < last_miss / 2 or search.is_late():
            if margin < -unsold.min() < 2 * margin:  # over a limit, but by less than the slack
                outcome = search.within_limits(outcome.blend, outcome.usage)
            return outcome, prices, level
        usage, last_miss = market.used(outcome.totals) - held.usage(X), miss
        elasticity = min(elasticity, miss)  # as in Levenberg's method
        if is_sampled:  # another model may begin with a larger miss
            others, is_sampled = _others(search, held, market, held.rows), False
            last_miss = math.inf


def _crumbs(search: Search) -> Array:
    """What the margin left unsold, where the level to keep was found with only some jobs held.

    The path copes with no room to spare, but cannot tell who should get so little.
    What rounding left unsold is not spare, for the level needs it. With all jobs held, that is all.
    """
    seed, market, n = search.seed, search.market, len(search.market.backend.jobs)
    if not (search.dual.level and seed and 0 < len(seed.blend.pins.rows) < n):
        return 0 * search.limits
    unsold = 1 - market.rounding - seed.usage / search.limits
    return np.where(unsold <= market.slack, unsold.clip(0), 0) * search.limits


def _others(search: Search, held: Held, market: Market, rows: Array) -> Others:
    """Measures a market's jobs but for `rows`, over steps too short for any to change places."""
    dual, (prices, _, _, level) = search.dual, search.centre
    cover, n = market.cover, len(search.market.backend.jobs)
    pins, posted = Pins(rows, np.zeros((len(rows), cover.shape[1]))), market.posted(prices)

    def usage(posted: Array, level: float) -> Array:
        blend = dual.response(prices, level)._replace(prices=posted[None], pins=pins)
        return market.sweep(blend, layout.USAGE_ONLY).usage * (n / len(market.backend.jobs))

    here, step, blocks = usage(posted, level), market.slack**0.5, cover.blocks()
    by_level = 0 * here
    if dual.seeks_level:  # they keep to the level, whatever the prices
        by_level = (here - usage(posted, level * (1 - step))) / (step * level)
    for j, nudge in () if dual.seeks_level else cover.nudges(held.steady):
        if not search.is_late():
            blocks[:, :, j] = cover.slopes(here - usage(posted + nudge, level), nudge)
    return Others(
        cover.totals(here), cover.pairs(blocks), cover.totals(by_level), len(held.rows) / n
    )


def _settle(
    search: Search, held: Held, prices: Array, level: float, others: Others
) -> tuple[Array, Array, float]:
    """The held jobs' optimal shares, the prices and the level."""
    dual, market = search.dual, search.market
    money = level if dual.seeks_level else search.money
    aims = Aims(dual.greed, *dual.needs(held.jobs), dual.ceiling, money)
    program = Program(held.jobs, market.cover, market.supply, aims, market.spread(prices), others)
    X, prices, rise = settle(program, held.respond(dual.response(prices, level)), search.is_late)
    if not dual.seeks_level:
        left = np.where(prices > 0, math.inf, market.supply - others.usage)
        X = _in_fewest_places(search, held, X, prices, left)
    return X, prices[market.is_priced], min(level * rise, dual.ceiling)


def _in_fewest_places(search: Search, held: Held, X: Array, prices: Array, left: Array) -> Array:
    """The path spreads out jobs that have all they want for free. Make them take the least time."""
    jobs, is_free = held.jobs, held.charges(search.market.cover.prices(prices)) == 0
    t, fastest = (jobs.A * X).sum(axis=1), (jobs.A * (X > 0)).max(axis=1)
    is_spread = np.count_nonzero(X, axis=1) + (X.sum(axis=1) < 1 - search.market.leeway) > 2
    is_spread &= (is_free | (X == 0)).all(axis=1) & (t < fastest * (1 - STEP))
    if is_spread.any():
        left = np.maximum(left - held.usage(X * ~is_spread[:, None]), 0)
        jobs = replace(jobs, A=jobs.A * is_free).map(lambda array: array[is_spread])
        aims = Aims(0, t[is_spread], np.zeros(1), math.inf, jobs.counts.sum(), rent=1)
        program = Program(jobs, search.market.cover, left, aims, 0 * prices, Others.none(len(left)))
        X[is_spread] = settle(program, X[is_spread], search.is_late)[0]
    return X


def _adopt(search: Search, held: Held, outcome: Outcome, prices: Array, level: float) -> bool:
    """Keeps what is better of the outcome and its prices; both, if they are an equilibrium."""
    dual = search.dual
    cut = dual.evaluate(prices, level=level * (1 + search.market.leeway))
    is_exact = search.is_feasible(outcome) and dual.clears(outcome, cut)
    is_exact = is_exact and (dual.seeks_level or held.are_best(outcome.blend))
    search.offer(outcome)
    if is_exact:
        search.answer = search.settled = outcome
    search.record(cut, is_final=is_exact)
    return is_exact
