"""Newton's method on the dual function, for the few passes that a large problem can afford.

Each step minimises a model that has the curvature H of a sample, and every cut so far:

    max over cuts of (value + p @ (aim - usage))  +  (p - centre) @ H @ (p - centre) / 2

That is a proximal bundle method. Where g is smooth it takes Newton's step. At a kink the cuts take
over, and it finds the responses on every side of it, which are the ones that a blend needs.

With L-BFGS-B alone, the benchmark's medium and wide rows take over 20 passes in place of 2 to 4.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._backends.blend import Blend
from ..._kernels import layout
from ..._runtime.clock import clock
from ..dual.duals import Cut, Dual
from ..dual.iteration import iterate
from ..dual.progress import Progress, Target, Task, is_over, scales_at, stage
from ..dual.recovery import nonnegative_least_squares
from .lbfgsb import NEGLIGIBLE, lowest_prices

Array = np.ndarray

_MOST_STEPS = 30  # after which the units and the curvature are out of date
_NARROW, _WIDE = 0.025, 0.06  # relative steps in a price, over which to measure the curvature
_FIRST_REACH, _MOST_REACH = 0.06, 2 / 3  # the greatest relative step in a price
_ROUNDING = 1e-12  # of a price: a step that leaves less has taken it to 0
_DAMPING = 0.2  # Powell's: one update leaves at least this much of the curvature
_LEAST_CURVATURE = _DAMPING**2  # of the first guess: as much as two updates would leave
_FLATTEST = 1e-12  # curvature, against that of the prices one at a time; less is rounding
_SPARED = 0.7  # the part of the gap that is spent on aiming inside the limits
_WRITES = 2  # the most responses to write to X, in case one is the answer
_FAR = 0.02  # of the money: more than any step is expected to gain
_BIG = 2500  # times the expected gain: far more than the model's max can be


def measure_curvature(task: Task, sample: Dual, cut: Cut, gap: float) -> Array:
    """Of g near the cut, by central differences that are wide enough to see many jobs switch."""
    limits, scales = sample.market.limits, scales_at(task, cut)
    started, passes = clock(), sample.market.ledger.passes
    # Usage that is made of k jobs is uncertain by 1 / sqrt(k), which the step must outweigh.
    units = limits.supply / limits.mean_rates()
    widths = np.clip(0.5 / np.sqrt(units), _NARROW, _WIDE) * scales.reference * limits.mean_rates()
    widths *= lowest_prices(task, scales, gap) == 0
    widths = -limits.least_by_cell(-widths, 0.0)  # the greatest
    response, paid = sample.response(cut.prices, cut.level), limits.by_cell(cut.prices)
    blocks = np.zeros((*paid.shape, paid.shape[1]))
    for j in np.flatnonzero(widths.any(axis=0)).tolist():  # one pass serves all teams
        if task.log.is_late():
            break
        low, high = paid.copy(), paid.copy()
        low[:, j], high[:, j] = np.maximum(paid[:, j] - widths[:, j], 0), paid[:, j] + widths[:, j]
        ends = [response._replace(prices=end.reshape(1, -1)) for end in (low, high)]
        fall = sample.market.sweep(Blend.of(ends, [1, -1]), layout.USAGE_ONLY).usage
        step = (high - low)[:, j, None]
        blocks[:, j] = np.where(step > 0, fall.reshape(paid.shape) / step, 0)
    hessian = limits.matrix(blocks) * (len(task.dual.market) / len(sample.market))
    passes = sample.market.ledger.passes - passes
    task.log.add_stage("curvature", len(sample.market), passes, 0, started)
    return (hessian + hessian.T) / 2


@stage("bundle")
def bundle(task: Task, progress: Progress, target: Target, hessian: Array) -> Progress:
    """Steps until the target is reached, or the model has nothing left to offer."""
    dual, scales = task.dual, scales_at(task, progress.best)
    # The model has its prices in units of `step`, and g in units of `money`.
    money, reference, step = scales
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian * step * (step / money)[:, None]))
    # A measurement that saw no job switch says little, so part of the first guess stays.
    metric = axes * np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ axes.T
    lowest = lowest_prices(task, scales, target.to_spare)
    aim = _aim(dual, progress.best, reference, lowest, target.to_spare)
    least_gain = max(float(np.finfo(dual.market.backend.real).eps), (target.error or 0) / 4) ** 2
    gain, writes_left, reach = _FAR, _WRITES, np.full(len(step), _FIRST_REACH)
    for _ in range(_MOST_STEPS):
        if is_over(task, progress, target):
            break
        centre, heights, slopes = _planes(progress.cuts, dual.supply, aim)
        size = np.maximum(reference, centre.prices) / step
        low = np.maximum(np.minimum(lowest - centre.prices, 0) / step, -reach * size)
        box = low, reach * size
        move, change = _model_minimum(heights / money, slopes * step / money, metric, box, gain)
        gain = max(-change, move @ metric @ move)
        if not gain > least_gain:
            break

        prices = centre.prices + move * step
        prices[prices < _ROUNDING * centre.prices] = 0
        writes = gain < target.to_spare and writes_left > 0
        progress = iterate(task, progress, prices, gap=target.gap, writes=writes)
        writes_left -= writes
        before, after = centre.response.usage - aim, progress.cuts[-1].response.usage - aim
        reach = _next_reach(reach, move / size, before, after)
        metric = _bfgs_update(metric, move, (before - after) * step / money)
    return progress


def bundle_with_curvature_of(
    jobs: Dual, task: Task, progress: Progress, target: Target
) -> Progress:
    """Measures the curvature on the task's own jobs or on a sample, and takes one run with it."""
    if is_over(task, progress, target):
        return progress
    return bundle(
        task, progress, target, measure_curvature(task, jobs, progress.best, target.to_spare)
    )


