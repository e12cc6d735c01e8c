"""Finds the held jobs' shares and the prices, with the other jobs as their usage and its slopes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends.seam import Blend, Pins
from .._kernels import layout
from .duals import Allocation, Cut, Dual
from .held_problem import Optimum, solve_again, solve_held, usage_by_cell
from .others import Linearisation, linearise, updated
from .progress import Task
from .recovery import scaled_into_limits
from .screen import Held

Array = np.ndarray


class Settlement(NamedTuple):
    allocation: Allocation  # of all jobs. X holds it
    prices: Array
    level: float


def settle(task: Task, cut: Cut, held: Held) -> Settlement:
    """The other jobs keep their places, but their shares follow the prices and the level.

    So this is Newton's method: solve with their usage made linear, measure it, and solve again.
    """
    dual, market = task.dual, task.dual.market
    response = held.market.shares(dual.response(cut.prices, cut.level))
    if held.box is None:
        optimum = solve_held(task, cut, held, response, None, dual.supply)
        usage = market.limits.totals(usage_by_cell(held.market, optimum.X))
        allocation = scaled_into_limits(dual, _pinned(dual, held, optimum), usage)
        return Settlement(allocation, optimum.prices, optimum.level)

    # Where the other jobs' usage is curved, the model is only so exact, and aims this far inside.
    accuracy, others = market.accuracy, linearise(dual, cut, held, response)
    is_curved = market.limits.totals(others.curvature.diagonal(axis1=1, axis2=2)) > 0
    margin = np.where(is_curved, min(accuracy.exact, task.tol) / 2, 2 * accuracy.rounding)
    optimum = solve_held(task, cut, held, response, others, dual.supply * (1 - margin))
    last_miss = math.inf
    while True:
        allocation = dual.measure(_pinned(dual, held, optimum), layout.WRITE)
        usage = allocation.totals.usage.reshape(others.usage.shape)
        usage = usage - usage_by_cell(held.market, optimum.X)
        miss = _miss(dual, others, optimum, usage)
        is_exact = miss <= max(margin.max(), accuracy.floor / 2)
        if is_exact or not miss < last_miss / 2 or not optimum.is_inside or task.log.is_late():
            break
        others = updated(others, market.limits.by_cell(optimum.prices), optimum.level, usage)
        optimum, last_miss = solve_again(task, optimum, others), miss
    is_just_over = 1 < (allocation.usage / dual.supply).max() < 1 + accuracy.exact
    if is_just_over:
        allocation = scaled_into_limits(dual, allocation.blend, allocation.usage)
    return Settlement(allocation, optimum.prices, optimum.level)


def _pinned(dual: Dual, held: Held, optimum: Optimum) -> Blend:
    """All jobs' response to the prices, but with the held jobs at their optimal shares."""
    pins = Pins(held.rows, optimum.X, held.market.backend.jobs.teams)
    return dual.response(optimum.prices, optimum.level)._replace(pins=pins)


def _miss(dual: Dual, others: Linearisation, optimum: Optimum, usage: Array) -> float:
    """How far the other jobs' `usage` is from the model's, as a part of any limit."""
    limits = dual.market.limits
    expected = others.usage_at(limits.by_cell(optimum.prices), optimum.level)
    return float(np.abs(limits.totals(usage - expected) / limits.supply).max())
