"""Takes a problem through `steps.optimise`: for its floors, its objective, and its leftovers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.choose import on_backend
from .._backends.merged import merged
from .._backends.seam import Backend, Blend
from .._input.problem import Problem
from .._input.settings import DEFAULT_MAX_ITER, Iteration, Settings
from .._input.utilities import Leximin
from .._kernels import (
    layout,
    pool,  # noqa: F401 - it must be there to see a fork
)
from .._kernels.blas import quiet_blas
from . import diagnosis, leximin
from .duals import Dual, FloorDual, LevelDual
from .finish import finish
from .market import Market
from .search import Search
from .solution import Solution, quotes
from .steps import optimise

Array = np.ndarray

_ROUGH = 1e-3  # the tolerance of figures that are not the objective


@on_backend(is_final=lambda solution: solution.status != "stalled")
@quiet_blas()
def solve(problem: Problem, backend: Backend, settings: Settings, warm: Array | None) -> Solution:
    market = Market(problem, merged(backend))
    free, aside = np.zeros(len(market.limits)), settings.aside()
    unpriced = np.zeros((1 + len(problem.caps), len(problem.limits)))
    if len(problem.jobs) == 0:
        outcome = Dual(market).evaluate(free, layout.WRITE).outcome
        exact = settings.exact is not False
        return Solution(market, outcome, unpriced, 0.0, "converged", exact, [])
    dual = LevelDual(market, settings.tol) if problem.is_max_min else Dual(market)

    seed, are_met = _meet_floors(market, aside) if problem.has_floors else (None, True)
    if seed is not None and not are_met:
        bound = min(dual.ceiling, dual.evaluate(free).bound)
        outcome = dual.measure(seed, layout.WRITE)
        return Solution(market, outcome, unpriced, bound, "floors_unmet", False, [])

    if warm is not None:
        warm = np.append(warm, np.zeros(len(market.cover.capped)))[market.is_priced]
    if isinstance(problem.utility, Leximin):
        return leximin.fill(market, problem.utility, settings, seed)
    return _solution(optimise(dual, settings, warm, seed))


@on_backend(is_final=lambda found: math.isfinite(found[-1]))
def respond(problem: Problem, backend: Backend, prices: Array) -> tuple[Any, np.ndarray, float]:
    """The jobs' choices at these prices, their usage, and the dual value."""
    market = Market(problem, backend)
    market.check_utility()
    dual = LevelDual(market, 0) if problem.is_max_min and len(problem.jobs) else Dual(market)
    cut = dual.value_at(prices[market.is_priced], dual.ceiling, layout.WRITE)
    return backend.allocation(), cut.outcome.totals.usage, cut.bound


def _solution(search: Search) -> Solution:
    """Hands out max-min's leftovers, and sees that X holds the answer."""
    dual, market, settings = search.dual, search.market, search.settings
    diagnosis.check_answer(search)
    outcome, cut, searches, caveat = search.best(), dual.tightened(search.centre), [search], ""
    exact = search.is_certified and search.is_exact() and settings.exact is not False
    if dual.seeks_level and search.is_certified and _may_have_leftovers(search):
        searches.append(sharing := _share_leftovers(search, settings.aside()))
        level, _ = dual.value_and_scale(sharing.best().totals)
        is_kept = cut.bound - level <= settings.tol * level  # unless rounding took it over the edge
        outcome = sharing.best()._replace(value=level, scale=level) if is_kept else outcome
        exact &= is_kept and sharing.is_exact() and dual.clears(outcome, cut)
        if sharing.stopped_by == "time_limit" and not sharing.is_certified:
            caveat = ", but reached time_limit before all spare capacity was handed out"
    if settings.exact and search.is_certified and not exact and search.stopped_by != "callback":
        caveat = caveat or f", but is not exact: {diagnosis.why_inexact(searches)}"

    if market.written is not outcome.blend:
        dual.measure(outcome.blend, layout.WRITE)
    prices = quotes(dual, cut, outcome if exact else None)
    status = "converged" if search.is_certified else search.stopped_by or "stalled"
    bound = max(cut.bound, outcome.value)
    return Solution(market, outcome, prices, bound, status, bool(exact), search.history, caveat)


def _meet_floors(market: Market, settings: Settings) -> tuple[Blend, bool]:
    """An allocation within the limits, and whether it meets the floors."""
    tol = market.leeway

    def stop_if_refuted(iteration: Iteration) -> None:
        if iteration.bound < 1 - tol:
            raise StopIteration

    settings = replace(settings, tol=tol, exact=None, observers=(stop_if_refuted,))
    search = optimise(FloorDual(market, tol), settings, None, None)
    bound, prices = search.bound, search.centre.prices
    if bound >= 1 - tol:
        return search.best().blend, search.is_certified

    tol = min(_ROUGH, max((1 - bound) / 2, _ROUGH**2))
    settings = replace(settings, tol=tol, max_iter=DEFAULT_MAX_ITER, observers=())
    search = optimise(FloorDual(market, tol), settings, prices, None)
    prices = search.centre.prices if search.bound < bound else prices
    raise diagnosis.floors_too_high(market, prices, search.best().value)


def _may_have_leftovers(search: Search) -> bool:
    """Whether some job could have more than a max-min answer gives it, at no other's expense."""
    answer, tol = search.best(), max(search.settings.tol, search.market.slack)
    is_idle = (answer.usage < search.limits * (1 - tol)).any()
    is_free = answer.totals.minima[layout.CHEAPEST] == 0
    return bool(is_idle or is_free or search.bound == search.dual.ceiling)


def _share_leftovers(search: Search, settings: Settings) -> Search:
    """Maximises log utility among the allocations that keep a max-min answer's level."""
    answer = search.best()
    # The finish's own level is free of the rounding in X.
    level = answer.blend.terms[0, layout.LEVEL] if answer is search.settled else answer.value
    exact = settings.exact or None
    settings = replace(settings, tol=_ROUGH, max_iter=DEFAULT_MAX_ITER, exact=exact)
    sharing = optimise(Dual(search.market, level), settings, None, answer.blend)
    # One light job among many can go without and hardly show in the gap, so look for that.
    if not sharing.dual.is_sold_out(sharing.best(), sharing.centre.prices, 1 / 2):
        finish(sharing)
    return sharing
