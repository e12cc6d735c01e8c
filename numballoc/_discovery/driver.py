"""The algorithm from top to bottom."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._backends.seam import Blend
from .._errors import InfeasibleError, NeedsFloat64
from .._kernels import layout
from . import methods, sampling
from .dual import Dual, FloorDual, LevelDual, Market, Outcome
from .search import Search, Stop
from .settings import Iteration, Settings
from .start import find_price_level, start_prices

_START_SAMPLE = 1024


class Solution(NamedTuple):
    """What the driver found. The back end holds the outcome's allocation."""

    outcome: Outcome
    prices: np.ndarray
    bound: float
    status: str
    history: list[Iteration]


def discover(market: Market, settings: Settings, warm: np.ndarray | None) -> Solution:
    problem = market.problem
    if len(problem.jobs) == 0:
        prices = np.zeros(len(problem.limits))
        outcome = Dual(market).measure(Blend.response(prices), layout.WRITE)
        return Solution(outcome, prices, 0.0, "converged", [])
    stages = _Stages(market, settings)
    warm = None if warm is None else warm[market.is_priced]
    dual = LevelDual(market, settings.tol) if problem.is_max_min else Dual(market)

    seed = None
    if problem.has_floors:
        seed, status = stages.meet_floors()
        if status != "converged":
            prices = np.zeros(len(market.limits))
            bound = min(dual.ceiling, dual.evaluate(prices).bound)
            outcome = dual.measure(seed, layout.WRITE)
            return Solution(outcome, market.spread(prices), bound, "floors_unmet", [])

    search, status = stages.run(dual, settings, warm, seed)
    if search.best is None and not dual.is_scale_free and status == "stalled":
        raise _out_of_range()
    outcome = search.conclude()
    status = "converged" if search.is_converged() else status
    prices, bound = search.centre.prices, search.bound
    if bound == dual.ceiling:
        prices = 0 * prices
    elif isinstance(dual, LevelDual):
        bound = dual.affordable(prices, bound).bound
    _check_range(market, outcome, bound)
    full_prices = market.spread(prices)
    if (problem.limits == 0).any() and bound < dual.ceiling:
        full_prices += _closed_prices(dual, prices, bound)
    if problem.is_max_min and status == "converged":
        outcome = (
            dual.measure(stages.share_leftovers(search, outcome), layout.WRITE)
            if _has_leftovers(search, outcome)
            else outcome
        )
    return Solution(outcome, full_prices, max(bound, outcome.value), status, search.history)


def _improve(search: Search, warm: np.ndarray | None, hessian: np.ndarray | None = None) -> None:
    """Proposes prices until the search stops."""
    if search.best is None:
        if warm is not None:
            cut = search.evaluate(warm)
            warm = warm if search.imbalance(cut) < 0.5 else None
        if warm is None:
            find_price_level(search, search.guess)
    if not search.bundle.blends or not len(search.limits):
        raise Stop("stalled")
    if ((lifted := search.price_out_scraps()) > search.centre.prices).any():
        search.evaluate(lifted)
    if search.settings.method == "subgradient":
        methods.subgradient(search)
    if search.best:
        methods.quasi_newton(search, hessian)
    methods.level_method(search)


