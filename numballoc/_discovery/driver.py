"""Takes a problem through the loop: once for its floors, its objective, and max-min's leftovers."""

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
from .duals import Allocation, Dual, dual_of, floor_dual
from .loop import make_task, optimise
from .market import Market, limits_of
from .progress import Progress, Task
from .solution import Solution, reported_prices

Array = np.ndarray

_ROUGH = 1e-3  # the tolerance of figures that are not the objective


@on_backend(is_final=lambda solution: solution.status != "stalled")
@quiet_blas()
def solve(problem: Problem, backend: Backend, settings: Settings, warm: Array | None) -> Solution:
    market = Market(problem, merged(backend), limits_of(problem))
    dual, free = dual_of(market), np.zeros(len(market.limits))
    if len(market) == 0:
        nothing = dual.evaluate(free, tasks=layout.WRITE).response
        exact = settings.exact is not False
        return Solution(market, nothing, market.limits.as_table(free), 0.0, "converged", exact, [])

    seed = None
    if problem.has_floors:
        seed, are_met = _meet_floors(market, settings.aside())
        if not are_met:
            bound = min(dual.ceiling, dual.evaluate(free).bound)
            allocation, prices = dual.measure(seed, layout.WRITE), market.limits.as_table(free)
            return Solution(market, allocation, prices, bound, "floors_unmet", False, [])
    if isinstance(problem.utility, Leximin):
        return leximin.fill(market, problem.utility, settings, seed)

    if warm is not None:  # the caps start with no price
        warm = warm[market.limits.resources] * (market.limits.rows == 0)
    task = make_task(dual, settings, seed)
    return _solution(task, optimise(task, warm, _wants_exact(market, settings)))


@on_backend(is_final=lambda found: math.isfinite(found[-1]))
def respond(problem: Problem, backend: Backend, prices: Array) -> tuple[Any, np.ndarray, float]:
    """The jobs' choices at these prices, their usage, and the dual value."""
    market = Market(problem, backend, limits_of(problem))
    market.check_utility()
    dual = dual_of(market)
    cut = dual.dual_value(prices[market.limits.resources], dual.ceiling, layout.WRITE)
    return backend.allocation(), cut.response.totals.usage, cut.bound


def _wants_exact(market: Market, settings: Settings) -> bool:
    return market.has_few_kinds() if settings.exact is None else settings.exact


def _solution(task: Task, progress: Progress) -> Solution:
    """Hands out max-min's leftovers, and sees that X holds the answer."""
    dual, market, settings = task.dual, task.dual.market, task.log.settings
    diagnosis.check_answer(task, progress)
    is_certified = diagnosis.is_certified(task, progress)
    answer, cut = progress.allocation(), dual.reported(progress.best)
    exact = is_certified and progress.is_exact and settings.exact is not False
    caveat, last = "", (task, progress)
    if dual.maximises_level and is_certified and _may_have_leftovers(task, progress):
        last = sharing, shared = _share_leftovers(task, answer)
        level, _ = dual.value_and_scale(shared.allocation().totals)
        is_kept = cut.bound - level <= settings.tol * level  # unless rounding took it over the edge
        if is_kept:
            answer = shared.allocation()._replace(value=level, scale=level)
        exact = exact and is_kept and shared.is_exact and dual.clears(answer, cut)
        if sharing.log.stopped_by == "time_limit" and shared.gap > sharing.tol:
            caveat = ", but reached time_limit before all spare capacity was handed out"
    if settings.exact and is_certified and not exact and task.log.stopped_by != "callback":
        cause = diagnosis.why_inexact(*(last if progress.is_exact else (task, progress)))
        caveat = caveat or f", but is not exact: {cause}"

    if market.written is not answer.blend:
        dual.measure(answer.blend, layout.WRITE)
    prices = reported_prices(dual, cut, answer if exact else None)
    status = "converged" if is_certified else task.log.stopped_by or "stalled"
    bound = max(cut.bound, answer.value)
    return Solution(market, answer, prices, bound, status, exact, task.log.history, caveat)


def _meet_floors(market: Market, settings: Settings) -> tuple[Blend, bool]:
    """An allocation within the limits, and whether it meets the floors."""
    dual, tol = floor_dual(market), market.accuracy.floor

    def stop_if_refuted(iteration: Iteration) -> None:
        if iteration.bound < 1 - tol:
            raise StopIteration

    task = make_task(dual, replace(settings, tol=tol, observers=(stop_if_refuted,)), None)
    first = optimise(task, None, wants_exact=True)
    if first.bound >= 1 - tol:
        return first.allocation().blend, first.gap <= tol

    # Find the fraction that can be met, for the error.
    tol = min(_ROUGH, max((1 - first.bound) / 2, _ROUGH**2))
    task = make_task(dual, replace(settings, tol=tol, max_iter=DEFAULT_MAX_ITER), None)
    second = optimise(task, first.best.prices, _wants_exact(market, settings))
    prices = (second if second.bound < first.bound else first).best.prices
    raise diagnosis.floors_too_high(market, prices, second.allocation().value)


def _may_have_leftovers(task: Task, progress: Progress) -> bool:
    """Whether some job could have more than a max-min answer gives it, at no other's expense."""
    answer, tol = progress.allocation(), max(task.tol, task.dual.market.accuracy.exact)
    is_idle = (answer.usage < task.dual.supply * (1 - tol)).any()
    is_free = answer.totals.minima[layout.CHEAPEST] == 0
    return bool(is_idle or is_free or progress.bound == task.dual.ceiling)


def _share_leftovers(task: Task, answer: Allocation) -> tuple[Task, Progress]:
    """Maximises log utility among the allocations that keep a max-min answer's level."""
    market, settings = task.dual.market, task.log.settings.aside()
    # The finish's own level is free of the rounding in X.
    is_settled = len(answer.blend.pins.rows) and len(answer.blend.terms) == 1
    level = float(answer.blend.terms[0, layout.LEVEL]) if is_settled else answer.value
    level = level if abs(level - answer.value) <= market.accuracy.floor * level else answer.value
    dual = Dual(market, level)
    sharing = make_task(dual, replace(settings, tol=_ROUGH, max_iter=DEFAULT_MAX_ITER), answer.blend)
    shared = optimise(sharing, None, bool(settings.exact) or market.has_few_kinds())
    # One light job among many can go without and hardly show in the gap, so look for that.
    if not shared.is_exact and not dual.is_sold_out(shared.allocation(), shared.best.prices, 1 / 2):
        sharing = sharing._replace(seed=shared.allocation())
        shared = optimise(sharing, shared.best.prices, wants_exact=True)
    return sharing, shared
