"""Finds the working set's shares and the prices. The other jobs are their usage and its slopes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._backends.blend import Blend, FixedShares
from ..._backends.cpu import CpuBackend
from ..._kernels import layout
from ..._runtime.clock import clock
from ..dual.duals import Allocation, Cut, Dual
from ..dual.progress import Task
from ..dual.recovery import scaled_into_limits
from ..interior.path import ACCURACY, Unique, what_is_unique
from ..route import EXACT_BY_DEFAULT
from .distinct import distinct
from .least_time import in_least_time
from .others import Linearisation, linearise, updated, usage_by_cell
from .screen import WorkingSet
from .working_problem import Optimum, solve_again, solve_working_set

Array = np.ndarray

# The part of a priced limit that may stay unsold. The throughputs may become another solve's
# floors, and a slack of a little more would make that ill-conditioned.
_UNSOLD = 1e-13


class Settlement(NamedTuple):
    allocation: Allocation  # of all jobs, already written to X
    prices: Array
    level: float
    unique: Unique
    steps: int  # of the interior point


def settle(task: Task, cut: Cut, working: WorkingSet) -> Settlement | None:
    """None if the time runs out first."""
    ledger, started = task.dual.market.ledger, clock()
    passes = ledger.passes
    merged, kinds = distinct(task.dual, working)
    method = _settle_all if working.box is None else _settle_among_others
    settlement = method(task, cut, working, merged, kinds)
    steps = 0 if settlement is None else settlement.steps
    task.log.add_stage("interior point", len(merged.market), ledger.passes - passes, steps, started)
    return settlement


def _settle_all(
    task: Task, cut: Cut, working: WorkingSet, merged: WorkingSet, kinds: Array | slice
) -> Settlement | None:
    dual, limits = task.dual, task.dual.market.limits
    optimum = solve_working_set(task, cut, merged, None, limits)
    if optimum is None:
        return None
    unsold = limits.supply - limits.totals(_usage(merged, optimum.X))
    X = in_least_time(task, merged, optimum, unsold)
    # A pass sums the usage in another order, which should not take it over a limit. A sum that
    # is just the limit is probably of round numbers, which stay round.
    rounding = 8 * float(np.finfo(float).eps)
    usage = limits.totals(_usage(merged, X))
    usage = np.where(usage == limits.supply, usage, usage * (1 + rounding))
    allocation = scaled_into_limits(
        dual, _with_working_set_fixed(dual, working, optimum, X[kinds]), usage
    )
    return _settlement(allocation, optimum)


def _settle_among_others(
    task: Task, cut: Cut, working: WorkingSet, merged: WorkingSet, kinds: Array | slice
) -> Settlement | None:
    """The other jobs keep their places, but their shares follow the prices and the level.

    So this is Newton's method: solve with their usage made linear, measure it, and solve again.
    """
    dual, market = task.dual, task.dual.market
    limits, accuracy = market.limits, market.accuracy
    # Selling out to rounding takes a pass or two more, which only a large problem would notice.
    is_small = len(market) * len(market.problem.limits) <= EXACT_BY_DEFAULT
    most_unsold = _UNSOLD if is_small or task.log.settings.becomes_floors else math.inf
    # Exact slopes save some of those passes, unless the slopes are constant anyway.
    is_linear = dual.maximises_level or all(
        part.form.is_linear for part in market.problem.jobs.parts
    )
    reads_all = is_small and not is_linear and isinstance(market.backend, CpuBackend)
    others = linearise(dual, cut, working, reads_all=reads_all)
    margin = _margins(task, others, most_unsold)
    aim = limits.with_supply(limits.supply * (1 - margin))

    optimum, last_miss = solve_working_set(task, cut, merged, others, aim), math.inf
    if optimum is None:
        return None
    while True:
        paid = limits.by_cell(optimum.prices)
        expected = others.usage_at(paid, optimum.level)
        unsold = aim.supply - limits.totals(expected + _usage(merged, optimum.X))
        X = in_least_time(task, merged, optimum, unsold)
        allocation = dual.measure(
            _with_working_set_fixed(dual, working, optimum, X[kinds]), layout.WRITE
        )
        measured = allocation.totals.usage.reshape(paid.shape) - _usage(merged, X)
        misses = np.abs(limits.totals(measured - expected)) / limits.supply
        is_predicted = (misses <= np.maximum(margin, min(accuracy.floor, most_unsold) / 2)).all()
        is_converging = optimum.is_inside and misses.max() < last_miss / 2
        if is_predicted or not is_converging or task.log.is_late():
            break
        others = updated(others, paid, optimum.level, measured, is_linear=is_linear)
        last_miss = misses.max()
        optimum = solve_again(task, optimum, others)

    if 1 < (allocation.usage / limits.supply).max() < 1 + accuracy.exact:
        allocation = scaled_into_limits(dual, allocation.blend, allocation.usage)
    return _settlement(allocation, optimum)


def _margins(task: Task, others: Linearisation, most_unsold: float) -> Array:
    """The part of each limit to leave unsold, so that an error in the others' usage still fits.

    A usage that is curved in the prices is predicted only so well. Its limit gets half of what an
    exact answer may leave, or of `most_unsold`. Every limit gets the rounding of a float32 X. One
    that is not curved gets no more, since whole jobs often fill it exactly, and a hair less would
    be a near tie.
    """
    market = task.dual.market
    limits, accuracy = market.limits, market.accuracy
    is_curved = limits.totals(others.curvature.diagonal(axis1=1, axis2=2)) > 0
    rounding = 2 * accuracy.rounding if market.backend.stored == np.float32 else 0.0
    margin = np.maximum(is_curved * min(accuracy.exact, task.tol, most_unsold) / 2, rounding)
    if task.seed is None:
        return margin
    # The floors may need all that the seed uses.
    beside_floors = 1 - task.seed.usage / limits.supply
    return np.clip(beside_floors, rounding, margin)


def _settlement(allocation: Allocation, optimum: Optimum) -> Settlement:
    return Settlement(
        allocation,
        optimum.prices,
        optimum.level,
        what_is_unique(optimum.system) if optimum.found.error < ACCURACY else Unique(),
        optimum.system.steps,
    )


def _usage(working: WorkingSet, X: Array) -> Array:
    return usage_by_cell(working.market.backend.jobs, X, len(working.market.problem.caps))


def _with_working_set_fixed(dual: Dual, working: WorkingSet, optimum: Optimum, X: Array) -> Blend:
    """All jobs' response to the optimum's prices, but with X for the working set."""
    fixed = FixedShares(working.rows, X, working.market.backend.jobs.teams)
    return dual.response(optimum.prices, optimum.level)._replace(fixed=fixed)
