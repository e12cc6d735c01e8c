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

_BALANCED = 0.02  # an imbalance at which the curvature measured here holds at the optimum too
_SAMPLE_NOISE = 0.4  # times the root of prices over jobs: what a sample's imbalance is off by
_SAMPLE_GAP = 3e-4  # below the error of a sample's prices


def discover(task: Task, warm: Array | None, target: Target) -> Progress:
    """Goes on until the target is reached, or until progress is slow."""
    dual, market = task.dual, task.dual.market
    progress = None if warm is None else iterate(task, None, warm, writes=target.gap > 0)
    if progress is not None and _is_over(task, progress, target):
        return progress
    is_warm = progress is not None and is_near(dual, progress.best)

    if task.log.settings.method == "subgradient":
        start = progress if progress is not None and is_warm else find_price_level(task, progress)
        return subgradient(task, start) if start.best.bound < math.inf else start

    sample = _on_sample(task)
    is_balanced = progress is not None and is_warm and imbalance(dual, progress.best) < _BALANCED
    if sample is not task and target.imbalance < math.inf and not is_balanced:
        progress = _from_sample(task, sample, progress, warm if is_warm else None, target)
        is_warm = is_balanced = progress is not None and has_price_level(dual, progress.best)
    if progress is None or not (is_warm or _is_over(task, progress, target)):
        progress = find_price_level(task, progress)
    if _is_over(task, progress, target) or progress.best.bound == math.inf:
        return progress

    # With few jobs for each pair of prices, g is all kinks, and the finish is the quicker way on.
    takes_newton_steps = len(market.limits) ** 2 <= len(market)
    takes_newton_steps &= sample is not task or target.gap > 0
    if not takes_newton_steps:
        return lbfgsb(task, progress, target)
    if not is_balanced:
        progress = lbfgsb(task, progress, Target(target.gap, max(target.imbalance, _BALANCED)))
    return newton(task, progress, target, sample.dual)


def newton(task: Task, progress: Progress, target: Target, sample: Dual) -> Progress:
    """One run of the bundle method, with the curvature of the sample."""
    if _is_over(task, progress, target):
        return progress
    hessian = measure_curvature(task, sample, progress.best, target.gap)
    return bundle(task, progress, target, hessian)


def _is_over(task: Task, progress: Progress, target: Target) -> bool:
    if target.is_reached(task.dual, progress) or not len(task.dual.supply):
        return True
    return not task.log.may_go_on()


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
    return Task(dual, task.tol, task.guess, None, Log(settings))


def _from_sample(
    task: Task, sample: Task, progress: Progress | None, warm: Array | None, target: Target
) -> Progress | None:
    """Solves the sample as well as it is worth, and makes full passes at the prices it finds."""
    noise = _SAMPLE_NOISE * math.sqrt(len(sample.dual.supply) / len(sample.dual.market))
    rough = Target(min(target.gap, _SAMPLE_GAP), min(noise, _BALANCED))
    found = find_price_level(sample, None) if warm is None else iterate(sample, None, warm)
    if found.best.bound == math.inf:
        return progress
    found = lbfgsb(sample, found, rough._replace(gap=target.gap))
    found = newton(sample, found, rough, sample.dual)
    for cut in _worth_repeating(sample, found, rough):
        progress = iterate(task, progress, cut.prices, gap=target.gap, estimate=cut.bound)
        if _is_over(task, progress, target):
            break
    return progress


def _worth_repeating(sample: Task, found: Progress, rough: Target) -> list[Cut]:
    """The best cut or, at a kink, those on each side of it, which the full blend will need too."""
    if rough.gap and imbalance(sample.dual, found.best) > _BALANCED:
        cuts = [cut for cut in found.cuts if cut.bound < math.inf]
        responses = [cut.response for cut in cuts]
        weights = blend_weights(sample.dual, responses, found.bound, rough.gap)
        if weights is not None:
            return [cut for cut, weight in zip(cuts, weights, strict=True) if weight > 0]
    return [found.best]
