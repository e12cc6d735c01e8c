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
from .._input.settings import DEFAULT_MAX_ITER, Settings
from .._input.utilities import Leximin
from .._kernels import (
    layout,
    pool,  # noqa: F401 - it must be there to see a fork
)
from .._kernels.blas import quiet_blas
from . import diagnosis, leximin, max_min
from .duals import dual_of, floor_dual
from .log import Log
from .loop import make_task, optimise
from .market import Market, limits_of
from .progress import Progress, Task
from .solution import Solution, reported_prices

Array = np.ndarray

_ROUGH = 1e-3  # the tolerance of the fraction of the floors that can be met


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
    task, wants_exact = make_task(dual, settings, seed), _wants_exact(market, settings)
    if dual.maximises_level:
        return _solution(task, *max_min.solve(task, warm, wants_exact))
    return _solution(task, optimise(task, warm, wants_exact), None)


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


def _solution(task: Task, progress: Progress, sharing: max_min.Sharing | None) -> Solution:
    """Judges the answer, and sees that X holds it."""
    dual, market, settings = task.dual, task.dual.market, task.log.settings
    diagnosis.check_answer(task, progress)
    is_certified = diagnosis.is_certified(task, progress)
    answer, cut = progress.allocation(), dual.reported(progress.best)
    exact = is_certified and progress.is_exact and settings.exact is not False
    caveat, last_search = "", (task, progress)
    if sharing is not None:
        shared = sharing.allocation
        # Rounding may have taken it over the edge.
        is_kept = cut.bound - shared.value <= settings.tol * shared.value
        answer = shared if is_kept else answer
        exact = exact and is_kept and sharing.progress.is_exact and dual.clears(answer, cut)
        last_search = (sharing.task, sharing.progress) if progress.is_exact else last_search
        if sharing.task.log.stopped_by == "time_limit" and sharing.progress.gap > sharing.task.tol:
            caveat = ", but reached time_limit before all spare capacity was handed out"
    if settings.exact and is_certified and not exact and task.log.stopped_by != "callback":
        caveat = caveat or f", but is not exact: {diagnosis.why_inexact(*last_search)}"

    if market.ledger.written is not answer.blend:
        dual.measure(answer.blend, layout.WRITE)
    prices = reported_prices(dual, cut, answer if exact else None)
    status = "converged" if is_certified else task.log.stopped_by or "stalled"
    bound = max(cut.bound, answer.value)
    return Solution(market, answer, prices, bound, status, exact, task.log.history, caveat)


def _meet_floors(market: Market, settings: Settings) -> tuple[Blend, bool]:
    """An allocation within the limits, and whether it meets the floors."""
    dual, tol = floor_dual(market), market.accuracy.floor
    strict = replace(settings, tol=tol)
    task = make_task(dual, strict, None)._replace(log=Log(strict, least_bound=1 - tol))
    first = optimise(task, None, wants_exact=True)
    if first.bound >= 1 - tol:
        return first.allocation().blend, first.gap <= tol

    # Find the fraction that can be met, for the error.
    tol = min(_ROUGH, max((1 - first.bound) / 2, _ROUGH**2))
    task = make_task(dual, replace(settings, tol=tol, max_iter=DEFAULT_MAX_ITER), None)
    second = optimise(task, first.best.prices, _wants_exact(market, settings))
    prices = (second if second.bound < first.bound else first).best.prices
    raise diagnosis.floors_too_high(market, prices, second.allocation().value)
