"""Runs `leximin_trials` as one solve: its iterations, its limits and its answer."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backends.seam import Blend
from .._input.settings import DEFAULT_MAX_ITER, Iteration, Settings
from .._input.utilities import Leximin
from .._kernels import layout
from .duals import FloorDual, Outcome
from .leximin_trials import trials
from .market import Market
from .search import Search, report
from .solution import Solution, by_team_and_resource
from .steps import optimise


def fill(market: Market, utility: Leximin, settings: Settings, seed: Blend | None) -> Solution:
    """The figures are those of the worst-off job. `seed` meets the floors, if there are any."""
    aside = replace(settings.aside(), max_iter=DEFAULT_MAX_ITER)

    def meet(needs: Market, warm: np.ndarray | None) -> Search:
        """Exactly, since a price tells what is sold out by being 0 or not."""
        tol = needs.leeway
        search = optimise(FloorDual(needs, tol), replace(aside, tol=tol, exact=True), warm, None)
        market.passes += needs.passes
        return search

    history, status = list[Iteration](), ""
    # The best allocation so far: a blend, the floors that it responds to, and its lowest level.
    blend, floors = seed, market.backend.jobs.floors
    value = -math.inf if seed is None else _lowest(FloorDual(market, 0).measure(seed))
    for trial in trials(market, utility, meet):
        search, bound = trial.search, trial.bound
        lowest = min(_lowest(search.best()), bound)
        if trial.is_met or (seed is None and lowest > value * (1 + market.slack)):
            blend, floors, value = search.best().blend, search.market.backend.jobs.floors, lowest
        is_stopped = report(history, settings, market, search.centre, value, bound, value)
        if trial.is_last or is_stopped:
            status = "converged" if trial.is_last else "callback"
        elif len(history) >= settings.max_iter or not search.may_go_on():
            status = search.stopped_by if search.stopped_by == "time_limit" else "max_iter"
        if status:
            break
    else:
        status = "stalled"

    assert blend is not None
    final = market.with_floors(floors, market.backend.stored)
    final.passes = market.passes
    writer = Search(FloorDual(final, 0), aside, search.guess)
    outcome = writer.within_limits(blend, np.zeros(len(market.limits)))
    if status == "converged" and outcome.value < 1 - settings.tol:  # in float32
        status = "stalled"
    exact = status == "converged" and outcome.value >= 1 - 2 * final.slack
    value = min(_lowest(outcome), bound)
    prices = by_team_and_resource(market, market.spread(trial.prices))
    outcome = outcome._replace(value=value, scale=value)
    exact &= settings.exact is not False
    caveat = "" if status == "converged" else ", and levels above the lowest may be unfinished"
    return Solution(final, outcome, prices, bound, status, exact, history, caveat)


def _lowest(outcome: Outcome) -> float:
    return float(outcome.totals.minima[layout.LOWEST])
