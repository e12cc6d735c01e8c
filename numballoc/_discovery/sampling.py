"""Finds a large problem's prices on a sample of its jobs, so that few full passes are needed.

The sample only proposes prices. Every bound and every allocation comes from a full pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from .._backends.cpu import CpuBackend
from .._backends.seam import Backend
from .._input.jobs import Jobs
from .._input.labels import Labels
from .dual import Cut, Dual, Market
from .search import Search, Stop
from .start import is_near

_FEWEST, _MOST = 1 << 12, 1 << 17
_BALANCED = 0.02


def sample_size(backend: Backend) -> int:
    """How many jobs to rehearse on; 0 if the problem is too small to gain."""
    n = len(backend.jobs)
    worthwhile = n >= 8 * _FEWEST or backend.passes_are_dear
    return min(max(n // 32, _FEWEST), _MOST) if worthwhile else 0


def sample_market(market: Market, size: int) -> Market:
    """A checked market of some of the jobs, with their share of the supply."""
    jobs = market.backend.sample(size)
    problem, backend = market.problem, market.backend
    limits = problem.limits * (len(jobs) / len(problem.jobs))
    limits[market.is_priced] = np.maximum(limits[market.is_priced], 1e-300)
    threaded = backend.threaded  # the same kernel, so one compile
    host = CpuBackend(jobs, backend.is_open, backend.real, backend.real, threaded=threaded)
    sample = Market(replace(problem, jobs=jobs, limits=limits, labels=Labels()), host)
    try:
        sample.audit()
    except ValueError as error:
        fault = error
    else:
        return sample
    market.audit()  # names the first bad row of the whole
    raise fault


def approach(
    search: Search, sample: Market, warm: np.ndarray | None, method: Callable[..., object]
) -> np.ndarray | None:
    """Makes the full passes that the sample recommends. Returns the dual's curvature, if smooth."""
    dual = search.dual.on(sample)
    growth = len(search.market.problem.jobs) / len(sample.problem.jobs)
    smooth = not dual.is_scale_free and not _has_many_copies(sample.problem.jobs)

    def suits_newton(state: Search, cut: Cut) -> bool:
        return smooth and _is_balanced(state, cut)

    if warm is not None:
        cut = search.evaluate(warm, write=True)
        if is_near(search, cut) and suits_newton(search, cut):
            return _newton(search, cut, growth * _curvature(dual, search, warm))

    m = len(search.limits)
    settings = replace(search.settings, tol=3e-4, max_iter=40 + 6 * m, observers=())
    rehearsal = Search(dual, settings, search.guess, suits_newton)
    try:
        method(rehearsal, warm)
    except Stop as stop:
        converged = stop.status == "converged"
    best = rehearsal.centre
    if not math.isfinite(best.bound) or not (converged or dual.may_scale_columns):
        return None  # the sample's floors may be infeasible where the whole's are not
    search.lowest = rehearsal.lowest
    if not smooth or rehearsal.imbalance(best) > _BALANCED:
        # A kink. The responses on each side of it are the ones that the full blend will need.
        bundle, mixture = rehearsal.recovery.bundle, rehearsal.recovery.mixture
        blends = [bundle.blends[k] for k in mixture.members] if converged and mixture else []
        for blend in blends or [best.outcome.blend]:
            search.evaluate(blend.prices[0, search.market.is_priced])
        return None
    hessian = _curvature(dual, rehearsal, best.prices)
    prices = _newton_step(rehearsal, best, hessian, rehearsal.limits)
    prices = _newton_step(rehearsal, dual.evaluate(prices), hessian, rehearsal.limits)
    return _newton(search, search.evaluate(prices), growth * hessian)


