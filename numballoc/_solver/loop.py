"""The one loop that solves every problem, at every size and on every back end.

Discover rough prices. Screen for the jobs near a tie: these are *held* in memory, as variables.
Settle them with an interior point, the *finish*. Certify with a full pass, or else hold more.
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
from .exact.screen import error_to_settle, first_scope, next_scope, screen
from .exact.settle import settle
from .search.bundle import bundle_with_curvature_of
from .search.discover import discover
from .search.start import guess_prices

_MOST_RUNS = 10  # of the bundle method, where the finish cannot be had


def make_task(dual: Dual, settings: Settings, seed: Blend | None) -> Task:
    guess = guess_prices(dual)
    measured = None if seed is None else dual.measure(seed)
    return Task(dual, settings.tol, guess, measured, Log(settings))


def target_of(task: Task, wants_exact: bool) -> Target:
    """Where discovery may end. At an error of inf the finish holds all jobs, from any prices."""
    error = error_to_settle(task.dual)
    if wants_exact:
        return Target(gap=0, error=error)
    return Target(gap=task.tol, error=error if error == math.inf else 0)


def optimise(task: Task, warm: np.ndarray | None, wants_exact: bool) -> Progress:
    """Returns an answer within `task.tol`, and an exact one if that is wanted; or else the best."""
    target = target_of(task, wants_exact)
    return settle_until_certified(task, discover(task, warm, target), target)


def settle_until_certified(task: Task, progress: Progress, target: Target) -> Progress:
    """Settles what the prices leave undecided, and holds more jobs each time that that fails."""
    scope = first_scope(task, progress)
    while _wants_more(task, progress, target.gap):
        centre = progress.best
        held = screen(task, centre, scope)
        if held is None:
            progress = progress._replace(has_too_many_ties=True)
            break
        settlement = settle(task, centre, held)
        if settlement is None:
            break
        progress = certify(task, progress, held, settlement)
        if held.box is None:  # all jobs were held
            break
        # A box that has moved no price nearer to the optimum would only be tried again.
        is_held_back = settlement.is_held_back & (progress.best is not centre)
        scope = next_scope(task.dual.market, scope, held, is_held_back)
    return _close_gap(task, progress)


def _wants_more(task: Task, progress: Progress, gap: float) -> bool:
    """A gap of 0 asks for an exact answer. One that only rounds to 0 will not do, hence -inf."""
    if progress.is_within(gap if gap > 0 else -math.inf):
        return False
    # A level has its ceiling for a bound, even where the prices so far give none.
    has_something_to_find = len(task.dual.supply) > 0 and progress.bound < math.inf
    return has_something_to_find and task.log.may_go_on()


def _close_gap(task: Task, progress: Progress) -> Progress:
    """Where the finish has failed or could not hold the tied jobs, a blend can still reach tol."""
    for _ in range(_MOST_RUNS):
        passes = len(progress.cuts)
        if task.dual.market.affords_dense(len(task.dual.supply)):
            progress = bundle_with_curvature_of(task.dual, task, progress, Target(task.tol, 0))
        if len(progress.cuts) == passes:
            break
    return progress if progress.gap <= task.tol else best_effort(task, progress)
