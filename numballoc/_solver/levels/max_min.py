"""Max-min: the highest level, and then log utility among the allocations that keep it.

What the level leaves of the limits that have no price is the *leftovers*.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._input.settings import DEFAULT_MAX_ITER, Settings
from ..._kernels import layout
from .. import diagnosis
from ..dual.duals import Allocation, Dual
from ..dual.iteration import report
from ..dual.log import Log
from ..dual.market import Market
from ..dual.progress import Progress, Task
from ..exact.least_worth import with_least_prices
from ..loop import make_task, optimise, settle_until_certified
from ..route import choose_route, fits_in_memory, has_many_jobs, is_exact_wanted
from ..search.discover import discover
from ..search.start import start_at
from .bottlenecks import without_free_limits
from .remainder import Remainder, remainder_of, written

Array = np.ndarray

_NEARLY = 1e-5  # an error in the level, from which Newton's next step is exact
_ROUGH = 1e-3  # the tolerance of the leftovers, which are not the objective


class Sharing(NamedTuple):
    """The search that handed out the leftovers. It may have had only some of the jobs."""

    task: Task
    progress: Progress
    allocation: Allocation  # of all jobs, with the level as its value

    @property
    def is_done(self) -> bool:
        """Whether all jobs keep the level, and the leftovers are shared to their tolerance."""
        is_feasible = self.task.dual.is_feasible(self.progress.allocation())
        return is_feasible and self.progress.is_within(self.task.tol)

    @property
    def prices(self) -> Array:
        """As a full vector."""
        return self.task.dual.market.limits.full(self.progress.best.prices)


def solve(
    task: Task, warm: Array | None, warm_sharing: Array | None, wants_exact: bool
) -> tuple[Progress, Sharing | None]:
    """`warm_sharing` is a full vector of prices, from which to start on the leftovers."""
    market, route = task.dual.market, choose_route(task, wants_exact, is_warm=warm is not None)
    can_take_apart = fits_in_memory(market)
    if wants_exact and can_take_apart and warm is not None and warm.any() and has_many_jobs(market):
        # The bottlenecks are likely to be the same as before.
        found = _by_its_bottlenecks(task, _at_their_level(task, warm), warm_sharing)
        if found is not None:
            return found
    progress = discover(task, warm, route)
    if wants_exact and can_take_apart and route.screens:
        found = _by_its_bottlenecks(task, progress, warm_sharing)
        if found is not None:
            return found
    progress = settle_until_certified(task, progress, route)
    is_settled = progress.is_exact  # so X is one response and a working set, and no blend
    if not diagnosis.is_certified(task, progress):  # lower prices may yet prove the level
        progress = with_least_prices(task, progress)
    if not (diagnosis.is_certified(task, progress) and _may_have_leftovers(task, progress)):
        return progress, None

    # A gap hides a light job that goes without, so few jobs get this exactly even with exact=False.
    wants_exact = is_exact_wanted(market, task.log.settings.exact or None)
    answer = progress.allocation()
    if wants_exact and is_settled and can_take_apart and not task.log.is_late():
        X, rest = _remainder(task, answer, task.dual.reported(progress.best).prices)
        if rest is not None and rest.is_stopped.all():
            return progress, None
        if rest is not None:
            return progress, _share_among_the_rest(task, X, rest, warm_sharing)
    return progress, _share_among_all(task, answer, wants_exact)


def _at_their_level(task: Task, prices: Array) -> Progress:
    """The level is about what the supply is worth. Each further pass is Newton's step in it."""
    progress = start_at(task._replace(estimate=float(prices @ task.dual.supply)), None, prices)
    while task.dual.level_error(progress.best) > _NEARLY and task.log.may_go_on():
        best, progress = progress.best, start_at(task, progress, prices)
        if progress.best is best:
            break
    return progress


def _may_have_leftovers(task: Task, progress: Progress) -> bool:
    """Whether some job could have more than a max-min answer gives it, at no other's expense."""
    answer, tol = progress.allocation(), max(task.tol, task.dual.market.accuracy.exact)
    is_idle = (answer.usage < task.dual.supply * (1 - tol)).any()
    is_free = answer.totals.minima[layout.LEAST_SLOPE] == 0
    return bool(is_idle or is_free or progress.bound == task.dual.ceiling)


