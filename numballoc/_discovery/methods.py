"""Ways to propose the next prices."""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import count

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from .cuts import model_minimum
from .search import BALANCED, SMALL_PRICE, Search, Stop

Array = np.ndarray

_ELASTICITY = 4.0  # how many percent usage falls when its price rises by one, as a first guess
# L-BFGS-B has stalled if its last few passes, and one more for so many resources, made only this
# part of its progress.
_PATIENCE, _RESOURCES_A_PASS, _PROGRESS = 4, 16, 0.05
_MOST_FALL = 3  # the factor by which a run may lower a price; beyond it all jobs would rush in
_NARROW, _WIDE = 0.03, 0.08  # relative steps in a price, over which to measure the curvature
_RUN = 30  # passes of Newton's method, after which its units and curvature are out of date
_HOPES = 2  # responses that are written in case they are the answer; then a blend is likelier
_MARGIN = 0.65  # the part of tol that is spent on aiming inside the limits
_SCRAPS = 0.2  # the part of tol that is spent on pricing out resources of next to no worth
_PROHIBITIVE = 30  # times a resource's typical price: more than any job is likely to bid
_DAMPING = 0.2  # Powell's: one update leaves at least this much of the curvature
_LEAST_CURVATURE = _DAMPING**2  # of the first guess: as much as two updates would leave
_FIRST_STRIDE = 0.3  # of the subgradient method, in units where Newton's step would be near 1


class _Enough(Exception):
    pass


def _step_sizes(search: Search) -> Array:
    """Units for the prices in which the dual function over `search.money` has curvature near 1."""
    shares = search.unit * np.maximum(search.limits, search.centre.outcome.usage) / search.money
    return search.unit / np.sqrt(_ELASTICITY * shares.clip(search.settings.tol / len(shares)))


def lowest_prices(search: Search) -> Array:
    """0, or for a resource of next to no worth, a price that keeps all jobs off it.

    At its true price it sits on a cliff, and a price p adds at most p * limit to the bound.
    """
    harmless = _SCRAPS * search.settings.tol * search.money / len(search.limits) / search.limits
    return np.minimum(harmless, _PROHIBITIVE * search.typical) * (search.typical < harmless)


def quasi_newton(search: Search, roughly: bool) -> None:
    """L-BFGS-B from the best prices, until they are balanced or a kink stops its progress."""
    while search.imbalance > search.balanced:
        before = search.centre.bound
        with suppress(_Enough):
            _minimize(search)
        # Rough prices need another run only if this one has left its units far behind.
        worthwhile = 1 / _MOST_FALL if roughly else BALANCED
        if not before - search.centre.bound > worthwhile * search.money:
            return


def _minimize(search: Search) -> None:
    start, money, steps = search.centre, search.money, _step_sizes(search)
    origin, bounds = start.prices / steps, [start.bound]
    patience = _PATIENCE + len(steps) // _RESOURCES_A_PASS

    def objective(x: Array) -> tuple[float, Array]:
        cut = start if (x == origin).all() else search.evaluate(np.maximum(x, 0) * steps)
        bounds.append(search.centre.bound)
        recent = bounds[-patience - 1] - bounds[-1] if len(bounds) > patience + 1 else np.inf
        has_stalled = recent <= _PROGRESS * (bounds[0] - bounds[-1]) or cut.bound == np.inf
        if has_stalled or search.imbalance <= search.balanced:
            raise _Enough
        slack = search.limits - cut.outcome.usage
        return (cut.bound - start.bound) / money, slack * steps / money

    least = start.prices * (start.outcome.usage > 0) / _MOST_FALL
    box = [(low, None) for low in lowest_prices(search).clip(least, start.prices) / steps]
    fmin_l_bfgs_b(objective, origin, bounds=box, factr=0, pgtol=0)  # they know nothing of the gap


def curvature(search: Search) -> Array:
    """The Hessian near the centre, by differences that average over the jobs that switch."""
    dual, prices, live = search.dual, search.centre.prices, lowest_prices(search) == 0
    live |= search.centre.outcome.usage > 0
    market, cover = search.market, search.market.cover
    if (unused := live & (search.centre.outcome.usage == 0) & (prices > 0)).any():
        bids = cover.bids(dual.bids(search.centre), market.spread(prices))[market.is_priced]
        with suppress(Stop):  # measure where use begins
            search.evaluate(prices := np.where(unused, np.minimum(bids, prices), prices))
    response, blocks = dual.response(prices, search.centre.level), cover.blocks()
    # Usage that is made of k jobs is uncertain by 1 / sqrt(k), which the step must outweigh.
    widths = np.clip(0.5 / np.sqrt(dual.limits), _NARROW, _WIDE) * search.unit * live
    for j, step in cover.nudges(cover.own(market.spread(widths))):
        if search.may_go_on():
            low, high = np.maximum(response.prices[0] - step, 0), response.prices[0] + step
            blocks[:, j] = cover.slopes(dual.fall(response, low, high), high - low)
    hessian = cover.pairs(blocks)[market.is_priced][:, market.is_priced] * live * live[:, None]
    return (hessian + hessian.T) / 2