def _has_many_copies(jobs: Jobs) -> bool:
    """Whether jobs come in a few kinds, which puts kinks in the dual function at any size."""
    rows = jobs.A[:: -(-len(jobs) // 1024)]
    return 2 * len(np.unique(rows @ np.sqrt(np.arange(2, rows.shape[1] + 2)))) < len(rows)


def _is_balanced(search: Search, cut: Cut) -> bool:
    """Whether usage is near enough to the limits for the curvature here to hold there."""
    mismatch = np.abs(cut.outcome.usage - search.limits)
    far = (mismatch > 0.3 * search.limits) & (cut.prices * mismatch > 3e-4 * search.money)
    return search.imbalance(cut) < _BALANCED and not far.any()


def _curvature(dual: Dual, search: Search, prices: np.ndarray) -> np.ndarray:
    """The sample's Hessian, by differences wide enough to average over the jobs that switch."""
    unit = search.unit
    columns = []
    # A resource that few of the sampled jobs use needs a wider step.
    for j, step in enumerate(np.diag(np.clip(0.5 / np.sqrt(dual.limits), 0.03, 0.08) * unit)):
        low, high = np.maximum(prices - step, 0), prices + step
        fall = dual.evaluate(low).outcome.usage - dual.evaluate(high).outcome.usage
        columns.append(fall / (high[j] - low[j]))
    hessian = np.array(columns).reshape(len(unit), len(unit))
    return (hessian + hessian.T) / 2


def _newton_step(search: Search, cut: Cut, hessian: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The prices >= 0 at which a quadratic model expects usage `wanted`."""
    unit, money = search.unit, search.money
    traded = np.maximum(search.limits, cut.outcome.usage)
    # In these units the Hessian's diagonal is near 1, or small where the sample saw no change.
    scale = 1 / np.sqrt(np.maximum(np.diag(hessian) * unit, traded) * unit / money) * unit
    scaled = hessian * scale[:, None] * (scale / money)
    # Usage of a scarce resource falls about exponentially in its price.
    usage, limits = cut.outcome.usage, search.limits
    near = (usage < 3 * limits) & (limits < 3 * np.minimum(usage, wanted))
    gradient = np.where(near, limits * np.log(wanted / usage), wanted - usage) * scale / money
    if not (np.isfinite(scaled).all() and np.isfinite(gradient).all() and len(unit)):
        return cut.prices
    curvatures, axes = np.linalg.eigh(scaled)
    roots = np.sqrt(np.maximum(np.abs(curvatures), 1e-3))
    root = roots[:, None] * axes.T
    try:
        solution = nnls(root, root @ (cut.prices / scale) - axes.T @ gradient / roots)[0]
    except RuntimeError:
        return cut.prices
    step = solution * scale - cut.prices
    # The model holds nearby only.
    return np.maximum(cut.prices + np.clip(step, -unit / 2, unit), search.lowest)


def _newton(search: Search, cut: Cut, hessian: np.ndarray) -> np.ndarray:
    """Newton steps aimed just inside the limits, so that a single response can be the answer."""
    n, m = len(search.market.problem.jobs), len(search.limits)
    least, setbacks = search.imbalance(cut), 0
    while setbacks < 2 and math.isfinite(cut.bound):
        unit = search.unit
        # Supply left unused costs its price. Spend most of the tolerance on a margin for error.
        error = np.where(cut.prices > 0, (unit * search.limits) ** 0.25, 0)
        margin = 0.65 * search.target * cut.outcome.scale * error / (error.sum() or 1) / unit
        wanted = search.limits - np.minimum(margin, search.limits)
        hopeful = search.target * n > 10 * m and least < 50 * search.target
        previous, cut = cut, search.evaluate(_newton_step(search, cut, hessian, wanted), hopeful)
        step, fall = cut.prices - previous.prices, previous.outcome.usage - cut.outcome.usage
        expected = hessian @ step
        if step @ fall > 0 and step @ expected > 0:  # the BFGS update
            hessian = hessian + np.outer(fall, fall / (step @ fall))
            hessian -= np.outer(expected, expected / (step @ expected))
        imbalance = search.imbalance(cut)
        setbacks += not imbalance < 0.7 * least
        least = min(least, imbalance)
    return hessian
