"""SciPy's L-BFGS-B on the dual function, with bounds on the prices."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from ..dual.duals import Cut
from ..dual.iteration import iterate
from ..dual.progress import (
    Progress,
    Scales,
    Target,
    Task,
    imbalance,
    is_over,
    recent_movement,
    scales_at,
    stage,
)

Array = np.ndarray

NEGLIGIBLE = 0.2  # the part of a gap that is spent on resources of next to no worth

_MOST_RUNS = 16
# The factor by which a run may raise a price. Jobs that rush to a scarce resource would otherwise
# send its price far above any bid.
_MOST_RISE = 3
_FAR = 1 / 3  # of the money: a run that lowers g by this much has left its units behind
_STALLED = 1 / 3  # of the imbalance: prices that move by less are at a kink
_PROHIBITIVE = 30  # times a resource's typical price: more than any job is likely to bid
_BELOW_ALL = -1 / float(np.finfo(float).eps)


@stage("L-BFGS-B")
def lbfgsb(task: Task, progress: Progress, target: Target) -> Progress:
    """Runs until the target, or a kink. It starts again if it has left its units far behind."""
    units = None  # of the first run, if the second is to keep them
    for run in range(_MOST_RUNS):
        if is_over(task, progress, target):
            break
        start, scales = progress.best, scales_at(task, progress.best)
        if units is not None and run == 1:
            scales = scales._replace(step=np.minimum(scales.step, units))
        # From a rough start, a price may leap above every bid, and the way back would be slow.
        progress = _run(task, progress, target, scales, ends_on_overshoot=run == 0)
        has_gone_far = start.bound - progress.best.bound > _FAR * scales.money
        if run == 0 and _has_overshot(start, progress.best):
            # At the highest bid there is no usage, to show how steeply it rises below.
            progress, units = _lowered_to_bids(task, progress, target), scales.step
        elif not (has_gone_far or _is_held_back(task, progress.best, scales)):
            break
    return _lowered_to_bids(task, _at_its_own_level(task, progress, target), target)


def _at_its_own_level(task: Task, progress: Progress, target: Target) -> Progress:
    """The prices' ratios may be right before the level is. Each pass is Newton's step in that."""
    while task.dual.level_error(progress.best) > max(target.error or 0, target.to_spare):
        if progress.is_within(target.gap) or not task.log.may_go_on():
            break
        best, progress = progress.best, iterate(task, progress, progress.best.prices)
        if progress.best is best:
            break
    return progress


def _run(
    task: Task, progress: Progress, target: Target, scales: Scales, *, ends_on_overshoot: bool
) -> Progress:
    """The variables are the prices in units of `scales.step`, and the objective is g / money."""
    dual, start, (money, reference, step) = task.dual, progress.best, scales
    lowest = lowest_prices(task, scales, target.to_spare)
    highest = _MOST_RISE * np.maximum(reference, lowest)
    origin = start.prices / step
    has_ended = False
    # A blend is sought if no other method is to follow. With many prices, there seldom is one.
    gap = None if target.error is not None or dual.market.has_many_prices() else target.gap

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal progress, has_ended
        prices, cut = np.maximum(x, 0) * step, start
        if not has_ended and (x != origin).any():
            progress = iterate(task, progress, prices, gap=gap)
            cut = progress.cuts[-1]
            has_ended = cut.bound == math.inf or _is_enough(task, progress, target)
            has_ended |= _is_held_back(task, progress.best, scales)
            has_ended |= ends_on_overshoot and _has_overshot(start, progress.best)
        if has_ended:  # a stationary point below all others ends the run, even in a line search
            return _BELOW_ALL, np.zeros(len(x))
        # A dual that maximises the level has rescaled the prices, and its gradient follows suit.
        rescaling = cut.prices.sum() / prices.sum() if dual.maximises_level else 1
        return (cut.bound - start.bound) / money, dual.gradient(cut) * step * (rescaling / money)

    bounds = Bounds(lowest / step, highest / step)
    options = {"ftol": 0, "gtol": 0}  # its own tests know nothing of the target
    minimize(objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return progress


def _is_held_back(task: Task, cut: Cut, scales: Scales) -> bool:
    """Whether a limit is overused at the highest price that its run allows."""
    is_highest = cut.prices > 0.99 * _MOST_RISE * scales.reference
    return bool(np.count_nonzero(is_highest & (cut.response.usage > task.dual.supply)))


def _has_overshot(start: Cut, cut: Cut) -> bool:
    """Whether a limit that was in use has had its price raised so far that nobody uses it."""
    has_risen = cut.prices > start.prices
    return bool((has_risen & (cut.response.usage == 0) & (start.response.usage > 0)).any())


def _is_enough(task: Task, progress: Progress, target: Target) -> bool:
    if progress.is_within(target.gap) or not task.log.may_go_on():
        return True
    off = imbalance(task.dual, progress.best)
    movement = recent_movement(progress)
    return target.is_met_by(min(off, movement)) or movement <= _STALLED * off


def lowest_prices(task: Task, scales: Scales, gap: float) -> Array:
    """0, or for a resource of next to no worth, a price that keeps all jobs off it.

    Near its true price, a small fall makes all jobs rush in. A price p adds at most p R to g.
    The rows with 100 resources have dozens of these.
    """
    supply = task.dual.supply
    harmless = NEGLIGIBLE * gap * scales.money / len(supply) / supply
    typical = task.guess * (scales.money / task.guess.dot(supply))
    return np.where(typical < harmless, np.minimum(harmless, _PROHIBITIVE * typical), 0)


def _lowered_to_bids(task: Task, progress: Progress, target: Target) -> Progress:
    """Lowers each unused limit's price to the highest bid for it.

    Above that bid g is linear, and no gradient tells where it is. Linear utility needs this.
    """
    dual, cut, limits = task.dual, progress.best, task.dual.market.limits
    is_unused = (cut.response.usage == 0) & (cut.prices > 0)
    if not is_unused.any() or progress.is_within(target.gap):
        return progress
    lowest = lowest_prices(task, scales_at(task, cut), target.to_spare)
    is_unused &= cut.prices > lowest
    if not is_unused.any() or not task.log.may_go_on():
        return progress
    paid = limits.by_cell(cut.prices)
    overbid = np.where(
        dual.market.backend.is_open, dual.bids(cut).reshape(paid.shape) - paid, -np.inf
    )
    change = limits.per_unit(limits.tree.below(overbid, np.maximum, -np.inf), np.maximum, -np.inf)
    lowered = np.maximum(cut.prices + np.minimum(change, 0), lowest)
    return iterate(task, progress, np.where(is_unused, lowered, cut.prices))
