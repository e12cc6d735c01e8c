"""The algorithm from top to bottom."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from .._backends.seam import Blend
from .._errors import NeedsFloat64
from .._kernels import layout
from . import diagnosis, methods, sampling
from .dual import UNLIMITED, Dual, FloorDual, LevelDual, Market, Outcome
from .search import Search, Stop
from .settings import DEFAULT_MAX_ITER, Iteration, Settings
from .start import find_price_level, find_price_ratios, is_near, start_prices

_START_SAMPLE = 1024


class Solution(NamedTuple):
    """What the driver found. The back end holds the outcome's allocation."""

    outcome: Outcome
    prices: np.ndarray
    bound: float
    status: str
    history: list[Iteration]
    caveat: str = ""


def discover(market: Market, settings: Settings, warm: np.ndarray | None) -> Solution:
    problem, free = market.problem, np.zeros(len(market.limits))
    if len(problem.jobs) == 0:
        outcome = Dual(market).evaluate(free, layout.WRITE).outcome
        return Solution(outcome, market.spread(free), 0.0, "converged", [])
    stages = _Stages(market, settings)
    dual = LevelDual(market, settings.tol) if problem.is_max_min else Dual(market)

    seed = None
    if problem.has_floors:
        seed, met = stages.meet_floors()
        if not met:
            bound = min(dual.ceiling, dual.evaluate(free).bound)
            outcome = dual.measure(seed, layout.WRITE)
            return Solution(outcome, market.spread(free), bound, "floors_unmet", [])

    warm = None if warm is None else warm[market.is_priced]
    search, outcome, status = stages.run(dual, settings, warm, seed)
    prices, bound = search.centre.prices, search.bound
    if bound == dual.ceiling:
        prices = free
    elif isinstance(dual, LevelDual):
        bound = dual.affordable(prices, bound).bound
    diagnosis.check_answer(market, stages.few, outcome, prices, bound)
    all_prices = market.spread(prices)
    if (problem.limits == 0).any():
        all_prices += dual.closed_prices(prices, bound)
    caveat = ""
    if problem.is_max_min and status == "converged" and _may_have_leftovers(search, outcome):
        outcome, ending = stages.share_leftovers(search, outcome)
        if ending == "time_limit":
            caveat = ", but reached time_limit before all spare capacity was handed out"
    return Solution(outcome, all_prices, max(bound, outcome.value), status, search.history, caveat)


def _improve(
    search: Search, warm: np.ndarray | None, hessian: np.ndarray | None = None
) -> NoReturn:
    """Proposes prices until the search stops."""
    cold = search.best is None and (warm is None or not is_near(search, search.evaluate(warm)))
    if cold:
        find_price_level(search)
    if not search.recovery.bundle.blends or not len(search.limits):
        raise Stop("stalled")
    if ((lifted := search.price_out_scraps()) > search.centre.prices).any():
        search.evaluate(lifted)
    if search.settings.method == "subgradient":
        methods.subgradient(search)
    if cold:
        find_price_ratios(search)
    methods.quasi_newton(search, hessian)
    methods.level_method(search)


class _Stages:
    """The searches that one solve may need. They share a sample of the jobs."""

    def __init__(self, market: Market, settings: Settings) -> None:
        self.market = market
        self.side_settings = replace(settings, observers=(), method="L-BFGS-B")
        size = sampling.sample_size(market.backend)
        self.sample = sampling.sample_market(market, size) if size else None
        if self.sample is None:
            market.audit()
        self.few = (self.sample or market).backend.sample(_START_SAMPLE)

    def run(
        self, dual: Dual, settings: Settings, warm: np.ndarray | None, seed: Blend | None = None
    ) -> tuple[Search, Outcome, str]:
        """Searches until it stops, and writes the best allocation. `seed` is a feasible one."""
        search = Search(dual, settings, start_prices(dual, self.few))
        if seed is not None:
            search.recovery.seed(seed)
        try:
            hessian = None
            if self.sample and settings.method != "subgradient":
                hessian = sampling.approach(search, self.sample, warm, _improve)
            _improve(search, warm, hessian)
        except Stop as stop:
            status = stop.status
        if status == "stalled" and self.market.backend.real == np.float32:
            raise NeedsFloat64
        if search.best is None and not dual.is_scale_free and status == "stalled":
            raise diagnosis.out_of_range()
        if status != "converged":
            search.recovery.make_do(search.centre, search.unit, search.money)
            status = "converged" if search.is_converged() else status
        return search, search.recovery.written_answer(), status

    def meet_floors(self) -> tuple[Blend, bool]:
        """An allocation within the limits, and whether it meets the floors."""
        market, tol = self.market, self.market.leeway

        def stop_if_refuted(iteration: Iteration) -> None:
            if iteration.bound < 1 - tol:
                raise StopIteration

        settings = replace(self.side_settings, tol=tol, observers=(stop_if_refuted,))
        search, outcome, status = self.run(FloorDual(market, tol), settings, None)
        bound, prices = search.bound, search.centre.prices
        if bound >= 1 - tol:
            return outcome.blend, status == "converged"

        tol = min(1e-3, max((1 - bound) / 2, 1e-6))
        settings = replace(self.side_settings, tol=tol, max_iter=DEFAULT_MAX_ITER)
        search, outcome, _ = self.run(FloorDual(market, tol), settings, prices)
        prices = search.centre.prices if search.bound < bound else prices
        raise diagnosis.floors_too_high(market, prices, outcome.value)

    def share_leftovers(self, search: Search, outcome: Outcome) -> tuple[Outcome, str]:
        """Maximises log utility among the allocations that keep a max-min outcome's level."""
        dual, shared, warm = Dual(self.market, outcome.value), outcome, None
        # One light job among many can go without and hardly show in the gap, so look for that.
        for tol in (1e-3, 1e-5, 1e-7, 1e-9):
            settings = replace(self.side_settings, tol=tol, max_iter=DEFAULT_MAX_ITER)
            sharing, shared, status = self.run(dual, settings, warm, shared.blend)
            warm, idle = sharing.centre.prices, shared.usage < 0.99 * dual.limits
            wanted = dual.evaluate(np.where(idle, 0, warm)).outcome.totals.usage
            usable = np.minimum(wanted, self.market.problem.limits)
            if status != "converged" or (shared.totals.usage >= 0.99 * usable).all():
                break
            if tol <= 100 * self.market.rounding:
                break
        level = search.dual.value_of(shared.totals)
        if search.bound - level > search.settings.tol * level:  # rounding took it over the edge
            return search.recovery.written_answer(), status
        return shared._replace(value=level, scale=level), status


def _may_have_leftovers(search: Search, outcome: Outcome) -> bool:
    """Whether a max-min allocation may have left capacity that some job could use."""
    idle = outcome.usage < search.limits * (1 - max(search.settings.tol, 1e-6))
    unlimited = search.market.problem.limits >= UNLIMITED
    return bool(idle.any() or unlimited.any() or search.bound == search.dual.ceiling)
