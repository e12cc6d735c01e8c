"""Runs `leximin_trials` as one solve: its iterations, its limits and its answer."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backends.seam import Blend
from .._input.settings import DEFAULT_MAX_ITER, Settings
from .._input.utilities import Leximin
from .._kernels import layout
from .duals import Allocation, floor_dual
from .leximin_trials import trials
from .log import Log
from .loop import make_task, optimise
from .market import Market
from .progress import Progress, Task
from .recovery import scaled_into_limits
from .solution import Solution


def fill(market: Market, utility: Leximin, settings: Settings, seed: Blend | None) -> Solution:
    """The figures are those of the worst-off job. `seed` meets the floors, if there are any."""
    aside = replace(settings.aside(), max_iter=DEFAULT_MAX_ITER)

    def meet(needs: Market, warm: np.ndarray | None) -> tuple[Task, Progress]:
        """Exactly, since a price tells what is sold out by being 0 or not."""
        task = make_task(floor_dual(needs), replace(aside, tol=needs.accuracy.floor), None)
        return task, optimise(task, warm, wants_exact=True)

    log, status = Log(settings), "stalled"
    # The best allocation so far: a blend, the floors that it responds to, and its lowest level.
    blend, floors = seed, market.backend.jobs.floors
    value = -math.inf if seed is None else _lowest(floor_dual(market).measure(seed))
    for trial in trials(market, utility, meet):
        answer, bound = trial.progress.allocation(), trial.bound
        lowest = min(_lowest(answer), bound)
        if trial.is_met or (seed is None and lowest > value * (1 + market.accuracy.exact)):
            blend, floors, value = answer.blend, trial.needs.backend.jobs.floors, lowest
        log.record(market, trial.progress.best, value, bound, value)
        if trial.is_last or not log.may_go_on():
            status = "converged" if trial.is_last else log.stopped_by
            break

    assert blend is not None
    final = market.with_floors(floors, market.backend.stored)
    written = scaled_into_limits(floor_dual(final), blend, np.zeros(len(market.limits)))
    if status == "converged" and written.value < 1 - settings.tol:  # in float32
        status = "stalled"
    exact = status == "converged" and written.value >= 1 - 2 * final.accuracy.exact
    exact &= settings.exact is not False
    value = min(_lowest(written), bound)
    written, prices = (
        written._replace(value=value, scale=value),
        market.limits.as_table(trial.prices),
    )
    caveat = "" if status == "converged" else ", and levels above the lowest may be unfinished"
    return Solution(final, written, prices, bound, status, exact, log.history, caveat)


def _lowest(allocation: Allocation) -> float:
    return float(allocation.totals.minima[layout.LOWEST])
