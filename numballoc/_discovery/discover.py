"""Finds prices near the optimal ones. A large problem searches on a sample first.

The sample only proposes prices. Every bound and every allocation comes from a full pass.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backends.seam import NO_PINS
from .._input.settings import DEFAULT_MAX_ITER
from .bundle import bundle, measure_curvature
from .duals import Cut, Dual
from .iteration import iterate
from .lbfgsb import lbfgsb
from .log import Log
from .progress import Progress, Target, Task, imbalance
from .recovery import blend_weights
from .start import find_price_level, has_price_level, is_near
from .subgradient import subgradient

Array = np.ndarray

_BALANCED = 0.02  # a price error at which the curvature measured here holds at the optimum too
# Parts of a sample's own error: where L-BFGS-B hands over, and where it is solved well enough.
_NEAR, _NOISE = 0.5, 0.2
_KINK = 2  # times that error: an imbalance that only a kink explains
_SAMPLE_GAP = 3e-4  # below the error of a sample's prices
_STALE = 1.6  # the factor by which a limit's usage may change before its curvature is out of date


def discover(task: Task, warm: Array | None, target: Target) -> Progress:
    """Goes on until the target is reached, or until progress is slow."""
    dual, market = task.dual, task.dual.market
    progress = None if warm is None else iterate(task, None, warm, writes=target.gap > 0)
    if progress is not None and not is_near(dual, progress.best):
        warm = None
    if task.log.settings.method == "subgradient":
        return subgradient(task, _started(task, progress, warm is not None, Target(task.tol, 0)))
    if progress is not None and warm is not None and _is_over(task, progress, target):
        return progress

    # A start: the warm prices, the sample's, or the paper's.
    sample, hessian = _on_sample(task), None
    is_good = is_balanced = warm is not None
    if progress is not None:
        is_balanced &= imbalance(dual, progress.best) < _BALANCED
    if sample is not task and target.error < math.inf and not is_balanced:
        cuts, hessian = _solve_sample(sample, warm, target)
        for cut in cuts:
            if progress is None or not _is_over(task, progress, Target(target.gap, 0)):
                at_its_level = task._replace(estimate=cut.bound)
                progress = iterate(at_its_level, progress, cut.prices, gap=target.gap)
        # A few extreme jobs can mislead a sample.
        is_good = is_balanced = progress is not None and has_price_level(dual, progress.best)
    progress = _started(task, progress, is_good, target)
    if _is_over(task, progress, target):
        return progress

    # Newton's method pays where passes are dear, or where a blend may be needed. With few jobs for
    # each pair of prices, g is all kinks, and the finish is the quicker way on.
    if len(market.limits) ** 2 > len(market) or (sample is task and not target.gap):
        return lbfgsb(task, progress, target)
    if not is_balanced:
        progress = lbfgsb(task, progress, Target(target.gap, max(target.error, _BALANCED)))
    if hessian is None or not is_balanced:
        return newton(task, progress, target, sample.dual)
    return bundle(task, progress, target, hessian * (len(market) / len(sample.dual.market)))


def newton(task: Task, progress: Progress, target: Target, sample: Dual) -> Progress:
    """One run of the bundle method, with the curvature of the sample."""
    if _is_over(task, progress, target):
        return progress
    hessian = measure_curvature(task, sample, progress.best, target.gap)
    return bundle(task, progress, target, hessian)


def _started(task: Task, progress: Progress | None, is_good: bool, target: Target) -> Progress:
    """Falls back on the paper's prices, unless there are good ones or nothing is left to do."""
    if progress is not None:
        is_done = progress.is_exact or progress.gap <= target.gap or not task.log.may_go_on()
        if is_good or is_done:
            return progress
    return find_price_level(task, progress)


def _is_over(task: Task, progress: Progress, target: Target) -> bool:
    has_nothing_to_find = not len(task.dual.supply) or progress.best.bound == math.inf
    return has_nothing_to_find or target.is_reached(task.dual, progress) or not task.log.may_go_on()


def _on_sample(task: Task) -> Task:
    """The same task for the market's sample, with a log of its own."""
    market, sample = task.dual.market, task.dual.market.sample
    if sample is market:
        return task
    dual = replace(task.dual, market=sample)
    if (seed := task.seed) is not None:
        # The sample's floors must leave it as much room as the whole's do.
        usage = dual.measure(seed.blend._replace(pins=NO_PINS)).usage
        extra = np.maximum(usage - dual.supply * seed.usage / market.limits.supply, 0)
        dual = replace(dual, market=sample.with_supply(dual.supply + extra))
    settings = replace(task.log.settings.aside(), max_iter=DEFAULT_MAX_ITER)
    return task._replace(dual=dual, seed=None, log=Log(settings))


def _solve_sample(
    sample: Task, warm: Array | None, target: Target
) -> tuple[list[Cut], Array | None]:
    """Solves it as well as it is worth. Returns cuts to repeat on all jobs, and its curvature."""
    dual = sample.dual
    found = find_price_level(sample, None) if warm is None else iterate(sample, None, warm)
    if found.best.bound == math.inf or not len(dual.supply):
        return [], None
    # A sample's imbalance at the right prices is about the root of prices over jobs.
    own_error = math.sqrt(len(dual.supply) / len(dual.market))
    error, gap = min(own_error, _BALANCED / _NEAR), min(target.gap, _SAMPLE_GAP)
    found = lbfgsb(sample, found, Target(gap, _NEAR * error))
    measured_at = found.best
    hessian = measure_curvature(sample, dual, measured_at, target.gap)
    found = bundle(sample, found, Target(gap, _NOISE * error), hessian)

    one_job = dual.market.mean_demands()
    change = (found.best.response.usage + one_job) / (measured_at.response.usage + one_job)
    if not 1 / _STALE < change.min() <= change.max() < _STALE:
        hessian = measure_curvature(sample, dual, found.best, target.gap)
    if gap and imbalance(dual, found.best) > _KINK * own_error:
        return _around_the_kink(dual, found, gap), hessian
    return [found.best], hessian


def _around_the_kink(sample: Dual, found: Progress, gap: float) -> list[Cut]:
    """The cuts whose responses blend into the sample's answer. The whole will need the same."""
    cuts = [cut for cut in found.cuts if cut.bound < math.inf]
    weights = blend_weights(sample, [cut.response for cut in cuts], found.bound, gap)
    if weights is None:
        return [found.best]
    return [cut for cut, weight in zip(cuts, weights, strict=True) if weight > 0]
