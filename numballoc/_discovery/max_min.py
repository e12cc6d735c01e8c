"""Max-min: the highest level, and then log utility among the allocations that keep it.

A limit with a price is a *bottleneck*: the level needs all of it. The others are *free*, and what
the level leaves of them is the *leftovers*.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._backends.seam import Blend, Totals
from .._input.settings import DEFAULT_MAX_ITER, Settings
from .._kernels import layout
from . import diagnosis
from .discover import discover
from .duals import Allocation, Dual
from .iteration import report
from .loop import make_task, optimise, settle_until_certified, target_of
from .market import Market
from .progress import Progress, Task, imbalance
from .screen import error_to_settle

Array = np.ndarray

_ROUGH = 1e-3  # the tolerance of the leftovers, which are not the objective
_WORTHLESS = 1e-3  # of the greatest: a limit that is worth less is probably free
_BALANCED = 0.05  # an imbalance that shows the free limits to be enough for the level


class Sharing(NamedTuple):
    """The search that handed out the leftovers."""

    task: Task
    progress: Progress


def solve(task: Task, warm: Array | None, wants_exact: bool) -> tuple[Progress, Sharing | None]:
    target = target_of(task, wants_exact)
    progress = discover(task, warm, target)
    if wants_exact and target.error < math.inf:
        found = _by_its_bottlenecks(task, progress)
        if found is not None:
            return found
    progress = settle_until_certified(task, progress, target)
    if not (diagnosis.is_certified(task, progress) and _may_have_leftovers(task, progress)):
        return progress, None
    return progress, _share_leftovers(task, progress)


def at_its_level(dual: Dual, allocation: Allocation) -> Allocation:
    """With the level as its value, in place of its log utility."""
    level, scale = dual.value_and_scale(allocation.totals)
    return allocation._replace(value=level, scale=scale)


def _may_have_leftovers(task: Task, progress: Progress) -> bool:
    """Whether some job could have more than a max-min answer gives it, at no other's expense."""
    answer, tol = progress.allocation(), max(task.tol, task.dual.market.accuracy.exact)
    is_idle = (answer.usage < task.dual.supply * (1 - tol)).any()
    is_free = answer.totals.minima[layout.CHEAPEST] == 0
    return bool(is_idle or is_free or progress.bound == task.dual.ceiling)


def _share_leftovers(task: Task, progress: Progress) -> Sharing:
    market, answer, settings = task.dual.market, progress.allocation(), _settings(task)
    sharing = make_task(Dual(market, _level_of(market, answer)), settings, answer.blend)
    wants_exact = bool(settings.exact) or market.has_few_kinds()
    warm = None
    if wants_exact and progress.is_exact and error_to_settle(market) < math.inf:
        warm = _prices_to_share_at(sharing, task.dual.reported(progress.best).prices)
    shared = optimise(sharing, warm, wants_exact)
    # One light job among many can go without and hardly show in the gap, so look for that.
    is_sold = sharing.dual.is_sold_out(shared.allocation(), shared.best.prices, 1 / 2)
    if not (wants_exact or is_sold):
        shared = settle_until_certified(sharing, shared, target_of(sharing, wants_exact=True))
    return Sharing(sharing, shared)


def _settings(task: Task) -> Settings:
    return replace(task.log.settings.aside(), tol=_ROUGH, max_iter=DEFAULT_MAX_ITER)


def _level_of(market: Market, answer: Allocation) -> float:
    """The level that the finish found, if it did, since that is free of the rounding in X."""
    level = float(answer.blend.terms[0, layout.LEVEL])
    return level if abs(level - answer.value) <= market.accuracy.floor * level else answer.value


@dataclass(frozen=True)
class _TolledDual(Dual):
    """Jobs also pay fixed `tolls`, by cell, for limits that the market lacks."""

    tolls: Array = field(kw_only=True)

    def response(self, prices: Array, level: float) -> Blend:
        response = super().response(prices, level)
        return response._replace(prices=response.prices + self.tolls)

    def value_and_scale(self, totals: Totals) -> tuple[float, float]:
        return totals.utility - float(self.tolls.dot(totals.usage)), totals.scale


def _prices_to_share_at(sharing: Task, level_prices: Array) -> Array | None:
    """A start for the leftovers' search; None if the free limits seem too few for the level.

    Its optimal prices are M times the level's, plus a part that is small beside that, for any M
    that keeps every job from buying more of a bottleneck. The dual function is nearly flat on the
    way there, and a search would creep. So M is fixed, and only the free limits are searched.
    """
    market, is_bottleneck = sharing.dual.market, level_prices > 0
    stake = market.sample.backend.jobs.total(market.sample.backend.jobs.weights)
    stake *= len(market) / len(market.sample)
    # A little under the root of 1 / eps, so that rounding leaves the free prices half their digits.
    worth = stake * float(np.finfo(market.backend.stored).eps) ** -0.4
    prices = level_prices * (worth / (level_prices.dot(market.limits.supply) or 1))
    tolls = market.limits.by_cell(prices).ravel()
    dual = _TolledDual(market.without(is_bottleneck), sharing.dual.level, tolls=tolls)
    task = make_task(dual, sharing.log.settings, None)
    found = discover(task, None, target_of(task, wants_exact=True)).best
    prices[~is_bottleneck] = found.prices
    return prices if imbalance(dual, found) < _BALANCED else None


def _by_its_bottlenecks(task: Task, rough: Progress) -> tuple[Progress, Sharing] | None:
    """An exact answer that holds few jobs where several resources are free; None if that fails.

    Every job is tied among the free resources, so the finish would hold them all. Without the free
    limits, no tie among them matters, and the level is a bound. The leftovers' search breaks the
    ties by log utility and, if it succeeds, shows that the level can be reached.
    """
    dual, market, prices = task.dual, task.dual.market, rough.best.prices
    worth = prices * dual.supply
    is_free = worth < _WORTHLESS * worth.max(initial=0)
    free_cells = market.backend.is_open & (market.limits.by_cell(~is_free * 1.0) == 0)
    if rough.is_exact or free_cells.sum(axis=1).max() < 2 or not task.log.may_go_on():
        return None

    relaxed = replace(dual, market=market.without(is_free))
    seed = None if task.seed is None else task.seed.blend
    bounding = make_task(relaxed, task.log.settings.aside(), seed)._replace(estimate=rough.bound)
    bounded = optimise(bounding, prices[~is_free], wants_exact=True)
    if not bounded.is_exact:
        return None
    level, prices = _level_of(market, bounded.allocation()), np.zeros(len(prices))
    prices[~is_free] = relaxed.reported(bounded.best).prices

    sharing = make_task(Dual(market, level), _settings(task), None)
    warm = _prices_to_share_at(sharing, prices)
    if warm is None or not (shared := optimise(sharing, warm, wants_exact=True)).is_exact:
        return None
    cut = dual.cut_at_optimum(prices, level)
    answer, bound = at_its_level(dual, shared.allocation()), min(cut.bound, dual.ceiling)
    if not dual.clears(answer, cut):
        return None
    progress = Progress((*rough.cuts, cut), cut, bound, answer, is_exact=True)
    report(task, progress, cut)
    return progress, Sharing(sharing, shared)
