"""SciPy's L-BFGS-B on the dual function, with bounds on the prices."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from .iteration import iterate
from .progress import Progress, Scales, Target, Task, imbalance, scales_at

Array = np.ndarray

# It has stalled, as it does at a kink, if this many passes and one more for every few prices have
# not lowered the imbalance by a part of itself.
_PATIENCE, _PRICES_PER_PASS, _LOWER = 4, 8, 0.7
MOST_FALL = 3  # the factor by which a price may fall at a time; beyond it all jobs would rush in
NEGLIGIBLE = 0.2  # the part of a gap that is spent on resources of next to no worth
_PROHIBITIVE = 30  # times a resource's typical price: more than any job is likely to bid


def lbfgsb(task: Task, progress: Progress, target: Target) -> Progress:
    """Runs until the target, or a stall. It starts again if it has left its units far behind."""
    while not target.is_reached(task.dual, progress) and task.log.may_go_on():
        scales, before = scales_at(task, progress.best), progress.best.bound
        progress = _run(task, progress, target, scales)
        if not before - progress.best.bound > scales.money / MOST_FALL:
            break
    return progress


def lowest_prices(task: Task, scales: Scales, gap: float) -> Array:
    """0, or for a resource of next to no worth, a price that keeps all jobs off it.

    At its true price it sits on a cliff, and a price p adds at most p R to the bound.
    """
    supply = task.dual.supply
    harmless = NEGLIGIBLE * gap * scales.money / len(supply) / supply
    return np.minimum(harmless, _PROHIBITIVE * scales.typical) * (scales.typical < harmless)


def _run(task: Task, progress: Progress, target: Target, scales: Scales) -> Progress:
    """The variables are the prices in units of `scales.step`, and the objective is g / money."""
    dual, start = task.dual, progress.best
    lowest = lowest_prices(task, scales, target.gap)
    origin = np.maximum(start.prices, lowest) / scales.step
    patience = _PATIENCE + min(len(origin) // _PRICES_PER_PASS, 4 * _PATIENCE)
    least_imbalance, passes_left = math.inf, patience
    unused = start if (lowest <= start.prices).all() else None

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal progress, least_imbalance, passes_left, unused
        prices = np.maximum(x, 0) * scales.step
        if unused is None and passes_left:
            progress = iterate(task, progress, prices, gap=0)
        cut, unused = unused or progress.cuts[-1], None
        off = imbalance(dual, progress.best)
        if off < _LOWER * least_imbalance:
            least_imbalance, passes_left = off, patience + 1
        passes_left -= 1
        is_done = off <= target.imbalance or progress.is_exact or progress.gap <= target.gap
        if is_done or passes_left <= 0 or cut.bound == math.inf or not task.log.may_go_on():
            # A stationary point below all others ends the run at once, even in a line search.
            passes_left = 0
            return -1 / np.finfo(float).eps, np.zeros(len(x))
        # A dual that maximises the level has rescaled the prices, and the gradient follows suit.
        rescaling = cut.prices.sum() / prices.sum() if dual.maximises_level else 1
        gradient = dual.gradient(cut) * scales.step * (rescaling / scales.money)
        return (cut.bound - start.bound) / scales.money, gradient

    bounds = Bounds(lowest / scales.step, np.inf)
    options = {"ftol": 0, "gtol": 0}  # its own tests know nothing of the target
    minimize(objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return progress
