"""Solves a `Program` on each job's few likeliest places, and adds those that turn out to pay."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .interior import ACCURACY, Path
from .places import Places
from .program import Program

Array = np.ndarray

_PLACES = 8  # that each job starts with, besides its share of the resources
_BIDDERS = 4  # the keenest jobs, that each resource is offered to
_MOST_STEPS = 300  # of one path. It usually takes 10 to 30, and up to 200 at alpha = 20
_MOST_PATHS = 50  # it usually takes 1 to 3, and a few more for each kink
_REVIEW = 5  # steps between looks at the other places
_PATIENCE = 30  # steps that get no nearer, once the end is in sight
_NEAR_END = 1e-5  # the mu from which the end of the path may be in sight


def settle(
    program: Program, response: Array, is_late: Callable[[], bool]
) -> tuple[Array, Array, float]:
    """The optimal X, prices and rise of the level, or the nearest to them that was found."""
    (X, worth), prices, a = program.start(response), program.prices, program.tables[0][:-1]
    chosen = (X[:-1] > 0) | (a == 1)  # a floor may need the fastest
    width = _PLACES + 2 * len(a) // a.shape[1]
    for _ in range(_MOST_PATHS):
        if 2 * width >= len(a):
            chosen[:] = True
        else:
            chosen |= _likeliest(program.losses(prices, worth), width) & (a > 0)
        for is_bold in (True, False):  # about one bold path in a thousand loses its way
            path = Path(program, Places(program, chosen), X, prices, worth)
            path, is_whole = _follow(path, chosen, is_bold, is_late)
            if not is_whole or is_late() or path.error() < ACCURACY:
                break
        if is_whole and not (path.error() < _NEAR_END or path.places.are_all or is_late()):
            width *= 2  # these places may be too few to meet the floors
            continue
        X, prices, worth, width = path.shares(), path.prices, path.worth.clip(0), width + width // 2
        if is_whole:
            break
    if not (np.isfinite(X.sum() + prices.sum() + path.level) and path.level > 0):
        X, prices, path.level = program.start(response)[0], program.prices, 1.0
    X, units = X[: response.shape[1]].clip(0), program.price_units
    X /= np.maximum(X.sum(axis=0), 1)
    return X.T + 0, prices[: len(units)] * units + 0, path.level  # the sums turn -0 into 0


def _likeliest(losses: Array, width: int) -> Array:
    """Each job's `width` best places, and among its next best, each resource's keenest bidders."""
    ranks, bidders = [width - 1, 2 * width - 1], min(_BIDDERS, losses.shape[1]) - 1
    best, next_best = np.partition(losses, ranks, axis=0)[ranks]
    bids = np.where(losses <= next_best, losses, 1)
    keenest = np.partition(bids, bidders, axis=1)[:, bidders, None]
    return losses <= np.maximum(best, np.minimum(next_best, keenest))


def _follow(
    path: Path, chosen: Array, is_bold: bool, is_late: Callable[[], bool]
) -> tuple[Path, bool]:
    """The path's end and True; or where it was found to confine a job, and False."""
    nearest, least_error, nearest_step = path, np.inf, _MOST_STEPS
    for step in range(1, _MOST_STEPS):
        stayed, is_due = path.stays, step % _REVIEW == 0
        if is_late() or not path.step(is_bold and path.mu > _NEAR_END):
            break
        if path.mu > 1 / _NEAR_END and not path.places.are_all:  # it has no end
            break
        if path.mu < _NEAR_END and (is_due or np.array_equal(stayed, path.stays)):
            end = path.end()
            if (error := end.error()) < min(least_error, _NEAR_END):
                nearest, least_error, nearest_step = end, error, step
        is_done = least_error < ACCURACY
        if is_done or is_due:
            # On the way, prices are good to about the root of mu.
            here, doubt = (nearest, 0.0) if is_done else (path, min(path.mu, 0.25) ** 0.5)
            if _is_confined(here, chosen, max(doubt, ACCURACY), is_done):
                return here, False
        if is_done or step > nearest_step + _PATIENCE:
            break
    return nearest, True


def _is_confined(path: Path, chosen: Array, doubt: float, is_done: bool) -> bool:
    """Whether some job would rather be in a place that it lacks, or beyond a kink."""
    if path.program.cross_kinks(path.worth, doubt, is_done):
        return True
    if path.places.are_all:
        return False
    return bool((path.program.losses(path.prices, path.worth, path.rate)[~chosen] < -doubt).any())
