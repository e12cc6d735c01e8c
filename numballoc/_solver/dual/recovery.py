"""Feasible allocations from responses that are not feasible themselves.

The paper scales overused columns down. Under ties whole groups of jobs jump together, so no single
response is nearly feasible, and scaling never closes the gap. A blend of responses has the blended
usage and, by concavity, at least the blended utility. Without it, a rank-one A would put all jobs
into the working set.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from ..._backends.blend import Blend
from ..._kernels import layout
from .duals import Allocation, Dual
from .progress import Progress, Task, stage

Array = np.ndarray

_RECENT = 512  # responses to blend; only the subgradient method makes more
_PROMISED = 0.9  # the part of a gap that a blend may promise; the rest is for rounding
_PIVOTS = 30  # for each column; SciPy's 3 are too few among cuts that are almost parallel


def recover(task: Task, progress: Progress, gap: float) -> Progress:
    """Writes an allocation within `gap`, if the responses so far promise one."""
    dual, (prices, _, response, _) = task.dual, progress.best
    found = _blended(task, progress, _PROMISED * gap)
    if found is None and task.seed is None and progress.best is progress.cuts[-1]:
        # To first order, both what is unsold and what is scaled away are lost at their prices.
        # A job that is at its target or its level loses more than that.
        loss = prices.dot(np.abs(dual.supply - response.usage))
        if loss < _PROMISED * gap * response.scale and not dual.may_saturate():
            found = scaled_into_limits(dual, response.blend, response.usage)
    return progress if found is None else progress.with_allocation(dual, found)


@stage("best effort")
def best_effort(task: Task, progress: Progress) -> Progress:
    """For a solve that has stopped short: tries each way to a feasible allocation."""
    dual, seed, response = task.dual, task.seed, progress.best.response
    gap, found = task.tol, None
    while gap < 1 and found is None:
        found, gap = _blended(task, progress, gap), 4 * gap
    if found is not None:
        progress = progress.with_allocation(dual, found)

    blend, usage = response.blend, response.usage
    if seed is not None:  # scaling would break floors, so go from the seed towards the response
        extra = usage - seed.usage
        step = float(np.min((dual.supply - seed.usage) / extra, where=extra > 0, initial=1))
        blend, usage = Blend.of([seed.blend, blend], [1 - step, step]), seed.usage + step * extra
    scaled = scaled_into_limits(dual, blend, usage)
    progress = progress.with_allocation(dual, scaled)
    return progress._replace(answer=progress.answer or scaled)


def scaled_into_limits(
    dual: Dual, blend: Blend, usage: Array, tasks: int = layout.WRITE
) -> Allocation:
    """Scales down the cells of each limit that `usage` exceeds, and measures the result."""
    margin = float(np.finfo(dual.market.backend.stored).eps)
    while True:
        factors = np.where(usage > dual.supply, dual.supply * (1 - margin) / usage, 1)
        factors = dual.market.limits.least_by_cell(factors, 1.0)
        allocation = dual.measure(blend.scaled(factors.ravel()), tasks)
        if not (allocation.usage > dual.supply).any():
            return allocation
        blend, usage, margin = allocation.blend, allocation.usage, min(2 * margin, 1)


def _blended(task: Task, progress: Progress, gap: float) -> Allocation | None:
    parts = [cut.response for cut in progress.cuts[-_RECENT:]]
    parts = parts if task.seed is None else [task.seed, *parts]
    parts = [part for part in parts if math.isfinite(part.value + part.scale)]
    weights = _blend_weights(task.dual, parts, progress.bound, gap)
    if weights is None:
        return None
    used = [part for part, weight in zip(parts, weights, strict=True) if weight > 0]
    blend = Blend.of([part.blend for part in used], weights[weights > 0])
    usage = weights @ np.array([part.usage for part in parts])
    # A blend tends to sit on the limits, and rounding must not take it over.
    return scaled_into_limits(task.dual, blend, usage * (1 + task.dual.market.accuracy.rounding))


def _blend_weights(
    dual: Dual, parts: Sequence[Allocation], bound: float, gap: float
) -> Array | None:
    """Weights w >= 0 that sum to 1, with w @ usage <= R and bound - w @ value <= gap w @ scale."""
    if len(parts) < 2:
        return None
    values, scales = np.array([(part.value, part.scale) for part in parts]).T
    excess = np.array([part.usage for part in parts]).T / dual.supply[:, None] - 1
    shortfall = (bound - values - gap * scales) / max(scales[-1], np.sort(scales)[len(parts) // 2])
    rows = np.vstack([excess[(excess > 0).any(axis=1)], shortfall])  # rows @ w <= 0
    allowed = min(dual.market.accuracy.floor, gap / 16)  # well within what is not promised
    if not ((rows.min(axis=1) <= allowed).all() and dual.market.affords_dense(len(rows))):
        return None
    # With slacks s >= 0, that is rows @ w + s = 0 and sum(w) = 1.
    count, size = len(parts), len(rows)
    matrix, right = np.zeros((size + 1, count + size)), np.zeros(size + 1)
    matrix[:size, :count], matrix[:size, count:] = rows, np.identity(size)
    matrix[size, :count] = right[size] = 1
    weights = nonnegative_least_squares(matrix, right)[:count]
    weights /= weights.sum()
    return weights if (rows @ weights <= allowed).all() else None


def nonnegative_least_squares(matrix: Array, right: Array) -> Array:
    """The x >= 0 that brings matrix @ x nearest to `right`; 0 if that cannot be found."""
    norms = np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    try:
        return nnls(matrix / norms, right, maxiter=_PIVOTS * len(norms))[0] / norms
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(len(norms))
