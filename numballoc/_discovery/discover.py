"""Finds the prices. A large problem's search runs on a sample first, so that few passes are full.

The sample only proposes prices. Every bound and every allocation comes from a full pass.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._backends.seam import NO_PINS
from .._input.settings import DEFAULT_MAX_ITER
from . import methods
from .search import BALANCED, Search, Stop
from .start import find_price_level, has_price_level, is_near

Array = np.ndarray

_RUNS = 10  # of Newton's method; by then the finish is the better bet, even on all jobs
_REHEARSALS = 3  # runs on the sample, which cannot tell a gap below its own error anyway
# Parts of a sample's own imbalance, the root of resources over jobs: where its curvature is
# measured, and where its prices are as good as they get.
_NEAR, _NOISE = 0.4, 0.05
_SAMPLE_TOL = 3e-4  # below the error of a sample's prices


def discover(search: Search, warm: Array | None, roughly: bool) -> None:
    """Goes on until it is done or progress is slow; if `roughly`, only as far as L-BFGS-B."""
    market, method = search.market, search.settings.method
    with suppress(Stop):
        is_warm = warm is not None and is_near(search, search.evaluate(warm, write=True))
        hessian = None
        if market.sample is not market and method != "subgradient" and len(search.limits):
            hessian = _rehearse(search, warm if is_warm else None)
        if hessian is None:
            _descend(search, is_warm, roughly and market.is_small)
            if roughly:
                raise Stop
            hessian = methods.curvature(search)
        for _ in range(_RUNS):
            has_more = methods.newton(search, hessian)
            if not has_more and search.aims_at_finish:
                break
            # It has misled, or there are kinks.
            hessian = 0 * hessian if methods.learns_curvature(search) else methods.curvature(search)
    search.misplaced = 0


def polish(search: Search) -> None:
    """A run that aims at the limits themselves, and goes on as far as the kinks let it."""
    search.misplaced = search.market.rounding
    with suppress(Stop):
        methods.newton(search, methods.curvature(search))
    search.misplaced = 0


def _descend(search: Search, is_warm: bool, roughly: bool = False) -> None:
    if not is_warm:
        find_price_level(search)
    if search.bound == math.inf or not len(search.limits):
        raise Stop
    if ((lowest := methods.lowest_prices(search)) > search.centre.prices).any():
        search.evaluate(np.maximum(lowest, search.centre.prices))
    if search.settings.method == "subgradient":
        search.misplaced = 0  # it would take for ever to get that near
        methods.subgradient(search)
    methods.quasi_newton(search, roughly)


def _rehearse(search: Search, warm: Array | None) -> Array | None:
    """Makes the full passes that the sample recommends. Returns the curvature, if it knows any."""
    market, sample = search.market, search.market.sample
    settings = replace(search.settings, tol=_SAMPLE_TOL, observers=(), max_iter=DEFAULT_MAX_ITER)
    dual, error = search.dual.on(sample), (len(search.limits) / len(sample.backend.jobs)) ** 0.5
    if seed := search.seed:  # the sample's floors must leave it as much room as the whole's do
        usage = dual.measure(seed.blend._replace(pins=NO_PINS)).usage
        dual.limits = dual.limits + np.maximum(usage - dual.limits * seed.usage / search.limits, 0)
    rehearsal = Search(dual, settings, search.guess)
    rehearsal.noise, rehearsal.balanced = _NOISE * error, min(_NEAR * error, BALANCED)
    is_balanced = warm is not None and search.imbalance < BALANCED
    with suppress(Stop):
        if warm is not None:
            rehearsal.evaluate(warm)
        if not is_balanced:
            _descend(rehearsal, warm is not None)
    if rehearsal.bound == math.inf:
        return None
    hessian = methods.curvature(rehearsal)
    if not is_balanced:
        with suppress(Stop):
            for run in range(1, _REHEARSALS + 1):
                if not methods.newton(rehearsal, hessian) or run == _REHEARSALS:
                    break
                hessian = methods.curvature(rehearsal)
        # At a kink, the responses on each side of it are the ones that the full blend will need.
        is_kink = rehearsal.answer and rehearsal.imbalance > BALANCED
        found = rehearsal.answer if is_kink else None
        search.is_blending, level = not search.aims_at_finish, rehearsal.centre.level
        tried = {cut.outcome.blend.prices.tobytes(): cut.prices for cut in rehearsal.cuts}
        for posted in (found or rehearsal.centre.outcome).blend.prices:
            search.evaluate(tried[posted.tobytes()], level=level)
            level = 0  # the whole's own bound is the better guide from here on
        if not any(has_price_level(search, cut) for cut in search.cuts):
            return None  # a few extreme jobs have misled the sample
    return hessian * (len(market.backend.jobs) / len(sample.backend.jobs))
