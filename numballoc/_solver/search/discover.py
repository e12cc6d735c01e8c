"""Finds prices near the optimal ones. A large problem searches on a sample first.

The sample only proposes prices. Every bound and every allocation comes from a full pass. It
brings the benchmark's medium rows from 13 passes to 2.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._input.settings import DEFAULT_MAX_ITER
from ..dual.duals import Cut
from ..dual.log import Log
from ..dual.progress import Progress, Target, Task, imbalance, is_over
from ..dual.recovery import recover
from ..route import Name, Route
from .bundle import bundle, bundle_with_curvature_of, measure_curvature
from .lbfgsb import lbfgsb
from .start import is_worth_going_on_from, scale_the_guess, spends_the_supplys_worth, start_at
from .subgradient import subgradient

Array = np.ndarray

_BALANCED = 0.02  # a price error at which the curvature measured here holds at the optimum too
# Parts of a sample's own error: where L-BFGS-B hands over, and where it is solved well enough.
_NEAR, _NOISE = 0.5, 0.2
_SAMPLE_GAP = 3e-4  # below the error of a sample's prices
_STALE = 1.6  # the factor by which a limit's usage may change before its curvature is out of date


class Start(NamedTuple):
    progress: Progress
    is_near: bool  # whether Newton's method can take over at once
    hessian: Array | None = None  # if the sample's has been measured


def discover(task: Task, warm: Array | None, route: Route) -> Progress:
    """Goes on until the route's target is reached, or until progress is slow."""
    target = route.target
    if task.log.settings.method == "subgradient":
        return subgradient(task, _start(task, task, warm, Target(task.tol, error=None)).progress)
    if route.name is Name.INTERIOR_POINT:
        return _start(task, task, warm, target).progress
    market, sample = task.dual.market, _on_sample(task)
    progress, is_near, hessian = _start(task, sample, warm, target)
    if is_over(task, progress, target):
        return progress

    # Newton's method pays where passes are dear, or at a kink, where a blend needs more responses.
    if sample is task or market.has_many_prices():
        progress = lbfgsb(task, progress, target)
        if target.gap is None or progress.is_within(target.gap):
            return progress
        if market.has_many_prices():
            return recover(task, progress, target.gap)
    elif not is_near:
        progress = lbfgsb(task, progress, Target(target.gap, max(target.error or 0, _BALANCED)))
    if hessian is None:
        return bundle_with_curvature_of(sample.dual, task, progress, target)
    return bundle(task, progress, target, hessian)


def _start(task: Task, sample: Task, warm: Array | None, target: Target) -> Start:
    """Full passes at the warm prices, else at the sample's, and else at the paper's."""
    dual, progress = task.dual, None

    def has_ended(progress: Progress) -> bool:
        return progress.is_within(target.gap) or not task.log.may_go_on()

    if warm is not None:
        progress = start_at(task, None, warm, writes=target.gap is not None)
        if has_ended(progress):
            return Start(progress, is_near=False)
        off = imbalance(dual, progress.best)
        if not is_worth_going_on_from(dual, progress.best):
            warm = None
        elif sample is task or off < _BALANCED or target.is_met_by(off):
            return Start(progress, is_near=off < _BALANCED)

    solved = None if sample is task else _solve_sample(sample, warm, target)
    if solved is not None:
        cut, hessian = solved
        progress = start_at(task._replace(estimate=cut.bound), progress, cut.prices, gap=target.gap)
        is_misled = not spends_the_supplys_worth(dual, progress.best)  # by a few extreme jobs
        if has_ended(progress) or not is_misled:
            return Start(progress, True, hessian * (len(dual.market) / len(sample.dual.market)))
    return Start(scale_the_guess(task, progress), is_near=False)


def _on_sample(task: Task) -> Task:
    """The same task for the market's sample, with a log of its own."""
    market, sample = task.dual.market, task.dual.market.sample
    if sample is market:
        return task
    dual = replace(task.dual, market=sample)
    if (seed := task.seed) is not None:
        # Add what the sample's floors use beyond their share, so that it has the whole's room.
        fixed = seed.blend.fixed.among(market.sampled_rows)
        usage = dual.measure(seed.blend._replace(fixed=fixed)).usage
        extra = np.maximum(usage - dual.supply * seed.usage / market.limits.supply, 0)
        dual = replace(dual, market=sample.with_supply(dual.supply + extra))
    settings = replace(task.log.settings.aside("sample"), max_iter=DEFAULT_MAX_ITER)
    return task._replace(dual=dual, seed=None, log=Log(settings))


def _solve_sample(sample: Task, warm: Array | None, target: Target) -> tuple[Cut, Array] | None:
    """Solves it as well as it is worth. Returns its best cut and its curvature, if it has any."""
    dual = sample.dual
    found = scale_the_guess(sample, None) if warm is None else start_at(sample, None, warm)
    if found.best.bound == math.inf or not len(dual.supply):
        return None
    # A sample's imbalance at the right prices is about the root of prices over jobs.
    error = min(math.sqrt(len(dual.supply) / len(dual.market)), _BALANCED / _NEAR)
    gap = None if target.gap is None else min(target.gap, _SAMPLE_GAP)
    found = lbfgsb(sample, found, Target(gap, _NEAR * error))
    measured_at = found.best
    hessian = measure_curvature(sample, dual, measured_at, target.to_spare)
    found = bundle(sample, found, Target(gap, _NOISE * error), hessian)

    # An outdated curvature would cost the wide rows three times as many passes.
    one_job = dual.market.mean_demands()
    change = (found.best.response.usage + one_job) / (measured_at.response.usage + one_job)
    if not 1 / _STALE < change.min() <= change.max() < _STALE:
        hessian = measure_curvature(sample, dual, found.best, target.to_spare)
    return found.best, hessian
