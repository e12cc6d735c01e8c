"""Ways to propose the next prices."""

from __future__ import annotations

from contextlib import suppress
from typing import NoReturn

import numpy as np
from scipy.optimize import Bounds, minimize, nnls

from .search import FEW, Search, Stop

# How many percent a resource's usage falls when its price rises by one, for want of a measurement.
_ELASTICITY = 4.0


class _Stalled(Exception):
    pass


def _step_sizes(search: Search) -> np.ndarray:
    """Units for the prices in which the dual function over `search.money` has curvature near 1."""
    unit = search.unit
    traded = np.maximum(search.limits, search.centre.outcome.usage)
    shares = np.maximum(unit * traded / search.money, 1e-3 / len(unit))
    return unit / np.sqrt(_ELASTICITY * shares)


def quasi_newton(search: Search, hessian: np.ndarray | None) -> None:
    """L-BFGS-B from the best prices, until a kink or rounding stops its progress."""
    while search.best:
        before = search.best.bound
        _minimize(search, hessian)
        gain = before - search.best.bound
        if len(search.limits) <= FEW or gain < 10 * search.target * search.money:
            return


def _minimize(search: Search, hessian: np.ndarray | None) -> None:
    start, money, steps = search.centre, search.money, _step_sizes(search)
    if hessian is not None:  # only a diagonal preconditioner keeps the bounds simple
        steps = steps / np.sqrt(np.fmax(np.diag(hessian) * steps * (steps / money), 0.1))
    origin, bounds, patience = start.prices / steps, [start.bound], 2 + len(steps) // 4

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        cut = start if (x == origin).all() else search.evaluate(np.maximum(x, 0) * steps)
        bounds.append(search.centre.bound)
        if len(bounds) > patience + 1:
            at_stake = min(bounds[-1] - search.recovery.lower()[0], bounds[0] - bounds[-1])
            if bounds[-patience - 1] - bounds[-1] <= 0.1 * at_stake:
                raise _Stalled
        if not cut.bound - start.bound < 1e30 * money:
            raise _Stalled
        slack = search.limits - cut.outcome.usage
        return (cut.bound - start.bound) / money, slack * (steps / money)

    # Its own stopping rules are off: only the duality gap says when we are done.
    options = {"ftol": 0, "gtol": 0, "maxcor": 20, "maxiter": 10**9, "maxfun": 10**9}
    # A resource in demand is not made much cheaper in one run: all jobs would rush to it.
    in_demand = start.outcome.usage > 0
    box = Bounds(np.maximum(search.lowest, start.prices * in_demand / 3) / steps, np.inf)
    with suppress(_Stalled):
        minimize(objective, origin, jac=True, method="L-BFGS-B", bounds=box, options=options)


def level_method(search: Search) -> NoReturn:
    """Goes to the nearest prices at which every cut so far lies `depth` below the best bound.

    Each new cut lowers the bound or rules those prices out. When no such prices are left, a blend
    within `depth` of the bound exists, so the gap closes at kinks too.
    """
    depth = min(0.03, 0.3 * search.imbalance(search.centre)) * search.money
    reach = 3.0  # limits a move's squared length over its depth
    binding, repeats, trial = np.empty(0, np.intp), 0, search.centre.prices
    while repeats < 30:
        (prices, _, outcome), bound, money = search.centre, search.bound, search.money
        lower, scale = search.recovery.lower()
        least = 0.7 * search.target * min(scale or money, outcome.scale or money, money)
        depth = max(min(depth, 0.7 * (bound - lower)), least)
        steps, bundle = _step_sizes(search), search.recovery.bundle
        heights = bundle.values - bundle.excesses @ prices - bound
        for _ in range(2):
            slopes, low = bundle.excesses * (steps / money), (search.lowest - prices) / steps
            while True:
                move, binding = _nearest(slopes, (heights + depth) / money, low, binding)
                if depth <= least or (move is not None and move @ move < reach * depth / money):
                    break
                depth = max(depth / 2, least)
            if move is not None:
                break
            # A price that is far too low may need more steps than rounding lets us take.
            steps = np.maximum(steps, least / np.maximum(search.limits, outcome.usage))
        if move is None:
            search.demand_blend()
            continue
        previous, trial = trial, np.where(move > low, prices + move * steps, search.lowest)
        repeats = repeats + 1 if (trial == previous).all() else 0
        cut = search.evaluate(np.maximum(trial, 0))
        if bound - cut.bound > depth / 2:
            depth, reach = depth * 2, min(reach * 2, 1e12)
        elif depth <= least:  # the smallest moves have not finished it either
            reach = min(reach * 1.5, 1e12)
        elif cut.bound - bound > depth:
            reach = max(reach / 2, 0.1)
    raise Stop("stalled")


def _nearest(
    slopes: np.ndarray, needs: np.ndarray, low: np.ndarray, binding: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """The shortest x >= low with slopes @ x >= needs, or None; and the rows that bind it.

    This is least distance programming, which reduces to nonnegative least squares. It starts from
    the rows that were `binding` and the newest, and adds others as they are violated.
    """
    # Raising the price of a resource that no cut overuses would help nothing.
    if len(low) > FEW and not (free := (low != 0) | (slopes.max(axis=0) > 0)).all():
        x, part = low.copy(), _nearest(slopes[:, free], needs, low[free], binding[:0])[0]
        if part is None:
            return None, binding
        x[free] = part
        return x, binding
    m = len(low)
    norms = np.maximum(np.abs(slopes).max(axis=1, initial=0), 1e-100)
    rows = np.concatenate([np.eye(m), slopes / norms[:, None]])
    needs = np.fmax(np.concatenate([low, needs / norms]), -1e100)
    size = max(needs.max(), 1e-100)
    needs = np.maximum(needs / size, -1e9)
    target = np.zeros(m + 1)
    target[m] = 1
    chosen = np.zeros(len(needs), bool)
    chosen[binding], chosen[-30:] = True, True
    while True:
        (working,) = chosen.nonzero()
        matrix = np.concatenate([rows[working].T, needs[None, working]])
        try:
            weights = nnls(matrix, target, maxiter=30 * len(working))[0]
        except (RuntimeError, ValueError, np.linalg.LinAlgError):
            return None, binding
        binding, residual = working[weights > 0], matrix @ weights - target
        # This equals -residual[m], which cancels to noise when cuts are almost opposite.
        square = residual @ residual
        if not square > 1e-18:
            return None, binding
        x = residual[:m] / square
        missed = (rows @ x < needs - 1e-3) & ~chosen
        if not missed.any():
            x *= size
            x[binding[binding < m]] = low[binding[binding < m]]
            return x, binding
        chosen |= missed


def subgradient(search: Search) -> NoReturn:
    """The paper's projected subgradient update, with steps that shrink as 1 / sqrt(k)."""
    cut, k = search.centre, 0
    while True:
        steps, k = _step_sizes(search), k + 1
        direction = (search.limits - cut.outcome.usage) * (steps / search.money)
        direction[(cut.prices <= search.lowest) & (direction > 0)] = 0
        length = 0.3 / k**0.5 / (np.linalg.norm(direction) or 1)
        cut = search.evaluate(np.maximum(cut.prices - length * steps * direction, search.lowest))
