"""What a policy tells a scheduler about itself, and what it is given in return."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._input.problem import Problem
from ..._plan import Plan
from ..._problem import with_jobs
from .solving import Options


class Request(NamedTuple):
    """What a scheduler knows besides the problem. All is checked, and every job can run."""

    records: dict[str, np.ndarray]  # by field; see `_scheduler.jobs.record_type`
    work: np.ndarray  # that each job has left. It is positive, even if the job has outlasted it
    # The throughput that each job must have for its floor, load or deadline. If the policy raises
    # an `InfeasibleError`, it is asked again with lower ones.
    floors: np.ndarray
    # The policy's own: "costs" by resource, and "team_weights" and "within" as lists by team.
    # "team_weights" is None if none were given.
    settings: dict[str, Any]
    options: Options

    @property
    def weights(self) -> np.ndarray:
        return self.records["weight"]

    def with_floors(self, problem: Problem) -> Problem:
        return with_jobs(problem, floors=self.floors) if self.floors.any() else problem


class Policy(NamedTuple):
    function: Callable[..., Plan] | None  # the public one; without, it goes by its first alias
    schedule: Callable[[Problem, Request], Plan]  # the same, for a scheduler
    # What it reads of a job, besides throughputs and demand, as `Scheduler.add` names it
    optional: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()  # the scheduler's keywords that it wants in its `Request`
    aliases: tuple[str, ...] = ()
    optimises: bool = True  # if not, it takes no guarantees and no solver options
    backfill: bool = True  # by default
    costs_may_be_zero: bool = False
    is_separable: bool = False  # whether its objective is a sum over the jobs
    plans_one_round: bool = False  # if so, its shares are 0 or 1, and the round is just those
    never_stops: bool = False  # as if each job had a min_run of inf

    @property
    def name(self) -> str:
        return self.aliases[0] if self.function is None else self.function.__name__

    def reads(self, field: str) -> bool:
        return field in self.optional or field in self.required