class _Stages:
    """The searches that one solve may need. They share a sample and a start."""

    def __init__(self, market: Market, settings: Settings) -> None:
        self.market, self.settings = market, settings
        self.side_settings = replace(settings, observers=(), method="L-BFGS-B")
        size = sampling.sample_size(market.backend)
        self.sample = self._checked_sample(size) if size else None
        if self.sample is None:
            market.audit()
        few = (self.sample or market).backend.sample(_START_SAMPLE)
        self.guess = start_prices(market, few)

    def _checked_sample(self, size: int) -> Market:
        sample = sampling.sample_market(self.market, self.market.backend.sample(size))
        try:
            sample.audit()
        except ValueError:
            self.market.audit()  # names the first bad row of the whole
            raise
        return sample

    def run(
        self, dual: Dual, settings: Settings, warm: np.ndarray | None, seed: Blend | None = None
    ) -> tuple[Search, str]:
        """Searches until it stops. `seed` is an allocation that is known to be feasible."""
        search = Search(dual, settings, self.guess)
        if seed is not None:
            outcome = dual.measure(seed)
            search.offer(outcome)
            search.bundle.add(outcome)
        try:
            hessian = None
            if self.sample and settings.method != "subgradient":
                hessian = sampling.approach(search, self.sample, warm, _improve)
            _improve(search, warm, hessian)
        except Stop as stop:
            return search, stop.status
        raise AssertionError("a search ends only by Stop")

    def meet_floors(self) -> tuple[Blend, str]:
        """An allocation that meets the floors, or comes closest if the search is stopped."""
        market, tol = self.market, 2 * max(self.market.rounding, 1e-11)

        def stop_if_refuted(iteration: Iteration) -> None:
            if iteration.bound < 1 - tol:
                raise StopIteration

        settings = replace(self.side_settings, tol=tol, observers=(stop_if_refuted,))
        search, status = self.run(FloorDual(market, tol), settings, None)
        if search.bound >= 1 - tol:
            return search.conclude().blend, status
        bound, prices = search.bound, search.centre.prices
        settings = replace(self.side_settings, tol=min(1e-3, max((1 - bound) / 2, 1e-6)))
        search, _ = self.run(FloorDual(market, settings.tol), settings, prices)
        fraction = search.conclude().value
        prices = search.centre.prices if search.bound < bound else prices
        worth = market.spread(prices * market.limits)
        scarce = [int(j) for j in np.argsort(-worth) if worth[j] > 1e-3 * worth.max()]
        raise InfeasibleError(
            f"the floors cannot all be met: {math.floor(fraction * 1e4) / 100:g}% of each could "
            f"be. Lower them, or add to what is scarce: "
            + ", ".join(map(market.problem.labels.resource, scarce)),
            resources=sorted(scarce),
            fraction=fraction,
        )

    def share_leftovers(self, search: Search, outcome: Outcome) -> Blend:
        """Maximises log utility among the allocations that keep the max-min level."""
        dual = Dual(self.market, level=outcome.value)
        settings = replace(self.side_settings, tol=1e-3)
        return self.run(dual, settings, None, outcome.blend)[0].conclude().blend


def _has_leftovers(search: Search, outcome: Outcome) -> bool:
    """Whether a max-min allocation may have left capacity that some job could use."""
    idle = outcome.usage < search.limits * (1 - max(search.settings.tol, 1e-6))
    unlimited = np.isinf(search.market.problem.limits)
    return bool(idle.any() or unlimited.any() or search.bound == search.dual.ceiling)


def _closed_prices(dual: Dual, prices: np.ndarray, bound: float) -> np.ndarray:
    """The price of each resource with a limit of 0: the most that any job would pay for it."""
    if isinstance(dual, LevelDual):
        blend = dual.response(prices, bound)
    else:
        blend = Blend.response(dual.market.spread(prices))
    bids = -dual.market.sweep(blend, layout.BIDS).minima[layout.MINIMA :]
    return np.where(dual.market.problem.limits == 0, np.clip(bids, 0, 1e300), 0)


def _out_of_range() -> ValueError:
    return ValueError(
        "the utility of these throughputs overflows or underflows float64; "
        "rescale A so that throughputs are nearer 1, or use a less steep utility"
    )


def _check_range(market: Market, outcome: Outcome, bound: float) -> None:
    """Refuses an answer whose gap only looks closed."""
    problem, single = market.problem, market.backend.real == np.float32
    increasing = all(part.form.strictly_increasing for part in problem.jobs.parts)
    tiny = len(problem.jobs) * 1e-30 if single else 1e-290
    vanished = outcome.scale < tiny and outcome.totals.usage.any()
    if increasing and vanished and not problem.is_max_min:
        raise NeedsFloat64 if single else _out_of_range()
    if outcome.value - bound > 1e-5 * (outcome.scale + abs(bound)):
        raise ValueError(
            "an allocation beat the dual bound, so the utility is not concave, or its derivative "
            "or inverse is wrong"
        )