def learns_curvature(search: Search) -> bool:
    """A step learns it in one direction. A pass for each resource measures it for all teams."""
    return len(search.limits) <= search.market.cover.shape[1]


def newton(search: Search, hessian: Array) -> bool:
    """A run of Newton's method, on a model that also has every cut so far and so sees the kinks.

    Returns False if the model has nothing left to offer.
    """
    if search.is_done() or search.bound == np.inf:
        raise Stop
    money, steps, limits = search.money, _step_sizes(search), search.limits
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian * steps * (steps / money)[:, None]))
    # A measurement that saw no job switch says little, so part of the first guess stays.
    metric = axes * np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ axes.T
    expected, reach = BALANCED, np.full(len(steps), _WIDE)  # how far down the model is trusted
    spare, small = _spare(search), SMALL_PRICE * search.typical
    hopes = _HOPES
    least = max(np.finfo(search.market.backend.real).eps, search.misplaced, search.noise) ** 2
    for _ in range(_RUN):
        cuts = [cut for cut in search.cuts if cut.bound < np.inf]
        tried, used = np.array([(cut.prices, cut.outcome.usage) for cut in cuts]).swapaxes(0, 1)
        bounds = np.array([cut.bound for cut in cuts])
        k = (bounds - _barrier((tried + small) * limits, spare)).argmin()
        prices, high = tried[k], np.maximum(search.unit, tried[k])
        wanted = np.maximum(limits - spare / (prices + small), 0)
        bent = metric + np.diag((wanted > 0) * spare / money * (steps / (prices + small)) ** 2)
        heights = bounds - bounds[k] + ((prices - tried) * (limits - used)).sum(axis=1)
        live = (wanted > 0) | ((used > 0) & (tried >= prices)).any(axis=0)
        live &= (prices > 0) | (used[k:] > wanted).any(axis=0)  # or it has no cause to leave 0
        low, x = np.maximum(-prices, -reach * high), np.zeros(len(steps))
        x[live], change = model_minimum(
            heights=heights / money,
            slopes=((wanted - used) * steps / money)[:, live],
            hessian=bent[live][:, live],
            low=(low / steps)[live],
            high=(high / steps)[live],
            most=expected / BALANCED**2,
        )
        expected, is_lowest = max(-change, x @ metric @ x), x <= low / steps
        if not (expected > least and search.may_go_on()):
            return False
        is_near = expected < search.settings.tol and not search.aims_at_finish
        # A sample needs a blend only at a kink.
        is_smooth = search.is_rehearsal and search.imbalance < BALANCED
        search.is_blending = is_near and not is_smooth
        cut = search.evaluate(
            prices + np.where(is_lowest, low, x * steps), write=is_near and hopes > 0
        )
        hopes -= is_near
        reach[is_lowest] *= np.where(cut.outcome.usage > limits, 0.5, 2)[is_lowest]
        reach = np.minimum(reach, 1 - 1 / _MOST_FALL)
        metric = _updated(metric, x, (used[k] - cut.outcome.usage) * steps / money)
    return True


def _spare(search: Search) -> Array:
    """The worth of each resource to leave unused, so that a single response can be the answer."""
    if search.aims_at_finish:  # the finish wants the limits themselves
        return 0 * search.limits
    # A step misses a resource worth w by about w**0.25.
    error, is_priced = (search.unit * search.limits) ** 0.25, search.centre.prices > 0
    error *= is_priced & (lowest_prices(search) == 0)
    parts = np.maximum(_MARGIN * error / (error.sum() or 1), _SCRAPS / len(error) * is_priced)
    return parts * search.settings.tol * search.centre.outcome.scale


def _barrier(worth: Array, spare: Array) -> Array:
    """Taken from the dual function, it moves the minimum to where `spare` is left unused."""
    beyond = spare * np.log(np.fmax(worth / spare, 1))
    return np.sum(np.minimum(worth, spare) + beyond, axis=-1, where=spare > 0)


def _updated(metric: Array, step: Array, fall: Array) -> Array:
    """The damped BFGS update."""
    guessed = metric @ step
    before, seen = step @ guessed, step @ fall
    if seen < _DAMPING * before:
        fall = guessed + (fall - guessed) * (1 - _DAMPING) * before / (before - seen)
    updated = metric + np.outer(fall, fall / (step @ fall)) - np.outer(guessed, guessed / before)
    return updated if np.isfinite(updated).all() else metric


def subgradient(search: Search) -> None:
    """The paper's projected subgradient update, with steps that shrink as 1 / sqrt(k)."""
    cut = search.centre
    for k in count(1):
        search.is_blending = k % math.isqrt(k) == 0  # a look costs more as the responses add up
        steps = _step_sizes(search)
        direction = (search.limits - cut.outcome.usage) * (steps / search.money)
        direction[(cut.prices <= 0) & (direction > 0)] = 0
        length = _FIRST_STRIDE / k**0.5 / (np.linalg.norm(direction) or 1)
        cut = search.evaluate(np.maximum(cut.prices - length * steps * direction, 0))
