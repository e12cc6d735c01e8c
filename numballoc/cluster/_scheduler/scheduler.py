"""`Scheduler`: the calls by which jobs come and go, and rounds are made."""

from __future__ import annotations

import os
from itertools import compress
from typing import Any

import numpy as np

from .._plan import Plan
from .._policies import read_policy
from . import saving
from .jobs import Change, new_record, read_team, updated
from .leads import lead_of
from .settings import Settings, changed, check_guarantees_fit, first_settings
from .state import State
from .stepping import after_step
from .values import Name, read_name


class Scheduler:
    """Says which jobs run where in each round, while jobs and machines come and go.

    Jobs, teams and resources are named by text or integers. A call that raises an error changes
    nothing, and one that is interrupted happens wholly or not at all. Use a scheduler from one
    thread at a time.

    Args:
        limits: A mapping from each resource to its supply, from 0 to inf.
        policy: "log" for `proportional_fairness`, or any policy of this module, or its name.
        caps: A mapping from each team to a mapping of resources: the most that it may hold. What
            that leaves out has no cap.
        guarantees: Likewise, what each team is promised. What is left out is 0.
        parents: A mapping from teams to the teams that they belong to, to any depth.
        budgets: A mapping from names to `numballoc.Budget`. Each holds in every round.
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
        parents: Any = None,
        budgets: Any = None,
        min_run: int = 1,
        backfill: bool | None = None,
        **settings: Any,
    ) -> None:
        settings |= {"caps": caps, "guarantees": guarantees}
        settings |= {"parents": parents, "budgets": budgets}
        settings |= {"min_run": min_run, "backfill": backfill}
        checked = first_settings(read_policy(policy), limits, settings)
        check_guarantees_fit(checked)
        # So that it cannot be interrupted halfway, a call changes the state by one assignment: of
        # this attribute, or of one item of its `changes`.
        self._state = State.without_jobs(checked)
        self._arrivals = 0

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
            team: Its team. With caps or guarantees, they or ``parents`` must name it.
            work: What it has left to do. Each step takes off what the job did in that round.
            deadline: The rounds that it has left for its ``work``. Each step takes one off.
            load: The throughput that it must have, under `min_cost`.
        """
        job = read_name(job, "the job")
        state = self._state
        settings = state.settings
        latest = state.latest(job)
        if latest.record is not None:
            raise ValueError(f"job {job!r} is already there; update it, or remove it first")
        optional = _without_none(team=team, work=work, deadline=deadline, load=load)
        for name in settings.policy.required:
            if name not in optional:
                raise TypeError(f"{settings.policy.name} needs the {name} of job {job!r}")
        optional.pop("team", None)
        given = {"throughputs": throughputs, "demand": demand, "weight": weight} | optional
        record = updated(new_record(len(settings.resources)), job, given, settings)
        team = read_team(team, job, settings)
        self._arrivals += 1
        state.changes[job] = Change(team, record, self._arrivals, latest.lead)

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
        job, latest, old = self._known(job)
        settings = self._state.settings
        given = _without_none(throughputs=throughputs, demand=demand, weight=weight)
        given |= _without_none(work=work, deadline=deadline, load=load)
        new = updated(old, job, given, settings)
        team = latest.team if team is None else read_team(team, job, settings)
        if team == latest.team and new == old:
            return
        j = int(old["resource"])  # if that is -1, it has no run to end
        is_as_wide = new["demands"][j] == old["demands"][j]
        if team != latest.team or not is_as_wide or not new["throughputs"][j]:
            new["resource"] = -1
            new["rounds"] = 0
        self._state.changes[job] = latest._replace(team=team, record=new)

    def remove(self, job: Name) -> None:
        """Takes out a job that has finished or was cancelled."""
        job, latest, record = self._known(job)
        lead = np.append(latest.lead, lead_of(job, latest.team, record, self._state.round))
        self._state.changes[job] = Change(None, None, None, lead)

    def set_limits(self, limits: Any) -> None:
        """Changes the supply of the resources that a mapping names, as when machines fail.

        Guarantees that no longer fit are scaled down alike, until the supply is back.
        """
        self._adopt(changed(self._state.settings, {"limits": limits}))

    def configure(self, **settings: Any) -> None:
        """Replaces any of the keywords that the scheduler was made with, such as ``caps``."""
        new = changed(self._state.settings, settings)
        if "guarantees" in settings:
            check_guarantees_fit(new)
        jobs = self._up_to_date().jobs
        for team, job in zip(jobs.teams, jobs.names, strict=True):
            new.check_team(team, job)
        self._adopt(new)

    def step(self) -> dict[Name, Name]:
        """Schedules the next round. Returns the jobs that run in it, each with its resource.

        Warns:
            ConvergenceWarning: The round follows a plan whose solve stopped early. The next step
                solves again.
        """
        self._state = after_step(self._state)
        return self.running

    @property
    def plan(self) -> Plan:
        """The current plan, with a row for each of `jobs`. After a change, this solves again."""
        self._state, planned = self._state.with_plan()
        return planned.plan

    @property
    def jobs(self) -> list[Name]:
        """In order of arrival."""
        return self._up_to_date().jobs.names.copy()

    @property
    def running(self) -> dict[Name, Name]:
        """What the last step returned, less the jobs that have been removed or stopped since."""
        state = self._up_to_date()
        places = state.jobs.records["resource"]
        names = compress(state.jobs.names, (places >= 0).tolist())
        resources = np.array(state.settings.resources, object)[places[places >= 0]]
        return dict(zip(names, resources.tolist(), strict=True))

    @property
    def unrunnable(self) -> dict[Name, str]:
        """The jobs that the plan has nowhere to put, each with its reason.

        They wait, unless one fits in capacity that would be idle.
        """
        reasons = self.plan._left_out
        names = self._state.jobs.names
        return {names[row]: reason for row, reason in sorted(reasons.items())}

    @property
    def limits(self) -> dict[Name, float]:
        """The supply of each resource."""
        settings = self._state.settings
        return dict(zip(settings.resources, settings.limits.tolist(), strict=True))

    @property
    def round(self) -> int:
        """The number of steps so far."""
        return self._state.round

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the whole state as JSON. If that fails, an old file at ``path`` stays whole."""
        saving.write(path, self._up_to_date())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Scheduler:
        """A scheduler that goes on exactly as the saved one would have.

        Raises:
            ValueError: The file is damaged, or has a newer format.
            OSError: It cannot be read.
        """
        scheduler = cls.__new__(cls)
        scheduler._state = saving.read(path)
        scheduler._arrivals = 0
        return scheduler

    def __repr__(self) -> str:
        policy = self._state.settings.policy.name
        jobs = len(self.jobs)
        running = len(self.running)
        return f"<Scheduler on {policy}: round {self.round}, {running} of {jobs} jobs running>"

    def _up_to_date(self) -> State:
        self._state = self._state.with_changes_made()
        return self._state

    def _known(self, job: Any) -> tuple[Name, Change, np.ndarray]:
        """Its name, what has been done to it, and its record."""
        job = read_name(job, "the job")
        latest = self._state.latest(job)
        if latest.record is None:
            raise ValueError(f"job {job!r} is unknown; it was never added, or has been removed")
        return job, latest, latest.record

    def _adopt(self, settings: Settings) -> None:
        if settings.as_arguments() != self._state.settings.as_arguments():
            self._state = self._state._replace(settings=settings, planned=None)


def _without_none(**given: Any) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None}
