"""The one loop that solves every problem, at every size and on every back end."""

from __future__ import annotations

import math

import numpy as np

from .._backends.seam import Blend
from .._input.settings import Settings
from .certify import certify
from .discover import discover, newton
from .duals import Dual
from .log import Log
from .progress import Progress, Target, Task
from .recovery import best_effort
from .screen import error_to_settle, first_count, next_count, screen
from .settle import settle
from .start import guess_prices

_MOST_RUNS = 10  # of the bundle method, where the finish cannot be had


def make_task(dual: Dual, settings: Settings, seed: Blend | None) -> Task:
    guess = guess_prices(dual)
    measured = None if seed is None else dual.measure(seed)
    return Task(dual, settings.tol, guess, measured, Log(settings))


def target_of(task: Task, wants_exact: bool) -> Target:
    """Where discovery may end. It need not begin if the finish will hold all jobs anyway."""
    error = error_to_settle(task.dual.market)
    if wants_exact:
        return Target(gap=0, error=error)
    return Target(gap=task.tol, error=error if error == math.inf else 0)


def optimise(task: Task, warm: np.ndarray | None, wants_exact: bool) -> Progress:
    """Returns an answer within `task.tol`, and an exact one if that is wanted; or else the best."""
    target = target_of(task, wants_exact)
    return finish(task, discover(task, warm, target), target)


def finish(task: Task, progress: Progress, target: Target) -> Progress:
    """Settles what the prices leave undecided, holding more jobs each time until that succeeds."""
    count = first_count(task, progress)
    while _wants_more(task, progress, target):
        held = screen(task, progress.best, count)
        if held is None:  # too many jobs are tied
            break
        settlement = settle(task, progress.best, held)
        progress = certify(task, progress, held, settlement)
        if held.box is None:  # all jobs were held
            break
        count = next_count(task.dual.market, max(count, len(held.rows)))
    return _close_gap(task, progress)


def _wants_more(task: Task, progress: Progress, target: Target) -> bool:
    if progress.is_exact or (target.gap and progress.gap <= target.gap):
        return False
    has_prices = len(task.dual.supply) > 0 and progress.best.bound < math.inf
    return has_prices and task.log.may_go_on()


def _close_gap(task: Task, progress: Progress) -> Progress:
    """Where the finish has failed or could not hold the tied jobs, a blend can still reach tol."""
    target = Target(task.tol, 0)
    for _ in range(_MOST_RUNS):
        if not _wants_more(task, progress, target):
            break
        passes = len(progress.cuts)
        progress = newton(task, progress, target, task.dual)
        if len(progress.cuts) == passes:
            break
    return progress if progress.gap <= task.tol else best_effort(task, progress)
