"""Finds the highest level at which the jobs can all have their needs.

At a given level each job needs a given throughput. Whether all can have it is the question that
floors ask. If they cannot, the answer has prices, at which the needs cost more than the supply is
worth. The next trial is the level that those prices can just pay for, and after a few such steps
the needs are met. That is Dinkelbach's method.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._input.settings import DEFAULT_MAX_ITER, Settings
from ..dual.duals import floor_dual
from ..dual.log import Log
from ..dual.market import Market
from ..dual.progress import Progress, Target, Task
from ..loop import make_task, optimise, settle_until_certified
from ..route import ROUGH_ERROR, Name, Route, choose_route
from ..search.discover import discover
from .affordable import Blocks, Needs, Offer, affordable
from .bottlenecks import without_free_limits
from .remainder import remainder_of, written

Array = np.ndarray

_DOUBLE = np.dtype(float)


class Trial(NamedTuple):
    is_at_top: bool
    task: Task  # its market has the needs as floors
    progress: Progress  # towards the part of each need that can be met
    is_met: bool
    # The lowest bound so far, with the prices that prove it, which are 0 for the top. If this trial
    # is met, that is its own level, to rounding.
    offer: Offer

    @property
    def level(self) -> float:
        return self.offer.level.item()

    @property
    def is_met_by_a_blend(self) -> bool:
        """A blend of several responses may have a few jobs in the wrong places."""
        return self.is_met and len(self.progress.allocation().blend.prices) > 1


def trials(
    market: Market, needs: Needs, low: float, top: float, earlier: Array, settings: Settings
) -> Iterator[Trial]:
    """Down from `top`, until one is met or the search ends early. The level `low` can be met.

    If the `earlier` prices refute the top, it starts from the level that they can pay for.
    """
    offer, warm = Offer(np.array([top]), np.zeros(1), np.zeros(len(market.limits))), None

    def lowered(offer: Offer, prices: Array) -> Offer:
        lower = affordable(
            market, Blocks.whole(market), needs, prices, np.array([low]), offer.level
        )
        return lower if lower.level < offer.level else offer

    if earlier.any() and (first := lowered(offer, earlier)).level < top:
        offer, warm = first, earlier
    while True:
        task, level = _task(market, needs(offer.level), settings), offer.level.item()
        progress = _meet(task, warm, may_blend=level == top)
        was_warm = warm is not None
        is_near, is_met = _judge(task, progress, has_floors=market.problem.has_floors)
        # Rounding may leave a level a hair out of reach. That will do at the top, or if the one on
        # offer is only a hair lower.
        is_met |= is_near and level == top
        if not is_met and not task.log.stopped_by and progress.best.prices.any():
            # Any prices bound the level, even those of a search that has stalled.
            warm = progress.best.prices
            offer = lowered(offer, warm)
            is_met = is_near and offer.level.item() >= level * (1 - market.accuracy.exact)
        yield Trial(level == top, task, progress, is_met, offer)
        if is_met:
            return
        if offer.level == level:  # it was neither met nor refuted
            if task.log.stopped_by or not was_warm:
                return
            # From the last bottleneck's prices, a solve can miss another that is a hair tighter.
            warm = None


def shares_that_meet(market: Market, needs: Array, settings: Settings) -> Array | None:
    """By one trial. None if it does not meet them."""
    task = _task(market, needs, settings)
    progress = _meet(task, None, may_blend=True)
    _, is_met = _judge(task, progress, has_floors=True)
    return task.dual.market.shares(progress.allocation().blend) if is_met else None


def _task(market: Market, needs: Array, settings: Settings) -> Task:
    own = replace(settings.aside("level"), tol=market.accuracy.floor, max_iter=DEFAULT_MAX_ITER)
    return make_task(floor_dual(market.with_floors(needs, _DOUBLE)), own, None)


def _judge(task: Task, progress: Progress, has_floors: bool) -> tuple[bool, bool]:
    """Whether the needs are nearly met, and whether they are met.

    Let f be the part of each need that X gives, and F the bound on that. They are nearly met if
    f >= 1 to within an exact answer's error. They are met if the search has ended, with F >= 1 to
    within its tolerance. That leaves f short by up to both, which is more than a floor may be.
    """
    f = 0.0 if progress.answer is None else progress.answer.value
    is_near = f >= 1 - task.dual.market.accuracy.exact / 2
    is_proven = progress.is_within(task.tol) and progress.bound >= 1 - task.tol
    return is_near, is_proven and (is_near or not has_floors)


def _meet(task: Task, warm: Array | None, may_blend: bool) -> Progress:
    """Exactly, unless rough prices already show that the needs are far out of reach.

    A blend may meet the needs with a few jobs in the wrong places, which a remainder would keep.
    So it will do only at the top, where no remainder follows.
    """
    route = choose_route(task, wants_exact=True, is_warm=warm is not None)
    if route.name is Name.INTERIOR_POINT and warm is not None:
        return optimise(task, warm, wants_exact=True)
    # Even rough prices refute the first trial, which is far too high.
    error = route.target.error or ROUGH_ERROR
    target = Target(task.tol if may_blend else None, error)
    rough = discover(task, warm, Route(Name.WORKING_SET, target, route.screens))
    is_refuted = rough.bound < 1 - error**2  # a bound's error is of second order
    if is_refuted or rough.is_within(target.gap):
        return rough
    found = _meet_by_bottlenecks(task, rough) if route.screens else None
    return found or settle_until_certified(task, rough, route)


def _meet_by_bottlenecks(task: Task, rough: Progress) -> Progress | None:
    """Prices that refute the needs, or an allocation that meets them. None if it finds neither."""
    dual, market, relaxed = task.dual, task.dual.market, without_free_limits(task, rough)
    if relaxed is None:
        return None
    if relaxed.bound < 1 - task.tol:
        return rough.with_cut(dual.cut_at_optimum(relaxed.prices, relaxed.bound))

    X, is_sold = market.shares(relaxed.answer.blend), ~relaxed.is_free
    rest = remainder_of(market, X, market.backend.jobs.floors, rough.best.prices * is_sold, is_sold)
    if rest is None:
        return None
    if rest.stays.any():
        meeting = make_task(floor_dual(rest.market), task.log.settings, None)
        meeting = meeting._replace(log=Log(task.log.settings, least_bound=1 - task.tol))
        X[rest.stays] = rest.market.shares(optimise(meeting, None, False).allocation().blend)
    found = rough.with_allocation(dual, written(dual, X, rest.teams))
    return found if found.gap <= task.tol else None