def _share_among_all(task: Task, answer: Allocation, wants_exact: bool) -> Sharing:
    """With the level as every job's floor. It needs no more than passes, on any back end."""
    dual = Dual(task.dual.market, _level_of(task.dual.market, answer))
    sharing = make_task(dual, _settings(task), answer.blend)
    shared = optimise(sharing, None, wants_exact)
    # One light job among many can go without and hardly show in the gap, so look for that.
    is_sold = dual.is_sold_out(shared.allocation(), shared.best.prices, 1 / 2)
    if not (wants_exact or is_sold):
        route = choose_route(sharing, wants_exact=True, is_warm=True)
        shared = settle_until_certified(sharing, shared, route)
    level, scale = task.dual.value_and_scale(shared.allocation().totals)
    return Sharing(sharing, shared, shared.allocation()._replace(value=level, scale=scale))


def _remainder(task: Task, answer: Allocation, prices: Array) -> tuple[Array, Remainder | None]:
    """The answer's X on the host, and what is left once its level is settled."""
    market = task.dual.market.on_host()
    # An exact answer is scaled only for the rounding of X. That would leave a hair of each limit.
    unscaled = answer.blend._replace(mix=np.ones(answer.blend.mix.shape))
    jobs, X = market.backend.jobs, market.shares(unscaled)
    needs = np.maximum(jobs.floors, jobs.weights * _level_of(task.dual.market, answer))
    return X, remainder_of(market, X, needs * np.ones(len(X)), prices, prices > 0)


def _share_among_the_rest(task: Task, X: Array, rest: Remainder, warm: Array | None) -> Sharing:
    """Exactly, among the jobs that can rise. Their rows of X are overwritten."""
    # If the floors can be met, the optimum is at least their own utility.
    left = rest.market.backend.jobs
    least = left.total(left.weights * np.log(left.floors * (1 - _ROUGH)))
    sharing = make_task(Dual(rest.market), _settings(task), None)
    sharing = sharing._replace(log=Log(sharing.log.settings, least_bound=least))
    start = None if warm is None else rest.market.limits.as_prices(warm)
    shared = optimise(sharing, start, wants_exact=True)
    if sharing.dual.is_feasible(shared.allocation()):
        X[rest.stays] = rest.market.shares(shared.allocation().blend)
    return Sharing(sharing, shared, written(task.dual, X, rest.teams))


def _settings(task: Task) -> Settings:
    return replace(task.log.settings.aside("leftovers"), tol=_ROUGH, max_iter=DEFAULT_MAX_ITER)


def _level_of(market: Market, answer: Allocation) -> float:
    """The interior point's level, if it ran, since that is free of the rounding in X."""
    level = float(answer.blend.terms[0, layout.LEVEL])
    return level if abs(level - answer.value) <= market.accuracy.floor * level else answer.value


def _by_its_bottlenecks(
    task: Task, rough: Progress, warm_sharing: Array | None
) -> tuple[Progress, Sharing] | None:
    """Sharing the leftovers shows that the level without the free limits can be reached.

    None if it does not, and the level must be found with all limits.
    """
    dual, relaxed = task.dual, without_free_limits(task, rough)
    if relaxed is None:
        return None
    X, rest = _remainder(task, relaxed.answer, relaxed.prices)
    if rest is None or rest.is_stopped.all():
        return None
    sharing = _share_among_the_rest(task, X, rest, warm_sharing)
    if not sharing.progress.is_exact:
        return None
    cut = dual.cut_at_optimum(relaxed.prices, _level_of(dual.market, relaxed.answer))
    if not dual.clears(sharing.allocation, cut):
        return None
    bound = min(cut.bound, dual.ceiling)
    progress = Progress((*rough.cuts, cut), cut, bound, sharing.allocation, is_exact=True)
    report(task, progress, cut)
    return progress._replace(unique=relaxed.unique), sharing
