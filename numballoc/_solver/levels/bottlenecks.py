"""Finds the highest level of a large problem with only the limits that seem to bind.

Those are its *bottlenecks*, and the others are *free*. Every job that needs no bottleneck is tied
among the free resources, so all would be in the working set. Without the free limits, no such tie
matters. The level is then a bound, which is reached if the remainder can have its floors.

On 100,000 jobs, this takes max-min from 1 s to 50 ms.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dual.duals import Allocation
from ..dual.progress import Progress, Task
from ..interior.path import Unique
from ..loop import make_task, optimise
from ..route import screening_pays

Array = np.ndarray

_WORTHLESS = 1e-3  # of the greatest: a limit that is worth less is probably free


class Relaxed(NamedTuple):
    """The exact optimum without the free limits."""

    answer: Allocation  # it may exceed them
    bound: float
    prices: Array  # of all limits. They are 0 if the level is at its ceiling
    is_free: Array
    unique: Unique


def without_free_limits(task: Task, rough: Progress) -> Relaxed | None:
    """None if that would save nothing, or fails."""
    dual, market, prices = task.dual, task.dual.market, rough.best.prices
    if rough.is_exact or not task.log.may_go_on():
        return None
    worth = prices * dual.supply
    is_free = worth < _WORTHLESS * worth.max(initial=0)
    free_cells = market.backend.is_open & (market.limits.by_cell(~is_free * 1.0) == 0)
    if free_cells.sum(axis=1).max() < 2:
        return None

    relaxed = replace(dual, market=market.without(is_free))
    if not screening_pays(relaxed, is_warm=True):
        return None
    seed = None if task.seed is None else task.seed.blend
    bounding = make_task(relaxed, task.log.settings.aside("bottlenecks"), seed)._replace(
        estimate=rough.bound
    )
    found = optimise(bounding, prices[~is_free], wants_exact=True)
    if not found.is_exact:
        return None
    prices = np.zeros(len(prices))
    prices[~is_free] = relaxed.reported(found.best).prices
    return Relaxed(found.allocation(), found.bound, prices, is_free, found.unique)
