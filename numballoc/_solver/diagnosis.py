"""Why a problem has no answer, or none that can be trusted."""

from __future__ import annotations

import math

import numpy as np

from .._errors import InfeasibleError, OutOfRange
from .._input.settings import relative
from .._kernels import layout
from .._text import percent_at_most
from .dual.duals import floor_dual
from .dual.market import Market
from .dual.progress import Progress, Task
from .route import fits_in_memory, largest_working_set

_NOTABLE = 5e-3  # of the scarcest resource's worth: the least for which another is named
_TELLING = 0.25  # of the scale: if rounding is worth this much, some job may be living on it
_STARVED = 1e-6  # of the least that any job could reach
_NOTHING_LEFT = "the floors take all there is, and leave nothing for other jobs that need t > 0"


def _infeasible(market: Market, prices: np.ndarray, cause: str, fraction: float) -> InfeasibleError:
    limits, problem = market.limits, market.problem
    worth = prices * limits.supply
    is_scarce = worth > _NOTABLE * worth.max()
    scarce = limits.positions[np.argsort(-worth)[: np.count_nonzero(is_scarce)]].tolist()
    if problem.guarantees is not None:
        both = "floors and guarantees" if problem.jobs.has_floors else "guarantees"
        cause = cause.replace("floors", both)
    names = ", ".join(map(problem.name_of_limit, scarce))
    is_scarce_full = limits.full(is_scarce, False)
    budgets = np.flatnonzero(limits.of_budgets(is_scarce_full)).tolist()
    return InfeasibleError(
        f"{cause}. Lower them, or add to what is scarce: {names}",
        resources=np.flatnonzero(limits.by_cell(is_scarce * 1.0).any(axis=0)).tolist(),
        fraction=fraction,
        teams=np.flatnonzero(limits.table(is_scarce_full)[1:].any(axis=1)).tolist(),
        budgets=[problem.labels.budgets[k] for k in budgets],
    )


def floors_too_high(market: Market, prices: np.ndarray, fraction: float) -> InfeasibleError:
    percent = percent_at_most(fraction)
    cause = f"the floors cannot all be met: {percent:g}% of each could be"
    return _infeasible(market, prices, cause, fraction)


def _out_of_range() -> OutOfRange:
    return OutOfRange(
        "the utility of these throughputs overflows or underflows float64; "
        "rescale A so that throughputs are nearer 1, or use a less steep utility"
    )


def check_level(market: Market, X: np.ndarray, offer: tuple[float, float, np.ndarray]) -> None:
    """Refuses a lowest level that lives on the floors' rounding. X reaches it."""
    level, rise, prices = offer
    is_suspect = market.problem.has_floors and rise * market.accuracy.floor > _TELLING * level
    if is_suspect and _leaves_a_job_idle(market, X):
        raise _infeasible(market, prices, _NOTHING_LEFT, 1.0)


def check_answer(task: Task, progress: Progress) -> None:
    """Refuses an answer whose gap only looks closed."""
    market, answer = task.dual.market, progress.allocation()
    problem, totals, real = market.problem, answer.totals, np.finfo(market.backend.real)
    prices, bound = progress.best.prices, progress.best.bound
    if progress.bound == math.inf and not task.log.stopped_by:
        raise _out_of_range()
    if (answer.usage > market.limits.supply).any():
        raise OutOfRange("R and demands are of extreme size; rescale both to be nearer 1")

    # What the rounding of the floors is worth at these prices.
    at_stake = float(prices @ market.limits.supply) * problem.has_floors * market.accuracy.floor
    scale = min(answer.scale, progress.best.response.scale)
    is_starved = (
        totals.minima[layout.LEAST_LEVEL]
        < _STARVED * market.input_check().minima[layout.LEVEL_CEILING]
    )
    if problem.has_floors and is_starved and not task.log.stopped_by:
        few = market.sample.backend.jobs
        is_needy = few.evaluate("value", np.zeros(len(few))) == -np.inf
        is_suspect = at_stake > _TELLING * scale or not progress.gap <= task.tol
        if not is_suspect and (is_needy & (few.floors == 0)).any():
            is_suspect = _floors_cost_all(market, prices)
        if is_suspect and fits_in_memory(market):
            host = market.on_host()
            is_suspect = _leaves_a_job_idle(host, host.shares(answer.blend))
        if is_suspect and is_needy.any():
            raise _infeasible(market, prices, _NOTHING_LEFT, 1.0)

    vanished = answer.scale < len(problem.jobs) * real.tiny / real.eps and totals.usage.any()
    if vanished and not task.dual.may_saturate():
        raise _out_of_range()

    rounding = 4 * (at_stake + task.dual.rounding(progress.best))
    if answer.value - bound > market.accuracy.exact * (answer.scale + abs(bound)) + rounding:
        raise OutOfRange(
            "an allocation beat the dual bound, so the utility is not concave, or its derivative "
            "or inverse is wrong"
        )


def _leaves_a_job_idle(host: Market, X: np.ndarray) -> bool:
    """Whether a job with no floor has next to no time. If not, a low throughput is its own."""
    return bool(((X.sum(axis=1) < _STARVED) & (host.backend.jobs.floors == 0)).any())


def _floors_cost_all(market: Market, prices: np.ndarray) -> bool:
    """Whether the cheapest way to meet them costs all that the supply is worth."""
    cut = floor_dual(market).evaluate(prices)
    return cut.bound <= 1 + 2 * market.accuracy.exact


def is_certified(task: Task, progress: Progress) -> bool:
    """A gap is a difference of sums, so it means nothing below their rounding error."""
    dual, answer, (prices, _, response, _) = task.dual, progress.allocation(), progress.best
    if not progress.gap <= task.tol:
        return False
    if dual.maximises_level:  # its bound allows for its own rounding
        return True
    # At a kink, the sums include the cost of what the jobs only just turned down.
    used = {row.tobytes() for row in answer.blend.prices}
    parts = [cut.response for cut in progress.cuts if cut.response.blend.prices.tobytes() in used]
    at_stake = max(float(prices @ part.usage) for part in [answer, *parts])
    real = np.finfo(dual.market.backend.real)
    rounding = float(real.eps) * (abs(answer.value) + answer.totals.spent + at_stake)
    if rounding <= task.tol * answer.scale:
        return True
    if real.dtype == np.float32:
        return False
    # The gap is then believed only where the scale has vanished because the utility saturates, or
    # where the bound and the answer are the same sum, so that its error cancels.
    unspent = relative(float(prices.dot(dual.gradient(progress.best))), answer.scale)
    return dual.may_saturate() or (response.blend is answer.blend and unspent <= task.tol)


def why_inexact(task: Task, progress: Progress) -> str:
    market = task.dual.market
    if task.log.stopped_by in ("max_iter", "time_limit"):
        return f"it reached {task.log.stopped_by}"
    if progress.has_too_many_ties:
        return f"over {largest_working_set(market):,} jobs are undecided, the most that it holds"
    return "rounding error allows no more progress"
