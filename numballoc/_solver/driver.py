"""Takes a problem through the loop: once for its floors, its objective, and max-min's leftovers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.base import Backend
from .._backends.blend import Blend
from .._backends.choose import on_backend
from .._backends.merged import merged
from .._errors import InfeasibleError
from .._input.prices import Prices
from .._input.problem import Problem
from .._input.settings import DEFAULT_MAX_ITER, Settings
from .._input.utilities import Leximin
from .._kernels import layout
from .._runtime import pool  # noqa: F401 - it must be there to see a fork
from .._runtime.blas import quiet_blas
from .._runtime.clock import clock
from . import diagnosis
from .dual.duals import dual_of, floor_dual
from .dual.log import Log
from .dual.market import Market, limits_of
from .dual.progress import Progress, Task
from .exact.least_worth import with_least_prices
from .levels import leximin, max_min
from .levels.guarantees import teams_alone
from .levels.remainder import written
from .loop import make_task, optimise
from .route import is_exact_wanted
from .solution import Solution, reported_prices

Array = np.ndarray

_ROUGH = 1e-3  # the tolerance of the fraction of the floors that can be met


@on_backend(is_final=lambda solution: solution.status != "stalled")
@quiet_blas()
def solve(problem: Problem, backend: Backend, settings: Settings, warm: Prices | None) -> Solution:
    started, distinct = clock(), merged(backend)
    if distinct is not backend:
        Log(settings).add_stage("merging", len(backend.jobs), 1, 0, started)
    market = Market(problem, distinct, limits_of(problem))
    if len(market) == 0:
        free = np.zeros(len(market.limits))
        nothing = dual_of(market).evaluate(free, tasks=layout.WRITE).response
        exact = settings.exact is not False
        return Solution(market, nothing, market.limits.full(free), 0.0, "converged", exact, [])
    if problem.guarantees is not None:
        return _with_guarantees(market, settings, warm)
    return _from_seed(market, settings, warm, None)


def _with_guarantees(market: Market, settings: Settings, warm: Prices | None) -> Solution:
    """What the teams get alone sets the floors, and is an allocation that meets them."""
    market.check_utility()
    on_host = market.in_memory()
    alone = teams_alone(on_host, settings, lambda problem, own: solve(problem, own, None))
    floors = np.maximum(on_host.backend.jobs.floors, alone.throughputs)
    market, seed = market.with_floors(floors, market.backend.stored), None
    if (alone.throughputs >= floors * (1 - market.accuracy.floor)).all():
        seed = written(floor_dual(market), alone.X, on_host.backend.jobs.teams).blend
    try:
        solution = _from_seed(market, settings, warm, seed)
    except InfeasibleError as error:
        error._is_unprotected = market.backend.for_given_rows(floors) == 0
        raise
    solution = solution._replace(floors=market.backend.for_given_rows(floors))
    if alone.status != "converged":
        caveat = ", before it knew what each team would get with its guarantee alone"
        return solution._replace(status=alone.status, exact=False, caveat=caveat)
    if solution.exact and not alone.is_exact:
        caveat = ", but what each team would get with its guarantee alone is not exact"
        return solution._replace(exact=False, caveat=caveat if settings.exact else "")
    return solution


def _from_seed(
    market: Market, settings: Settings, warm: Prices | None, seed: Blend | None
) -> Solution:
    """`seed` meets the floors. If there are floors and no seed, one is found first."""
    dual, utility = dual_of(market), market.problem.utility
    if market.problem.has_floors and seed is None:
        seed, are_met = _meet_floors(market, settings.aside("floors"))
        if not are_met:
            free = np.zeros(len(market.limits))
            bound = min(dual.ceiling, dual.evaluate(free).bound)
            allocation, prices = dual.measure(seed, layout.WRITE), market.limits.full(free)
            return Solution(market, allocation, prices, bound, "floors_unmet", False, [])
    if isinstance(utility, Leximin):  # its levels' prices make no start
        return leximin.fill(market, utility, settings, seed)

    start = None if warm is None else market.limits.as_prices(warm.full)
    task, wants_exact = make_task(dual, settings, seed), is_exact_wanted(market, settings.exact)
    if dual.maximises_level:
        leftovers = None if warm is None else warm.leftovers
        return _solution(task, *max_min.solve(task, start, leftovers, wants_exact))
    return _solution(task, optimise(task, start, wants_exact), None)


@on_backend(is_final=lambda found: math.isfinite(found[-1]))
def respond(problem: Problem, backend: Backend, prices: Array) -> tuple[Any, np.ndarray, float]:
    """The jobs' choices at a full vector of prices, their usage, and the dual value."""
    market = Market(problem, backend, problem.all_limits().priced())  # even a cap above R
    market.check_utility()
    dual = dual_of(market)
    cut = dual.dual_value(prices[market.limits.is_listed], dual.ceiling, layout.WRITE)
    usage = cut.response.totals.usage.reshape(problem.caps.shape).sum(axis=0)
    return backend.allocation(), usage, cut.bound


def _solution(task: Task, progress: Progress, sharing: max_min.Sharing | None) -> Solution:
    """Judges the answer, and sees that X holds it."""
    dual, market, settings = task.dual, task.dual.market, task.log.settings
    # Prices that will not be reported need only be low enough to prove the answer.
    if not (settings.becomes_floors and diagnosis.is_certified(task, progress)):
        progress = with_least_prices(task, progress)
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
        if not (is_kept and sharing.is_done):
            ended = "reached time_limit" if sharing.task.log.stopped_by == "time_limit" else "ended"
            caveat = f", but {ended} before all spare capacity was handed out"
    if settings.exact and is_certified and not exact and task.log.stopped_by != "callback":
        caveat = caveat or f", but is not exact: {diagnosis.why_inexact(*last_search)}"

    if market.ledger.written is not answer.blend:
        dual.measure(answer.blend, layout.WRITE)
    prices = reported_prices(dual, cut, answer if exact else None)
    status = "converged" if is_certified else task.log.stopped_by or "stalled"
    bound = max(cut.bound, answer.value)
    solution = Solution(market, answer, prices, bound, status, exact, task.log.history, caveat)
    return solution if sharing is None else solution._replace(leftover_prices=sharing.prices)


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
    second = optimise(task, first.best.prices, is_exact_wanted(market, settings.exact))
    prices = (second if second.bound < first.bound else first).best.prices
    raise diagnosis.floors_too_high(market, prices, second.allocation().value)
