"""A plan for all of a scheduler's jobs. Those that can run nowhere are kept from the policy."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.alone import shut_out
from ..._input.jobs import row_maxima
from ..._input.labels import Labels
from ..._input.prices import Prices
from ..._input.problem import Problem
from .._outcome import FINISHED, Outcome
from .._plan import Plan, Subproblem, make_plan, with_outcome
from .._problem import (
    first_exceeded,
    make_cluster,
    name_jobs,
    of_rows,
    with_jobs,
    zero_where_too_wide,
)
from .._rounds.queueing.fluid import Fluid
from .._rounds.queueing.packing import room_beside_guarantees
from .asking import ask_policy, requested
from .jobs import JobList
from .settings import Settings
from .values import NO_TEAM

Array = np.ndarray

_ROUNDING = 1e-6  # relative: amounts that are this close count as equal
_ALL_PROMISED = "all that it could run on is guaranteed to other teams, which need it"


class Planned(NamedTuple):
    """A plan, and what a step needs to follow it."""

    plan: Plan
    fluid: Fluid
    is_followed: bool = False  # whether a step has followed it

    @classmethod
    def of(cls, plan: Plan, problem: Problem, settings: Settings) -> Planned:
        """`problem` has every place that could hold a job, since backfill may use them all."""
        for array in plan.X, plan.prices, plan.team_prices:  # later steps read them
            if array is not None:
                array.flags.writeable = False
        A = problem.jobs.A
        fluid = Fluid(problem, plan.X, settings.min_run, settings.backfill, A, settings.costs)
        return cls(plan, fluid)

    @property
    def stopped_early(self) -> bool:
        return self.plan.status not in FINISHED


def problem_of(settings: Settings, jobs: JobList) -> Problem:
    """All jobs, with a throughput of 0 wherever no round could hold them."""
    records = jobs.records
    members = jobs.teams
    # If there are quotas, every job's team is named.
    unnamed = [] if settings.caps or settings.guarantees else members
    found = list(dict.fromkeys([*settings.teams_with_limits, *settings.parents, *unnamed]))
    has_teams = found not in ([], [None])
    teams = list(dict.fromkeys(NO_TEAM if team is None else team for team in found or [None]))
    rows: dict[Any, int] = {team: k for k, team in enumerate(teams)}
    rows[None] = rows.get(NO_TEAM, 0)
    problem = make_cluster(
        A=records["throughputs"].copy(),
        limits=settings.limits.copy(),
        demands=records["demands"].copy(),
        labels=Labels(jobs.names, settings.resources, teams=teams if has_teams else None),
    )
    problem = with_jobs(problem, teams=np.fromiter(map(rows.get, members), np.intp, len(members)))
    return zero_where_too_wide(settings.organise(problem))


def plan_for(settings: Settings, jobs: JobList, warm: Prices | None) -> Planned:
    """With a row for every job. One that can run nowhere has no shares, and a reason.

    What the other teams' guarantees leave for a job is known only from a plan. If that plan counts
    on a place where the job will never have room, it is solved again without that place.
    """
    problem = problem_of(settings, jobs)
    records = jobs.records
    is_planned = row_maxima(problem.jobs.A) > 0
    reasons = {
        row: _why_unrunnable(problem, row, records["throughputs"][row])
        for row in np.flatnonzero(~is_planned).tolist()
    }
    has_no_room = np.zeros(problem.jobs.A.shape, bool)
    usable = problem
    while True:
        rows = np.flatnonzero(is_planned)
        asked = of_rows(usable, rows)
        try:
            own = ask_policy(settings, asked, records.take(rows), warm)
        except InfeasibleError as error:
            if not len(left_out := rows[shut_out(asked, error)]):
                raise
            reasons |= dict.fromkeys(left_out.tolist(), _ALL_PROMISED)
            is_planned[left_out] = False
            continue

        X = _for_all_jobs(own.X, rows, len(records))
        if problem.guarantees is None:
            break
        room = room_beside_guarantees(problem, X)
        is_too_wide = (usable.jobs.A > 0) & (problem.jobs.demands > room) & is_planned[:, None]
        has_no_room |= is_too_wide
        usable = without_places(problem, has_no_room)
        for row in np.flatnonzero(is_planned & (row_maxima(usable.jobs.A) == 0)).tolist():
            reasons[row] = _why_no_room(problem, row, room[row])
            is_planned[row] = False
        if not X[is_too_wide].any():
            break

    plan = _with_all_jobs(own, X, usable, rows, reasons, has_no_room)
    return Planned.of(_with_shortfalls_flagged(plan, records), problem, settings)


def without_places(problem: Problem, has_no_room: Array) -> Problem:
    return with_jobs(problem, A=problem.jobs.A * ~has_no_room)


def _why_unrunnable(problem: Problem, row: int, throughputs: Array) -> str:
    labels = problem.labels
    team = problem.jobs.teams[row]
    causes = []
    for j in np.flatnonzero(throughputs).tolist():
        demand = problem.jobs.demands[row, j]
        k, most = first_exceeded(problem, row, j)
        words = {0: "the limit is", 1 + team: "its team's cap is"}
        binding = (
            f"{words.get(k // len(problem.limits), f'{problem.name_of_limit(k)} allows')} {most:g}"
        )
        causes.append(f"it needs {demand:g} of {labels.resource(j)}, but {binding}")
    return "; ".join(causes) or "its throughput is 0 on every resource"


def _why_no_room(problem: Problem, row: int, room: Array) -> str:
    return "; ".join(
        f"it needs {problem.jobs.demands[row, j]:g} of {problem.labels.resource(j)}, but what is "
        f"guaranteed to other teams leaves {room[j]:g}"
        for j in np.flatnonzero(problem.jobs.A[row]).tolist()
    )


def _with_shortfalls_flagged(plan: Plan, records: Array) -> Plan:
    """It is no success if a job gets less than its load or deadline asks for."""
    short = np.flatnonzero(plan.throughputs < requested(records) * (1 - _ROUNDING)).tolist()
    if not short:
        return plan
    kind = "loads" if records["load"].any() else "deadlines"
    names = name_jobs(plan._problem.labels, short)
    message = f"the {kind} cannot all be met: the plan falls short for {names}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)
    return with_outcome(plan, Outcome.of(plan).with_shortfall(message))


def _for_all_jobs(values: Array, rows: Array, n: int, fill: float = 0) -> Array:
    """From the values of these rows."""
    every = np.full((n, *values.shape[1:]), fill, float)
    every[rows] = values
    return every


def _with_all_jobs(
    plan: Plan, X: Array, problem: Problem, rows: Array, reasons: dict[int, str], has_no_room: Array
) -> Plan:
    """From a plan for these rows, which may have no teams."""

    def per_job(values: Array, fill: float = 0) -> Array:
        is_for_all = len(values) != len(rows)
        return values if is_for_all else _for_all_jobs(values, rows, len(X), fill)

    own = plan._subproblem
    subproblem = Subproblem(
        own.utility, per_job(own.weights, 1), per_job(own.floors), per_job(own.costs)
    )
    return make_plan(
        problem,
        X,
        problem.check_prices(plan._prices),
        subproblem,
        objective=plan.objective,
        bound=plan.bound,
        outcome=Outcome.of(plan),
        exact=plan.exact,
        history=plan.history,
        left_out=reasons,
        has_no_room=has_no_room,
    )
