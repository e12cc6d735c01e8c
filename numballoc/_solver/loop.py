"""The one loop that solves every problem, at every size and on every back end.

Search for rough prices. Screen for the jobs near a tie: these are the *working set*. Settle them
with the interior point. Certify with a full pass, or else enlarge the working set.
"""

from __future__ import annotations

import math

import numpy as np

from .._backends.blend import Blend
from .._input.settings import Settings
from .dual.duals import Dual
from .dual.log import Log
from .dual.progress import Progress, Target, Task
from .dual.recovery import best_effort
from .exact.certify import certify
from .exact.screen import first_size, next_size, screen
from .exact.settle import settle
from .route import Route, choose_route
from .search.bundle import bundle_with_curvature_of
from .search.discover import discover
from .search.start import guess_prices

_MOST_RUNS = 10  # of the bundle method, where the interior point cannot be had


def make_task(dual: Dual, settings: Settings, seed: Blend | None) -> Task:
    guess = guess_prices(dual)
    measured = None if seed is None else dual.measure(seed)
    return Task(dual, settings.tol, guess, measured, Log(settings))


def optimise(task: Task, warm: np.ndarray | None, wants_exact: bool) -> Progress:
    """Returns an answer within `task.tol`, and an exact one if that is wanted; or else the best."""
    route = choose_route(task, wants_exact, is_warm=warm is not None)
    return settle_until_certified(task, discover(task, warm, route), route)


def settle_until_certified(task: Task, progress: Progress, route: Route) -> Progress:
    """Settles what the prices leave undecided, with more jobs each time that that fails."""
    size = first_size(task, progress) if route.screens else len(task.dual.market)
    while _wants_more(task, progress, route.target.gap):
        centre = progress.best
        working = screen(task, centre, size)
        if working is None:
            progress = progress._replace(has_too_many_ties=True)
            break
        settlement = settle(task, centre, working)
        if settlement is None:
            break
        progress = certify(task, progress, working, settlement)
        if working.box is None:  # it had all jobs
            break
        size = next_size(task.dual.market, max(size, len(working.rows)))
    return progress if progress.gap <= task.tol else _close_gap(task, progress)


def _wants_more(task: Task, progress: Progress, gap: float | None) -> bool:
    # A level has its ceiling for a bound, even where the prices so far give none.
    has_something_to_find = len(task.dual.supply) > 0 and progress.bound < math.inf
    return has_something_to_find and not progress.is_within(gap) and task.log.may_go_on()


def _close_gap(task: Task, progress: Progress) -> Progress:
    """Where the interior point has failed, or too many jobs tie, a blend can still reach tol."""
    target = Target(task.tol, error=None)
    for _ in range(_MOST_RUNS):
        passes = len(progress.cuts)
        if task.dual.market.affords_dense(len(task.dual.supply)):
            progress = bundle_with_curvature_of(task.dual, task, progress, target)
        if len(progress.cuts) == passes:
            break
    return progress if progress.gap <= task.tol else best_effort(task, progress)
