"""The record of a solve's iterations, and the limits and callback that can stop it."""

from __future__ import annotations

import math

import numpy as np

from ..._input.settings import Iteration, Settings, relative
from ..._input.stages import Stage
from ..._runtime.clock import clock
from .duals import Cut
from .market import Market


class Log:
    def __init__(self, settings: Settings, least_bound: float = -math.inf) -> None:
        """A bound below `least_bound` shows that what was hoped for is out of reach."""
        self.settings, self._least_bound = settings, least_bound
        self.history: list[Iteration] = []
        self.stopped_by = ""  # "callback", "max_iter", "time_limit" or "least_bound"

    def is_late(self, ahead: float = 0.0) -> bool:
        """Whether the time is up, or would be after this many more seconds. That ends the solve."""
        is_late = clock() + ahead >= self.settings.deadline or self.stopped_by == "time_limit"
        if is_late and not self.stopped_by:
            self.stopped_by = "time_limit"
        return is_late

    def may_go_on(self) -> bool:
        return not (self.stopped_by or self.is_late())

    def add_stage(self, name: str, jobs: int, passes: int, steps: int, started: float) -> None:
        purpose, seconds = self.settings.purpose, clock() - started
        self.settings.stage_log.add(Stage(name, purpose, jobs, passes, steps, seconds))

    def record(self, market: Market, cut: Cut, value: float, bound: float, scale: float) -> None:
        gap = max(bound - value, 0.0)
        iteration = Iteration(
            iteration=len(self.history),
            prices=market.limits.full(cut.prices)[: market.limits.m],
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
