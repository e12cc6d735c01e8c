"""`Scheduler`: keeps the jobs, their debts and the prices in step from round to round."""

from __future__ import annotations

import os
from itertools import compress
from typing import Any

import numpy as np

from ..._input.prices import Prices
from .._plan import Plan
from .._runs import MinimumRuns, Running
from . import saving
from .jobs import JobList, new_record, read_team, record_type, updated
from .planning import plan_for
from .policies import read_policy
from .settings import Settings, changed, check_guarantees_fit, first_settings
from .values import Name, read_name

_ROUNDING = 1e-9  # of the work done: if no more than this is left, nothing is


class Scheduler:
    """Says which jobs run where in each round, while jobs and machines come and go.

    Jobs, teams and resources are named by text or integers. A call that raises an error changes
    nothing. Use a scheduler from one thread at a time.

    Args:
        limits: A mapping from each resource to its supply, from 0 to inf.
        policy: "log" for `proportional_fairness`, or any policy of this module, or its name.
        caps: A mapping from each team to a mapping of resources: the most that it may hold. What
            that leaves out has no cap.
        guarantees: Likewise, what each team is promised. What is left out is 0.
        min_run: The rounds for which a job that starts keeps its place.
        backfill: Whether capacity that would be idle goes to jobs that can use it. By default
            it does, except under `min_cost`, where that would raise the cost.
        **settings: The policy's ``costs``, ``team_weights`` and ``within``, as mappings; and the
            solver's ``tol``, ``exact``, ``max_iter``, ``time_limit``, ``method`` and ``device``.
    """

    __module__ = "numballoc.cluster"

    def __init__(
        self,
        limits: Any,
        policy: Any = "log",
        *,
        caps: Any = None,
        guarantees: Any = None,
        min_run: int = 1,
        backfill: bool | None = None,
        **settings: Any,
    ) -> None:
        settings |= {"caps": caps, "guarantees": guarantees}
        settings |= {"min_run": min_run, "backfill": backfill}
        self._settings = first_settings(read_policy(policy), limits, settings)
        check_guarantees_fit(self._settings)
        self._jobs = JobList([], [], np.zeros(0, record_type(len(self._settings.resources))))
        self._round = 0
        # Only a step moves the warm start on, so that a look at `plan` changes no later answer.
        self._warm: Prices | None = None
        self._plan: Plan | None = None  # None after a change; a step's progress is none

    def add(
        self,
        job: Name,
        throughputs: Any,
        *,
        demand: Any = 1,
        weight: float = 1,
        team: Name | None = None,
        work: float | None = None,
        deadline: float | None = None,
        load: float | None = None,
    ) -> None:
        """Adds a job. A value that the policy would ignore is refused.

        Args:
            job: Its name.
            throughputs: A mapping from resources to the work that it does there in a round. It
                cannot run on those that are left out.
            demand: The units that it holds while it runs, or a mapping of those by resource.
            weight: Its entitlement, under the fair policies.
            team: Its team. With caps or guarantees, it must be one that they name.
            work: What it has left to do. Each step takes off what the job did in that round.
            deadline: The rounds that it has left for its ``work``. Each step takes one off.
            load: The throughput that it must have, under `min_cost`.
        """
        job = read_name(job, "the job")
        settings = self._settings
        if job in self._jobs:
            raise ValueError(f"job {job!r} is already there; update it, or remove it first")
        optional = _without_none(team=team, work=work, deadline=deadline, load=load)
        for name in settings.policy.required:
            if name not in optional:
                raise TypeError(f"{settings.policy.name} needs the {name} of job {job!r}")
        optional.pop("team", None)
        given = {"throughputs": throughputs, "demand": demand, "weight": weight} | optional
        record = updated(new_record(len(settings.resources)), job, given, settings)
        self._jobs.put(job, read_team(team, job, settings), record)
        self._plan = None

    def update(
        self,
        job: Name,
        throughputs: Any = None,
        *,
        demand: Any = None,
        weight: float | None = None,
        team: Name | None = None,
        work: float | None = None,
        deadline: float | None = None,
        load: float | None = None,
    ) -> None:
        """Replaces what is given of a job, as `add` takes it.

        The job's run ends if it changes team, or needs another number of units where it runs, or
        can no longer run there.
        """
        job = self._known(job)
        settings = self._settings
        old_team, old = self._jobs.get(job)
        given = _without_none(throughputs=throughputs, demand=demand, weight=weight)
        given |= _without_none(work=work, deadline=deadline, load=load)
        new = updated(old, job, given, settings)
        team = old_team if team is None else read_team(team, job, settings)
        if team == old_team and new == old:
            return
        j = int(old["resource"])  # if that is -1, it has no run to end
        if team != old_team or new["demands"][j] != old["demands"][j] or not new["throughputs"][j]:
            new["resource"] = -1
            new["rounds"] = 0
        self._jobs.put(job, team, new)
        self._plan = None

    def remove(self, job: Name) -> None:
        """Takes out a job that has finished or was cancelled."""
        self._jobs.remove(self._known(job))
        self._plan = None

    def set_limits(self, limits: Any) -> None:
        """Changes the supply of the resources that a mapping names, as when machines fail.

        Guarantees that no longer fit are scaled down alike, until the supply is back.
        """
        self._adopt(changed(self._settings, {"limits": limits}))

    def configure(self, **settings: Any) -> None:
        """Replaces any of the keywords that the scheduler was made with, such as ``caps``."""
        new = changed(self._settings, settings)
        if "guarantees" in settings:
            check_guarantees_fit(new)
        for team, job in zip(self._jobs.teams(), self._jobs.names(), strict=True):
            new.check_team(team, job)
        self._adopt(new)

    def step(self) -> dict[Name, Name]:
        """Schedules the next round. Returns the jobs that run in it, each with its resource."""
        plan = self.plan
        settings = self._settings
        records = self._jobs.records()
        A = plan._inputs.values
        shares = plan._inputs._replace(values=plan.X)
        runs = MinimumRuns(shares, settings.min_run, A if settings.backfill else None)
        before = Running(records["resource"], records["rounds"])
        owed, running = runs.next_round(records["owed"], before)
        progress = np.where(running.resource >= 0, A[np.arange(len(A)), running.resource], 0)

        records["owed"] = owed
        records["resource"], records["rounds"] = running
        records["done"] += progress
        records["elapsed"] += 1
        work = records["work"] - progress
        records["work"] = np.where(work > _ROUNDING * records["done"], work, 0)
        records["deadline"] = np.maximum(records["deadline"] - 1, 0)
        self._round += 1
        self._warm = plan._prices
        return self.running

    @property
    def plan(self) -> Plan:
        """The current plan, with a row for each of `jobs`. After a change, this solves again."""
        if self._plan is None:
            self._plan = _read_only(plan_for(self._settings, self._jobs, self._warm))
        return self._plan

    @property
    def jobs(self) -> list[Name]:
        """In order of arrival."""
        return self._jobs.names()

    @property
    def running(self) -> dict[Name, Name]:
        """What the last step returned, less the jobs that have been removed or stopped since."""
        places = self._jobs.records()["resource"]
        names = compress(self._jobs.names(), (places >= 0).tolist())
        resources = np.array(self._settings.resources, object)[places[places >= 0]]
        return dict(zip(names, resources.tolist(), strict=True))

    @property
    def unrunnable(self) -> dict[Name, str]:
        """The jobs that the plan has nowhere to put, each with its reason.

        They wait, unless one fits in capacity that would be idle.
        """
        names = self._jobs.names()
        return {names[row]: reason for row, reason in sorted(self.plan._left_out.items())}

    @property
    def limits(self) -> dict[Name, float]:
        """The supply of each resource."""
        return dict(zip(self._settings.resources, self._settings.limits.tolist(), strict=True))

    @property
    def round(self) -> int:
        """The number of steps so far."""
        return self._round

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the whole state as JSON. If that fails, an old file at ``path`` stays whole."""
        state = saving.State(self._settings, self._jobs, self._round, self._warm, self._plan)
        saving.write(path, state)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Scheduler:
        """A scheduler that goes on exactly as the saved one would have.

        Raises:
            ValueError: The file is damaged, or has a newer format.
            OSError: It cannot be read.
        """
        state = saving.read(path)
        scheduler = cls.__new__(cls)
        scheduler._settings, scheduler._jobs = state.settings, state.jobs
        scheduler._round, scheduler._warm = state.round, state.warm
        scheduler._plan = None if state.plan is None else _read_only(state.plan)
        return scheduler

    def __repr__(self) -> str:
        policy = self._settings.policy.name
        jobs = len(self.jobs)
        running = len(self.running)
        return f"<Scheduler on {policy}: round {self._round}, {running} of {jobs} jobs running>"

    def _known(self, job: Any) -> Name:
        job = read_name(job, "the job")
        if job not in self._jobs:
            raise ValueError(f"job {job!r} is unknown; it was never added, or has been removed")
        return job

    def _adopt(self, settings: Settings) -> None:
        if settings.as_arguments() != self._settings.as_arguments():
            self._settings = settings
            self._plan = None


def _without_none(**given: Any) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None}


def _read_only(plan: Plan) -> Plan:
    """Keeps the caller from changing the arrays that later steps read."""
    for array in plan.X, plan.prices, plan.team_prices:
        if array is not None:
            array.flags.writeable = False
    return plan
