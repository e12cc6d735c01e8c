"""The record of a solve's iterations, and the limits and callback that can stop it."""

from __future__ import annotations

import math

import numpy as np

from .._clock import clock
from .._input.settings import Iteration, Settings, relative
from .duals import Cut
from .market import Market


class Log:
    def __init__(self, settings: Settings, least_bound: float = -math.inf) -> None:
        """A bound below `least_bound` shows that what was hoped for is out of reach."""
        self.settings, self._least_bound = settings, least_bound
        self.history: list[Iteration] = []
        self.stopped_by = ""  # "callback", "max_iter", "time_limit" or "least_bound"

    def is_late(self) -> bool:
        return clock() >= self.settings.deadline

    def may_go_on(self) -> bool:
        if not self.stopped_by and self.is_late():
            self.stopped_by = "time_limit"
        return not self.stopped_by

    def record(self, market: Market, cut: Cut, value: float, bound: float, scale: float) -> None:
        gap = max(bound - value, 0.0)
        iteration = Iteration(
            iteration=len(self.history),
            prices=market.limits.of_resources(cut.prices),
            usage=np.add.reduce(cut.response.totals.usage.reshape(market.problem.caps.shape)),
            utility=value,
            bound=bound,
            gap=gap,
            rel_gap=relative(gap, scale),
            seconds=clock() - self.settings.started,
        )
        self.history.append(iteration)
        if len(self.history) >= self.settings.max_iter:
            self.stopped_by = "max_iter"
        if bound < self._least_bound:
            self.stopped_by = "least_bound"
        try:
            for observer in self.settings.observers:
                observer(iteration)
        except StopIteration:  # how a user's callback asks to stop
            self.stopped_by = "callback"