def _planes(cuts: tuple[Cut, ...], supply: Array, aim: Array) -> tuple[Cut, Array, Array]:
    """With `aim` as the supply: the best cut, each plane's height (<= 0) there, and the slopes."""
    finite = [cut for cut in cuts if cut.bound < math.inf]
    prices = np.array([cut.prices for cut in finite])
    slopes = aim - np.array([cut.response.usage for cut in finite])
    values = np.array([cut.bound for cut in finite]) - prices @ (supply - aim)
    best = int(values.argmin())
    heights = values - values[best] + ((prices[best] - prices) * slopes).sum(axis=1)
    return finite[best], heights, slopes


def _next_reach(reach: Array, move: Array, excess_before: Array, excess_after: Array) -> Array:
    """A trust region for each price, which doubles if it binds, and halves on an overshoot.

    With 100 resources, all jobs rush to a scarce one whose price falls a little too far.
    """
    length = np.abs(move)
    has_overshot = (excess_after * move < 0) & (np.abs(excess_after) > np.abs(excess_before))
    has_overshot &= length > reach / 10  # or else it was the other prices' doing
    wider = np.where(length > 0.99 * reach, np.minimum(2 * reach, _MOST_REACH), reach)
    return np.where(has_overshot, length / 2, wider)


def _aim(dual: Dual, cut: Cut, reference: Array, lowest: Array, gap: float) -> Array:
    """A usage just inside the limits, so that a single response can be the answer.

    It saves the medium rows their third pass.
    """
    if dual.maximises_level or not gap:  # max-min leaves room by a lower level instead
        return dual.supply
    has_price = cut.prices > 0
    # Each limit that is in real use gets an equal part of the gap, and leaves that worth unsold.
    is_in_use = has_price & (lowest == 0)
    equal_parts = _SPARED * is_in_use / max(np.count_nonzero(is_in_use), 1)
    parts = np.maximum(equal_parts, NEGLIGIBLE / len(has_price) * has_price)
    price = np.maximum(cut.prices, reference / 2)  # one that is near 0 may well rise
    return np.maximum(dual.supply - parts * gap * cut.response.scale / price, 0)


def _model_minimum(
    heights: Array, slopes: Array, hessian: Array, box: tuple[Array, Array], gain: float
) -> tuple[Array, float]:
    """The x in a box that minimises max(heights + slopes @ x) + x @ hessian @ x / 2, and that max.

    With r for the max, (r + big)**2 / (2 big) stands in for r, which it nearly is, but for a
    constant, while |r| << big. With x = to_x @ y, the objective is then big / 2 times the squared
    length of (y, 1 + r / big). The shortest vector in a polyhedron follows from nonnegative least
    squares: that is least-distance programming.
    """
    (low, high), big = box, _BIG * gain
    m, count = len(low), len(heights)
    units = np.abs(hessian.diagonal()) ** -0.5
    root, has_failed = dpotrf(hessian * units * units[:, None] + _FLATTEST * np.identity(m))
    if has_failed:
        return 0 * low, 0.0
    to_x = (units * big**0.5)[:, None] * dtrtri(root)[0]
    # The cuts, the low bounds and the high ones: rows[:, :-1] @ (y, 1 + r / big) >= rows[:, -1].
    rows, last = np.zeros((count + 2 * m, m + 2)), np.zeros(m + 2)
    rows[:count, :m], rows[:count, m], rows[:count, -1] = -slopes @ to_x, big, heights + big
    rows[count:, :m], rows[count:, -1] = np.concatenate([to_x, -to_x]), np.concatenate([low, -high])
    last[-1] = 1
    multipliers = nonnegative_least_squares(rows.T, last)
    nearest = multipliers @ rows
    x = np.minimum(np.maximum(to_x @ nearest[:m] / (1 - nearest[-1]), low), high)
    x = np.where(multipliers[count : count + m] > 0, low, x)  # exactly, so a price can be 0
    return x, float((heights + slopes @ x).max())


def _bfgs_update(metric: Array, move: Array, gradient_change: Array) -> Array:
    """With Powell's damping, which keeps it positive definite."""
    expected = metric @ move
    before, seen = move @ expected, move @ gradient_change
    if seen < _DAMPING * before:
        weight = (1 - _DAMPING) * before / (before - seen)
        gradient_change = expected + weight * (gradient_change - expected)
    gained = np.outer(gradient_change, gradient_change / (move @ gradient_change))
    updated = metric + gained - np.outer(expected, expected / before)
    return updated if np.isfinite(updated).all() else metric
