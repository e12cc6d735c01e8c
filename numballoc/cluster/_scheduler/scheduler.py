"""`Scheduler`: the calls by which jobs come and go, and rounds are made."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable
from itertools import compress
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from .._plan import Plan
from .._policies import read_policy
from . import saving
from .explaining import explain_round
from .jobs import Change, new_record, read_team, updated
from .leads import lead_of
from .observing import after_observing, read_running
from .settings import changed, check_guarantees_fit, first_settings
from .state import State
from .stepping import after_idle_rounds, after_step
from .values import Name, read_name

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _locked(
    method: Callable[Concatenate[Scheduler, _Arguments], _Result],
) -> Callable[Concatenate[Scheduler, _Arguments], _Result]:
    """Even a call that only reads may solve, and store what it found."""

    @functools.wraps(method)
    def call(self: Scheduler, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with self._lock:
            return method(self, *args, **kwargs)

    return call


class Scheduler:
    """Says which jobs run where in each round, while jobs and machines come and go.

    Jobs, teams and resources are named by text or integers. A call that raises an error changes
    nothing, and one that is interrupted happens wholly or not at all. Threads may share a
    scheduler: their calls take turns.

    Args:
        limits: A mapping from each resource to its supply, from 0 to inf.
        policy: "log" for `proportional_fairness`, or any policy of this module, or its name.
            "fifo" and "least-served" are baselines that serve a queue.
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
            The fair policies take ``half_life``: what a team or job has used lowers its weight,
            and half of that is forgotten in so many rounds.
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
        self._lock = threading.RLock()

    @_locked
    def __getstate__(self) -> dict[str, Any]:
        state = self._state._replace(changes=self._state.changes.copy())
        return {name: item for name, item in vars(self).items() if name != "_lock"} | {
            "_state": state
        }

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, _lock=threading.RLock())

    @_locked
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
        priority: int = 0,
        min_run: float | None = None,
        floor: float | None = None,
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
            priority: Its class. A class gets only what the higher ones leave, guarantees apart.
            min_run: In place of the scheduler's. With ``inf``, once it has started it is never
                stopped or moved, unless a limit shrinks under it.
            floor: The throughput that it must have, under the fair policies.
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
        given |= {"priority": priority} | _without_none(min_run=min_run, floor=floor)
        record = updated(new_record(settings), job, given, settings)
        team = read_team(team, job, settings)
        self._arrivals += 1
        state.changes[job] = Change(team, record, self._arrivals, latest.lead)

    @_locked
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
        priority: int | None = None,
        min_run: float | None = None,
        floor: float | None = None,
        measured: Any = None,
    ) -> None:
        """Replaces what is given of a job, as `add` takes it.

        ``measured`` is a mapping like ``throughputs``, but the resources that it leaves out keep
        theirs.

        The job's run ends if it changes team, or needs another number of units where it runs, or
        can no longer run there.
        """
        job, latest, old = self._known(job)
        settings = self._state.settings
        given = _without_none(throughputs=throughputs, demand=demand, weight=weight)
        given |= _without_none(work=work, deadline=deadline, load=load, floor=floor)
        given |= _without_none(priority=priority, min_run=min_run, measured=measured)
        new = updated(old, job, given, settings)
        team = latest.team if team is None else read_team(team, job, settings)
        if team == latest.team and new == old:
            return
        j = int(old["resource"])
        is_misplaced = j >= 0 and (
            new["demands"][j] != old["demands"][j] or not new["throughputs"][j]
        )
        if team != latest.team or is_misplaced:
            new["resource"] = -1
            new["rounds"] = 0
        is_as_charged = all(
            (new[name] == old[name]).all() for name in ("demands", "priority", "resource")
        )
        new["is_correctable"] &= is_as_charged and team == latest.team
        if work is not None:
            new["work_before"] = -1
        self._state.changes[job] = latest._replace(team=team, record=new)

    @_locked
    def remove(self, job: Name) -> None:
        """Takes out a job that has finished or was cancelled."""
        job, latest, record = self._known(job)
        lead = np.append(latest.lead, lead_of(job, latest.team, record, self._state.round))
        self._state.changes[job] = Change(None, None, None, lead)

    def set_limits(self, limits: Any, **settings: Any) -> None:
        """Changes the supply of the resources that a mapping names, as when machines fail.

        Guarantees that no longer fit are scaled down alike, until the supply is back.

        It may name a new resource. No job runs there until `update` gives it a throughput. The
        ``settings`` are as for `configure`, and change in the same call: ``costs`` must, if the
        policy has any.
        """
        self.configure(limits=limits, **settings)

    @_locked
    def configure(self, **settings: Any) -> None:
        """Replaces any of the keywords that the scheduler was made with, such as ``caps``."""
        new = changed(self._state.settings, settings)
        if "guarantees" in settings:
            check_guarantees_fit(new)
        if settings.keys() != {"limits"}:
            jobs = self._up_to_date().jobs
            for team, job in zip(jobs.teams, jobs.names, strict=True):
                new.check_team(team, job)
        if new.as_arguments() != self._state.settings.as_arguments():
            self._state = self._state.with_settings(new)

    @_locked
    def step(self) -> dict[Name, Name]:
        """Schedules the next round. Returns the jobs that run in it, each with its resource.

        Warns:
            ConvergenceWarning: The round follows a plan whose solve stopped early. The next step
                solves again.
        """
        self._state = after_step(self._state)
        return self.running

    @_locked
    def observe(self, running: Any) -> None:
        """Takes what really runs: a mapping from jobs to resources, as `step` returns.

        A job that it leaves out is not charged for the last round, and is still owed its turn. A
        job that runs where it was not expected is adopted there, and begins a minimum run.
        """
        state = self._up_to_date()
        self._state = after_observing(state, read_running(running, state))

    @_locked
    def explain(self, job: Name) -> str:
        """Says why a job is running in this round, or is not. After a change, this solves again."""
        job, _, _ = self._known(job)
        self._state, planned = self._state.with_plan()
        return explain_round(self._state, planned, self._state.jobs.rows[job])

    @_locked
    def ledger(self) -> Any:
        """A pandas DataFrame with a row per team and resource, in units times rounds.

        ``held`` is what the team's jobs have held in all rounds so far, with all teams below it.
        ``borrowed`` is what it held beyond its guarantee, and ``lent`` what it left of that. Both
        are 0 for a round in which no team had a guarantee. Jobs without a team are in team "".
        """
        state = self._state
        teams = [*state.settings.teams_with_limits, *state.settings.parents]
        return state.ledger.to_frame(state.settings.resources, teams)

    @property
    @_locked
    def plan(self) -> Plan:
        """The current plan, with a row for each of `jobs`. After a change, this solves again."""
        self._state, planned = self._state.with_plan()
        return planned.plan

    @property
    @_locked
    def jobs(self) -> list[Name]:
        """In order of arrival."""
        return self._up_to_date().jobs.names.copy()

    @property
    @_locked
    def running(self) -> dict[Name, Name]:
        """As of the last `step` or `observe`, less the jobs removed or stopped since."""
        state = self._up_to_date()
        places = state.jobs.records["resource"]
        names = compress(state.jobs.names, (places >= 0).tolist())
        resources = np.array(state.settings.resources, object)[places[places >= 0]]
        return dict(zip(names, resources.tolist(), strict=True))

    @property
    @_locked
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

    @_locked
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
        scheduler.__setstate__({"_state": saving.read(path), "_arrivals": 0})
        return scheduler

    @_locked
    def __repr__(self) -> str:
        policy = self._state.settings.policy.name
        jobs = len(self.jobs)
        running = len(self.running)
        return f"<Scheduler on {policy}: round {self.round}, {running} of {jobs} jobs running>"

    @_locked
    def _stay_idle(self, rounds: int) -> None:
        """As if the last step, whose plan had no shares, were made so many more times."""
        self._state = after_idle_rounds(self._up_to_date(), rounds)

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


def _without_none(**given: Any) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value is not None}
