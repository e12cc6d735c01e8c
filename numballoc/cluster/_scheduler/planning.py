"""A plan for all of a scheduler's jobs. Those that can run nowhere are kept from the policy."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.jobs import row_maxima
from ..._input.labels import Labels
from ..._input.prices import Prices
from ..._input.problem import Problem
from .._outcome import FINISHED, Outcome
from .._plan import Plan, Subproblem, make_plan, with_outcome
from .._problem import make_cluster, name_jobs, of_rows, with_jobs, zero_where_too_wide
from .._rounds.queueing.fluid import Fluid, quotient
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
    # If there are quotas, they name every job's team.
    named = settings.teams_with_quotas or members
    found = list(dict.fromkeys(named))
    has_teams = found not in ([], [None])
    teams = list(dict.fromkeys(NO_TEAM if team is None else team for team in found or [None]))
    rows: dict[Any, int] = {team: k for k, team in enumerate(teams)}
    rows[None] = rows.get(NO_TEAM, 0)
    caps, guarantees = settings.tables(teams)
    problem = make_cluster(
        A=records["throughputs"].copy(),
        limits=settings.limits.copy(),
        demands=records["demands"].copy(),
        labels=Labels(jobs.names, settings.resources, teams=teams if has_teams else None),
        teams=np.fromiter(map(rows.get, members), np.intp, len(members)),
        caps=caps,
        guarantees=guarantees,
    )
    return zero_where_too_wide(problem)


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
        try:
            own = ask_policy(settings, of_rows(usable, rows), records.take(rows), warm)
        except InfeasibleError as error:
            is_shut_out = _shut_out_by_guarantees(usable, is_planned, error)
            if not is_shut_out.any():
                raise
            reasons |= dict.fromkeys(np.flatnonzero(is_shut_out).tolist(), _ALL_PROMISED)
            is_planned &= ~is_shut_out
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
        limit = problem.limits[j]
        cap = problem.caps[team, j]
        binding = f"the limit is {limit:g}" if demand > limit else f"its team's cap is {cap:g}"
        causes.append(f"it needs {demand:g} of {labels.resource(j)}, but {binding}")
    return "; ".join(causes) or "its throughput is 0 on every resource"


def _why_no_room(problem: Problem, row: int, room: Array) -> str:
    return "; ".join(
        f"it needs {problem.jobs.demands[row, j]:g} of {problem.labels.resource(j)}, but what is "
        f"guaranteed to other teams leaves {room[j]:g}"
        for j in np.flatnonzero(problem.jobs.A[row]).tolist()
    )


def _shut_out_by_guarantees(problem: Problem, is_planned: Array, error: InfeasibleError) -> Array:
    """The jobs for which the guarantees leave nothing, as the solver's error shows.

    Such a job's team has no guarantee where it can run, and all those resources are fully promised.
    If there is none, it is the job that comes nearest to that: what it could do elsewhere is lost
    in the guarantees' rounding.
    """
    if problem.guarantees is None:
        return np.zeros(len(is_planned), bool)
    A = problem.jobs.A
    is_unprotected = is_planned & ~((A > 0) & (problem.guarantees[problem.jobs.teams] > 0)).any(
        axis=1
    )
    is_promised = problem.guarantees.sum(axis=0) >= problem.limits * (1 - _ROUNDING)
    is_scarce = is_promised & np.isin(np.arange(len(problem.limits)), error.resources)
    is_shut_out = is_unprotected & ~A[:, ~is_scarce].any(axis=1)
    if is_shut_out.any():
        return is_shut_out
    # The error names only a few resources.
    part_elsewhere = quotient(row_maxima(A * ~is_promised), row_maxima(A))
    least = part_elsewhere.min(where=is_unprotected, initial=_ROUNDING)
    return is_unprotected & (part_elsewhere <= least)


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
